"""Contacts among people who mix freely: the law of `kernels.mixing`, seen from the one who infects.

A contact takes up to three random hops from cell to cell: to the region where the infector is just then,
to the age group met there, and to the region where the person met lives.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pendula.data import Commuting, Floats
from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.random import uniform

_Hop: TypeAlias = tuple[Any, Any, Floats]
"""Origins, ends and weights, sorted by origin."""


class ContactSampler(NamedTuple):
    """Hop h from a cell has the entries `starts[h, cell]` to `starts[h, cell + 1]` to choose from.

    The hops of one layer of contacts follow those of another.
    """

    starts: Any
    ends: Any
    thresholds: Floats
    """The running sum of the entries' chances, from 0 before the first entry of all."""
    activity: Floats
    """[layer, cell]: the contacts of someone there, for a model's rate of 1."""


def make_routes(commuting: Commuting | None, away: float, ages: Floats, people: Floats) -> ContactSampler:
    """For `people[group, region]`, where `ages` has the groups' mixing matrix for each layer."""
    residence = commuting.residence(away) if commuting is not None and commuting.flows.nnz and away else None
    if residence is None and len(people) == 1:
        return ContactSampler(*_tables([], people.size), ages[:, 0].repeat(people.size, axis=1))
    layers, activities = zip(*(_hops(residence, matrix, people) for matrix in ages), strict=True)
    return ContactSampler(*_tables([hop for hops in layers for hop in hops], people.size), np.array(activities))


def _hops(residence: Any, ages: Floats, people: Floats) -> tuple[list[_Hop], Floats]:
    """Of one layer, and the activity in it."""
    groups, cells = len(people), np.arange(people.size).reshape(people.shape)
    present = people if residence is None else people @ residence
    per_head = np.divide(1, present, out=np.zeros(people.shape), where=present > 0)
    meetings = ages.T[:, None, :] * present.T * per_head[:, :, None]  # [infector's group, region, other's group]
    activity = meetings.sum(axis=2)
    hops = []
    if groups > 1:
        hops.append((cells.repeat(groups), np.broadcast_to(cells.T, meetings.shape), meetings))
    if residence is not None:
        trips, visits = residence.tocoo(), residence.T.tocsr().tocoo()
        hops.insert(0, (cells[:, trips.row], cells[:, trips.col], trips.data * activity[:, trips.col]))
        hops.append((cells[:, visits.row], cells[:, visits.col], visits.data * people[:, visits.col]))
        activity = activity @ residence.T
    return hops, np.ravel(activity)


def _tables(hops: list[_Hop], cells: int) -> tuple[Any, Any, Floats]:
    starts, ends, chances = np.empty((len(hops), cells + 1), np.int64), [np.empty(0, np.uint32)], [np.zeros(1)]
    for hop, (origins, targets, weights) in enumerate(hops):
        origins, weights = origins.ravel(), weights.ravel()
        starts[hop] = origins.searchsorted(np.arange(cells + 1)) + sum(map(len, ends))
        totals = np.bincount(origins, weights)[origins]
        chances.append(np.divide(weights, totals, out=np.zeros(len(totals)), where=totals > 0))
        ends.append(targets.ravel().astype(np.uint32))
    return starts, np.concatenate(ends), np.concatenate(chances).cumsum()


@compiled
def follow(routes: ContactSampler, layer: Any, cell: Any, key: Any) -> tuple[Any, Any]:
    """The cell of the person met, and a cell of the region where they met."""
    starts, ends, thresholds, activity = routes
    where, hops = cell, len(starts) // len(activity)
    for hop in range(hops):
        row = np.int64(layer) * hops + hop
        entry, last = starts[row, cell], starts[row, cell + 1]
        luck = thresholds[entry] + uniform(key, hop) * (thresholds[last] - thresholds[entry])
        left = last - entry
        if left:
            while left > 1:
                half = left >> 1
                entry += half * (thresholds[entry + half] <= luck)
                left -= half
            cell = ends[entry]
        if hop == 0:
            where = cell
    return cell, where
