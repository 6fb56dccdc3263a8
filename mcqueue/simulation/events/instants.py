"""The state at chosen instants, and the wait that a customer arriving then would have had.

That customer is a probe: it takes no place and no service, and is answered when a server is free and no one
who came before it is still waiting.
"""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.simulation.events.calendar import OBSERVATION_TIMER, schedule
from mcqueue.simulation.events.places import alert, has_room
from mcqueue.simulation.events.queues import is_present
from mcqueue.simulation.events.sharing import pace
from mcqueue.simulation.events.state import HELD, OBSERVATION, PROBE, QUEUED, SHARING
from mcqueue.simulation.events.variates import next_variate
from mcqueue.simulation.lines.stages import SLACK


@inline
def _record(world: Any, instant: int, stop: int) -> Any:
    plan = world.plan[0]
    return world.instants[(world.run[0].replication * plan.instants + instant) * plan.stops + stop]


@inner
def observe(world: Any) -> None:
    stay_apart()
    plan, run = world.plan[0], world.run[0]
    for who in range(plan.first_customer, run.high_water):
        customer = world.customers[who]
        if is_present(customer):
            record = _record(world, run.instant, customer.stop)
            record.present += 1
            if customer.state == SHARING:
                record.queued += 1 - pace(world.stations[customer.station])
            else:
                record.queued += (customer.state == QUEUED) | (customer.state == HELD)
    for stop in range(plan.stops):
        index = world.stops[stop].station
        station, record = world.stations[index], _record(world, run.instant, stop)
        record.all_busy = station.occupied >= station.servers
        if station.probed_stop == stop:
            record.probed = has_room(station)
            run.unfinished += 1
            alert(world, index)
    run.instant += 1
    run.unfinished -= 1
    if run.instant < plan.instants:
        schedule(world, OBSERVATION_TIMER, OBSERVATION, world.times[run.instant])


@inline
def has_probes(world: Any, station: Any) -> bool:
    return station.is_probed != 0 and station.probe < world.run[0].instant


@inner
def answer_probes(world: Any, station: Any, before: float) -> None:
    """A server is free, and the first in line came at `before`."""
    stay_apart()
    run = world.run[0]
    while station.probe < run.instant and world.times[station.probe] < before:
        wait, limit = run.now - world.times[station.probe], world.plan[0].wait_within
        if world.stops[station.probed_stop].is_impatient:
            limit = min(limit, next_variate(world, station.probed_stop, PROBE))
        record = _record(world, station.probe, station.probed_stop)
        record.on_time = record.probed * (wait <= limit * SLACK)
        station.probe += 1
        run.unfinished -= 1
