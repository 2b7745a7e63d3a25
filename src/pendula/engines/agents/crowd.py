"""People as arrays, kept sorted by cell and compartment.

A cell is one age group of one region, numbered group by group. Since the people of a compartment stand side
by side, counting them and picking one at random take the same time in a village and in a country.
"""

from typing import Any, NamedTuple

import numpy as np

from pendula import limits
from pendula.data import Floats
from pendula.engines.kernels.jit import compiled, inlined
from pendula.engines.kernels.random import uniform

GONE, UNBORN = 0, 1
"""Two more compartments after the model's own: for those who have left, and for those still to be born."""

_EMPTY = np.empty(0, np.uint32)


class Crowd(NamedTuple):
    """The people of compartment c in a cell are `order[bounds[cell, c]:bounds[cell, c + 1]]`."""

    order: Any
    bounds: Any
    slots: Any
    cells: Any
    """Each person's position in `order`, and their cell. Both are empty until the crowd is `indexed`."""

    @property
    def counts(self) -> Floats:
        """[compartment, cell]."""
        return (self.bounds[:, 1:-2] - self.bounds[:, :-3]).T.astype(float, order="C")


def whole_people(initial: Floats, rest: int, generator: np.random.Generator) -> Any:
    """`initial[compartment, group, region]` rounded without bias, so that whole totals of a region stay as they are."""
    by_region = initial.swapaxes(1, 2).reshape(len(initial), -1)
    limits.AGENTS.check(by_region.sum())
    people = rounded(by_region, generator.random((len(initial), 1)))
    people[rest] = np.maximum(people[rest] + rounded(by_region.sum(axis=0), 0.5) - people.sum(axis=0), 0)
    return people.reshape(len(initial), -1, initial.shape[1]).swapaxes(1, 2)


def rounded(amounts: Floats, offset: Any) -> Any:
    """Whole numbers whose running sums stay within 1 of those of `amounts`."""
    counts = (amounts.cumsum(axis=-1) + offset).astype(np.int64)
    counts[..., 1:] -= counts[..., :-1].copy()
    return counts


def make_crowd(people: Any, generator: np.random.Generator | None) -> Crowd:
    """For `people[compartment, group, region]`. Numbered region by region, and with a generator at random in each."""
    compartments, groups, regions = people.shape
    sizes = people.sum(axis=0)
    firsts = (sizes.T.cumsum().reshape(regions, groups).T - sizes).ravel()
    count, counts = int(sizes.sum()), people.reshape(compartments, -1).T
    bounds = np.empty((len(firsts), compartments + 3), np.uint32)
    bounds[:, 0] = firsts
    bounds[:, 1:-2] = firsts[:, None] + counts.cumsum(axis=1)
    bounds[:, -2:] = bounds[:, -3:-2]
    order = np.arange(count, dtype=np.uint32)
    if generator:
        _shuffle(order, bounds, regions, generator.integers(2**63))
    return Crowd(order, bounds, _EMPTY, _EMPTY)


def indexed(crowd: Crowd) -> Crowd:
    """Needed where an event comes to one certain person. Keeping the index up slows every move."""
    crowd = crowd._replace(slots=np.empty_like(crowd.order), cells=np.zeros(len(crowd.order), np.uint32))
    _index(crowd)
    return crowd


@compiled
def _shuffle(order: Any, bounds: Any, regions: int, key: int) -> None:
    """Fill all compartments of a region at random but its largest, which is then random too."""
    for region in range(regions):
        first, last = np.int64(bounds[region, 0]), np.int64(bounds[len(bounds) - regions + region, -1])
        skip_from = skip_to = first
        for cell in range(region, len(bounds), regions):
            for c in range(bounds.shape[1] - 1):
                if bounds[cell, c + 1] - bounds[cell, c] > skip_to - skip_from:
                    skip_from, skip_to = np.int64(bounds[cell, c]), np.int64(bounds[cell, c + 1])
        # Fisher and Yates's shuffle, going round from the end of the largest compartment to its start.
        size = last - first
        for done in range(size - (skip_to - skip_from)):
            slot = skip_to + done
            other = slot + int(uniform(key, first + done) * (size - done))
            slot, other = slot - size * (slot >= last), other - size * (other >= last)
            order[slot], order[other] = order[other], order[slot]


@compiled
def _index(crowd: Crowd) -> None:
    order, bounds, slots, cells = crowd
    for cell in range(len(bounds)):
        for slot in range(bounds[cell, 0], bounds[cell, -1]):
            slots[order[slot]] = slot
            if cell:
                cells[order[slot]] = cell


@inlined
def move(order: Any, bounds: Any, slots: Any, cell: Any, slot: Any, source: Any, target: Any) -> Any:
    """Move the person at `slot` to another compartment, by one swap at each bound on the way. Returns the person."""
    person, upwards = order[slot], target > source
    for step in range(np.int64(target) - np.int64(source) if upwards else np.int64(source) - np.int64(target)):
        bound = np.uint32(source + 1 + step if upwards else source - step)
        edge = np.uint32(bounds[cell, bound] - upwards)
        bounds[cell, bound] = edge + (not upwards)
        other = order[edge]
        order[slot], order[edge] = other, person
        if len(slots):
            slots[other], slots[person] = slot, edge
        slot = edge
    return person


@inlined
def move_anyone(bounds: Any, cell: Any, source: Any, target: Any) -> None:
    """As `move`, where nothing tells people apart."""
    if target == source + 1:  # as most moves are
        bounds[cell, target] -= 1
        return
    for bound in range(min(source, target) + np.uint32(1), max(source, target) + np.uint32(1)):
        bounds[cell, np.uint32(bound)] = np.int64(bounds[cell, np.uint32(bound)]) + (-1 if target > source else 1)


def with_room_for_births(crowd: Crowd) -> Crowd:
    """The same people, and in every cell enough unborn ones to last a while."""
    bounds = crowd.bounds.astype(np.int64)
    wanted = (bounds[:, -1] - bounds[:, 0]) // 4 + 16
    extra = np.maximum(wanted - (bounds[:, -1] - bounds[:, -2]), 0)
    count = len(crowd.order) + int(extra.sum())
    limits.AGENTS.check(count, "With all who are born")
    in_turn = np.lexsort((bounds[:, -1], bounds[:, 0]))
    order = np.insert(crowd.order, bounds[in_turn, -1].repeat(extra[in_turn]), np.arange(len(crowd.order), count))
    bounds[in_turn] += (extra[in_turn].cumsum() - extra[in_turn])[:, None]
    bounds[:, -1] += extra
    larger = Crowd(order, bounds.astype(np.uint32), _EMPTY, _EMPTY)
    return indexed(larger) if len(crowd.slots) or not len(crowd.order) else larger
