"""How many steps a team needs, and who takes a step event by event.

In a leap, a case who recovers early has still infected for the whole step, so too few outbreaks die out (45% for 50% in
SIR). So where events are few they go singly, and so they do in a fragile region: one whose outbreak hangs on a few
people, and to which no neighbour would bring the disease back.
"""

from typing import Any

import numpy as np

from pendula.engines.kernels.amounts import add, fill
from pendula.engines.kernels.jit import kept_apart, njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.spans import shaped
from pendula.engines.stochastic.batches import AS_A_WHOLE, BY_REGION, LEAPS, WAITS, Batch
from pendula.engines.stochastic.cells import sum_over_groups
from pendula.engines.stochastic.routes import IS_INFECTION, IS_TOTAL, SOURCE

_MOST_INFECTIONS, _MOST_EXITS = 0.3, 0.75
"""What one step may hold: infections for each infectious person, and exits for each person in a state."""
_LITTLE_FROM_OUTSIDE = 0.02
_MOST_EVENTS = 5_000
"""In one step of a fragile region. Only the births and deaths of a very large one come near it."""
_NO_EVENTS, _NOBODY = 1e-9, 1e-50
"""Below the first, events are too unlikely to be worth a lane. Below the second, the states are empty."""
_SLACK = 1 + 1e-9
"""Round rates meet round limits exactly, and rounding must not decide on which side."""


@njit_no_refcount
def choose_steps(batch: Batch, chosen: Any) -> float:
    """The most steps in a unit of time that a `chosen` team needs. Those that need fewer are left to wait."""
    table, pace, rows = batch.table, batch.pace, batch.by_team
    needed, amount, infectious, infections, teams = rows[1], rows[2], rows[3], rows[4], len(chosen)
    sizes = shaped(rows, 5 * teams, (len(rows) - 5, teams))
    fill(shaped(rows, teams, (4 * teams,)), 0.0)
    for row in range(len(sizes)):
        _sum_parts(batch.cells.state[row], sizes[row])
        if batch.is_infectious[row]:
            add(infectious, 1.0, sizes[row])
    for step in range(len(table)):
        _sum_parts(batch.cells.amounts[step], amount)
        if table[step, IS_INFECTION]:
            add(infections, 1.0, amount)
        if table[step, SOURCE] != NOWHERE:
            # A total that drains its source would otherwise ask for ever shorter steps.
            size, most = sizes[table[step, SOURCE]], 8.0 if table[step, IS_TOTAL] else np.inf
            for team in range(len(needed)):
                exits = min(amount[team] / (size[team] * _MOST_EXITS), most) if size[team] > 0 else 0.0
                needed[team] = max(needed[team], exits)
    for team in range(len(needed)):
        own = max(needed[team], infections[team] / (max(infectious[team], 1.0) * _MOST_INFECTIONS))
        needed[team] = own / _SLACK if (chosen[team] != WAITS) & (batch.is_exact[team] == 0) else 0.0
    steps = pace.fewest_steps
    while steps < pace.most_steps:
        more = 0
        for team in range(len(needed)):
            more |= needed[team] > steps
        if not more:
            break
        for team in range(len(needed)):
            chosen[team] = LEAPS if needed[team] > steps else WAITS
        steps *= 2
    return steps


@njit_no_refcount
def choose_ways(batch: Batch, length: float, has_network: bool) -> tuple[bool, bool]:
    """Decide `batch.ways` for the cells that do not wait, from the amounts in the middle of the step.

    Returns whether any leaps, and whether any goes by events.
    """
    cells, pace, ways, is_whole = batch.cells, batch.pace, batch.ways, batch.by_team[1]
    if max(pace.few_in_run, pace.few_in_region) < 0 and not batch.is_exact[0]:
        return True, False
    events, infected, outside, whole = cells.spare[0], cells.spare[1], cells.spare[2], cells.spare[3]
    fill(shaped(cells.spare, 0, (3 * len(ways),)), 0.0)
    for step in range(len(cells.amounts)):
        add(events, length, cells.amounts[step])
    for row in range(len(batch.midpoint)):  # a state may be drained before the middle
        change = batch.change[row]
        for i in range(len(events)):
            events[i] = max(events[i], -change[i])
    _sum_parts(events, is_whole)
    few = pace.few_in_run * _SLACK
    for team in range(len(is_whole)):
        is_whole[team] = (batch.is_exact[team] > 0) | ((is_whole[team] > _NO_EVENTS) & (is_whole[team] <= few))
    spread(is_whole, whole)
    for position in range(len(batch.infected) if pace.few_infected > 0 else 0):
        add(infected, 1.0, cells.state[batch.infected[position]])
    for kind in range(len(cells.outside) if has_network else 0):
        add(outside, 1.0, cells.outside[kind])
        add(outside, -_LITTLE_FROM_OUTSIDE, cells.contact[kind])
    if cells.groups > 1:
        sum_over_groups(cells, events, cells.spare[4], np.bool_(False))
        sum_over_groups(cells, infected, events, np.bool_(False))
        sum_over_groups(cells, outside, infected, np.bool_(False))
        events, infected, outside = cells.spare[4], events, infected
    few, few_infected, together = pace.few_in_region, pace.few_infected, AS_A_WHOLE if has_network else BY_REGION
    leaps = goes_singly = 0
    for i in range(len(ways)):
        is_fragile = (infected[i] > 0) & (infected[i] <= few_infected) & (outside[i] <= 0) & (events[i] <= _MOST_EVENTS)
        way = BY_REGION if is_fragile | ((events[i] > _NO_EVENTS) & (events[i] <= few)) else LEAPS
        way = WAITS if ways[i] == WAITS else together if whole[i] > 0 else way
        ways[i] = way
        leaps |= (way == LEAPS) & (events[i] > _NOBODY)
        goes_singly |= way >= BY_REGION
    return leaps > 0, goes_singly > 0


@njit_no_refcount
def spread(by_team: Any, by_cell: Any) -> None:
    kept_apart()
    width = len(by_cell) // len(by_team)
    for i in range(len(by_team) if width == 1 else 0):
        by_cell[i] = by_team[i]
    for team in range(len(by_team) if width > 1 else 0):
        fill(shaped(by_cell, team * width, (width,)), by_team[team])


@njit_no_refcount
def _sum_parts(by_cell: Any, by_team: Any) -> None:
    kept_apart()
    width = len(by_cell) // len(by_team)
    for i in range(len(by_team) if width == 1 else 0):
        by_team[i] = by_cell[i]
    for team in range(len(by_team) if width > 1 else 0):
        total, own = 0.0, shaped(by_cell, team * width, (width,))
        for i in range(width):
            total += own[i]
        by_team[team] = total
