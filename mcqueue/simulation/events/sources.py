"""Arrivals from outside."""

import math

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.jit.switches import uses
from mcqueue.simulation.events.calendar import schedule
from mcqueue.simulation.events.records import NONE, Job, Stop
from mcqueue.simulation.events.state import (
    ARRIVAL,
    BY_APPOINTMENT,
    BY_RATE,
    BY_SCRIPT,
    FIRST_SOURCE_TIMER,
    IN_BURSTS,
    World,
)
from mcqueue.simulation.events.stock import new_customer, send
from mcqueue.simulation.events.tallies import enter_system, sum_controls
from mcqueue.simulation.events.variates import next_variate


@inline
def bring(world: World, timer: int) -> None:
    """The customer whom a source's timer announces, or who was late and has now come."""
    if uses(world, "demand") and timer >= world.plan[0].first_job:
        _let_in(world, timer)
        return
    index = timer - FIRST_SOURCE_TIMER
    stop, target = world.stops[index], index
    if uses(world, "options") and stop.source == BY_SCRIPT:
        target = int(world.knots[stop.knot - 1].value)
    if uses(world, "demand") and stop.source == BY_APPOINTMENT:
        _keep_appointment(world, index)
    else:
        _let_in(world, new_customer(world, target))
    plan_arrival(world, index)


@inline
def _let_in(world: World, who: int) -> None:
    job = world.jobs[who]
    stop = world.stops[job.target]
    if uses(world, "demand") and stop.size_stream != NONE:
        job.members = int(next_variate(world, stop.size_stream) + stop.size_offset) - 1
    enter_system(world, job, job.target, True)
    send(world, who, False)


@inner
def bring_companion(world: World, job: Job) -> None:
    """A group comes in one by one, each just ahead of the rest, so that it needs no memory until it is let in."""
    stay_apart()
    who = new_customer(world, job.target)
    world.jobs[who].members, job.members = job.members - 1, 0
    enter_system(world, world.jobs[who], job.target, True)
    send(world, who, True)


@inner
def _keep_appointment(world: World, index: int) -> None:
    stay_apart()
    stop = world.stops[index]
    shows = next_variate(world, stop.phase_stream) < stop.show
    late = 0.0 if stop.late_stream == NONE else next_variate(world, stop.late_stream)
    if shows and late:
        schedule(world, new_customer(world, index), ARRIVAL, world.run[0].now + late)
    elif shows:
        _let_in(world, new_customer(world, index))


@inner
def start_source(world: World, index: int) -> None:
    stop = world.stops[index]
    if uses(world, "demand") and stop.factor_stream != NONE:
        stop.factor = next_variate(world, stop.factor_stream)
    if uses(world, "demand") and stop.source == IN_BURSTS:
        stop.phase_end = next_variate(world, stop.phase_stream) * world.knots[stop.knot].time
    plan_arrival(world, index)


@inner
def plan_arrival(world: World, index: int) -> None:
    plan, run, stop = world.plan[0], world.run[0], world.stops[index]
    if uses(world, "options") and plan.doors_close and not run.open_windows:
        return
    if uses(world, "options") and stop.source >= BY_APPOINTMENT:
        due = _next_listed(world, stop)
    else:
        gap = next_variate(world, stop.gap_stream)
        if uses(world, "options") and plan.controls:
            sum_controls(
                world, world.desks[stop.station].segment if plan.by_station else run.segment, index, False, gap
            )
        if uses(world, "demand") and stop.source == IN_BURSTS:
            _advance_in_bursts(world, stop, gap)
        elif uses(world, "demand") and stop.factor_stream != NONE:
            _advance_by_factor(world, stop, gap)
        else:
            stop.progress += gap
        due = _invert_cumulative_rate(world, stop) if stop.source == BY_RATE else stop.progress
    if due < math.inf:
        schedule(world, FIRST_SOURCE_TIMER + index, ARRIVAL, due)


@inline
def _next_listed(world: World, stop: Stop) -> float:
    if stop.knot > stop.last_knot:
        if not stop.cycle:
            return math.inf
        stop.knot = stop.first_knot
        stop.cycles += 1
    stop.knot += 1
    return stop.cycles * stop.cycle + world.knots[stop.knot - 1].time


@inner
def _advance_in_bursts(world: World, stop: Stop, gap: float) -> None:
    """The gap is spent at each phase's rate in turn."""
    while gap >= (stop.phase_end - stop.progress) * world.knots[stop.knot].value:
        gap -= (stop.phase_end - stop.progress) * world.knots[stop.knot].value
        stop.progress = stop.phase_end
        stop.knot = stop.first_knot if stop.knot == stop.last_knot else stop.knot + 1
        stop.phase_end += next_variate(world, stop.phase_stream) * world.knots[stop.knot].time
    stop.progress += gap / world.knots[stop.knot].value


@inner
def _advance_by_factor(world: World, stop: Stop, gap: float) -> None:
    """The gap is spent at each cycle's factor in turn."""
    while stop.cycle and gap >= ((stop.cycles + 1) * stop.cycle - stop.progress) * stop.factor:
        stop.cycles += 1
        gap -= (stop.cycles * stop.cycle - stop.progress) * stop.factor
        stop.progress, stop.factor = stop.cycles * stop.cycle, next_variate(world, stop.factor_stream)
        if stop.progress >= world.knots[stop.last_knot].value:
            break
    stop.progress += gap / stop.factor if stop.factor else math.inf


@inline
def _invert_cumulative_rate(world: World, stop: Stop) -> float:
    """The time by which `progress` arrivals are expected."""
    knots = world.knots
    if stop.progress >= knots[stop.last_knot].value:
        return math.inf
    if knots[stop.knot + 1].value <= stop.progress:
        left = stop.last_knot - stop.knot
        while left > 1:
            half = left >> 1
            stop.knot += half * (knots[stop.knot + half].value <= stop.progress)
            left -= half
    before, after = knots[stop.knot], knots[stop.knot + 1]
    return before.time + (stop.progress - before.value) / (after.value - before.value) * (after.time - before.time)
