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
        self.halvings[weight] = turn = self.halvings.get(weight, weight.bit_length()) + 1
        kept = _halved(blocks, turn)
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
        """[level, series]. Light values are halved and heavy ones repeated, until all have one weight."""
        weights = [weight for weight, _ in self.weighted_blocks()]
        unit = max(min(weights), max(weights) // 8)
        carried: list[Any] = []
        for weight in (2**power for power in range(unit.bit_length() - 1)):
            if light := self.levels.get(weight, []) + carried:
                carried = [_halved(light, weight.bit_length())]
        blocks = carried + [block for weight, block in self.weighted_blocks() for _ in range(weight // unit)]
        count = sum(map(len, blocks))
        # A value stands at the middle of the runs that it stands for.
        ranks = np.clip((np.multiply(levels, count * unit - 1) - (unit - 1) / 2) / unit, 0, count - 1)
        below = ranks.astype(int)
        out = np.empty((len(levels), blocks[0].shape[1]))
        for series, chunk in _chunks(blocks):
            chunk.sort()
            low, high = chunk[:, below].astype(float), chunk[:, np.minimum(below + 1, count - 1)]
            out[:, series] = (low + (ranks - below) * (high - low)).T
        return out


def _halved(blocks: Sequence[Any], turn: int) -> Any:
    """The lower or the upper of each pair of neighbours: by turns, their errors cancel. An odd last run is left out."""
    count = sum(map(len, blocks)) // 2
    kept = np.empty((blocks[0].shape[1], count), blocks[0].dtype)
    for series, chunk in _chunks(blocks):
        chunk[:, : 2 * count].sort()
        kept[series] = chunk[:, turn % 2 : 2 * count : 2]
    return kept.T


def _chunks(blocks: Sequence[Any]) -> Iterator[tuple[slice, Any]]:
    """Some of the series at a time, as [series, value]."""
    width = _VALUES_AT_ONCE // max(sum(map(len, blocks)), 1) | 1  # rows of a power of two would collide in the cache
    for first in range(0, blocks[0].shape[1], width):
        series = slice(first, first + width)
        yield series, np.concatenate([block[:, series] for block in blocks]).T.copy()
