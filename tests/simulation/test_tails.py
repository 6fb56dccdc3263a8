import numpy as np
import pytest
from hypothesis import given

import mcqueue as mq
from tests.simulation import literal
from tests.simulation.running import assert_near, mm, on_engine, open_lines, quick, single

LEVELS = [0.05, 0.5, 0.9, 0.99]


@quick(25)
@given(open_lines(longest=4))
def test_quantiles_lie_within_one_percent_of_the_sample_paths(network):
    a, _, b, _, d = literal.single_server_line(network, *literal.inputs(network, 320), 320)[:, :, 20:]
    saturated = network.stations[0].arrivals == "saturated"
    for engine in ("lanes", "events"):
        arrays = on_engine(engine, network, warmup=20, customers=300, quantiles=LEVELS, wait_within=1)
        trips = np.quantile(d[-1] - (b if saturated else a)[0], LEVELS, method="inverted_cdf")
        np.testing.assert_allclose(arrays["system_time_quantile"][0, 0], trips, rtol=0.01)
        waits = np.quantile(b - a, LEVELS, axis=1, method="inverted_cdf").T[saturated:]
        np.testing.assert_allclose(arrays["waiting_time_quantile"][0, saturated:, 0], waits, rtol=0.01, atol=2e-4)
        assert (arrays["service_level"][0, saturated:, 0] == (b - a <= 1).mean(axis=1)[saturated:]).all()


@pytest.mark.parametrize("run", [{"customers": 200}, {"horizon": 100}])
def test_merged_histograms_give_the_exact_quantiles_of_mm3(run):
    """Short replications: the mean of their own quantiles would be far too low."""
    cube = mq.simulate(
        mm(2.4, servers=3), quantiles=[0.2, 0.9, 0.99], wait_within=1, warmup=600, replications=3000, **run
    )
    summary, delayed = mq.summarize(cube), 0.6471910112359551  # Erlang's C
    assert_near(summary.waiting_time_quantile, [0, *np.log(delayed / np.array([0.1, 0.01])) / 0.6], widest=0.3)
    assert_near(summary.service_level, 1 - delayed * np.exp(-0.6))


def test_the_interval_holds_a_time_that_never_varies():
    model = single(mq.Poisson(rate=0.01), mq.Deterministic(mean=2))
    found = mq.summarize(mq.simulate(model, quantiles=0.5, customers=100)).system_time_quantile.squeeze()
    assert 2 / 1.01 <= found.sel(stat="lower") <= 2 <= found.sel(stat="upper") <= 2 * 1.01


def test_tails_take_no_room_unless_asked_for():
    assert not {"bin", "quantile"} & set(mq.simulate(mm(0.5), customers=10).dims)
