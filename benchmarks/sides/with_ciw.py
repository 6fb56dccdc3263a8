"""Ciw: a network of distributions and a routing matrix, and records afterwards."""

import math

import ciw
import numpy as np
from cases import CV, DAY, PERIOD, SIGMA


def run(case, customers, seed):
    ciw.seed(seed)
    service = {
        "exponential": ciw.dists.Exponential(rate=1),
        "lognormal": ciw.dists.Lognormal(mean=-(SIGMA**2) / 2, sd=SIGMA),
        "gamma": ciw.dists.Gamma(shape=CV**-2, scale=CV**2),
    }[case.law]
    routing, others, batches = case.routing, case.stations - 1, {}
    if case.is_day:
        ends = [PERIOD * (n + 1) for n in range(len(case.rate))]
        arrivals = ciw.dists.PoissonIntervals(rates=[float(x) for x in case.rate], endpoints=ends, max_sample_date=DAY)
    elif case.rate is None:
        # One batch at the start, which circulates. A line is saturated when that batch cannot all fit in it.
        routing[-1, 0], arrivals = 1, ciw.dists.Sequential([0.0, math.inf])
        size = case.population or case.stations * (case.buffer + 2)
        batches = {"batching_distributions": [ciw.dists.Deterministic(size)] * case.stations}
    else:
        arrivals = ciw.dists.Exponential(rate=case.rate)
    network = ciw.create_network(
        arrival_distributions=[arrivals] + [None] * others,
        service_distributions=[service] * case.stations,
        number_of_servers=[case.servers] * case.stations,
        queue_capacities=[math.inf] + [case.buffer] * others,
        routing=routing.tolist(),
        **batches,
    )
    simulation, horizon = ciw.Simulation(network), case.horizon(customers)
    simulation.simulate_until_max_time(horizon)
    records = simulation.get_all_records()
    waits = [record.waiting_time for record in records if record.node == 1]
    return len(records), np.mean(waits) if case.rate else len(waits) / horizon
