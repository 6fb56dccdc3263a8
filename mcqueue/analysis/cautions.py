"""Reasons not to take a grid point's intervals at face value."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mcqueue.analysis.controls import Controls
from mcqueue.analysis.estimates import Interval
from mcqueue.analysis.samples import Sample
from mcqueue.model.cube import DONE, FAILED
from mcqueue.model.run import AUTO

FEW_OBSERVATIONS = 10
NO_STEADY_STATE, STILL_GROWING, HAS_FAILED = "no steady state", "still growing", "failed"
_UNSTABLE = re.compile("station .* is unstable[^;]*")
_ALWAYS = 0.995


class Caution(NamedTuple):
    """`flag` is a word for the table's row where the numbers themselves, not only their intervals, are in doubt."""

    point: int
    text: str
    flag: str = ""


def cautions(sample: Sample, intervals: Mapping[str, Interval], controls: Controls) -> Iterator[Caution]:
    yield from _progress(sample)
    overloaded = np.array(sample.by_point("overloaded"))
    for point, note in enumerate(sample.by_point("note")):
        for line in note.splitlines():
            yield Caution(point, line, NO_STEADY_STATE if line.startswith(NO_STEADY_STATE) else "")
    for point, note in enumerate(sample.by_point("reference_note")):
        if (found := _UNSTABLE.search(note)) and not overloaded[point]:  # by blocking, as only a solver can know
            overloaded[point] = True
            yield Caution(point, f"{NO_STEADY_STATE}: {found[0]}", NO_STEADY_STATE)
    growing = list(_growth(sample, ~overloaded))
    yield from growing
    settled = ~overloaded & (sample.count > 0)
    settled[[caution.point for caution in growing]] = False
    yield from _stranded(sample, intervals)
    if "system_time" in intervals:
        yield from _run_length(sample, intervals["system_time"], settled)
    yield from _thin_evidence(sample, intervals, settled)
    for point in np.flatnonzero(controls.wanted).tolist():
        needed = controls.wanted[point] * (1 + sample.run.antithetic)
        yield Caution(point, f"control variates need {needed} replications here, so plain averages are shown")


def _station(sample: Sample, place: int) -> str:
    return f"station {str(np.atleast_1d(sample.cube['station'].to_numpy())[place])!r}"


def _progress(sample: Sample) -> Iterator[Caution]:
    done, numbers = (sample.status == DONE).sum(axis=1), sample.cube["replication"].to_numpy()
    wanted = (numbers < sample.by_point("replications_wanted")[:, None]).sum(axis=1)
    for point in np.flatnonzero(sample.failed).tolist():
        cell = [*np.unravel_index(point, sample.shape), (sample.status[point] == FAILED).argmax()]
        reason = sample.cube["error"].isel(dict(zip([*sample.dims, "replication"], cell, strict=True))).item()
        yield Caution(point, f"failed: {reason}", HAS_FAILED)
    for point in np.flatnonzero((done < wanted) & ~sample.failed).tolist():
        yield Caution(point, f"unfinished: {done[point]} of {wanted[point]} replications are there", "unfinished")
    for point in np.flatnonzero(sample.by_point("capped")).tolist():
        text = f"max_replications = {sample.run.max_replications} came before precision = {sample.run.precision}"
        yield Caution(point, text, "capped")


