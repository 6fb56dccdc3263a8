import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import mcqueue as mq
from tests.reference.models import assert_agree, best, by_chain, exp, queue

WAITS = {"wait_within": 0.4, "quantiles": [0.1, 0.6, 0.99]}


def solved(network, **settings):
    return {name: array.ravel()[0] for name, array in best(network, **settings).values.items()}


def birth_death(load, servers, size, impatience=0):
    law = [mpmath.mpf(1)]
    for n in range(1, size + 1):
        law.append(law[-1] * load / (min(n, servers) + impatience * max(n - servers, 0)))
    total = mpmath.fsum(law)
    return [chance / total for chance in law]


@pytest.mark.parametrize(("load", "servers"), [(0.3, 1), (143, 144), (9_000, 10_000), (9_999.5, 10_000)])
def test_erlang_b_and_c(load, servers):
    with mpmath.workdps(30):
        lost = birth_death(load, servers, servers)[-1]
        waits = float(servers * lost / (servers - load * (1 - lost)))
    loss = solved(queue(load, mq.LogNormal(mean=1, cv=2), servers=servers, buffer=0))
    assert loss["loss_probability"] == pytest.approx(float(lost), rel=1e-11, abs=0)
    delay, spare = solved(queue(load, 1, servers=servers), wait_within=0.2, quantiles=[0.95]), servers - load
    assert delay["wait_probability"] == pytest.approx(waits, rel=1e-11, abs=0)
    assert delay["waiting_time"] == pytest.approx(waits / spare, rel=1e-11, abs=0)
    assert delay["service_level"] == pytest.approx(1 - waits * math.exp(-spare * 0.2), rel=1e-11)
    assert delay["waiting_time_quantile"] == pytest.approx(max(math.log(waits / 0.05), 0) / spare, rel=1e-10)


@pytest.mark.parametrize(("load", "servers", "patience"), [(3, 2, 1e-4), (3, 2, 500), (10_500, 10_000, 2)])
def test_erlang_a(load, servers, patience):
    with mpmath.workdps(30):
        law = birth_death(load, servers, servers + 3_000, mpmath.mpf(1) / patience)
        waiting = float(mpmath.fdot(law[servers:], range(3_001)))
    values = solved(queue(load, 1, servers=servers, patience=exp(patience)), wait_within=1e9)
    assert values["queue_length"] == pytest.approx(waiting, rel=1e-11)
    assert values["abandon_probability"] == pytest.approx(waiting / patience / load, rel=1e-11)
    assert values["service_level"] + values["abandon_probability"] == pytest.approx(1, rel=1e-11)


@pytest.mark.parametrize("theta", [0, 0.7])
@pytest.mark.parametrize("servers", [1, 3])
def test_laws_of_the_wait_equal_those_of_a_tagged_customer(servers, theta):
    law = np.array(birth_death(3.5, servers, servers + 6, theta)[:-1], float)
    # The tagged customer's states: finished, in service, gave up, then 0 to 5 ahead of it.
    start = np.concatenate([[0, law[:servers].sum(), 0], law[servers:]]) / law.sum()
    rates = np.zeros((9, 9))
    rates[1, 0], rates[3:, 2] = 1, theta
    rates[range(3, 9), [1, 3, 4, 5, 6, 7]] = servers + theta * np.arange(6)

    def at(time):
        return start @ linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)

    network = queue(3.5, 1, servers=servers, buffer=6, patience=exp(1 / theta) if theta else None)
    values = solved(network, wait_within=0.8, quantiles=[0.9])
    assert values["service_level"] == pytest.approx(at(0.8)[:2].sum(), rel=1e-10)
    assert at(values["waiting_time_quantile"])[3:].sum() == pytest.approx(0.1, rel=1e-10)
    if theta:
        assert "system_time_quantile" not in values
    else:
        assert at(values["system_time_quantile"])[0] == pytest.approx(0.9, rel=1e-10)


def two_classes(first, second, **keys):
    classes = {
        "x": mq.CustomerClass(arrivals=mq.Poisson(rate=0.2), service=first, priority=2),
        "y": mq.CustomerClass(arrivals=mq.Poisson(rate=0.3), service=second, priority=1),
    }
    return mq.Network([mq.Station("q", classes=classes, **keys)])


ERLANG, HYPER = mq.Erlang(mean=0.8, phases=3), mq.HyperExponential(mean=0.5, cv=1.3)


@pytest.mark.parametrize(
    ("method", "network"),
    [
        ("M/M/1", queue(0.5, 1)),
        ("M/M/m (Erlang C)", queue(1.5, 1, servers=3)),
        ("M/M/m (Erlang C)", queue(1, 1, servers=2)),
        ("M/M/m (Erlang C)", queue(1.5, 1, servers=3, discipline="lcfs-pr")),
        ("M/M/m/K", queue(4, 1, servers=3, buffer=4, discipline="lcfs")),
        ("M/M/m/K", two_classes(exp(2), exp(2), servers=2, buffer=4)),
        ("M/M/m/K+M", two_classes(exp(3), exp(3), buffer=4, patience=exp(2))),
        ("M/M/m+M (Erlang A)", queue(4, 1, servers=3, patience=exp(2))),
        ("M/G/m/m (Erlang B)", two_classes(ERLANG, HYPER, servers=2, buffer=0, discipline="priority-pr")),
        ("M/G/m/K-PS", two_classes(ERLANG, HYPER, servers=2, buffer=2, discipline="ps")),
        ("M/G/m/K-LCFS-PR", two_classes(exp(1), exp(3), buffer=3, discipline="lcfs-pr")),
        ("M/G/inf", queue(2, HYPER, servers=math.inf)),
        ("M/G/m-PS", queue(1.5, HYPER, servers=2, discipline="ps")),
        ("M/G/1 (Pollaczek-Khinchine)", queue(1, ERLANG)),
        ("M/G/1 (Pollaczek-Khinchine)", queue(1, HYPER, discipline="lcfs")),
        ("M/G/1 with priorities", two_classes(ERLANG, HYPER, discipline="priority")),
        ("M/G/1 with preemptive priorities", two_classes(exp(1), exp(0.5), discipline="priority-pr")),
        ("M/M/m with priorities", two_classes(exp(2), exp(2), servers=2, discipline="priority")),
        (
            "M/M/m with preemptive priorities",
            two_classes(exp(2), exp(2), servers=2, discipline="priority-pr"),
        ),
        ("G/M/m (Takacs)", queue(ERLANG, 2.8, servers=4)),
        ("G/M/m (Takacs)", queue(HYPER, 20, servers=50)),
        ("G/M/m (Takacs)", queue(ERLANG, 0.5, discipline="ps")),
    ],
)
def test_formulas_equal_the_markov_chain(method, network):
    formula = best(network, **WAITS)
    assert formula.method == method
    assert_agree(formula, by_chain(network, **WAITS))


