"""What a network's routes and rules imply for each station, whatever its times are."""

import math
from dataclasses import dataclass

from mcqueue.model.disciplines import DISCIPLINES, Discipline
from mcqueue.model.resolved import ResolvedNetwork, ResolvedStation, reach
from mcqueue.model.stops import Stop


@dataclass(frozen=True)
class Site:
    """A station with the stops that customers reach there."""

    index: int
    station: ResolvedStation
    stops: list[Stop]
    is_open: bool  # customers from outside come here
    most_present: float
    # The plainest discipline that acts the same: priorities mean nothing among equals, or where none wait.
    discipline: str

    @property
    def place(self) -> str:
        return f"station {self.station.name!r}"

    @property
    def rule(self) -> Discipline:
        return DISCIPLINES[self.discipline]

    @property
    def servers(self) -> float:
        return self.station.most_servers

    @property
    def saturated(self) -> bool:
        return any(stop.saturated for stop in self.stops)

    @property
    def has_queue(self) -> bool:
        return self.most_present > self.servers

    @property
    def unbounded(self) -> bool:
        return self.most_present == math.inf and not self.saturated


def sites(network: ResolvedNetwork) -> list[Site]:
    """One for every station, in order."""
    used: list[list[Stop]] = [[] for _ in network.stations]
    for stop in network.used:
        used[stop.station].append(stop)
    fed = reach((stop.index for stop in network.used if stop.gaps or stop.saturated), network.onward)
    is_open = [any(stop.index in fed for stop in stops) for stops in used]
    visitors = closed_visitors(network)
    most = [
        min(station.capacity, math.inf if is_open[n] else visitors[n]) for n, station in enumerate(network.stations)
    ]
    for stop in network.used:
        if stop.saturated and len(used[stop.station]) == 1:
            # New customers appear only while no one waits, so its queue holds just those who come back.
            elsewhere = most[: stop.station] + most[stop.station + 1 :]
            returning = sum(elsewhere) if network.backward[stop.index] else 0
            most[stop.station] = network.stations[stop.station].most_servers + stop.initial + returning
    return [
        Site(n, station, used[n], is_open[n], most[n], _plainest(station, used[n], most[n]))
        for n, station in enumerate(network.stations)
    ]


def closed_visitors(network: ResolvedNetwork) -> list[int]:
    """By station, how many of the initial customers can come there."""
    visitors = [0] * len(network.stations)
    starts = {stop.index for stop in network.used if stop.initial}
    if not starts:
        return visitors
    groups = [starts & {stop.index for stop in chain} for chain in network.closed_chains]
    for group in [*groups, starts.difference(*groups)]:
        population = sum(network.stops[index].initial for index in group)
        for station in {network.stops[index].station for index in reach(group, network.onward)}:
            visitors[station] += population
    return visitors


def blocking_rule(network: ResolvedNetwork, origin: Stop, target: int) -> str | None:
    """What a customer from `origin` meets when the stop `target` is full; None if it always gets in."""
    index = network.stops[target].station
    station = network.stations[index]
    return None if index == origin.station or station.capacity == math.inf else station.blocking


def blocking_rules(network: ResolvedNetwork, origin: Stop) -> set[str]:
    """The rules under which a customer can be held at this stop."""
    rules = (blocking_rule(network, origin, target) for target in origin.route.targets)
    return {rule for rule in rules if rule and rule != "loss"}


def _plainest(station: ResolvedStation, stops: list[Stop], most_present: float) -> str:
    equals = station.rule.by_priority and len({stop.priority for stop in stops}) <= 1
    no_queue = most_present <= station.most_servers and station.discipline != "ps"
    return "fcfs" if equals or no_queue else station.discipline
