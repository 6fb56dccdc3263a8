"""Failures, resources and routes that look at the state, each against a chain written for the one model."""

import math

import pytest

import mcqueue as mq
from mcqueue.reference.solution import NoExactAnswer
from tests.reference.by_hand import ByHand
from tests.reference.models import best, exp, queue


def poisson(rate):
    return mq.Poisson(rate=rate)


@pytest.mark.parametrize("fails", ["busy", "always"])
def test_two_unreliable_machines(fails):
    def moves(n, blocked, up1, up2, seated):
        """`n` are at the second machine, one of them `seated` at its server."""

        def settled(n, blocked, up1, up2, seated):
            seated = seated or (up2 and n > 0)
            if blocked and (n - seated < 2):
                n, blocked = n + 1, False
            return n, blocked, up1, up2, seated or (up2 and n > 0)

        yield up1 and not blocked, settled(n, True, up1, up2, seated)
        yield (up2 and seated) / 0.9, settled(n - 1, blocked, up1, up2, False)
        yield (fails == "always" or not blocked) / 10 if up1 else 1 / 5, (n, blocked, not up1, up2, seated)
        yield (fails == "always" or seated) / 5 if up2 else 1 / 2.5, settled(n, blocked, up1, not up2, seated)

    truth = ByHand((0, False, True, True, False), moves)
    found = best(
        [
            mq.Station("a", arrivals="saturated", service=exp(1), uptime=exp(10), downtime=exp(5), fails=fails),
            mq.Station("b", service=exp(0.9), uptime=exp(5), downtime=exp(2.5), fails=fails, buffer=2),
        ]
    ).values
    working = truth.mean(lambda n, blocked, up1, up2, seated: up2 and seated)
    assert found["throughput"][:, 0] == pytest.approx([working / 0.9] * 2)
    assert found["utilization"][1] == pytest.approx(working)
    assert found["queue_length"][1] == pytest.approx(truth.mean(lambda n, *_: n) - working)
    assert found["availability"][:, 0] == pytest.approx([truth.mean(lambda *x, k=k: x[k]) for k in (2, 3)])


def test_uptime_with_a_memory_runs_only_while_busy():
    # Whatever the laws, each 4 of work brings 1 of repair.
    found = best(queue(0.5, 1, uptime=mq.Erlang(mean=4, phases=3), downtime=exp(1))).values
    assert (found["utilization"].item(), found["availability"].item()) == pytest.approx((0.5, 1 - 0.5 / 4))


def test_overflow_is_erlangs_loss_system_twice():
    def erlang_b(servers):
        return 3**servers / math.factorial(servers) / sum(3**n / math.factorial(n) for n in range(servers + 1))

    own = mq.Station("own", arrivals=poisson(3), service=exp(1), servers=3, buffer=0, if_full="spare")
    found = best([own, mq.Station("spare", service=exp(1), servers=2, buffer=0)]).values
    assert found["loss_probability"][:, 0] == pytest.approx([erlang_b(3), erlang_b(5) / erlang_b(3)])
    assert found["system_throughput"] == pytest.approx(3 * (1 - erlang_b(5)))


def test_retrials_have_their_closed_form():
    line = mq.Station("line", arrivals=poisson(0.6), service=exp(1), buffer=0, if_full="orbit")
    found = best([line, mq.Station("orbit", service=exp(2), servers=math.inf, next="line")]).values
    orbit = 0.6 * (0.6 + 0.6 * 2) / (1 - 0.6)  # ρ(ρ + λ/ν) / (1 - ρ), as in Falin and Templeton
    assert found["number_present"][:, 0] == pytest.approx([0.6, orbit])
    assert found["system_time"] == pytest.approx(1 + orbit / 0.6)


def test_those_who_give_up_or_balk_call_back():
    def moves(n, later):
        joins = 1 if n < 2 else 0.5 if n < 4 else 0
        yield 1.5 * joins, (n + 1, later)
        yield later * joins / 2, (n + 1, later - 1)
        yield 1.5 * (1 - joins) * (later < 40) / 4, (n, later + 1)
        yield later * (1 - joins) / 2 * 3 / 4, (n, later - 1)
        yield bool(n) + max(n - 1, 0) * 0.4, (n - 1, later)
        yield max(n - 1, 0) * 0.6 * (later < 40), (n - 1, later + 1)

    ways_out = {"balking": [0, 0, 0.5, 0.5, 1], "if_full": {"later": 0.25}, "if_gives_up": {"later": 0.6}}
    phones = mq.Station("phones", arrivals=poisson(1.5), service=exp(1), patience=exp(1), **ways_out)
    model, truth = [phones, mq.Station("later", service=exp(2), servers=math.inf, next="phones")], ByHand((0, 0), moves)
    assert best(model).values["number_present"][:, 0] == pytest.approx(
        [truth.mean(lambda *x, k=k: x[k]) for k in (0, 1)]
    )
    early = mq.transient(mq.Network(model), times=[3]).number_present.values.ravel()
    assert early == pytest.approx([truth.mean(lambda *x, k=k: x[k], time=3) for k in (0, 1)], abs=1e-7)


