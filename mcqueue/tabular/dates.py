"""Dates and date-times in the ways that people and programs write them."""

import contextlib
import datetime as dt
import functools
import math
import re

from mcqueue.tabular.columns import Column
from mcqueue.tabular.options import option

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PART = rf"(\d{{1,4}}|(?:{'|'.join(_MONTHS)})[a-z]*)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DATE = re.compile(rf"{_WEEKDAY}{_PART}([-/. ]) ?(?!\d{{3}}){_PART}[-/., ]+(\d{{1,4}})\b\.?")
_DATE_AND_TIME = re.compile(
    r"(?P<date>.{5,40}?)(?:(?:,? +|(?<=\d)t)(?P<clock>\d{1,2}:[\d:.,]+(?: ?[ap]\.?m\.?)?) ?(?P<zone>.*))?"
)
_ZONE = re.compile(r"(?:z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?")
_CLOCK = re.compile(
    r"(?P<sign>-)?(?:(?P<days>\d{1,6})(?: days?,? |-(?=\d\d:\d\d:)))?"
    r"(?P<first>\d{1,9}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?P<fraction>[.,]\d+)? ?(?:(?P<half>[ap])\.?m\.?)?"
)
FRACTION = re.compile(r"(?:(?<=:\d\d:\d\d)|(?<=T\d{6}))[.,](\d+)")  # of a second
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T")


def clock_seconds(text: str, two_parts: str = "hh:mm") -> float | None:
    """The seconds in 1:02:03, 2:30 PM or 1 day, 0:00:05; None for other text."""
    if not (parts := _CLOCK.fullmatch(text.lower())):
        return None
    first, second = int(parts["first"]), int(parts["second"])
    if parts["half"]:
        if not 1 <= first <= 12:
            return None
        first, two_parts = first % 12 + 12 * (parts["half"] == "p"), "hh:mm"
    whole = 60 * first + second
    if parts["third"] or (two_parts == "hh:mm" and not parts["fraction"]):
        whole = 60 * whole + int(parts["third"] or 0)
    whole += 86400 * int(parts["days"] or 0)
    return float(f"{parts['sign'] or ''}{whole}.{(parts['fraction'] or '.0')[1:]}")


def looks_like_date(text: str) -> bool:
    return bool(_ISO_START.match(text) or _DATE.match(text.lower()))


def date_times(column: Column) -> tuple[list[dt.datetime], bool]:
    """Every cell as a date-time to the second, and whether the order of day and month is certain."""
    texts = [FRACTION.sub("", str(cell)) for cell in column.tidy]
    if "" in texts:
        raise column.fault(texts.index(""), "the value is missing")
    if all(map(_ISO_START.match, texts)):
        with contextlib.suppress(ValueError):
            return list(map(dt.datetime.fromisoformat, texts)), True
    parts = [_DATE_AND_TIME.fullmatch(text.lower()) for text in texts]
    dates = [found["date"] if found else "" for found in parts]
    day_first = day_comes_first(column, dates)
    moments = []
    for index, found in enumerate(parts):
        day = date_of(dates[index], day_first is not False)
        if not (found and day and (moment := _with_time(day, found["clock"], found["zone"]))):
            raise column.fault(index, f"{column.shown(index)} is not a date-time such as 2024-03-01 08:30:00")
        moments.append(moment)
    return moments, day_first is not None


def day_comes_first(column: Column, dates: list[str]) -> bool | None:
    """None where it is unknown but cannot matter, since there is only one date."""
    if column.options.day_first is not None:
        return column.options.day_first
    readings = {date: (date_of(date, True), date_of(date, False)) for date in dict.fromkeys(dates)}
    differing = {date: pair for date, pair in readings.items() if pair[0] != pair[1]}
    # With a short year, 24/03/01 shows nothing: its 24 may be the day or the year.
    shown = [pair[1] is None for date, pair in differing.items() if None in pair and re.search(r"\d{4}", date)]
    if shown or not differing:
        return shown[0] if shown else True
    date, (by_day, by_month) = next(iter(differing.items()))
    if len(readings) == 1:
        return None if by_day and by_month else by_month is None
    raise column.fault(
        dates.index(date),
        f"{date!r} may have the day or the month first; "
        f"say which with {option('day_first', 'true')} or {option('day_first', 'false')}",
    )


@functools.lru_cache(maxsize=4096)
def date_of(text: str, day_first: bool) -> dt.datetime | None:
    if not (found := _DATE.fullmatch(text)):
        return None
    first, mark, second, third = found.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or not (day_first or second.isalpha() or mark == "."):  # no one puts months first with dots
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    named = [number for number, name in enumerate(_MONTHS, 1) if month.startswith(name)]
    century = 0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000
    try:
        return dt.datetime(int(year) + century, named[0] if named else int(month), int(day))
    except ValueError:
        return None


def zone_seconds(zone: str) -> float:
    """How far `+01:00`, `utc` or no zone at all is ahead of UTC; NaN for other text."""
    if not (offset := _ZONE.fullmatch(zone)):
        return math.nan
    return (int(offset[2] or 0) * 3600 + int(offset[3] or 0) * 60) * (-1 if offset[1] == "-" else 1)


def _with_time(day: dt.datetime, clock: str | None, zone: str | None) -> dt.datetime | None:
    seconds = clock_seconds(clock or "0:00")
    if seconds is None or seconds > 86400:
        return None
    try:
        if zone:
            day = day.replace(tzinfo=dt.timezone(dt.timedelta(seconds=zone_seconds(zone))))
        return day + dt.timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None
