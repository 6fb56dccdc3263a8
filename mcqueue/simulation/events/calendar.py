"""The event calendar: timers that can be set, moved or cancelled, in a heap sixteen entries wide.

Sixteen keys are two vectors, so the earliest is found with no branch to mispredict. The heap has no root: its
top level is sixteen entries too, and is all that a small model needs. Unused keys are infinite.
"""

import math
from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.jit.vectors import LANES, first_set, least, load, minimum, set_bits
from mcqueue.simulation.events.state import NONE, SHARED_COMPLETION, SHIFT_CHANGE
from mcqueue.simulation.lines.stages import JUST_AFTER

WIDTH = 2 * LANES
OBSERVATION_TIMER, MARK_TIMER = range(2)
_KIND_SHIFT = 56
_INSTANT = JUST_AFTER * JUST_AFTER


@inline
def source_timer(stop: int) -> int:
    return 2 + stop


@inline
def station_timer(world: Any, station: int, kind: int) -> int:
    return 2 + world.plan[0].stops + 2 * station + (kind == SHIFT_CHANGE)


@inline
def stop_of(timer: int) -> int:
    return timer - 2


@inline
def station_of(world: Any, timer: int) -> int:
    return (timer - 2 - world.plan[0].stops) >> 1


@inline
def _precedes(world: Any, key: float, timer: int, place: int) -> bool:
    if key != world.keys[place]:
        return key < world.keys[place]
    return world.timers[timer].order < world.timers[world.calendar[place]].order


@inline
def _put(world: Any, place: int, key: float, timer: int) -> None:
    world.keys[place], world.calendar[place], world.timers[timer].place = key, timer, place


@inline
def _soonest(world: Any, first: int) -> int:
    """One bit for each of the entries from `first` on, sharing a parent, that is due at their earliest instant."""
    low, high = load(world.keys, first // LANES), load(world.keys, first // LANES + 1)
    limit = least(minimum(low, high)) * (_INSTANT * _INSTANT)
    return set_bits(low <= limit) | set_bits(high <= limit) << LANES


@inline
def _earliest(world: Any, first: int, tied: int) -> int:
    return _first_of_ties(world, first, tied) if tied & (tied - 1) else first + first_set(tied)


@inner
def _first_of_ties(world: Any, first: int, tied: int) -> int:
    stay_apart()
    best = first + first_set(tied)
    for place in range(best + 1, first + WIDTH):
        if _precedes(world, world.keys[place], world.calendar[place], best):
            best = place
    return best


@inner
def _sift(world: Any, place: int, key: float, timer: int) -> None:
    stay_apart()
    while (place + 1) * WIDTH < world.run[0].scheduled:
        child = _earliest(world, (place + 1) * WIDTH, _soonest(world, (place + 1) * WIDTH))
        if _precedes(world, key, timer, child):
            break
        _put(world, place, world.keys[child], world.calendar[child])
        place = child
    while place >= WIDTH:
        parent = place // WIDTH - 1
        if not _precedes(world, key, timer, parent):
            break
        _put(world, place, world.keys[parent], world.calendar[parent])
        place = parent
    _put(world, place, key, timer)


@inline
def _settle(world: Any, place: int, key: float, timer: int) -> None:
    if world.run[0].scheduled <= WIDTH:
        _put(world, place, key, timer)
    else:
        _sift(world, place, key, timer)


@inline
def schedule(world: Any, timer: int, kind: int, due: float) -> None:
    """Set a timer that is not running. A completion goes before other events that it trails by rounding."""
    run = world.run[0]
    run.serial += 1
    run.scheduled += 1
    run.may_tie |= due <= run.now * _INSTANT
    world.timers[timer].due, world.timers[timer].order = due, kind << _KIND_SHIFT | run.serial
    _settle(world, run.scheduled - 1, due if kind <= SHARED_COMPLETION else due * JUST_AFTER, timer)


@inline
def _remove(world: Any, place: int) -> None:
    run, timer = world.run[0], world.calendar[place]
    run.scheduled -= 1
    key, last = world.keys[run.scheduled], world.calendar[run.scheduled]
    world.keys[run.scheduled] = math.inf
    if place != run.scheduled:
        _settle(world, place, key, last)
    world.timers[timer].place = NONE


@inner
def cancel(world: Any, timer: int) -> None:
    if world.timers[timer].place != NONE:
        _remove(world, world.timers[timer].place)


@inline
def take_next(world: Any) -> tuple[int, int]:
    """Move the clock to the next event, and return its kind and its timer."""
    run, tied = world.run[0], _soonest(world, 0)
    run.may_tie = tied & (tied - 1) | (run.scheduled > WIDTH)
    place = _earliest(world, 0, tied)
    timer = world.calendar[place]
    run.now = max(run.now, world.timers[timer].due)
    _remove(world, place)
    return world.timers[timer].order >> _KIND_SHIFT, timer


@inline
def servers_change_now(world: Any) -> bool:
    """Whether a completion or a shift change is still due at this instant."""
    run = world.run[0]
    if not run.may_tie or not run.scheduled:
        return False
    place = _earliest(world, 0, _soonest(world, 0))
    run.may_tie = world.keys[place] <= run.now * _INSTANT
    return run.may_tie != 0 and world.timers[world.calendar[place]].order >> _KIND_SHIFT <= SHIFT_CHANGE


@inline
def clear(world: Any) -> None:
    for place in range(world.run[0].scheduled):
        world.keys[place] = math.inf
    for timer in range(world.plan[0].first_customer):
        world.timers[timer].place = NONE
    world.run[0].serial = world.run[0].scheduled = world.run[0].may_tie = 0
