"""Models that need the event engine: shared resources, routing by the state, and fork-join.

The answer is the mean time in the system. Stations that take no time do not count as services.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import mcqueue as mq
from rows import Row

UNIT = mq.Exponential(mean=1)

# The emergency department, in minutes.
RATES = {"urgent": 1.6 / 60, "minor": 5.4 / 60}
UNITS = {"nurse": 2, "doctor": 3, "bed": 14}
MEANS = {"triage": 6, "bay": 8, "examination": 20, "treatment": 12, "observation": 180}
CV, PATIENCE = 0.5, 180
TREATED, OBSERVED = {"urgent": 1.0, "minor": 0.3}, {"urgent": 0.7, "minor": 0.2}

QUEUES, LOAD = 8, 0.9
FORK_RATE = 0.8


def department():
    def station(name, keys=lambda own: {}, **shared):
        classes = {own: mq.CustomerClass(priority=rank, **keys(own)) for rank, own in enumerate(RATES)}
        service = mq.LogNormal(mean=MEANS[name], cv=CV)
        return mq.Station(name, service=service, discipline="priority", classes=classes, **shared)

    patience = {"urgent": None, "minor": mq.Exponential(mean=PATIENCE)}
    stations = [
        station("triage", lambda own: {"arrivals": mq.Poisson(rate=RATES[own])}, served_by="nurse", next="bay"),
        station("bay", lambda own: {"patience": patience[own]}, servers=math.inf, takes="bed", next="examination"),
        station("examination", lambda own: {"next": {"treatment": TREATED[own]}}, served_by="doctor"),
        station("treatment", lambda own: {"next": {"observation": OBSERVED[own]}}, served_by="nurse"),
        station("observation", servers=math.inf, frees="bed"),
    ]
    return mq.Network(stations, [mq.Resource(name, units=units) for name, units in UNITS.items()])


def shortest_of_eight():
    arrivals = mq.Poisson(rate=LOAD * QUEUES)
    return mq.Network([mq.Station("farm", arrivals=arrivals, service=UNIT, servers=QUEUES, dispatch="shortest")])


def fork_join():
    fork = mq.Fork(to=["left", "right"], join="merge")
    split = mq.Station("split", arrivals=mq.Poisson(rate=FORK_RATE), service=0, next=fork)
    branches = [mq.Station(name, service=UNIT, next="merge") for name in fork.to]
    return mq.Network([split, *branches, mq.Station("merge", service=0)])


class System(NamedTuple):
    network: Callable
    rate: float
    is_solved: bool = False

    def exact(self):
        """Where no solver applies, ten million customers stand in."""
        if self.is_solved:
            return mq.solve(self.network()).system_time.item()
        return mcqueue(self, 10**7, 2**32)[1]


def mcqueue(case, customers, seed):
    """With all default measures."""
    network, horizon = case.network(), customers / case.rate / 8
    cube = mq.simulate(network, horizon=horizon, replications=8, seed=seed, reference_budget=0)
    admitted = cube.admitted.values.reshape(8, len(network.stations), -1)[..., 0].sum(axis=0)
    takes_time = [station.service.mean > 0 for station in network.stations]
    return admitted @ takes_time, cube.system_time.values.reshape(8, -1)[:, 0].mean()


def sides(name):
    return {"mcqueue": mcqueue, "cimba": f"sides.cimba_systems:{name}"}


ROWS = {
    "emergency department": Row(System(department, sum(RATES.values())), sides("department")),
    "shortest of eight queues": Row(System(shortest_of_eight, LOAD * QUEUES), sides("shortest_of_eight")),
    "fork-join of two": Row(System(fork_join, FORK_RATE, is_solved=True), sides("fork_join")),
}
