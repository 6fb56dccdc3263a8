"""Flows of open customers from the traffic equations, and the loads that they put on stations."""

import math
from collections.abc import Mapping

import numpy as np

from mcqueue.model.curves import Curve, Steps
from mcqueue.model.distributions import Deterministic, Floats
from mcqueue.model.features import SCHEDULES, TEXTBOOK, TEXTBOOK_DISCIPLINES, Handler
from mcqueue.model.resolved import ResolvedNetwork, ResolvedStation
from mcqueue.model.stops import Stop

LOADS = Handler("the traffic equations", TEXTBOOK, TEXTBOOK_DISCIPLINES, SCHEDULES, "patience")


def spread(network: ResolvedNetwork, sources: Mapping[int, float], absorbing: frozenset[int] = frozenset()) -> Floats:
    """The flow into each stop when `sources` feed the network and `absorbing` stops pass nothing on."""
    flows = np.zeros(len(network.stops))
    flows[list(sources)] = list(sources.values())
    links = [
        (stop.index, target, share)
        for stop in network.used
        if stop.index in network.can_leave and stop.index not in absorbing
        for target, share in zip(stop.route.targets, stop.route.shares, strict=True)
    ]
    if all(origin < target for origin, target, _ in links):
        for origin, target, share in links:
            flows[target] += share * flows[origin]
        return flows

    from scipy import sparse  # slow to import, and only feedback needs it
    from scipy.sparse.linalg import spsolve

    origins, targets, shares = zip(*links, strict=True)
    routing = sparse.csc_array((shares, (targets, origins)), shape=(len(flows),) * 2)
    return np.maximum(spsolve(sparse.eye_array(len(flows), format="csc") - routing, flows), 0)


def is_stationary(network: ResolvedNetwork) -> bool:
    """Whether the model is the same at all times and in all replications, so that it may have one steady state."""
    return not network.varies_with_time


def _cycle_mean(curve: Curve) -> float:
    """The mean of steps that repeat; NaN for any other curve."""
    if not (isinstance(curve, Steps) and curve.repeat):
        return math.nan
    return float(np.average(curve.values, weights=np.diff(curve.at)))


def _servers(station: ResolvedStation) -> float:
    """On duty in the long run, or the most where that is not known. Those who finish a service work overtime."""
    if isinstance(station.servers, Steps) and station.servers.repeat and station.shift_end == "preempt":
        return _cycle_mean(station.servers)
    return station.most_servers


def outside_rates(network: ResolvedNetwork) -> dict[int, float]:
    """Steady arrival rates by stop; a saturated station's is the pace at which it works when unhindered."""
    rates = {stop.index: 1 / stop.gaps.mean for stop in network.stops if stop.gaps}
    for stop in network.stops:
        if stop.saturated and stop.service:
            rates[stop.index] = _servers(network.stations[stop.station]) / stop.service.mean
    return rates


def _loads(network: ResolvedNetwork, flows: Floats) -> Floats:
    work = np.zeros(len(network.stations))
    for stop in network.used:
        work[stop.station] += flows[stop.index] * (stop.service.mean if stop.service else 0)
    return work / [_servers(station) for station in network.stations]


def offered_loads(network: ResolvedNetwork) -> Floats:
    """Work brought per server and unit of time if no one were lost; NaN where that is not defined."""
    if LOADS.declines(network) or network.varies_with_time:
        return np.full(len(network.stations), math.nan)
    loads = _loads(network, spread(network, outside_rates(network)))
    loads[[stop.station for chain in network.closed_chains for stop in chain]] = math.nan
    return loads


def overloads(network: ResolvedNetwork) -> dict[int, float]:
    """The stations that are certain to make a queue grow without end, with their loads.

    Only flow that nothing can shed or hold back counts, and schedules only if they all repeat. Blocking can
    overload a model that passes this test; a simulation then shows it in `queue_growth`.
    """
    cyclic = {stop.index: _cycle_mean(stop.rate) for stop in network.stops if stop.rate is not None}
    rotas = [_cycle_mean(station.servers) for station in network.stations if isinstance(station.servers, Steps)]
    if LOADS.declines(network) or math.isnan(sum(cyclic.values()) + sum(rotas)):
        return {}
    shedding = frozenset(stop.index for stop in network.used if stop.patience or network.can_lose(stop))
    rates = outside_rates(network) | cyclic
    for stop in network.used:
        if stop.saturated and not _works_unhindered(network, stop):
            del rates[stop.index]
    flows = spread(network, rates, shedding)
    flows[[stop.index for stop in network.used if stop.saturated or stop.index in shedding]] = 0
    clockwork = all(
        isinstance(law, Deterministic | None) for stop in network.used for law in (stop.service, stop.gaps)
    ) and all(stop.route.in_turn or stop.route.shares in ((), (1.0,)) for stop in network.used)
    limit = 1 + 1e-12 if clockwork and not cyclic else 1 - 1e-12
    return {n: float(load) for n, load in enumerate(_loads(network, flows)) if load >= limit}


def _works_unhindered(network: ResolvedNetwork, stop: Stop) -> bool:
    neighbours = [other for other in network.used if other.station == stop.station]
    blockable = any(network.stations[network.stops[t].station].blocks for t in stop.route.targets)
    overtime = network.stations[stop.station].scheduled and network.stations[stop.station].shift_end == "finish"
    return len(neighbours) == 1 and not network.backward[stop.index] and not blockable and not overtime
