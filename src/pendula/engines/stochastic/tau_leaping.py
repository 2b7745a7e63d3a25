"""Binomial tau-leaping with rates at the estimated midpoint: everyone's moves over one step.

After Gillespie (2001), Journal of Chemical Physics 115, 1716-1733.

With x = rate × step, a person who is in a state at the start leaves it with chance 1 - exp(-x), and one who
arrives during the step with chance 1 - (1 - exp(-x)) / x. Without the second chance, every stay would be
half a step too long. One binomial draw says how many leave; further ones share them among the exits.
"""

from typing import Any

import numpy as np

from pendula.engines.kernels.amounts import add, fill
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.random import subkey
from pendula.engines.stochastic.routes import IS_TOTAL, SOURCE, TALLY, TARGET, StageOrder
from pendula.engines.stochastic.sampling import draw_counts

SPARE_ROWS = 8


@njit_no_refcount
def tau_leap(
    routes: StageOrder,
    amounts: Any,
    midpoint: Any,
    state: Any,
    length: float,
    key: Any,
    by_chance: bool,
    change: Any,
    spare: Any,
) -> None:
    """Write into `change[row, cell]` the moves from `state`: drawn ones, or else the expected ones.

    `amounts[transition, cell]` are those at `midpoint[state, cell]`, which is nowhere zero.
    """
    trials, means, moved, outflow, late = spare[0], spare[1], spare[2], spare[3], spare[4]
    table, order, cells, room, visited = routes.table, routes.order, len(moved), spare[5:], np.intp(NOWHERE)
    for row in range(len(change)):
        fill(change[row], 0.0)
    for turn in range(len(order)):
        step = order[turn]
        source, amount = table[step, SOURCE], amounts[step]
        if table[step, IS_TOTAL]:
            for i in range(cells):
                trials[i], means[i] = np.inf, max(amount[i], 0.0) * length
            _settle(subkey(key, 2 * step), by_chance, trials, means, moved, room)
            if source != NOWHERE:
                for i in range(cells):
                    moved[i] = min(moved[i], max(state[source, i] + change[source, i], 0.0))
            _move(table[step], moved, change)
            continue
        if source != visited:
            visited = source
            _flows_of(routes, amounts, turn, outflow, late)
            _leaving(state[source], change[source], midpoint[source], outflow, late, length, trials, means)
            _settle(subkey(key, 2 * step + 1), by_chance, trials, means, moved, room)
            for i in range(cells):
                trials[i] = moved[i]
        if turn + 1 == len(order) or table[order[turn + 1], SOURCE] != source:
            _move(table[step], trials, change)
            continue
        for i in range(cells):
            means[i] = trials[i] * min(max(amount[i], 0.0) / max(outflow[i], 1e-200), 1.0)
            outflow[i] -= amount[i]
        _settle(subkey(key, 2 * step), by_chance, trials, means, moved, room)
        add(trials, -1.0, moved)
        _move(table[step], moved, change)


@njit_no_refcount
def _flows_of(routes: StageOrder, amounts: Any, first_turn: int, outflow: Any, late: Any) -> None:
    """The amount that leaves a state by rates, and the amount that comes to it from states not yet visited."""
    state = routes.table[routes.order[first_turn], SOURCE]
    fill(outflow, 0.0)
    fill(late, 0.0)
    for step in routes.order[first_turn:]:
        if routes.table[step, SOURCE] != state:
            break
        add(outflow, 1.0, amounts[step])
    for step in routes.backward:
        if routes.table[step, TARGET] == state:
            add(late, 1.0, amounts[step])


@njit_no_refcount
def _leaving(
    people: Any, arrived: Any, midpoint: Any, outflow: Any, late: Any, length: float, trials: Any, means: Any
) -> None:
    for i in range(len(people)):
        x = min(length * outflow[i] / midpoint[i], 1e3)
        # exp(x) = 1 + x (1 + x tail). Cut short, the series still gives every stay its exact mean.
        tail = 1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))
        whole = 1 + x * tail
        expected = x * (people[i] * whole + (arrived[i] + length * late[i]) * (whole - tail)) / (1 + x * whole)
        trials[i] = max(people[i] + arrived[i], 0.0)
        means[i] = min(max(expected, 0.0), trials[i])


@njit_no_refcount
def _settle(key: Any, by_chance: bool, trials: Any, means: Any, out: Any, room: Any) -> None:
    if by_chance:
        draw_counts(key, trials, means, out, room)
    else:
        for i in range(len(out)):
            out[i] = means[i]


@njit_no_refcount
def _move(route: Any, people: Any, change: Any) -> None:
    for column in (SOURCE, TARGET, TALLY):
        if route[column] != NOWHERE:
            add(change[route[column]], -1.0 if column == SOURCE else 1.0, people)
