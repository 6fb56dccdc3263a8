"""Checks of the values that a station's keys take, and the features that each kind of value brings."""

import math
from collections.abc import Iterator, Mapping, Sequence

from mcqueue.model import checks
from mcqueue.model.arrivals import SATURATED, Poisson
from mcqueue.model.curves import Curve, Steps
from mcqueue.model.distributions import Distribution, as_distribution, law_features
from mcqueue.model.errors import InputError

MOST_SERVERS = 1_000_000

Arrivals = Distribution | Poisson | str
Next = str | Mapping[str, float] | Sequence[str]


def checked_arrivals(name: str, arrivals: object) -> Arrivals:
    if isinstance(arrivals, str):
        return checks.choice("arrivals", arrivals, [SATURATED])
    if isinstance(arrivals, Poisson):
        return arrivals
    if isinstance(arrivals, float | int):
        raise InputError(f"arrivals must be a process such as poisson(rate={arrivals}), not a bare number")
    gaps = as_distribution("arrivals", arrivals)
    if gaps.mean == 0:
        raise InputError("the gaps between arrivals are all 0; for an endless supply use 'saturated'")
    return gaps


def checked_next(name: str, targets: object) -> Next:
    if isinstance(targets, str):
        return targets
    if isinstance(targets, Mapping):
        shares = {
            checks.label("a target in next", target): checks.number(f"the share of {target!r}", share)
            for target, share in targets.items()
        }
        if (total := math.fsum(shares.values())) > 1 + 1e-9:
            raise InputError(f"the shares in next sum to {total:.10g}, which is above 1")
        return shares
    turns = tuple(checks.label("a target in next", target) for target in checks.sequence("next", targets))
    if not turns:
        raise InputError("the list in next is empty")
    return turns


def checked_servers(name: str, servers: object) -> float | Steps:
    if not isinstance(servers, Steps):
        return checks.count_or_unlimited("servers", servers, least=1, most=MOST_SERVERS)
    counts = [checks.count("each number of servers", value, most=MOST_SERVERS) for value in servers.values]
    if not any(counts):
        raise InputError("servers is 0 at all times")
    return counts[0] if len(set(counts)) == 1 else Steps(values=counts, at=servers.at, repeat=servers.repeat)


def checked_buffer(name: str, places: object) -> float:
    return checks.count_or_unlimited(name, math.inf if places is None else places)


def kinds_of_arrivals(arrivals: Arrivals) -> Iterator[str]:
    if isinstance(arrivals, Distribution):
        yield from law_features(arrivals)
    elif isinstance(arrivals, str):
        yield f"arrivals={arrivals}"
    elif isinstance(arrivals.rate, Curve):
        yield "arrivals=varying"


def kinds_of_servers(servers: float | Steps) -> list[str]:
    return ["servers=steps"] if isinstance(servers, Steps) else ["servers=inf"] * (servers == math.inf)


def kinds_of_next(targets: Next) -> list[str]:
    return [] if isinstance(targets, str) else ["next=shares" if isinstance(targets, Mapping) else "next=in-turn"]
