"""Formulas for one station beyond the classical queues, and for a fork of two."""

import math

import numpy as np
import pytest
from scipy import integrate

import mcqueue as mq
from mcqueue.reference.solution import NoExactAnswer, Unstable
from tests.reference.by_hand import ByHand
from tests.reference.models import assert_agree, best, by_chain, exp, queue


def first(network, **settings):
    return {name: array.flat[0] for name, array in best(network, **settings).values.items()}


@pytest.mark.parametrize(
    "keys",
    [
        {"balking": [0, 0.2, 0.6], "servers": 2},
        {"balking": [0.1, 0, 1, 0], "initial": 5},
        {"speed": [0.2, 3, 0.5, 2]},
        {"speed": [1, 2], "balking": [0, 0, 0.5], "servers": 2, "buffer": 3, "patience": exp(2)},
        {"speed": [2, 1, 0.5], "balking": [0, 0.3], "servers": math.inf},
    ],
)
def test_balking_and_speed_equal_a_chain_by_hand(keys):
    servers, balking, speed = keys.get("servers", 1), keys.get("balking", [0]), keys.get("speed", [1])

    def joins(n):
        return (n < min(servers + keys.get("buffer", math.inf), 150)) * (1 - balking[min(n, len(balking) - 1)])

    def moves(n):
        yield 1.2 * joins(n), (n + 1,)
        yield min(n, servers) * speed[min(n, len(speed)) - 1] + ("patience" in keys) * max(n - servers, 0) / 2, (n - 1,)

    truth, found = ByHand((0,), moves), first(queue(1.2, 1, **keys))
    assert found["number_present"] == pytest.approx(truth.mean(lambda n: n))
    assert found["loss_probability"] == pytest.approx(1 - truth.mean(joins), abs=1e-12)
    assert found["wait_probability"] == pytest.approx(
        truth.mean(lambda n: joins(n) * (n >= servers)) / truth.mean(joins)
    )
    assert_agree(*(solve(queue(1.2, 1, **keys), wait_within=0.5) for solve in (best, by_chain)))


def test_shared_processors_with_balking_and_speed_need_only_the_mean():
    model = queue(1.2, mq.Erlang(mean=1, phases=2), discipline="ps", speed=[1, 1.5], balking=[0, 0.2, 0.5, 1])
    assert_agree(best(model), by_chain(model))


def test_a_constant_speed_shortens_the_services_under_every_method():
    for keys in ({}, {"buffer": 2}, {"discipline": "srpt"}, {"arrival_batch": 2}):
        fast, short = (
            first(queue(0.4, mq.Erlang(mean=mean, phases=2), speed=mean, **keys), wait_within=1) for mean in (2.5, 1)
        )
        assert fast == pytest.approx(short)


@pytest.mark.parametrize(
    "keys",
    [
        {"speed": [3, 0.7]},
        {"balking": [0, 0.1], "speed": 0.7},
        {"arrival_batch": 2},
        {"uptime": exp(3), "downtime": 1},
        {"discipline": "sjf", "speed": 0.8},
        {"servers": 2, "dispatch": "random", "speed": 0.4},
    ],
)
def test_overload_is_judged_with_the_new_keys(keys):
    with pytest.raises(Unstable, match="'q' is unstable"):
        best(queue(0.8, 1, **keys))


@pytest.mark.parametrize(
    ("gaps", "transform"),
    [
        (mq.Empirical(values=[1, 4], weights=[3, 1]), lambda s: 0.75 * math.exp(-s) + 0.25 * math.exp(-4 * s)),
        (0.5 + exp(1), lambda s: math.exp(-s / 2) / (1 + s)),
        (mq.Mixture(laws=[0.5, exp(3)], weights=[1, 1]), lambda s: (math.exp(-s / 2) + 1 / (1 + 3 * s)) / 2),
        (exp(0.5) + exp(1), lambda s: 1 / (1 + s / 2) / (1 + s)),
    ],
)
def test_composite_gaps_give_the_root_of_their_transform(gaps, transform):
    root = 0.5
    for _ in range(500):
        root = transform(1 - root)
    assert first(queue(gaps, 1))["waiting_time"] == pytest.approx(root / (1 - root), rel=1e-8)


