"""Code that is compiled only for the models that use it.

A named tuple of arrays may have a member `uses`, made by `switches`. In a compiled function that is given the tuple,
or its bundle, `uses(world, "name")` is a constant before any types are worked out. So what lies behind a false one
is neither run nor compiled. Uncompiled, it is an ordinary call.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import FixupArgs

from mcqueue.jit.internals import refresh_definitions


def switches(names: Iterable[str]) -> np.ndarray:
    """The names are the fields of its type, by which Numba tells compilations apart."""
    return np.zeros(1, [(name, np.int8) for name in ("always", *sorted(names))])


def uses(world: Any, name: str) -> bool:
    return name in world.uses.dtype.names


def switched_on(kind: types.Type) -> tuple[str, ...]:
    """The names in the type of a named tuple with `uses`, or of its bundle."""
    kind = getattr(kind, "arrays", kind)
    if isinstance(kind, types.BaseNamedTuple) and "uses" in kind.fields:
        return tuple(kind.types[kind.fields.index("uses")].dtype.fields)
    return ()


@register_pass(mutates_CFG=False, analysis_only=False)
class _FoldSwitches(FunctionPass):
    _name = "mcqueue_fold_switches"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        names = next(filter(None, map(switched_on, state.args)), ())
        for block in state.func_ir.blocks.values() if names else ():
            values = {}
            for statement in block.find_insts(ir.Assign):
                value = values[statement.target.name] = statement.value
                is_call = isinstance(value, ir.Expr) and value.op == "call"
                if is_call and getattr(called := values.get(value.func.name), "value", None) is uses:
                    statement.value = ir.Const(values[value.args[1].name].value in names, value.loc)
                    called.value = None  # type: ignore[union-attr]
        refresh_definitions(state.func_ir)
        return bool(names)


class SwitchingCompiler(CompilerBase):
    """Numba's own pipeline with one more pass, after which it prunes the dead branches itself."""

    def define_pipelines(self) -> list[object]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_FoldSwitches, FixupArgs)
        passes.finalize()
        return [passes]
