"""Look-ups by a float's leading bits, for which each width of vector has a best way of its own."""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from mcqueue.jit.bundles import first_element
from mcqueue.jit.internals import has_instructions
from mcqueue.jit.vectors import FLOATS, INDEX, LANES, WORDS, Builder, Intrinsic, call, row_address, short_loads, shuffle


@intrinsic
def top_bits(_: Context, x: types.Type) -> Intrinsic:
    """The signed number in each word's top 16 bits: a word with the same low bits, and its value as a float."""

    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        def constant(value: float) -> ir.Value:
            return ir.Constant(WORDS.llvm if isinstance(value, int) else FLOATS.llvm, [value] * LANES)

        if has_instructions(context, "avx512dq"):
            words = builder.ashr(values[0], constant(48))
            floats = builder.sitofp(words, FLOATS.llvm)
        else:  # it has no such shift or conversion, so the bits are set into the float 2**52
            words = builder.xor(builder.lshr(values[0], constant(48)), constant(0x4330000000008000))
            floats = builder.fsub(builder.bitcast(words, FLOATS.llvm), constant(2.0**52 + 2**15))
        return context.make_tuple(builder, signature.return_type, [words, floats])

    return types.Tuple([WORDS, FLOATS])(WORDS), emit


@intrinsic
def look_up(_: Context, table: types.Type, indices: types.Type) -> Intrinsic:
    """Both columns of a table of 16 by 2 floats, by the low four bits of each index."""

    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        array, words = values
        if has_instructions(context, "avx512f"):  # the table fits in registers
            rows = [builder.load(row_address(context, builder, table, array, INDEX(i)), align=8) for i in range(4)]
            halves = [[shuffle(builder, rows[i], rows[i + 1], range(side, 16, 2)) for i in (0, 2)] for side in (0, 1)]
            columns = [call(builder, "llvm.x86.avx512.vpermi2var.pd.512", low, words, high) for low, high in halves]
        else:
            masked = builder.and_(words, ir.Constant(WORDS.llvm, [15] * LANES))
            first = first_element(context, builder, table, array)
            columns = _columns(builder, short_loads(builder, first, builder.add(masked, masked), 2))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(FLOATS, 2)(table, WORDS), emit


def _columns(builder: Builder, pairs: Sequence[ir.Value]) -> list[ir.Value]:
    a, b, c, d = (shuffle(builder, pairs[i], pairs[i + 2], range(4)) for i in (0, 4, 1, 5))
    even, odd = shuffle(builder, a, b, range(8)), shuffle(builder, c, d, range(8))
    orders = [[place + half + side for place in (0, 2, 4, 6) for half in (0, 8)] for side in (0, 1)]
    return [shuffle(builder, even, odd, order) for order in orders]


@intrinsic
def has_wide_vectors(_: Context) -> Intrinsic:
    """Whether eight floats fit in one register. It is a constant."""
    return types.boolean(), lambda context, *_: ir.IntType(1)(has_instructions(context, "avx512f"))


@intrinsic
def look_up_nearest(_: Context, table: types.Type, x: types.Type, lowest: types.Type) -> Intrinsic:
    """Both columns of a table with a row for each five-bit float from `lowest` on, at the one nearest to each x.

    The indices are worked out in half words, and pass through memory: to extract them would take the vector units.
    """

    def emit(context: BaseContext, builder: Builder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        order, halves = (0, 1, 4, 5, 2, 3, 6, 7), ir.VectorType(INDEX, LANES)  # this order takes a single shuffle
        words = builder.bitcast(values[1], ir.VectorType(INDEX, 2 * LANES))
        high = shuffle(builder, words, words, [2 * place + 1 for place in order])
        origin = builder.extract_element(builder.bitcast(values[2], ir.VectorType(INDEX, 2)), INDEX(1))
        shift = builder.insert_element(halves(None), builder.sub(INDEX(1 << 15), origin), INDEX(0))
        rounded = builder.add(high, shuffle(builder, shift, shift, [0] * LANES))
        slot = cgutils.alloca_once(builder, halves)
        builder.store(builder.and_(builder.lshr(rounded, halves([15] * LANES)), halves([-2] * LANES)), slot)
        # An empty instruction hides where the address came from, so that the loads stay loads.
        hidden = builder.asm(ir.FunctionType(INDEX.as_pointer(), [slot.type]), "", "=r,0", [slot], side_effect=False)
        first, pairs = first_element(context, builder, table, values[0]), []
        for place in range(LANES):
            index = builder.load(builder.gep(hidden, [INDEX(order.index(place))]))
            pair = builder.gep(first, [builder.zext(index, ir.IntType(64))])
            pairs.append(builder.load(builder.bitcast(pair, ir.VectorType(ir.DoubleType(), 2).as_pointer()), align=8))
        return context.make_tuple(builder, signature.return_type, _columns(builder, pairs))

    return types.UniTuple(FLOATS, 2)(table, FLOATS, types.float64), emit
