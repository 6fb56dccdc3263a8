"""Models that are valid, but probably not the ones that were meant."""

import math
from collections.abc import Iterator

from mcqueue.model import checks
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.stops import Stop


def likely_slips(network: ResolvedNetwork) -> Iterator[str]:
    yield from _unvisited(network)
    yield from misplaced_blocking(network)
    if len(network.classes) > 1:
        used = {stop.index for stop in network.used}
        for n in range(len(network.stations)):
            yield from _multiplied(network, n)
            yield from _priorities(network, n, [stop for stop in network.stops_at(n) if stop.index in used])


def _unvisited(network: ResolvedNetwork) -> Iterator[str]:
    reached = {stop.station for stop in network.used}
    for n, station in enumerate(network.stations):
        if n not in reached:
            yield f"no customer ever comes to station {station.name!r}; is a next missing?"
    seen = dict.fromkeys(network.classes[stop.customer_class] for stop in network.used)
    for name in network.classes:
        if name not in seen:
            yield f"no customer is ever of class {name!r}{checks.suggestion(name, seen)}"


def misplaced_blocking(network: ResolvedNetwork) -> Iterator[str]:
    """A rule put on the station that is held up, where it does nothing, and not on the one that fills."""
    for n, station in enumerate(network.stations):
        if station.blocking == "manufacturing":
            continue
        stops = network.stops_at(n)
        if station.buffer < math.inf and any(map(network.is_fed, stops)):
            continue
        targets = (network.stations[network.stops[t].station] for stop in stops for t in stop.route.targets)
        if full := next((x for x in targets if x.blocks and x.blocking == "manufacturing"), None):
            yield (
                f"blocking = {station.blocking!r} has no effect at station {station.name!r}: the rule belongs to "
                f"the station that is full, such as {full.name!r}"
            )


def _left_to_station(network: ResolvedNetwork, stop: Stop, key: str) -> bool:
    own = network.stations[stop.station].classes.get(network.classes[stop.customer_class])
    return own is None or getattr(own, key) is None


def _multiplied(network: ResolvedNetwork, n: int) -> Iterator[str]:
    station = network.stations[n]
    for key in ("arrivals", "initial"):
        if getattr(station, key) and (heirs := sum(_left_to_station(network, x, key) for x in network.stops_at(n))) > 1:
            yield (
                f"each of {heirs} classes gets the {key} of station {station.name!r} in full; "
                f"give {key} under the classes that should have them"
            )


def _priorities(network: ResolvedNetwork, n: int, stops: list[Stop]) -> Iterator[str]:
    station = network.stations[n]
    if not station.discipline.startswith("priority"):
        if len({stop.priority for stop in stops}) > 1:
            yield f"the priorities at station {station.name!r} have no effect under {station.discipline}"
        return
    unset = [stop for stop in stops if station.priority is None and _left_to_station(network, stop, "priority")]
    if unset and len(stops) > 1 and min(stop.priority for stop in stops) == 0:
        yield f"{unset[0].place} has no priority, so it gets 0 and no class goes before it"
