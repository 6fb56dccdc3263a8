"""An explicit SIMD type for Numba: eight floats, words or truth values, with operators.

LLVM lowers it to whatever the processor has. Every operation is exactly rounded, so all give the same bits.
Scalars are broadcast. Memory is addressed in rows of eight elements.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from mcqueue.jit.bundles import first_element

Builder: TypeAlias = ir.IRBuilder
Build = Callable[..., ir.Value]  # from a builder and operands to their result
Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]  # its types, and what emits its code

LANES = 8
FLOAT_LANES, INDEX_LANES = (np.float64, (LANES,)), (np.int64, (LANES,))  # fields of records


class Vector(types.Type):
    """Numba's type of a vector, and its annotation in compiled functions."""

    def __init__(self, dtype: types.Type, element: ir.Type) -> None:
        self.dtype, self.llvm = dtype, ir.VectorType(element, LANES)
        super().__init__(f"Vector({dtype})")


FLOATS = Vector(types.float64, ir.DoubleType())
WORDS = Vector(types.uint64, ir.IntType(64))
TRUTHS = Vector(types.boolean, ir.IntType(1))
INDEX = ir.IntType(32)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no row straddles two."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    block = np.zeros(size + 64, np.uint8)
    start = -block.__array_interface__["data"][0] % 64
    return block[start : start + size].view(dtype).reshape(shape)


def _vector_of(scalar: types.Type) -> Vector:
    return FLOATS if isinstance(scalar, types.Float) else WORDS


def shuffle(builder: Builder, x: ir.Value, y: ir.Value, order: Sequence[int]) -> ir.Value:
    return builder.shuffle_vector(x, y, ir.Constant(ir.VectorType(INDEX, len(order)), list(order)))


def _broadcast(context: BaseContext, builder: Builder, value: ir.Value, given: types.Type, wanted: Vector) -> ir.Value:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(wanted.llvm, ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), INDEX(0))
    return shuffle(builder, first, empty, [0] * LANES)


def _lanewise(result: Vector, given: tuple[types.Type, ...], kind: Vector, build: Build) -> Intrinsic:
    """An intrinsic's signature and code, with scalar operands broadcast to `kind`."""

    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, *pair, kind) for pair in pairs))

    return result(*map(types.unliteral, given)), emit


