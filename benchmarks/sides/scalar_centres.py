"""Special-purpose scalar Numba loops for lone stations, on a heap of the servers' free times. Each sums the waits."""

import numba
import numpy as np
from cases import SIGMA
from sides.scalar import jit, replace_least

MOST_QUEUED = 2**12


@jit
def with_losses(random, rate, servers, buffer, customers):
    """There is room if the customer admitted `buffer` places ago has started."""
    free, starts, place = np.zeros(servers), np.zeros(buffer), 0
    arrival, waited, admitted = 0.0, 0.0, 0
    for _ in range(customers):
        arrival += random.standard_exponential() * (1 / rate)
        if starts[place] <= arrival:
            start = starts[place] = max(arrival, free[0])
            place = place + 1 if place + 1 < buffer else 0
            waited += start - arrival
            admitted += 1
            replace_least(free, start + random.standard_exponential())
    return customers, waited / admitted


@jit
def with_patience(random, rate, servers, patience, customers):
    free, arrival, waited = np.zeros(servers), 0.0, 0.0
    for _ in range(customers):
        arrival += random.standard_exponential() * (1 / rate)
        start = max(arrival, free[0])
        if start > arrival:
            deadline = arrival + random.standard_exponential() * patience
            waited += min(start, deadline) - arrival
            if deadline < start:
                continue
        replace_least(free, start + random.standard_exponential())
    return customers, waited / customers


@numba.njit(inline="always")
def lift(heap, place, value):
    while place and heap[(place - 1) // 2] > value:
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = value


@jit
def days(random, rates, rota, period, patience, preempts, count):
    """Those who cannot start within a period wait in a ring of (since, work, deadline) for the next."""
    heap, off_duty = np.zeros(rota.max()), np.zeros(rota.max())
    queue, completions = np.zeros((MOST_QUEUED, 3)), np.zeros(int(2 * period * rates.sum()))
    came, waited, mask = 0, 0.0, MOST_QUEUED - 1
    for _ in range(count):
        on_duty = first = last = started = 0
        off_duty[:] = 0
        for number, rate in enumerate(rates):
            now, closing = number * period, (number + 1) * period
            end, latest = closing if number + 1 < len(rates) else np.inf, started
            while on_duty < rota[number]:
                lift(heap, on_duty, max(now, off_duty[on_duty]))
                on_duty += 1
            while on_duty > rota[number]:
                if preempts and heap[0] > now:
                    latest -= 1
                    while completions[latest] <= now:
                        latest -= 1
                    first -= 1
                    deadline = now + random.standard_exponential() * patience
                    queue[first & mask] = now, completions[latest] - now, deadline
                    lift(heap, np.argmax(heap[:on_duty] == completions[latest]), 0.0)
                    completions[latest] = 0
                on_duty -= 1
                off_duty[on_duty] = heap[0]
                replace_least(heap[:on_duty], heap[on_duty])
            free = heap[:on_duty]
            while first < last and free[0] < end:
                since, work, deadline = queue[first & mask]
                first, start = first + 1, max(now, free[0])
                waited += min(start, deadline) - since
                if start <= deadline:
                    completions[started], started = start + work, started + 1
                    replace_least(free, start + work)
            arrival = now + random.standard_exponential() / rate
            while arrival < closing:
                start, work = max(arrival, free[0]), random.lognormal(-(SIGMA**2) / 2, SIGMA)
                deadline = arrival + random.standard_exponential() * patience if start > arrival else arrival
                if start >= end:
                    queue[last & mask] = arrival, work, deadline
                    last += 1
                else:
                    waited += min(start, deadline) - arrival
                    if start <= deadline:
                        completions[started], started = start + work, started + 1
                        replace_least(free, start + work)
                came += 1
                arrival += random.standard_exponential() * (1 / rate)
    return came, waited / came


def scalar(case, customers, seed):
    random, (count, period) = np.random.default_rng(seed), case.runs(customers)
    if case.is_day:
        rates, rota = np.array(case.rates), np.array(case.servers)
        return days(random, rates, rota, period, case.patience, case.shift_end == "preempt", count)
    if case.patience:
        return with_patience(random, case.rates[0], case.servers[0], case.patience, customers)
    return with_losses(random, case.rates[0], case.servers[0], case.buffer, customers)
