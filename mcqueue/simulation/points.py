"""Simulate a range of replications at some grid points. This is all that a sweep's tasks need."""

import dataclasses
import hashlib
import pickle
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mcqueue.model.errors import RunError
from mcqueue.model.measures import CURVES
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.run import AUTO, Run
from mcqueue.simulation import measures
from mcqueue.simulation.engines import EVENTS, WAVEFRONT, choose_engine
from mcqueue.simulation.jobs import RULES, Job, Pause, Totals
from mcqueue.simulation.lines.layout import Line
from mcqueue.simulation.lines.running import MOST_VARIANTS, simulate_lines
from mcqueue.simulation.measures import Arrays
from mcqueue.simulation.sampling.laws import Streams
from mcqueue.simulation.warmup import PILOTS, choose_warmup

BATCHES = 20

# A grid point comes back in many tasks and rounds, and its pilots need run only once.
_warmups: dict[bytes, float] = {}


def has_batches(run: Run) -> bool:
    """Whether the run is one long replication, whose interval must come from batch means."""
    return run.most_replications == 1 and _can_be_batched(run)


def _can_be_batched(run: Run) -> bool:
    return run.steady and (run.customers is None or run.customers >= 50 * BATCHES)


def simulate_points(
    points: Sequence[tuple[ResolvedNetwork, str]],
    run: Run,
    replications: range,
    pause: Pause = lambda: None,
    rules: int = RULES,
) -> list[Arrays | RunError]:
    """For each network and the name of its grid point: arrays [replication, ...], or why there are none."""
    results: dict[int, Arrays | RunError] = {}
    sharers: dict[object, list[tuple[int, Line]]] = defaultdict(list)
    for index, (network, name) in enumerate(points):
        streams = Streams(run.seed, "" if run.common_random_numbers else name, run.antithetic)
        engine = choose_engine(network, run)
        try:
            job = Job(network, streams, _marks(run, _warmup(network, streams, run, pause, rules), engine), rules)
            if engine == EVENTS:
                results[index] = _results(
                    job, run, _simulate(job, run, engine, replications, pause), replications, pause
                )
            else:
                line = Line(job, engine == WAVEFRONT)
                sharers[line.sharing_key].append((index, line))
        except RunError as error:
            results[index] = error
    for group in sharers.values():
        group.sort(key=lambda member: member[1].job.marks[-1])  # variants all run as long as the longest
        for start in range(0, len(group), MOST_VARIANTS):
            indices, lines = zip(*group[start : start + MOST_VARIANTS], strict=True)
            for index, line, totals in zip(
                indices, lines, simulate_lines(lines, run, replications, pause), strict=True
            ):
                results[index] = _results(line.job, run, totals, replications, pause)
    return [results[index] for index in range(len(points))]


def _simulate(job: Job, run: Run, engine: str, replications: range, pause: Pause) -> Totals:
    if engine != EVENTS:
        return simulate_lines([Line(job, engine == WAVEFRONT)], run, replications, pause)[0]
    from mcqueue.simulation.events.running import simulate_network  # lines need not wait for its import

    return simulate_network(job, run, replications, pause, has_batches(run))


def _warmup(network: ResolvedNetwork, streams: Streams, run: Run, pause: Pause, rules: int) -> float:
    if run.warmup != AUTO:
        return run.warmup
    # Extras stay on where they are cheap, so that the pilots need no kernel of their own compiled.
    plain = dataclasses.replace(run, quantiles=(), gradients=False, precision=None, replications=PILOTS)

    def pilot(marks: tuple[float, ...]) -> Arrays:
        job = Job(network, streams._replace(pilot=True), marks, rules)
        sums = _simulate(job, plain, choose_engine(network, plain), range(PILOTS), pause).sums
        return measures.averages(job, plain, sums, *measures.EACH_STRETCH)

    key = hashlib.blake2b(pickle.dumps((network.stations, plain, streams, rules))).digest()
    if len(_warmups) > 10_000:
        _warmups.clear()
    return _warmups.get(key) or _warmups.setdefault(key, choose_warmup(network, run, pilot, rules))


def _marks(run: Run, warmup: float, engine: str) -> tuple[float, ...]:
    # The event engine adds up batch by batch, so it always has batches: or one replication's last bits would
    # depend on whether there are others.
    batches = BATCHES if has_batches(run) or (engine == EVENTS and _can_be_batched(run)) else 1
    if run.customers:
        return tuple(warmup + run.customers * n // batches for n in range(batches + 1))
    return (*(warmup + run.length * n / batches for n in range(batches)), warmup + run.length)


def _results(job: Job, run: Run, totals: Totals, replications: range, pause: Pause) -> Arrays:
    network, derivatives = job.network, {}
    if run.gradients:
        from mcqueue.simulation.lines.gradients import differentiate

        derivatives = differentiate(job, replications, pause)

    def over(start: slice, end: slice) -> Arrays:
        found = measures.averages(job, run, totals.sums, start, end)
        if run.quantiles:
            found |= measures.tails(network, run, totals, found)
        if derivatives:
            found |= measures.slopes(network, found, {n: x[:, end] - x[:, start] for n, x in derivatives.items()})
        return {f"{name}_overall" if run.times and name in CURVES else name: x for name, x in found.items()}

    results = {name: values[:, 0] for name, values in over(*measures.WHOLE).items()}
    if has_batches(run):
        results |= {f"{name}_batches": values for name, values in over(*measures.EACH_STRETCH).items()}
    if run.times:
        results |= measures.curves(network, run, totals.instants)
    if run.horizon is not None:
        results |= measures.account(network, totals.sums)
    if totals.controls is not None:
        results["controls"] = measures.usable_controls(network, totals.controls)
    results["queue_growth"] = measures.queue_growth(network, totals.sums)
    results["warmup"] = np.full(len(replications), float(job.marks[0]))
    return results
