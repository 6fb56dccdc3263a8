import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import mcqueue as mq
from tests.reference.transient.truth import curve, desk, wave

UNIT = mq.Exponential(mean=1)


@pytest.mark.parametrize(("method", "error"), [(None, 1e-9), ("runge-kutta", 1e-9), ("euler", 1e-3)])
def test_a_machine_that_fails_and_is_mended(method, error):
    loop = [
        mq.Station("up", service=mq.Exponential(rate=2), initial=1),
        mq.Station("down", service=mq.Exponential(rate=3)),
    ]
    times = np.array([0, 0.2, 1])
    result = mq.transient(loop, times=times, method=method)
    assert result.number_present.sel(station="down").values == pytest.approx(0.4 * (1 - np.exp(-5 * times)), abs=error)


def test_a_line_with_blocking_follows_its_generator():
    line = [
        mq.Station("a", arrivals="saturated", service=UNIT),
        mq.Station("b", service=mq.Exponential(rate=2), buffer=0),
    ]
    law = expm(1.5 * np.array([[-1, 1, 0], [2, -3, 1], [0, 2, -2]]))[0]  # b idle, b busy, a blocked
    result = mq.transient(line, times=[1.5])
    assert result.state_probability.sel(station="b").values[0] == pytest.approx([law[0], 1 - law[0]], abs=1e-9)
    assert np.isnan(result.queue_length.sel(station="a")).all()


def test_unlimited_stations_in_tandem_under_a_wave():
    rate, times = wave(3, 4), [1, 5]
    result = mq.transient(
        [desk(rate, servers=math.inf), mq.Station("next", service=UNIT, servers=math.inf)], times=times
    )
    whole = mq.transient(desk(rate, servers=math.inf, service=mq.Erlang(mean=2, phases=2)), times=times)
    assert result.number_present.sum("station").values == pytest.approx(curve(whole), abs=1e-7)
    second = result.sel(station="next", time=5)
    truth = stats.poisson.pmf(result.present, second.number_present.item())
    assert second.state_probability.values == pytest.approx(truth, abs=1e-8)


def test_feedback_acts_as_slower_service():
    looped = mq.transient(desk(0.4, next={"desk": 0.5}), times=[3, 20])
    slower = mq.transient(desk(0.4, service=mq.Exponential(mean=2)), times=[3, 20])
    for name in ("number_present", "queue_length", "wait_probability"):
        assert curve(looped, name) == pytest.approx(curve(slower, name), abs=1e-7)


@pytest.mark.filterwarnings("ignore:each of 2 classes")
def test_the_top_class_does_not_see_the_others():
    classes = {"urgent": mq.CustomerClass(priority=0), "routine": mq.CustomerClass(priority=1)}
    both = mq.transient(desk(0.3, discipline="priority-pr", classes=classes), times=[4])
    for label, rate in (("urgent", 0.3), ("all", 0.6)):
        alone = mq.transient(desk(rate), times=[4])
        for name in ("number_present", "queue_length"):
            assert curve(both.sel(customer_class=label), name) == pytest.approx(curve(alone, name), abs=1e-7)


def test_erlang_service_is_solved_exactly():
    result = mq.transient(desk(0.5, service=mq.Erlang(mean=1, phases=3)), times=[400])
    assert curve(result) == pytest.approx(0.5 + 0.25 * (1 + 1 / 3), abs=1e-7)  # Pollaczek and Khinchine
    assert result.method.item() == "randomization"
