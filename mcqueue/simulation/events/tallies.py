"""The sums that visits, and trips through the system, add to when they begin and end."""

from typing import Any

from mcqueue.jit import inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.jit.vectors import lane, splat
from mcqueue.simulation.events.state import LOST, NONE, SERVED, STREAMS_PER_STOP
from mcqueue.simulation.events.windows import cohort_index, count_at_station, count_in_system, is_observed
from mcqueue.simulation.histograms import BINS, bins_of
from mcqueue.simulation.lines.stages import SLACK


@inline
def begin_visit(world: Any, customer: Any) -> None:
    """A trip begins on entering the system, and again at each return to a closed chain's first station."""
    run, stop = world.run[0], world.stops[customer.stop]
    cohort, observed = world.cohorts[customer.cohort], is_observed(world, customer.segment)
    cohort.admitted += 1
    run.unfinished += observed
    if stop.ends_cycle or (customer.origin == NONE and not stop.is_closed):
        end_trip(world, customer)
        customer.origin, customer.trip_segment = customer.stop, customer.segment
        customer.entered, customer.idle = run.now, 0.0
        cohort.trips += 1
        run.unfinished += observed


@inline
def end_visit(world: Any, customer: Any, outcome: int) -> None:
    plan, run, stop = world.plan[0], world.run[0], world.stops[customer.stop]
    if outcome == LOST:
        world.cohorts[customer.cohort].lost += 1
    else:
        cohort, served = world.cohorts[customer.cohort], outcome == SERVED
        idle = customer.waited + (run.now - customer.since)  # waiting, then blocked after service
        if served:
            cohort.served += 1
        else:
            cohort.gave_up += 1
        cohort.idle += idle
        cohort.wait += customer.waited
        cohort.work += customer.service - customer.remaining
        cohort.stay += run.now - customer.arrived
        cohort.delayed += customer.delayed
        customer.idle += idle
        run.unfinished -= is_observed(world, customer.segment)
        if plan.has_threshold:
            cohort.on_time += served & (customer.first_wait * customer.ever_waited <= plan.wait_within * SLACK)
        if plan.histogram_slots:
            _count(world, customer.segment, customer.stop, 0, customer.waited * customer.ever_waited, stop.per_unit)
        if stop.ends_cycle and served:
            world.flows[customer.stop].finished += 1
            if plan.counts_cycles:
                count_in_system(world)
    if plan.by_station:
        count_at_station(world, stop.station)
    if plan.logging:
        visit = world.log[run.logged]
        visit.customer, visit.stop, visit.outcome = customer.number, customer.stop, outcome
        visit.arrival, visit.start, visit.departure = customer.arrived, customer.started, run.now
        visit.completion = customer.completed
        run.logged += 1


@inner
def end_trip(world: Any, customer: Any) -> None:
    if customer.origin == NONE:
        return
    run, cohort = world.run[0], world.cohorts[cohort_index(world, customer.trip_segment, customer.origin)]
    cohort.trips_ended += 1
    cohort.trip_time += run.now - customer.entered
    cohort.trip_idle += customer.idle
    run.unfinished -= is_observed(world, customer.trip_segment)
    if world.plan[0].histogram_slots:
        time = run.now - customer.entered
        _count(world, customer.trip_segment, customer.origin, 1, time, world.plan[0].system_per_unit)


@inline
def leave_system(world: Any, customer: Any, outcome: int) -> None:
    end_trip(world, customer)
    if outcome == SERVED:
        world.flows[customer.origin].finished += 1
        world.flows[customer.stop].exited += 1
    else:
        world.flows[customer.stop].dropped += 1
    if not world.plan[0].counts_cycles:
        count_in_system(world)


@inner
def _count(world: Any, segment: int, stop: int, which: int, time: float, per_unit: float) -> None:
    stay_apart()
    plan, slot = world.plan[0], world.slots[segment]
    if slot != NONE:
        histogram = ((world.run[0].replication * plan.histogram_slots + slot) * plan.stops + stop) * 2 + which
        world.histograms[histogram * BINS + lane(bins_of(splat(time), per_unit), 0)] += 1


@inner
def sum_controls(world: Any, segment: int, stop: int, purpose: int, time: float) -> None:
    """The controls of `extras`, with numbers of customers standing in for work."""
    stay_apart()
    stream = world.streams[stop * STREAMS_PER_STOP + purpose]
    controls, excess = world.cohorts[cohort_index(world, segment, stop)].controls, time - stream.mean
    controls[purpose, 0] += excess
    controls[purpose, 1] += time * time - stream.mean_square
    controls[purpose, 2] += excess * world.stations[world.stops[stop].station].held
    controls[purpose, 4] += excess * world.run[0].live
