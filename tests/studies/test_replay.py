import math

import ciw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcqueue as mq
from tests.simulation import literal
from tests.simulation.running import quick

DESK = mq.Network([mq.Station("desk")])


def desk(**keys):
    return mq.Network([mq.Station("desk", **keys)])


def test_the_textbook_single_server():
    # Law and Kelton, Simulation Modeling and Analysis, section 1.4.
    result = mq.replay(DESK, {"arrival": [0.4, 1.6, 2.1, 3.8, 4.0], "service": [2.0, 0.7, 0.2, 1.1, 3.7]})
    np.testing.assert_allclose(result.departure.squeeze(), [2.4, 3.1, 3.3, 4.9, 8.6])
    assert result.waiting_time.item() == pytest.approx(2.7 / 5)
    assert result.utilization.item() == pytest.approx(7.7 / 8.6)


CASES = {
    "unsorted with ties": ({}, [3, 1, 1], [1, 2, 4], [8, 3, 7]),
    "staff arrives": ({"servers": mq.Steps(values=[1, 3], at=[0, 2])}, [0, 0, 0], [10, 10, 10], [10, 12, 12]),
    "break, finishing": (
        {"servers": mq.Steps(values=[1, 0, 1], at=[0, 4, 7]), "shift_end": "finish"},
        [1, 2],
        [5, 1],
        [6, 8],
    ),
    "break, preempting": ({"servers": mq.Steps(values=[1, 0, 1], at=[0, 4, 7])}, [1, 2], [5, 1], [9, 10]),
    "no start as the shift ends": (
        {"servers": mq.Steps(values=[1, 0, 1], at=[0, 4, 7]), "shift_end": "finish"},
        [0, 0],
        [4, 1],
        [4, 8],
    ),
    "the latest start is preempted": ({"servers": mq.Steps(values=[2, 1], at=[0, 3])}, [0, 1, 2], [5, 5, 1], [5, 8, 9]),
    "lcfs": ({"discipline": "lcfs"}, [0, 1, 2], [3, 1, 1], [3, 5, 4]),
    "lcfs-pr": ({"discipline": "lcfs-pr"}, [0, 1, 1.5], [3, 1, 1], [5, 3, 2.5]),
    "ps": ({"discipline": "ps"}, [0, 1, 2], [3, 1, 2], [5.5, 3.5, 6]),
    "ps, two servers": ({"discipline": "ps", "servers": 2}, [0, 0, 0], [2, 4, 4], [3, 5, 5]),
    "patience": ({"patience": mq.Deterministic(mean=2)}, [0, 0, 1], [3, 1, 1], [3, 2, 4]),
    "loss": ({"buffer": 0}, [0, 1, 2], [2, 5, 1], [2, 1, 3]),
    "services of no length": ({}, [0, 0, 0], [0, 1, 0], [0, 1, 1]),
}


@pytest.mark.parametrize(("keys", "arrivals", "services", "departures"), CASES.values(), ids=CASES)
def test_cases_worked_by_hand(keys, arrivals, services, departures):
    result = mq.replay(desk(**keys), {"arrival": arrivals, "service": services})
    np.testing.assert_allclose(result.departure.squeeze(), departures)


def test_classes_and_patience_come_from_the_trace():
    classes = {"gold": mq.CustomerClass(priority=1), "plain": mq.CustomerClass(priority=2)}
    trace = {
        "arrival": [0, 1, 1],
        "service": [4, 2, 1],
        "class": ["plain", "Gold", "plain"],
        "patience": [None, None, 3],
    }
    result = mq.replay(desk(discipline="priority-pr", classes=classes), trace).squeeze("station")
    assert result.departure.values.tolist() == [6, 3, 4]
    assert result.outcome.values.tolist() == ["served", "served", "gave up"]
    assert result.waiting_time.sel(customer_class="plain") == 2.5


@quick(25)
@given(
    st.lists(st.tuples(st.integers(1, 3), st.sampled_from([0, 1, 3, math.inf])), min_size=1, max_size=4),
    st.integers(0, 99),
)
def test_replay_equals_ciw_customer_by_customer(shapes, seed):
    random, size, count = np.random.default_rng(seed), len(shapes), 60
    gaps, services = random.exponential(0.7, count), random.exponential(1, (count, size))
    buffers = [math.inf] + [buffer for _, buffer in shapes[1:]]

    class Recorded(ciw.dists.Distribution):
        def __init__(self, station):
            self.station = station

        def sample(self, t=None, ind=None):
            return services[ind.id_number - 1, self.station]

    peer = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), 1e9])] + [None] * (size - 1),
            service_distributions=[Recorded(n) for n in range(size)],
            routing=np.eye(size, k=1).tolist(),
            number_of_servers=[servers for servers, _ in shapes],
            queue_capacities=buffers,
        )
    )
    peer.simulate_until_max_time(1e8)
    model = mq.Network(mq.Station(f"s{n}", servers=shapes[n][0], buffer=buffers[n]) for n in range(size))
    result = mq.replay(model, {"arrival": np.cumsum(gaps), **{f"s{n}": services[:, n] for n in range(size)}})
    expected = np.full((4, count, size), np.nan)
    for r in peer.get_all_records():
        expected[:, r.id_number - 1, r.node - 1] = r.arrival_date, r.service_start_date, r.service_end_date, r.exit_date
    np.testing.assert_allclose([result[name] for name in ("arrival", "start", "completion", "departure")], expected)


