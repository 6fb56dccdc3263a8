"""The time to plan a day of 48 periods and 100 agents with lognormal service and patience, and a check on other seeds.

    python benchmarks/staffing.py [SCALE]

SCALE multiplies the demand. Each period in turn loses a server, to see whether it could be spared.
"""

import sys

import numpy as np
from timing import timed

import mcqueue as mq

DAY = {"period": 30, "horizon": 1440, "wait_within": 1 / 3}
TARGET, REPLICATIONS = 0.8, 4_000


def centre(scale, servers=1):
    def rate(t):
        return scale * (0.6 + 14 * np.exp(-(((t - 630) / 140) ** 2)) + 11.5 * np.exp(-(((t - 930) / 190) ** 2)))

    laws = {"service": mq.LogNormal(mean=6, cv=1.2), "patience": mq.LogNormal(mean=10, cv=1)}
    return mq.Station("agents", arrivals=mq.Poisson(rate=rate), servers=servers, shift_end="finish", **laws)


def above_target(scale, plan):
    """By period, in standard errors."""
    model = centre(scale, mq.Steps(values=plan, every=30))
    cube = mq.simulate(model, **DAY, replications=REPLICATIONS, seed=12345, reference_budget=0).squeeze("station")
    surplus = (cube.service_level_by_period * cube.admitted_by_period).fillna(0) - TARGET * cube.offered_by_period
    return (surplus.mean("replication") / surplus.std("replication")).values * REPLICATIONS**0.5


def main(scale=1.0):
    mq.simulate(centre(scale, mq.Steps(values=[100, 99], every=30)), **DAY, replications=64)  # compiles
    plans, seconds = timed(lambda: mq.staff(centre(scale), by="period", target=TARGET, **DAY))
    plan = plans.servers.values[0]
    print(f"{len(plan)} periods and up to {plan.max()} agents in {seconds:.1f} s")
    print(f"server periods: {plan.sum():,}, against {plans.servers.values[1].sum():,} by Erlang C")
    print(f"the worst period lies {above_target(scale, plan).min():+.1f} standard errors from the target")
    leaner = [above_target(scale, plan - cut).min() for cut in np.eye(len(plan), dtype=int)[plan > 0]]
    print(f"with one server fewer anywhere, it lies at most {max(leaner):+.1f}; {sum(x >= 0 for x in leaner)} would do")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
