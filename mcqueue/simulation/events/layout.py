"""Lay a network out as the event engine's records."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mcqueue.jit.vectors import aligned_zeros
from mcqueue.model.arrivals import cumulative_rate
from mcqueue.model.curves import Steps
from mcqueue.model.distributions import Deterministic, Distribution, Exponential, Uniform, moment_of
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.routes import Route
from mcqueue.model.run import Run
from mcqueue.model.stops import Stop
from mcqueue.simulation.events import state
from mcqueue.simulation.events.state import NONE, UNLIMITED, World
from mcqueue.simulation.histograms import BINS
from mcqueue.simulation.jobs import Job, bin_units, counts_by_station
from mcqueue.simulation.sampling.laws import Source, pack_laws, shape_and_scale
from mcqueue.simulation.sampling.tables import portable

_ORDERS = {"lcfs": state.LAST_COME, "lcfs-pr": state.LAST_COME, "ps": state.PROCESSOR_SHARING}
_UNUSED_LAW, _CHANCE, _UNIT_GAPS = Deterministic(mean=0), Uniform(low=0, high=1), Exponential(mean=1)

Knots = list[np.ndarray]


def build_world(job: Job, run: Run, slots: Sequence[int]) -> World:
    """All that replications share. `slots` says which histograms each segment adds to."""
    network, knots = job.network, list[np.ndarray]()
    stations, lists = _stations(network, run, knots)
    stops, routes = _stops(network, job.marks[-1], knots)
    laws, tables, streams = _streams(job, run)
    plan = np.zeros(1, state.PLAN)
    by_station = counts_by_station(network, run)
    alone = len(stations) == 1 and network.stations[0].discipline == "fcfs" and not any(network.onward.values())
    values = {
        "has_threshold": run.wait_within is not None,
        "wait_within": run.wait_within or 0,
        "system_per_unit": 1 / bin_units(network)[1],
        "stations": len(stations),
        "stops": len(stops),
        "lists": lists,
        "instants": len(run.times),
        "marks": len(job.marks),
        "first_customer": max(2 + len(stops) + 2 * len(stations), lists),
        "by_time": run.customers is None,
        "by_station": by_station,
        "counts_cycles": not any(stop.gaps or stop.saturated for stop in network.stops) and bool(network.closed_chains),
        "doors_close": alone,
        "histogram_slots": max(slots) + 1,
        "controls": run.control_variates,
    }
    for name, value in values.items():
        plan[name] = value
    nothing = np.empty(0)
    return World(
        plan=plan,
        run=np.zeros(1, state.RUN),
        stations=stations,
        stops=stops,
        routes=routes,
        knots=np.concatenate([np.empty((0, 2)), *knots]).view(state.KNOT).ravel(),
        customers=np.zeros(0, state.CUSTOMER),
        timers=np.zeros(0, state.TIMER),
        calendar=np.zeros(0, np.int64),
        keys=np.zeros(0),
        laws=laws,
        streams=streams,
        variates=aligned_zeros(len(streams) * state.BUFFERED + 1),
        tables=tables,
        identities=np.empty(0, np.uint64),
        marks=np.array([*job.marks, math.inf], float),
        times=np.array(run.times, float),
        cohorts=nothing,
        flows=np.zeros(len(stops) + 1, state.FLOW),
        flows_at_marks=nothing,
        instants=nothing,
        slots=np.array(slots, np.int64),
        histograms=nothing,
        script=nothing,
        log=np.zeros(0, state.VISIT),
    )


def result_shapes(world: World) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
    """The arrays that each replication fills."""
    plan = world.plan[0]
    stops = (plan["stations"], plan["stops"] // plan["stations"])
    return {
        "cohorts": ((plan["marks"] + 1, *stops), state.COHORT),
        "flows_at_marks": ((plan["marks"], *stops), state.FLOW),
        "instants": ((plan["instants"], *stops), state.INSTANT),
        "histograms": ((plan["histogram_slots"], *stops, 2, BINS), np.dtype(float)),
    }


def _add_knots(knots: Knots, times: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray) -> int:
    first = sum(map(len, knots))
    knots.append(np.column_stack([times, values]))
    return first


def _levels(network: ResolvedNetwork, station: int) -> list[float]:
    ranked = network.stations[station].discipline.startswith("priority")
    return sorted({stop.priority for stop in network.stops_at(station)}) if ranked else [0.0]


def _routes_early(network: ResolvedNetwork, stop: Stop) -> bool:
    targets = {network.stops[target].station for target in stop.route.targets} - {stop.station}
    return any(network.stations[n].blocks and network.stations[n].blocking == "communication" for n in targets)


def _stations(network: ResolvedNetwork, run: Run, knots: Knots) -> tuple[np.ndarray, int]:
    records, lists = np.zeros(len(network.stations), state.STATION), state.MOVERS + 1
    for n, (station, record) in enumerate(zip(network.stations, records, strict=True)):
        stops, levels = network.stops_at(n), len(_levels(network, n))
        servers = min(station.most_servers, UNLIMITED)
        order = _ORDERS.get(station.discipline, state.FIRST_COME) if servers < UNLIMITED else state.FIRST_COME
        shared, preemptive = order == state.PROCESSOR_SHARING, station.discipline.endswith("-pr")
        cuts_short = station.scheduled and station.shift_end == "preempt" and not shared
        saturated = next((stop.index for stop in stops if stop.saturated), NONE)
        probed = (
            bool(run.times)
            and run.wait_within is not None
            and station.discipline == "fcfs"
            and len(stops) == 1
            and saturated == NONE
            and not _routes_early(network, stops[0])
        )
        values = {
            "order": order,
            "preemptive": preemptive,
            "tracks_service": preemptive or cuts_short,
            "preempts_at_shift_end": cuts_short,
            "buffer": min(station.buffer, UNLIMITED),
            "levels": levels,
            "blocks": station.blocks,
            "early": station.blocks and station.blocking == "communication",
            "always_attended": station.blocks or probed or saturated != NONE,
            "queues": lists,
            "in_service": lists + levels,
            "blocked": lists + 2 * levels,
            "saturated_stop": saturated,
            "is_probed": probed,
            "probed_stop": stops[0].index if probed else NONE,
            "servers": servers,
            "most_servers": servers,
            "seats": UNLIMITED if shared else servers,
        }
        if isinstance(schedule := station.servers, Steps):
            values["first_shift"] = _add_knots(knots, schedule.at[: len(schedule.values)], schedule.values)
            values["shifts"], values["period"] = len(schedule.values), schedule.at[-1] * schedule.repeat
        for name, value in values.items():
            record[name] = value
        lists += 2 * levels + 1
    return records, lists


def _stops(network: ResolvedNetwork, end: float, knots: Knots) -> tuple[np.ndarray, np.ndarray]:
    records, routes = np.zeros(len(network.stops), state.STOP), list[tuple[float, int]]()
    units, placed = bin_units(network)[0], dict[Route, tuple[int, int]]()
    cycle_ends = {stop.index for chain in network.closed_chains for stop in chain if stop.station == chain[0].station}
    for stop, record in zip(network.stops, records, strict=True):
        route = stop.route
        if route not in placed:  # visit ratios give every stop the same long route
            targets = [*route.targets, *[NONE] * bool(route.targets and route.leaving)]
            placed[route] = len(routes), len(targets)
            routes += zip(itertools.accumulate(route.shares, initial=0.0), targets, strict=False)
        levels = _levels(network, stop.station)
        values = {
            "per_unit": 1 / units[stop.station],
            "station": stop.station,
            "level": levels.index(stop.priority) if len(levels) > 1 else 0,
            "initial": stop.initial,
            "is_impatient": stop.patience is not None,
            "routes_early": _routes_early(network, stop),
            "is_closed": stop.index not in network.can_leave,
            "ends_cycle": stop.index in cycle_ends,
            "source": state.BY_GAPS if stop.gaps else state.BY_RATE if stop.rate is not None else state.NO_SOURCE,
            "first_route": placed[route][0],
            "routes": placed[route][1],
            "in_turn": route.in_turn,
            "is_random": placed[route][1] > 1,
        }
        if stop.rate is not None:
            times, expected = cumulative_rate(stop.rate, end)
            masses = portable(np.diff(expected))
            # Past the horizon the last rate holds, for as long as any run-out could last.
            masses, times = (
                np.append(masses, masses[-1] / (times[-1] - times[-2]) * end * 1e9),
                np.append(times, end * (1e9 + 1)),
            )
            values["first_knot"] = _add_knots(knots, times, np.append(0, np.cumsum(masses)))
            values["last_knot"] = values["first_knot"] + len(masses)
        for name, value in values.items():
            record[name] = value
    return records, np.array(routes, state.ROUTE)


def stream_laws(stop: Stop) -> list[Distribution | None]:
    """In the order of the engine's PURPOSES."""
    gaps = _UNIT_GAPS if stop.rate is not None else stop.gaps
    return [gaps, stop.service, stop.patience, _CHANCE, stop.patience]


def _streams(job: Job, run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    network, sources, streams = job.network, [], []
    for stop in network.stops:
        names = network.stations[stop.station].name, network.classes[stop.customer_class]
        for purpose, law in zip(state.PURPOSES, stream_laws(stop), strict=True):
            shape, scale = shape_and_scale(law or _UNUSED_LAW)
            sources.append([Source(job.streams.label(*names, purpose) if law else (0, 0), shape)])
            moments = (law.mean, moment_of(law, 2)) if law and run.control_variates else (0.0, 0.0)
            streams.append((0.0, scale, *moments, 0))
    return *pack_laws(sources), np.array(streams, state.STREAM)
