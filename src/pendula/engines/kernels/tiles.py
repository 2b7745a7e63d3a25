"""A sparse matrix product that uses the processor's vector units.

Neighbouring regions have much the same links. So rows are ordered by nearness in the network and stored in
groups, with one short dense column for each region that a group touches: a few zeros, and no scattered reads.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from scipy import sparse

from pendula.engines.kernels.jit import intrinsic, njit_no_refcount

HEIGHT = 8
_MOST_PADDING = 5
"""With more stored numbers than this for each link, the plain product is faster."""


class Tiles(NamedTuple):
    """Group g holds the rows `order[g * HEIGHT :][:HEIGHT]`, and the tiles from `starts[g]` to `starts[g + 1]`."""

    order: Any
    starts: Any
    columns: Any
    weights: Any


NO_TILES = Tiles(*(np.empty(0, np.uint32) for _ in range(3)), np.empty(0, np.float32))  # type: ignore[call-arg]


def tiled(matrix: sparse.csr_array) -> Tiles | None:
    """`matrix` in single precision, or None if its rows have too little in common."""
    order = _grouped(matrix)
    rows = sparse.csr_array(matrix[order], dtype=np.float32)
    rows.resize((len(order) + -len(order) % HEIGHT, len(order)))
    blocks = rows.tobsr((HEIGHT, 1))
    if blocks.data.size > _MOST_PADDING * matrix.nnz:
        return None
    indices = (each.astype(np.uint32) for each in (order, blocks.indptr, blocks.indices))
    return Tiles(*indices, blocks.data.ravel())  # type: ignore[call-arg]


def _grouped(matrix: sparse.csr_array) -> Any:
    """Sweep the network, and group each free row with those of its free neighbours that share most of its links."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links = np.split(matrix.indices, matrix.indptr[1:-1])
    sweep, groups = reverse_cuthill_mckee(matrix), []
    free, own = np.ones(len(links), dtype=bool), np.zeros(len(links), dtype=bool)
    for row in sweep:
        if free[row] and len(near := links[row][free[links[row]]]) >= HEIGHT:
            own[links[row]] = True
            new_columns = [len(links[other]) - 2 * np.count_nonzero(own[links[other]]) for other in near]
            own[links[row]] = False
            groups.append(near[np.argsort(new_columns, kind="stable")[:HEIGHT]])
            free[groups[-1]] = False
    return np.concatenate([*groups, sweep[free[sweep]]])


@intrinsic
def _sum_of_tiles(context: Any, weights: Any, columns: Any, values: Any, first: Any, last: Any) -> Any:
    """Σ weights[tile] · values[columns[tile]]. Numba has no vector type, so the loop is written in LLVM."""

    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, columns, values = (
            target.make_array(kind)(target, builder, array).data
            for kind, array in zip(signature.args[:3], arguments[:3], strict=True)
        )
        vector, lane = ir.VectorType(ir.FloatType(), HEIGHT), ir.IntType(32)
        zeros, tiles = ir.Constant(vector, None), builder.bitcast(weights, vector.as_pointer())
        total = cgutils.alloca_once_value(builder, zeros)
        with cgutils.for_range(builder, arguments[4], start=arguments[3]) as loop:
            column = builder.zext(builder.load(builder.gep(columns, [loop.index])), ir.IntType(64))
            value = builder.insert_element(zeros, builder.load(builder.gep(values, [column])), lane(0))
            spread = builder.shuffle_vector(value, zeros, ir.Constant(ir.VectorType(lane, HEIGHT), None))
            product = builder.fmul(spread, builder.load(builder.gep(tiles, [loop.index]), align=4))
            builder.store(builder.fadd(builder.load(total), product, flags=["reassoc", "nsz"]), total)
        sums = [builder.extract_element(builder.load(total), lane(row)) for row in range(HEIGHT)]
        return target.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(types.float32, HEIGHT)(weights, columns, values, types.int64, types.int64), emit


@njit_no_refcount
def multiply(tiles: Tiles, values: Any, out: Any) -> None:
    """out = matrix · values, for vectors in single precision."""
    for group in range(len(tiles.starts) - 1):
        sums = _sum_of_tiles(tiles.weights, tiles.columns, values, tiles.starts[group], tiles.starts[group + 1])
        rows = tiles.order[group * HEIGHT : (group + 1) * HEIGHT]
        for position in range(len(rows)):
            out[rows[position]] = sums[position]
