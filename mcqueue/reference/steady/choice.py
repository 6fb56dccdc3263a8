"""Recognising what a network is, and choosing the best exact method for it."""

import numpy as np

from mcqueue.model.flows import overloads
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.run import Run
from mcqueue.reference.markov.structure import sites
from mcqueue.reference.solution import NoExactAnswer, Solution, Unstable
from mcqueue.reference.steady.finite_station import finite_station
from mcqueue.reference.steady.global_balance import global_balance
from mcqueue.reference.steady.priorities import priority_station
from mcqueue.reference.steady.problem import Problem
from mcqueue.reference.steady.product_form import obstacle, product_form
from mcqueue.reference.steady.renewal import renewal_station


def steady_state(network: ResolvedNetwork, run: Run, budget: float, states: np.ndarray | None = None) -> Solution:
    """The exact steady state, or NoExactAnswer with the reason.

    A `budget` of 1 allows work of about a second. With `states`, rows of the numbers at the stations, the
    solution has the probability of each row and the marginal laws, if its method can give them.
    """
    network.check_complete()
    if network.varies_with_time:
        raise NoExactAnswer(
            "arrival rates or servers change with time, so there is no steady state; "
            "`mcqueue transient` or `mq.transient` follows such a model through time"
        )
    for station, load in overloads(network).items():
        raise Unstable.at(network.stations[station].name, load)
    problem = Problem(network, sites(network), run, budget, states)
    reason = obstacle(problem)
    if reason is None:
        return product_form(problem)
    formula = finite_station(problem) or priority_station(problem) or renewal_station(problem)
    if formula and (states is None or formula.marginals):
        return formula
    try:
        return global_balance(problem)
    except NoExactAnswer as refusal:
        if formula:
            return formula
        if isinstance(refusal, Unstable):
            raise
        raise type(refusal)(f"there is no product form, since {reason}; and {refusal}") from None
