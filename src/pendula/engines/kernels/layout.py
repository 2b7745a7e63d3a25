"""A model's equations as index arrays, for the engines that count people by state."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.setup import Setup
from pendula.engines.state import State
from pendula.model import Equations

NOWHERE = -1


class Layout(NamedTuple):
    """The working array has a row for each state, and after those a tally for each recorded flow."""

    states: int
    rows: int
    sources: Any
    targets: Any
    tallies: Any
    """For each transition: the rows that it takes from, adds to and is counted in, or NOWHERE."""
    stops_when_empty: Any
    outputs: Any
    """For each recorded name: the first of the rows that add up to it, and the one after the last."""


@lru_cache(maxsize=256)
def layout_of(equations: Equations, record: tuple[str, ...]) -> Layout:
    tallied = [name for name in record if name not in equations.states_of]
    row_of: dict[str | None, int] = {name: row for row, name in enumerate(equations.states)}
    tally_of: dict[str | None, int] = {name: len(row_of) + row for row, name in enumerate(tallied)}
    spans = {name: (row, row + 1) for name, row in tally_of.items()}
    spans |= {name: (row_of[states[0]], row_of[states[-1]] + 1) for name, states in equations.states_of.items()}
    steps = equations.transitions
    return Layout(
        states=len(row_of),
        rows=len(row_of) + len(tallied),
        sources=np.array([row_of.get(step.source, NOWHERE) for step in steps]),
        targets=np.array([row_of.get(step.target, NOWHERE) for step in steps]),
        tallies=np.array([tally_of.get(step.flow, NOWHERE) for step in steps]),
        stops_when_empty=np.array([step.stops_when_empty for step in steps]),
        outputs=np.array([spans[name] for name in record], dtype=np.int64).reshape(-1, 2),
    )


def initial_rows(setup: Setup, runs: range) -> Floats:
    """[row, run, group, region] at the start, in expected numbers."""
    layout = layout_of(setup.equations, setup.record)
    rows = np.zeros((layout.rows, len(runs), *setup.cells))
    rows[: layout.states] = setup.people_of(runs).swapaxes(0, 1)
    return rows


def state_of(setup: Setup, time: float, rows: Floats, keys: Sequence[int]) -> State:
    """From `rows[row, cell]`, whose cells go run by run."""
    stages = setup.equations.states
    people = rows[: len(stages)].reshape(len(stages), len(keys), *setup.cells).swapaxes(0, 1)
    return State(time=float(time), people=people.copy(), stages=stages, keys=tuple(keys))
