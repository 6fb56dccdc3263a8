"""The engine's random times and routes, from the same keyed streams as the recursions."""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.jit.vectors import LANES, lane_numbers, splat
from mcqueue.simulation.events.state import BUFFERED, NONE, ROUTING, STREAMS_PER_STOP
from mcqueue.simulation.sampling.samplers import draw


@inner
def _refill(world: Any, index: int) -> None:
    stay_apart()
    identities = splat(world.identities[world.run[0].replication])
    positions = lane_numbers() + world.streams[index].position
    rows = range(index * (BUFFERED // LANES), (index + 1) * (BUFFERED // LANES))
    draw(world.laws[index], world.tables, identities, positions, LANES, world.variates, rows)
    world.streams[index].upcoming = world.variates[index * BUFFERED] * world.streams[index].scale


@inline
def next_variate(world: Any, stop: int, purpose: int) -> float:
    index = stop * STREAMS_PER_STOP + purpose
    stream = world.streams[index]
    place = stream.position & (BUFFERED - 1)
    if place == 0:
        _refill(world, index)
    stream.position += 1
    # Fetched one turn early, so that no one waits for the buffer to come back into the cache.
    variate, stream.upcoming = stream.upcoming, world.variates[index * BUFFERED + place + 1] * stream.scale
    return variate


@inline
def next_target(world: Any, index: int) -> int:
    """The stop to go to from this one, or NONE to leave."""
    stop = world.stops[index]
    if stop.routes == 0:
        return NONE
    choice = stop.first_route
    if stop.in_turn:
        choice += stop.turn
        stop.turn = (stop.turn + 1) % stop.routes
    elif stop.is_random:
        chance, left = next_variate(world, index, ROUTING), stop.routes
        while left > 1:
            half = left >> 1
            choice += half * (world.routes[choice + half].threshold <= chance)
            left -= half
    return world.routes[choice].target
