"""Events that come from outside: arrivals and changes of shift."""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.simulation.events import sharing
from mcqueue.simulation.events.calendar import schedule, source_timer, station_timer
from mcqueue.simulation.events.places import alert
from mcqueue.simulation.events.queues import new_customer
from mcqueue.simulation.events.state import ARRIVAL, BY_GAPS, BY_RATE, GAP, PROCESSOR_SHARING, SHIFT_CHANGE
from mcqueue.simulation.events.tallies import sum_controls
from mcqueue.simulation.events.variates import next_variate


@inline
def newcomer(world: Any, index: int) -> int:
    """The customer whom this stop's source brings now. A script says which stop each goes to."""
    stop = world.stops[index]
    target = index if stop.source <= BY_RATE else int(world.knots[stop.knot - 1].value)
    world.flows[target].entered += 1
    return new_customer(world, target)


@inner
def plan_arrival(world: Any, index: int) -> None:
    plan, run, stop = world.plan[0], world.run[0], world.stops[index]
    if plan.doors_close and not run.open_windows:
        return
    if stop.source <= BY_RATE:
        gap = next_variate(world, index, GAP)
        if plan.controls:
            segment = world.stations[stop.station].segment if plan.by_station else run.segment
            sum_controls(world, segment, index, GAP, gap)
        stop.progress += gap
        due = stop.progress
        if stop.source != BY_GAPS:
            if stop.progress >= world.knots[stop.last_knot].value:
                return
            due = _invert_cumulative_rate(world, stop)
    elif stop.knot <= stop.last_knot:
        due = world.knots[stop.knot].time
        stop.knot += 1
    else:
        return
    schedule(world, source_timer(index), ARRIVAL, due)


@inline
def _invert_cumulative_rate(world: Any, stop: Any) -> float:
    """The time by which `progress` arrivals are expected."""
    knots = world.knots
    if knots[stop.knot + 1].value <= stop.progress:
        left = stop.last_knot - stop.knot
        while left > 1:
            half = left >> 1
            stop.knot += half * (knots[stop.knot + half].value <= stop.progress)
            left -= half
    before, after = knots[stop.knot], knots[stop.knot + 1]
    return before.time + (stop.progress - before.value) / (after.value - before.value) * (after.time - before.time)


@inner
def change_shift(world: Any, index: int) -> None:
    """Put the next shift on duty, and plan the one after."""
    stay_apart()
    station = world.stations[index]
    servers = int(world.knots[station.first_shift + station.shift].value)
    if station.order == PROCESSOR_SHARING:
        sharing.catch_up(world, station)
        station.servers = servers
        sharing.reschedule(world, index)
    else:
        station.servers = station.seats = servers
    alert(world, index)
    station.shift += 1
    if station.shift == station.shifts:
        if not station.period:
            return
        station.shift = 0
        station.cycles += 1
    due = station.cycles * station.period + world.knots[station.first_shift + station.shift].time
    schedule(world, station_timer(world, index, SHIFT_CHANGE), SHIFT_CHANGE, due)
