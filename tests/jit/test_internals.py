"""Each private use of Numba takes effect with the installed version, and can be done without."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from numba.core import codegen

from mcqueue.jit import inner, internals, kernel
from mcqueue.jit.switches import switches, uses


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MCQUEUE_CACHE", str(tmp_path))


def compiled_pair():
    @inner
    def double(x):
        return 2 * x

    @kernel
    def total(x):
        return double(np.int32(x)) + double(3)

    assert total(1) == 8
    return double


def test_an_inner_function_is_compiled_once_and_only_with_its_kernel():
    (result,) = compiled_pair().overloads.values()
    assert type(result.library).__name__ == "Unoptimised"


def test_inner_functions_are_optimised_as_usual_where_that_cannot_be_avoided(monkeypatch):
    monkeypatch.setattr(internals, "codegen", SimpleNamespace())
    (result,) = compiled_pair().overloads.values()
    assert type(result.library) is codegen.JITCodeLibrary


def test_a_dispatcher_without_the_private_names_still_works():
    bare = SimpleNamespace()
    internals.widen_integers(bare)
    internals.refresh_definitions(bare)
    with pytest.warns(RuntimeWarning, match="cannot be kept"):
        internals.attach_cache(bare, None)
    assert vars(bare) == {}
    assert not internals.has_instructions(bare, "avx512f")


class Arrays(NamedTuple):
    values: np.ndarray
    uses: np.ndarray


def test_code_behind_a_switch_that_is_off_is_not_compiled():
    @inner
    def extra(arrays):
        return arrays.values[1]

    @kernel
    def total(arrays):
        found = arrays.values[0]
        if uses(arrays, "extra") and found > 0:
            found += extra(arrays)
        return found

    off, on = (Arrays(np.array([1.0, 2.0]), switches(names)) for names in ([], ["extra"]))
    assert (total(off), len(extra.overloads)) == (1, 0)
    assert (total(on), len(extra.overloads)) == (3, 1)
    assert [total.py_func(off), uses(on, "extra")] == [1, True]
