"""Numba's options, for kernels and solvers alike."""

from collections.abc import Callable
from typing import Any

import numba

from mcqueue.jit import internals
from mcqueue.jit.cache import CompileCache
from mcqueue.jit.switches import SwitchingCompiler

# Stand-ins for types that only Numba can check.
Compiled = Any  # a compiled function
Record = Any  # one element of a structured array, whose fields are attributes
Array = Any  # an array, or the bare address of one

# No fastmath: results must not depend on the processor.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Inner functions state `forceinline` either way, since they would inherit it from their first caller.
_INNER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}


class _InnerCompiler(SwitchingCompiler):
    def define_pipelines(self) -> list[object]:
        internals.leave_unoptimised(self.state)
        return super().define_pipelines()


def kernel(function: Callable[..., object]) -> Compiled:
    """Compile a function that Python calls, and keep the machine code between runs."""
    dispatcher = numba.njit(pipeline_class=SwitchingCompiler, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        internals.attach_cache(dispatcher, CompileCache(function))
    return dispatcher


def _inner(function: Callable[..., object], merged: bool) -> Compiled:
    dispatcher = numba.njit(forceinline=merged, pipeline_class=_InnerCompiler, **_INNER_OPTIONS)(function)
    internals.widen_integers(dispatcher)
    return dispatcher


def inner(function: Callable[..., object]) -> Compiled:
    """Compile a function that only compiled code calls. It counts no references, so cannot allocate."""
    return _inner(function, merged=False)


def inline(function: Callable[..., object]) -> Compiled:
    """Like `inner`, and always merged into its caller."""
    return _inner(function, merged=True)
