"""From a file's station tables to the network at any grid point."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from mcqueue.language.document import as_name
from mcqueue.language.expressions import Scope
from mcqueue.language.terms import Axis, Constant, Term, call, listing, mapping, placed
from mcqueue.model.errors import located
from mcqueue.model.keys import Form
from mcqueue.model.network import Network
from mcqueue.model.station import STATION_KEYS, CustomerClass, Station


@dataclass(frozen=True)
class FileModel:
    """The function from the grid's axes to the network."""

    network: Term

    def __call__(self, /, **point: Any) -> Network:
        return self.network.value(point)

    def __repr__(self) -> str:
        return "<the stations of an experiment file>"


def network_term(tables: list[dict[str, Any]], scope: Scope) -> Term:
    names = {table["name"] for table in tables}
    return call(Network, listing([_station_term(table, scope, names) for table in tables]))


def _station_term(table: dict[str, Any], scope: Scope, names: Collection[str]) -> Term:
    with located(place := f"station {table['name']!r}"):
        own = {key: value for key, value in table.items() if key not in ("name", "class")}
        classes = {name: _class_term(name, keys, scope, names) for name, keys in table["class"].items()}
        terms = _key_terms(own, scope, names) | {"classes": mapping(classes)}
    return call(_station, Constant(table["name"]), mapping(terms, place))


def _class_term(name: str, keys: dict[str, Any], scope: Scope, names: Collection[str]) -> Term:
    with located(place := f"class {name!r}"):
        terms = _key_terms(keys, scope, names)
    return call(_customer_class, mapping(terms), place=place)


def _key_terms(keys: dict[str, Any], scope: Scope, names: Collection[str]) -> dict[str, Term]:
    terms = {}
    for key, given in keys.items():
        form = STATION_KEYS[key].form
        with located(key):
            if form is Form.ROUTE and isinstance(given, dict):
                term = mapping({target: scope.read(share) for target, share in given.items()})
            elif form is Form.ROUTE and isinstance(given, list):
                term = listing([_word(target, names, scope) for target in given])
            elif form is not Form.EXPRESSION:
                term = _word(given, STATION_KEYS[key].words or names, scope)
            else:
                term = scope.read(given)
        terms[key] = placed(key, term)
    return terms


def _word(given: Any, literal: Collection[str], scope: Scope) -> Term:
    """A word stands for itself if it can, and otherwise may name an axis of such words."""
    is_axis = isinstance(given, str) and given not in literal and given in scope.axes.values()
    return call(as_name, Axis(given) if is_axis else Constant(given))


def _station(name: str, keys: dict[str, Any]) -> Station:
    return Station(name, **{key: value for key, value in keys.items() if value is not None})


def _customer_class(keys: dict[str, Any]) -> CustomerClass:
    return CustomerClass(**keys)
