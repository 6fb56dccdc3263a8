"""Run the event engine: give it memory as it asks, and put its failures into words."""

import math

import numpy as np

from mcqueue.jit.vectors import aligned_zeros
from mcqueue.model.errors import RunError
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.run import Run
from mcqueue.model.station import MOST_PRESENT
from mcqueue.simulation.events import loop, state
from mcqueue.simulation.events.calendar import WIDTH
from mcqueue.simulation.events.layout import build_world, result_shapes
from mcqueue.simulation.events.state import NONE, World
from mcqueue.simulation.jobs import BATCH_BYTES, Job, Pause, Totals

_EVENTS_PER_CALL = 2**20


class RanDry(RunError):
    """No event is left, though the run has not reached its end."""


def simulate_network(job: Job, run: Run, replications: range, pause: Pause, split_histograms: bool) -> Totals:
    observed = len(job.marks) - 1
    slots = list(range(observed)) if split_histograms else [0] * observed
    world = build_world(job, run, [NONE, *(slots if run.quantiles else [NONE] * observed), NONE])
    each = sum(math.prod(shape) * dtype.itemsize for shape, dtype in result_shapes(world).values())
    size, batches = max(1, BATCH_BYTES // each), []
    for start in range(0, len(replications), size):
        world = run_world(world, job.network, job.streams.identities(replications[start : start + size]), pause)
        batches.append(totals_of(world))
    return Totals.joined(batches)


def run_world(world: World, network: ResolvedNetwork, identities: np.ndarray, pause: Pause) -> World:
    """Run these replications into fresh arrays of results."""
    results = {
        name: np.zeros((len(identities), *shape), dtype) for name, (shape, dtype) in result_shapes(world).items()
    }
    world = _with_room(world._replace(identities=identities, **results), network)
    world.plan["replications"], world.run["replication"] = len(identities), 0
    while (outcome := loop.advance(state.simplest(world), _EVENTS_PER_CALL)) != state.FINISHED:
        pause()
        run = world.run[0]
        if outcome == state.DEADLOCK:
            raise RunError(_deadlock(world, network))
        if outcome == state.RAN_DRY:
            raise RanDry(
                f"nothing more can happen after t = {run['now']:.6g}, and too few customers have been seen; "
                "lower customers, or run to a horizon"
            )
        if outcome == state.NEEDS_MEMORY and run["live"] > MOST_PRESENT and not world.plan["logging"][0]:
            if run["open_windows"]:
                raise RunError(_overflow(world, network))
            # It ends at once, with the customers who were being followed left unfinished.
            run["last_event"], run["room_for"] = -1, run["live"] + 1
        elif outcome == state.NEEDS_MEMORY:
            world = _with_room(world, network)
    return world


def _with_room(world: World, network: ResolvedNetwork) -> World:
    """Double what is full. One event may fill every saturated server, or end every visit in progress."""
    plan, run = world.plan[0], world.run[0]
    initial = sum(stop.initial for stop in network.stops)
    burst = 1 + sum(int(network.stations[stop.station].most_servers) for stop in network.stops if stop.saturated)
    grown = {}
    if max(run["live"], initial) >= run["room_for"]:
        needed = max(run["live"], initial) + 1
        run["room_for"] = max(min(2 * needed + 256, MOST_PRESENT + 1), needed + plan["logging"] * needed)
        size = plan["first_customer"] + run["room_for"] + burst + WIDTH
        grown = {name: _extended(getattr(world, name), size) for name in ("customers", "timers", "calendar")}
        grown["keys"] = _extended(world.keys, size, np.inf)
    run["log_room"] = max(run["log_room"], 2 * run["logged"] + 256)
    if plan["logging"]:
        grown["log"] = _extended(world.log, run["log_room"] + run["room_for"] + burst)
    return world._replace(**grown)


def _extended(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    longer = aligned_zeros(int(size), array.dtype)
    if fill:
        longer[:] = fill
    longer[: len(array)] = array
    return longer


def _overflow(world: World, network: ResolvedNetwork) -> str:
    longest = network.stations[int(world.stations["held"].argmax())].name
    return (
        f"the queue at station {longest!r} grows without bound: by t = {world.run['now'][0]:.6g} the model held "
        f"more than the limit of {MOST_PRESENT:,} customers"
    )


def _deadlock(world: World, network: ResolvedNetwork) -> str:
    customers = world.customers[world.plan["first_customer"][0] : world.run["high_water"][0]]
    stalled = customers[np.isin(customers["state"], [state.BLOCKED, state.HELD])]
    here, there = stalled["station"], world.stops["station"][stalled["target"]]
    awaited = dict(zip(here.tolist(), there.tolist(), strict=True))
    path = [int(world.stations["stuck"].argmax())]
    while path[-1] not in path[:-1]:
        path.append(awaited[path[-1]])
    cycle = path[path.index(path[-1]) :]
    names = " -> ".join(repr(network.stations[n].name) for n in cycle)
    since = stalled["since"][np.isin(here, cycle)].max()
    return f"deadlock at t = {since:.6g}: stations {names} are full, and each is blocked by the next"


def totals_of(world: World) -> Totals:
    cohorts, flows = world.cohorts[:, :-1], world.flows_at_marks
    sums = {}
    for name in set(state.COHORT.names or ()) - {"controls"}:
        sums[name] = np.zeros(cohorts.shape)  # from the first mark: the warm-up's visits may never end
        np.cumsum(cohorts[name][:, 1:], axis=1, out=sums[name][:, 1:])
    sums |= {name: flows[name] for name in state.FLOW.names or ()}
    totals = Totals(
        sums, instants={name: np.moveaxis(world.instants[name], 1, -1) for name in state.INSTANT.names or ()}
    )
    if world.plan["controls"][0]:
        totals.controls = cohorts["controls"][:, 1:].sum(axis=(1, 3))
    if world.histograms.size:
        totals.waits = world.histograms[..., 0, :].astype(np.float32)
        totals.trips = world.histograms[..., 1, :].sum(axis=2).astype(np.float32)
    return totals
