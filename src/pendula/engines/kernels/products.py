"""A matrix over regions times the values of each row, in the form that is fastest for the matrix.

Each form has a function of its own, which is compiled when a matrix first needs it and is called by its address.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from scipy import sparse

from pendula.data import Floats
from pendula.engines.kernels.jit import IS_INTERPRETED, address_of, compiled
from pendula.engines.kernels.spans import call, flat, shaped
from pendula.engines.kernels.tiles import multiply, tiled
from pendula.engines.kernels.vectors import aligned, load, store, total, zeros

_SINGLE_PRECISION_FROM = 64
"""Below this many regions the matrix fits the fastest cache anyway, and doubles cost nothing."""
_NEGLIGIBLE, _NEGLIGIBLE_ENTRY = 1e-26, 1e-12
"""Smaller values and entries are dropped in single precision, where their products would be slow subnormal numbers."""
_WIDTH, _ROWS = 16, 4
"""The blocks of a symmetric matrix: a cache line wide, and as high as the registers of common processors allow."""

carray: Any = (lambda pointer, shape: shaped(pointer, 0, shape)) if IS_INTERPRETED else numba.carray


class Operator(NamedTuple):
    """`product` is the address of the function that reads `indices` and `weights`, or 0 for the identity."""

    product: int
    indices: Any
    weights: Any


_NO_INDICES = np.empty(0, np.uint32)
IDENTITY = Operator(0, _NO_INDICES, np.empty(0, np.uint8))


def operator_of(matrix: Any, precise: bool) -> Operator:
    """Unless `precise`, a large matrix is kept in single precision."""
    precise = precise or matrix.shape[0] < _SINGLE_PRECISION_FROM
    if sparse.issparse(matrix):
        rows = sparse.csr_array(matrix)
        if not precise and (tiles := tiled(rows)):
            return _operator(_tiled, *tiles)
        return _operator(_sparse, rows.data, np.concatenate([rows.indptr, rows.indices]))
    return _operator(_double, matrix.T) if precise else _operator(_single, _in_single_precision(matrix.T))


def folded_operator(half: Floats, factors: Floats, precise: bool) -> Operator:
    """For the matrix half · halfᵀ · diag(factors). Reading only one triangle is faster than BLAS."""
    regions, scale, symmetric = len(factors), factors.max() or 1.0, half @ half.T
    if precise or regions < _SINGLE_PRECISION_FROM:
        return operator_of(symmetric * factors, precise)
    padded = _padded(regions)
    scales = np.zeros(padded + _WIDTH, np.float32)
    scales[:regions], scales[padded] = factors, 1 / scale
    lower = np.zeros((padded, padded), np.float32)
    lower[:regions, :regions] = np.tril(_in_single_precision(symmetric * scale))
    lower[np.diag_indices(padded)] /= 2  # it is applied twice
    blocks = lower.reshape(-1, _ROWS, padded // _WIDTH, _WIDTH).swapaxes(1, 2)
    is_kept = np.arange(0, padded, _WIDTH) <= np.arange(0, padded, _ROWS)[:, None]
    return _operator(_symmetric, np.concatenate([scales, blocks[is_kept].ravel()]))


def room_for_products(rows: int, regions: int) -> Any:
    """For the values and their products in single precision."""
    return aligned((2 * rows * _padded(regions),), np.float32)


@compiled
def apply(operator: Operator, values: Any, out: Any, room: Any) -> None:
    """out[row] = matrix · values[row], for each row of `values`. All arrays are spans."""
    rows, regions = values.shape
    call(operator.product, (operator.indices, operator.weights, values, out, room, rows, regions))


def _padded(regions: int) -> int:
    return regions + -regions % _WIDTH


def _in_single_precision(matrix: Floats) -> Any:
    return np.where(matrix < _NEGLIGIBLE_ENTRY, 0, matrix).astype(np.float32)


def _operator(product: Callable[..., None], weights: Any, indices: Any = _NO_INDICES) -> Operator:
    kept = aligned(weights.shape, weights.dtype)
    kept[:] = weights
    return Operator(_compiled(product, kept.dtype.name), indices.astype(np.uint32), kept.ravel().view(np.uint8))


@cache
def _compiled(product: Callable[..., None], precision: str) -> int:
    pointers = map(types.CPointer, (types.uint32, getattr(types, precision), *[types.float64] * 2, types.float32))
    return address_of(product, types.void(*pointers, types.intp, types.intp))


@compiled
def _narrowed(value: float) -> float:
    return value if abs(value) > _NEGLIGIBLE else 0.0


def _sparse(indices: Any, weights: Any, values: Any, out: Any, room: Any, rows: int, regions: int) -> None:
    """`indices` holds where each region's entries start, and then their columns."""
    for row in range(rows):
        for i in range(regions):
            summed = 0.0
            for k in range(indices[i], indices[i + 1]):
                summed += weights[k] * values[row * regions + indices[regions + 1 + k]]
            out[row * regions + i] = summed


