"""The event engine's records. Compiled code gets them as a bundle, named `world` throughout."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcqueue.simulation.lines.extras import CONTROLS

NONE = -1
UNLIMITED = 1 << 40

# Events, in the order in which they happen at one instant. Customers change station between the shift
# changes and the outside arrivals, so that at equal times departures go before arrivals.
COMPLETION, SHARED_COMPLETION, SHIFT_CHANGE, ARRIVAL, GIVING_UP, OBSERVATION, MARK = range(7)

# What a customer is doing. HELD has a server but awaits room downstream; BLOCKED awaits it after service.
UNUSED, MOVING, QUEUED, HELD, SERVING, SHARING, BLOCKED = range(7)

SERVED, GAVE_UP, LOST = range(3)
FIRST_COME, LAST_COME, PROCESSOR_SHARING = range(3)
NO_SOURCE, BY_GAPS, BY_RATE, BY_SCRIPT = range(4)
FINISHED, PAUSED, NEEDS_MEMORY, DEADLOCK, RAN_DRY = range(5)

# Each stop has one random stream for each purpose.
PURPOSES = ("arrivals", "service", "patience", "next", "probe")
GAP, SERVICE, PATIENCE, ROUTING, PROBE = range(len(PURPOSES))
STREAMS_PER_STOP = len(PURPOSES)
BUFFERED = 64


def _record(floats: str = "", integers: str = "", more: Any = ()) -> np.dtype:
    fields = [(name, np.float64) for name in floats.split()] + [(name, np.int64) for name in integers.split()]
    return np.dtype([*fields, *more], align=True)


PLAN = _record(
    "wait_within system_per_unit",
    "stations stops lists replications instants marks"
    " first_customer"  # records below it are lists, and timers below it the engine's own
    " by_time by_station counts_cycles"  # what the marks count
    " doors_close"  # arrivals after the last mark could change nothing, so they stop
    " has_threshold histogram_slots controls logging script_length",
)

RUN = _record(
    "now",
    "replication started events last_event serial scheduled may_tie"
    " free high_water live born room_for logged log_room"
    " first_cohort segment counted open_windows"
    " unfinished"  # observed visits, trips and probes that have not ended
    " instant first_alert last_alert",
)

MOVERS = 0  # the list of customers between stations

TIMER = _record("due", "order place")

STATION = _record(
    "period virtual_time updated",
    "order preemptive tracks_service preempts_at_shift_end buffer levels"
    " blocks early"  # it holds others back when full, and does so before their service
    " always_attended"  # a departure matters even when no one is queued
    " queues in_service blocked"  # lists: one of each of the first two for every priority level
    " saturated_stop is_probed probed_stop first_shift shifts most_servers"
    " servers seats shift cycles"  # under processor sharing everyone has a seat
    " held occupied serving queued"  # places taken or reserved; seats taken; services under way
    " sharers alerted next_alert came gone segment mark probe stuck",
)

STOP = _record(
    "per_unit progress",
    "station level initial is_impatient routes_early is_closed ends_cycle source first_knot last_knot"
    " first_route routes in_turn is_random turn knot",
)

ROUTE = _record("threshold", "target")
KNOT = _record("time value")  # of a cumulative rate, a schedule, or a script of arrivals and their stops
STREAM = _record("upcoming scale mean mean_square", "position")

# Two cache lines. A fresh one comes from a saturated supply, and is not present until its service starts.
CUSTOMER = _record(
    "arrived since started completed service remaining waited first_wait entered idle unused",
    more=[(name, np.int32) for name in ("stop", "station", "cohort", "target", "origin", "number", "before", "after")]
    + [(name, np.int8) for name in ("state", "segment", "trip_segment", "is_fresh")]
    + [(name, np.int8) for name in ("routed", "reserved", "delayed", "ever_waited")],
)

# Sums over the visits, and the trips through the system, that began in one segment at one stop.
COHORT = _record(
    "lost admitted gave_up served wait blocked idle work stay delayed on_time trips trips_ended trip_time trip_idle",
    more=[("controls", np.float64, (2, len(CONTROLS)))],
)

# Sums over time from 0, by stop.
FLOW = _record("clock present presence queueing working departures finished entered exited dropped")

INSTANT = _record("present queued all_busy probed on_time")
VISIT = _record("arrival start completion departure", "customer stop outcome")


class World(NamedTuple):
    plan: Any
    run: Any
    stations: Any
    stops: Any
    routes: Any
    knots: Any
    customers: Any  # a customer's index is also that of its timer
    timers: Any
    calendar: Any  # timers, as a heap
    keys: Any  # by which the calendar is ordered
    laws: Any  # [stop, purpose]
    streams: Any  # [stop, purpose]
    variates: Any  # [stop, purpose, BUFFERED]
    tables: Any
    identities: Any  # [replication]
    marks: Any  # where segments end, then infinity
    times: Any  # the instants at which to record the state
    cohorts: Any  # [replication, segment, stop]
    flows: Any  # [stop]
    flows_at_marks: Any  # [replication, mark, stop]
    instants: Any  # [replication, instant, stop]
    slots: Any  # [segment]: which histograms it adds to, or NONE
    histograms: Any  # [replication, slot, stop, wait or system time, bin]
    script: Any  # [customer, station or patience last]: recorded times
    log: Any


class PlainWorld(World):
    """An open network served in order of arrival, with no options. It is compiled apart, without their tests."""

    zeros: ClassVar = {
        "plan": "by_station counts_cycles doors_close has_threshold histogram_slots controls logging script_length",
        "stations": "order preemptive tracks_service preempts_at_shift_end blocks always_attended is_probed",
        "stops": "is_impatient routes_early is_closed ends_cycle in_turn",
    }


def simplest(world: World) -> World:
    fields = (getattr(world, array)[name] for array, names in PlainWorld.zeros.items() for name in names.split())
    return world if any(map(np.any, fields)) else PlainWorld(*world)
