import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import mcqueue as mq
from tests.reference.transient.truth import DenseQueue, curve, desk, wave

EXACT = ["runge-kutta", "randomization"]
ACCURACY = [("runge-kutta", 1e-8), ("randomization", 1e-8), ("euler", 1e-3)]


def bessel_law(rate, initial, time, size):
    """M/M/1 with unit service rate, as in Kleinrock's Queueing Systems, volume 1."""
    x, n = 2 * time * math.sqrt(rate), np.arange(size)

    def term(order, power):
        return special.ive(order, x) * np.exp(x - (1 + rate) * time + power * math.log(rate))

    tails = [term(orders := np.arange(k + initial + 2, 400), k - orders / 2).sum() for k in n]
    direct = term(n - initial, (n - initial) / 2) + term(n + initial + 1, (n - initial - 1) / 2)
    return direct + (1 - rate) * np.array(tails)


@pytest.mark.parametrize(("method", "error"), ACCURACY)
@pytest.mark.parametrize(("rate", "initial"), [(0.8, 0), (0.5, 7), (1.5, 2)])
def test_mm1_follows_the_bessel_solution(method, error, rate, initial):
    result = mq.transient(desk(rate, initial=initial), times=[0.2, 1, 5, 30], method=method)
    for time, law, mean in zip(result.time.values, curve(result, "state_probability"), curve(result), strict=True):
        truth = bessel_law(rate, initial, time, 150)
        assert law == pytest.approx(truth[: len(law)], abs=error)
        assert mean == pytest.approx(truth @ np.arange(150), abs=error, rel=error * (method == "euler"))


@pytest.mark.parametrize(("method", "error"), [*ACCURACY, (None, 1e-8)])
def test_infinite_servers_under_a_wave_stay_poisson(method, error):
    times, w = np.array([0.5, 3, 11, 30]), 2 * np.pi / 6
    swing = (np.sin(w * times) - w * np.cos(w * times) + w * np.exp(-times)) / (1 + w**2)
    means = 20 * (1 - np.exp(-times)) + 10 * swing
    result = mq.transient(desk(wave(20, 6), servers=math.inf), times=times, method=method, wait_within=0)
    assert curve(result) == pytest.approx(means, abs=error, rel=error * (method == "euler"))
    truth = stats.poisson.pmf(result.present.values, means[:, None])
    assert curve(result, "state_probability") == pytest.approx(truth, abs=error)
    assert curve(result, "service_level") == pytest.approx(1)
    assert not curve(result, "wait_probability").any()


@pytest.mark.parametrize("method", [*EXACT, None])
def test_a_short_peak_is_not_stepped_over(method):
    model = desk(lambda t: 0.1 + 5000 * np.exp(-(((t - 617.3) / 0.001) ** 2)), servers=math.inf)
    peak = 5 * math.sqrt(math.pi) * math.exp(-0.7 + 0.001**2 / 4)
    assert curve(mq.transient(model, times=[618], method=method)) == pytest.approx(0.1 + peak, abs=1e-8)


@pytest.mark.parametrize("method", EXACT)
def test_a_rate_with_kinks_and_idle_spells(method):
    def rate(t):
        return np.maximum(9 * np.sin(t), 0) + np.sqrt(t)

    truth = integrate.quad(lambda u: rate(u) * math.exp(u - 7), 0, 7, points=[np.pi, 2 * np.pi], epsabs=1e-12)
    result = mq.transient(desk(rate, servers=math.inf), times=[7], method=method)
    assert curve(result) == pytest.approx(truth[0], abs=1e-8)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    rates=st.lists(st.sampled_from([0, 0.5, 3, 8]), min_size=4, max_size=4),
    staff=st.lists(st.integers(0, 4), min_size=5, max_size=5).filter(any),
    buffer=st.integers(0, 4),
    finish=st.booleans(),
    impatience=st.sampled_from([0, 0.4, 3]),
    crowded=st.booleans(),
    threshold=st.sampled_from([0, 0.25, 1, 2.5]),
    method=st.sampled_from(EXACT),
)
def test_shifts_agree_with_matrix_exponentials(rates, staff, buffer, finish, impatience, crowded, threshold, method):
    initial, times = crowded * (max(staff) + buffer), [0, 0.75, 1, 2.25, 3]
    model = desk(
        mq.Steps(values=rates, every=1),
        servers=mq.Steps(values=staff, every=1),
        buffer=buffer,
        shift_end="finish" if finish else "preempt",
        patience=mq.Exponential(rate=impatience) if impatience else None,
        initial=initial,
    )
    result = mq.transient(model, times=times, wait_within=threshold, method=method, tolerance=1e-11)
    dense = DenseQueue(rates, staff, buffer=buffer, finish=finish, impatience=impatience, initial=initial)
    for index, time in enumerate(times):
        for name, value in dense.measures(time, threshold).items():
            assert curve(result, name)[index] == pytest.approx(value, abs=1e-7, nan_ok=True), (name, time)


