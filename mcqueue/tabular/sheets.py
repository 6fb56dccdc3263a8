"""A CSV, TSV or xlsx file as rows of cells, before anything is known about its header."""

import csv
import datetime as dt
import functools
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mcqueue.model import checks
from mcqueue.model.errors import InputError
from mcqueue.tabular.headings import Cell
from mcqueue.tabular.options import TableOptions
from mcqueue.tabular.text import decode, read_bytes

if TYPE_CHECKING:
    from openpyxl.cell import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

MOST_MEGABYTES = 500
MOST_CELLS = 50_000_000

# Where several fit equally the first is taken, so a single column keeps its decimal commas.
_SEPARATORS = "\t;|,"

Row = tuple[int, Sequence[Cell]]  # the number that an editor or Excel shows, and the cells


@dataclass(frozen=True)
class Sheet:
    """One way to see a file: a sheet of a workbook, or text cut at one separator."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    separator: str = ""
    guessed_encoding: bool = False


def read_sheets(path: Path, options: TableOptions) -> list[Sheet]:
    content = read_bytes(path, MOST_MEGABYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or one with a password; save it as plain .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _chosen(_workbook_sheets(content), options.sheet)
    text, guessed = decode(content, options.encoding)
    lines, separators = [line + "\n" for line in text.split("\n")], _SEPARATORS
    if declared := re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', lines[0], re.IGNORECASE):
        lines[0], separators = "", declared[1]
    return [Sheet(functools.partial(_text_rows, lines, mark), "", mark, guessed) for mark in separators]


def _text_rows(lines: list[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1:
                # A cell may hold a line break, but a stray quote must not swallow the rows after it.
                list(csv.reader(lines[done : reader.line_num], reader.dialect, strict=True))
            yield done + 1, cells
            done = reader.line_num
    except csv.Error:
        raise InputError(f'row {done + 1}: a quote (") is never closed, or a cell is far too long') from None


def _workbook_sheets(content: bytes) -> list[Sheet]:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MOST_MEGABYTES * 10**6:
                raise InputError(f"the workbook unpacks to more than the limit of {4 * MOST_MEGABYTES:,} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = {page.title: _page_rows(page) for page in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"this is not an .xlsx workbook, or it is damaged: {error}") from None
    return [Sheet(rows.__iter__, name) for name, rows in pages.items()]


def _page_rows(page: "ReadOnlyWorksheet") -> list[Row]:
    page.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    rows, size = list[Row](), 0
    for number, cells in enumerate(page.iter_rows(), 1):
        if (size := size + len(cells) + 1) > MOST_CELLS:
            raise InputError(f"sheet {page.title!r} has more cells than the limit of {MOST_CELLS:,}")
        if cells:
            rows.append((number, [_shown_cell(cell) for cell in cells]))
    return rows


def _shown_cell(cell: "ReadOnlyCell") -> Cell:
    value = as_cell(cell.value)
    # Excel takes a typed 3:45 for hours even where minutes were meant, so the doubt is passed on.
    if isinstance(cell.value, dt.time | dt.timedelta) and "s" not in cell.number_format.lower():
        return str(value).removesuffix(":00.000000")
    return value


def as_cell(value: object) -> Cell:
    """A typed value as a number, or else as the text that a CSV file would hold."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    if isinstance(value, dt.time):
        return value.strftime("%H:%M:%S.%f")
    if isinstance(value, dt.timedelta):
        minutes, rest = divmod(abs(value), dt.timedelta(minutes=1))
        return f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return str(value)


def _chosen(sheets: list[Sheet], wanted: str | int | None) -> list[Sheet]:
    if wanted is None:
        return sheets
    named = [sheet for sheet in sheets if sheet.name.strip().lower() == str(wanted).strip().lower()]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]
    if found := (numbered if isinstance(wanted, int) else []) or named or numbered:
        return found
    raise InputError(f"there is no sheet {wanted!r}{checks.suggestion(wanted, [s.name for s in sheets])}")
