"""A network as engines and solvers read it: defaults filled in, routing explicit, and checked as a whole."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from mcqueue.model.curves import Steps
from mcqueue.model.disciplines import DISCIPLINES, Discipline
from mcqueue.model.errors import InputError, located
from mcqueue.model.station import MOST_PRESENT, Station, features_of
from mcqueue.model.stops import Stop, resolve

MOST_STOPS = 100_000


class ResolvedStation(Station):
    """A station's keys, and what follows from them."""

    @classmethod
    def of(cls, station: Station) -> "ResolvedStation":
        same = object.__new__(cls)  # its keys are checked already
        vars(same).update(vars(station))
        return same

    @property
    def rule(self) -> Discipline:
        return DISCIPLINES[self.discipline]

    @property
    def scheduled(self) -> bool:
        return isinstance(self.servers, Steps)

    @property
    def most_servers(self) -> float:
        return max(self.servers.values) if isinstance(self.servers, Steps) else self.servers

    @property
    def capacity(self) -> float:
        """Places for customers when the most servers are on duty."""
        return self.most_servers + self.buffer

    @property
    def blocks(self) -> bool:
        """Whether it holds customers back at other stations when it is full."""
        return self.capacity < math.inf and self.blocking != "loss"


class ResolvedNetwork:
    """It has a stop for each class at each station. A model with no classes has one class, named ''."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self.stations = tuple(map(ResolvedStation.of, stations))
        seen = set()
        for station in stations:
            if station.name in seen:
                raise InputError(f"two stations are named {station.name!r}")
            seen.add(station.name)
        self.classes = tuple(dict.fromkeys(name for station in stations for name in station.classes)) or ("",)
        if len(stations) * len(self.classes) > MOST_STOPS:
            raise InputError(f"stations times classes is above the limit of {MOST_STOPS:,}")
        self.stops = resolve(stations, self.classes)
        for index, station in enumerate(self.stations):
            with located(f"station {station.name!r}"):
                _check_station(station, self.stops_at(index))
        self._check_exits()
        self._check_room_to_move()

    @cached_property
    def features(self) -> frozenset[str]:
        return frozenset(feature for station in self.stations for feature in features_of(station))

    def stops_at(self, station: int) -> Sequence[Stop]:
        return self.stops[station * len(self.classes) : (station + 1) * len(self.classes)]

    @cached_property
    def onward(self) -> dict[int, tuple[int, ...]]:
        return {stop.index: stop.route.targets for stop in self.stops}

    @cached_property
    def backward(self) -> dict[int, list[int]]:
        sources: dict[int, list[int]] = {stop.index: [] for stop in self.stops}
        for stop in self.stops:
            for target in stop.route.targets:
                sources[target].append(stop.index)
        return sources

    @cached_property
    def used(self) -> list[Stop]:
        """The stops that some customer can reach."""
        starts = (stop.index for stop in self.stops if stop.is_entry or stop.initial)
        return [self.stops[index] for index in sorted(reach(starts, self.onward))]

    @cached_property
    def can_leave(self) -> set[int]:
        return reach((stop.index for stop in self.stops if stop.route.leaving), self.backward)

    @cached_property
    def closed_chains(self) -> list[list[Stop]]:
        """Groups of stops among which customers circulate for good. A cycle ends at a group's first station."""
        remaining = {stop.index for stop in self.used} - self.can_leave
        chains = []
        while remaining:
            first = min(remaining)
            ahead, behind = reach([first], self.onward), reach([first], self.backward)
            if ahead <= behind:
                chains.append([self.stops[index] for index in sorted(ahead)])
            remaining -= behind
        return chains

    @cached_property
    def is_line(self) -> bool:
        """Whether all customers pass the stations once in order, in the open or round a loop."""
        size, width = len(self.stops), len(self.classes)
        closed = bool(self.closed_chains)
        for stop in self.used:
            onward = (stop.index + width) % size if closed else stop.index + width
            expected = (onward,) if onward < size else ()
            if stop.route.targets != expected or (expected and stop.route.leaving):
                return False
            if stop.is_entry and stop.station > 0:
                return False
        return len({stop.station for stop in self.used}) == len(self.stations)

    @property
    def varies_with_time(self) -> bool:
        return any(s.scheduled for s in self.stations) or any(s.rate is not None for s in self.stops)

    def is_fed(self, stop: Stop) -> bool:
        """Whether another station sends customers to this stop."""
        return any(self.stops[source].station != stop.station for source in self.backward[stop.index])

    def can_lose(self, stop: Stop) -> bool:
        """Whether a customer who comes to this stop can be turned away."""
        station = self.stations[stop.station]
        from_outside = stop.is_entry and not stop.saturated
        from_inside = station.blocking == "loss" and self.is_fed(stop)
        return station.capacity < math.inf and (from_outside or from_inside)

    def check_complete(self) -> None:
        """Refuse a model that only a replay could use, since it lacks customers or service times."""
        if not self.used:
            raise InputError("the model has no customers: give a station arrivals or initial customers")
        for stop in self.used:
            if stop.service is None:
                raise InputError(f"{stop.place}: customers come here, but it has no service")
        instant = {stop.index for stop in self.used if stop.service and stop.service.mean == 0}
        for chain in self.closed_chains:
            if all(stop.index in instant for stop in chain):
                raise InputError(f"{chain[0].place}: every service on its loop takes no time")
        for stop in self.used:
            if stop.saturated and stop.index in instant:
                raise InputError(f"{stop.place}: a saturated station needs a service time above 0")

    def _check_exits(self) -> None:
        entered = reach((stop.index for stop in self.stops if stop.is_entry), self.onward)
        if trapped := entered - self.can_leave:
            raise InputError(
                f"{self.stops[min(trapped)].place}: customers arrive from outside but can never leave from "
                "here; let some station's shares in next sum to less than 1, or leave its next out"
            )

    def _check_room_to_move(self) -> None:
        for chain in self.closed_chains:
            members = sorted({stop.station for stop in chain})
            stations = [self.stations[index] for index in members]
            present = sum(stop.initial for stop in chain)
            never_frees = all(s.blocks for s in stations) and not any(stop.patience for stop in chain)
            if len(members) > 1 and never_frees and present >= sum(s.capacity for s in stations):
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


def _check_station(station: ResolvedStation, stops: Sequence[Stop]) -> None:
    initial = sum(stop.initial for stop in stops)
    if initial > (room := min(station.capacity, MOST_PRESENT)):
        raise InputError(f"{initial} initial customers do not fit in its {room:,.0f} places")
    if station.discipline == "ps" and any(stop.patience for stop in stops):
        raise InputError("no one queues under processor sharing, so patience has no meaning")
    saturated = sum(stop.saturated for stop in stops)
    if saturated > 1:
        raise InputError("only one class can be saturated at a station")
    if saturated and (station.discipline == "ps" or station.servers == math.inf):
        raise InputError("a saturated station would serve infinitely many at once; give it a number of servers")