def _growth(sample: Sample, candidates: np.ndarray) -> Iterator[Caution]:
    """In a steady state a queue is as likely to shrink over the run as to grow."""
    if not sample.run.steady or "queue_growth" not in sample.cube:
        return
    dims = sample.own_dims("queue_growth")
    growth = sample.unbatched_mean("queue_growth")
    admitted = sample.unbatched_mean("admitted").reshape(*growth.shape, -1)[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        suspect = growth > 8 * np.sqrt(admitted)  # beyond any one replication's chance
        if not sample.batched:
            each = sample.observations(sample.by_replication("queue_growth", dims))
            count = sample.count[:, None]
            spread = np.sqrt(np.maximum((each**2).sum(axis=1) - count * growth**2, 0) / (count - 1) / count)
            suspect |= (growth > 6 * spread) & (growth > 1) & (count >= 8)
    constant = sample.by_point("relaxation") > 0  # a model that changes with time may well end fuller
    # A slight overload grows too slowly to see, but its queue never empties.
    name = "wait_probability_overall" if sample.run.times else "wait_probability"
    waited = sample.unbatched_mean(name).reshape(*growth.shape, -1)[..., 0]
    endless = (waited > _ALWAYS) & np.isfinite(growth) & ~suspect & (sample.by_point("reference_method") == "")[:, None]
    for point, place in np.argwhere(endless & (candidates & constant)[:, None]):
        text = f"the queue at {_station(sample, place)} hardly ever emptied, so it may have no steady state"
        yield Caution(point, text, STILL_GROWING)
    for point, place in np.argwhere(suspect & (candidates & constant)[:, None]):
        text = (
            f"the queue at {_station(sample, place)} grew by {growth[point, place]:,.0f} during the run: it has no "
            "steady state (blocking lowers capacity), or the warm-up is far too short"
        )
        yield Caution(point, text, STILL_GROWING)


def _stranded(sample: Sample, intervals: Mapping[str, Interval]) -> Iterator[Caution]:
    if "sojourn_time" not in intervals:
        return
    unknown = np.isnan(intervals["sojourn_time"].mean) & (sample.count > 0)[:, None]
    if unknown.any():
        unknown &= sample.unbatched_mean("admitted") > 0
    classes = sample.cube.sizes.get("customer_class", 1)
    for point, place in np.argwhere(unknown[:, ::classes]):
        text = (
            f"some observed customers never left {_station(sample, place)} (no servers remain, or others always go "
            "first), so their mean times are left out"
        )
        yield Caution(point, text)


def _run_length(sample: Sample, time: Interval, settled: np.ndarray) -> Iterator[Caution]:
    run = sample.run
    if not run.steady:
        return
    relaxation, warmup = sample.by_point("relaxation"), sample.unbatched_mean("warmup")[:, 0]
    replications = (sample.status == DONE).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        # What is left of an empty start's deficit, as a share of the mean, roughly as in M/M/1.
        bias = np.minimum(relaxation / (4 * run.length), 1) * np.exp(-2 * warmup / relaxation)
        biased = settled & (bias > np.maximum(time.stderr[:, 0] / time.mean[:, 0], 1e-5)) & (time.stderr[:, 0] > 0)
        brief = settled & ~biased & (replications * run.length < 100 * relaxation) & (time.stderr[:, 0] > 0)
    for point in np.flatnonzero(biased).tolist():
        whose = "the longest automatic warm-up" if run.warmup == AUTO else "the warm-up"
        text = f"{whose}, {warmup[point]:g}, is too short for this load; try warmup = {_round(5 * relaxation[point])}"
        yield Caution(point, text)
    for point in np.flatnonzero(brief).tolist():
        key, length = ("customers" if run.customers else "horizon", 100 * relaxation[point] / replications[point])
        yield Caution(point, f"the run is too short for this load to trust its intervals; try {key} = {_round(length)}")


def _round(length: float) -> str:
    return f"{float(f'{length * 1.05:.2g}'):.12g}" if length < 10 else str(math.ceil(float(f"{length * 1.05:.2g}")))


def _thin_evidence(sample: Sample, intervals: Mapping[str, Interval], settled: np.ndarray) -> Iterator[Caution]:
    few = settled & (sample.count < FEW_OBSERVATIONS)
    for point in np.flatnonzero(few).tolist():
        if sample.count[point] == 1:
            yield Caution(point, "one observation gives no interval; use more replications")
        else:
            yield Caution(point, f"intervals from {sample.count[point]} observations cover less often than they claim")
    for name in filter(intervals.__contains__, ("system_waiting_time", "loss_probability", "abandon_probability")):
        # Cochran's rule, with room for the noise in an estimated skewness.
        noise = np.sqrt(6 / np.maximum(sample.count, 1))
        skewness = np.maximum(np.abs(np.nan_to_num(intervals[name].skewness)).max(axis=1) - 2 * noise, 0)
        for point in np.flatnonzero(settled & ~few & (sample.count < 10 * skewness**2)).tolist():
            text = f"{name} rests on a few extreme replications, so its interval may be too narrow; run longer"
            yield Caution(point, text)
