"""Staffing plans: servers for each period such that a service level holds all day.

A first pass gives each period in turn the fewest servers that meet the target, given the queue that it
inherits. Further passes take a server from any period where the whole day can bear it. Both check a
grid of instants; should the plan dip below the target between two of them, the grid gains that instant.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mcqueue.model import checks
from mcqueue.model.arrivals import cumulative_rate
from mcqueue.model.curves import Steps, jumps_of
from mcqueue.model.distributions import Exponential, Floats
from mcqueue.model.errors import InputError
from mcqueue.model.experiment import ResolvedExperiment, as_experiment
from mcqueue.model.measures import MEASURES
from mcqueue.model.values import MOST_SERVERS
from mcqueue.reference.solution import NoExactAnswer
from mcqueue.reference.steady.birth_death import Crowd
from mcqueue.reference.transient import birth_death
from mcqueue.reference.transient.law import Law
from mcqueue.reference.transient.pieces import rate_pieces
from mcqueue.reference.transient.queue import Queue, as_queue
from mcqueue.reference.transient.task import DIRECT_BUDGET, TOLERANCE, Budget, Task
from mcqueue.reference.transient.waiting import ServiceLevel
from mcqueue.version import __version__

if TYPE_CHECKING:
    import xarray as xr

MOST_PERIODS = 2_000
_MEMORY = 4
_METHOD = "randomization"


def staff(model: Any, *, period: float, target: float = 0.8, **settings: Any) -> "xr.Dataset":
    """Servers for each `period` of the horizon such that the service level never falls below `target`.

    No single period can do with one server fewer. Beside this plan stands the usual one, from Erlang's C
    formula period by period, with what it really achieves. `model` is a single station or an experiment with
    one, whose own `servers` are ignored. `settings` are `[run]` keys, with `horizon` and `wait_within`.
    """
    period, target = checks.positive("period", period), checks.number("target", target)
    if not 0 < target <= 0.99999:
        raise InputError(f"target is a share of customers from above 0 to 0.99999, such as 0.8, not {target:g}")
    day = _Day(as_experiment(model, None, settings), period, target)
    usual = _erlang_c_plan(day)
    # Most of a change is forgotten within a few service times, so a short look ahead prunes most.
    soon = 1 + math.ceil(_MEMORY * day.queue.service.mean / period)
    plan = _pruned(day, _first_plan(day, usual), soon)
    while True:
        plan = _pruned(day, _topped_up(day, plan), len(plan))
        if not (dips := day.dips(plan)).size:
            return _described(day, {"transient": plan, "erlang-c": usual})
        day.check_at(np.union1d(day.times, dips))


class _Day:
    """The demand, the instants at which the target is checked, and the service levels that a plan gives."""

    def __init__(self, experiment: ResolvedExperiment, period: float, target: float) -> None:
        run = experiment.run
        if run.horizon is None or run.wait_within is None:
            raise InputError("staffing needs a horizon, and wait_within: the wait that the target is about")
        if math.prod(experiment.shape) > 1:
            raise InputError("a staffing plan is for one model, but the grid has several points")
        self.queue = _staffable(as_queue(experiment.network([0] * len(experiment.grid))))
        self.target, self.wait_within = target, run.wait_within
        end = run.horizon + (0 if isinstance(run.warmup, str) else run.warmup)
        if (count := math.ceil(end / period * (1 - 1e-9))) > MOST_PERIODS:
            raise InputError(f"the horizon has {count:,} periods, above the limit of {MOST_PERIODS:,}")
        self.starts: Floats = period * np.arange(count, dtype=np.float64)
        self.edges = np.append(self.starts, end)
        arrivals = np.diff(np.interp(self.edges, *cumulative_rate(self.queue.rate, end)))
        self.loads = arrivals / np.diff(self.edges) * self.queue.service.mean
        Task.check_states(self.loads.max())
        self._budget = Budget(DIRECT_BUDGET * run.reference_budget)
        self.check_at(self._instants(period))

    def check_at(self, times: Floats) -> None:
        self.times, self.in_demand = times, self.queue.rate(times) > 0
        self.firsts = np.append(times.searchsorted(self.starts), len(times))
        self._task = Task(times, self.wait_within, TOLERANCE, self._budget)
        self._rate = rate_pieces(self.queue.rate, times, TOLERANCE, gentle=True)
        # The law at each instant under the plan last tried, as far as it was followed.
        self._laws: list[Law] = []
        self._plan = np.zeros(len(self.starts), dtype=int)

    def _instants(self, period: float) -> Floats:
        """Even steps, and the places where the service level turns: around changes of staff and of demand."""
        queue, end = self.queue, self.edges[-1]
        steps = int(np.clip(3 * period / queue.service.mean, 12, 60))
        even = self.starts[:, None] + period * np.arange(steps) / steps
        before = np.append(self.wait_within * np.array([0.25, 0.5, 0.75, 1]), 0) + 1e-8 * period
        jumps = jumps_of(queue.rate, end)
        bends = rate_pieces(queue.rate, self.edges, 0.01).edges
        others = np.concatenate([even.ravel(), (self.edges[1:, None] - before).ravel(), jumps - 1e-8 * period, bends])
        others = np.sort(others[(others > 0) & (others < end)])
        # Of instants that differ by rounding alone, a period's own start must be the one that is kept.
        apart = np.abs(others / period - np.round(others / period)) > 1e-9
        return np.union1d(self.edges, others[apart & (np.diff(others, prepend=0) > 1e-9 * period)])

    def levels(self, plan: np.ndarray, first: int, last: int) -> Iterator[float]:
        """The service level at each instant from `first` up to `last`; NaN while no one arrives."""
        queue = self._staffed(plan)
        if (changed := np.flatnonzero(plan != self._plan)).size:
            del self._laws[self.firsts[changed[0]] :]
        self._plan, laws = plan.copy(), self._laws
        service_level = ServiceLevel(queue, self._task)
        if not laws:
            laws.append(Law.at_start(queue))
        for index in range(first, last):
            while len(laws) <= index:
                start, end = self.times[len(laws) - 1 : len(laws) + 1]
                law = birth_death.advance(laws[-1], queue, self._rate.between(start, end), self._task, _METHOD)
                laws.append(law.restaffed(queue.servers_at(end), queue.finishes))
            level = service_level(laws[index], self.times[index])
            # Where no one could be admitted, everyone who comes is a miss.
            yield math.nan if not self.in_demand[index] else 0.0 if math.isnan(level) else level

    def holds(self, plan: np.ndarray, period: int, until: int) -> bool:
        """Whether the target is met from the first instant that `period` can affect, up to period `until`."""
        first = int(self.times.searchsorted(self.starts[period] - self.wait_within * (1 + 1e-9)))
        return not any(level < self.target for level in self.levels(plan, first, self.firsts[until]))

    def dips(self, plan: np.ndarray) -> Floats:
        """Times between the instants at which the plan misses the target, sought around each close call."""
        levels = np.nan_to_num(list(self.levels(plan, 0, len(self.times))), nan=1)
        padded = np.pad(levels, 1, constant_values=1)
        close = (levels <= np.minimum(padded[:-2], padded[2:])) & (levels < self.target + (1 - self.target) / 10)
        if not close.any():
            return np.empty(0)
        around = np.flatnonzero(close)[:, None] + np.linspace(-1, 1, 33)
        times = np.interp(around, np.arange(len(levels)), self.times)
        task = dataclasses.replace(self._task, times=np.unique(times))
        found = birth_death.solve(self._staffed(plan), task, _METHOD).measures["service_level"][0, 0]
        found = np.where(self.queue.rate(times) > 0, found[task.times.searchsorted(times)], 1)
        lowest = times[np.arange(len(times)), found.argmin(axis=1)]
        return np.setdiff1d(lowest[found.min(axis=1) < self.target], self.times)

    def _staffed(self, plan: np.ndarray) -> Queue:
        return dataclasses.replace(self.queue, servers=Steps(values=plan, at=self.starts))


def _staffable(queue: Queue) -> Queue:
    if not isinstance(queue.service, Exponential):
        raise NoExactAnswer("a staffing plan rests on the exact solver, which needs exponential service")
    if not queue.in_order:
        raise NoExactAnswer("a staffing plan needs customers to be served in order of arrival")
    if queue.buffer == 0:
        raise NoExactAnswer("with no buffer no one waits, so one server would meet any service level")
    return queue


def _first_plan(day: _Day, guesses: np.ndarray) -> np.ndarray:
    """Each period is judged as if its staff stayed on, so the next can always keep what it promised."""
    plan = guesses.copy()

    def enough(period: int, servers: int) -> bool:
        plan[period:] = servers
        return day.holds(plan, period, period + 1)

    for period, guess in enumerate(guesses):
        plan[period:] = _fewest(functools.partial(enough, period), guess)
    return plan


def _topped_up(day: _Day, plan: np.ndarray) -> np.ndarray:
    plan = plan.copy()
    for period in range(len(plan)):
        while not day.holds(plan, period, period + 1):
            plan[period] += 1
    return plan


def _pruned(day: _Day, plan: np.ndarray, reach: int) -> np.ndarray:
    """Take away servers until none can go without a miss within `reach` periods."""
    period, failures = 0, 0
    while failures < len(plan):
        leaner = plan - (np.arange(len(plan)) == period)
        if plan[period] and day.holds(leaner, period, min(period + reach, len(plan))):
            plan, failures = leaner, 0
        else:
            period, failures = (period + 1) % len(plan), failures + 1
    return plan


def _fewest(enough: Callable[[int], bool], guess: int) -> int:
    """The least count that is enough, by doubling steps away from a guess and then by bisection."""
    low, high, step = guess - 1, guess, 1
    while not enough(high):
        if high > MOST_SERVERS:
            raise NoExactAnswer(f"the target needs more than {MOST_SERVERS:,} servers")
        low, high, step = high, high + step, 2 * step
    while high <= guess and low >= 0 and enough(low):
        low, high, step = max(low - step, -1), low, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _erlang_c_plan(day: _Day) -> np.ndarray:
    """Each period as a steady M/M/s queue at its mean rate: 1 - C(s, a)·exp(-(s - a)·μ·w) ≥ target."""
    mean = day.queue.service.mean

    def enough(load: float, servers: int) -> bool:
        if servers <= load:
            return False
        late = Crowd(load, servers).all_busy * math.exp(-(servers - load) * day.wait_within / mean)
        return 1 - late >= day.target

    return np.array([_fewest(functools.partial(enough, a), math.ceil(a)) if a > 0 else 0 for a in day.loads])


def _described(day: _Day, plans: dict[str, np.ndarray]) -> "xr.Dataset":
    import xarray as xr  # slow to import

    levels = np.array([list(day.levels(plan, 0, len(day.times))) for plan in plans.values()])
    worst = np.fmin.reduceat(levels, day.firsts[:-1], axis=1)
    meaning = MEASURES["service_level"].long_name
    variables = {
        "servers": (("plan", "period"), list(plans.values()), {"long_name": "servers on duty"}),
        "service_level": (("plan", "time"), levels, {"long_name": meaning, "units": "1"}),
        "worst_service_level": (
            ("plan", "period"),
            worst,
            {"long_name": "lowest in the period", "units": "1"},
        ),
        "arrival_rate": ("time", day.queue.rate(day.times), {"long_name": "demand", "units": "1/time"}),
    }
    coords = {"plan": np.array(list(plans), dtype=object), "period": day.starts, "time": day.times}
    attrs = {"target": day.target, "wait_within": day.wait_within, "method": _METHOD}
    return xr.Dataset(variables, coords, attrs | {"mcqueue_version": __version__})