def test_mixed_and_summed_phases_agree_with_their_moments():
    law = mq.Mixture(
        laws=[exp(0.2) + mq.HyperExponential(mean=0.5, cv=1.5), mq.Erlang(mean=2, phases=2)], weights=[3, 1]
    )
    assert_agree(best(queue(0.5, law)), by_chain(queue(0.5, law)))


def test_sjf_and_srpt_equal_their_integrals_for_exponential_service():
    def load(x):
        return 0.8 * (1 - (1 + x) * math.exp(-x))

    def mean(function):
        return integrate.quad(lambda x: function(x) * math.exp(-x), 0, 60)[0]

    # E min(S, x)² is twice the integral in `load`, and a job has each remaining size x with chance exp(-x).
    sjf, srpt = (first(queue(0.8, 1, discipline=rule)) for rule in ("sjf", "srpt"))
    assert sjf["waiting_time"] == pytest.approx(mean(lambda x: 0.8 / (1 - load(x)) ** 2), rel=1e-6)
    assert srpt["sojourn_time"] == pytest.approx(mean(lambda x: 1 / (1 - load(x)) + load(x) / (1 - load(x)) ** 2), 1e-6)
    assert (sjf["wait_probability"], srpt["wait_probability"]) == pytest.approx((0.8, 0.4), rel=1e-6)


def test_jobs_of_two_sizes_are_two_priorities_and_equal_jobs_keep_their_order():
    classes = {
        name: mq.CustomerClass(arrivals=mq.Poisson(rate=rate), service=size, priority=size)
        for name, rate, size in (("long", 0.1, 3), ("short", 0.4, 1))
    }
    ranked, by_size = (best([mq.Station("q", discipline=rule, classes=classes)]) for rule in ("priority", "sjf"))
    assert_agree(ranked, by_size)
    pooled = first(queue(0.5, mq.Empirical(values=[3, 1], weights=[1, 4]), discipline="sjf"))
    assert pooled["waiting_time"] == pytest.approx(ranked.values["waiting_time"][0, 0])
    assert first(queue(0.5, mq.Deterministic(mean=1), discipline="srpt"))["waiting_time"] == pytest.approx(0.5)


def test_random_order_keeps_the_means_and_claims_no_law():
    drawn, in_order = (first(queue(0.8, 1, discipline=rule), wait_within=1) for rule in ("random", "fcfs"))
    assert drawn == {name: value for name, value in in_order.items() if name != "service_level"}


def test_batches_with_a_set_up_equal_a_chain_by_hand():
    def moves(n, ready):
        for size, chance in ((1, 0.75), (3, 0.25)) if n < 300 else ():
            yield 0.4 * chance, (n + size, ready)
        if n:
            yield (1, (n - 1, n > 1)) if ready else (1 / 2, (n, True))

    sizes = mq.Empirical(values=[1, 3], weights=[3, 1])
    truth, found = ByHand((0, False), moves), first(queue(0.4, 1, arrival_batch=sizes, setup=exp(2), setup_when="idle"))
    assert found["number_present"] == pytest.approx(truth.mean(lambda n, _: n))
    assert found["setup_fraction"] == pytest.approx(truth.mean(lambda n, ready: n and not ready))
    assert (found["utilization"], found["wait_probability"]) == pytest.approx((0.6, 1))


def test_each_class_waits_for_the_set_up_that_it_causes():
    def moves(line, ready):
        for kind, rate in enumerate((0.05, 0.03)) if len(line) < 8 else ():
            yield rate, ((*line, kind), ready)
        if line:
            yield (1, (line[1:], len(line) > 1)) if ready else (1 / (0.5, 2)[line[0]], (line, True))

    classes = {
        x: mq.CustomerClass(arrivals=mq.Poisson(rate=r), setup=exp(u)) for x, r, u in (("a", 0.05, 0.5), ("b", 0.03, 2))
    }
    found = best([mq.Station("q", service=exp(1), setup_when="idle", classes=classes)]).values["number_present"][0, 1:]
    truth = ByHand(((), False), moves)
    assert found == pytest.approx([truth.mean(lambda line, _, k=kind: line.count(k)) for kind in (0, 1)], rel=1e-4)