def _double(indices: Any, weights: Any, values: Any, out: Any, room: Any, rows: int, regions: int) -> None:
    """`weights` holds the transposed matrix."""
    transposed = carray(weights, (regions, regions))
    if rows == 1:
        np.dot(carray(values, (regions,)), transposed, carray(out, (regions,)))
    else:
        np.dot(carray(values, (rows, regions)), transposed, carray(out, (rows, regions)))


def _single(indices: Any, weights: Any, values: Any, out: Any, room: Any, rows: int, regions: int) -> None:
    """`weights` holds the transposed matrix."""
    transposed, narrow, size = carray(weights, (regions, regions)), carray(room, (2, rows, regions)), rows * regions
    for i in range(size):
        room[i] = _narrowed(values[i])
    if rows == 1:
        np.dot(narrow[0, 0], transposed, narrow[1, 0])
    else:
        np.dot(narrow[0], transposed, narrow[1])
    for i in range(size):
        out[i] = room[size + i]


def _tiled(indices: Any, weights: Any, values: Any, out: Any, room: Any, rows: int, regions: int) -> None:
    """`indices` starts with each region's place in the order of the tiles."""
    padded = regions + -regions % _WIDTH
    given, product = shaped(room, 0, (padded,)), shaped(room, padded, (padded,))
    for row in range(rows):
        for i in range(regions):
            given[indices[i]] = _narrowed(values[row * regions + i])
        multiply(indices, weights, regions, given, product)
        for i in range(regions):
            out[row * regions + i] = product[indices[i]]


def _symmetric(indices: Any, weights: Any, values: Any, out: Any, room: Any, rows: int, regions: int) -> None:
    """`weights` holds the factors, the scale, and the blocks of L row by row, where the matrix is L + Lᵀ."""
    padded = regions + -regions % _WIDTH
    given, product = shaped(room, 0, (rows, padded)), shaped(room, rows * padded, (rows, padded))
    for row in range(rows):
        for i in range(regions):
            given[row, i] = _narrowed(values[row * regions + i] * weights[i])
        for i in range(regions, padded):
            given[row, i] = 0.0
        for i in range(padded):
            product[row, i] = 0.0
    start = padded + _WIDTH
    for top in range(0, regions, _ROWS):
        blocks = shaped(weights, start, (top // _WIDTH + 1, _ROWS * _WIDTH))
        for row in range(rows):
            _add_both_ways(blocks, top, given[row], product[row])
        start += len(flat(blocks))
    scale = np.float64(weights[padded])
    for row in range(rows):
        for i in range(regions):
            out[row * regions + i] = product[row, i] * scale


@compiled
def _add_both_ways(blocks: Any, top: int, given: Any, product: Any) -> None:
    """The four rows of L from `top` on act as rows and as columns, for one reading."""
    x0, x1, x2, x3 = given[top], given[top + 1], given[top + 2], given[top + 3]
    sum0 = sum1 = sum2 = sum3 = zeros(given, _WIDTH)
    for position in range(len(blocks)):
        block, left = blocks[position], position * _WIDTH
        a0, a1 = load(block, 0, _WIDTH), load(block, _WIDTH, _WIDTH)
        a2, a3 = load(block, 2 * _WIDTH, _WIDTH), load(block, 3 * _WIDTH, _WIDTH)
        x = load(given, left, _WIDTH)
        sum0, sum1, sum2, sum3 = sum0 + a0 * x, sum1 + a1 * x, sum2 + a2 * x, sum3 + a3 * x
        store(product, left, load(product, left, _WIDTH) + a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3)
    product[top] += total(sum0)
    product[top + 1] += total(sum1)
    product[top + 2] += total(sum2)
    product[top + 3] += total(sum3)
