"""The force of infection in a metapopulation with residence times (the Lagrangian approach).

contact = Ages · P · ((Pᵀ · x) / (Pᵀ · N)), where P[i, j] is the share of their time that residents of i spend in j.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pendula.data import Commuting, Floats, per_head
from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.products import (
    IDENTITY,
    Operator,
    apply,
    folded_operator,
    operator_of,
    room_for_products,
)
from pendula.engines.kernels.spans import flat, shaped, spans

_DENSE_ADVANTAGE = 8
"""About how many entries of a dense matrix can be multiplied in the time of one stored sparse entry."""
_FEW_REGIONS = 4
"""Too few for a loop over them to gain by vector units."""


class Mixer(NamedTuple):
    gather: Operator
    scatter: Operator
    ages: Floats
    """[kind × group, group]: who meets whom in each kind of contact."""
    per_head: Floats
    """[run × group, region]: 1 / the people present, or 0 where there are none."""
    present: Floats
    spare: Floats
    room: Any


_OPERATORS: WeakKeyDictionary[Commuting, dict[Any, tuple[Operator, Operator]]] = WeakKeyDictionary()


def _operators(commuting: Commuting | None, away: float, steady: bool, precise: bool) -> tuple[Operator, Operator]:
    if commuting is None or not commuting.flows.nnz or away == 0:
        return IDENTITY, IDENTITY
    known = _OPERATORS.setdefault(commuting, {})
    if (operators := known.get((away, steady, precise))) is None:
        if len(known) > 8:
            known.clear()
        operators = known[away, steady, precise] = _built(commuting, away, steady, precise)
    return operators


def _built(commuting: Commuting, away: float, steady: bool, precise: bool) -> tuple[Operator, Operator]:
    residence, people = commuting.residence(away), commuting.regions.population
    is_sparse = len(people) ** 2 > residence.nnz * _DENSE_ADVANTAGE * (2 if steady else 1)
    if steady and not is_sparse:
        # While N stands still, both trips fold into one matrix that acts on the shares x / N.
        return IDENTITY, folded_operator(residence.toarray() * np.sqrt(per_head(people @ residence)), people, precise)
    matrix = residence if is_sparse else residence.toarray()
    return operator_of(matrix.T, precise), operator_of(matrix, precise)


def make_mixer(
    commuting: Commuting | None, away: float, ages: Floats, people: Floats, steady: bool, precise: bool
) -> Mixer:
    """For kinds of contact with the matrices `ages[kind, group, group]`, among `people[run, group, region]`.

    `steady` promises that every run keeps the commuter table's populations. Otherwise call `count_present`
    whenever the people change. Unless `precise`, large networks mix in single precision.
    """
    gather, scatter = _operators(commuting, away, steady, precise)
    rows, regions = people.shape[0] * people.shape[1], people.shape[2]
    wide = (max(len(ages), 1) * rows, regions)
    room = room_for_products(*wide)
    matrices = np.array(ages.reshape(-1, people.shape[1]), order="C")
    mixer = Mixer(gather, scatter, matrices, np.empty((rows, regions)), np.empty(wide), np.empty(wide), room)
    if gather is IDENTITY:
        mixer.per_head[:] = per_head(people).reshape(rows, regions)
    else:
        count_present(mixer, np.array(people, dtype=float).ravel())
    return mixer


@compiled
def count_present(mixer: Mixer, people: Any) -> None:
    """Bring the denominators up to date with `people[cell]`."""
    own, present = spans(mixer), flat(people)
    inverse = flat(own.per_head)
    if own.gather.product:
        apply(own.gather, shaped(present, 0, own.per_head.shape), own.spare, own.room)
        present = flat(own.spare)
    for cell in range(len(inverse)):
        inverse[cell] = 1.0 / present[cell] if present[cell] > 0 else 0.0


@compiled
def mix(mixer: Mixer, met: Any, contact: Any) -> None:
    """Turn `met[kind, cell]`, the residents who infect, into `contact[kind, cell]`, the share of them met."""
    own, (kinds, cells) = spans(mixer), met.shape
    if kinds == 0:
        return
    gathered, out = shaped(met, 0, own.present.shape), shaped(contact, 0, own.present.shape)
    if own.gather.product:
        apply(own.gather, gathered, out, own.room)
        gathered = out
    mixed = own.spare if own.scatter.product else out
    has_ages = own.ages.shape[1] > 1
    shares, inverse = own.present if has_ages else mixed, flat(own.per_head)
    for kind in range(kinds):
        scale = 1.0 if has_ages else own.ages[kind, 0]
        given, share = shaped(gathered, kind * cells, (cells,)), shaped(shares, kind * cells, (cells,))
        for cell in range(cells):
            share[cell] = given[cell] * inverse[cell] * scale
    if has_ages:
        _mix_ages(own.ages, shares, mixed)
    if own.scatter.product:
        apply(own.scatter, mixed, out, own.room)


@compiled
def _mix_ages(ages: Any, shares: Any, out: Any) -> None:
    """`shares` and `out` are [kind × run × group, region]."""
    groups, regions = ages.shape[1], shares.shape[1]
    rows_of_kind = len(shares) * groups // len(ages)
    for first in range(0, len(shares), groups):
        matrix = first // rows_of_kind * groups
        for group in range(groups):
            mixed, weights = out[first + group], ages[matrix + group]
            if regions < _FEW_REGIONS:
                for i in range(regions):
                    total = 0.0
                    for other in range(groups):
                        total += weights[other] * shares[first + other, i]
                    mixed[i] = total
                continue
            for i in range(regions):
                mixed[i] = 0.0
            for other in range(groups):
                weight, theirs = weights[other], shares[first + other]
                for i in range(regions):
                    mixed[i] += weight * theirs[i]
