"""Lines run for a horizon, by period, and with breakdowns."""

import dataclasses
from functools import partial

import numba
import numpy as np
from cases import CASES, Case

import mcqueue as mq
from rows import Row

PERIODS = 48


def simulated(case, seed, **length):
    cube = mq.simulate(case.network(), seed=seed, warmup=0, reference_budget=0, **length)
    answer = cube.system_throughput if case.rate is None else cube.waiting_time[:, 0]
    return cube.admitted.values.sum(), answer.values.mean()


def by_horizon(case, customers, seed):
    return simulated(case, seed, horizon=case.horizon(customers / case.replications), replications=case.replications)


def by_period(each, case, customers, seed):
    """Many days, each with all measures for each period of so many customers."""
    days, period = 8 * (customers // (8 * PERIODS * each) + 1), case.horizon(each)
    return simulated(case, seed, horizon=PERIODS * period, period=period, replications=days)


@dataclasses.dataclass(frozen=True)
class Unreliable(Case):
    """Machines that fail while busy, after exponential times, and take exponential times to repair."""

    uptime: float = 10.0
    downtime: float = 1.0

    def network(self, stations=None):
        laws = {"uptime": mq.Exponential(mean=self.uptime), "downtime": mq.Exponential(mean=self.downtime)}
        return mq.Network(dataclasses.replace(station, **laws) for station in super().network(stations).stations)


@numba.njit(error_model="numpy")
def unreliable_line(random, stations, buffer, uptime, downtime, customers):
    size = 2 * (buffer + 1)  # a power of two for the buffers used here
    left, waited = np.zeros((size, stations + 1)), np.zeros(stations)
    up = random.standard_exponential(stations) * uptime
    for k in range(customers):
        now, last, room, time = left[k & size - 1], left[k - 1 & size - 1], left[k - buffer - 1 & size - 1], 0.0
        for n in range(stations):
            start, service = max(time, last[n]), random.standard_exponential()
            up[n] -= service
            while up[n] < 0:
                start += random.standard_exponential() * downtime
                up[n] += random.standard_exponential() * uptime
            waited[n] += start - time
            time = now[n] = max(start + service, room[n + 1])
    return customers / time, waited


def scalar_unreliable(case, customers, seed):
    keys = case.stations, case.buffer, case.uptime, case.downtime
    return customers * case.stations, unreliable_line(np.random.default_rng(seed), *keys, customers)[0]


PEERS = {"scalar": "sides.scalar:scalar", "cimba": "sides.with_cimba:run"}
UNRELIABLE_PEERS = {"scalar": scalar_unreliable, "cimba": "sides.cimba_unreliable:run"}
UNRELIABLE = Unreliable(stations=5, rate=None, buffer=3)

ROWS = {
    **{
        f"{title}, by horizon": Row(CASES[title], {"mcqueue": by_horizon} | PEERS)
        for title in ("M/M/1", "M/M/4", "10 stations", "10 stations with blocking")
    },
    **{
        f"{title}, by periods of {each:,} customers": Row(CASES[title], {"mcqueue": partial(by_period, each)} | PEERS)
        for title, each in (("M/M/4", 400), ("10 stations", 400), ("10 stations", 10_000))
    },
    "5 unreliable machines": Row(UNRELIABLE, {"mcqueue": "sides.ours:mcqueue"} | UNRELIABLE_PEERS),
    "5 unreliable machines, by horizon": Row(UNRELIABLE, {"mcqueue": by_horizon} | UNRELIABLE_PEERS),
}
