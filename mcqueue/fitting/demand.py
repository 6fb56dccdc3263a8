"""The arrivals of a log as a process: a rate for each hour of the day, or a steady stream."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from mcqueue.fitting.laws import LEVEL
from mcqueue.model.distributions import Floats

_PARTS = 10
_SMALL_SWING = 0.1


@dataclass(frozen=True)
class Day:
    """Arrivals per unit of time in each hour from midnight, averaged over the days that have any."""

    rates: Floats
    hour: float  # in the unit of time
    days: int
    days_without: int
    dispersion: float | None  # variance over mean of an hour's count between days, if too large for Poisson


def daily_rates(times: Floats, hour: float) -> Day | None:
    """None for a log that covers too little of a day to show its shape."""
    if np.ptp(times) < 2 * hour:
        return None
    days, hours = np.divmod((times / hour + 1e-9).astype(np.int64), 24)
    seen, day_index = np.unique(days, return_inverse=True)
    counts = np.zeros((len(seen), 24))
    np.add.at(counts, (day_index, hours), 1)
    watched = _watched_share(counts, times.min() / hour - 24 * seen[0], times.max() / hour - 24 * seen[-1])
    per_hour = counts.sum(axis=0) / np.maximum(watched.sum(axis=0), 1e-9)
    expected = watched * per_hour
    usable = (expected >= 5) & ((expected >= 5).sum(axis=0) > 1)
    freedom = usable.sum() - usable.any(axis=0).sum()
    scatter = float(((counts - expected)[usable] ** 2 / expected[usable]).sum())
    uneven = freedom > 0 and stats.chi2.sf(scatter, freedom) < LEVEL and scatter > 1.5 * freedom
    skipped = int(seen[-1] - seen[0] + 1) - len(seen)
    return Day(per_hour / hour, hour, len(seen), skipped, scatter / freedom if uneven else None)


def _watched_share(counts: Floats, first: float, last: float) -> Floats:
    """How much of each hour the log covers. It may begin or end in the middle of a working day.

    An edge counts as unwatched only where the silence beyond it is too long to be chance.
    """
    watched, clock = np.ones_like(counts), np.arange(24)
    for day, share in ((0, np.clip(clock + 1 - first, 0, 1)), (-1, np.clip(last - clock, 0, 1))):
        others = np.delete(counts, day, axis=0)
        usual = others.mean(axis=0) if len(others) else counts[day] / np.maximum(share, 0.1)
        if (usual * (1 - share)).sum() > -math.log(LEVEL):
            watched[day] *= np.where(counts[day] > 0, np.maximum(share, 1 / np.maximum(counts[day], 1)), share)
    return watched


def rate_drifts(gaps: Floats) -> bool:
    """Whether the mean gap differs between tenths of the log by more than chance and more than a little."""
    if len(gaps) < 10 * _PARTS or np.ptp(gaps) == 0:
        return False
    parts = np.array_split(gaps, _PARTS)
    swing = np.std([part.mean() for part in parts]) / gaps.mean()
    return bool(swing > _SMALL_SWING and stats.kruskal(*parts).pvalue < LEVEL)
