"""The stopwatch that the benchmarks share."""

import math
import time


def timed(work, repeats=1):
    """The result, and the least time of several runs."""
    least = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        least = min(least, time.perf_counter() - start)
    return result, least
