"""The force of infection in a metapopulation with residence times (the Lagrangian approach).

contact = Ages · P · ((Pᵀ · x) / (Pᵀ · N)), where P[i, j] is the share of their time that residents of i spend in j.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pendula.data import Commuting, Floats
from pendula.engines.kernels.jit import njit, njit_no_refcount
from pendula.engines.kernels.tiles import NO_TILES, Tiles, multiply, tiled

_DENSE_ADVANTAGE = 8
"""About how many entries of a dense matrix can be multiplied in the time of one stored sparse entry."""
_SINGLE_PRECISION_FROM = 64
"""Below this many regions the matrix fits the fastest cache anyway, and doubles cost nothing."""
_NEGLIGIBLE = 1e-26
"""Smaller values are dropped in single precision, where their products would be slow subnormal numbers."""

IDENTITY, SINGLE, DOUBLE, SPARSE, TILED = range(5)


class Operator(NamedTuple):
    """A matrix over regions. Only the arrays of its `form` are filled; dense ones are stored transposed."""

    form: int
    single: Any
    double: Any
    starts: Any
    columns: Any
    weights: Any
    tiles: Tiles


class Mixer(NamedTuple):
    gather: Operator
    scatter: Operator
    ages: Floats
    per_head: Floats
    """[run × group, region]: 1 / the people present, or 0 where there are none."""
    present: Floats
    spare: Floats
    narrow: Any
    """Room for the input and output of a single-precision product."""


_NO_INDICES = np.empty(0, np.uint32)
_IDENTITY = Operator(
    IDENTITY, np.empty((0, 0), np.float32), np.empty((0, 0)), _NO_INDICES, _NO_INDICES, np.empty(0), NO_TILES
)


def _operator(matrix: Any, precise: bool) -> Operator:
    precise = precise or matrix.shape[0] < _SINGLE_PRECISION_FROM
    if sparse.issparse(matrix):
        rows = sparse.csr_array(matrix)
        if not precise and (tiles := tiled(rows)):
            return _IDENTITY._replace(form=TILED, tiles=tiles)
        starts, columns = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32)
        return _IDENTITY._replace(form=SPARSE, starts=starts, columns=columns, weights=rows.data.copy())
    if precise:
        return _IDENTITY._replace(form=DOUBLE, double=np.ascontiguousarray(matrix.T))
    return _IDENTITY._replace(form=SINGLE, single=_aligned(np.where(matrix < 1e-12, 0, matrix).T))


def _aligned(matrix: Floats) -> Any:
    """In single precision, starting on a cache line."""
    room = np.empty(matrix.size + 16, np.float32)
    aligned = room[-room.ctypes.data % 64 // 4 :][: matrix.size].reshape(matrix.shape)
    aligned[:] = matrix
    return aligned


_OPERATORS: WeakKeyDictionary[Commuting, dict[Any, tuple[Operator, Operator]]] = WeakKeyDictionary()


def _operators(commuting: Commuting | None, away: float, steady: bool, precise: bool) -> tuple[Operator, Operator]:
    if commuting is None or not commuting.flows.nnz or away == 0:
        return _IDENTITY, _IDENTITY
    known = _OPERATORS.setdefault(commuting, {})
    if (operators := known.get((away, steady, precise))) is None:
        if len(known) > 8:
            known.clear()
        operators = known[away, steady, precise] = _built(commuting, away, steady, precise)
    return operators


def _built(commuting: Commuting, away: float, steady: bool, precise: bool) -> tuple[Operator, Operator]:
    residence, people = commuting.residence(away), commuting.regions.population
    if len(people) ** 2 > residence.nnz * _DENSE_ADVANTAGE * (2 if steady else 1):
        return _operator(residence.T, precise), _operator(residence, precise)
    dense = residence.toarray()
    if not steady:
        return _operator(dense.T, precise), _operator(dense, precise)
    # While N stands still, both trips fold into one matrix that acts on the shares x / N.
    present = dense.T @ people
    visitors = np.divide(dense * people[:, None], present, out=np.zeros_like(dense), where=present > 0)
    return _IDENTITY, _operator(dense @ visitors.T, precise)


def make_mixer(
    commuting: Commuting | None, away: float, ages: Floats, people: Floats, contacts: int, steady: bool, precise: bool
) -> Mixer:
    """For `contacts` kinds of contact among `people[run, group, region]`.

    `steady` promises that every run keeps the commuter table's populations. Otherwise call `count_present`
    whenever the people change. Unless `precise`, large networks mix in single precision.
    """
    gather, scatter = _operators(commuting, away, steady, precise)
    rows, regions = people.shape[0] * people.shape[1], people.shape[2]
    wide = (max(contacts, 1) * rows, regions)
    narrow = np.empty((2, *wide), np.float32)
    mixer = Mixer(gather, scatter, np.array(ages), np.empty((rows, regions)), np.empty(wide), np.empty(wide), narrow)
    count_present(mixer, np.array(people, dtype=float).ravel())
    return mixer


@njit
def _product(values: Any, transposed: Any, out: Any) -> None:
    if len(values) == 1:
        np.dot(values[0], transposed, out[0])
    else:
        np.dot(values, transposed, out)


@njit_no_refcount
def _product_of_few(values: Any, transposed: Any, out: Any) -> None:
    """At the start and the end of an outbreak, most regions have nobody who infects."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(values)):
        value = values[j]
        if value != 0:
            for i in range(len(out)):
                out[i] += value * transposed[j, i]


