"""Stations as an HTML table, for notebooks and reports."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mcqueue.model.station import STATION_KEYS, CustomerClass, Station, keys_set

MOST_ROWS = 60
_LONGEST = 110

# For each station and class ('' for the station's own keys), the text of each key that is set.
Cells = dict[tuple[str, str], dict[str, str]]


def html_table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    """The classes keep a notebook from reading `$x$` as a formula."""
    head = "".join(f"<th>{html.escape(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{html.escape(cell)}</td>' for cell in row)}</tr>\n" for row in rows)
    classes = f"tex2jax_ignore mathjax_ignore {kind}".strip()
    return f'<table class="{classes}">\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table>'


def network_html(stations: Sequence[Station]) -> str:
    cells: Cells = {}
    for station in stations:
        parts: dict[str, Station | CustomerClass] = {"": station, **station.classes}
        for name, given in parts.items():
            cells[station.name, name] = {key: cell_text(value) for key, value in keys_set(given).items()}
    return stations_html(cells)


def stations_html(cells: Cells) -> str:
    shown = list(cells.items())[:MOST_ROWS]
    keys = [key for key in STATION_KEYS if any(key in row for _, row in shown)]
    labels = ["station", "class"][: 1 + any(name for (_, name), _ in shown)]
    rows = [[*place[: len(labels)], *(row.get(key, "") for key in keys)] for place, row in shown]
    cut = f"<p>… and {len(cells) - MOST_ROWS:,} more rows</p>" * (len(cells) > MOST_ROWS)
    return html_table([*labels, *keys], rows) + cut


def cell_text(value: Any) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{target} {100 * share:.4g}%" for target, share in value.items())
    elif isinstance(value, list | tuple):
        text = f"{', '.join(value)} in turn"
    else:
        text = str(value)
    if "(" in text and "=" in text:  # a constructor, whose numbers need not show their last bits
        text = re.sub(r"(?<![\w.])\d+\.\d+(?![\w.])", lambda number: f"{float(number[0]):.6g}", text[: 20 * _LONGEST])
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"
