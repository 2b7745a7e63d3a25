"""Quantiles of many series at once, without keeping every run.

When `capacity` values of one weight have gathered, they are sorted and every second one goes on with twice
the weight (Manku, Rajagopalan and Lindsay's scheme). Memory grows with the logarithm of the runs. Below
`capacity` runs nothing is dropped, and the quantiles are NumPy's.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pendula.data import Floats

_VALUES_AT_ONCE = 2**17
"""They stay in the cache."""


class Sketch:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.levels: dict[int, list[Any]] = {}
        """By weight, blocks of [value, series]."""
        self.halvings: dict[int, int] = {}

    def add(self, values: Any, weight: int = 1) -> None:
        """Take in `values[run, series]`."""
        blocks = self.levels.setdefault(weight, [])
        blocks.append(values)
        if (count := sum(map(len, blocks))) < self.capacity:
            return
        # Keeping the lower and the upper of each pair by turns lets the errors cancel.
        self.halvings[weight] = turn = self.halvings.get(weight, weight.bit_length()) + 1
        kept = np.empty((count // 2, values.shape[1]), values.dtype)
        for series, chunk in _chunks(blocks):
            kept[:, series] = _sorted(chunk[:, : 2 * len(kept)])[:, turn % 2 :: 2].T
        self.levels[weight] = [values[-1:].copy()] if count % 2 else []
        blocks.clear()
        self.add(kept, 2 * weight)

    def absorb(self, other: "Sketch") -> None:
        for weight, block in other.weighted_blocks():
            self.add(block, weight)

    def weighted_blocks(self) -> list[tuple[int, Any]]:
        return [(weight, block) for weight, blocks in self.levels.items() for block in blocks]

    def weights(self) -> Floats:
        """How many runs each value stands for, in the order of `weighted_blocks`."""
        return np.concatenate([np.full(len(block), float(weight)) for weight, block in self.weighted_blocks()])

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """[level, series]"""
        blocks, weights = [block for _, block in self.weighted_blocks()], self.weights()
        out = np.empty((len(levels), blocks[0].shape[1]))
        ends = np.cumsum([sum(map(len, each)) for each in self.levels.values()])
        wanted = np.multiply(levels, weights.sum() - 1)[:, None]
        for series, chunk in _chunks(blocks):
            # Values of one weight are quick to sort, and a stable sort then only merges them.
            for alike in np.split(chunk, ends[:-1], axis=1):
                alike[:] = _sorted(alike)
            order, rows = np.argsort(chunk, kind="stable"), np.arange(len(chunk))
            ordered = weights[order]
            ranks = ordered.cumsum(axis=1) - (ordered + 1) / 2
            offsets = rows * weights.sum()  # so that one search serves all series
            found = (ranks + offsets[:, None]).ravel().searchsorted(np.floor(2 * wanted) / 2 + offsets, side="right")
            below = np.maximum(found - rows * len(weights) - 1, 0)
            above = np.minimum(below + 1, len(weights) - 1)
            share = (wanted - ranks[rows, below]) / np.maximum(ranks[rows, above] - ranks[rows, below], 1)
            low, high = chunk[rows, order[rows, below]], chunk[rows, order[rows, above]]
            out[:, series] = low + np.clip(share, 0, 1) * (high - low)
        return out


def _sorted(values: Any) -> Any:
    """Each row, in the narrowest type that holds it exactly. Counts of people then sort two to seven times as fast."""
    if (values[:, :-1] <= values[:, 1:]).all():
        return values
    with np.errstate(invalid="ignore", over="ignore"):
        for kind, method in ((np.uint16, "stable"), (np.float32, None)):
            if ((narrow := values.astype(kind)) == values).all():
                return np.sort(narrow, kind=method)  # type: ignore[arg-type]
    return np.sort(values)


def _chunks(blocks: Sequence[Any]) -> Iterator[tuple[slice, Any]]:
    """Some of the series at a time, as [series, value]."""
    width = max(1, _VALUES_AT_ONCE // sum(map(len, blocks)))
    for first in range(0, blocks[0].shape[1], width):
        series = slice(first, first + width)
        yield series, np.ascontiguousarray(np.concatenate([block[:, series] for block in blocks]).T)
