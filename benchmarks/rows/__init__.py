"""The rows of the table. Each module here has `ROWS`, a dictionary from titles to rows."""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple


class Row(NamedTuple):
    """`case.exact()` is the answer that every side must give.

    A side is a function (case, customers, seed) -> (services done, answer), or None where it cannot do the case.
    One that needs a peer is named as "module:function", so that it is imported only when it runs.
    """

    case: object
    sides: Mapping[str, Callable | str]

    def side(self, name):
        function = self.sides[name]
        return partial(pkgutil.resolve_name(function) if isinstance(function, str) else function, self.case)


def chosen(texts):
    """The rows whose titles hold one of the texts, or are one that ends in $."""
    modules = [importlib.import_module(f"rows.{found.name}") for found in pkgutil.iter_modules(__path__)]
    rows = {title: row for module in modules for title, row in module.ROWS.items()}
    return {title: row for title, row in rows.items() if any(text in f"{title}$" for text in texts)}
