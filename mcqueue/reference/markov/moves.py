"""How a state changes: a clock rings, and then all that follows at the same instant is settled.

One ring can end in several states, since phases and routes are drawn on the way. The unsettled ones wait
on a stack, each with its flow.
"""

from typing import NamedTuple

import numpy as np

from mcqueue.jit import inner
from mcqueue.reference.markov import layout as codes
from mcqueue.reference.markov import lines
from mcqueue.reference.markov.layout import CHOOSING, FRESH, MOVING, NOWHERE, STARTING, Layout


class Scratch(NamedTuple):
    stack: np.ndarray
    flows: np.ndarray  # of each state on the stack
    tallies: np.ndarray  # by kind of flow and stop
    ahead: np.ndarray  # the flow that joins a queue, by stop and the number already in it


@inner
def ring(layout: Layout, scratch: Scratch, before: np.ndarray, index: int, mass: float) -> bool:
    """Put on the stack the state just after the clock of this field rings, if it has one."""
    field = layout.fields[index]
    rate = field.rate * before[index]
    if field.role == codes.SERVING:
        station = layout.stations[layout.stops[field.stop].station]
        rate *= min(1.0, station.servers / before[station.occupied])
    elif field.role == codes.SLOT:
        rate = layout.fields[before[index]].rate
    elif field.role == codes.WAITING and layout.lines[field.line].first_slot < layout.lines[field.line].end:
        return False  # its slots have the clocks
    if rate == 0:
        return False

    state, flow = scratch.stack[0], mass * rate
    copy(before, state)
    scratch.flows[0] = flow
    if field.role == codes.SLOT:
        field = layout.fields[lines.remove(layout, state, index)]
    else:
        state[index] -= 1
    if field.role == codes.WAITING:
        state[layout.stations[layout.stops[field.stop].station].taken] -= 1
        scratch.tallies[codes.ABANDONED, field.stop] += flow
    elif not field.last:
        state[index + 1] += 1
    elif field.link == NOWHERE:
        state[CHOOSING] = field.stop + 1
    else:
        if field.role == codes.GAP:
            state[STARTING] = field.link + 1
        _send(layout, scratch, state, field.link, flow)
    return True


@inner
def settle(layout: Layout, scratch: Scratch, top: int) -> int:
    """Work on the stack until the state on top is settled. Returns where the top then is."""
    while True:
        state = scratch.stack[top]
        if state[STARTING]:
            top = _draw_phase(layout, scratch, top)
        elif state[CHOOSING]:
            top = _draw_link(layout, scratch, top)
        elif _fill_server(layout, scratch, state, scratch.flows[top]):
            continue  # departures go before arrivals
        elif state[MOVING]:
            _admit(layout, scratch, state, scratch.flows[top])
        elif not _unblock(layout, scratch, state, scratch.flows[top]):
            lines.forget_newcomers(layout, state)
            return top


@inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inner
def _fork(scratch: Scratch, top: int, outcomes: int) -> None:
    for other in range(top + 1, top + outcomes):
        copy(scratch.stack[top], scratch.stack[other])
        scratch.flows[other] = scratch.flows[top]


@inner
def _draw_phase(layout: Layout, scratch: Scratch, top: int) -> int:
    link = layout.links[scratch.stack[top, STARTING] - 1]
    scratch.stack[top, STARTING] = 0
    outcomes = 1 if layout.fields[link.first_phase].chance == 1 else link.end_phase - link.first_phase
    _fork(scratch, top, outcomes)
    for outcome in range(outcomes):
        scratch.stack[top + outcome, link.first_phase + outcome] += 1
        scratch.flows[top + outcome] *= layout.fields[link.first_phase + outcome].chance
    return top + outcomes - 1


@inner
def _draw_link(layout: Layout, scratch: Scratch, top: int) -> int:
    stop = layout.stops[scratch.stack[top, CHOOSING] - 1]
    scratch.stack[top, CHOOSING] = 0
    first, outcomes = stop.first_link, stop.end_link - stop.first_link
    if stop.turn != NOWHERE:
        turn = scratch.stack[top, stop.turn]
        scratch.stack[top, stop.turn] = (turn + 1) % outcomes
        first, outcomes = first + turn, 1
    _fork(scratch, top, outcomes)
    for outcome in range(outcomes):
        if outcomes > 1:
            scratch.flows[top + outcome] *= layout.links[first + outcome].share
        state, flow = scratch.stack[top + outcome], scratch.flows[top + outcome]
        if stop.early:
            _reserve(layout, scratch, state, first + outcome, flow)
        else:
            _send(layout, scratch, state, first + outcome, flow)
    return top + outcomes - 1


@inner
def _seat(layout: Layout, state: np.ndarray, index: int) -> None:
    stop = layout.stops[index]
    state[layout.stations[stop.station].occupied] += 1
    if stop.early:
        state[CHOOSING] = index + 1
    else:
        state[STARTING] = stop.first_link + 1


