import math

import numpy as np
import pytest

import mcqueue as mq
from mcqueue.tabular.output import measure_rows


def test_customers_count_in_the_period_in_which_they_arrive():
    # Customer k comes at k and is served from 2k - 1 to 2k + 1, so it waits k - 1.
    desk = mq.Station("desk", arrivals=mq.Deterministic(mean=1), service=mq.Deterministic(mean=2))
    cube = mq.simulate(desk, replications=2, warmup=0.5, horizon=7, period=3).isel(replication=0, station=0)
    assert cube["period"].values.tolist() == [0.5, 3.5, 6.5]
    assert cube["waiting_time_by_period"].values.tolist() == [1, 4, 6]
    assert cube["customers_arrived_by_period"].values.tolist() == [3, 3, 1]
    assert cube["observed_time_by_period"].values == pytest.approx([3, 3, 1])
    assert cube["utilization_by_period"].values == pytest.approx([2.5 / 3, 1, 1])


def test_an_arrival_on_the_boundary_belongs_to_the_period_that_starts():
    desk = mq.Station("desk", arrivals=mq.Deterministic(mean=1), service=mq.Deterministic(mean=0.5))
    cube = mq.simulate(desk, replications=2, horizon=5.5, period=2).isel(replication=0, station=0)
    assert cube["offered_by_period"].values.tolist() == [1, 2, 2]


def test_periods_are_pooled_as_ratios_of_sums_and_match_infinite_servers():
    desk = mq.Station("desk", arrivals=mq.Poisson(rate=0.7), service=mq.Exponential(mean=1), servers=math.inf)
    cube = mq.simulate(desk, replications=4000, horizon=3, period=1).isel(station=0)
    summary = mq.summarize(cube)
    present = summary["number_present_by_period"]
    exact = 0.7 * (1 + np.diff(np.exp(-np.arange(4.0))))
    assert (abs(present.sel(stat="mean") - exact) < 4 * present.sel(stat="stderr")).all()
    stays, admitted = cube["sojourn_time_by_period"], cube["admitted_by_period"]
    pooled = (stays * admitted).sum("replication") / admitted.sum("replication")
    assert summary["sojourn_time_by_period"].sel(stat="mean").values == pytest.approx(pooled.values)
    assert (admitted.sum("period") == cube["admitted"]).all()


def test_csv_has_the_period_and_no_utilization_where_no_one_is_on_duty():
    rota = mq.Steps(values=[1, 0, 1], every=2)
    desk = mq.Station("desk", arrivals=mq.Deterministic(mean=1.5), service=mq.Deterministic(mean=1), servers=rota)
    summary = mq.summarize(mq.simulate(desk, replications=10, horizon=6, period=2))
    rows = measure_rows(summary, ["utilization", "utilization_by_period"], ["mean"], "flag")
    assert rows.columns == ["station", "period", "measure", "mean"]
    assert [row[1:3] for row in rows.values] == [(start, "utilization") for start in ("", 0, 4)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": 1}, "needs a horizon"),
        ({"period": 1, "horizon": 9, "warmup": "auto"}, "fixed warmup"),
        ({"period": 1e-9, "horizon": 9}, "above the limit"),
        ({"period": "30min", "horizon": 9}, "time_unit"),
    ],
)
def test_periods_that_cannot_be_are_refused(settings, message):
    with pytest.raises(mq.InputError, match=message):
        mq.simulate(mq.Station("desk", arrivals=mq.Poisson(rate=1), service=mq.Exponential(mean=1)), **settings)


def test_there_may_be_thousands_of_periods():
    desk = mq.Station("desk", arrivals=mq.Deterministic(mean=1), service=2, discipline="priority")
    cube = mq.simulate(desk, replications=1, warmup=0.5, horizon=2000, period=1)
    assert cube["waiting_time_by_period"].values.ravel().tolist() == list(range(2000))
