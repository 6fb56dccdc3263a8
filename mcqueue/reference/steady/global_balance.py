"""Measures from the stationary law of the Markov chain, for networks with no product form."""

import dataclasses
import math

import numpy as np

from mcqueue.model.distributions import Floats
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.values import MOST_SERVERS
from mcqueue.reference.markov import Chain, build_chain
from mcqueue.reference.markov import layout as codes
from mcqueue.reference.markov.conditions import check_markovian
from mcqueue.reference.markov.layout import has_ties
from mcqueue.reference.markov.structure import Site, blocking_rules, closed_visitors
from mcqueue.reference.solution import NoExactAnswer, Solution, Unstable
from mcqueue.reference.steady.measures import Totals, lone_system_time, measures, station_wait
from mcqueue.reference.steady.problem import STATES_PER_BUDGET, Problem, common_patience_rate, common_service
from mcqueue.reference.steady.waits import Delay, QueueWait

TAIL = 1e-12  # the chance of a full queue at which an unlimited one may be cut off


def solve(problem: Problem) -> Solution:
    check_markovian(problem.network, problem.sites)
    _check_populations_last(problem)
    unlimited = [site for site in problem.sites if site.unbounded]
    if len(unlimited) > 1:
        raise NoExactAnswer(
            f"{unlimited[0].place} and {unlimited[1].place} both have unlimited queues, and the Markov chain "
            "covers at most one"
        )
    chain, law = _cut_off(problem, unlimited[0]) if unlimited else _stationary(problem, problem.network)
    flows, ahead = chain.flows(law)
    for site in unlimited:
        flows[codes.LOST, [stop.index for stop in site.stops]] = 0
    totals = _totals(problem, chain, law, flows)
    waits = {
        stop.index: _wait(problem.network, site, ahead[stop.index] / totals[stop.index].admitted)
        for site in problem.sites
        for stop in site.stops
        if totals[stop.index].admitted
    }
    lone = problem.lone_site
    system_time = lone_system_time(lone, *waits.values()) if lone and len(waits) == 1 else None
    method = f"Markov chain (tail below {TAIL:g} cut off)" if unlimited else "Markov chain"
    values = measures(problem, totals, waits, system_time)
    if problem.states is None:
        return Solution(method, values)
    marginals = [np.bincount(column, law) for column in chain.present.T]
    _, labels = np.unique(np.concatenate([chain.present, problem.states]), axis=0, return_inverse=True)
    joint = np.bincount(labels[: len(law)], law, labels.max() + 1)[labels[len(law) :]]
    return Solution(method, values, marginals=marginals, joint=joint)


def _check_populations_last(problem: Problem) -> None:
    network, visitors = problem.network, closed_visitors(problem.network)
    for stop in (stop for chain in network.closed_chains for stop in chain):
        site = problem.sites[stop.station]
        fills = site.is_open or visitors[site.index] > site.station.capacity
        if (stop.patience and site.has_queue) or (fills and network.can_lose(stop)):
            raise NoExactAnswer(f"{stop.place} loses customers of a closed loop, and none replace them")
        if site.unbounded:
            raise NoExactAnswer(
                f"{site.place} has an unlimited queue of open and closed customers, and a Markov chain needs "
                "a finite one"
            )


def _stationary(problem: Problem, network: ResolvedNetwork) -> tuple[Chain, Floats]:
    chain = build_chain(network, STATES_PER_BUDGET * problem.budget)
    from mcqueue.reference.markov.balance import stationary_law  # slow to import; a refusal does without

    return chain, stationary_law(chain)


def _cut_off(problem: Problem, site: Site) -> tuple[Chain, Floats]:
    """Double the room at the one unlimited station until it is as good as never full."""
    if site.has_queue and site.discipline != "ps" and has_ties(site):
        raise NoExactAnswer(
            f"{site.place} mixes classes in an unlimited queue, whose orders are too many for a Markov chain"
        )
    stations, stops = list(problem.network.stations), [stop.index for stop in site.stops]
    places, admitted_before = max(16, sum(stop.initial for stop in site.stops)), math.nan
    while site.has_queue or places <= MOST_SERVERS:
        room = {"buffer": places} if site.has_queue else {"servers": places, "buffer": 0}
        stations[site.index] = dataclasses.replace(site.station, blocking="loss", **room)  # type: ignore[arg-type]
        chain, law = _stationary(problem, ResolvedNetwork(stations))
        free = stations[site.index].capacity - chain.present[:, site.index]
        if law[free == 0].sum() < TAIL:
            return chain, law
        if law[free > places / 2].sum() < 1e-9 and not any(stop.patience for stop in site.stops):
            admitted, lost = chain.flows(law)[0][[codes.ADMITTED, codes.LOST]][:, stops].sum(axis=1)
            if math.isclose(admitted, admitted_before, rel_tol=1e-7):  # more room lets no more through
                raise Unstable(
                    f"{site.place} is unstable: it is offered {1 + lost / admitted:.4g} times what it can "
                    "pass on, and a steady state needs that load below 1"
                )
            admitted_before = admitted
        places *= 2
    raise NoExactAnswer(f"{site.place} keeps more than {MOST_SERVERS:,} servers busy")


def _totals(problem: Problem, chain: Chain, law: Floats, flows: Floats) -> dict[int, Totals]:
    fields, means = chain.layout.fields, np.einsum("s,sf->f", law, chain.states)
    numbers = np.zeros((codes.SLOT + 1, flows.shape[1]))
    np.add.at(numbers, (fields["role"], fields["stop"]), means)
    totals = {}
    for site in problem.sites:
        for stop in site.stops:
            flow, number = flows[:, stop.index], numbers[:, stop.index]
            working = number[codes.SERVING]
            waiting = number[codes.WAITING] + (0 if site.saturated else number[codes.HELD])
            if site.discipline == "ps" and site.has_queue:
                own = chain.states[:, (fields["role"] == codes.SERVING) & (fields["stop"] == stop.index)]
                shares = law * own.sum(axis=1) / np.maximum(chain.present[:, site.index], 1)
                waiting = shares @ chain.queue[:, site.index]
                working = shares @ np.minimum(chain.present[:, site.index], site.servers)
            if not flow[codes.ADMITTED] and working + waiting:
                raise NoExactAnswer(f"{stop.place}: its customers wait for good, since others always go first")
            totals[stop.index] = Totals(
                admitted=flow[codes.ADMITTED],
                entered=flow[codes.ENTERED],
                waited=max(flow[codes.WAITED], 0.0),
                served=flow[codes.SERVED],
                lost=flow[codes.LOST],
                abandoned=flow[codes.ABANDONED],
                working=working,
                waiting=waiting,
                blocked=number[codes.BLOCKED],
                held=number[codes.HELD],
            )
    return totals


def _wait(network: ResolvedNetwork, site: Site, ahead: Floats) -> Delay | None:
    """The number ahead settles the law of a wait only where servers come free at a constant rate."""
    rules = {rule for stop in site.stops for rule in blocking_rules(network, stop)}
    if "communication" in rules:
        return None
    service, theta = common_service(site), common_patience_rate(site)
    if rules or not service or theta is None:
        return station_wait(site, None)
    return station_wait(site, QueueWait(ahead, site.servers / service, theta))
