"""The event calendar: a binary heap of timers, each of which can be set, moved or cancelled."""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.kernels.events.state import NONE, SHARED_COMPLETION, SHIFT_CHANGE
from mcqueue.kernels.stages import JUST_AFTER

OBSERVATION_TIMER, MARK_TIMER = range(2)
_KIND_SHIFT = 56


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
def _precedes(key: float, order: int, other: Any) -> bool:
    return (key < other.key) | ((key == other.key) & (order < other.order))


@inline
def _put(world: Any, place: int, key: float, order: int, timer: int) -> None:
    entry = world.calendar[place]
    entry.key, entry.order, entry.timer = key, order, timer
    world.timers[timer].place = place


@inline
def _rise(world: Any, place: int, key: float, order: int, timer: int) -> None:
    while place > 0:
        parent = world.calendar[(place - 1) >> 1]
        if not _precedes(key, order, parent):
            break
        _put(world, place, parent.key, parent.order, parent.timer)
        place = (place - 1) >> 1
    _put(world, place, key, order, timer)


@inner
def schedule(world: Any, timer: int, kind: int, due: float) -> None:
    """Set a timer that is not running. A completion goes before other events that it trails by rounding."""
    run = world.run[0]
    world.timers[timer].due = due
    run.serial += 1
    run.scheduled += 1
    key = due if kind <= SHARED_COMPLETION else due * JUST_AFTER
    _rise(world, run.scheduled - 1, key, kind << _KIND_SHIFT | run.serial, timer)


@inner
def cancel(world: Any, timer: int) -> None:
    """Sink the gap to a leaf and refill it from the end, which takes fewer unpredictable branches."""
    place = world.timers[timer].place
    if place == NONE:
        return
    world.timers[timer].place = NONE
    run, calendar = world.run[0], world.calendar
    run.scheduled -= 1
    size = run.scheduled
    if place == size:
        return
    child = 2 * place + 1
    while child < size:
        right = calendar[child + 1]
        child += _precedes(right.key, right.order, calendar[child]) & (child + 1 < size)
        entry = calendar[child]
        _put(world, place, entry.key, entry.order, entry.timer)
        place, child = child, 2 * child + 1
    last = calendar[size]
    _rise(world, place, last.key, last.order, last.timer)


@inline
def take_next(world: Any) -> tuple[int, int]:
    """Move the clock to the next event, and return its kind and its timer."""
    run, first = world.run[0], world.calendar[0]
    kind, timer = first.order >> _KIND_SHIFT, first.timer
    run.now = max(run.now, world.timers[timer].due)
    cancel(world, timer)
    return kind, timer


@inline
def servers_change_now(world: Any) -> bool:
    """Whether a completion or a shift change is still due at this instant."""
    run, first = world.run[0], world.calendar[0]
    due_now = first.key <= run.now * (JUST_AFTER * JUST_AFTER)
    return due_now and run.scheduled > 0 and first.order >> _KIND_SHIFT <= SHIFT_CHANGE
