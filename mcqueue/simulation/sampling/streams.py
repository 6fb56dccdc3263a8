"""Counter-based uniform random numbers: each is a function of its stream and its position alone.

A stream is SplitMix64 (Steele, Lea and Flood, 2014, with Stafford's "Mix13" constants) from a hashed start,
with a second hashed word folded in between the two multiplications. So streams have 128-bit keys and are not
stretches of one cycle. With no state to carry, lanes can be replications, stations or positions.
"""

from typing import Any

import numpy as np

from mcqueue.jit import inline
from mcqueue.jit.vectors import load, reinterpret, splat, store

VERSION = 1

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inline
def _mix(word: Any, key: Any) -> Any:
    word = (word ^ (word >> 30)) * _FIRST
    word = (word ^ (word >> 27) ^ key) * _SECOND
    return word ^ (word >> 31)


@inline
def fill_uniforms(label: Any, identities: Any, positions: Any, stride: int, out: Any, rows: range) -> None:
    """Odd multiples of 2**-53 in (0, 1), for `positions` and on by `stride` in each row.

    `label` has two rows: the hash of all that names a stream but its replication. An identity is twice the
    replication, plus 1 for its antithetic mirror, which gets 1 - u exactly.
    """
    replications = (identities >> 1) * _GOLDEN
    counter = _mix(load(label, 0) + replications, splat(0)) + positions * _GOLDEN
    key = _mix(load(label, 1) + replications, splat(0))
    step = splat(stride) * _GOLDEN
    exponent_and_mirror = ((0 - (identities & 1)) >> 12) | 0x3FF0000000000000
    for row in rows:
        store(out, row, reinterpret((_mix(counter, key) >> 12) ^ exponent_and_mirror) - (1 - 2.0**-53))
        counter += step
