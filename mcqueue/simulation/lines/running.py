"""Run lines on the recursion kernels, and read their sums at the marks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from mcqueue.jit.vectors import LANES, aligned_zeros
from mcqueue.model.distributions import Floats
from mcqueue.model.run import Run
from mcqueue.simulation.controls import CONTROLS
from mcqueue.simulation.declarations import Outcomes
from mcqueue.simulation.histograms import BINS
from mcqueue.simulation.jobs import BATCH_BYTES, Job, Pause, Totals
from mcqueue.simulation.lines import coupled, forward
from mcqueue.simulation.lines.extras import EXTRA_STAGE, EXTRA_SUMS, Extras
from mcqueue.simulation.lines.layout import Line
from mcqueue.simulation.lines.readings import Readings
from mcqueue.simulation.lines.stages import STAGE, SUMS, TILE, TILE_ROWS, VISITS
from mcqueue.simulation.sampling.laws import pack_laws

MOST_VARIANTS = 16
_VECTORS_PER_CALL = 2**24
_ROW_BYTES = 8 * LANES


def simulate_jobs(jobs: Sequence[Job], run: Run, replications: range, pause: Pause, wavefront: bool) -> Outcomes:
    lines, sharers = [Line(job, wavefront) for job in jobs], defaultdict(list)
    for place, line in enumerate(lines):
        sharers[line.sharing_key].append(place)
    for group in sharers.values():
        group.sort(key=lambda place: jobs[place].marks[-1])  # variants all run as long as the longest
        for start in range(0, len(group), MOST_VARIANTS):
            places = group[start : start + MOST_VARIANTS]
            yield from zip(places, simulate_lines([lines[n] for n in places], run, replications, pause), strict=True)


def simulate_lines(lines: Sequence[Line], run: Run, replications: range, pause: Pause) -> list[Totals]:
    """Simulate lines that have one `sharing_key`."""
    first, variants, depth = lines[0], len(lines), len(lines[0].placed)
    laws, tables = pack_laws(first.sources)
    stages = aligned_zeros((variants, depth), STAGE)
    rows = max(line.write_stages(own) for line, own in zip(lines, stages, strict=True))
    variates = aligned_zeros((depth, TILE_ROWS, LANES))
    marks, kernel = len(first.job.marks), (coupled if first.coupled else forward).advance
    bins = BINS * bool(run.quantiles)
    pack_bytes = _ROW_BYTES * variants * (rows + (marks + 1) * (depth + 1) * (12 + bins))
    batches = []
    for identities, wanted in packs(first, replications, pack_bytes):
        shape = (len(identities), variants, depth)
        extras = _extras(lines, run, shape, bins)
        sums, memory = aligned_zeros(shape, EXTRA_SUMS if extras else SUMS), aligned_zeros((*shape[:2], rows, LANES))
        readings = plan_readings(lines, stages, sums)
        histograms = np.zeros((marks, *shape[:2], depth + 1, LANES, bins))
        state = laws, tables, stages, identities, sums, memory, variates, readings, extras, first.wavefront
        work = math.prod(shape) * (1 + int(stages["servers"].max()) // 8)
        # Histograms are too large to copy lane by lane, so the kernel stops for them.
        for step, end in stretches(readings.steps if bins else readings.steps[-1:], work, pause):
            kernel(*state, step, end)
            for variant, mark in np.argwhere(readings.marks == end) if bins else ():
                histograms[mark, :, variant] = extras.histograms[:, variant]  # type: ignore[union-attr]
        batches.append(
            [
                _totals(line, run, read_by_node(readings, v, line, wanted), histograms[:, :, v], wanted)
                for v, line in enumerate(lines)
            ]
        )
    return [Totals.joined(list(parts)) for parts in zip(*batches, strict=True)]


def packs(line: Line, replications: range, pack_bytes: int) -> Iterator[tuple[np.ndarray, int]]:
    """Batches of identities [pack, lane], each with the number of replications in it that are wanted."""
    per_pack = 1 if line.wavefront else LANES
    size = per_pack * max(1, BATCH_BYTES // pack_bytes)
    for start in range(0, len(replications), size):
        identities = line.job.streams.identities(replications[start : start + size])
        padded = np.resize(identities, -(-len(identities) // per_pack) * per_pack)
        yield np.repeat(padded, LANES // per_pack).reshape(-1, LANES), len(identities)


def stretches(stops: np.ndarray, work: int, pause: Pause) -> Iterator[tuple[int, int]]:
    """The steps from 0 through each of `stops`, in pieces short enough to interrupt."""
    length = max(1, _VECTORS_PER_CALL // (work * TILE)) * TILE
    for reached, stop in itertools.pairwise([0, *stops.tolist()]):
        for start in range(reached, stop, length):
            pause()
            yield start, min(start + length, stop)


def plan_readings(lines: Sequence[Line], stages: np.ndarray, sums: np.ndarray) -> Readings:
    marks = np.array([line.job.marks for line in lines], np.int64)
    delays = stages["delay"]
    lags = np.union1d(delays, delays + np.maximum(stages["servers"] - 1, 0)[..., None])
    copies = aligned_zeros((len(sums), *marks.shape, sums.shape[-1]), sums.dtype)
    return Readings(marks, np.unique(marks[..., None] + lags), copies)


def read_by_node(readings: Readings, variant: int, line: Line, wanted: int) -> dict[str, Floats]:
    """Each sum as [replication, mark, node]."""
    names = readings.copies.dtype.names
    copies = readings.copies.view(np.float64)[:, variant].reshape(
        len(readings.copies), -1, len(line.placed), len(names), LANES
    )
    if line.wavefront:
        ordered = copies.transpose(3, 0, 1, 2, 4)[..., line.stage_of, line.lane_of]
    else:
        ordered = copies.transpose(3, 0, 4, 1, 2)[..., line.stage_of]
        ordered = ordered.reshape(len(names), -1, *ordered.shape[3:])
    return dict(zip(names, np.ascontiguousarray(ordered[:, :wanted]), strict=True))


def _extras(lines: Sequence[Line], run: Run, shape: tuple[int, int, int], bins: int) -> Extras | None:
    if run.wait_within is None and not bins and not run.control_variates:
        return None
    stages = np.zeros(shape[1:], EXTRA_STAGE)
    units = [line.write_extras(own, run.control_variates) for line, own in zip(lines, stages, strict=True)]
    return Extras(
        stages,
        aligned_zeros(shape[1:], VISITS),
        np.zeros((*shape[:2], shape[2] + 1, LANES, bins)),
        1 / np.array(units),
        aligned_zeros((TILE, LANES)),
        -1.0 if run.wait_within is None else run.wait_within,
        run.control_variates,
    )


def station_times(line: Line, sums: dict[str, Floats]) -> dict[str, Floats]:
    """Sums of times by station from those by node. They are linear, so derivatives may be passed too."""
    wait, blocked, work, clock = (
        sums[name][..., line.first_station :] for name in ("wait", "blocked", "work", "clock")
    )
    if line.job.network.stops[0].saturated:
        wait[..., 0] = 0
    idle = wait + blocked * [not node.room_first for node in line.nodes[line.first_station :]]
    return {"wait": wait, "blocked": blocked, "work": work, "idle": idle, "stay": idle + work, "clock": clock}


def _totals(line: Line, run: Run, by_node: dict[str, Floats], histograms: Floats, wanted: int) -> Totals:
    stations, marks = slice(line.first_station, None), np.array(line.job.marks, float)[:, None]
    sums = station_times(line, by_node)
    sums |= {name: by_node[name][..., stations] for name in ("delayed", "on_time") if name in by_node}
    sums |= dict.fromkeys(("admitted", "served"), np.broadcast_to(marks, sums["wait"].shape))
    sums["lost"] = sums["gave_up"] = np.zeros_like(sums["wait"])
    # The number present as a customer leaves is not kept; its time there times the pace stands in for it.
    clocks = by_node["clock"]
    stays = np.diff(clocks, prepend=clocks[..., :1])[..., stations]
    with np.errstate(invalid="ignore", divide="ignore"):
        sums["present"] = stays * (marks[-1] - marks[0]) / (sums["clock"][:, -1:] - sums["clock"][:, :1])
    totals = Totals({name: values[..., None] for name, values in sums.items()})
    if run.control_variates:
        controls = np.stack([by_node[name][:, -1] - by_node[name][:, 0] for name in CONTROLS], axis=-1)
        if not line.closed:
            controls[:, 0, CONTROLS.index("own_work")] = 0  # an endless supply is no state
        totals.controls = np.zeros((wanted, len(line.job.network.stations), 2, len(CONTROLS)))
        totals.controls[:, :, 1] = controls[:, stations]
        totals.controls[:, : line.first_station, 0] = controls[:, : line.first_station]
    if histograms.size:
        counts = np.diff(histograms, axis=0).transpose(1, 3, 0, 2, 4)
        counts = counts.reshape(-1, *counts.shape[2:])[:wanted].astype(np.float32)
        totals.waits, totals.trips = counts[:, :, line.stage_of[stations], None], counts[:, :, -1:]
    return totals
