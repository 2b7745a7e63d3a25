"""Binomial tau-leaping with rates at the estimated midpoint: everyone's moves over one step.

After Gillespie (2001), Journal of Chemical Physics 115, 1716-1733.

With x = rate × step, a person who is in a state at the start leaves it with chance 1 - exp(-x), and one who
arrives during the step with chance 1 - (1 - exp(-x)) / x. Without the second chance, every stay would be
half a step too long. One binomial draw says how many leave; further ones share them among the exits.
"""

from typing import Any

import numpy as np

from pendula.engines.kernels.amounts import add, fill
from pendula.engines.kernels.jit import kept_apart, njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.random import subkey
from pendula.engines.kernels.spans import flat
from pendula.engines.stochastic.batches import Batch
from pendula.engines.stochastic.routes import IS_TOTAL, SOURCE, TALLY, TARGET
from pendula.engines.stochastic.sampling import draw_counts


@njit_no_refcount
def tau_leap(batch: Batch, length: float, key: Any, by_chance: bool) -> None:
    """Write into `batch.change[row, cell]` the moves from the state: drawn ones, or else the expected ones.

    The amounts are those at `batch.midpoint`, which is nowhere zero.
    """
    table, order, change, state, spare = batch.table, batch.order, batch.change, batch.cells.state, batch.cells.spare
    trials, means, moved, leaving, outflow = spare[0], spare[1], spare[2], spare[3], spare[4]
    cells, visited = len(moved), NOWHERE
    fill(flat(change), 0.0)
    for turn in range(len(order)):
        step = order[turn]
        source, amount = table[step, SOURCE], batch.cells.amounts[step]
        is_last = turn + 1 == len(order) or table[order[turn + 1], SOURCE] != source
        if table[step, IS_TOTAL]:
            for i in range(cells):
                trials[i], means[i] = np.inf, max(amount[i], 0.0) * length
            _settle(batch, subkey(key, 2 * step), by_chance, moved)
            for i in range(cells if source != NOWHERE else 0):
                moved[i] = min(moved[i], max(state[source, i] + change[source, i], 0.0))
            _move(batch, step, moved)
            continue
        if source != visited:
            visited = source
            if not is_last:
                _outflow(batch, turn, outflow)
            _leaving(batch, source, amount if is_last else outflow, length, means if by_chance else leaving)
            if by_chance:
                draw_counts(batch.keys, subkey(key, 2 * step + 1), trials, means, leaving)
        if is_last:
            _move(batch, step, leaving)
            continue
        for i in range(cells):
            trials[i], means[i] = leaving[i], leaving[i] * min(max(amount[i], 0.0) / max(outflow[i], 1e-200), 1.0)
            outflow[i] -= amount[i]
        _settle(batch, subkey(key, 2 * step), by_chance, moved)
        add(leaving, -1.0, moved)
        _move(batch, step, moved)


@njit_no_refcount
def _outflow(batch: Batch, first_turn: int, out: Any) -> None:
    """The amount that leaves a state by rates."""
    fill(out, 0.0)
    for turn in range(first_turn, len(batch.order)):
        step = batch.order[turn]
        if batch.table[step, SOURCE] == batch.table[batch.order[first_turn], SOURCE]:
            add(out, 1.0, batch.cells.amounts[step])


@njit_no_refcount
def _leaving(batch: Batch, row: int, outflow: Any, length: float, means: Any) -> None:
    """Those who may leave a state, into the first spare row, and the mean of those who do."""
    people, arrived, midpoint, trials = (
        batch.cells.state[row],
        batch.change[row],
        batch.midpoint[row],
        batch.cells.spare[0],
    )
    late, is_fed = batch.cells.spare[5], False
    for position in range(len(batch.backward)):
        step = batch.backward[position]  # from a state not yet visited
        if batch.table[step, TARGET] == row:
            if not is_fed:
                fill(late, 0.0)
            add(late, length, batch.cells.amounts[step])
            is_fed = True
    late = late if is_fed else batch.zeros[0]
    for i in range(len(people)):
        x = min(length * outflow[i] / midpoint[i], 1e3)
        # exp(x) = 1 + x (1 + x tail). Cut short, the series still gives every stay its exact mean.
        tail = 1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))
        whole = 1 + x * tail
        expected = x * (people[i] * whole + (arrived[i] + late[i]) * (whole - tail)) / (1 + x * whole)
        most = max(people[i] + arrived[i], 0.0)
        trials[i], means[i] = most, min(max(expected, 0.0), most)


@njit_no_refcount
def _settle(batch: Batch, position: Any, by_chance: bool, out: Any) -> None:
    """From the trials and means in the first two spare rows."""
    kept_apart()
    trials, means = batch.cells.spare[0], batch.cells.spare[1]
    if by_chance:
        draw_counts(batch.keys, position, trials, means, out)
    else:
        for i in range(len(out)):
            out[i] = means[i]


@njit_no_refcount
def _move(batch: Batch, step: int, people: Any) -> None:
    kept_apart()
    for column in range(SOURCE, TALLY + 1):
        if batch.table[step, column] != NOWHERE:
            add(batch.change[batch.table[step, column]], -1.0 if column == SOURCE else 1.0, people)
