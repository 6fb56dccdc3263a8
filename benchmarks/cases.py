"""The benchmark's models, in plain terms that every side can read. All mean service times are 1."""

import math
from dataclasses import dataclass

import numpy as np

import mcqueue as mq

PERIOD = 7.5  # half an hour, in calls of four minutes
DEMAND = tuple((50 - 45 * np.cos(2 * np.pi * np.arange(48) / 48)).round(1))
DAY = PERIOD * len(DEMAND)
CV = 0.5
SIGMA = math.sqrt(math.log1p(CV**2))


@dataclass(frozen=True)
class Case:
    """Its answer is the first station's mean wait, or the throughput where there are no arrivals."""

    stations: int = 1
    rate: float | tuple | None = 0.8  # None: saturated, or closed with `population`
    servers: int = 1
    law: str = "exponential"
    buffer: float = math.inf
    population: int = 0
    feedback: float = 0.0  # the share that goes back one station, or repeats the first
    replications: int = 8

    @property
    def is_day(self):
        return isinstance(self.rate, tuple)

    @property
    def routing(self):
        size = self.stations
        matrix = (1 - self.feedback) * np.eye(size, k=1) + self.feedback * np.eye(size, k=-1)
        matrix[0, 0] += self.feedback
        matrix[-1, 0] += bool(self.population)
        return matrix

    @property
    def visits(self):
        """Services per customer, or per cycle."""
        if self.population:
            return self.stations
        return np.linalg.solve(np.eye(self.stations) - self.routing.T, np.eye(self.stations)[0]).sum()

    def horizon(self, customers):
        """For sides that run by time. A day is a day."""
        return DAY if self.is_day else customers / (self.rate or 0.55)

    def network(self, stations=None):
        laws = {"lognormal": mq.LogNormal(mean=1, cv=CV), "gamma": mq.Gamma(mean=1, cv=CV)}
        keys = {"service": laws.get(self.law, mq.Exponential(mean=1)), "servers": self.servers}
        if self.rate is None:
            first = {"initial": self.population} if self.population else {"arrivals": "saturated"}
        else:
            first = {
                "arrivals": mq.Poisson(rate=mq.Steps(values=self.rate, every=PERIOD) if self.is_day else self.rate)
            }
        shares = [{f"s{m}": share for m, share in enumerate(row) if share} for row in self.routing]
        return mq.Network(
            mq.Station(
                f"s{n}", next=shares[n] if self.feedback else None, **keys, **({"buffer": self.buffer} if n else first)
            )
            for n in range(stations or self.stations)
        )

    def exact(self):
        if self.is_day:
            queue = mq.transient(self.network(), times=np.linspace(0, DAY, 1441)).queue_length.squeeze()
            return queue.integrate("time").item() / (PERIOD * sum(self.rate))
        if self.rate is None:
            return mq.solve(self.network()).system_throughput.item()
        return mq.solve(self.network(None if self.feedback else 1)).waiting_time[0].item()


CASES = {
    "M/M/1": Case(),
    "M/M/4": Case(rate=3.2, servers=4),
    "M/M/100": Case(rate=90, servers=100),
    "10 stations": Case(stations=10),
    "10 stations with blocking": Case(stations=10, rate=None, buffer=1),
    "10 lognormal stations": Case(stations=10, law="lognormal"),
    "10 gamma stations": Case(stations=10, law="gamma"),
    "closed line": Case(stations=10, rate=None, population=11),
    "one replication of 64 stations": Case(stations=64, replications=1),
    "Jackson network": Case(stations=10, rate=0.48, feedback=0.2),
    "call centre's day": Case(rate=DEMAND, servers=100),
}
