"""A network of stations: the one description that simulation, solvers and replay all read."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from mcqueue.model import checks
from mcqueue.model.display import network_html
from mcqueue.model.errors import InputError, located
from mcqueue.model.station import MOST_PRESENT, Station
from mcqueue.model.stops import Stop, resolve

MOST_STOPS = 100_000


@dataclass(frozen=True)
class Network:
    """Stations and the routes between them. With no `next` or `visits` they form a line in this order."""

    stations: Sequence[Station]

    _classes = ("",)  # type: tuple[str, ...]
    _stops = ()  # type: tuple[Stop, ...]

    def __post_init__(self) -> None:
        given = [self.stations] if isinstance(self.stations, Station) else self.stations
        stations = tuple(checks.sequence("stations", given))
        if not stations or not all(isinstance(station, Station) for station in stations):
            raise InputError("a network needs a list of one or more stations")
        seen = set()
        for station in stations:
            if station.name in seen:
                raise InputError(f"two stations are named {station.name!r}")
            seen.add(station.name)
        classes = tuple(dict.fromkeys(name for station in stations for name in station.classes)) or ("",)
        if len(stations) * len(classes) > MOST_STOPS:
            raise InputError(f"stations times classes is above the limit of {MOST_STOPS:,}")
        checks.settle(self, stations=stations, _classes=classes, _stops=resolve(stations, classes))
        for index, station in enumerate(stations):
            with located(f"station {station.name!r}"):
                _check_station(station, self._stops_at(index))
        self._check_exits()
        self._check_room_to_move()

    def _repr_html_(self) -> str:
        return network_html(self.stations)

    def _stops_at(self, station: int) -> Sequence[Stop]:
        return self._stops[station * len(self._classes) : (station + 1) * len(self._classes)]

    @cached_property
    def _onward(self) -> dict[int, tuple[int, ...]]:
        return {stop.index: stop.route.targets for stop in self._stops}

    @cached_property
    def _backward(self) -> dict[int, list[int]]:
        sources: dict[int, list[int]] = {stop.index: [] for stop in self._stops}
        for stop in self._stops:
            for target in stop.route.targets:
                sources[target].append(stop.index)
        return sources

    @cached_property
    def _used(self) -> list[Stop]:
        """The stops that some customer can reach."""
        starts = (stop.index for stop in self._stops if stop.is_entry or stop.initial)
        return [self._stops[index] for index in sorted(reach(starts, self._onward))]

    @cached_property
    def _can_leave(self) -> set[int]:
        return reach((stop.index for stop in self._stops if stop.route.leaving), self._backward)

    @cached_property
    def _closed_chains(self) -> list[list[Stop]]:
        """Groups of stops among which customers circulate for good. A cycle ends at a group's first station."""
        remaining = {stop.index for stop in self._used} - self._can_leave
        chains = []
        while remaining:
            first = min(remaining)
            ahead, behind = reach([first], self._onward), reach([first], self._backward)
            if ahead <= behind:
                chains.append([self._stops[index] for index in sorted(ahead)])
            remaining -= behind
        return chains

    @cached_property
    def _is_line(self) -> bool:
        """Whether all customers pass the stations once in order, in the open or round a loop."""
        size, width = len(self._stops), len(self._classes)
        closed = bool(self._closed_chains)
        for stop in self._used:
            onward = (stop.index + width) % size if closed else stop.index + width
            expected = (onward,) if onward < size else ()
            if stop.route.targets != expected or (expected and stop.route.leaving):
                return False
            if stop.is_entry and stop.station > 0:
                return False
        return len({stop.station for stop in self._used}) == len(self.stations)

    @property
    def _varies_with_time(self) -> bool:
        return any(s._scheduled for s in self.stations) or any(s.rate is not None for s in self._stops)

    def _is_fed(self, stop: Stop) -> bool:
        """Whether another station sends customers to this stop."""
        return any(self._stops[source].station != stop.station for source in self._backward[stop.index])

    def _can_lose(self, stop: Stop) -> bool:
        """Whether a customer who comes to this stop can be turned away."""
        station = self.stations[stop.station]
        from_outside = stop.is_entry and not stop.saturated
        from_inside = station.blocking == "loss" and self._is_fed(stop)
        return station._capacity < math.inf and (from_outside or from_inside)

    def _check_complete(self) -> None:
        """Refuse a model that only a replay could use, since it lacks customers or service times."""
        if not self._used:
            raise InputError("the model has no customers: give a station arrivals or initial customers")
        for stop in self._used:
            if stop.service is None:
                raise InputError(f"{stop.place}: customers come here, but it has no service")
        instant = {stop.index for stop in self._used if stop.service and stop.service.mean == 0}
        for chain in self._closed_chains:
            if all(stop.index in instant for stop in chain):
                raise InputError(f"{chain[0].place}: every service on its loop takes no time")
        for stop in self._used:
            if stop.saturated and stop.index in instant:
                raise InputError(f"{stop.place}: a saturated station needs a service time above 0")

    def _check_exits(self) -> None:
        entered = reach((stop.index for stop in self._stops if stop.is_entry), self._onward)
        if trapped := entered - self._can_leave:
            raise InputError(
                f"{self._stops[min(trapped)].place}: customers arrive from outside but can never leave from "
                "here; let some station's shares in next sum to less than 1, or leave its next out"
            )

    def _check_room_to_move(self) -> None:
        for chain in self._closed_chains:
            members = sorted({stop.station for stop in chain})
            stations = [self.stations[index] for index in members]
            present = sum(stop.initial for stop in chain)
            never_frees = all(s._blocks for s in stations) and not any(stop.patience for stop in chain)
            if len(members) > 1 and never_frees and present >= sum(s._capacity for s in stations):
                names = ", ".join(repr(station.name) for station in stations)
                raise InputError(
                    f"the loop of stations {names} can only deadlock: its {present} customers fill every place"
                )


def reach(starts: Iterable[int], links: Mapping[int, Sequence[int]]) -> set[int]:
    """The starts and all that links lead to from them."""
    found = set(starts)
    frontier = list(found)
    while frontier:
        fresh = set(links[frontier.pop()]) - found
        found |= fresh
        frontier += fresh
    return found


def _check_station(station: Station, stops: Sequence[Stop]) -> None:
    initial = sum(stop.initial for stop in stops)
    if initial > (room := min(station._capacity, MOST_PRESENT)):
        raise InputError(f"{initial} initial customers do not fit in its {room:,.0f} places")
    if station.discipline == "ps" and any(stop.patience for stop in stops):
        raise InputError("no one queues under processor sharing, so patience has no meaning")
    saturated = sum(stop.saturated for stop in stops)
    if saturated > 1:
        raise InputError("only one class can be saturated at a station")
    if saturated and (station.discipline == "ps" or station.servers == math.inf):
        raise InputError("a saturated station would serve infinitely many at once; give it a number of servers")
