"""What a plan achieves, from `transient` and none of the planner's code."""

import math

import numpy as np

import mcqueue as mq
from tests.reference.transient.truth import curve, desk


def instant_levels(rate, keys, servers, times, wait_within):
    """Of all who come: those who find the station full are misses."""
    model = desk(rate, servers=servers, **keys)
    result = mq.transient(model, times=times, wait_within=wait_within)
    if model.buffer == math.inf:
        return curve(result, "service_level")
    law = result.state_probability.squeeze("station").transpose("time", ...).values
    room = np.arange(law.shape[1]) < (servers(times) + model.buffer)[:, None]
    return curve(result, "service_level") * (law * room).sum(axis=1)


def period_levels(rate, keys, servers, whole_day=False):
    """Three periods of length 2 with a threshold of 0.25, by the midpoint rule."""
    times = (np.arange(144) + 0.5) / 24
    weights = rate(times).reshape(1 if whole_day else 3, -1)
    levels = instant_levels(rate, keys, servers, times, 0.25).reshape(weights.shape)
    return np.average(levels, weights=weights, axis=1)
