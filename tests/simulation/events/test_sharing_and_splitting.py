"""What the random models cannot show of resources, forks and batches: equivalences, accounts and failures."""

import numpy as np
import pytest

import mcqueue as mq
from tests.simulation.running import on_engine

UNIT = mq.Exponential(mean=1)
RANKED = {name: mq.CustomerClass(priority=rank) for rank, name in enumerate(["urgent", "minor"])}


@pytest.mark.parametrize(
    ("count", "keys"),
    [
        (2, {}),
        (2, {"buffer": 2, "patience": UNIT}),
        (2, {"discipline": "lcfs"}),
        (3, {"discipline": "priority-pr", "classes": RANKED}),
        (mq.Steps(values=[1, 3], every=7, repeat=True), {}),
    ],
)
def test_a_resource_of_one_station_is_its_servers(count, keys):
    keys = {"arrivals": mq.Poisson(rate=1.2), "service": UNIT} | keys
    own = mq.records(mq.Station("desk", servers=count, **keys), horizon=300)
    shared = mq.Network([mq.Station("desk", served_by="clerk", **keys)], [mq.Resource("clerk", units=count)])
    assert len(own) > 300
    assert own.equals(mq.records(shared, horizon=300))


@pytest.mark.filterwarnings("ignore::mcqueue.ResultWarning")
def test_a_deadlock_over_resources_names_them_and_spoils_only_its_point():
    def crossing(units):
        stations = []
        for first, second in (("fork", "knife"), ("knife", "fork")):
            keys = {"arrivals": mq.Poisson(rate=0.2), "takes": first, "next": f"{second} too"}
            stations += [mq.Station(f"{first} first", service=UNIT, **keys)]
            stations += [mq.Station(f"{second} too", service=UNIT, takes=second)]
        return mq.Network(stations, [mq.Resource(name, units=units) for name in ("fork", "knife")])

    cube = mq.sweep(crossing, {"units": [1, 50]}, horizon=500, replications=4, progress=False)
    assert cube.status.max("replication").values.tolist() == [2, 1]
    assert all(word in cube.error[0, 0].item() for word in ("deadlock", "'fork'", "'knife'", "'fork too'"))


def test_a_fork_that_loses_a_part_loses_its_customer_once_and_leaks_nothing():
    booked = mq.Appointments(at=np.linspace(0, 50, 100))
    door = mq.Station("door", arrivals=booked, service=0, takes="card", next=mq.Fork(to=["a", "b"], join="end"))
    branches = [mq.Station(name, service=UNIT, patience=UNIT, next="end") for name in "ab"]
    network = mq.Network([door, *branches, mq.Station("end", service=0)], [mq.Resource("card", units=100)])
    found = on_engine("events", network, horizon=400, period=200)
    assert (found["customers_lost"] > 20).all()
    assert (found["customers_left"] + found["customers_lost"] == 100).all()
    for name in ("resource_utilization", "number_present", "system_number"):
        np.testing.assert_allclose(found[f"{name}_by_period"][..., 1], 0, atol=1e-9)


def test_those_in_an_unfilled_batch_remain():
    oven = mq.Station("oven", arrivals=mq.Appointments(at=range(1, 11)), service=0.5, service_batch=4)
    found = on_engine("events", oven, range(1), horizon=20)
    assert [found[f"customers_{fate}"].item() for fate in ("arrived", "left", "remaining")] == [10, 8, 2]
