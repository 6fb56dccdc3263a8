"""Processor sharing in virtual time: the service that anyone present all along would have received.

A customer finishes when virtual time reaches its tag, kept in `remaining`. Tags lie in a skew heap, linked
through `before` and `after`, so that an event costs the logarithm of the number present.
"""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.simulation.events.calendar import cancel, schedule, station_timer
from mcqueue.simulation.events.state import NONE, SHARED_COMPLETION


@inline
def pace(station: Any) -> float:
    return min(1.0, station.servers / max(station.serving, 1))


@inline
def catch_up(world: Any, station: Any) -> None:
    """Call before the number of sharers or of servers changes, and `reschedule` after."""
    now = world.run[0].now
    gained = (now - station.updated) * pace(station)
    station.virtual_time = station.virtual_time + gained if station.serving else 0.0
    station.updated = now


@inner
def reschedule(world: Any, index: int) -> None:
    station, timer = world.stations[index], station_timer(world, index, SHARED_COMPLETION)
    cancel(world, timer)
    if station.serving and station.servers:
        left = max(world.customers[station.sharers].remaining - station.virtual_time, 0.0)
        schedule(world, timer, SHARED_COMPLETION, world.run[0].now + left / pace(station))


@inner
def join(world: Any, index: int, who: int) -> None:
    stay_apart()
    station, customer = world.stations[index], world.customers[who]
    catch_up(world, station)
    customer.remaining, customer.before, customer.after = station.virtual_time + customer.service, NONE, NONE
    station.sharers = _merge(world, station.sharers, who)
    station.serving += 1
    reschedule(world, index)


@inner
def take_finished(world: Any, index: int) -> int:
    stay_apart()
    station = world.stations[index]
    catch_up(world, station)
    who = station.sharers
    station.sharers = _merge(world, world.customers[who].before, world.customers[who].after)
    station.serving -= 1
    reschedule(world, index)
    return who


@inner
def _merge(world: Any, one: int, other: int) -> int:
    customers = world.customers
    root = parent = NONE
    while one != NONE and other != NONE:
        if customers[other].remaining < customers[one].remaining:
            one, other = other, one
        if parent == NONE:
            root = one
        else:
            customers[parent].before = one
        parent, one = one, customers[one].after
        customers[parent].after = customers[parent].before
    rest = other if one == NONE else one
    if parent == NONE:
        return rest
    customers[parent].before = rest
    return root
