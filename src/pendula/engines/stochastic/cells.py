"""Cells side by side, and the amount of each transition in them. A cell is one age group of one region in one run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.amounts import fill
from pendula.engines.kernels.jit import kept_apart, njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE, layout_of
from pendula.engines.kernels.mixing import count_present, mix
from pendula.engines.kernels.rate_function import AMOUNTS, MET, evaluate, kernel_address
from pendula.engines.kernels.spans import shaped
from pendula.engines.kernels.vectors import aligned
from pendula.engines.setup import Setup
from pendula.engines.stochastic.noise import noisy_flows
from pendula.engines.stochastic.records import Record

SPARE_ROWS = 6


@dataclass(eq=False, repr=False, kw_only=True)
class Cells(Record):
    """Arrays are [row, cell], and the first `count` cells are in use, as [run, group, region].

    The rows from `state` to `outside` are parts of `block`, so that cells can be copied whole. Events change its first
    `moving` rows. A cell has `own_share` of its contacts within its region, and `outside[kind]` is what the others add.
    The amount of a transition is multiplied by the row of `noise` that `noise_rows` names, if any.
    """

    block: Floats
    state: Floats
    clocks: Floats
    streams: Floats
    left: Floats
    """The time that a cell has yet to go event by event."""
    parameters: Floats
    noise: Floats
    people: Floats
    own_share: Floats
    outside: Floats
    met: Floats
    contact: Floats
    amounts: Floats
    spare: Floats
    moving: int
    count: int
    regions: int
    groups: int
    ages: Floats
    """[k, cell]: its contacts with the group that is k - groups + 1 above its own, or -1 where there is none."""
    kernel: int
    is_closed: bool
    people_rows: Any
    noise_rows: Any


def make_cells(setup: Setup, count: int, regions: int) -> Cells:
    equations, layout = setup.equations, layout_of(setup.equations, setup.record)
    steps, kinds, groups = len(equations.transitions), len(equations.contacts), setup.cells[0]
    noisy = {name: row for row, name in enumerate(noisy_flows(setup.model))}
    ends = np.cumsum([0, layout.rows, steps, steps, 1, len(setup.parameters), len(noisy), 1, 1, kinds]).tolist()
    block = aligned((ends[-1], count))
    state, clocks, streams, left, parameters, noise, people, own_share, outside = map(
        block.__getitem__, map(slice, ends, ends[1:])
    )
    own_share[:] = 1
    return Cells(
        block=block,
        state=state,
        clocks=clocks,
        streams=streams,
        left=left[0],
        parameters=parameters,
        noise=noise,
        people=people[0],
        own_share=own_share[0],
        outside=outside,
        met=aligned((kinds, count)),
        contact=aligned((kinds, count)),
        amounts=aligned((steps, count)),
        spare=aligned((SPARE_ROWS, count)),
        moving=ends[4],
        count=count,
        regions=regions,
        groups=groups,
        ages=_diagonals(setup.age_mixing, np.arange(count) // regions % groups),
        kernel=kernel_address(equations),
        is_closed=equations.is_closed,
        people_rows=layout.people,
        noise_rows=np.array([noisy.get(str(step.flow), NOWHERE) for step in equations.transitions]),
    )


def _diagonals(ages: Floats, own: Any) -> Floats:
    """Along them, one loop mixes the groups of all regions and runs."""
    others = own + np.arange(1 - len(ages), len(ages))[:, None]
    return np.where((others >= 0) & (others < len(ages)), ages[own, others % len(ages)], -1.0)


@njit_no_refcount
def find_propensities(cells: Cells, network: Any, time: float, state: Any, matters: Any) -> int:
    """Fill `cells.amounts`. Without the mixer of a `network`, the contacts from outside a region are held still.

    Returns the first transition whose amount is negative or not finite where `matters[cell]` is above 0, or NOWHERE.
    """
    if not cells.is_closed:
        count_people(cells, network, state)
    _evaluate(cells, np.intp(MET), time, state, cells.met)
    if network is None:
        mix_at_home(cells, cells.outside, cells.contact)
    else:
        mix(network, cells.met, cells.contact)
    _evaluate(cells, np.intp(AMOUNTS), time, state, cells.amounts)
    return _finish(cells, matters)


@njit_no_refcount
def count_people(cells: Cells, network: Any, state: Any) -> None:
    kept_apart()
    people = cells.people
    for i in range(cells.count):
        people[i] = 0.0
    for position in range(len(cells.people_rows)):
        members = state[cells.people_rows[position]]
        for i in range(cells.count):
            people[i] += members[i]
    if network is not None:
        count_present(network, people)


@njit_no_refcount
def mix_at_home(cells: Cells, others: Any, out: Any) -> None:
    """out = others + the contacts that each cell has within its region, as [kind, cell]."""
    kept_apart()
    shares, people, own_share = cells.spare[0], cells.people, cells.own_share
    for kind in range(len(out)):
        met, given, contact = cells.met[kind], others[kind], out[kind]
        for i in range(cells.count):
            share = met[i] * own_share[i] / max(people[i], 1e-200)
            shares[i] = share if people[i] > 0 else 0.0
        sum_over_groups(cells, shares, contact, np.bool_(True))
        for i in range(cells.count):
            contact[i] = max(given[i] + contact[i], 0.0)


@njit_no_refcount
def sum_over_groups(cells: Cells, values: Any, out: Any, by_contacts: bool) -> None:
    """Give each cell the sum over its region's groups, plain or weighted `by_contacts`."""
    kept_apart()
    fill(shaped(out, 0, (cells.count,)), 0.0)
    for row in range(len(cells.ages)):
        shift = (row - cells.groups + 1) * cells.regions
        first, size = max(-shift, 0), (cells.count - abs(shift),)
        weights, theirs, sums = (
            shaped(cells.ages[row], first, size),
            shaped(values, first + shift, size),
            shaped(out, first, size),
        )
        for i in range(len(sums)):
            term = theirs[i] * (weights[i] if by_contacts else 1.0)
            sums[i] += term if weights[i] >= 0 else 0.0


@njit_no_refcount
def _evaluate(cells: Cells, part: int, time: float, state: Any, out: Any) -> None:
    evaluate(
        cells.kernel, part, time, state, cells.people, cells.contact, cells.parameters, out, np.intp(0), cells.count
    )


@njit_no_refcount
def _finish(cells: Cells, matters: Any) -> int:
    kept_apart()
    for step in range(len(cells.amounts)):
        amount, faults = cells.amounts[step], 0
        if cells.noise_rows[step] != NOWHERE:
            factors = cells.noise[cells.noise_rows[step]]
            for i in range(cells.count):
                amount[i] *= factors[i]
        for i in range(cells.count):
            faults |= (matters[i] > 0) > ((amount[i] > -1e-9) & (amount[i] < 1e300))
        if faults:
            return step
    return NOWHERE
