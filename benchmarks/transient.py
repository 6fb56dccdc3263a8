"""Accuracy against time for the five transient methods and SciPy's solve_ivp, and the time to staff a day.

The day lasts 288 mean service times, with 150 servers and 600 states. Errors are the largest relative ones in
the mean number present, against randomization at its tightest tolerance.
"""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from timing import timed

import mcqueue as mq

DAY, SERVERS, STATES = 288, 150, 600
TIMES = np.linspace(0, DAY, 49)[1:]
PRESENT = np.arange(STATES)
DEATHS = np.minimum(PRESENT, SERVERS).astype(float)


def wave(t):
    return 110 * (1 - 0.4 * np.cos(2 * np.pi * t / DAY))


def desk(rate, servers, **more):
    return mq.Station("desk", arrivals=mq.Poisson(rate=rate), service=mq.Exponential(mean=1), servers=servers, **more)


def mean_present(model, times, **options):
    return mq.transient(model, times=times, **options).number_present.values[0]


def by_solve_ivp(pieces):
    """Dormand-Prince on a NumPy right-hand side, restarted at each jump of the rate."""

    def slopes(t, law, rate):
        up, down = rate(t) * law[:-1], DEATHS[1:] * law[1:]
        change = np.zeros(STATES)
        change[1:] = up - down
        change[:-1] -= change[1:]
        return change

    law, means = np.eye(STATES)[0], []
    for start, end, rate in pieces:
        wanted = TIMES[(start < TIMES) & (end >= TIMES)]
        laws = solve_ivp(slopes, (start, end), law, t_eval=wanted, args=(rate,), rtol=1e-6, atol=1e-9).y
        law = laws[:, -1]
        means.extend(PRESENT @ laws)
    return np.array(means)


def report(label, work, truth, repeats=3):
    means, seconds = timed(work, repeats)
    print(f"  {label:32} {seconds:8.3f} s   error {np.abs(means / truth - 1).max():.0e}")
    return seconds


def compare_methods(model, times, approximations):
    truth = mean_present(model, times, method="randomization", tolerance=1e-12)
    for method in ("randomization", "runge-kutta"):
        for tolerance in (1e-4, 1e-6, 1e-8, 1e-10):
            work = partial(mean_present, model, times, method=method, tolerance=tolerance)
            report(f"{method}, tolerance {tolerance:.0e}", work, truth)
    for method in approximations:
        report(method, partial(mean_present, model, times, method=method), truth, repeats=2)
    return truth


def large_day(title, rate, pieces):
    print(f"{title}, {SERVERS} servers, {STATES} states")
    model = desk(rate, SERVERS, buffer=STATES - 1 - SERVERS)
    truth = compare_methods(model, TIMES, ("euler", "closure"))
    ours = report("default", partial(mean_present, model, TIMES), truth)
    theirs = report("solve_ivp", partial(by_solve_ivp, pieces), truth, repeats=1)
    print(f"  the default is {theirs / ours:.0f} times as fast as solve_ivp\n")


def main():
    large_day("A smooth rate", wave, [(0, DAY, wave)])
    levels = wave(TIMES - 3)
    shifts = [(end - 6, end, lambda _, level=level: level) for end, level in zip(TIMES, levels, strict=True)]
    large_day("A rate in 48 steps", mq.Steps(values=levels, every=6), shifts)

    print("A smooth rate, 5 servers, 24 mean service times")
    small = desk(lambda t: 3.5 * (1 + 0.5 * np.sin(2 * np.pi * t / 24)), 5)
    compare_methods(small, np.arange(1.0, 25), ("euler", "closure", "discrete-time"))

    day = mq.load(Path(__file__).parents[1] / "workflows" / "call-centre-day.toml")
    plan, seconds = timed(lambda: mq.staff(day, period=30, target=0.8), repeats=2)
    print(f"\nStaffing {plan.sizes['period']} periods, {plan.servers.values.max()} agents: {seconds:.1f} s")


if __name__ == "__main__":
    main()
