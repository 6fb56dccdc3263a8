"""Models for the tests, and answers worked out with none of the solvers' code."""

import itertools
import math

import numpy as np
from scipy.linalg import expm

import mcqueue as mq


def desk(rate, **keys):
    return mq.Station("desk", arrivals=mq.Poisson(rate=rate), **{"service": mq.Exponential(mean=1), **keys})


def wave(base, period=24):
    return lambda t: base * (1 + 0.5 * np.sin(2 * np.pi * t / period))


def curve(result, name="number_present"):
    return result[name].sel(station="desk").values


class DenseQueue:
    """Unit-rate servers, and steps of length 1, by matrix exponentials on the states (present, serving)."""

    def __init__(self, rates, staff, *, buffer, finish, impatience, initial):
        self.rates, self.staff, self.buffer, self.finish = rates, staff, buffer, finish
        self.impatience, self.initial = impatience, initial
        top = max(staff)
        self.states = [(n, b) for n in range(top + buffer + 1) for b in range(min(n, top) + 1)]
        self.index = {state: i for i, state in enumerate(self.states)}

    def servers(self, time):
        return self.staff[min(int(time), len(self.staff) - 1)]

    def seated(self, n, b, servers):
        return self.index[n, max(b, min(n, servers)) if self.finish else min(n, servers)]

    def admits(self, n, b, servers):
        return n < max(servers, b) + self.buffer

    def restaffed(self, law, time):
        moved = np.zeros_like(law)
        for (n, b), chance in zip(self.states, law, strict=True):
            moved[self.seated(n, b, self.servers(time))] += chance
        return moved

    def generator(self, rate, servers):
        rates = np.zeros((len(self.states),) * 2)
        for i, (n, b) in enumerate(self.states):
            if self.admits(n, b, servers):
                rates[i, self.seated(n + 1, b, servers)] += rate
            if b:
                rates[i, self.seated(n - 1, b - 1, servers)] += b
            if n > b:
                rates[i, self.seated(n - 1, b, servers)] += self.impatience * (n - b)
        return rates - np.diag(rates.sum(axis=1))

    @staticmethod
    def spans(start, end):
        return itertools.pairwise(sorted({start, end, *range(math.ceil(start), math.ceil(end))}))

    def law(self, time):
        law = self.restaffed(np.eye(len(self.states))[self.index[self.initial, 0]], 0)
        for start, end in self.spans(0, time):
            rate = self.rates[min(int(start), len(self.rates) - 1)]
            law = self.restaffed(law @ expm(self.generator(rate, self.servers(start)) * (end - start)), end)
        return law

    def measures(self, time, threshold):
        law, (present, serving) = self.law(time), np.array(self.states).T
        return {
            "number_present": law @ present,
            "queue_length": law @ (present - serving),
            "wait_probability": law @ (serving >= self.servers(time)),
            "service_level": self.service_level(law, time, threshold),
        }

    def service_level(self, law, time, threshold):
        """Forwards, on the states of those ahead, with one more state for having started."""
        serving = np.array(self.states)[:, 1]
        ahead = law * [self.admits(n, b, self.servers(time)) for n, b in self.states]
        admitted, started = ahead.sum(), 0.0
        for start, end in self.spans(time, time + threshold):
            free = serving < self.servers(start)
            started += ahead[free].sum()
            rates = self.generator(0, self.servers(start)) - self.impatience * np.eye(len(law))
            rates = np.column_stack([rates * ~free, rates[:, free].sum(axis=1)]) * ~free[:, None]
            moved = np.append(ahead * ~free, 0) @ expm(np.pad(rates, [(0, 1), (0, 0)]) * (end - start))
            ahead, started = self.restaffed(moved[:-1], end), started + moved[-1]
        started += ahead[serving < self.servers(time + threshold)].sum()
        return started / admitted if admitted > 1e-9 else math.nan


def simulated_present(rate, top_rate, draw, servers, times, replications, initial=0):
    """The mean number in M(t)/G/s, by thinning and the recursion of Kiefer and Wolfowitz."""
    random, times = np.random.default_rng(1), np.asarray(times)
    free, clock = np.zeros((replications, servers)), np.zeros(replications)
    total, customer = np.zeros(len(times)), 0
    while clock.min() < times[-1]:
        real = np.ones(replications, dtype=bool)
        if (customer := customer + 1) > initial:
            clock += random.exponential(1 / top_rate, replications)
            real = random.random(replications) * top_rate < rate(clock)
        rows = np.flatnonzero(real)
        server = free[rows].argmin(axis=1)
        free[rows, server] = leaves = np.maximum(free[rows, server], clock[rows]) + draw(random, len(rows))
        total += ((clock[rows, None] <= times) & (times < leaves[:, None])).sum(axis=0)
    return total / replications
