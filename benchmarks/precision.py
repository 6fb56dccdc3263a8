"""What the statistical options gain and cost, and the time to a stated precision against a scalar loop.

python benchmarks/precision.py
"""

import warnings

import numpy as np
from sides.scalar import single
from timing import timed

import mcqueue as mq

UNIT, LOGNORMAL = mq.Exponential(mean=1), mq.LogNormal(mean=1, cv=1)


def queue(load, servers=1):
    return mq.Network([mq.Station("q", arrivals=mq.Poisson(rate=load * servers), service=UNIT, servers=servers)])


def three_stations(load):
    first = mq.Station("a", arrivals=mq.Poisson(rate=load), service=LOGNORMAL)
    return mq.Network([first, *(mq.Station(name, service=LOGNORMAL) for name in "bc")])


def controls():
    for title, model, measure in (
        ("M/M/1", queue(0.8), "waiting_time"),
        ("M/M/4", queue(0.8, 4), "waiting_time"),
        ("three lognormal stations", three_stations(0.8), "system_time"),
    ):
        results = []
        for on in (False, True):
            run = {"replications": 4000, "customers": 10_000, "control_variates": on}
            summary, spent = timed(lambda model=model, run=run: mq.summarize(mq.simulate(model, **run)), 4)
            results.append((summary[measure].sel(stat="stderr").item() ** 2, spent))
        (plain, plain_seconds), (controlled, seconds) = results
        print(f"{title} at load 0.8: variance / {plain / controlled:.1f}, time x {seconds / plain_seconds:.2f}")


def scalar_until(precision, customers=2_000_000):
    random, waits = np.random.default_rng(1), []
    while len(waits) < 30 or 1.96 * np.std(waits, ddof=1) / np.sqrt(len(waits)) > precision * np.mean(waits):
        waits.append(single(random, 0.9, customers))
    return np.mean(waits)


def time_to_precision():
    run = {"precision": 0.001, "precision_of": "waiting_time", "control_variates": True, "customers": 200_000}
    mq.simulate(queue(0.9), **run)
    answers = [
        timed(lambda seed=seed: mq.summarize(mq.simulate(queue(0.9), seed=seed, **run))) for seed in range(1, 10)
    ]
    summary, seconds = sorted(answers, key=lambda answer: answer[1])[len(answers) // 2]
    mean, lower, upper = summary.waiting_time.sel(stat=["mean", "lower", "upper"]).values.ravel()
    single(np.random.default_rng(0), 0.9, 1)
    plain, plain_seconds = timed(lambda: scalar_until(0.001))
    print(
        f"mean wait of M/M/1 at load 0.9, exactly 9: {mean:.4f} ± {(upper - lower) / 2:.4f} in {seconds:.2f} s (median)"
    )
    print(
        f"scalar loop, plain averages: {plain:.4f} in {plain_seconds:.1f} s, {plain_seconds / seconds:.0f} times that"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mq.ResultWarning)
    controls()
    time_to_precision()
