"""Who is served next, and who must make way. Each priority level has its own lists."""

from typing import Any

from mcqueue.jit import inline
from mcqueue.simulation.events.queues import is_empty, join_back, join_front, last_in, take_first
from mcqueue.simulation.events.state import LAST_COME, NONE


@inline
def line_up(world: Any, station: Any, level: int, who: int, was_preempted: bool) -> None:
    if was_preempted or station.order == LAST_COME:
        join_front(world, station.queues + level, who)
    else:
        join_back(world, station.queues + level, who)
    station.queued += 1


@inline
def next_in_line(world: Any, station: Any) -> int:
    queue = station.queues
    while is_empty(world, queue):
        queue += 1
    station.queued -= 1
    return take_first(world, queue)


@inline
def note_in_service(world: Any, station: Any, level: int, who: int, is_new: bool) -> None:
    """Keep those in service in the order of their claim to stay, the weakest last."""
    if is_new and station.order == LAST_COME:
        join_front(world, station.in_service + level, who)
    else:
        join_back(world, station.in_service + level, who)


@inline
def weakest_in_service(world: Any, station: Any, from_level: int) -> int:
    for level in range(station.levels - 1, from_level - 1, -1):
        if not is_empty(world, station.in_service + level):
            return last_in(world, station.in_service + level)
    return NONE


@inline
def displaced_by(world: Any, station: Any, level: int) -> int:
    """The customer whose server a newcomer of this level takes, if any."""
    if not station.preemptive or station.occupied != station.seats:
        return NONE
    return weakest_in_service(world, station, level if station.order == LAST_COME else level + 1)