@njit_no_refcount
def _apply(operator: Operator, values: Any, out: Any, narrow: Any) -> None:
    """out[row] = matrix · values[row], for each row of `values`."""
    rows, regions = values.shape
    if operator.form in (SINGLE, TILED):
        given, product, filled = narrow[0][:rows], narrow[1][:rows], 0
        for row in range(rows):
            for i in range(regions):
                given[row, i] = values[row, i] if abs(values[row, i]) > _NEGLIGIBLE else 0.0
                filled += given[row, i] != 0
        if operator.form == SINGLE and rows == 1 and filled < regions // 4:
            _product_of_few(given[0], operator.single, product[0])
        elif operator.form == SINGLE:
            _product(given, operator.single, product)
        else:
            for row in range(rows):
                multiply(operator.tiles, given[row], product[row])
        for row in range(rows):
            for i in range(regions):
                out[row, i] = product[row, i]
    elif operator.form == DOUBLE:
        _product(values, operator.double, out[:rows])
    elif operator.form == SPARSE:
        starts, columns, weights = operator.starts, operator.columns, operator.weights
        for row in range(rows):
            for i in range(regions):
                total = 0.0
                for k in range(starts[i], starts[i + 1]):
                    total += weights[k] * values[row, columns[k]]
                out[row, i] = total
    else:
        for row in range(rows):
            for i in range(regions):
                out[row, i] = values[row, i]


@njit_no_refcount
def count_present(mixer: Mixer, people: Any) -> None:
    """Bring the denominators up to date with `people[cell]`."""
    per_head = mixer.per_head
    _apply(mixer.gather, people.reshape(per_head.shape), per_head, mixer.narrow)
    flat = per_head.reshape(-1)
    for cell in range(len(flat)):
        flat[cell] = 1.0 / flat[cell] if flat[cell] > 0 else 0.0


@njit_no_refcount
def mix(mixer: Mixer, met: Any, contact: Any) -> None:
    """Turn `met[kind, cell]`, the residents who infect, into `contact[kind, cell]`, the share of them met."""
    kinds, cells = met.shape
    if kinds == 0:
        return
    shape, groups = mixer.present.shape, len(mixer.ages)
    shares, per_head = mixer.present.reshape(met.shape), mixer.per_head.reshape(-1)
    gathered = met
    if mixer.gather.form != IDENTITY:
        gathered = contact
        _apply(mixer.gather, met.reshape(shape), gathered.reshape(shape), mixer.narrow)
    scale = mixer.ages[0, 0] if groups == 1 else 1.0
    for kind in range(kinds):
        for cell in range(cells):
            shares[kind, cell] = gathered[kind, cell] * per_head[cell] * scale
    if groups > 1:
        _mix_ages(mixer.ages, mixer.present, mixer.spare)
    _apply(mixer.scatter, mixer.spare if groups > 1 else mixer.present, contact.reshape(shape), mixer.narrow)


@njit_no_refcount
def _mix_ages(ages: Any, shares: Any, out: Any) -> None:
    groups, regions = len(ages), shares.shape[1]
    for row in range(len(shares)):
        group = row % groups
        mixed = out[row]
        for i in range(regions):
            mixed[i] = 0.0
        for other in range(groups):
            weight, theirs = ages[group, other], shares[row - group + other]
            for i in range(regions):
                mixed[i] += weight * theirs[i]
