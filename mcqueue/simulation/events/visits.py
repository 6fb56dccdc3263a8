"""The course of a visit: arrive, wait, take a server, be served, find room, depart."""

import math
from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.simulation.events import disciplines, sharing, tallies
from mcqueue.simulation.events.calendar import cancel, schedule
from mcqueue.simulation.events.instants import answer_probes, has_probes
from mcqueue.simulation.events.places import alert, claim_room, has_room
from mcqueue.simulation.events.queues import forget, is_empty, join_back, new_customer, remove, take_first
from mcqueue.simulation.events.state import (
    BLOCKED,
    COMPLETION,
    GAVE_UP,
    GIVING_UP,
    HELD,
    LOST,
    MOVERS,
    MOVING,
    NONE,
    PATIENCE,
    PROCESSOR_SHARING,
    QUEUED,
    SERVED,
    SERVICE,
    SERVING,
    SHARING,
)
from mcqueue.simulation.events.variates import next_target, next_variate
from mcqueue.simulation.events.windows import cohort_index, segment_of_arrival
from mcqueue.simulation.lines.stages import JUST_AFTER


@inline
def arrive(world: Any, who: int) -> None:
    customer = world.customers[who]
    stop = world.stops[customer.target]
    station = world.stations[stop.station]
    customer.station = stop.station
    _register(world, customer, station)
    if not customer.reserved:
        if not has_room(station):
            _drop(world, who, LOST)
            return
        station.held += 1
    customer.reserved = False
    tallies.begin_visit(world, customer)
    if station.occupied >= station.seats:
        displaced = disciplines.displaced_by(world, station, stop.level)
        if displaced == NONE:
            _wait(world, who, False)
            return
        _preempt(world, displaced)
    _take_server(world, who)


@inline
def _register(world: Any, customer: Any, station: Any) -> None:
    """The service time is drawn now, even for a customer who is lost, so that streams stay aligned."""
    plan = world.plan[0]
    customer.stop, customer.routed = customer.target, False
    customer.arrived = customer.since = world.run[0].now
    customer.started = customer.completed = math.nan
    customer.waited = 0.0
    customer.delayed = customer.ever_waited = False
    customer.segment = segment_of_arrival(world, station)
    customer.cohort = cohort_index(world, customer.segment, customer.stop)
    if plan.script_length:
        service = world.script[customer.number * (plan.stations + 1) + customer.station]
    else:
        service = next_variate(world, customer.stop, SERVICE)
        if plan.controls:
            tallies.sum_controls(world, customer.segment, customer.stop, SERVICE, service)
    customer.service = customer.remaining = service


@inline
def _wait(world: Any, who: int, was_preempted: bool) -> None:
    plan, customer = world.plan[0], world.customers[who]
    stop = world.stops[customer.stop]
    customer.state = QUEUED
    disciplines.line_up(world, world.stations[customer.station], stop.level, who, was_preempted)
    if stop.is_impatient:
        patience = next_variate(world, customer.stop, PATIENCE)
        if plan.script_length:
            recorded = world.script[customer.number * (plan.stations + 1) + plan.stations]
            patience = patience if math.isnan(recorded) else recorded
        if patience < math.inf:
            schedule(world, who, GIVING_UP, customer.since + patience)


@inline
def _end_spell_of_waiting(world: Any, customer: Any) -> None:
    now = world.run[0].now
    customer.waited += now - customer.since
    customer.ever_waited |= now > customer.since * JUST_AFTER
    customer.since = now


@inner
def give_up(world: Any, who: int) -> None:
    stay_apart()
    customer = world.customers[who]
    stop = world.stops[customer.stop]
    station = world.stations[customer.station]
    remove(world, who)
    _end_spell_of_waiting(world, customer)
    customer.delayed |= math.isnan(customer.started)
    station.queued -= 1
    station.held -= 1
    alert(world, stop.station)
    if customer.reserved:  # it was preempted, and had a place kept for it downstream
        world.stations[world.stops[customer.target].station].held -= 1
        alert(world, world.stops[customer.target].station)
    _drop(world, who, GAVE_UP)


@inner
def _drop(world: Any, who: int, outcome: int) -> None:
    stay_apart()
    tallies.end_visit(world, world.customers[who], outcome)
    tallies.leave_system(world, world.customers[who], outcome)
    forget(world, who)


@inline
def _take_server(world: Any, who: int) -> None:
    customer = world.customers[who]
    stop = world.stops[customer.stop]
    world.stations[customer.station].occupied += 1
    _end_spell_of_waiting(world, customer)
    if stop.routes_early:
        _route(world, customer)
        needs_room_first = customer.target != NONE and world.stations[world.stops[customer.target].station].early
        if needs_room_first and not claim_room(world, who):
            customer.state = HELD
            return
    _start_service(world, who)