def test_a_geometric_batch_is_one_exponential_job():
    found = first(queue(0.2, 1, arrival_batch=mq.Geometric(mean=3)))
    assert (found["sojourn_time"], found["wait_probability"]) == pytest.approx((3 / (1 - 0.6), 1 - 0.4 / 3))


@pytest.mark.parametrize("fails", ["busy", "always"])
def test_breakdowns_agree_with_the_chain(fails):
    model = queue(0.4, mq.Erlang(mean=1, phases=2), uptime=exp(5), downtime=mq.Erlang(mean=2, phases=3), fails=fails)
    assert_agree(best(model), by_chain(model))
    assert first(model)["availability"] == pytest.approx(5 / 7 if fails == "always" else 1 - 0.4 * 2 / 5)


def test_blind_dispatch_makes_separate_queues():
    found = first(queue(2.4, 1, servers=3, dispatch="random"), wait_within=1)
    expected = {"waiting_time": 4, "number_present": 12, "throughput": 2.4, "utilization": 0.8, "system_number": 12}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["service_level"] == pytest.approx(1 - 0.8 * math.exp(-0.2))
    assert first(queue(2, 1, servers=2, buffer=1, dispatch="random"))["loss_probability"] == pytest.approx(1 / 3)
    # Every second arrival comes after an Erlang gap, and σ = (λ / (λ + 1 - σ))² has this root at λ = 1.
    assert first(queue(1, 1, servers=2, dispatch="round-robin"))["wait_probability"] == pytest.approx((3 - 5**0.5) / 2)


def forked(means, quorum=None, **keys):
    return [
        mq.Station(
            "split", arrivals=mq.Poisson(rate=1), service=0, next=mq.Fork(to=["a", "b"], join="end", quorum=quorum)
        ),
        *(mq.Station(name, service=exp(mean), next="end", **keys) for name, mean in zip("ab", means, strict=True)),
        mq.Station("end", service=2, servers=math.inf),
    ]


@pytest.mark.parametrize("means", [(0.5, 0.5), (0.3, 0.55)])
def test_a_fork_of_two_equals_a_chain_by_hand(means):
    def moves(a, b):
        return [(max(a, b) < 45, (a + 1, b + 1)), (bool(a) / means[0], (a - 1, b)), (bool(b) / means[1], (a, b - 1))]

    truth = ByHand((0, 0), moves)
    for quorum, unjoined in ((1, min), (2, max)):
        found = best(forked(means, quorum)).values
        assert found["system_time"] == pytest.approx(truth.mean(unjoined) + 2)
        assert found["system_throughput"] == pytest.approx(1)
        assert found["utilization"][1:3, 0] == pytest.approx(np.array(means))


@pytest.mark.parametrize(
    "model",
    [
        forked((0.5, 0.5), servers=2),
        queue(0.5, 1, discipline="sjf", servers=2),
        queue(0.5, 1, discipline="srpt", buffer=3),
        queue(0.5, 1, discipline="sjf", patience=exp(1)),
        queue(0.5, exp(0.5) + mq.Uniform(low=0, high=1), discipline="sjf"),
        queue(0.2, 1, arrival_batch=2, servers=2),
        queue(0.2, 1, arrival_batch=2, discipline="ps"),
        queue(0.2, 1, uptime=5, downtime=1),
        queue(0.2, 1, uptime=exp(5), downtime=1, setup=1, setup_when="idle"),
        queue(1, 1, servers=2, dispatch="random", balking=[0, 0.5]),
        queue(1, 1, servers=2, dispatch="shortest"),
        queue(mq.MMPP(rates=[0.1, 1], means=[5, 5]), 1),
    ],
)
def test_near_misses_are_refused(model):
    with pytest.raises(NoExactAnswer):
        best(model)
