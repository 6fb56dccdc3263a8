"""Doubly linked lists of customers, and the store of customer records."""

from typing import Any

from mcqueue.jit import inline
from mcqueue.kernels.events.state import MOVING, NONE, UNUSED


@inline
def _link(world: Any, line: Any, before: int, after: int) -> None:
    if before == NONE:
        line.head = after
    else:
        world.customers[before].after = after
    if after == NONE:
        line.tail = before
    else:
        world.customers[after].before = before


@inline
def join_back(world: Any, which: int, who: int) -> None:
    line = world.lists[which]
    _link(world, line, line.tail, who)
    _link(world, line, who, NONE)


@inline
def join_front(world: Any, which: int, who: int) -> None:
    line = world.lists[which]
    _link(world, line, who, line.head)
    _link(world, line, NONE, who)


@inline
def remove(world: Any, which: int, who: int) -> None:
    _link(world, world.lists[which], world.customers[who].before, world.customers[who].after)


@inline
def take_first(world: Any, which: int) -> int:
    line = world.lists[which]
    who = line.head
    _link(world, line, NONE, world.customers[who].after)
    return who


@inline
def is_empty(world: Any, which: int) -> bool:
    return world.lists[which].head == NONE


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
    customer.number, customer.is_fresh = run.born, False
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
