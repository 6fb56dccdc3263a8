"""Histograms of times on a logarithmic scale, whose bins are 1% wide.

Bin 0 counts exact zeros, bin 1 the other times below the unit, and bin 2 + i those from unit * 1.01**i. The
last has no upper edge.
"""

import math

from mcqueue.jit import inline
from mcqueue.jit.vectors import Vector, fma, maximum, minimum, reinterpret, where
from mcqueue.simulation.sampling.logarithm import minus_log

GROWTH = 1.01
BINS = 2_400
_BINS_PER_LOG = 1 / math.log(GROWTH)


@inline
def bins_of(times: Vector, per_unit: float) -> Vector:
    """The bins of a vector of times, given the inverse of the unit."""
    place = fma(minus_log(maximum(times * per_unit, 0.5)), -_BINS_PER_LOG, 1.5)
    nearest = minimum(maximum(place, 1.0), BINS - 1.0) + 2.0**52
    return where(times > 0.0, reinterpret(nearest) & 0xFFFF, 0)