def call(builder: Builder, name: str, *operands: ir.Value) -> ir.Value:
    kind = ir.FunctionType(FLOATS.llvm, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _define(symbols: Iterable[object], builders: dict[Vector, Build], result: Vector | None = None) -> None:
    def kind_of(x: types.Type, y: types.Type) -> Vector:
        return x if isinstance(x, Vector) else y

    def typer(x: types.Type, y: types.Type) -> Vector | None:
        return (result or kind_of(x, y)) if kind_of(x, y) in builders else None

    def lower(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        kind = kind_of(*signature.args)
        return _lanewise(kind, signature.args, kind, builders[kind])[1](context, builder, signature, values)

    for symbol in symbols:
        type_callable(symbol)(lambda _: typer)
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(symbol, *operands)(lower)


_define([operator.add, operator.iadd], {FLOATS: Builder.fadd, WORDS: Builder.add})
_define([operator.sub], {FLOATS: Builder.fsub, WORDS: Builder.sub})
_define([operator.mul], {FLOATS: Builder.fmul, WORDS: Builder.mul})
_define([operator.truediv], {FLOATS: Builder.fdiv})
_define([operator.and_, operator.iand], {WORDS: Builder.and_, TRUTHS: Builder.and_})
_define([operator.or_, operator.ior], {WORDS: Builder.or_, TRUTHS: Builder.or_})
_define([operator.xor], {WORDS: Builder.xor})
_define([operator.lshift], {WORDS: Builder.shl})
_define([operator.rshift], {WORDS: Builder.lshr})
_SIGNS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">=", operator.eq: "=="}
for _symbol, _sign in _SIGNS.items():
    _comparisons: dict[Vector, Build] = {
        FLOATS: lambda builder, x, y, sign=_sign: builder.fcmp_ordered(sign, x, y),
        WORDS: lambda builder, x, y, sign=_sign: builder.icmp_signed(sign, x, y),
    }
    _define([_symbol], _comparisons, TRUTHS)
type_callable(operator.invert)(lambda _: lambda x: TRUTHS if x == TRUTHS else None)
lower_builtin(operator.invert, Vector)(lambda context, builder, signature, values: builder.not_(values[0]))


@intrinsic
def splat(_: Context, x: types.Type) -> Intrinsic:
    return _lanewise(_vector_of(x), (x,), _vector_of(x), lambda builder, vector: vector)


@intrinsic
def lane_numbers(_: Context) -> Intrinsic:
    return WORDS(), lambda *_: ir.Constant(WORDS.llvm, list(range(LANES)))


@intrinsic
def fma(_: Context, x: types.Type, y: types.Type, z: types.Type) -> Intrinsic:
    """x * y + z, rounded once."""
    return _lanewise(FLOATS, (x, y, z), FLOATS, lambda b, *v: call(b, f"llvm.fma.v{LANES}f64", *v))


@intrinsic
def sqrt(_: Context, x: types.Type) -> Intrinsic:
    return _lanewise(FLOATS, (x,), FLOATS, lambda b, v: call(b, f"llvm.sqrt.v{LANES}f64", v))


@intrinsic
def maximum(_: Context, x: types.Type, y: types.Type) -> Intrinsic:
    return _lanewise(FLOATS, (x, y), FLOATS, lambda b, *v: b.select(b.fcmp_ordered(">", *v), *v))


@intrinsic
def minimum(_: Context, x: types.Type, y: types.Type) -> Intrinsic:
    return _lanewise(FLOATS, (x, y), FLOATS, lambda b, *v: b.select(b.fcmp_ordered("<", *v), *v))


@intrinsic
def where(_: Context, truths: types.Type, x: types.Type, y: types.Type) -> Intrinsic:
    kind = x if isinstance(x, Vector) else y
    return _lanewise(kind, (truths, x, y), kind, Builder.select)


@intrinsic
def reinterpret(_: Context, x: types.Type) -> Intrinsic:
    """The bits of floats as words, or the reverse."""
    result = FLOATS if x == WORDS else WORDS
    return _lanewise(result, (x,), x, lambda builder, vector: builder.bitcast(vector, result.llvm))


@intrinsic
def pass_on(_: Context, x: types.Type) -> Intrinsic:
    """Move each lane's value to the next lane. The first gets 0."""
    zeros = ir.Constant(FLOATS.llvm, None)
    return _lanewise(FLOATS, (x,), FLOATS, lambda b, v: shuffle(b, v, zeros, [LANES, *range(LANES - 1)]))


@intrinsic
def least(_: Context, x: types.Type) -> Intrinsic:
    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        vector = values[0]
        for half in (4, 2, 1):
            other = shuffle(builder, vector, vector, [i ^ half for i in range(LANES)])
            vector = builder.select(builder.fcmp_ordered("<", vector, other), vector, other)
        return builder.extract_element(vector, INDEX(0))

    return types.float64(FLOATS), emit


@intrinsic
def set_bits(_: Context, truths: types.Type) -> Intrinsic:
    """An integer with one bit for each lane."""

    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(TRUTHS), emit


@intrinsic
def first_set(_: Context, bits: types.Type) -> Intrinsic:
    return types.int64(types.int64), lambda c, builder, s, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def lane(_: Context, x: types.Type, index: types.Type) -> Intrinsic:
    scalar = types.float64 if x == FLOATS else types.int64
    return scalar(x, types.intp), lambda context, builder, signature, values: builder.extract_element(*values)


def row_address(context: BaseContext, builder: Builder, kind: types.Type, array: ir.Value, row: ir.Value) -> ir.Value:
    element = builder.gep(first_element(context, builder, kind, array), [builder.mul(row, row.type(LANES))])
    return builder.bitcast(element, _vector_of(kind.dtype).llvm.as_pointer())


@intrinsic
def load(_: Context, array: types.Type, row: types.Type) -> Intrinsic:
    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.load(row_address(context, builder, array, *values), align=8)

    return _vector_of(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Context, array: types.Type, row: types.Type, vector: types.Type) -> Intrinsic:
    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> None:
        builder.store(values[2], row_address(context, builder, array, *values[:2]), align=8)

    return types.none(array, types.intp, _vector_of(array.dtype)), emit


def _addresses(builder: Builder, first: ir.Value, indices: ir.Value) -> list[ir.Value]:
    return [builder.gep(first, [builder.extract_element(indices, INDEX(i))]) for i in range(LANES)]


@intrinsic
def gather(_: Context, array: types.Type, indices: types.Type) -> Intrinsic:
    """The floats at these flat indices."""

    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        vector = ir.Constant(FLOATS.llvm, ir.Undefined)
        for i, address in enumerate(_addresses(builder, first_element(context, builder, array, values[0]), values[1])):
            vector = builder.insert_element(vector, builder.load(address), INDEX(i))
        return vector

    return FLOATS(array, WORDS), emit


def short_loads(builder: Builder, first: ir.Value, indices: ir.Value, length: int) -> list[ir.Value]:
    run = ir.VectorType(ir.DoubleType(), length).as_pointer()
    return [builder.load(builder.bitcast(address, run), align=8) for address in _addresses(builder, first, indices)]


@intrinsic
def gather_four(_: Context, array: types.Type, indices: types.Type) -> Intrinsic:
    """The floats at these flat indices and at the three after each: eight short loads and a transpose."""

    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        rows = short_loads(builder, first_element(context, builder, array, values[0]), values[1], 4)
        a, b, c, d = (shuffle(builder, rows[i], rows[i + 2], range(8)) for i in (0, 1, 4, 5))
        columns = []
        for half in (0, 2):
            for parity in (0, 1):
                order = [place + side + parity for place in (0, 2, 4, 6) for side in (0, 8)]
                pairs = shuffle(builder, a, b, order), shuffle(builder, c, d, order)
                picks = [place + half + i for place in (0, 4, 8, 12) for i in (0, 1)]
                columns.append(shuffle(builder, *pairs, picks))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(FLOATS, 4)(array, WORDS), emit
