"""Special-purpose scalar Numba loops on NumPy's samplers. Each sums the waits at every station."""

import numba
import numpy as np
from cases import CV, DAY, PERIOD, SIGMA

jit = numba.njit(error_model="numpy")


def line_of(sample):
    @jit
    def line(random, stations, rate, customers):
        free, waited, arrival = np.zeros(stations), np.zeros(stations), 0.0
        for _ in range(customers):
            arrival += random.standard_exponential() * (1 / rate)
            time = arrival
            for n in range(stations):
                start = max(time, free[n])
                waited[n] += start - time
                time = free[n] = start + sample(random)
        return waited / customers

    return line


LINES = {
    "exponential": line_of(jit(lambda random: random.standard_exponential())),
    "lognormal": line_of(jit(lambda random: random.lognormal(-(SIGMA**2) / 2, SIGMA))),
    "gamma": line_of(jit(lambda random: random.standard_gamma(CV**-2) * CV**2)),
}


@jit
def single(random, rate, customers):
    arrival = free = waited = 0.0
    for _ in range(customers):
        arrival += random.standard_exponential() * (1 / rate)
        start = max(arrival, free)
        waited += start - arrival
        free = start + random.standard_exponential()
    return waited / customers


@jit
def blocked(random, stations, buffer, customers):
    size = 2 * (buffer + 1)  # a power of two for the buffers used here
    left, waited = np.zeros((size, stations + 1)), np.zeros(stations)
    for k in range(customers):
        now, last, room, time = left[k & size - 1], left[k - 1 & size - 1], left[k - buffer - 1 & size - 1], 0.0
        for n in range(stations):
            start = max(time, last[n])
            waited[n] += start - time
            time = now[n] = max(start + random.standard_exponential(), room[n + 1])
    return customers / time, waited


@jit
def closed(random, stations, population, customers):
    back, free, waited, place = np.zeros(population), np.zeros(stations), np.zeros(stations), 0
    for _ in range(customers):
        time = back[place]
        for n in range(stations):
            start = max(time, free[n])
            waited[n] += start - time
            time = free[n] = start + random.standard_exponential()
        back[place] = time
        place = place + 1 if place + 1 < population else 0
    return customers / time, waited


@numba.njit(inline="always")
def replace_least(heap, value):
    place, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= value:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = value


@jit
def pool(random, servers, rates, period):
    free, waited, count = np.zeros(servers), 0.0, 0
    for number, rate in enumerate(rates):
        arrival = number * period + random.standard_exponential() / rate
        while arrival < (number + 1) * period:
            start = max(arrival, free[0])
            waited += start - arrival
            count += 1
            replace_least(free, start + random.standard_exponential())
            arrival += random.standard_exponential() * (1 / rate)
    return count, waited / count


@jit
def jackson(random, stations, rate, feedback, horizon):
    """A bare event loop: counts in place of customers, and a scan in place of a calendar."""
    due = np.full(stations + 1, np.inf)
    present, area, since = np.zeros(stations, np.int64), np.zeros(stations), np.zeros(stations)
    due[stations] = now = 0.0
    served = np.zeros(stations, np.int64)
    while now < horizon:
        n = 0
        for other in range(1, stations + 1):
            if due[other] < due[n]:
                n = other
        now = due[n]
        if n == stations:
            due[n], target = now + random.standard_exponential() / rate, 0
        else:
            area[n] += (present[n] - 1) * (now - since[n])
            since[n] = now
            present[n] -= 1
            served[n] += 1
            due[n] = now + random.standard_exponential() if present[n] else np.inf
            target = max(n - 1, 0) if random.random() < feedback else n + 1
        if target < stations:
            area[target] += max(present[target] - 1, 0) * (now - since[target])
            since[target] = now
            present[target] += 1
            if present[target] == 1:
                due[target] = now + random.standard_exponential()
    return served.sum(), area[0] / served[0]


def scalar(case, customers, seed):
    random, services = np.random.default_rng(seed), customers * case.stations
    if case.is_day:
        days = max(1, round(customers / PERIOD / sum(case.rate)))
        return pool(random, case.servers, np.tile(case.rate, days), DAY / len(case.rate))
    if case.servers > 1:
        return pool(random, case.servers, np.array([float(case.rate)]), case.horizon(customers))
    if case.feedback:
        return jackson(random, case.stations, case.rate, case.feedback, case.horizon(customers))
    if case.population:
        return services, closed(random, case.stations, case.population, customers)[0]
    if case.rate is None:
        return services, blocked(random, case.stations, case.buffer, customers)[0]
    if case.stations == 1:
        return services, single(random, case.rate, customers)
    return services, LINES[case.law](random, case.stations, case.rate, customers)[0]