def test_a_long_run_reaches_erlangs_c_formula():
    busy = 4**5 / math.factorial(5) * 5
    waits = busy / (sum(4**n / math.factorial(n) for n in range(5)) + busy)
    result = mq.transient(desk(4, servers=5), times=[2000], wait_within=0.5)
    assert curve(result, "wait_probability") == pytest.approx(waits, abs=1e-9)
    assert curve(result, "service_level") == pytest.approx(1 - waits * math.exp(-0.5), abs=1e-9)


@pytest.mark.parametrize("method", EXACT)
def test_the_truncation_grows_with_a_queue_that_no_one_serves(method):
    model = desk(300, servers=mq.Steps(values=[0, 1], every=20))
    result = mq.transient(model, times=[10], method=method)
    assert curve(result) == pytest.approx(3000, abs=1e-6)
    assert 0 < result.edge_mass.item() < 1e-9
    assert result.state_probability.sum().item() + result.edge_mass.item() == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    ("service", "law"),
    [
        (mq.LogNormal(mean=math.exp(0.5), cv=math.sqrt(math.e - 1)), stats.lognorm(1)),
        (mq.Uniform(low=1, high=3), stats.uniform(1, 2)),
        (mq.Pareto(mean=3, shape=1.5), stats.pareto(1.5)),
        (mq.Gamma(mean=4, cv=2), stats.gamma(0.25, scale=16)),
        (mq.Empirical(values=[1, 2, 3]), stats.randint(1, 4)),
    ],
)
def test_infinite_servers_with_any_service(service, law):
    rate = wave(6, 5)
    arrived = integrate.quad(lambda u: rate(2.5 - u) * law.sf(u), 0, 2.5, points=[1, 2], epsabs=1e-11)[0]
    result = mq.transient(desk(rate, service=service, servers=math.inf, initial=4), times=[0, 2.5])
    assert curve(result) == pytest.approx([4, arrived + 4 * law.sf(2.5)], abs=1e-8)
    assert result.method.item() == "infinite-servers"


@pytest.mark.parametrize("method", [*EXACT, None])
def test_the_periodic_state_of_a_wave(method):
    times, w = np.array([0, 1, 4.5, 6, 8]), 2 * np.pi / 6
    model = desk(wave(20, 6), servers=math.inf, initial=90)
    result = mq.transient(model, times=times, periodic=6, method=method)
    assert curve(result) == pytest.approx(20 + 10 * (np.sin(w * times) - w * np.cos(w * times)) / (1 + w**2), abs=1e-7)
    assert "periodic" in result.method.item()


@pytest.mark.parametrize("shift_end", ["preempt", "finish"])
def test_the_periodic_state_of_shifts_is_that_of_a_late_day(shift_end):
    def model(repeat):
        rate, servers = (mq.Steps(values=values, every=1, repeat=repeat) for values in ([1, 4, 2], [2, 5, 3]))
        return desk(rate, servers=servers, shift_end=shift_end)

    times = np.array([0, 1.5, 2.75])
    late = mq.transient(model(True), times=times + 600, wait_within=0.5)
    for repeat, horizon in ((True, 100), (False, 3)):
        settled = mq.transient(model(repeat), times=times, horizon=horizon, periodic=True, wait_within=0.5)
        for name in ("number_present", "service_level"):
            assert curve(settled, name) == pytest.approx(curve(late, name), abs=1e-7)
