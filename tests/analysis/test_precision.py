import pytest
import xarray as xr

import mcqueue as mq
from tests.simulation.running import mm

RUN = {"precision": 0.01, "precision_of": ["waiting_time", "throughput"], "customers": 2000, "replications": 16}


def test_each_point_stops_at_the_first_round_that_is_precise_enough():
    cube = mq.sweep(mm, {"rate": [0.4, 0.7, 0.97, 1.2]}, max_replications=3000, **RUN)
    with pytest.warns(mq.ResultWarning):
        summary = mq.summarize(cube)
    easy, hard, capped, overloaded = summary.replications.values
    assert (16 < easy < hard < capped, capped, overloaded) == (True, 3000, 16)
    assert summary.flag.values.tolist() == ["", "", "capped", "no steady state"]

    def half_width(replications):
        found = mq.summarize(cube.sel(rate=0.7).isel(replication=slice(replications))).waiting_time.squeeze()
        return found.sel(stat="upper") / found.sel(stat="mean") - 1

    assert half_width(hard) <= 0.01 < half_width(int(hard / 1.4))


@pytest.mark.filterwarnings("ignore::mcqueue.ResultWarning")
def test_an_overloaded_day_is_made_precise_like_any_other():
    cube = mq.simulate(mm(1.2), horizon=100, precision=0.03, precision_of="waiting_time")
    found = mq.summarize(cube).waiting_time.squeeze()
    assert found.sel(stat="upper") / found.sel(stat="mean") <= 1.03


def test_one_core_and_a_cluster_stop_alike():
    swept = mq.sweep(mm, {"rate": [0.4, 0.7]}, workers=2, control_variates=True, **RUN).sel(rate=0.7, drop=True)
    alone = mq.simulate(mm(0.7), control_variates=True, **RUN)
    xr.testing.assert_equal(alone.waiting_time, swept.waiting_time.dropna("replication"))


def test_a_rare_event_is_not_taken_for_precise_before_it_is_seen():
    cube = mq.simulate(
        mm(0.5, buffer=14), precision=0.5, precision_of="loss_probability", customers=200, replications=8
    )
    assert cube.loss_probability[:8].sum() == 0 < cube.loss_probability.sum()
