"""The event loop, which runs replications one after another and can pause at any event."""

from typing import Any

from mcqueue.jit import inline, inner, kernel
from mcqueue.jit.bundles import bundle, stay_apart
from mcqueue.simulation.events import calendar, sharing, sources, visits
from mcqueue.simulation.events.deadlock import find_deadlock
from mcqueue.simulation.events.instants import observe
from mcqueue.simulation.events.places import alert, take_alerted
from mcqueue.simulation.events.queues import is_empty, join_back, link, new_customer, take_first
from mcqueue.simulation.events.state import (
    ARRIVAL,
    COMPLETION,
    DEADLOCK,
    FINISHED,
    GIVING_UP,
    MARK,
    MOVERS,
    NEEDS_MEMORY,
    NO_SOURCE,
    NONE,
    OBSERVATION,
    PAUSED,
    RAN_DRY,
    SHARED_COMPLETION,
    SHIFT_CHANGE,
    STREAMS_PER_STOP,
)
from mcqueue.simulation.events.windows import pass_mark

# After the last mark, observed customers are followed for at most this many times the events so far, plus:
RUN_OUT_FACTOR, RUN_OUT_EVENTS = 20, 200_000


@kernel
def advance(arrays: Any, events: int) -> int:
    """Go on for about `events` events, and return why it stopped."""
    world = bundle(arrays)
    run = world.run[0]
    while run.replication < world.plan[0].replications:
        if not run.started:
            _start(world)
        before = run.events
        outcome = _simulate(world, before + events)
        if outcome != NEEDS_MEMORY and find_deadlock(world):
            return DEADLOCK
        if outcome != FINISHED:
            return outcome
        events -= run.events - before
        run.replication += 1
        run.started = False
    return FINISHED


@inline
def _simulate(world: Any, pause_at: int) -> int:
    run = world.run[0]
    while run.live < run.room_for and run.logged < run.log_room:
        # Customers move only once every server that comes free at this instant has done so.
        while run.first_alert != NONE and not calendar.servers_change_now(world):
            station = world.stations[take_alerted(world)]
            visits.attend(world, station)
            if station.always_attended:
                visits.attend_to_others(world, station)
        if not is_empty(world, MOVERS) and not calendar.servers_change_now(world):
            visits.arrive(world, take_first(world, MOVERS))
            if _is_unsettled(world):
                continue
        if not run.open_windows:
            run.last_event = run.last_event or RUN_OUT_FACTOR * run.events + RUN_OUT_EVENTS
            if not run.unfinished or not run.scheduled or run.events >= run.last_event:
                return FINISHED
        if not run.scheduled:
            return RAN_DRY
        if run.events >= pause_at and not _is_unsettled(world):
            return PAUSED
        run.events += 1
        _happen(world)
    return NEEDS_MEMORY


@inline
def _is_unsettled(world: Any) -> bool:
    return world.run[0].first_alert != NONE or not is_empty(world, MOVERS)


@inline
def _happen(world: Any) -> None:
    kind, timer = calendar.take_next(world)
    if kind <= SHARED_COMPLETION:
        who = timer
        if kind == COMPLETION:
            visits.end_service(world, who)
        else:
            who = sharing.take_finished(world, calendar.station_of(world, timer))
            visits.end_sharing(world, who)
        visits.complete(world, who)
    elif kind == ARRIVAL:
        join_back(world, MOVERS, sources.newcomer(world, calendar.stop_of(timer)))
        sources.plan_arrival(world, calendar.stop_of(timer))
    elif kind == GIVING_UP:
        visits.give_up(world, timer)
    elif kind == SHIFT_CHANGE:
        sources.change_shift(world, calendar.station_of(world, timer))
    elif kind == OBSERVATION:
        observe(world)
    else:
        pass_mark(world)


@inner
def _start(world: Any) -> None:
    stay_apart()
    plan, run = world.plan[0], world.run[0]
    run.started, run.now = True, 0.0
    run.events = run.last_event = run.live = run.born = 0
    run.counted = run.instant = 0
    run.first_cohort = run.replication * (plan.marks + 1) * plan.stops
    run.free = run.first_alert = NONE
    run.high_water, run.unfinished = plan.first_customer, plan.instants
    run.segment = world.marks[0] == 0
    run.open_windows = plan.stations if plan.by_station else 1
    calendar.clear(world)
    for which in range(plan.lists):
        link(world, which, which)
    for stream in range(plan.stops * STREAMS_PER_STOP):
        world.streams[stream].position = 0
    for index in range(plan.stations):
        _start_station(world, index)
    for index in range(plan.stops):
        _start_stop(world, index)
    if plan.by_time:
        calendar.schedule(world, calendar.MARK_TIMER, MARK, world.marks[run.segment])
    if plan.instants:
        calendar.schedule(world, calendar.OBSERVATION_TIMER, OBSERVATION, world.times[0])


@inline
def _start_station(world: Any, index: int) -> None:
    station = world.stations[index]
    station.held = station.occupied = station.serving = station.queued = station.alerted = 0
    station.came = station.gone = station.segment = station.probe = station.shift = station.cycles = 0
    station.mark, station.sharers = world.run[0].segment, NONE
    if station.shifts:
        sources.change_shift(world, index)
    if station.saturated_stop != NONE:
        alert(world, index)


@inline
def _start_stop(world: Any, index: int) -> None:
    stop = world.stops[index]
    stop.progress, stop.turn, stop.knot = 0.0, 0, stop.first_knot
    world.flows[index] = world.flows[world.plan[0].stops]  # a spare record of zeros
    for _ in range(stop.initial):
        who = new_customer(world, index)
        world.customers[who].reserved = True
        world.stations[stop.station].held += 1
        join_back(world, MOVERS, who)
    if stop.source != NO_SOURCE:
        sources.plan_arrival(world, index)
