import numpy as np
import pytest
from scipy import stats

import mcqueue as mq
from tests.simulation.running import mm


def model(rate, speed):
    return mq.Network([mq.Station("q", arrivals=mq.Poisson(rate=rate), service=mq.Exponential(mean=1 / speed))])


def swept(speeds=(1.0, 1.01, 0.99), **run):
    return mq.sweep(model, {"rate": [0.5, 0.7], "speed": speeds}, customers=2000, warmup=200, **run)


@pytest.fixture(scope="module")
def cube():
    return swept()


def test_differences_are_the_paired_t_interval(cube):
    found = mq.compare(cube, along="speed", baseline=1.01).difference.sel(rate=0.7, speed=0.99)
    test = stats.ttest_rel(*(cube.system_time.sel(rate=0.7, speed=speed) for speed in (0.99, 1.01)))
    np.testing.assert_allclose(found.sel(stat=["lower", "upper"]), test.confidence_interval())


def test_common_numbers_single_out_a_best_that_independent_ones_cannot(cube):
    assert mq.compare(cube, along="speed").could_be_best.values.tolist() == [[False, True, False]] * 2
    independent = swept((1.0, 1.001, 0.999), common_random_numbers=False)
    assert mq.compare(independent, along="speed").could_be_best.all()


def test_the_whole_grid_and_the_direction_of_best(cube):
    shown = mq.table(mq.compare(cube))
    assert list(shown.columns) == ["system_time", "difference", "could_be_best"]
    assert shown.could_be_best.tolist() == [False, True, False, False, False, False]
    assert np.argwhere(mq.compare(cube).could_be_best.values).tolist() == [[0, 1]]
    assert np.argwhere(mq.compare(cube, "utilization", best="max").could_be_best.values).tolist() == [[1, 2]]
    assert not mq.compare(cube, "throughput").could_be_best.sel(rate=0.5).any()


@pytest.mark.filterwarnings("ignore::mcqueue.ResultWarning")
def test_the_set_holds_the_best_as_often_as_it_claims():
    """Five points that are all alike but for their streams: the hardest case."""
    cube = mq.sweep(
        lambda copy: mm(0.3), {"copy": range(5)}, replications=100 * 16, customers=200, common_random_numbers=False
    )
    summaries = (cube.isel(replication=slice(start, start + 16)) for start in range(0, 100 * 16, 16))
    kept = [mq.compare(part, confidence=0.8).could_be_best.values for part in summaries]
    assert 0.8 - 3 * 0.04 / np.sqrt(2) < np.mean(kept) < 0.97


def test_a_point_with_no_steady_state_has_a_throughput_but_no_time():
    cube = mq.sweep(mm, {"rate": [0.5, 1.5]}, customers=1000)
    with pytest.warns(mq.ResultWarning, match="no steady state"):
        times, rates = (mq.compare(cube, measure) for measure in ("system_time", "system_throughput"))
    assert times.could_be_best.values.tolist() == [True, False]
    assert times.difference.sel(rate=1.5).isnull().all()
    assert rates.could_be_best.values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measure": "system_tim"}, "did you mean 'system_time'"),
        ({"along": "sped"}, "did you mean 'speed'"),
        ({"along": "speed", "baseline": 3}, "no value 3"),
        ({"baseline": 1}, "say which"),
        ({"measure": "throughput", "station": "x"}, "no station 'x'"),
        ({"station": "q"}, "takes no station"),
    ],
)
def test_refusals(cube, arguments, message):
    with pytest.raises(mq.InputError, match=message):
        mq.compare(cube, **arguments)
