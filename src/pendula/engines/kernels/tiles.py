"""A sparse matrix product that uses the processor's vector units.

Neighbouring regions have much the same links. So rows are ordered by nearness in the network and stored in
groups, with one short dense column for each region that a group touches: a few zeros, and no scattered reads.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pendula.engines.kernels.jit import njit_inline, njit_no_refcount
from pendula.engines.kernels.spans import shaped
from pendula.engines.kernels.vectors import load, prefetch, store, zeros

HEIGHT = 8
_AHEAD, _GROUPS_AHEAD = 128, 256
"""How early tiles and sums are fetched: a page of memory, and beyond the reach of a link in 20,000 scattered towns."""
_MOST_PADDING = 5
"""With more stored numbers than this for each link, the plain product is faster."""


def tiled(matrix: sparse.csr_array) -> tuple[Any, Any] | None:
    """The weights of the tiles in single precision and their indices, or None if the rows have too little in common.

    The indices are each region's place in the order, then where each group's tiles start, then each tile's column.
    """
    order = _grouped(matrix)
    rows = sparse.csr_array(matrix[order][:, order], dtype=np.float32)
    rows.resize((len(order) + -len(order) % HEIGHT, len(order)))
    blocks = rows.tobsr((HEIGHT, 1))
    if blocks.data.size > _MOST_PADDING * matrix.nnz:
        return None
    return blocks.data.ravel(), np.concatenate([order.argsort(), blocks.indptr, blocks.indices])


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


@njit_no_refcount
def multiply(indices: Any, weights: Any, regions: int, values: Any, out: Any) -> None:
    """out = matrix · values, both in the order of the tiles."""
    starts, columns = _parts(indices, regions)
    for group in range(len(starts) - 1):
        store(out, group * HEIGHT, _product(weights, columns, starts[group], starts[group + 1], values))


@njit_no_refcount
def multiply_both_ways(indices: Any, weights: Any, regions: int, values: Any, sums: Any) -> None:
    """Add matrixᵀ · matrix · values to `sums`, where each region's part is spread over a vector.

    Each tile serves twice while it is in the cache, which halves what a large network fetches from memory.
    """
    starts, columns = _parts(indices, regions)
    for group in range(len(starts) - 1):
        product = _product(weights, columns, starts[group], starts[group + 1], values)
        for position in range(0, HEIGHT, 2):
            prefetch(sums, ((group + _GROUPS_AHEAD) * HEIGHT + position) * HEIGHT)
        for tile in range(np.int64(starts[group]), np.int64(starts[group + 1])):
            at = np.int64(columns[tile]) * HEIGHT
            store(sums, at, load(sums, at, HEIGHT) + load(weights, tile * HEIGHT, HEIGHT) * product)


@njit_inline
def _parts(indices: Any, regions: int) -> tuple[Any, Any]:
    groups = (regions + HEIGHT - 1) // HEIGHT
    starts = shaped(indices, regions, (groups + 1,))
    return starts, shaped(indices, regions + groups + 1, (starts[groups],))


@njit_inline
def _product(weights: Any, columns: Any, first: Any, last: Any, values: Any) -> Any:
    """Of one group's tiles, in several sums so that an addition need not wait for the one before."""
    sum0 = sum1 = sum2 = sum3 = zeros(values, HEIGHT)
    tile, end = np.int64(first), np.int64(last)
    while tile + 3 < end:
        prefetch(weights, (tile + _AHEAD) * HEIGHT)
        prefetch(weights, (tile + _AHEAD + 2) * HEIGHT)
        sum0 += load(weights, tile * HEIGHT, HEIGHT) * values[columns[tile]]
        sum1 += load(weights, (tile + 1) * HEIGHT, HEIGHT) * values[columns[tile + 1]]
        sum2 += load(weights, (tile + 2) * HEIGHT, HEIGHT) * values[columns[tile + 2]]
        sum3 += load(weights, (tile + 3) * HEIGHT, HEIGHT) * values[columns[tile + 3]]
        tile += 4
    for rest in range(tile, end):
        sum0 += load(weights, rest * HEIGHT, HEIGHT) * values[columns[rest]]
    return (sum0 + sum1) + (sum2 + sum3)
