"""Vectorised NumPy, which can do open lines of single servers: a cumulative sum and a running maximum."""

import numpy as np
from cases import CV, SIGMA

BLOCK = 2**14  # stays in the cache


def numpy(case, customers, seed):
    if case.rate is None or case.servers > 1 or case.feedback:
        return None
    random, blocks = np.random.default_rng(seed), customers // BLOCK + 1
    sample = {
        "exponential": lambda: random.standard_exponential(BLOCK),
        "lognormal": lambda: random.lognormal(-(SIGMA**2) / 2, SIGMA, BLOCK),
        "gamma": lambda: random.gamma(CV**-2, CV**2, BLOCK),
    }[case.law]
    clock, free, waited = 0.0, np.zeros(case.stations), np.zeros(case.stations)
    for _ in range(blocks):
        times = clock + np.cumsum(random.exponential(1 / case.rate, BLOCK))
        clock = times[-1]
        for n in range(case.stations):
            services = sample()
            work = np.cumsum(services)
            slack = times - work + services
            slack[0] = max(slack[0], free[n])
            departures = work + np.maximum.accumulate(slack)
            waited[n] += departures.sum() - times.sum() - work[-1]
            times, free[n] = departures, departures[-1]
    return blocks * BLOCK * case.stations, waited[0] / (blocks * BLOCK)
