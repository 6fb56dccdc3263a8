"""Choose the fastest engine that fits, and refuse what none can do."""

import math

from mcqueue.jit.vectors import LANES
from mcqueue.model.arrivals import cumulative_rate
from mcqueue.model.curves import Steps, jumps_of
from mcqueue.model.errors import InputError, located
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.run import AUTO, Run
from mcqueue.simulation.jobs import counts_by_station
from mcqueue.simulation.lines.layout import is_coupled
from mcqueue.simulation.lines.stages import TILE

LANE_KERNEL, WAVEFRONT, EVENTS = "lanes", "wavefront", "events"

# Beyond these the event engine is faster than a sorted pool, or needs less memory than the rings.
MOST_POOLED_SERVERS = 512
MOST_RING_ROWS = 2**21
MOST_DIFFERENTIATED = 200

# The time of a wavefront's vector step over the lane kernel's, from benchmarks/engines.py.
_WAVEFRONT_COST = {False: 1.05, True: 1.5}  # by whether there is blocking
_COST_OF_ANOTHER_LAW = 0.6


def why_no_recursion(network: ResolvedNetwork, run: Run) -> str:
    """The reason why the event engine is needed, or nothing."""
    if run.customers is None:
        return "the run has a horizon, not a number of customers"
    if not network.is_line:
        return "the stations do not form a line"
    if any(stop.patience or network.can_lose(stop) for stop in network.stops):
        return "customers can be lost or give up"
    if len(network.classes) > 1:
        return "there are several classes"
    if any(station.discipline != "fcfs" for station in network.stations):
        return "a discipline is not fcfs"
    if not network.closed_chains and any(stop.initial for stop in network.stops):
        return "an open line starts with customers"
    if max(station.most_servers for station in network.stations) > MOST_POOLED_SERVERS:
        return f"a station has more than {MOST_POOLED_SERVERS} servers"
    if _has_pools(network) and is_coupled(network):
        return "several servers meet blocking or a closed loop"
    rows = sum(s.buffer for s in network.stations if s.blocks) + sum(stop.initial for stop in network.stops)
    if rows > MOST_RING_ROWS:
        return f"buffers and initial customers sum to more than {MOST_RING_ROWS:,}"
    return ""


def _has_pools(network: ResolvedNetwork) -> bool:
    return any(station.servers != 1 for station in network.stations)


def choose_engine(network: ResolvedNetwork, run: Run) -> str:
    if why_no_recursion(network, run):
        return EVENTS
    assert counts_by_station(network, run)
    closed, pools = bool(network.closed_chains), _has_pools(network)
    if run.quantiles and (closed or (pools and len(network.stations) > 1)):
        return EVENTS  # the recursions do not know who is who there, so cannot follow one customer's trip
    if closed or pools or run.quantiles or run.control_variates:
        return LANE_KERNEL
    return WAVEFRONT if _wavefront_is_faster(network, run) else LANE_KERNEL


def _wavefront_is_faster(network: ResolvedNetwork, run: Run) -> bool:
    laws = [law for stop in network.stops for law in (stop.gaps, stop.service) if law]
    blocking, replications = is_coupled(network), run.replications
    step = _WAVEFRONT_COST[blocking] + _COST_OF_ANOTHER_LAW * (min(len(set(map(type, laws))), 4) - 1)
    filling = 1 + (LANES - 1) * (1 if blocking else TILE) / run.length
    stages = max(math.ceil(len(laws) / LANES), 1 + blocking)
    return replications * stages * step * filling < math.ceil(replications / LANES) * len(laws)


def check_runnable(network: ResolvedNetwork, run: Run) -> None:
    network.check_complete()
    if network.varies_with_time:
        if run.horizon is None:
            raise InputError("rates or servers change with time, so [run] needs a horizon in place of customers")
        if run.warmup == AUTO:
            raise InputError("rates or servers change with time, so there is no steady state for warmup = 'auto'")
        for stop in network.stops:
            with located(stop.place):
                if stop.rate is not None:
                    cumulative_rate(stop.rate, run.warmup + run.horizon)
                if isinstance(schedule := network.stations[stop.station].servers, Steps):
                    jumps_of(schedule, run.warmup + run.horizon)
    if run.customers and not any(stop.gaps or stop.saturated or stop.initial for stop in network.stops):
        raise InputError("no customer ever arrives, so the run cannot reach its number of customers; give a horizon")
    if run.gradients:
        if reason := why_no_recursion(network, run):
            raise InputError(
                f"gradients are refused because {reason}. They are computed for fcfs lines and G/G/m run by "
                "customers; where a small change can reorder or lose customers, perturbation analysis is biased. "
                "Sweep the parameter and compare the grid points instead"
            )
        if len(network.stations) > MOST_DIFFERENTIATED:
            raise InputError(f"gradients are limited to lines of {MOST_DIFFERENTIATED} stations")
