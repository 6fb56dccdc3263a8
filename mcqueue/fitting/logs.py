"""What a log holds for fitting: arrivals and service times, under whatever headings it uses."""

import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcqueue.model import checks
from mcqueue.model.distributions import Floats
from mcqueue.model.errors import InputError
from mcqueue.model.units import DAY, SECONDS_IN
from mcqueue.tabular.columns import Column
from mcqueue.tabular.dates import looks_like_date
from mcqueue.tabular.options import TableOptions, option
from mcqueue.tabular.tables import Table, read_table
from mcqueue.tabular.times import Instants, check_one_unit, durations, instants
from mcqueue.tabular.trace import ARRIVAL_NAMES, SERVICE_NAMES

_ARRIVALS = (*ARRIVAL_NAMES, "timestamp")
_SERVICES = (*SERVICE_NAMES, "duration", "handle time", "handling time", "processing time", "talk time")
_STARTS = ("start", "service start", "start time", "started", "answered")
_ENDS = ("completion", "end", "service end", "end time", "ended", "finish", "finished", "departure")
_NO_STATIONS = {"class", "patience", "date", "day", "priority", "server", "agent", "customer", "row", "index"}
_NO_STATION_WORDS = {"id", "no", "no.", "nr", "number", "wait", "waiting", "unnamed:"}


@dataclass(frozen=True)
class Log:
    rows: Sequence[int]
    arrivals: Instants | None
    services: dict[str, Floats]  # by station, in the order of the rows; NaN where a cell is empty
    most_at_once: int | None  # services under way together, where the log has their starts and ends
    guessed: bool  # no heading said which columns hold service times


def read_log(source: Any, arrival: str | None, service: str | Sequence[str] | None, options: TableOptions) -> Log:
    named = [service] if isinstance(service, str) else checks.sequence("service", service or [])
    named = [checks.label("service", name) for name in named]
    arrival_names = _ARRIVALS if arrival is None else (checks.label("arrival", arrival),)
    wanted = [*arrival_names, *(named or (*_SERVICES, *_STARTS, *_ENDS))]
    table = read_table(source, wanted, options)
    arrived = table.find(*arrival_names) if arrival is None else table.column(*arrival_names)
    dates = table.find("date")
    arrivals = instants(arrived, dates) if arrived else None
    columns = [table.column(name) for name in named] or list(filter(None, [table.find(*_SERVICES)]))
    start, end = table.find(*_STARTS), table.find(*_ENDS)
    if start and end and not columns:
        begun, ended = _spells(start, end, dates)
        return Log(table.rows, arrivals, {"service": ended - begun}, _most_at_once(begun, ended), guessed=False)
    guessed = not columns
    columns = columns or _likely_stations(table, [arrived, start, end])
    check_one_unit([*columns, *filter(None, [arrived])])
    services = {_station_name(column): durations(column, math.nan) for column in columns}
    if len(services) < len(columns):
        raise InputError("two columns of service times have the same name")
    return Log(table.rows, arrivals, services, None, guessed and len(table.cells) > 1)


def _station_name(column: Column) -> str:
    text = column.heading.text
    bare = re.sub(r"[(\[][^(\[]*$", "", text) if column.heading.unit else text  # its times may be converted
    printable = "".join(letter if letter.isprintable() else " " for letter in bare)
    return " ".join(printable.split())[:200] or "service"


def _likely_stations(table: Table, taken: list[Column | None]) -> list[Column]:
    """The columns that begin with a time and do not look like labels or row numbers."""
    columns = []
    for column in map(table.at, range(len(table.cells))):
        first = str(next((cell for cell in column.tidy if cell == cell and cell != ""), ""))
        if (
            first.lstrip("-.,")[:1].isdigit()
            and not looks_like_date(first)
            and (column.heading.text or len(table.cells) == 1)
            and column.heading.name not in _NO_STATIONS
            and not _NO_STATION_WORDS & set(column.heading.name.split())
            and not any(other and other.cells is column.cells for other in taken)
        ):
            columns.append(column)
    if not columns:
        raise InputError(f"no column holds service times; name one, as in {option('service', 'duration')}")
    return columns


def _spells(start: Column, end: Column, dates: Column | None) -> tuple[Floats, Floats]:
    """When each service began and ended, on one clock."""
    check_one_unit([start, end])
    if start.heading.unit != end.heading.unit:
        raise InputError(f"the columns {start.heading.text!r} and {end.heading.text!r} need the same unit")

    def woven(first: Any, second: Any) -> list[Any]:
        return [cell for pair in zip(first, second, strict=True) for cell in pair]

    rows = woven(start.rows, end.rows)
    title = start.heading._replace(text=f"{start.heading.text} or {end.heading.text}")
    both = dataclasses.replace(start, heading=title, cells=woven(start.cells, end.cells), rows=rows)
    both_dates = dates and dataclasses.replace(dates, cells=woven(dates.cells, dates.cells), rows=rows)
    times = instants(both, both_dates).times
    begun, ended = times[0::2], times[1::2]
    if ":" in str(start.tidy[0]) and not looks_like_date(str(start.tidy[0])):
        day = DAY / SECONDS_IN[str(start.options.time_unit)]
        ended = np.where(ended < begun - day / 2, ended + day, ended)  # it ran past midnight
    if (early := ended < begun).any():
        raise end.fault(int(early.argmax()), "the service ends before it starts")
    return begun, ended


def _most_at_once(begun: Floats, ended: Floats) -> int:
    starts = np.sort(begun)
    under_way = np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(ended), starts, side="right")
    return max(int(under_way.max()), 1)