@pytest.mark.parametrize("choices", [2, 3])
def test_the_shortest_of_three(choices):
    means, looks = (0.5, 1, 2), [(0, 1), (0, 2), (1, 2)] if choices == 2 else [(0, 1, 2)]

    def moves(*present):
        def changed(k, step):
            return tuple(n + step * (i == k) for i, n in enumerate(present))

        for seen in looks:
            shortest = [k for k in seen if present[k] == min(present[i] for i in seen)]
            yield from ((2 / len(looks) / len(shortest) * (present[k] < 3), changed(k, 1)) for k in shortest)
        yield from ((bool(present[k]) / means[k], changed(k, -1)) for k in range(3))

    door = mq.Station("door", arrivals=poisson(2), service=0, next=mq.Shortest(among=list("abc"), choices=choices))
    desks = [mq.Station(x, service=exp(mean), buffer=2, blocking="loss") for x, mean in zip("abc", means, strict=True)]
    found, truth = best([door, *desks]).values, ByHand((0, 0, 0), moves)
    assert found["number_present"][:, 0] == pytest.approx([0, *(truth.mean(lambda *x, k=k: x[k]) for k in range(3))])
    assert (found["throughput"][0, 0], found["wait_probability"][0, 0]) == pytest.approx((2, 0))


def test_a_resource_of_one_station_acts_as_its_servers():
    desk = mq.Station("q", arrivals=poisson(1.5), service=exp(2), served_by="clerk", buffer=3)
    pooled = mq.Network([desk], [mq.Resource("clerk", units=2, speed=2)])
    found, plain = best(pooled).values, best(queue(1.5, 1, servers=2, buffer=3)).values
    assert found.pop("resource_utilization") == pytest.approx(plain.pop("utilization")[0])
    for name in plain:
        assert found[name] == pytest.approx(plain[name])


def test_skills_and_priorities_share_a_pool():
    def moves(plain, english, spanish, first, second):
        """Who is served by the plain agent and by the two bilingual ones, and the queues, Spanish `first`."""
        free = english + spanish < 2
        if not plain:
            yield 2, (1, english, spanish, first, second)
        else:
            yield 2 * (second < 2), (1, english + free, spanish, first, second + (not free))
        yield 1 * (first < 2), (plain, english, spanish + free, first + (not free), second)
        yield plain, (second > 0, english, spanish, first, max(second - 1, 0))
        for rate, e, s in ((english, english - 1, spanish), (spanish / 2, english, spanish - 1)):
            takes = (0, 1) if first else (1, 0) if second else (0, 0)
            yield rate, (plain, e + takes[0], s + takes[1], first - takes[1], second - takes[0])

    stations = [
        mq.Station("english", arrivals=poisson(2), service=exp(1), served_by=["plain", "both"], priority=2, buffer=2),
        mq.Station("spanish", arrivals=poisson(1), service=exp(2), served_by="both", priority=1, buffer=2),
    ]
    found = best(mq.Network(stations, [mq.Resource("plain"), mq.Resource("both", units=2)])).values
    truth = ByHand((0,) * 5, moves)
    assert found["queue_length"][:, 0] == pytest.approx([truth.mean(lambda *x, k=k: x[k]) for k in (4, 3)])
    in_use = [truth.mean(lambda *x: x[0]), truth.mean(lambda *x: x[1] + x[2]) / 2]
    assert found["resource_utilization"] == pytest.approx(in_use)


def test_a_bed_is_kept_across_stations():
    def moves(outside, first, second):
        free = first + second < 3
        yield 0.8 * (outside < 4), (outside + (not free), first + free, second)
        yield first / 1.5, (outside, first - 1, second + 1)
        yield bool(second), (max(outside - 1, 0), first + (outside > 0), second - 1)

    stations = [
        mq.Station("one", arrivals=poisson(0.8), service=exp(1.5), servers=math.inf, takes="bed", buffer=4),
        mq.Station("two", service=exp(1), frees="bed"),
    ]
    found, truth = best(mq.Network(stations, [mq.Resource("bed", units=3)])).values, ByHand((0, 0, 0), moves)
    assert found["queue_length"][0] == pytest.approx(truth.mean(lambda outside, *_: outside))
    assert found["resource_utilization"] == pytest.approx(truth.mean(lambda _, first, second: first + second) / 3)


def pools(*stations, **units):
    return mq.Network(stations, [mq.Resource(name, units=count) for name, count in units.items()])


def entry(name, **keys):
    return mq.Station(name, arrivals=poisson(0.3), service=exp(1), **keys)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (pools(entry("a", served_by="x"), entry("b", served_by="x"), x=1), "no order across stations"),
        (pools(entry("a", takes="x", next="b"), entry("b"), x=1), "differ in the units that they hold"),
        (
            pools(entry("a", takes="x", buffer=1), mq.Station("b", service=exp(1), served_by="x", priority=-1), x=1),
            "can deadlock",
        ),
        (queue(0.5, 1, servers=2, buffer=1, uptime=exp(1), downtime=exp(1)), "failures on several servers"),
        ([entry("a"), mq.Station("b", service=exp(1), buffer=1, balking=[0, 0.5])], "balking at a station that blocks"),
        ([entry("a", buffer=0, if_full={"a": 0.5})], "a loop that takes no time"),
    ],
)
def test_what_a_state_cannot_hold_is_refused(model, reason):
    with pytest.raises(NoExactAnswer, match=reason):
        best(model)
