"""Pass many arrays between compiled functions as one pointer.

Numba passes each array as seven words and checks every index for a minus sign, which costs the event engine
more than its own work. `bundle(arrays)` takes a named tuple of contiguous arrays, and each attribute of the
result is a bare pointer, indexed flat. If the tuple's class has `zeros`, those fields of its records are compiled
as the constant 0, and code that depends on them falls away.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import load_item, record_getattr, store_item


class Trimmed(types.Record):
    """A record whose `zeros` read as 0, and cannot be written."""

    def __init__(self, record: Any, zeros: list[str]) -> None:
        kept = [(name, field._asdict()) for name, field in record.fields.items() if name not in zeros]
        super().__init__(kept, record.size, record.aligned)
        self.zeros = zeros

    def typeof(self, name: str) -> Any:
        return types.int64 if name in self.zeros else super().typeof(name)


class Span(types.Type):
    """The address of an array's first element."""

    def __init__(self, array: Any, zeros: list[str]) -> None:
        self.dtype = Trimmed(array.dtype, zeros) if zeros else array.dtype
        self.array = array.copy(dtype=self.dtype, ndim=1)
        super().__init__(f"Span({self.dtype})")


class Bundle(types.Type):
    """The address of a row of spans."""

    def __init__(self, arrays: Any) -> None:
        zeros = getattr(arrays.instance_class, "zeros", {})
        members = zip(arrays.fields, arrays.types, strict=True)
        self.spans = {name: Span(array, zeros.get(name, "").split()) for name, array in members}
        super().__init__(f"Bundle({arrays.instance_class.__name__})")


register_model(Trimmed)(models.RecordModel)


@register_model(Span)
class _SpanModel(models.PrimitiveModel):
    def __init__(self, manager: Any, span: Span) -> None:
        super().__init__(manager, span, manager.lookup(span.dtype).get_data_type().as_pointer())


@register_model(Bundle)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Bundle) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t.as_pointer())


def first_element(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return array if isinstance(kind, Span) else context.make_array(kind)(context, builder, array).data


@intrinsic
def bundle(_: Any, arrays: Any) -> Any:
    """Valid until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = cgutils.alloca_once(builder, cgutils.voidptr_t, size=len(arrays))
        for place, kind in enumerate(arrays.types):
            data = first_element(context, builder, kind, builder.extract_value(arguments[0], place))
            builder.store(builder.bitcast(data, cgutils.voidptr_t), cgutils.gep_inbounds(builder, row, place))
        # An empty instruction hides where the row came from, so that no read of it can move above these writes.
        return builder.asm(ir.FunctionType(row.type, [row.type]), "", "=r,0,~{memory}", [row], side_effect=True)

    return Bundle(arrays)(arrays), emit


@intrinsic
def stay_apart(_: Any) -> Any:
    """Keep the function that calls this from being merged into its callers, whose registers it would crowd."""
    return types.none(), lambda context, builder, *_: builder.function.attributes.add("noinline")


@infer_getattr
class _Members(AttributeTemplate):
    key = Bundle

    def generic_resolve(self, kind: Bundle, name: str) -> Span | None:
        return kind.spans.get(name)


@lower_getattr_generic(Bundle)
def _member(context: Any, builder: Any, kind: Bundle, row: Any, name: str) -> Any:
    address = builder.load(cgutils.gep_inbounds(builder, row, list(kind.spans).index(name)))
    address.set_metadata("invariant.load", builder.module.add_metadata([]))  # no store to an array can change it
    return builder.bitcast(address, context.get_value_type(kind.spans[name]))


@lower_getattr_generic(Trimmed)
def _field(context: Any, builder: Any, kind: Trimmed, record: Any, name: str) -> Any:
    return ir.IntType(64)(0) if name in kind.zeros else record_getattr(context, builder, kind, record, name)


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    return lambda span, index: span.dtype(span, types.intp) if isinstance(span, Span) else None


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    return lambda span, index, value: types.none(span, types.intp, span.dtype) if isinstance(span, Span) else None


@lower_builtin(operator.getitem, Span, types.intp)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    span, index = arguments
    return load_item(context, builder, signature.args[0].array, builder.gep(span, [index]))


@lower_builtin(operator.setitem, Span, types.intp, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    span, index, value = arguments
    store_item(context, builder, signature.args[0].array, value, builder.gep(span, [index]))
    return context.get_dummy_value()