@quick(25)
@given(st.lists(st.sampled_from("ab"), min_size=2, max_size=5), st.lists(st.integers(1, 3), min_size=4, max_size=4))
def test_routing_in_turn_equals_the_order_statistics(turns, servers):
    """A fork and a join: the k-th to leave goes where the list says, and arrivals are sorted departures."""
    arrivals = np.cumsum(np.random.default_rng(len(turns)).exponential(0.5, 40))
    times = {"in": 0.61, "a": 1.37, "b": 0.93, "out": 0.71}
    routes = {"in": turns, "a": "out", "b": "out", "out": None}
    model = mq.Network(mq.Station(name, servers=m, next=routes[name]) for name, m in zip(times, servers, strict=True))
    result = mq.replay(model, {"arrival": arrivals, **{name: [time] * 40 for name, time in times.items()}})

    def leave(name, coming):
        pool = servers[list(times).index(name)]
        return np.sort(literal.many_servers(np.sort(coming), [times[name]] * 40, pool)[1])

    expected = {"in": leave("in", arrivals)}
    expected |= {name: leave(name, expected["in"][np.resize(turns, 40) == name]) for name in "ab"}
    expected["out"] = leave("out", np.concatenate([expected["a"], expected["b"]]))
    for name, departures in expected.items():
        np.testing.assert_allclose(np.sort(result.departure.sel(station=name).dropna("customer")), departures)


def test_a_second_visit_gets_a_dimension():
    model = mq.Network([mq.Station("work", next=["work", "out"]), mq.Station("out")])
    result = mq.replay(model, {"arrival": [0], "work": [2], "out": [1]})
    assert result.departure.sel(station="work").values.tolist() == [[2, 4]]


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (desk(next={"desk": 0.5}), mq.InputError, "no randomness"),
        (desk(patience=mq.Exponential(mean=1)), mq.InputError, "patience column"),
        (desk(initial=2), mq.InputError, "remove initial"),
        (desk(next="desk"), mq.InputError, "never leave"),
        (desk(servers=mq.Steps(values=[1, 0], every=1)), mq.RunError, "never leave 'desk'"),
    ],
)
def test_refusals(model, error, message):
    with pytest.raises(error, match=message):
        mq.replay(model, {"arrival": [0], "service": [2]})


def departures(stations, trace, resources=()):
    return mq.replay(mq.Network(stations, resources), trace)["departure"].isel(station=-1).values.tolist()


def test_one_clerk_serves_two_stations():
    # She takes in the first customer until 1 and the second until 2, then sees each out.
    stations = [mq.Station("in", served_by="clerk"), mq.Station("out", served_by="clerk")]
    trace = {"arrival": [0, 0.5], "in": [1, 1], "out": [2, 2]}
    results = mq.replay(mq.Network(stations, [mq.Resource("clerk")]), trace)
    assert results["departure"].values.tolist() == [[1, 4], [2, 6]]
    assert results["resource_utilization"].sel(resource="clerk").item() == 1


def test_forks_batches_breakdowns_and_overflow_by_hand():
    split = mq.Station("split", next=mq.Fork(to=["a", "b"], join="end"))
    fork = [split, mq.Station("a", next="end"), mq.Station("b", next="end"), mq.Station("end")]
    assert departures(fork, {"arrival": [0, 1], "split": [0, 0], "a": [3, 1], "b": [1, 5], "end": [1, 1]}) == [4, 7]
    oven = mq.Station("oven", service_batch=mq.Batch(least=2, most=2, timeout=4))
    assert departures([oven], {"arrival": [0, 1, 2], "service": [2, 9, 1]}) == [3, 3, 7]
    assert departures([mq.Station("m", uptime=2, downtime=10)], {"arrival": [0, 0], "service": [1, 2]}) == [1, 13]
    overflow = [mq.Station("own", buffer=0, if_full="spare"), mq.Station("spare")]
    assert departures(overflow, {"arrival": [0, 1], "own": [5, None], "spare": [None, 2]})[1] == 3


def test_the_shortest_queue_is_replayed_with_a_word_on_ties():
    with pytest.warns(mq.ResultWarning, match="ties"):
        found = departures([mq.Station("a", servers=2, dispatch="shortest")], {"arrival": [0, 1], "service": [5, 5]})
    assert found == [5, 6]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discipline": "random"}, "discipline = random"),
        ({"balking": [0, 0.5]}, "0 or 1"),
        ({"uptime": mq.Exponential(mean=1), "downtime": 1}, "uptime must be a plain time"),
        ({"uptime": 1, "downtime": 1, "fails": "always"}, "fails = always"),
        ({"patience": 1, "if_gives_up": {"desk": 0.5}}, "if_gives_up must be a name"),
    ],
)
def test_what_is_left_to_chance_is_refused_by_name(keys, message):
    with pytest.raises(mq.InputError, match=message):
        mq.replay(desk(**keys), {"arrival": [0], "service": [2]})
