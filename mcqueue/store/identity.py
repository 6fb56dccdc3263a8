"""A model in words that need no mcqueue to read, and what differs between two such descriptions."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcqueue.model.arrivals import Poisson
from mcqueue.model.distributions import Distribution, Empirical, SciPyLaw
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.station import CustomerClass, Station

_LONGEST_INLINE = 400
_DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(Station)} | {"classes": {}}


class Describer:
    """Long values, such as samples and timetables, are kept once in `data` and referred to by a digest."""

    def __init__(self) -> None:
        self.data: dict[str, str] = {}
        self._samples: dict[Distribution, str] = {}

    def __call__(self, network: ResolvedNetwork) -> str:
        return json.dumps([self._keys(station) for station in network.stations], ensure_ascii=False)

    def _keys(self, given: Station | CustomerClass) -> dict[str, Any]:
        values = {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
        return {
            key: self._value(value)
            for key, value in values.items()
            if type(value) is not type(_DEFAULTS[key]) or value != _DEFAULTS[key]
        }

    def _value(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: self._keys(item) if isinstance(item, CustomerClass) else item for name, item in value.items()}
        if isinstance(value, str | int | tuple) or (isinstance(value, float) and value < math.inf):
            return value
        if isinstance(value, Empirical | SciPyLaw):
            if value not in self._samples:
                kind = (
                    "empirical(values="
                    if isinstance(value, Empirical)
                    else f"scipy.stats.{value.family}(mean_and_quantiles="
                )
                self._samples[value] = self._short(f"{kind}{np.asarray(value.values).tolist()})")
            return self._samples[value]
        if isinstance(value, Distribution | Poisson):
            name, _, arguments = repr(value).partition("(")
            return self._short(f"{name.lower()}({arguments}")
        return self._short(repr(value))

    def _short(self, text: str) -> str:
        if len(text) <= _LONGEST_INLINE:
            return text
        key = f"{text.partition('(')[0]} #{hashlib.sha256(text.encode()).hexdigest()[:16]}"
        self.data[key] = text
        return key


def model_differences(stored: str, wanted: str) -> Iterator[str]:
    old, new = ({keys["name"]: keys for keys in json.loads(text)} for text in (stored, wanted))
    if list(old) != list(new):
        yield f"the stations are {', '.join(old)} in the store, and {', '.join(new)} here"
        return
    for name in old:
        yield from (f"station {name!r}: {line}" for line in key_differences(old[name], new[name]))


def key_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        # As JSON, since the order of shares decides where a random number leads.
        before, after = (json.dumps(keys[key], ensure_ascii=False) if key in keys else "not set" for keys in (old, new))
        if before != after:
            yield f"{key} is {before[:200]} in the store, and {after[:200]} here"
