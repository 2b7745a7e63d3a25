"""Short vectors that stay in the processor's registers, for the matrix products of large networks.

Numba has no such type. These offer `+` and `*`, with a vector or a number on the right. Where the registers are
narrower, the compiler uses several.
"""

import operator
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from pendula.engines.kernels.jit import intrinsic
from pendula.engines.kernels.spans import data_and_shape, shaped

_POSITION = ir.IntType(32)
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
    def __init__(self, dtype: Any, length: int) -> None:
        self.dtype, self.length = dtype, length
        super().__init__(f"vector({dtype}, {length})")


@extending.register_model(Vector)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.length))


def _address(target: Any, builder: Any, signature: Any, values: Any, kind: Vector) -> Any:
    data = data_and_shape(target, builder, signature.args[0], values[0])[0]
    return builder.bitcast(builder.gep(data, [values[1]]), target.get_value_type(kind).as_pointer())


@intrinsic(lambda span, length: np.zeros(length, span.dtype))
def zeros(context: Any, span: Any, length: Any) -> Any:
    """A vector of the span's type. `length` is a constant."""
    kind = Vector(span.dtype, length.literal_value)
    return kind(span, length), lambda target, *_: target.get_constant_null(kind)


@intrinsic(lambda span, first, length: shaped(span, first, (length,)).copy())
def load(context: Any, span: Any, first: Any, length: Any) -> Any:
    """The elements from `first` on, counted through all axes. `length` is a constant."""
    kind = Vector(span.dtype, length.literal_value)

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(target, builder, signature, values, kind), align=1)

    return kind(span, types.intp, length), emit


@intrinsic(lambda span, first, vector: np.copyto(shaped(span, first, vector.shape), vector))
def store(context: Any, span: Any, first: Any, vector: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(target, builder, signature, values, vector), align=1)

    return types.void(span, types.intp, Vector(span.dtype, vector.length)), emit


@intrinsic(np.sum)
def total(context: Any, vector: Any) -> Any:
    """The sum of its elements."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, name = values[0].type.element, f"llvm.vector.reduce.fadd.v{vector.length}f{vector.dtype.bitwidth}"
        summed = builder.module.declare_intrinsic(name, fnty=ir.FunctionType(number, [number, values[0].type]))
        return builder.call(summed, [number(-0.0), values[0]], fastmath=["reassoc"])

    return vector.dtype(vector), emit


def _spread(builder: Any, number: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, _POSITION(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_POSITION, kind.count)(None))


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
_define(operator.mul, "fmul")
