"""The samplers' output as plain arrays."""

import numba
import numpy as np

import mcqueue as mq
from mcqueue.jit.vectors import LANES, lane_numbers, splat
from mcqueue.simulation.sampling.laws import Source, Streams, pack_laws, shape_and_scale
from mcqueue.simulation.sampling.samplers import draw

MASK = 2**64 - 1
GOLDEN, FIRST, SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


@numba.njit
def _fill(laws, tables, identity, first, out):
    draw(laws[0], tables, splat(identity), lane_numbers() + first, LANES, out, range(len(out) // LANES))


def draw_sources(sources, count, identity=0, first=0):
    out = np.zeros(-(-count // LANES) * LANES)
    _fill(*pack_laws([sources]), identity, first, out)
    return out[:count]


def variates(law, count, *, seed=0, replication=0, station="a", purpose="service", customer_class=""):
    shape, scale = shape_and_scale(law._simplest())
    label = Streams(seed).label(station, customer_class, purpose)
    return scale * draw_sources([Source(label, shape)], count, 2 * replication)


def chances(count, **stream):
    """The uniforms behind a stream's variates: each is the chance of a longer time."""
    return 1 - variates(mq.Uniform(low=0, high=1), count, **stream)


def mix(word, key=0):
    word = (word ^ word >> 30) * FIRST & MASK
    word = (word ^ word >> 27 ^ key) * SECOND & MASK
    return word ^ word >> 31


def _unshift(word, shift):
    return word ^ word >> shift ^ word >> 2 * shift


def at_chance(law, numerator):
    """The variate for the chance numerator / 2**53, by finding the position at which a stream has it."""
    label = (1, 2)
    word = _unshift((numerator >> 1) << 12, 31) * pow(SECOND, -1, 2**64) & MASK
    counter = _unshift(_unshift(word ^ mix(label[1]), 27) * pow(FIRST, -1, 2**64) & MASK, 30)
    position = (counter - mix(label[0])) * pow(GOLDEN, -1, 2**64) & MASK
    shape, scale = shape_and_scale(law._simplest())
    return scale * draw_sources([Source(label, shape)], 1, first=np.uint64(position).astype(np.int64))[0]
