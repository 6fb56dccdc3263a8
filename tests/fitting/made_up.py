"""Logs with a known truth, from a queue simple enough to check by eye."""

import heapq

import numpy as np
import pandas as pd

MONDAY = pd.Timestamp("2024-03-11")
PER_HOUR = np.repeat([0, 40, 70, 35, 0], [8, 2, 4, 3, 7])
AGENTS, SERVICE, PATIENCE = 4, 200, 300


def arrivals(random, per_hour, days, factor_cv=0):
    factors = random.gamma(factor_cv**-2, factor_cv**2, len(days)) if factor_cv else np.ones(len(days))
    hours = (24 * np.asarray(days)[:, None] + np.arange(24)).ravel()
    hours = np.repeat(hours, random.poisson(np.outer(factors, per_hour).ravel()))
    return np.sort(3600 * (hours + random.random(len(hours)))).round()


def queue(arrival, service, patience, servers):
    """First come, first served. Those who give up have no start, and end when they leave."""
    free, rows = [(0.0, number) for number in range(servers)], []
    for comes, needs, bears in zip(arrival, service, patience, strict=True):
        start = max(comes, free[0][0])
        if start - comes > bears:
            rows.append((comes, np.nan, comes + bears, -1))
        else:
            rows.append((comes, start, start + needs, heapq.heapreplace(free, (start + needs, free[0][1]))[1]))
    log = pd.DataFrame(rows, columns=["arrival", "start", "end", "agent"])
    return log.assign(
        wait=log.start.fillna(log.end) - log.arrival, service=(log.end - log.start).fillna(0), gave_up=log.start.isna()
    )


def calls(days=(0, 1, 2, 3, 4, 7, 8), per_hour=PER_HOUR, seed=1, factor_cv=0):
    random = np.random.default_rng(seed)
    times = arrivals(random, per_hour, days, factor_cv)
    service, patience = random.gamma(4, SERVICE / 4, len(times)), random.exponential(PATIENCE, len(times))
    return queue(times, np.ceil(service), np.ceil(patience), AGENTS)


def written(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (MONDAY + pd.to_timedelta(seconds, "s")).dt.strftime(form).fillna("")


def unix(seconds):
    return (MONDAY - pd.Timestamp(0)).total_seconds() + seconds


def orders(count=600, rework=0.2, seed=2):
    """Cut, then weld, which is done again with the chance `rework`; a machine each. Times are in minutes."""
    random = np.random.default_rng(seed)
    due = [(time, case, "Cut") for case, time in enumerate(random.exponential(40, count).cumsum())]
    free, means, rows = {"Cut": 0, "Weld": 0}, {"Cut": 20, "Weld": 24}, []
    while due:
        time, case, step = heapq.heappop(due)
        start = max(time, free[step])
        free[step] = start + random.gamma(4, means[step] / 4)
        rows.append((f"Order {case}", step, 60 * time, 60 * start, 60 * free[step]))
        if step == "Cut" or random.random() < rework:
            heapq.heappush(due, (free[step], case, "Weld"))
    return pd.DataFrame(rows, columns=["case", "step", "arrival", "start", "end"]).round()
