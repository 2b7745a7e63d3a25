"""Systematic resampling (Kitagawa 1996, Journal of Computational and Graphical Statistics 5, 1-25), block by block.

With one uniform number u, the k-th of n new particles descends from the one at (k + u) / n of the summed weights.
"""

from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.jit import compiled


def resample(log_weights: Floats, random: np.random.Generator) -> tuple[Any, Floats, Floats]:
    """From `log_weights[filter, particle, block]`: the `ancestors[filter × particle, block]`, and as [filter, block]
    the logarithm of the mean weight and the effective sample size. Where all weights are zero the particles stay.
    """
    filters, size, blocks = log_weights.shape
    weights = log_weights.swapaxes(1, 2).copy()  # NumPy is quick only along the last axis
    highest = weights.max(axis=2)
    weights -= np.where(highest > -np.inf, highest, 0)[..., None]
    np.exp(weights, out=weights)
    ancestors, sums = np.empty((filters * size, blocks), np.int64), np.empty((2, filters, blocks))
    _systematic(weights, random.random((filters, blocks)), ancestors, sums)
    total, squares = np.maximum(sums, 1e-100)
    return ancestors, highest + np.log(total / size), sums[0] ** 2 / squares


def descendants(values: Floats, ancestors: Any) -> Floats:
    """`values[row, particle, group, region]` after resampling. A block is one region, or else all of them."""
    if ancestors.shape[1] == 1:
        return values.take(ancestors[:, 0], axis=1)
    out = np.empty(values.shape)
    _gather(np.ascontiguousarray(values), ancestors, out)
    return out


@compiled
def _systematic(weights: Any, luck: Any, ancestors: Any, sums: Any) -> None:
    filters, blocks, size = weights.shape
    for own in range(filters):
        for block in range(blocks):
            total = squares = 0.0
            for k in range(size):
                total, squares = total + weights[own, block, k], squares + weights[own, block, k] ** 2
            sums[0, own, block], sums[1, own, block] = total, squares
            # Each particle marks the place of its first child, unless the next one does. That needs no branches.
            children, reached, scale, parent = ancestors[own * size :, block], -luck[own, block], size / total, 0
            for k in range(size):
                children[k] = 0 if total > 0 else k
            for k in range(size if total > 0 else 0):
                first = np.int64(np.ceil(reached))
                if first < size:
                    children[first] = k
                reached += weights[own, block, k] * scale
            for k in range(size):
                parent = max(parent, children[k])
                children[k] = own * size + parent


@compiled
def _gather(values: Any, ancestors: Any, out: Any) -> None:
    rows, count, groups, regions = values.shape
    for row in range(rows):
        for particle in range(count):
            for group in range(groups):
                for region in range(regions):
                    out[row, particle, group, region] = values[row, ancestors[particle, region], group, region]
