"""Find stations that can never move again, because each waits for room at another of them."""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.simulation.events.places import has_room
from mcqueue.simulation.events.state import BLOCKED, HELD, QUEUED, UNUSED


@inner
def find_deadlock(world: Any) -> bool:
    """Leave `stuck` set on the deadlocked stations, and say whether there are any.

    Full stations with no service under way are suspects, until a customer is found who will free them.
    """
    stay_apart()
    plan, suspects = world.plan[0], 0
    for index in range(plan.stations):
        station = world.stations[index]
        idle = station.serving == 0 and station.occupied > 0
        staff_is_final = station.shift == station.shifts or station.occupied >= station.most_servers
        station.stuck = station.blocks and idle and staff_is_final and not has_room(station)
        suspects += station.stuck
    while suspects:
        before = suspects
        for who in range(plan.first_customer, world.run[0].high_water):
            if world.customers[who].state != UNUSED:
                suspects -= _clear_through(world, world.customers[who])
        if suspects == before:
            return True
    return False


@inline
def _clear_through(world: Any, customer: Any) -> int:
    """Clear the suspects that this customer will set moving, and return how many."""
    own = world.stations[customer.station]
    if customer.state == QUEUED:
        return _clear(own) if world.stops[customer.stop].is_impatient else 0
    if customer.state == BLOCKED or customer.state == HELD:
        return 0 if world.stations[world.stops[customer.target].station].stuck else _clear(own)
    if customer.reserved:
        target = world.stations[world.stops[customer.target].station]
        return _clear(target) if target.occupied < target.seats else 0
    return 0


@inline
def _clear(station: Any) -> int:
    was_stuck, station.stuck = station.stuck, 0
    return was_stuck
