"""Poisson arrivals, whose rate may change with time."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcqueue.model import checks
from mcqueue.model.curves import Curve, Steps, as_curve, jumps_of, range_of
from mcqueue.model.distributions import Floats
from mcqueue.model.errors import InputError

SATURATED = "saturated"
MOST_CELLS = 4_000_000


@dataclass(frozen=True, kw_only=True)
class Poisson:
    """Arrivals at random. `rate` is a number, `Steps`, or a function of time written with NumPy."""

    rate: float | Curve | Callable[[Any], Any]

    def __post_init__(self) -> None:
        rate = as_curve(self.rate) if callable(self.rate) else self.rate
        if not isinstance(rate, Curve):
            rate = checks.number("rate", rate) and checks.positive("rate", rate)
        checks.settle(self, rate=rate)


@functools.lru_cache(maxsize=16)
def cumulative_rate(rate: Curve, until: float) -> tuple[Floats, Floats]:
    """Times from 0 to `until` and the expected arrivals by each; a straight line joins them.

    Steps are exact. A formula's cells are halved until bounds on it prove that none can misplace more than
    1e-7 of all arrivals. A rate that is negative or not finite is refused, with the time.
    """
    edges = np.concatenate([[0.0], jumps_of(rate, until), [until]])
    if isinstance(rate, Steps):
        return edges, np.concatenate([[0.0], np.cumsum(rate(edges[:-1]) * np.diff(edges))])
    edges = np.union1d(edges, np.linspace(0, until, 257))
    nodes, weights = np.array([-(0.6**0.5), 0, 0.6**0.5]), np.array([5, 8, 5]) / 18  # Gauss-Legendre
    while len(edges) <= MOST_CELLS:
        widths = np.diff(edges)
        middles = edges[:-1] + widths / 2
        times = np.column_stack([edges[:-1], middles[:, None] + widths[:, None] / 2 * nodes])
        values = _checked(rate(times), times)
        masses = (values[:, 1:] * weights).sum(axis=1) * widths
        low, high = range_of(rate, edges[:-1], edges[1:])
        allowed = 1e-7 * masses.sum()
        # A dip below zero is hunted down further than its few arrivals would call for.
        settled = ((high - low) * widths <= allowed) & (-low * widths <= 1e-4 * allowed)
        rough = ~settled & (widths > 1e-13 * until)
        if not rough.any():
            if (unbounded := ~settled & np.isinf(high)).any():
                raise InputError(f"the arrival rate is infinite at t = {middles[unbounded][0]:.6g}")
            return edges, np.concatenate([[0.0], np.cumsum(masses)])
        edges = np.union1d(edges, middles[rough])
    raise InputError(f"the arrival rate varies too fast to follow with {MOST_CELLS:,} pieces")


def _checked(values: Floats, times: Floats) -> Floats:
    rounding = 1e-12 * np.max(np.abs(values), where=np.isfinite(values), initial=0)
    bad = ~np.isfinite(values) | (values < -rounding)
    if bad.any():
        fault = "goes negative" if values[bad][0] < 0 else "is not a finite number"
        raise InputError(f"the arrival rate {fault} at about t = {times[bad][0]:.4g}")
    return np.maximum(values, 0)
