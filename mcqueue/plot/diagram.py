"""A network as boxes and arrows. One unit of the axes is an inch at the natural size."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from mcqueue.model.curves import Steps
from mcqueue.model.distributions import Floats
from mcqueue.model.errors import InputError
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.plot.canvas import INK, axes_or_new, literal, wrapped
from mcqueue.plot.layout import HUB, Flows, flows_of, places_of
from mcqueue.plot.outline import outline_of

MOST_STATIONS = 60
_MOST_LABELLED = 40  # arrows
_BOX, _PITCH = np.array([1.25, 0.8]), np.array([2.15, 1.45])
_STUBS = np.array([[1, 0], [0, -1], [0, 1], [-1, 0], [1, -1], [1, 1], [-1, -1], [-1, 1]])  # best first
_LINE = "#5b6470"

Arrow = tuple[Floats, list[str]]  # its start, middle and end, and the lines of its label


def network(model: Any, *, ax: Axes | None = None) -> Axes:
    """The stations and routes of a network, or of the first grid point of a loaded experiment or a cube."""
    outline = outline_of(model)
    if len(outline.stations) > MOST_STATIONS:
        raise InputError(f"a diagram has room for {MOST_STATIONS} stations, not {len(outline.stations):,}")
    centres, arrows, (low, high) = _drawing(outline)
    ax = axes_or_new(ax, tuple(high - low))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    room = np.array(ax.get_position(original=True).size) * ax.figure.bbox.size / ax.figure.dpi
    scale = min(1.0, 1.15 * min(room / (high - low)))
    for node, centre in centres.items():
        _box(ax, centre, ("routing", "by visit ratios") if node == HUB else _caption(outline, node), scale)
    for path, lines in arrows:
        _arrow(ax, path, lines * (len(arrows) <= _MOST_LABELLED), scale)
    return ax


def natural_size(outline: ResolvedNetwork) -> tuple[float, float]:
    low, high = _drawing(outline)[2]
    return tuple(high - low)


def _drawing(outline: ResolvedNetwork) -> tuple[dict[int, Floats], list[Arrow], Floats]:
    """The centres of the boxes, the arrows, and two opposite corners of the whole."""
    flows = flows_of(outline)
    centres = {node: _PITCH * place for node, place in places_of(len(outline.stations), flows).items()}
    arrows = _arrows(flows, centres)
    corners = [centre + side * (_BOX / 2 + 0.1) for centre in centres.values() for side in (-1, 1)]
    corners += [point + side * np.array([0.45, 0.2]) for path, _ in arrows for point in path[1:2] for side in (-1, 1)]
    corners += [point for path, _ in arrows for point in (path[0], path[-1])]
    return centres, arrows, np.array([np.min(corners, axis=0), np.max(corners, axis=0)])


def _caption(outline: ResolvedNetwork, node: int) -> tuple[str, str]:
    station = outline.stations[node]
    if isinstance(station.servers, Steps):
        servers = f"{min(station.servers.values):,.0f} to {station.most_servers:,.0f} servers"
    else:
        servers = f"{station.servers:,.0f} server{'s' * (station.servers != 1)}".replace("inf", "∞")
    details = [f"buffer {station.buffer:,.0f}"] * (station.buffer < math.inf)
    details += [station.discipline] * (station.discipline != "fcfs")
    initial = sum(stop.initial for stop in outline.stops_at(node))
    details += [f"{initial:,} at start"] * bool(initial)
    return station.name, "\n".join(filter(None, [servers, wrapped(", ".join(details), 22, 1)]))


def _box(ax: Axes, centre: Floats, caption: tuple[str, str], scale: float) -> None:
    style: dict[str, Any] = {"boxstyle": "round,pad=0,rounding_size=0.08", "fc": "#e8f0fa", "ec": "#1f5fa8"}
    ax.add_patch(FancyBboxPatch(tuple(centre - _BOX / 2), _BOX[0], _BOX[1], **style))
    name, details = caption
    x, y = centre
    ax.text(x, y + 0.17, wrapped(name, 14), ha="center", va="center", size=9 * scale, weight="bold", color=INK)
    ax.text(x, y - 0.04, details, ha="center", va="top", size=7.5 * scale, color=_LINE)


def _arrows(flows: Flows, centres: dict[int, Floats]) -> list[Arrow]:
    arrows = []
    for (source, target), lines in flows.links.items():
        start, end = centres[source], centres[target]
        if source == target:
            arrows.append((start + _BOX * [[0.3, 0.5], [0.1, 0.85], [-0.1, 0.5]], lines))
            continue
        step, middle = end - start, (start + end) / 2
        others = [centre for node, centre in centres.items() if node not in (source, target)]
        samples = start + np.linspace(0, 1, 50)[:, None] * step
        if any((np.abs(samples - centre) < _BOX * 0.55).all(axis=1).any() for centre in others):
            middle = middle + np.array([-step[1], step[0]]) / np.hypot(*step) * (0.65 + 0.03 * np.hypot(*step))
        elif (target, source) in flows.links:
            middle = middle + np.array([-step[1], step[0]]) / np.hypot(*step) * 0.2
        control = 2 * middle - (start + end) / 2
        arrows.append((np.array([_edge(start, control), middle, _edge(end, control)]), lines))
    for node, lines in flows.entries.items():
        arrows.append((_stub(centres[node], -1, centres, arrows)[::-1], lines))
    for node, lines in flows.exits.items():
        arrows.append((_stub(centres[node], 1, centres, arrows), lines))
    return arrows


def _stub(centre: Floats, side: int, centres: dict[int, Floats], arrows: list[Arrow]) -> Floats:
    """A short path out of a box, to this `side` if that is free, and never so as to point at another box."""
    shares = np.linspace(0, 1, 9)[:, None]
    taken = [c + _BOX * [x, y] for c in centres.values() if c is not centre for x, y in _STUBS / 2]
    taken += [p for path, _ in arrows for a, b in itertools.pairwise(path) for p in a + shares * (b - a)]
    paths = []
    for direction in _STUBS * side:
        start = centre + direction * _BOX / 2
        length = 0.8 if direction[1] == 0 else 0.55
        paths.append(start + direction / np.hypot(*direction) * length * np.array([[0], [0.5], [1]]))

    def clearance(path: Floats) -> float:
        return min([0.4, *(np.hypot(*(path[1:] - point).T).min() for point in taken)])

    return max(paths, key=clearance)


def _edge(centre: Floats, towards: Floats) -> Floats:
    """Where the ray from a box's centre leaves it."""
    return centre + (towards - centre) / np.max(np.abs(towards - centre) / (_BOX / 2))


def _arrow(ax: Axes, path: Floats, lines: list[str], scale: float) -> None:
    start, middle, end = path
    step, offset = end - start, middle - (start + end) / 2
    bend = 2 * (offset[0] * step[1] - offset[1] * step[0]) / (step @ step)
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11 * scale, "shrinkA": 0, "shrinkB": 0}
    ax.add_patch(FancyArrowPatch(tuple(start), tuple(end), connectionstyle=f"arc3,rad={bend}", color=_LINE, **style))
    shown = [wrapped(line, 14) for line in lines if line]
    shown = shown if len(shown) <= 3 else [*shown[:2], literal(f"and {len(shown) - 2} more")]
    if shown:
        level = abs(step[1]) < 1e-9 and offset[1] > -1e-9  # a label above it hides nothing
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.85}
        x, y = middle[0], middle[1] + 0.05 * level
        ax.text(x, y, "\n".join(shown), ha="center", va="bottom" if level else "center", size=7 * scale, bbox=backing)