@inner
def _reserve(layout: Layout, scratch: Scratch, state: np.ndarray, index: int, flow: float) -> None:
    """Start a service whose link is known, unless it must first wait for a place at the target."""
    link, fresh = layout.links[index], state[FRESH]
    state[FRESH] = 0
    if link.rule == codes.COMMUNICATION:
        target = layout.stations[layout.stops[link.target].station]
        if state[target.taken] >= target.capacity or lines.length(layout, state, target.gate):
            lines.join(layout, state, link.blocked, False)
            if fresh:
                scratch.tallies[codes.WAITED, link.origin] += flow
                lines.note_newcomer(layout, state, link.blocked)
            return
        state[target.taken] += 1
    state[STARTING] = index + 1


@inner
def _send(layout: Layout, scratch: Scratch, state: np.ndarray, index: int, flow: float) -> None:
    """Move a customer who is ready along a link, unless it is blocked or lost."""
    link = layout.links[index]
    if link.target == NOWHERE:
        scratch.tallies[codes.EXITED, link.origin] += flow
    elif link.rule == codes.COMMUNICATION:
        state[MOVING] = index + 1
    else:
        target = layout.stations[layout.stops[link.target].station]
        if link.rule == codes.FREE or state[target.taken] < target.capacity:
            state[target.taken] += 1
            state[MOVING] = index + 1
        elif link.rule == codes.LOSS:
            scratch.tallies[codes.LOST, link.target] += flow
        else:
            lines.join(layout, state, link.blocked, False)
            return
    if link.origin != NOWHERE:
        origin = layout.stations[layout.stops[link.origin].station]
        state[origin.taken] -= 1
        state[origin.occupied] -= 1
        scratch.tallies[codes.SERVED, link.origin] += flow


@inner
def _fill_server(layout: Layout, scratch: Scratch, state: np.ndarray, flow: float) -> bool:
    for index in range(len(layout.stations)):
        station = layout.stations[index]
        if state[station.occupied] >= station.seats:
            continue
        if lines.length(layout, state, station.queue):
            count = lines.remove_first(layout, state, station.queue)
            stop = layout.fields[count].stop
            if lines.was_newcomer(layout, state, count, station.newest_first != 0):
                scratch.tallies[codes.WAITED, stop] -= flow
                state[FRESH] = layout.stops[stop].early
            _seat(layout, state, stop)
            return True
        if station.source != NOWHERE:
            state[station.taken] += 1
            scratch.tallies[codes.ENTERED, station.source] += flow
            scratch.tallies[codes.ADMITTED, station.source] += flow
            _seat(layout, state, station.source)
            return True
    return False


@inner
def _admit(layout: Layout, scratch: Scratch, state: np.ndarray, flow: float) -> None:
    link = layout.links[state[MOVING] - 1]
    state[MOVING] = 0
    stop = layout.stops[link.target]
    station = layout.stations[stop.station]
    scratch.tallies[codes.ADMITTED, link.target] += flow
    if link.origin == NOWHERE:
        scratch.tallies[codes.ENTERED, link.target] += flow
    if state[station.occupied] < station.seats or (station.preempts and _preempt(layout, state, link.target)):
        state[FRESH] = stop.early
        _seat(layout, state, link.target)
        if state[station.occupied] > station.servers:  # it shares the processors
            scratch.tallies[codes.WAITED, link.target] += flow
        return
    scratch.tallies[codes.WAITED, link.target] += flow
    ahead = min(lines.length(layout, state, station.queue), scratch.ahead.shape[1] - 1)
    scratch.ahead[link.target, ahead] += flow
    lines.join(layout, state, stop.waiting, station.newest_first != 0)
    lines.note_newcomer(layout, state, stop.waiting)


@inner
def _preempt(layout: Layout, state: np.ndarray, newcomer: int) -> bool:
    """Send the customer in service of worst rank back to the queue, if the newcomer goes before it."""
    station = layout.stations[layout.stops[newcomer].station]
    victim, worst = NOWHERE, layout.fields[layout.stops[newcomer].waiting].rank
    for index in range(station.first_phase, station.end_phase):
        field = layout.fields[index]
        if field.role == codes.SERVING and state[index] and (station.newest_first or field.rank > worst):
            victim, worst = index, field.rank
    if victim == NOWHERE:
        return False
    state[victim] -= 1
    state[station.occupied] -= 1
    lines.join(layout, state, layout.stops[layout.fields[victim].stop].waiting, True)
    return True


@inner
def _unblock(layout: Layout, scratch: Scratch, state: np.ndarray, flow: float) -> bool:
    for index in range(len(layout.stations)):
        station = layout.stations[index]
        if state[station.taken] < station.capacity and lines.length(layout, state, station.gate):
            count = lines.remove_first(layout, state, station.gate)
            field = layout.fields[count]
            if field.role == codes.HELD:
                scratch.tallies[codes.WAITED, field.stop] -= flow * lines.was_newcomer(layout, state, count, False)
                state[station.taken] += 1
                state[STARTING] = field.link + 1
            else:
                _send(layout, scratch, state, field.link, flow)
            return True
    return False
