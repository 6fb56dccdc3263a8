"""A station, and what each class of customer does there, as the user describes them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mcqueue.model import checks
from mcqueue.model.arrivals import SATURATED, Poisson
from mcqueue.model.curves import Steps
from mcqueue.model.distributions import as_distribution
from mcqueue.model.errors import InputError, located

BLOCKING_RULES = ("manufacturing", "communication", "loss")
DISCIPLINES = ("fcfs", "lcfs", "lcfs-pr", "ps", "priority", "priority-pr")
SHIFT_ENDS = ("preempt", "finish")
ALL_CLASSES = "all"

MOST_SERVERS = 1_000_000
MOST_PRESENT = 5_000_000

Next = str | Mapping[str, float] | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class CustomerClass:
    """What one class does at one station. Whatever is left out is taken from the station."""

    service: Any = None
    arrivals: Any = None
    patience: Any = None
    initial: int | None = None
    next: Next | None = None
    visits: float | None = None
    priority: float | None = None

    def __post_init__(self) -> None:
        _check_behaviour(self)


@dataclass(frozen=True)
class Station:
    """Servers with a queue in front. The keywords are the experiment file's keys.

    `classes` maps a class's name to its `CustomerClass`, as `[station.class.NAME]` does in a file.
    """

    name: str
    _: KW_ONLY
    service: Any = None
    arrivals: Any = None
    servers: float | Steps = 1
    shift_end: str = "preempt"
    buffer: float = math.inf
    blocking: str = "manufacturing"
    discipline: str = "fcfs"
    patience: Any = None
    initial: int | None = None
    next: Next | None = None
    visits: float | None = None
    priority: float | None = None
    classes: Mapping[str, CustomerClass] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with located(f"station {checks.label('the name of a station', self.name)!r}"):
            _check_behaviour(self)
            checks.settle(
                self,
                servers=_checked_servers(self.servers),
                shift_end=checks.choice("shift_end", self.shift_end, SHIFT_ENDS),
                buffer=checks.count_or_unlimited("buffer", math.inf if self.buffer is None else self.buffer),
                blocking=checks.choice("blocking", self.blocking, BLOCKING_RULES),
                discipline=checks.choice("discipline", self.discipline, DISCIPLINES),
                classes=_checked_classes(self.classes),
            )
            if self.discipline == "ps" and self._scheduled and self.shift_end == "finish":
                raise InputError("processor sharing has no service to finish; use shift_end = 'preempt'")

    @property
    def _scheduled(self) -> bool:
        return isinstance(self.servers, Steps)

    @property
    def _most_servers(self) -> float:
        return max(self.servers.values) if isinstance(self.servers, Steps) else self.servers

    @property
    def _capacity(self) -> float:
        """Places for customers when the most servers are on duty."""
        return self._most_servers + self.buffer

    @property
    def _blocks(self) -> bool:
        """Whether it holds customers back at other stations when it is full."""
        return self._capacity < math.inf and self.blocking != "loss"


def _check_behaviour(given: CustomerClass | Station) -> None:
    checked: dict[str, Any] = {}
    for key in ("service", "patience"):
        if getattr(given, key) is not None:
            checked[key] = as_distribution(key, getattr(given, key))
    if given.arrivals is not None:
        checked["arrivals"] = _checked_arrivals(given.arrivals)
    if given.initial is not None:
        checked["initial"] = checks.count("initial", given.initial, most=MOST_PRESENT)
    if given.visits is not None:
        checked["visits"] = checks.number("visits", given.visits)
    if given.priority is not None:
        checked["priority"] = checks.number("priority", given.priority, least=-checks.LARGEST)
    if given.next is not None:
        checked["next"] = _checked_next(given.next)
        if given.visits is not None:
            raise InputError("give next or visits, not both")
    checks.settle(given, **checked)


def _checked_arrivals(arrivals: Any) -> Any:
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


def _checked_next(targets: Any) -> Next:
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


def _checked_servers(servers: Any) -> float | Steps:
    if not isinstance(servers, Steps):
        return checks.count_or_unlimited("servers", servers, least=1, most=MOST_SERVERS)
    counts = [checks.count("each number of servers", value, most=MOST_SERVERS) for value in servers.values]
    if not any(counts):
        raise InputError("servers is 0 at all times")
    return counts[0] if len(set(counts)) == 1 else Steps(values=counts, at=servers.at, repeat=servers.repeat)


def _checked_classes(classes: Any) -> dict[str, CustomerClass]:
    if not isinstance(classes, Mapping) or not all(isinstance(c, CustomerClass) for c in classes.values()):
        raise InputError("classes must map each name to a CustomerClass")
    if ALL_CLASSES in classes:
        raise InputError(f"a class cannot be named {ALL_CLASSES!r}, which stands for all classes together")
    return {checks.label("the name of a class", name): given for name, given in classes.items()}
