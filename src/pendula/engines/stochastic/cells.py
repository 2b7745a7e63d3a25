"""Cells side by side, and the amount of each transition in them. A cell is one age group of one region in one run."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from pendula.data import Commuting, Floats
from pendula.engines.kernels.amounts import Flows, find_amounts, make_flows
from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.layout import NOWHERE, layout_of
from pendula.engines.kernels.mixing import Mixer, make_mixer
from pendula.engines.kernels.vectors import aligned
from pendula.engines.setup import Setup
from pendula.engines.stochastic.noise import noise_sources
from pendula.engines.stochastic.records import Record

TRACE = 1e-100
"""Stands for nobody in a leap, so that an amount divided by its source gives the rate even in an empty state."""
_SPARE_ROWS = 5
_ROUNDING, _ENDLESS = 1e-9, 1e300


@dataclass(eq=False, repr=False, kw_only=True)
class Cells(Record):
    """Arrays are [row, cell], and the cells are in the order of [run, group, region]."""

    state: Floats
    clocks: Floats
    streams: Floats
    left: Floats
    """The time that a cell has yet to go event by event."""
    noise: Floats
    noise_rows: Any
    """[transition]: the row of `noise` that its amount is multiplied by, or NOWHERE."""
    flows: Flows
    mixer: Mixer
    spare: Floats
    faulty_cell: int = 0
    faulty_amount: float = 0.0


def make_cells(setup: Setup, runs: int) -> Cells:
    """Without commuters."""
    equations, sources, count = setup.equations, noise_sources(setup.model), runs * prod(setup.cells)
    noise_rows = {name: row for row, source in enumerate(sources) for name in source.flows}
    return Cells(
        state=aligned((layout_of(equations, setup.record).rows, count)),
        clocks=aligned((len(equations.transitions), count)),
        streams=aligned((len(equations.transitions), count)),
        left=aligned((count,)),
        noise=aligned((len(sources), count)),
        noise_rows=np.array([noise_rows.get(str(step.flow), NOWHERE) for step in equations.transitions]),
        flows=make_flows(setup, count),
        mixer=_mixer(setup, runs, None, 0.0, True, True),
        spare=aligned((_SPARE_ROWS, count)),
    )


def connect(cells: Cells, setup: Setup, commuting: Commuting | None, away: float, steady: bool, precise: bool) -> None:
    """Let the people commute. `steady` and `precise` are as in `make_mixer`."""
    cells.mixer = _mixer(setup, len(cells.left) // prod(setup.cells), commuting, away, steady, precise)
    if cells.mixer.scatter.product and not precise:  # single precision drops a trace
        cells.flows = cells.flows._replace(least_contact=TRACE)


def _mixer(setup: Setup, runs: int, commuting: Commuting | None, away: float, steady: bool, precise: bool) -> Mixer:
    ages = setup.mixings(contact.layer for contact in setup.equations.contacts)
    return make_mixer(commuting, away, ages, np.ones((runs, *setup.cells)), steady, precise)


@compiled
def find_propensities(cells: Cells, time: float, state: Any, matters: Any) -> int:
    """Fill `cells.flows.amounts` where `matters[cell]` is above 0, and with 0 elsewhere.

    An amount that is negative or not finite becomes 0 too. Returns the first transition that had one, or NOWHERE.
    """
    find_amounts(cells.flows, cells.mixer, time, state)
    fault = NOWHERE
    for step in range(len(cells.noise_rows)):
        amount, is_unsound = cells.flows.amounts[step], False
        if cells.noise_rows[step] != NOWHERE:
            factors = cells.noise[cells.noise_rows[step]]
            for i in range(len(amount)):
                amount[i] *= factors[i]
        for i in range(len(amount)):
            value = amount[i] if matters[i] > 0 else 0.0
            amount[i] = value
            is_unsound |= not ((value >= 0) & (value < _ENDLESS))
        for i in range(len(amount) if is_unsound else 0):
            if fault == NOWHERE and not -_ROUNDING < amount[i] < _ENDLESS:
                fault, cells.faulty_cell, cells.faulty_amount = step, i, amount[i]
            amount[i] = amount[i] if 0 < amount[i] < _ENDLESS else 0.0
    return fault
