import numpy as np
import pytest

import mcqueue as mq
from mcqueue.reference.transient.slots import slot_law
from tests.reference.transient.truth import curve, desk, simulated_present, wave

RATE = mq.Steps(values=[1, 4, 2], every=2)
SHIFTS = mq.Steps(values=[2, 4, 0, 3], at=[0, 2.1, 4.2, 5])
TIMES = [1.5, 3, 4.5, 6]


@pytest.mark.parametrize("servers", [3, 12, 40])
@pytest.mark.parametrize("load", [0.5, 0.7, 0.85])
def test_closure_is_within_three_percent_under_a_wave(servers, load):
    model = desk(wave(load * servers), servers=servers)
    exact, closure = (mq.transient(model, times=range(1, 49), method=method) for method in (None, "closure"))
    assert curve(closure) == pytest.approx(curve(exact), rel=0.03)
    assert curve(closure, "wait_probability") == pytest.approx(curve(exact, "wait_probability"), abs=0.07)
    assert closure.method.item() == "closure (approximation)"


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        *[
            (method, keys)
            for method in ("closure", "discrete-time")
            for keys in (
                {"servers": 1, "buffer": 3},
                {"servers": 3, "buffer": 0},
                {"servers": 2, "patience": mq.Exponential(mean=1), "initial": 6},
                {"servers": SHIFTS},
            )
        ],
        ("discrete-time", {"servers": SHIFTS, "patience": mq.Exponential(mean=0.5)}),
        ("discrete-time", {"servers": SHIFTS, "buffer": 1}),
        ("discrete-time", {"servers": SHIFTS, "shift_end": "finish", "buffer": 3}),
    ],
)
def test_approximations_stay_near_the_exact_curves(method, keys):
    exact, near = (mq.transient(desk(RATE, **keys), times=TIMES, wait_within=0.6, method=m) for m in (None, method))
    assert curve(near) == pytest.approx(curve(exact), rel=0.03)
    for name in ("wait_probability", "service_level"):
        assert curve(near, name) == pytest.approx(curve(exact, name), abs=0.05)


@pytest.mark.parametrize(("cv", "servers", "initial"), [(0, 4, 0), (0, 2, 5), (0.5, 3, 5), (1, 3, 0)])
def test_discrete_time_is_within_two_percent_of_simulation(cv, servers, initial):
    rate, times, sigma = wave(0.8 * servers, 8), [0.7, 2, 3.3, 5.5, 8], np.sqrt(np.log1p(cv**2))
    model = desk(rate, service=mq.LogNormal(mean=1, cv=cv), servers=servers, initial=initial)
    result = mq.transient(model, times=times)
    simulated = simulated_present(
        rate,
        1.2 * servers,
        lambda random, n: random.lognormal(-(sigma**2) / 2, sigma, n),
        servers,
        times,
        50_000,
        initial,
    )
    assert curve(result) == pytest.approx(simulated, rel=0.02)
    assert result.method.item() == "discrete-time (approximation)"


def test_discrete_time_refuses_to_interrupt_services_that_have_a_memory():
    def day(rate):
        return desk(rate, service=mq.Erlang(mean=2, phases=3), servers=mq.Steps(values=[5, 3], every=4))

    with pytest.raises(mq.InputError, match="drop in servers near t = 4 interrupts services"):
        mq.transient(day(2), times=[5])
    assert curve(mq.transient(day(2), times=[4])) > 3
    # So quiet a desk is as good as M/G/inf, and hardly anyone is interrupted.
    assert curve(mq.transient(day(0.2), times=[9])) == pytest.approx(0.4, rel=0.02)


def test_discrete_time_reaches_the_steady_state_of_md1():
    result = mq.transient(desk(0.5, service=mq.Deterministic(mean=1)), times=[150.5], wait_within=0.7)
    assert curve(result) == pytest.approx(0.75, abs=1e-5)
    assert curve(result, "service_level") == pytest.approx(0.5 * np.exp(0.5 * 0.7), abs=1e-3)  # Erlang's formula


@pytest.mark.parametrize(
    "service", [mq.LogNormal(mean=3, cv=1.5), mq.Uniform(low=1, high=2), mq.Gamma(mean=1, cv=0.05)]
)
def test_slots_match_two_moments(service):
    law = slot_law(service, 4)
    chances = np.concatenate([law.chances[:-1], law.chances[-1] * (1 - law.overrun) * law.overrun ** np.arange(20_000)])
    times = law.length * np.arange(1, len(chances) + 1)
    assert [chances @ times, chances @ times**2] == pytest.approx([service.mean, service._moment(2)], rel=1e-6)


def test_a_law_that_slots_fit_poorly_draws_a_warning():
    with pytest.warns(mq.ResultWarning, match="check by simulation"):
        mq.transient(desk(0.5, service=mq.LogNormal(mean=1, cv=3)), times=[2])
