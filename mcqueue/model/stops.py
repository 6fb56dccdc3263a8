"""Stops: each class at each station, with defaults filled in and routing made explicit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcqueue.model import checks
from mcqueue.model.arrivals import SATURATED, Poisson
from mcqueue.model.curves import Curve
from mcqueue.model.distributions import Distribution, Exponential, simplest
from mcqueue.model.errors import InputError, located
from mcqueue.model.station import CLASS_KEYS, CustomerClass, Station

MOST_VISITED = 2_000


@dataclass(frozen=True)
class Route:
    """Where customers go after service: to stops by `shares`, the rest leaving, or to each `in_turn`."""

    targets: tuple[int, ...] = ()
    shares: tuple[float, ...] = ()
    in_turn: bool = False

    @property
    def leaving(self) -> float:
        # Shares such as thirds, typed to a few digits, must not leak customers from a closed network.
        rest = 1 - math.fsum(self.shares)
        return rest if rest > 1e-9 else 0.0


@dataclass(frozen=True)
class Stop:
    """One class at one station. Laws are in their simplest form, and Poisson arrivals are gaps or a rate."""

    index: int  # station * number of classes + customer_class
    station: int
    customer_class: int
    place: str  # how messages name it
    service: Distribution | None
    gaps: Distribution | None  # between outside arrivals, unless they follow a changing `rate`
    rate: Curve | None
    saturated: bool
    is_entry: bool  # it has `arrivals` of some kind, if only at rate 0
    patience: Distribution | None
    initial: int
    priority: float
    route: Route


def resolve(stations: Sequence[Station], classes: Sequence[str]) -> tuple[Stop, ...]:
    """Every station's stops, class by class. A model with no classes has one, named ''."""
    given = [_with_defaults(station, name) for station in stations for name in classes]
    places = [
        f"station {station.name!r}" + (f", class {name!r}" if name else "") for station in stations for name in classes
    ]
    routes = _routes(given, places, {station.name: n for n, station in enumerate(stations)}, classes)
    stops = []
    for index, keys in enumerate(given):
        gaps, rate = _outside_arrivals(keys["arrivals"])
        stops.append(
            Stop(
                index,
                *divmod(index, len(classes)),
                place=places[index],
                service=keys["service"] and simplest(keys["service"]),
                gaps=gaps,
                rate=rate,
                saturated=keys["arrivals"] == SATURATED,
                is_entry=keys["arrivals"] is not None,
                patience=keys["patience"] and simplest(keys["patience"]),
                initial=keys["initial"] or 0,
                priority=keys["priority"] or 0.0,
                route=routes[index],
            )
        )
    return tuple(stops)


def _with_defaults(station: Station, name: str) -> dict[str, Any]:
    keys = {key: getattr(station, key) for key in CLASS_KEYS}
    own: CustomerClass | None = station.classes.get(name)
    if own is not None:
        if own.next is not None or own.visits is not None:
            keys.update(next=None, visits=None)
        keys.update({key: getattr(own, key) for key in CLASS_KEYS if getattr(own, key) is not None})
    return keys


def _outside_arrivals(arrivals: Any) -> tuple[Distribution | None, Curve | None]:
    if isinstance(arrivals, Distribution):
        return simplest(arrivals), None
    if not isinstance(arrivals, Poisson):
        return None, None
    rate: Any = arrivals.rate
    if isinstance(rate, Curve):
        return None, rate
    return Exponential(rate=rate) if rate else None, None


def _routes(
    given: list[dict[str, Any]], places: list[str], stations: Mapping[str, int], classes: Sequence[str]
) -> list[Route]:
    routed = any(keys["next"] is not None or keys["visits"] is not None for keys in given)
    routes = [Route()] * len(given)
    for own_class in range(len(classes)):
        members = range(own_class, len(given), len(classes))
        if not routed:
            found = _line(members, given)
        elif any(given[stop]["visits"] is not None for stop in members):
            found = _from_visits(members, given, places)
        else:
            found = []
            for stop in members:
                with located(places[stop]):
                    found.append(_from_next(given[stop]["next"], stations, classes, own_class))
        routes[own_class :: len(classes)] = found
    return routes


def _line(members: range, given: list[dict[str, Any]]) -> list[Route]:
    no_arrivals = all(given[stop]["arrivals"] is None for stop in members)
    closes = no_arrivals and any(given[stop]["initial"] for stop in members)
    last = Route((members[0],), (1.0,)) if closes else Route()
    return [*(Route((stop,), (1.0,)) for stop in members[1:]), last]


def _from_next(targets: Any, stations: Mapping[str, int], classes: Sequence[str], own_class: int) -> Route:
    def stop_named(target: str) -> int:
        if target in stations:
            return stations[target] * len(classes) + own_class
        station, colon, new_class = target.rpartition(":")
        if not colon or station not in stations:
            hint = checks.suggestion(station or target, stations)
            raise InputError(f"next names an unknown station {station or target!r}{hint}")
        if not new_class or new_class not in classes:
            hint = checks.suggestion(new_class, filter(None, classes))
            raise InputError(f"next names an unknown class {new_class!r}{hint}")
        return stations[station] * len(classes) + classes.index(new_class)

    if targets is None:
        return Route()
    if isinstance(targets, Mapping):
        shares = [(stop_named(target), share) for target, share in targets.items()]
        return Route(tuple(stop for stop, share in shares if share), tuple(s for _, s in shares if s))
    turns = tuple(map(stop_named, [targets] if isinstance(targets, str) else targets))
    if len(set(turns)) == 1:
        return Route(turns[:1], (1.0,))
    return Route(turns, (1 / len(turns),) * len(turns), in_turn=True)


def _from_visits(members: range, given: list[dict[str, Any]], places: list[str]) -> list[Route]:
    """Routing with these visit ratios in which the next station does not depend on the last."""
    visits = {stop: given[stop]["visits"] or 0.0 for stop in members}
    entries = [stop for stop in members if given[stop]["arrivals"] is not None]
    rates = dict.fromkeys(entries, 1.0)
    for stop in members:
        gaps, _ = _outside_arrivals(given[stop]["arrivals"])
        with located(places[stop]):
            if given[stop]["next"] is not None:
                raise InputError("next cannot be mixed with visits at the class's other stations")
            if not visits[stop] and (stop in rates or given[stop]["initial"]):
                raise InputError("customers start here, so it needs visits above 0")
            if stop in rates and len(entries) > 1:
                if gaps is None:
                    raise InputError("with visits and several entries, each needs a steady positive arrival rate")
                rates[stop] = 1 / gaps.mean
    returns = {stop: visits[stop] - rates.get(stop, 0.0) / (sum(rates.values()) or 1) for stop in members}
    for stop, ratio in returns.items():
        if ratio < -1e-9:
            raise InputError(f"{places[stop]}: visits is {visits[stop]:g}, less than outside arrivals alone make")
    targets = tuple(stop for stop in members if returns[stop] > 1e-12 * visits[stop])
    if len(targets) > MOST_VISITED:
        raise InputError(f"visits can route among at most {MOST_VISITED:,} stations; use next")
    total = math.fsum(visits.values())
    route = Route(targets, tuple(returns[stop] / total for stop in targets))
    return [route if visits[stop] else Route() for stop in members]
