"""Observation windows. Marks cut a run into segments: the warm-up, the observed ones, and the run-out.

A visit belongs to the segment in which it begins, and the run goes on until every observed one has ended.
In a line each station counts its own customers; otherwise marks are times, or counts of those who left.
"""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.simulation.events.calendar import MARK_TIMER, schedule
from mcqueue.simulation.events.queues import is_present
from mcqueue.simulation.events.sharing import pace
from mcqueue.simulation.events.state import HELD, MARK, QUEUED, SERVING, SHARING


@inline
def cohort_index(world: Any, segment: int, stop: int) -> int:
    return world.run[0].first_cohort + segment * world.plan[0].stops + stop


@inline
def is_observed(world: Any, segment: int) -> bool:
    return (segment > 0) & (segment < world.plan[0].marks)


@inline
def segment_of_arrival(world: Any, station: Any) -> int:
    if not world.plan[0].by_station:
        return world.run[0].segment
    station.came += 1
    while world.marks[station.segment] < station.came:
        station.segment += 1
    return station.segment


@inline
def _flows_at(world: Any, mark: int) -> int:
    return (world.run[0].replication * world.plan[0].marks + mark) * world.plan[0].stops


@inner
def count_at_station(world: Any, index: int) -> None:
    """In a line, close the station's window when its last customer has gone."""
    plan, run, station = world.plan[0], world.run[0], world.stations[index]
    station.gone += 1
    if station.gone >= world.marks[station.mark]:
        flow = world.flows_at_marks[_flows_at(world, station.mark) + index * (plan.stops // plan.stations)]
        flow.clock, flow.present = run.now, station.came - station.gone
        station.mark += 1
        run.open_windows -= station.mark == plan.marks


@inline
def count_in_system(world: Any) -> None:
    """Count a customer who left, or a cycle. The mark waits until everyone is at a station."""
    plan, run = world.plan[0], world.run[0]
    if not (plan.by_time | plan.by_station):
        run.counted += 1
        if run.counted == world.marks[run.segment]:
            schedule(world, MARK_TIMER, MARK, run.now)


@inner
def pass_mark(world: Any) -> None:
    """Record the sums over time so far, the unfinished visits of those present included."""
    stay_apart()
    plan, run = world.plan[0], world.run[0]
    first = _flows_at(world, run.segment)
    for stop in range(plan.stops):
        world.flows_at_marks[first + stop] = world.flows[stop]
        flow = world.flows_at_marks[first + stop]
        flow.clock = run.now
        for segment in range(run.segment + 1):
            ended = world.cohorts[cohort_index(world, segment, stop)]
            flow.presence += ended.stay
            flow.queueing += ended.wait
            flow.working += ended.work
            flow.departures += ended.served
    for who in range(plan.first_customer, run.high_water):
        customer = world.customers[who]
        if is_present(customer):
            _add_unfinished(world, customer, world.flows_at_marks[first + customer.stop])
    run.segment += 1
    if run.segment == plan.marks:
        run.open_windows = 0
    elif plan.by_time:
        schedule(world, MARK_TIMER, MARK, world.marks[run.segment])
    elif run.counted >= world.marks[run.segment]:
        schedule(world, MARK_TIMER, MARK, run.now)


@inline
def _add_unfinished(world: Any, customer: Any, flow: Any) -> None:
    now = world.run[0].now
    spell, wait, work = now - customer.since, customer.waited, customer.service - customer.remaining
    if customer.state == QUEUED or customer.state == HELD:
        wait += spell
    elif customer.state == SERVING:
        work += spell
    elif customer.state == SHARING:
        station = world.stations[customer.station]
        work += station.virtual_time + (now - station.updated) * pace(station)
        wait += spell - work
    flow.present += 1
    flow.presence += now - customer.arrived
    flow.queueing += wait
    flow.working += work
