"""Choose a warm-up from pilot replications, which have streams of their own."""

import math
from collections.abc import Callable

import numpy as np

from mcqueue.model.distributions import Floats
from mcqueue.model.flows import offered_loads, overloads
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.run import Run
from mcqueue.simulation.estimates import customers_in, longest_warmup, relaxation

PILOTS = 16
_STRETCHES = 32
_RELAXATIONS = 5
_HIGHEST_SEEN_LOAD = 0.98  # pilots cannot tell higher ones from 1

# Given marks, the pilots' measures and weights in each stretch between them.
Pilot = Callable[[tuple[float, ...]], dict[str, Floats]]


def choose_warmup(network: ResolvedNetwork, run: Run, pilot: Pilot, rules: int) -> float:
    """Twice MSER's truncation point, and no less than five relaxation times.

    Pilots double in length until that point falls in their first third. MSER alone stops where the bias is
    lost in the pilots' noise, which is far coarser than a full run's interval.
    """
    customer = 1 / customers_in(network, run)
    if overloads(network):
        return _rounded(run, max(run.length / 10, customer))
    population = sum(stop.initial for stop in network.stops)
    least = max(_RELAXATIONS * relaxation(network, run), customer * max(50, 4 * population))
    most = longest_warmup(network, run)
    length = 2 * max(least, 4 * _STRETCHES * customer)
    while least < most:
        stretch = _rounded(run, length / _STRETCHES)
        found = pilot(tuple(stretch * n for n in range(_STRETCHES + 1)))
        cut = max(truncation_point(series) for series in _series(found))
        least = max(least, _RELAXATIONS * relaxation(network, run, _loads_with_blocking(network, found)))
        if (cut <= _STRETCHES / 3 and least <= length) or length >= most:
            return _rounded(run, min(max(least, 2 * cut * stretch), most))
        length *= 2
    return _rounded(run, most)


def _loads_with_blocking(network: ResolvedNetwork, found: dict[str, Floats]) -> Floats:
    """A blocked server is no more free than a busy one, so its queue settles as if the load were higher."""
    late = {name: found[name][:, _STRETCHES // 2 :] for name in ("blocked_time", "admitted", "observed_time")}
    blocked = np.nansum(late["blocked_time"][..., 0] * late["admitted"][..., 0], axis=(0, 1))
    server_time = late["observed_time"].sum(axis=(0, 1)) * [station.most_servers for station in network.stations]
    loads = offered_loads(network)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.maximum(loads, np.minimum(loads + np.nan_to_num(blocked / server_time), _HIGHEST_SEEN_LOAD))


def _series(found: dict[str, Floats]) -> list[Floats]:
    """By stretch, over all pilots: the number present, and how far its spread over the stations has yet to go.

    A closed model fixes the first, however far from settled it starts.
    """
    time = found["observed_time"]
    with np.errstate(invalid="ignore", divide="ignore"):
        present = np.nan_to_num(np.nansum(found["number_present"][..., 0] * time, axis=0) / time.sum(axis=0))
    direction = present[: _STRETCHES // 8].mean(axis=0) - present[_STRETCHES // 2 :].mean(axis=0)
    return [present.sum(axis=1), (present * direction).sum(axis=1)]


def truncation_point(series: Floats) -> int:
    """MSER (White, 1997): the number of leading values to drop that minimises the rest's standard error."""
    noise_floor = (1e-6 * np.abs(series).max()) ** 2  # rounding errors in a constant series are no trend
    tail, kept = (series - series[-1])[::-1], np.arange(1, len(series) + 1)
    variances = np.cumsum(tail**2) / kept - (np.cumsum(tail) / kept) ** 2
    return int(np.argmin(((variances + noise_floor) / kept)[::-1][: len(series) // 2 + 1]))


def _rounded(run: Run, length: float) -> float:
    return math.ceil(float(f"{length:.2g}")) if run.customers else float(f"{length:.2g}")
