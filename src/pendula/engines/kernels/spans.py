"""Arrays that compile quickly, and calls by address.

A Numba array is seven numbers or more, copied at every call, and each use of one is pages of intermediate code.
A span is only an address and a shape. It offers `len`, `shape`, and indexing with whole numbers of 0 or more, of
which there may be fewer than axes. It does not keep its array alive, and Python never sees one.
"""

import operator
from functools import reduce
from math import prod
from typing import Any

from llvmlite import ir
from numba import extending, types

from pendula.engines.kernels.jit import INTERPRETED, intrinsic

_TUPLE: Any = types.BaseTuple
_NAMED_TUPLE: Any = types.BaseNamedTuple


class SpanType(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"span({dtype}, {ndim})")


@extending.register_model(SpanType)
class _Model(extending.models.StructModel):
    def __init__(self, manager: Any, kind: SpanType) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("shape", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, members)


extending.make_attribute_wrapper(SpanType, "shape", "shape")


def data_and_shape(target: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, list[Any]]:
    """Of a span, an array or a pointer, while code is emitted."""
    if isinstance(kind, types.CPointer):
        return value, []
    assert isinstance(kind, SpanType) or kind.layout == "C", "A span has no strides."
    model = target.data_model_manager[kind]
    return model.get(builder, value, "data"), _members(builder, model.get(builder, value, "shape"))


def packed(target: Any, builder: Any, kind: SpanType, data: Any, shape: list[Any]) -> Any:
    span = builder.insert_value(target.get_value_type(kind)(ir.Undefined), data, 0)
    for axis, length in enumerate(shape):
        span = builder.insert_value(span, length, (1, axis))
    return span


def _members(builder: Any, a_tuple: Any) -> list[Any]:
    return [builder.extract_value(a_tuple, position) for position in range(len(a_tuple.type))]


def _as_spans(kind: Any) -> Any:
    if isinstance(kind, _NAMED_TUPLE):
        return types.BaseTuple.from_types([_as_spans(member) for member in kind], kind.instance_class)
    return SpanType(kind.dtype, kind.ndim) if isinstance(kind, types.Array) else kind


@intrinsic(lambda given: given)
def spans(context: Any, given: Any) -> Any:
    """An array as a span, or a named tuple with all the arrays in it as spans."""

    def converted(target: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, _NAMED_TUPLE):
            members = zip(kind, _members(builder, value), strict=True)
            return target.make_tuple(builder, _as_spans(kind), [converted(target, builder, *each) for each in members])
        if isinstance(kind, types.Array):
            return packed(target, builder, _as_spans(kind), *data_and_shape(target, builder, kind, value))
        return value

    return _as_spans(given)(given), lambda target, builder, _, values: converted(target, builder, given, values[0])


@intrinsic(lambda given: given.reshape(-1))
def flat(context: Any, given: Any) -> Any:
    """A span or an array as a span with one axis."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, shape = data_and_shape(target, builder, given, values[0])
        return packed(target, builder, signature.return_type, data, [reduce(builder.mul, shape)])

    return SpanType(given.dtype, 1)(given), emit


@intrinsic(lambda given, first, shape: given.reshape(-1)[first : first + prod(shape)].reshape(shape))
def shaped(context: Any, given: Any, first: Any, shape: Any) -> Any:
    """The elements of a span, an array or a pointer from the `first` on, as a span of this shape."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(data_and_shape(target, builder, given, values[0])[0], [values[1]], inbounds=True)
        return packed(target, builder, signature.return_type, data, _members(builder, values[2]))

    return SpanType(given.dtype, len(shape))(given, types.intp, types.UniTuple(types.intp, len(shape))), emit


@intrinsic(lambda address, arguments: INTERPRETED[address - 1](*arguments))
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` compiled. It gets a span or an array as a pointer to its first element."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> None:
        given = [
            data_and_shape(target, builder, kind, value)[0] if isinstance(kind, SpanType | types.Array) else value
            for kind, value in zip(arguments, _members(builder, values[1]), strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), given)

    return types.void(address, arguments), emit


def _axes(span: Any, index: Any) -> int | None:
    """How many axes of `span` are left after indexing, or None if that is no indexing of a span."""
    parts = list(index) if isinstance(index, _TUPLE) else [index]
    is_sound = isinstance(span, SpanType) and all(isinstance(part, types.Integer) for part in parts)
    return span.ndim - len(parts) if is_sound and len(parts) <= span.ndim else None


def _located(target: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address that an index leads to, and the shape of what is there."""
    data, shape = data_and_shape(target, builder, signature.args[0], values[0])
    kinds, parts = [signature.args[1]], [values[1]]
    if isinstance(kinds[0], _TUPLE):
        kinds, parts = list(kinds[0]), _members(builder, parts[0])
    offset, *inner = (target.cast(builder, part, kind, types.intp) for part, kind in zip(parts, kinds, strict=True))
    for axis, length in enumerate(shape[1:]):
        offset = builder.mul(offset, length, flags=["nsw"])
        if axis < len(inner):
            offset = builder.add(offset, inner[axis], flags=["nsw"])
    return builder.gep(data, [offset], inbounds=True), shape[len(parts) :]


@extending.type_callable(len)
def _type_of_length(context: Any) -> Any:
    return lambda span: types.intp if isinstance(span, SpanType) else None


@extending.lower_builtin(len, SpanType)
def _length(target: Any, builder: Any, signature: Any, values: Any) -> Any:
    return data_and_shape(target, builder, signature.args[0], values[0])[1][0]


@extending.type_callable(operator.getitem)
def _type_of_item(context: Any) -> Any:
    def typer(span: Any, index: Any) -> Any:
        axes = _axes(span, index)
        return None if axes is None else SpanType(span.dtype, axes) if axes else span.dtype

    return typer


@extending.lower_builtin(operator.getitem, SpanType, types.Any)
def _item(target: Any, builder: Any, signature: Any, values: Any) -> Any:
    (data, shape), kind = _located(target, builder, signature, values), signature.return_type
    return packed(target, builder, kind, data, shape) if shape else target.unpack_value(builder, kind, data)


@extending.type_callable(operator.setitem)
def _type_of_assignment(context: Any) -> Any:
    return lambda span, index, value: types.void(span, index, span.dtype) if _axes(span, index) == 0 else None


@extending.lower_builtin(operator.setitem, SpanType, types.Any, types.Any)
def _assign(target: Any, builder: Any, signature: Any, values: Any) -> Any:
    target.pack_value(builder, signature.args[2], values[2], _located(target, builder, signature, values)[0])
    return target.get_dummy_value()
