"""The order in which a leap visits the states, so that people can pass several of them in one step."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pendula.engines.kernels.layout import NOWHERE, layout_of
from pendula.model import Equations

SOURCE, TARGET, TALLY, IS_TOTAL, IS_INFECTION = range(5)


class StageOrder(NamedTuple):
    table: Any
    """[transition, column], with the columns named above."""
    order: Any
    """The transitions in the order of a leap: births, then state by state, totals before rates."""
    backward: Any
    """The transitions that lead to a state visited earlier."""
    is_infectious: Any
    """[state]"""
    infected: Any
    """The states that carry the disease."""


@lru_cache(maxsize=256)
def routes_of(equations: Equations, record: tuple[str, ...]) -> StageOrder:
    layout, model = layout_of(equations, record), equations.model
    start = equations.states.index(equations.states_of[model.susceptible][0])
    turn = _turns(layout.states, list(zip(layout.sources.tolist(), layout.targets.tolist(), strict=True)), start)
    table = np.zeros((len(equations.transitions), 5), dtype=np.int64)
    table[:, SOURCE], table[:, TARGET], table[:, TALLY] = layout.sources, layout.targets, layout.tallies
    table[:, IS_TOTAL] = layout.stops_when_empty | (layout.sources == NOWHERE)
    table[:, IS_INFECTION] = [step.flow in model.infections for step in equations.transitions]
    backward = np.flatnonzero([target != NOWHERE and turn[target] < turn[source] for source, target in table[:, :2]])
    order = sorted(range(len(table)), key=lambda step: (turn[table[step, SOURCE]], not table[step, IS_TOTAL]))
    infectious = {state for name in model.infectious for state in equations.states_of[name]}
    is_infectious = np.array([state in infectious for state in equations.states])
    infected = [equations.states.index(state) for name in model.carriers for state in equations.states_of[name]]
    return StageOrder(table, np.array(order), backward, is_infectious, np.array(infected, dtype=np.int64))


def _turns(states: int, links: list[tuple[int, int]], start: int) -> dict[int, int]:
    """Each state after those that feed it. A cycle is opened at `start`, or else at its first state."""
    feeders: dict[int, set[int]] = {state: set() for state in (start, *range(states))}
    for source, target in links:
        if target != NOWHERE:
            feeders[target].add(source)
    turn = {NOWHERE: 0}
    while feeders:
        state = next((state for state, sources in feeders.items() if sources <= turn.keys()), next(iter(feeders)))
        turn[state] = len(turn)
        del feeders[state]
    return turn
