import json

import pytest
import scipy.stats
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

import mcqueue as mq
from mcqueue.plot.layout import HUB, flows_of, places_of
from mcqueue.plot.outline import outline_of
from mcqueue.store.identity import Describer

ONE = mq.Exponential(mean=1)


def rework(arrivals):
    fresh = mq.CustomerClass(arrivals=arrivals, next={"test": 0.9})
    make = mq.Station("make", service=ONE, next="test", classes={"new": fresh, "old": mq.CustomerClass()})
    test = mq.Station("test", service=ONE, next={"make:old": 0.25}, servers=mq.Steps(values=[1, 2] * 99, every=0.1))
    return mq.Network([make, test])


def test_arrows_carry_classes_and_shares():
    flows = flows_of(outline_of(rework(mq.Poisson(rate=0.1))))
    assert flows.entries == {0: ["new"]}
    assert flows.links == {(0, 1): ["new 90%", "old"], (1, 0): ["new → old 25%", "old 25%"]}
    assert flows.exits == {0: ["new 10%"], 1: ["new 75%", "old 75%"]}


@pytest.mark.parametrize("arrivals", [mq.Poisson(rate=lambda t: 0.1 + t / 100), scipy.stats.chi2(9), "saturated"])
def test_a_cube_gives_back_the_routes_and_staff_of_its_model(arrivals):
    network = rework(arrivals)
    outline = outline_of(mq.simulate(network, horizon=5, replications=2))
    assert flows_of(outline) == flows_of(outline_of(network))
    assert outline.stations[1].servers.values == network.stations[1].servers.values


def test_visit_ratios_go_through_a_hub():
    stations = [mq.Station("cpu", service=ONE, visits=2.5, initial=3), mq.Station("disk", service=ONE, visits=1)]
    assert flows_of(outline_of(stations)).links == {(HUB, 0): ["2.5 visits"], (HUB, 1): ["1 visit"]}


def test_every_station_has_a_box_and_every_route_an_arrow(ax):
    mq.plot.network(rework(mq.Poisson(rate=0.1)), ax=ax)
    assert [type(patch) for patch in ax.patches] == [FancyBboxPatch] * 2 + [FancyArrowPatch] * 5


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(1, 20).flatmap(lambda n: st.lists(st.sets(st.integers(0, n - 1), max_size=3), min_size=n, max_size=n))
)
def test_no_two_stations_share_a_place(routes):
    stations = [mq.Station(str(n), next={str(target): 0.3 for target in targets}) for n, targets in enumerate(routes)]
    places = places_of(len(routes), flows_of(outline_of(stations)))
    assert len(set(places.values())) == len(routes)


def test_too_many_stations_are_refused():
    with pytest.raises(mq.InputError, match="room for 60 stations"):
        mq.plot.network([mq.Station(str(n)) for n in range(61)])


def workshop():
    fork = mq.Fork(to=["a", "b"], join="oven", quorum=1)
    door = mq.Station(
        "door", arrivals=mq.Poisson(rate=0.1), service=1, next=fork, balking=[0, 0.5], if_full={"later": 0.6}
    )
    a = mq.Station("a", service=ONE, served_by=[{"fitter": 1, "tool": 2}, "robot"], next="oven")
    b = mq.Station("b", service=ONE, uptime=50, downtime=2, repaired_by="fitter", next="oven")
    oven = mq.Station("oven", service=1, service_batch=mq.Batch(least=2, most=4))
    later = mq.Station("later", service=5, servers=3, dispatch=mq.Shortest(choices=2), next="door")
    pools = [mq.Resource("fitter"), mq.Resource("tool", units=mq.Steps(values=[2, 3], every=5)), mq.Resource("robot")]
    return mq.Network([door, a, b, oven, later], pools)


def described(network):
    """As a cube keeps it."""
    describe = Describer()
    return xr.Dataset(
        {"model": describe(outline_of(network))}, attrs={"experiment": json.dumps({"data": describe.data})}
    )


@pytest.mark.parametrize("form", [lambda network: network, described])
def test_resources_and_routes_that_look_at_the_state_are_drawn(form, ax):
    mq.plot.network(form(workshop()), ax=ax)
    texts = " | ".join(text.get_text().replace("\n", " ") for text in ax.texts)
    for words in (
        *("by fitter + 2 tool or robot", "repaired by fitter", "tool | 2 to 3 units", "a part", "if full 60%"),
        *("joins first 1 of 2", "batches of 2 to 4", "own queues: best of 2", "balking"),
    ):
        assert words in texts
    assert sum(patch.get_linestyle() not in ("-", "solid") for patch in ax.patches) == 1


def test_a_network_shows_its_needs_and_resources_as_tables():
    page = workshop()._repr_html_()
    for cell in ("<td>fitter + 2 tool or robot</td>", "<td>0, 0.5</td>", "<td>later 60%</td>", "<th>units</th>"):
        assert cell in page
