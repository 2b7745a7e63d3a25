"""A sparse matrix product that uses the processor's vector units.

Neighbouring regions have much the same links. So rows are ordered by nearness in the network and stored in
groups, with one short dense column for each region that a group touches: a few zeros, and no scattered reads.
On 10,000 regions that takes less than half the time of the plain product.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.spans import shaped
from pendula.engines.kernels.vectors import load, store, zeros

HEIGHT = 8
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


@compiled
def multiply(indices: Any, weights: Any, regions: int, values: Any, out: Any) -> None:
    """out = matrix · values, both in the order of the tiles."""
    groups = (regions + HEIGHT - 1) // HEIGHT
    starts = shaped(indices, regions, (groups + 1,))
    columns = shaped(indices, regions + groups + 1, (starts[groups],))
    for group in range(groups):
        sums = zeros(values, HEIGHT)
        for tile in range(np.int64(starts[group]), np.int64(starts[group + 1])):
            sums = sums + load(weights, tile * HEIGHT, HEIGHT) * values[columns[tile]]
        store(out, group * HEIGHT, sums)
