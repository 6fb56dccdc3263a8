"""What can be said against a run's numbers from the model alone, before anything is simulated."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from mcqueue.model.distributions import Deterministic, Distribution, Empirical, moment_of, quantile_of
from mcqueue.model.flows import LOADS
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.run import Run
from mcqueue.model.slips import likely_slips
from mcqueue.model.stops import Stop
from mcqueue.simulation.estimates import time_in, visit_rates

# By the moment that matters: the variance that a mean has for each draw in any case, over its square.
_OTHER_NOISE = {1: 10, 2: 100}
_MOST_UNSEEN = 1.4  # standard errors, at which intervals cover about 92%


def forewarnings(network: ResolvedNetwork, run: Run, overloaded: dict[int, float]) -> Iterator[str]:
    for n, load in overloaded.items():
        yield (
            f"no steady state: station {network.stations[n].name!r} has load {load:.4g}, so a queue grows without "
            "end, and waits and numbers depend on the run's length"
        )
    yield from _heavy_tails(network, run)
    yield from likely_slips(network)
    laws = [law for stop in network.used for law in (stop.service, stop.gaps) if law]
    if run.gradients and sum(isinstance(law, Deterministic | Empirical) for law in laws) > 1:
        yield "times can tie, and where they do a gradient is the one for an increase of the mean"


def _heavy_tails(network: ResolvedNetwork, run: Run) -> Iterator[str]:
    @functools.cache
    def draws() -> np.ndarray:
        return visit_rates(network, run) * time_in(network, run) * run.length * run.replications

    for stop in network.used:
        for what, law, order in _inputs(network, run, stop):
            # A wait has one finite moment fewer than the service, and the variance of its average two fewer still.
            if moment_of(law, 4 if what == "service" else 2) == math.inf:
                endless = what == "service" and moment_of(law, 2) == math.inf and not LOADS.declines(network)
                outcome = "a queue there has no finite mean wait" if endless else "intervals cover less than they claim"
                yield f"heavy tail: the {what} at {stop.place} is so variable that {outcome}"
            elif _can_hide_much(law, order) and _hides_much(law, order, float(f"{draws()[stop.index]:.1g}")):
                yield (
                    f"heavy tail: the {what} at {stop.place} has rare long values, of which this run sees too few "
                    "to trust its intervals; run far longer"
                )


def _inputs(network: ResolvedNetwork, run: Run, stop: Stop) -> Iterator[tuple[str, Distribution, int]]:
    """A stop's laws, each with the moment that its measures go with. A long service delays all who come meanwhile."""
    station = network.stations[stop.station]
    if stop.service:
        queues = station.capacity == math.inf > station.most_servers and station.discipline not in ("ps", "lcfs-pr")
        piles_up = queues and stop.index in network.can_leave and not (stop.patience or stop.saturated)
        yield "service", stop.service, 1 + (piles_up and (run.steady or not network.varies_with_time))
    if stop.gaps:
        yield "gap between arrivals", stop.gaps, 1


def _can_hide_much(law: Distribution, order: int) -> bool:
    """A quick bound, by Cauchy and Schwarz, that spares ordinary laws the integrals."""
    return moment_of(law, 2 * order) > _OTHER_NOISE[order] * moment_of(law, order) ** 2


@functools.lru_cache(maxsize=256)
def _hides_much(law: Distribution, order: int, draws: float) -> bool:
    """Whether a run may well miss values that hold more of a moment than its interval allows for.

    Those are the values beyond the quantile that two of its draws are expected to pass.
    """
    unseen = 2 / max(draws, 4)

    def part(power: int, low: float, high: float) -> float:
        edges = np.geomspace(low, high, 200)
        return float(quantile_of(law, np.sqrt(edges[1:] * edges[:-1]), upper=True) ** power @ np.diff(edges))

    whole, missed = moment_of(law, order), part(order, unseen * 1e-9, unseen)
    variance = (part(2 * order, unseen, 1) + _OTHER_NOISE[order] * (whole - missed) ** 2) * unseen / 2
    return missed > _MOST_UNSEEN * math.sqrt(variance)
