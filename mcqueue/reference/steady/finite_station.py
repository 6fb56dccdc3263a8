"""One station with Poisson arrivals that turns customers away or loses them: Erlang B and A, M/M/m/K."""

import math

import numpy as np

from mcqueue.model.distributions import Floats
from mcqueue.reference.markov.structure import Site
from mcqueue.reference.solution import Solution
from mcqueue.reference.steady.birth_death import from_ratios, poisson_reach
from mcqueue.reference.steady.measures import Totals, lone_system_time, measures, station_wait
from mcqueue.reference.steady.problem import (
    Problem,
    common_patience_rate,
    common_service,
    is_symmetric,
    poisson_rates,
)
from mcqueue.reference.steady.waits import QueueWait

_STEPS_PER_QUANTILE = 5_000  # for each state: a few dozen incomplete beta functions


def solve(problem: Problem) -> Solution | None:
    """The birth-death chain with down rate μ·min(n, m) + θ·(n - m)⁺."""
    site = problem.lone_site
    if not site or (rates := poisson_rates(site)) is None or (theta := common_patience_rate(site)) is None:
        return None
    if not theta and site.station.capacity == math.inf:
        return None
    service = common_service(site)
    blind = service and not site.rule.by_priority
    if not blind and (theta or not is_symmetric(site)):
        return None

    loads = {stop.index: rates.get(stop.index, 0) * stop.service.mean for stop in site.stops if stop.service}
    load, servers = sum(loads.values()), int(site.servers)
    law = _law(problem, site, load, theta * (service or 0))
    room = law[: int(min(site.station.capacity, len(law)))]
    admitted, full = room.sum(), law[len(room) :].sum()
    counts = np.arange(len(law))
    working, waiting = float(law @ np.minimum(counts, servers)), float(law @ np.maximum(counts - servers, 0))
    waits = 0 if site.discipline == "lcfs-pr" else room[servers:].sum()
    totals = {}
    for index, rate in rates.items():
        share = loads[index] / (load or 1)
        totals[index] = Totals(
            admitted=rate * admitted,
            entered=rate * admitted,
            waited=rate * waits,
            served=share * working / service if service else rate * admitted,
            lost=rate * full,
            abandoned=share * waiting * theta,
            working=share * working,
            waiting=share * waiting,
        )
    wait = station_wait(site, QueueWait(room[servers:] / admitted, servers / service, theta) if service else None)
    values = measures(problem, totals, dict.fromkeys(rates, wait), lone_system_time(site, wait))
    if problem.states is None:
        return Solution(_name(site, theta), values)
    marginals = [law if other is site else np.ones(1) for other in problem.sites]
    found = np.append(law, 0)[np.minimum(problem.states[:, site.index], len(law))]
    joint = found * (problem.states.sum(axis=1) == problem.states[:, site.index])
    return Solution(_name(site, theta), values, marginals=marginals, joint=joint)


def _law(problem: Problem, site: Site, load: float, impatience: float) -> Floats:
    """`impatience` is θ / μ. The law ends at the capacity, or earlier if it has underflowed by then."""
    servers, places = site.servers, site.station.buffer
    if load < servers:
        places = min(places, 750 / (math.log(servers) - math.log(load or 1e-300) or 1e-300))
    if impatience:
        places = min(places, poisson_reach(load / impatience) - min(load, servers) / impatience)
    size = servers + places
    steps = size * len(problem.run.quantiles) * _STEPS_PER_QUANTILE
    problem.afford("the birth-death chain", numbers=size, steps=steps)
    counts = np.arange(1, int(size) + 1)
    return from_ratios(load / (np.minimum(counts, servers) + impatience * np.maximum(counts - servers, 0)))


def _name(site: Site, theta: float) -> str:
    if theta:
        return "M/M/m+M (Erlang A)" if site.station.buffer == math.inf else "M/M/m/K+M"
    if not site.has_queue:
        return "M/G/m/m (Erlang B)"
    return "M/M/m/K" if common_service(site) else f"M/G/m/K-{site.discipline.upper()}"
