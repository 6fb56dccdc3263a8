"""Lay a network out as the kernel's records, run it, let its rings grow, and name its sums."""

import itertools
import math

import numpy as np

from mcqueue.jit.vectors import LANES, aligned_zeros
from mcqueue.model.distributions import Deterministic, Distribution, Floats, Uniform
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.run import Run
from mcqueue.model.stops import Stop
from mcqueue.simulation.handover import completed
from mcqueue.simulation.jobs import BATCH_BYTES, Job, Pause, Totals
from mcqueue.simulation.networks import MOST_SERVERS, loop, state
from mcqueue.simulation.networks.state import RING_PADDING, TILE, UNLIMITED, NetworkWorld
from mcqueue.simulation.sampling.laws import Source, pack_laws, shape_and_scale

MOST_ENTRIES = 2**22  # in all the rings; a replication whose queue outgrows its share is handed over
_ROUNDS_PER_CALL = 2**20
_NO_TIME, _CHANCE = Deterministic(mean=0), Uniform(low=0, high=1)


def simulate_network(job: Job, run: Run, replications: range, pause: Pause) -> Totals:
    world, marks = _build_world(job, run), len(job.marks)
    size, batches = max(LANES, BATCH_BYTES // (marks * len(world.slots) * state.READING.itemsize)), []
    for start in range(0, len(replications), size):
        batch = replications[start : start + size]
        world = world._replace(
            identities=job.streams.identities(batch),
            readings=np.zeros((len(batch), marks, len(world.slots)), state.READING),
            trips=np.zeros((len(batch), marks + 1), state.TRIP),
            handed_over=np.zeros(len(batch), np.int64),
        )
        world.plan["replications"], world.run["begun"] = len(batch), 0
        while not loop.advance(world, _ROUNDS_PER_CALL):
            pause()
            if world.run["is_cramped"][0]:
                world = _with_longer_rings(world)
        batches.append(completed(_totals(world, job.network), world.handed_over > 0, job, run, batch, pause))
    return Totals.joined(batches)


def _with_longer_rings(world: NetworkWorld) -> NetworkWorld:
    """With a ring written out twice, each entry is where the longer ring looks for it."""
    size = int(world.plan["ring_size"][0])
    rings = aligned_zeros((len(world.rings), 2 * size + RING_PADDING), state.ENTRY)
    rings[:, :size] = rings[:, size : 2 * size] = world.rings[:, :size]
    world.plan["ring_size"], world.run["is_cramped"] = 2 * size, False
    return world._replace(rings=rings)


def _sources(network: ResolvedNetwork) -> list[tuple[Stop, Distribution, int]]:
    """Each one's stop, gaps and number of customers: first those from outside, then those there at the start."""
    outside = [(stop, stop.gaps, UNLIMITED) for stop in network.stops if stop.gaps]
    return [*outside, *((stop, _NO_TIME, stop.initial) for stop in network.stops if stop.initial)]


def _build_world(job: Job, run: Run) -> NetworkWorld:
    """All that replications share."""
    network, sources = job.network, _sources(job.network)
    way_out = len(network.stops) + len(sources)
    nodes, slots, routes, streams = (way_out + 1) * LANES, [], list[tuple[float, int]](), []

    def add_slot(stop: Stop, purpose: str, law: Distribution, servers: int, most: int, targets: list[int]) -> None:
        name, (shape, scale), is_station = (
            network.stations[stop.station].name,
            shape_and_scale(law),
            purpose == "service",
        )
        slots.append((scale, servers, most, len(routes), len(targets), is_station and stop.route.in_turn))
        routes.extend(zip(itertools.accumulate(stop.route.shares, initial=0.0), targets, strict=False))
        streams.append([Source(job.streams.label(name, "", purpose), shape)])
        streams.append([Source(job.streams.label(name, "", "next"), _CHANCE)])

    for stop, station in zip(network.stops, network.stations, strict=True):
        servers = int(min(station.most_servers, UNLIMITED))
        most = MOST_ENTRIES // nodes if servers < UNLIMITED else 2 * MOST_SERVERS
        targets = [*stop.route.targets, *[way_out] * bool(stop.route.leaving)]
        add_slot(stop, "service", stop.service or _NO_TIME, servers, most, targets)
    for stop, gaps, most in sources:
        add_slot(stop, "arrivals", gaps, 1, most, [stop.index])
    slots.append((0.0, 1, 0, 0, 0, False))
    laws, tables = pack_laws(streams)
    plan = {
        "wait_within": -1 if run.wait_within is None else run.wait_within,
        "stations": len(network.stops),
        "way_out": way_out,
        "cycle_end": network.closed_chains[0][0].index if network.closed_chains else -1,
        "marks": len(job.marks),
        "by_count": run.customers is not None,
        "replications": 0,
        "ring_size": 2 * TILE,
    }
    nothing = np.empty(0)
    return NetworkWorld(
        plan=np.array([tuple(plan[name] for name in state.PLAN.names or ())], state.PLAN),
        run=np.zeros(1, state.RUN),
        slots=np.array(slots, state.SLOT),
        routes=np.array(routes, state.ROUTE),
        laws=laws,
        tables=tables,
        marks=np.array([*job.marks, math.inf], float),
        lanes=np.zeros(LANES, state.LANE),
        nodes=aligned_zeros(nodes + 1, state.NODE),
        rings=aligned_zeros((nodes, 2 * TILE + RING_PADDING), state.ENTRY),
        heads=aligned_zeros(nodes),
        times=aligned_zeros((nodes, TILE)),
        targets=aligned_zeros((nodes, TILE), np.int64),
        chances=aligned_zeros(TILE),
        now=aligned_zeros(LANES),
        movers=aligned_zeros(LANES, np.int64),
        due=aligned_zeros(LANES),
        identities=nothing,
        readings=nothing,
        trips=nothing,
        handed_over=nothing,
    )


def _totals(world: NetworkWorld, network: ResolvedNetwork) -> Totals:
    count, cycle_end = len(network.stops), int(world.plan["cycle_end"][0])
    at = {name: world.readings[name][..., :count] for name in state.READING.names or ()}
    brought, exited = world.readings["left"][..., count:-1], world.readings["came"][..., -1]
    stay, nothing = at["wait"] + at["work"], np.zeros_like(at["wait"])
    sums = {name: at[name] for name in ("clock", "wait", "work", "delayed")}
    sums |= dict.fromkeys(("lost", "gave_up", "blocked", "dropped"), nothing)
    sums |= {"admitted": at["came"], "served": at["came"], "on_time": at["came"] - at["late"]}
    sums |= {"stay": stay, "idle": at["wait"], "departures": at["left"], "present": at["came"] - at["left"]}
    sums |= {"presence": stay - at["stay_to_come"], "queueing": at["wait"] - at["wait_to_come"]}
    sums["working"] = at["work"] - (at["stay_to_come"] - at["wait_to_come"])
    world.trips[:, 0] = 0  # from the first mark, since the warm-up's trips need not end
    idle, work = (np.cumsum(world.trips[name][:, :-1], axis=1) for name in ("wait", "work"))
    trips = brought.sum(axis=2) if cycle_end < 0 else at["came"][..., cycle_end]
    system: dict[str, Floats] = {
        "trips": trips,
        "trips_ended": trips,
        "trip_idle": idle,
        "trip_time": idle + work,
        "entered": brought[..., : sum(bool(stop.gaps) for stop in network.stops)].sum(axis=2),
        "exited": exited,
        "finished": exited if cycle_end < 0 else at["left"][..., cycle_end],
    }
    for name, values in system.items():  # measures add them up over the stations
        sums[name] = nothing.copy()
        sums[name][..., 0] = values
    return Totals({name: values[..., None] for name, values in sums.items()})
