"""Run one replication on the event engine, and keep its log of visits."""

import numpy as np

from mcqueue.model.errors import InputError
from mcqueue.model.run import Run
from mcqueue.simulation.events.layout import build_world
from mcqueue.simulation.events.records import NONE
from mcqueue.simulation.events.running import run_world, totals_of
from mcqueue.simulation.jobs import Job, counts_by_station

MOST_VisitS = 10_000_000


def record(job: Job, run: Run, replication: int) -> tuple[np.ndarray, int]:
    """The Visit records that the run observes, and the number of those visits that never ended."""
    network, identities = job.network, job.streams.identities(range(replication, replication + 1))
    world = build_world(job, run, [NONE] * (len(job.marks) + 1))
    # A pass without the log tells its size before any memory goes on it.
    counted = run_world(world, network, identities, lambda: None)
    if (visits := int(counted.cohorts["admitted"].sum() + counted.cohorts["lost"].sum())) > MOST_VisitS:
        raise InputError(f"the run has {visits:,} visits, above the limit of {MOST_VisitS:,} records; shorten it")
    world = build_world(job, run, [NONE] * (len(job.marks) + 1), logging=True)
    world = run_world(world, network, identities, lambda: None)
    log, sums = world.log[: world.run["logged"][0]], totals_of(world, network).sums
    log = log[np.lexsort((log["customer"], log["arrival"]))]
    if counts_by_station(network, run):
        observed = np.zeros(len(log), bool)
        for stop in network.stops:
            observed[np.flatnonzero(log["stop"] == stop.index)[int(job.marks[0]) : int(job.marks[-1])]] = True
    else:
        start, end = sums["clock"][0, [0, -1], 0, 0]
        observed = ((log["arrival"] > start) | (job.marks[0] == 0)) & (log["arrival"] <= end)
    return log[observed], int(
        (sums["admitted"] - sums["served"] - sums["gave_up"] - sums.get("displaced", 0))[0, -1].sum()
    )
