"""A station, and what each class of customer does there, as the user describes them."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

from mcqueue.model import checks, values
from mcqueue.model.curves import Steps
from mcqueue.model.disciplines import DISCIPLINES
from mcqueue.model.distributions import Distribution, as_distribution, law_features
from mcqueue.model.errors import InputError, located
from mcqueue.model.keys import Form, check_keys, key, keys_of, values_set
from mcqueue.model.values import Arrivals, Next

ALL_CLASSES = "all"
MOST_PRESENT = 5_000_000

_law = partial(key, check=as_distribution, kinds=law_features)


@dataclass(frozen=True, kw_only=True)
class CustomerClass:
    """What one class does at one station. Whatever is left out is taken from the station."""

    service: Distribution | None = None
    arrivals: Arrivals | None = None
    patience: Distribution | None = None
    initial: int | None = None
    next: Next | None = None
    visits: float | None = None
    priority: float | None = None

    def __post_init__(self) -> None:
        check_keys(self, CLASS_KEYS)
        _check_routing(self)


@dataclass(frozen=True)
class Station:
    """Servers with a queue in front. The keywords are the experiment file's keys.

    `classes` maps a class's name to its `CustomerClass`, as `[station.class.NAME]` does in a file.
    """

    name: str
    _: KW_ONLY
    service: Distribution | None = _law("the time that a service takes")
    arrivals: Arrivals | None = key(
        "customers from outside: a process, a law of the gaps, or 'saturated' for an endless supply",
        values.checked_arrivals,
        kinds=values.kinds_of_arrivals,
    )
    servers: float | Steps = key(
        "how many can be served at once: a count, inf, or steps through time",
        values.checked_servers,
        default=1,
        kinds=values.kinds_of_servers,
    )
    shift_end: str = key(
        "what a server who goes off duty does with a service under way", words=("preempt", "finish"), default="preempt"
    )
    buffer: float = key("places to wait, beside those at the servers", values.checked_buffer, default=math.inf)
    blocking: str = key(
        "what happens to those who come from another station when this one is full",
        words=("manufacturing", "communication", "loss"),
        default="manufacturing",
    )
    discipline: str = key("the order of service", words=DISCIPLINES, default="fcfs")
    patience: Distribution | None = _law("how long a customer will wait before giving up")
    initial: int | None = key("customers here at the start", partial(checks.count, most=MOST_PRESENT))
    next: Next | None = key(
        "where customers go after service", values.checked_next, form=Form.ROUTE, kinds=values.kinds_of_next
    )
    visits: float | None = key("visits here for each customer or cycle, in place of next", checks.number)
    priority: float | None = key("a lower number is served first", partial(checks.number, least=-checks.LARGEST))
    classes: Mapping[str, CustomerClass] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with located(f"station {checks.label('the name of a station', self.name)!r}"):
            check_keys(self, STATION_KEYS)
            _check_routing(self)
            checks.settle(self, classes=_checked_classes(self.classes))
            if self.discipline == "ps" and isinstance(self.servers, Steps) and self.shift_end == "finish":
                raise InputError("processor sharing has no service to finish; use shift_end = 'preempt'")


STATION_KEYS = keys_of(Station)
# A class leaves a key to its station with None.
CLASS_KEYS = {
    x.name: dataclasses.replace(STATION_KEYS[x.name], default=None) for x in dataclasses.fields(CustomerClass)
}


def keys_set(given: Station | CustomerClass) -> dict[str, Any]:
    """The keys that are not left to their defaults, in the order of their declarations."""
    return values_set(given, STATION_KEYS if isinstance(given, Station) else CLASS_KEYS)


def features_of(station: Station) -> Iterator[str]:
    parts: list[Station | CustomerClass] = [station, *station.classes.values()]
    for given in parts:
        for name, value in keys_set(given).items():
            yield from STATION_KEYS[name].features(name, value)
    yield from ["classes"] * bool(station.classes)


def _check_routing(given: CustomerClass | Station) -> None:
    if given.next is not None and given.visits is not None:
        raise InputError("give next or visits, not both")


def _checked_classes(classes: object) -> dict[str, CustomerClass]:
    if not isinstance(classes, Mapping) or not all(isinstance(c, CustomerClass) for c in classes.values()):
        raise InputError("classes must map each name to a CustomerClass")
    if ALL_CLASSES in classes:
        raise InputError(f"a class cannot be named {ALL_CLASSES!r}, which stands for all classes together")
    return {checks.label("the name of a class", name): given for name, given in classes.items()}
