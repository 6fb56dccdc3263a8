"""`empirical(file=...)` and `steps(file=...)`: an experiment's data files, each read once."""

import dataclasses
from pathlib import Path

import numpy as np

from mcqueue.model import checks
from mcqueue.model.curves import Steps
from mcqueue.model.distributions import Empirical
from mcqueue.model.errors import InputError
from mcqueue.tabular.columns import Column
from mcqueue.tabular.headings import cell_text
from mcqueue.tabular.options import SECONDS_IN, TableOptions
from mcqueue.tabular.sheets import Sheet, read_sheets
from mcqueue.tabular.tables import Table, table_in
from mcqueue.tabular.text import as_path, reading
from mcqueue.tabular.times import DAY, durations, instants


class DataFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sheets: dict[tuple[object, ...], list[Sheet]] = {}

    def empirical(self, file: object, column: object = None, **options: object) -> Empirical:
        with reading(file):
            table = self._table(file, [column], TableOptions.of(options))
            return Empirical(values=durations(_value_column(table, column)))

    def steps(
        self,
        file: object,
        column: object = None,
        every: float | None = None,
        at: str | list[float] | None = None,
        repeat: bool = False,
        **options: object,
    ) -> Steps:
        """`at` may name a column of times. Before the first time on a clock, the value is 0."""
        if (every is None) == (at is None):
            raise InputError("steps needs either every, or at with the name of a column of times")
        with reading(file):
            table = self._table(file, [column, at if isinstance(at, str) else None], TableOptions.of(options))
            if not isinstance(at, str):
                return Steps(values=_value_column(table, column).numbers(), every=every, at=at, repeat=repeat)
            times = table.column(at)
            return _timed_steps(table, times, _value_column(table, column, times), checks.flag("repeat", repeat))

    def _table(self, file: object, names: list[object], options: TableOptions) -> Table:
        path = self._folder / as_path(file.replace("\\", "/") if isinstance(file, str) else file)
        key = (path, options.encoding, options.sheet)
        if key not in self._sheets:
            self._sheets[key] = read_sheets(path, options)
        return table_in(self._sheets[key], [str(name) for name in names if name is not None], options)


def _value_column(table: Table, name: object, times: Column | None = None) -> Column:
    if name is not None:
        return table.column(str(name))
    columns = [table.at(index) for index, cells in enumerate(table.cells) if not times or cells is not times.cells]
    if len(columns) > 1:
        columns = [column for column in columns if any(cell_text(cell)[:1].isdigit() for cell in column.cells)]
    if len(columns) != 1:
        names = ", ".join(repr(column.heading.text) for column in columns[:20] if column.heading.text)
        raise InputError(
            f"say which column to use, with column='...'; it has {names}"
            if names
            else "it needs a header and column='...', or decimal=',' if it is one column with decimal commas"
        )
    return columns[0]


def _timed_steps(table: Table, times: Column, levels: Column, repeat: bool) -> Steps:
    dates = table.find("date")
    starts = instants(times, dates)
    if (backward := np.diff(starts.times) <= 0).any():
        index = int(backward.argmax()) + 1
        raise times.fault(index, f"the times must increase, but {times.shown(index)} does not")
    at = starts.times.tolist()
    # A last row with a time and no value says when the cycle ends.
    closed = repeat and len(at) > 1 and (levels.tidy[-1] == "" or levels.tidy[-1] != levels.tidy[-1])
    values = (dataclasses.replace(levels, cells=levels.cells[:-1]) if closed else levels).numbers().tolist()
    if repeat and not closed:
        day = DAY / SECONDS_IN[table.options.time_unit] if table.options.time_unit else 0.0
        if starts.origin and at[-1] < day:
            at.append(day)
        elif len(at) > 1 and np.allclose(np.diff(at), at[1] - at[0], rtol=1e-9, atol=0):
            at.append(at[-1] + at[1] - at[0])
        else:
            raise InputError("to repeat uneven steps, add a last row with the cycle's end and no value")
    if starts.origin and at[0] > 0:
        at, values = [0.0, *at], [0.0, *values]
    return Steps(values=values, at=at, repeat=repeat)
