"""How long `mcqueue fit` takes on a large log, and how much memory: python benchmarks/fit_log.py [ROWS ...]

Each size is fitted as a user would fit it, in a process of its own, and the fit is checked against the log's truth.
"""

import heapq
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mcqueue as mq

PER_HOUR = np.repeat([0, 600, 900, 500, 0], [7, 3, 6, 5, 3])
DESKS, SERVICE, PATIENCE = 52, 200, 300


def write_log(path: Path, rows: int) -> None:
    """Calls to agents who pause after some of them, so that the share at work has to be calibrated."""
    random = np.random.default_rng(1)
    days = rows // PER_HOUR.sum() + 2
    hours = np.repeat(np.arange(24 * days), random.poisson(np.tile(PER_HOUR, days)))
    arrivals = np.sort(3600 * (hours + random.random(len(hours))))[:rows].round()
    draws = [random.gamma(2, SERVICE / 2, rows), random.exponential(PATIENCE, rows), 60 * (random.random(rows) < 0.3)]
    free, calls = [(0.0, desk) for desk in range(DESKS)], []
    for arrival, service, patience, pause in np.column_stack([arrivals, *draws]).round().tolist():
        start, desk = max(arrival, free[0][0]), free[0][1]
        if start - arrival > patience:
            calls.append((arrival, np.nan, arrival + patience, "", "Abandoned"))
        else:
            heapq.heapreplace(free, (start + service + pause, desk))
            calls.append((arrival, start, start + service, f"agent {desk}", "Handled"))
    log = pd.DataFrame(calls, columns=["queued", "answered", "ended", "agent", "result"])
    log["wait"], log["talk"] = log.answered.fillna(log.ended) - log.queued, (log.ended - log.answered).fillna(0)
    for name in ("queued", "answered", "ended"):
        log[name] = pd.Timestamp("2024-01-01") + pd.to_timedelta(log[name], "s")
    log.to_csv(path, index_label="call id")


def measure(rows: int, folder: Path) -> None:
    log, model = folder / "calls.csv", folder / "centre.toml"
    subprocess.run([sys.executable, __file__, "--write", log, str(rows)], check=True)  # keeps this process small
    began = time.perf_counter()
    with model.open("w") as out:
        process = subprocess.Popen([sys.executable, "-m", "mcqueue", "fit", log, "--time-unit", "s"], stdout=out)
        _, status, usage = os.wait4(process.pid, 0)
    seconds, cpu = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    assert status == 0
    (station,) = mq.load(model).model().stations
    assert abs(station.service.mean / SERVICE - 1) < 4 / rows**0.5
    assert abs(station.patience.mean / PATIENCE - 1) < 20 / rows**0.5
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{rows:>9,} rows: {seconds:5.1f} s, {cpu:5.1f} s of CPU, {megabytes:5,.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_log(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            for size in map(int, sys.argv[1:] or (20_000, 250_000, 500_000, 1_000_000)):  # the first may compile
                measure(size, Path(scratch))
