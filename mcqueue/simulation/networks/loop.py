"""The network kernel. It needs no calendar: under FCFS a customer's departure is known on arrival.

In each round every lane moves one customer, from the ring whose head is earliest into another ring. Each step is
done for all lanes before the next, so that one lane's chain of dependent loads hides behind the others'.
"""

import math

from mcqueue.jit import Record, inline, kernel
from mcqueue.jit.bundles import bundle
from mcqueue.jit.vectors import LANES, first_set, lane_numbers, load, minimum, set_bits, store, where
from mcqueue.simulation.networks.marks import begin_replications, pass_due
from mcqueue.simulation.networks.state import TILE, NetworkWorld
from mcqueue.simulation.networks.upkeep import after_coming, after_leaving, entry_of, hand_over
from mcqueue.simulation.ties import JUST_AFTER, SLACK


@kernel
def advance(arrays: NetworkWorld, rounds: int) -> bool:
    """Go on for so many rounds, or until the rings must grow. Returns whether all replications are done."""
    world = bundle(arrays)
    plan, run = world.plan[0], world.run[0]
    way_out, size = plan.way_out, plan.ring_size
    for _ in range(rounds):
        if run.live != (1 << LANES) - 1 and run.begun < plan.replications:
            begin_replications(world)
        if not run.live or run.is_cramped:
            break
        due = _find_events(world, way_out) & run.live
        if due:
            pass_due(world, first_set(due))
            continue
        lanes = run.live
        while lanes:
            _leave(world, first_set(lanes), size)
            lanes &= lanes - 1
        lanes = run.live
        while lanes:
            _come(world, first_set(lanes), size)
            lanes &= lanes - 1
    return not run.live and run.begun == plan.replications


@inline
def _find_events(world: NetworkWorld, slots: int) -> int:
    """Stations win ties against sources. Returns a bit for each lane in which something else is due first."""
    now = load(world.heads, 0)
    movers = nodes = lane_numbers()
    for slot in range(1, slots):
        head, nodes = load(world.heads, slot), nodes + LANES
        now, movers = minimum(head, now), where(head < now, nodes, movers)
    store(world.now, 0, now)
    store(world.movers, 0, movers)
    return set_bits(now > load(world.due, 0))


@inline
def _leave(world: NetworkWorld, lane: int, size: int) -> None:
    index, own = world.movers[lane], world.lanes[lane]
    node = world.nodes[index]
    number = node.left
    node.left = number + 1
    own.trip = entry_of(world, index, number, size).trip
    own.target = world.targets[index * TILE + (number & TILE - 1)]
    world.heads[index] = entry_of(world, index, number + 1, size).time
    if number + 1 == node.left_alarm:
        after_leaving(world, index)


@inline
def _come(world: NetworkWorld, lane: int, size: int) -> None:
    now, index, threshold = world.now[lane], world.lanes[lane].target, world.plan[0].wait_within
    node = world.nodes[index]
    number, trip = node.came, max(world.lanes[lane].trip, node.least_trip)
    # Customers are alike but for their trips, so only if those differ does it matter who comes first at one instant.
    if now <= node.tied_until and trip != node.last_trip and index < world.plan[0].stations * LANES:
        hand_over(world, lane)
    start = node.free if node.free > now else now
    wait, work, is_delayed = start - now, world.times[index * TILE + (number & TILE - 1)], start > now * JUST_AFTER
    node.came, node.tied_until, node.last_trip = number + 1, now * JUST_AFTER, trip
    node.wait += wait
    node.work += work
    node.delayed += is_delayed
    if threshold >= 0:
        node.late += is_delayed & (wait > threshold * SLACK)
    world.trips[trip].wait += wait
    world.trips[trip].work += work
    departure = start + work
    if node.servers == 1:
        entry = entry_of(world, index, number, size)
        entry.time, entry.trip, node.free = departure, trip, departure
    else:
        _join_pool(world, index, node, departure, trip)
    entry_of(world, index, number + 1, size).time = math.inf
    world.heads[index] = departure if departure < world.heads[index] else world.heads[index]
    if number + 1 == node.came_alarm:
        after_coming(world, index)


@inline
def _join_pool(world: NetworkWorld, index: int, node: Record, departure: float, trip: int) -> None:
    """With m servers, a newcomer may overtake m - 1 others, and the next starts when the m-th from the last leaves."""
    size, place = world.plan[0].ring_size, node.came - 1
    entry = entry_of(world, index, place, size)
    while place > node.left:
        ahead = entry_of(world, index, place - 1, size)
        if ahead.time <= departure:
            break
        entry.time, entry.trip = ahead.time, ahead.trip
        entry, place = ahead, place - 1
    entry.time, entry.trip = departure, trip
    frees = node.came - node.servers
    node.free = entry_of(world, index, frees, size).time if frees >= node.left else 0.0
