"""A store is made by a sweep, so these tests share the sweeps' fixtures."""

from tests.sweeps.conftest import _original, blocks, computed, connect, finished, store  # noqa: F401
