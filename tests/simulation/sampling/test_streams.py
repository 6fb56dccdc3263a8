import hashlib
import json

import numpy as np
import pytest
from scipy import stats

import mcqueue as mq
from mcqueue.simulation.sampling.laws import Source
from tests.simulation.sampling.drawing import GOLDEN, MASK, chances, draw_sources, mix

SIZE = 2**18
RARELY = 1e-6


def test_mixer_is_splitmix64():
    # The first outputs from seed 1234567 of Vigna's reference splitmix64.c, as listed on Rosetta Code.
    assert [mix(1234567 + GOLDEN * n & MASK) for n in (1, 2)] == [6457827717110365317, 3203168211198807973]


def test_streams_follow_their_documented_definition():
    digest = hashlib.blake2b(json.dumps([7, "", "Läger", "web", "patience"]).encode(), digest_size=16).digest()
    start, key = (mix(int.from_bytes(half, "little") + 5 * GOLDEN & MASK) for half in (digest[:8], digest[8:]))
    expected = [((mix(start + n * GOLDEN & MASK, key) >> 12) + 0.5) / 2**52 for n in range(50)]
    found = chances(50, seed=7, replication=5, station="Läger", customer_class="web", purpose="patience")
    assert found.tolist() == expected


def test_antithetic_partner_is_the_exact_complement():
    source = [Source((3, 4), mq.Uniform(low=0, high=1))]
    assert (draw_sources(source, 1000, identity=6) + draw_sources(source, 1000, identity=7) == 1).all()


def cells_are_uniform(*columns, bits):
    cells = sum((column * 2**bits).astype(np.int64) << bits * place for place, column in enumerate(columns))
    return RARELY < stats.chisquare(np.bincount(cells, minlength=2 ** (bits * len(columns)))).pvalue < 1 - RARELY


@pytest.mark.parametrize("skipped_bits", [0, 12, 24, 40])
def test_a_stream_is_uniform_in_three_dimensions(skipped_bits):
    u = chances(3 * SIZE) * 2**skipped_bits % 1
    assert cells_are_uniform(u[::3], u[1::3], u[2::3], bits=4)


@pytest.mark.parametrize("lag", [1, 2, 8, 64, 4096])
def test_a_stream_has_no_serial_correlation(lag):
    u = chances(SIZE + lag)
    assert abs(np.corrcoef(u[lag:], u[:-lag])[0, 1]) < 5 / np.sqrt(SIZE)


NEIGHBOURS = {
    "seeds": lambda n: {"seed": n},
    "replications": lambda n: {"replication": n},
    "stations": lambda n: {"station": f"s{n}"},
    "seeds against replications": lambda n: {"seed": n, "replication": 5000 - n},
}


@pytest.mark.parametrize("stream", NEIGHBOURS.values(), ids=NEIGHBOURS)
def test_neighbouring_streams_are_independent(stream):
    assert cells_are_uniform(*(chances(SIZE, **stream(n)) for n in range(3)), bits=4)
    block = np.array([chances(512, **stream(n)) for n in range(512)])
    assert len(np.unique(block)) == block.size
    across = block.T.ravel()  # one position in each stream in turn
    assert cells_are_uniform(across[::2], across[1::2], bits=5)
    correlations = np.corrcoef(block)[np.triu_indices(512, 1)] * np.sqrt(512)
    assert np.abs(correlations).max() < 6
    assert abs(correlations.std() - 1) < 5 / np.sqrt(2 * len(correlations))


def test_birthday_spacings_across_replications():
    """Marsaglia's test, which lattice structure fails: 4096 birthdays in 2**32 days repeat 4 spacings."""
    block = np.array([chances(64, replication=n) for n in range(4096)])
    spacings = np.diff(np.sort((block * 2**32).astype(np.int64), axis=0), axis=0)
    repeats = sum(len(column) - len(np.unique(column)) for column in spacings.T)
    assert abs(repeats - 4 * 64) < 5 * np.sqrt(4 * 64)
