"""Events that a run never or hardly ever sees, and laws whose rare values it misses."""

import math

import pytest

import mcqueue as mq
from mcqueue.analysis.summary import summary_of
from tests.simulation.running import mm, single

UNIT = mq.Exponential(mean=1)


def holds(estimate, exact):
    return (estimate.sel(stat="lower") <= exact) & (exact <= estimate.sel(stat="upper"))


def as_experiments(cube, size):
    """Summaries of disjoint sets of replications."""
    cube["replications_wanted"][...] = size
    return [summary_of(cube.isel(replication=slice(n, n + size))) for n in range(0, cube.sizes["replication"], size)]


def test_the_limit_on_a_loss_that_was_never_seen_allows_for_clusters():
    exact = 0.05 * 0.95**161 / (1 - 0.95**162)
    found = summary_of(mq.simulate(mm(0.95, buffer=160))).loss_probability
    assert found.sel(stat="mean") == 0
    assert 3 / 640_000 < exact < found.sel(stat="upper") < 0.01


def test_waits_that_are_hardly_ever_seen_are_covered():
    """Erlang's C formula, for 100 servers and 65 erlangs. Half of these experiments see no wait."""
    blocked = 1.0
    for servers in range(1, 101):
        blocked = 65 * blocked / (servers + 65 * blocked)
    chance = blocked / (1 - 0.65 * (1 - blocked))
    found = as_experiments(mq.simulate(mm(65, servers=100), replications=20 * 32, customers=4000), 32)
    assert 3 < sum(x.wait_probability.sel(stat="mean").item() == 0 for x in found) < 17
    for name, exact in {
        "wait_probability": chance,
        "waiting_time": chance / 35,
        "queue_length": chance * 65 / 35,
    }.items():
        assert sum(holds(x[name], exact).item() for x in found) >= 19, name


def test_what_cannot_happen_is_exactly_zero():
    line = [mq.Station("a", arrivals=mq.Poisson(rate=0.3), service=UNIT), mq.Station("b", service=UNIT, buffer=0)]
    upper = summary_of(mq.simulate(mq.Network(line), customers=500)).sel(stat="upper")
    for name in ("waiting_time", "blocked_time", "wait_probability", "loss_probability", "abandon_probability"):
        assert upper[name].sel(station="b") == 0, name


def test_blocking_that_was_never_seen_is_not_called_impossible():
    line = [mq.Station("a", arrivals=mq.Poisson(rate=0.3), service=UNIT), mq.Station("b", service=UNIT, buffer=12)]
    found = summary_of(mq.simulate(mq.Network(line), customers=500)).blocked_time.sel(station="a")
    assert found.sel(stat="mean") == 0 < found.sel(stat="reference") < found.sel(stat="upper")


@pytest.mark.parametrize("shape", [1.2, 1.5])
def test_heavy_tailed_gaps_are_noted(shape):
    model = single(mq.Pareto(mean=1, shape=shape), mq.Exponential(mean=0.3))
    assert "heavy tail: the gap" in summary_of(mq.simulate(model, customers=1000)).note.item()


@pytest.mark.parametrize(
    ("service", "keys", "noted"),
    [
        (mq.LogNormal(mean=1, cv=4), {}, True),
        (mq.LogNormal(mean=1, cv=1.5), {}, False),
        (mq.HyperExponential(mean=1, cv=3), {}, False),
        (mq.Empirical(values=[0.5] * 499_999 + [250_000]), {}, True),
        (mq.LogNormal(mean=1, cv=4), {"servers": math.inf}, False),
    ],
)
def test_rare_long_services_are_noted_where_the_run_is_too_short_to_meet_them(service, keys, noted):
    cube = mq.simulate(single(mq.Poisson(rate=0.3), service, **keys), warmup=1000, reference_budget=0)
    assert ("rare long values" in cube.note.item()) == noted


def test_intervals_allow_for_the_skew_of_a_slow_queue():
    """Student's interval covers about 92% here, and nearly all its misses lie below the truth."""
    repeated = mq.sweep(
        lambda n: mm(0.8), {"n": range(400)}, customers=200, common_random_numbers=False, progress=False
    )
    found = summary_of(repeated).waiting_time
    mean, stderr = (found.sel(stat=stat) for stat in ("mean", "stderr"))
    assert (found.sel(stat="upper") < 4).mean() < 0.8 * (mean + 2 * stderr < 4).mean()
    assert 0.92 < holds(found, 4).mean() < 0.97


@pytest.mark.parametrize(("uptime", "noted"), [(20_000, True), (200, False)])
def test_a_run_that_saw_too_few_breakdowns_says_so(uptime, noted):
    model = mm(0.5, uptime=mq.Exponential(mean=uptime), downtime=mq.Exponential(mean=uptime / 100))
    assert ("too few breakdowns at station 'q'" in summary_of(mq.simulate(model, customers=2000)).note.item()) == noted


def test_a_station_that_never_fails_is_not_said_to_lack_breakdowns():
    failing = mm(0.5, uptime=mq.Exponential(mean=200), downtime=mq.Exponential(mean=2))
    line = mq.Network([*failing.stations, mq.Station("sound", service=0.5)])
    assert summary_of(mq.simulate(line, customers=2000)).note.item() == ""


@pytest.mark.parametrize(("uptime", "downtime"), [(450, 30), (1000, 30), (mq.Exponential(mean=1e6), 0)])
def test_stops_that_leave_nothing_to_chance_are_never_too_few(uptime, downtime):
    model = mm(0.5, uptime=uptime, downtime=downtime, fails="always")
    assert "breakdowns" not in summary_of(mq.simulate(model, horizon=480, replications=32)).note.item()
