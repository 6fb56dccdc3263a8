"""Columns of durations and of instants, in the model's unit of time."""

import datetime as dt
import math
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mcqueue.model.distributions import Floats
from mcqueue.model.errors import InputError, ResultWarning
from mcqueue.tabular.columns import Column
from mcqueue.tabular.dates import clock_seconds, date_times, looks_like_date
from mcqueue.tabular.options import CLOCK_FORMS, SECONDS_IN, option

DAY = SECONDS_IN["days"]

_ASK_UNIT = f"give the model's unit of time, such as {option('time_unit', 'minutes')}"
_TWO_PARTS = re.compile(r"-?\d+:\d\d")
_EPOCH_SECONDS = (9e8, 4e9)  # from 1998 to 2096
_SPREADSHEET_DAYS = (36_526, 55_000)  # from 2000 to 2050


class Instants(NamedTuple):
    times: Floats
    origin: str = ""  # what time 0 stands for; empty where the column holds plain numbers


def durations(column: Column, empty: float | None = None) -> Floats:
    """Numbers or hh:mm:ss. A number is in its heading's unit if it has one, and else in the model's."""
    if (clock := _first_clock(column)) is None:
        return _in_model_unit(column, column.numbers(empty))
    form = column.heading.unit if column.heading.unit in CLOCK_FORMS else column.options.durations
    if not form and (short := _first_with_two_parts(column)) is not None:
        raise column.fault(
            short,
            f"{column.shown(short)} may be hours and minutes, or minutes and seconds; "
            f"say which with {option('durations', 'mm:ss')} or durations='hh:mm'",
        )
    return column.checked(_clock_seconds(column, form or "hh:mm") / _unit_seconds(column, clock), empty)


def instants(column: Column, dates: Column | None = None) -> Instants:
    """Numbers as they are; date-times, times of day and epoch times from midnight of the first day.

    `dates` supplies the day where the column has only the time.
    """
    first = "" if column.plain is not None else next((cell for cell in column.tidy if cell), "")
    if isinstance(first, str) and looks_like_date(first):
        unit = _unit_seconds(column, column.tidy.index(first))
        seconds, origin = _since_first_midnight(column)
        return Instants(seconds / unit, origin)
    if (clock := _first_clock(column)) is None:
        return _numbered_instants(column)
    unit, seconds = _unit_seconds(column, clock), _times_of_day(column)
    if dates is not None:
        midnights, origin = _since_first_midnight(dates)
        return Instants((midnights // DAY * DAY + seconds) / unit, origin)
    if len(seconds) > 1 and (steps := np.diff(seconds)).min() < -DAY / 6:
        cause = "the time goes back by hours; all rows count as one day unless there is a column 'date'"
        _warn(column, int(steps.argmin()) + 1, cause)
    return Instants(seconds / unit, "00:00")


def check_one_unit(columns: Iterable[Column]) -> None:
    """Without a unit for the model, numbers are used as they stand, which needs them to be alike."""
    units = {c.heading.unit: c for c in columns if c.heading.unit in SECONDS_IN and not c.options.time_unit}
    if len(units) > 1:
        names = " and ".join(repr(column.heading.text) for column in units.values())
        raise InputError(f"the columns {names} have different units; {_ASK_UNIT}")


def _warn(column: Column, index: int, cause: str) -> None:
    warnings.warn(str(column.fault(index, cause)), ResultWarning, stacklevel=3)


def _unit_seconds(column: Column, index: int) -> float:
    if not column.options.time_unit:
        raise column.fault(index, f"{column.shown(index)} is a time on the clock, so {_ASK_UNIT}")
    return SECONDS_IN[column.options.time_unit]


def _in_model_unit(column: Column, values: Floats) -> Floats:
    own, wanted = column.heading.unit, column.options.time_unit
    return values * SECONDS_IN[own] / SECONDS_IN[wanted] if wanted and own in SECONDS_IN and own != wanted else values


def _first_clock(column: Column) -> int | None:
    """Where the column starts, if it is one of clock times. A bare zero suits either kind."""
    cells = enumerate(column.tidy if column.plain is None else ())
    index, cell = next(((index, cell) for index, cell in cells if cell not in ("", "0", 0.0)), (0, ""))
    return index if isinstance(cell, str) and clock_seconds(cell) is not None else None


def _first_with_two_parts(column: Column) -> int | None:
    return next((index for index, cell in enumerate(column.tidy) if _TWO_PARTS.fullmatch(str(cell))), None)


def _clock_seconds(column: Column, two_parts: str) -> Floats:
    seconds = np.zeros(len(column.tidy))
    for index, cell in enumerate(column.tidy):
        if cell not in ("0", 0.0):
            if (value := clock_seconds(str(cell), two_parts) if cell else math.nan) is None:
                raise column.fault(index, f"{column.shown(index)} is not hh:mm:ss, as the rows before it are")
            seconds[index] = value
    return seconds


def _times_of_day(column: Column) -> Floats:
    stated = column.heading.unit if column.heading.unit in CLOCK_FORMS else None
    seconds = column.checked(_clock_seconds(column, stated or "hh:mm"))
    doubtful = column.options.durations == "mm:ss" or (seconds.max() > DAY and not column.options.durations)
    if doubtful and not stated and (short := _first_with_two_parts(column)) is not None:
        raise column.fault(
            short,
            f"{column.shown(short)} may be hours and minutes, or minutes and seconds; "
            "say which by ending the column's heading with (hh:mm) or (mm:ss)",
        )
    return seconds


def _since_first_midnight(column: Column) -> tuple[Floats, str]:
    moments, certain = date_times(column)
    zoned = [moment.tzinfo is not None for moment in moments]
    if len(set(zoned)) > 1:
        raise column.fault(zoned.index(not zoned[0]), "some times have a time zone and others have none")
    midnight = min(moments).replace(hour=0, minute=0, second=0, microsecond=0)
    seconds = np.array([(moment - midnight).total_seconds() for moment in moments])
    as_written = re.split(r",? +\d+:", str(column.tidy[0]))[0] + " 00:00"
    return seconds, midnight.isoformat(" ", "minutes") if certain else as_written


def _numbered_instants(column: Column) -> Instants:
    values, unit = column.numbers(), column.options.time_unit
    least, most = values.min(), values.max()
    for per_second in (1, 1000, 10**6, 10**9):
        if _EPOCH_SECONDS[0] <= least / per_second and most / per_second <= _EPOCH_SECONDS[1]:
            if not unit:
                _warn(column, 0, f"these look like times since 1970 but are used as they stand; {_ASK_UNIT}")
                return Instants(values)
            midnight = least // (DAY * per_second) * DAY
            origin = dt.datetime.fromtimestamp(midnight, dt.UTC).isoformat(" ", "minutes")
            return Instants((values - midnight * per_second) / per_second / SECONDS_IN[unit], origin)
    if _SPREADSHEET_DAYS[0] <= least and most <= min(_SPREADSHEET_DAYS[1], least + 400):
        if column.heading.unit == "days" and unit:
            origin = f"{dt.date(1899, 12, 30) + dt.timedelta(int(least))} 00:00"
            return Instants(np.round((values - int(least)) * DAY, 3) / SECONDS_IN[unit], origin)
        if column.heading.unit is None and np.any(values % 1):
            cause = "these look like a spreadsheet's day numbers; if they are, end the heading with (days)"
            if unit and unit != "days":
                raise column.fault(0, f"{cause}, and otherwise with ({unit})")
            if not unit:
                _warn(column, 0, f"{cause} and {_ASK_UNIT}")
    return Instants(_in_model_unit(column, values))
