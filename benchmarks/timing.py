"""The stopwatch that the benchmarks share."""

import math
import statistics
import time


def timed(work, repeats=1):
    """The result, and the least time of several runs."""
    least = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        least = min(least, time.perf_counter() - start)
    return result, least


def length_for(side, seconds):
    """Customers for a run of about this long, or None if the side cannot do the case. This also compiles."""
    customers = 200
    if side(customers, 0) is None:
        return None
    # The better of two, since one pause would make every run too short.
    while (spent := timed(lambda: side(customers, 0), repeats=2)[1]) < seconds / 3:  # noqa: B023
        customers *= 3
    return max(200, int(customers * seconds / spent))


def median(values):
    return f"{float(f'{statistics.median(values):.3g}'):,g}"