def test_a_rare_rank_under_preemption_keeps_its_digits():
    def wait(rate):
        classes = {
            "x": mq.CustomerClass(arrivals=mq.Poisson(rate=2), priority=1),
            "y": mq.CustomerClass(arrivals=mq.Poisson(rate=rate), priority=2),
        }
        station = mq.Station("q", service=exp(1), servers=3, discipline="priority-pr", classes=classes)
        return best(mq.Network([station])).values["waiting_time"][0, 2]

    slope = mpmath.diff(lambda a: a**4 / ((3 - a) * (6 + 4 * a + a**2)), 2)  # of the queue in M/M/3
    assert wait(1e-14) == pytest.approx(float(slope), rel=1e-10)


def test_pollaczek_khinchine():
    assert solved(queue(0.7, mq.LogNormal(mean=1, cv=1.5)))["waiting_time"] == pytest.approx(0.7 * 3.25 / 0.6)
    heavy = solved(queue(0.5, mq.Pareto(mean=1, shape=1.5)))
    assert (heavy["waiting_time"], heavy["utilization"]) == (math.inf, 0.5)


def test_only_exact_service_levels_are_given():
    general = mq.LogNormal(mean=1, cv=2)
    assert "service_level" not in solved(queue(0.5, general), **WAITS)
    for discipline in ("lcfs", "ps"):
        assert not {"service_level", "system_time_quantile"} & set(
            solved(queue(0.5, 1, discipline=discipline), **WAITS)
        )
    preempted = solved(queue(0.5, general, discipline="lcfs-pr"), **WAITS)
    assert (preempted["wait_probability"], preempted["service_level"]) == (0, 1)
    assert preempted["waiting_time"] == pytest.approx(1)
    assert math.isnan(preempted["waiting_time_quantile"])
    unqueued = solved(queue(5, mq.Uniform(low=1, high=3), servers=math.inf), **WAITS)
    assert (unqueued["service_level"], unqueued["system_time_quantile"]) == (1, pytest.approx(1.2))


def found_by_arrivals(expect, servers, size=150):
    """The law of the chain embedded at arrivals, from the deaths during one gap."""
    deaths = np.minimum(np.arange(size + 1), servers)
    generator = np.diag(deaths[1:], -1) - np.diag(deaths)
    step = expect(lambda gap: linalg.expm(generator * gap))[1:, :-1]
    equations = step.T - np.eye(size)
    equations[-1] = 1
    return np.linalg.solve(equations, np.eye(size)[-1])


def over_density(frozen, *corners):
    def expect(function):
        return integrate.quad_vec(lambda t: function(t) * frozen.pdf(t), *frozen.support(), points=corners)[0]

    return expect


@pytest.mark.parametrize(
    ("gaps", "expect"),
    [
        (mq.Deterministic(mean=0.5), lambda f: f(0.5)),
        (mq.Empirical(values=[0, 0.5, 0.5, 1.2]), lambda f: (f(0) + 2 * f(0.5) + f(1.2)) / 4),
        (stats.randint(0, 3), lambda f: (f(0) + f(1) + f(2)) / 3),
        (mq.Triangular(low=0, mode=0.3, high=1.5), over_density(stats.triang(0.2, 0, 1.5), 0.3)),
    ],
)
def test_renewal_arrivals_equal_the_embedded_chain(gaps, expect):
    found, values = found_by_arrivals(expect, 3, 50), solved(queue(gaps, 1, servers=3))
    assert values["wait_probability"] == pytest.approx(found[3:].sum(), rel=1e-8)
    assert values["waiting_time"] == pytest.approx(found[3:] @ np.arange(1, 48) / 3, rel=1e-8)


@pytest.mark.parametrize("rate", [9_900, 9_999])
def test_renewal_arrivals_on_ten_thousand_servers_reduce_to_erlang_c(rate):
    disguised = best(queue(stats.gamma(1, scale=1 / rate), 1, servers=10_000), **WAITS)
    assert_agree(disguised, best(queue(rate, 1, servers=10_000), **WAITS))


def test_heavy_tailed_gaps():
    least = 2 * 0.5 / 1.5

    def transform(s):
        return 1.5 * mpmath.expint(2.5, s * least)

    root = mpmath.findroot(lambda x: transform(1 - x) - x, (0.01, 0.9), solver="anderson")
    assert solved(queue(mq.Pareto(mean=2, shape=1.5), 1))["wait_probability"] == pytest.approx(float(root), rel=1e-10)
