"""Short vectors that stay in the processor's registers, for loops that the compiler would not vectorise well.

Numba has no such type. These offer `+` and `*`, with a vector or a number on the right. Where the registers are
narrower, the compiler uses several.
"""

import operator
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from pendula.engines.kernels.jit import intrinsic
from pendula.engines.kernels.spans import data_and_shape

_LANE = ir.IntType(32)
_CACHE_LINE = 64
_FEW = 128
"""Fewer values than this are not worth the time that aligning takes."""


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Zeros that start on a cache line, since a vector that lies across two takes twice as long to load."""
    if prod(shape) < _FEW:
        return np.zeros(shape, dtype)
    room = np.zeros(prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % _CACHE_LINE)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"vector({dtype}, {lanes})")


@extending.register_model(Vector)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.lanes))


def _address(target: Any, builder: Any, signature: Any, values: Any, kind: Vector) -> Any:
    data = data_and_shape(target, builder, signature.args[0], values[0])[0]
    return builder.bitcast(builder.gep(data, [values[1]]), target.get_value_type(kind).as_pointer())


@intrinsic
def zeros(context: Any, span: Any, lanes: Any) -> Any:
    """A vector of the span's type. `lanes` is a constant."""
    kind = Vector(span.dtype, lanes.literal_value)
    return kind(span, lanes), lambda target, *_: target.get_constant_null(kind)


@intrinsic
def load(context: Any, span: Any, first: Any, lanes: Any) -> Any:
    """The elements from `first` on, counted through all axes. `lanes` is a constant."""
    kind = Vector(span.dtype, lanes.literal_value)

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(target, builder, signature, values, kind), align=1)

    return kind(span, types.intp, lanes), emit


@intrinsic
def store(context: Any, span: Any, first: Any, vector: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(target, builder, signature, values, vector), align=1)

    return types.void(span, types.intp, Vector(span.dtype, vector.lanes)), emit


@intrinsic
def store_first(context: Any, span: Any, first: Any, vector: Any, count: Any) -> Any:
    """Only the first `count` lanes, if the vector has more."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> None:
        address, lanes = _address(target, builder, signature, values, vector), values[3].type(vector.lanes)
        with builder.if_else(builder.icmp_signed(">=", values[3], lanes), likely=True) as (whole, part):
            with whole:
                builder.store(values[2], address, align=1)
            with part:
                copy, number = cgutils.alloca_once_value(builder, values[2]), values[2].type.element.as_pointer()
                source, destination = builder.bitcast(copy, number), builder.bitcast(address, number)
                for lane in map(values[3].type, range(vector.lanes - 1)):
                    with builder.if_then(builder.icmp_signed("<", lane, values[3])):
                        builder.store(builder.load(builder.gep(source, [lane])), builder.gep(destination, [lane]))

    return types.void(span, types.intp, Vector(span.dtype, vector.lanes), types.intp), emit


@intrinsic
def not_below_zero(context: Any, vector: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = values[0].type(None)
        return builder.select(builder.fcmp_ordered("<", values[0], zero), zero, values[0])

    return vector(vector), emit


@intrinsic
def prefetch(context: Any, span: Any, position: Any) -> Any:
    """Have the cache line of this element fetched for later. It may lie beyond the end."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.gep(data_and_shape(target, builder, span, values[0])[0], [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _LANE, _LANE, _LANE])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), _LANE(0), _LANE(3), _LANE(1)])

    return types.void(span, types.intp), emit


@intrinsic
def total(context: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, name = values[0].type.element, f"llvm.vector.reduce.fadd.v{vector.lanes}f{vector.dtype.bitwidth}"
        summed = cgutils.get_or_insert_function(builder.module, ir.FunctionType(number, [number, values[0].type]), name)
        return builder.call(summed, [number(-0.0), values[0]], fastmath=["reassoc"])

    return vector.dtype(vector), emit


def _spread(builder: Any, number: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, kind.count)(None))


def _define(function: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        if isinstance(left, Vector) and (right == left or isinstance(right, types.Float)):
            return left(left, left if right == left else left.dtype)
        return None

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = values
        right = right if right.type == left.type else _spread(builder, right, left.type)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    extending.type_callable(function)(lambda context: typer)
    extending.lower_builtin(function, Vector, types.Any)(emit)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.mul, "fmul")