@inline
def _route(world: Any, customer: Any) -> None:
    if not customer.routed:
        customer.target, customer.routed = next_target(world, customer.stop), True


@inline
def _start_service(world: Any, who: int) -> None:
    now, customer = world.run[0].now, world.customers[who]
    stop = world.stops[customer.stop]
    station = world.stations[customer.station]
    if math.isnan(customer.started):
        customer.started, customer.delayed = now, customer.ever_waited
        customer.first_wait = customer.waited
        if customer.is_fresh:
            customer.arrived, customer.entered, customer.waited, customer.is_fresh = now, now, 0.0, False
            world.flows[customer.stop].entered += 1
    if station.order == PROCESSOR_SHARING:
        customer.state = SHARING
        customer.delayed |= station.serving >= station.servers
        sharing.join(world, stop.station, who)
        return
    customer.state = SERVING
    station.serving += 1
    if station.tracks_service:
        disciplines.note_in_service(world, station, stop.level, who, customer.arrived == now)
    schedule(world, who, COMPLETION, now + customer.remaining)


@inner
def _preempt(world: Any, who: int) -> None:
    stay_apart()
    now, customer = world.run[0].now, world.customers[who]
    customer.remaining, customer.since = max(world.timers[who].due - now, 0.0), now
    cancel(world, who)
    end_service(world, who)
    world.stations[customer.station].occupied -= 1
    _wait(world, who, True)


@inline
def end_service(world: Any, who: int) -> None:
    station = world.stations[world.customers[who].station]
    station.serving -= 1
    if station.tracks_service:
        remove(world, who)


@inline
def end_sharing(world: Any, who: int) -> None:
    """Time beyond the service requirement counts as waiting."""
    now, customer = world.run[0].now, world.customers[who]
    if now > (customer.since + customer.service) * (1 + 16 * (JUST_AFTER - 1)):
        customer.waited += now - customer.since - customer.service
        customer.first_wait, customer.ever_waited = customer.waited, True


@inline
def complete(world: Any, who: int) -> None:
    customer = world.customers[who]
    customer.state, customer.remaining = BLOCKED, 0.0
    customer.completed = customer.since = world.run[0].now
    _route(world, customer)
    if claim_room(world, who):
        _depart(world, who)


@inline
def _depart(world: Any, who: int) -> None:
    customer = world.customers[who]
    index = customer.station
    station = world.stations[index]
    station.occupied -= 1
    if customer.target != NONE and world.stops[customer.target].station == index:
        customer.reserved = True  # it keeps its own place
    else:
        station.held -= 1
    if station.queued | station.always_attended:
        alert(world, index)
    tallies.end_visit(world, customer, SERVED)
    if customer.target == NONE:
        tallies.leave_system(world, customer, SERVED)
        forget(world, who)
    else:
        customer.state = MOVING
        join_back(world, MOVERS, who)


@inline
def attend(world: Any, station: Any) -> None:
    """Match a station's customers to its servers."""
    while station.occupied > station.seats and station.preempts_at_shift_end and station.serving:
        _preempt(world, disciplines.weakest_in_service(world, station, 0))
    while station.occupied < station.seats and station.queued:
        who = disciplines.next_in_line(world, station)
        if has_probes(world, station):
            answer_probes(world, station, world.customers[who].arrived)
        if world.stops[world.customers[who].stop].is_impatient:
            cancel(world, who)
        _take_server(world, who)


@inner
def attend_to_others(world: Any, station: Any) -> None:
    """Let in those who were waiting for room, answer probes, and take from a saturated supply."""
    stay_apart()
    while not is_empty(world, station.blocked) and has_room(station):
        _unblock(world, station, take_first(world, station.blocked))
    if station.occupied < station.seats and has_probes(world, station):
        answer_probes(world, station, math.inf)
    if station.saturated_stop != NONE:
        while station.occupied < station.seats and has_room(station):
            who = new_customer(world, station.saturated_stop)
            world.customers[who].is_fresh = True
            arrive(world, who)


@inline
def _unblock(world: Any, target: Any, who: int) -> None:
    customer = world.customers[who]
    target.held += 1
    customer.reserved = True
    world.cohorts[customer.cohort].blocked += world.run[0].now - customer.since
    if customer.state == BLOCKED:
        _depart(world, who)
        return
    _end_spell_of_waiting(world, customer)
    _start_service(world, who)
    alert(world, customer.station)  # its server's shift may have ended meanwhile
