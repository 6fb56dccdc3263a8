"""Room at a station, and the list of stations at which something may now be able to move."""

from typing import Any

from mcqueue.jit import inline
from mcqueue.simulation.events.queues import is_empty, join_back
from mcqueue.simulation.events.state import NONE


@inline
def has_room(station: Any) -> bool:
    """Servers who are finishing after their shift still hold a place each."""
    return station.held < station.servers + max(station.occupied - station.seats, 0) + station.buffer


@inline
def claim_room(world: Any, who: int) -> bool:
    """Reserve a place at the customer's target if it takes one; or else line up there, and return False."""
    customer = world.customers[who]
    if customer.target == NONE or customer.reserved:
        return True
    index = world.stops[customer.target].station
    target = world.stations[index]
    if not target.blocks or index == customer.station:
        return True
    if has_room(target) and is_empty(world, target.blocked):
        target.held += 1
        customer.reserved = True
    else:
        join_back(world, target.blocked, who)
    return customer.reserved != 0


@inline
def alert(world: Any, index: int) -> None:
    run, station = world.run[0], world.stations[index]
    if not station.alerted:
        station.alerted, station.next_alert = True, NONE
        if run.first_alert == NONE:
            run.first_alert = index
        else:
            world.stations[run.last_alert].next_alert = index
        run.last_alert = index


@inline
def take_alerted(world: Any) -> int:
    run = world.run[0]
    index = run.first_alert
    run.first_alert = world.stations[index].next_alert
    world.stations[index].alerted = False
    return index
