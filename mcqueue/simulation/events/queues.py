"""Lists of customers, and the store of customer records.

A list is a ring through a spare record whose index names it, so that no step has to ask whether it is at an end.
"""

from typing import Any

from mcqueue.jit import inline
from mcqueue.simulation.events.state import MOVING, NONE, UNUSED


@inline
def link(world: Any, before: int, after: int) -> None:
    world.customers[before].after, world.customers[after].before = after, before


@inline
def last_in(world: Any, which: int) -> int:
    return world.customers[which].before


@inline
def is_empty(world: Any, which: int) -> bool:
    return last_in(world, which) == which


@inline
def join_back(world: Any, which: int, who: int) -> None:
    link(world, last_in(world, which), who)
    link(world, who, which)


@inline
def join_front(world: Any, which: int, who: int) -> None:
    link(world, who, world.customers[which].after)
    link(world, which, who)


@inline
def remove(world: Any, who: int) -> None:
    link(world, world.customers[who].before, world.customers[who].after)


@inline
def take_first(world: Any, which: int) -> int:
    who = world.customers[which].after
    link(world, which, world.customers[who].after)
    return who


@inline
def new_customer(world: Any, stop: int) -> int:
    """A customer on the way to its first stop."""
    run = world.run[0]
    who = run.free
    if who == NONE:
        who = run.high_water
        run.high_water += 1
    else:
        run.free = world.customers[who].after
    customer = world.customers[who]
    customer.state, customer.target, customer.origin, customer.reserved = MOVING, stop, NONE, False
    customer.number, customer.is_fresh, customer.station = run.born, False, 0
    world.timers[who].place = NONE
    run.born += 1
    run.live += 1
    return who


@inline
def is_present(customer: Any) -> bool:
    return customer.state != UNUSED and customer.state != MOVING and not customer.is_fresh


@inline
def forget(world: Any, who: int) -> None:
    run = world.run[0]
    world.customers[who].state, world.customers[who].after = UNUSED, run.free
    run.free = who
    run.live -= 1
