"""Tau-leaping of weak order two that stays so for single cases, with expected counts of order four.

The classical Runge-Kutta method gives each transition's expected count m over the step h. Chance comes in by Strang
splitting between the coupled and the independent transitions (see `splitting`):

1. Coupled ones are drawn for h / 2, at their amounts a(X) at the start.
2. Independent ones are drawn for all of h, state by state, so that a newcomer to a state may leave it again.
3. Coupled ones are drawn for the rest of m, times a(Y) / a(E[Y]), where Y = X + 2 · (moves of 1) + (moves of 2).

The factor 2 is that of the weak trapezoidal method (Anderson and Koyama 2011, Communications in Mathematical Sciences
9, 301-318). That method fails for a last case who recovers, since Y turns negative; here recoveries are not doubled.
Each draw's mean is its share of m, times the people at risk over their expected number. So in a linear model, such as
the start of any outbreak, the mean of a leap is that of Runge-Kutta.
"""

from typing import Any

import numpy as np

from pendula.engines.breakpoints import MARGIN
from pendula.engines.kernels.amounts import add, copy, fill
from pendula.engines.kernels.balance import lift_negatives, move, net_flows
from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.random import subkey
from pendula.engines.kernels.spans import flat
from pendula.engines.stochastic.batches import Batch
from pendula.engines.stochastic.cells import TRACE, find_propensities
from pendula.engines.stochastic.sampling import draw_counts
from pendula.engines.stochastic.splitting import EXPOSED_FIRST, EXPOSED_LAST, PREDICTED, count_indices

_NODES, _WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_NEGLIGIBLE = 1e-30
"""An amount that is far above a trace, and far below anything that could happen."""


@compiled
def tau_leap(batch: Batch, length: float, key: Any) -> int:
    """Move the cells that leap, given their amounts at the start. Returns a faulty transition, or NOWHERE."""
    fault = _expect_counts(batch, length)
    if fault == NOWHERE:
        _draw_first_half(batch, subkey(key, 0))
        _draw_independent(batch, subkey(key, 1))
        _draw_second_half(batch, length, subkey(key, 2))
    return fault


@compiled
def _expect_counts(batch: Batch, length: float) -> int:
    """Fill `batch.expected`. `batch.drawn` gets h / 2 · a(X), and the last stage stays in place."""
    amounts, leaps = batch.cells.flows.amounts, batch.leaps
    for step in range(len(amounts)):
        amount, expected, half = amounts[step], batch.expected[step], batch.drawn[step]
        for i in range(len(leaps)):
            whole = length * amount[i] * leaps[i]
            expected[i], half[i] = _WEIGHTS[0] * whole, whole / 2
    for stage in range(1, 4):
        _euler_step(batch, _NODES[stage] * length)
        time = batch.now + min(_NODES[stage] * length, max(length - MARGIN, length / 2))
        fault = find_propensities(batch.cells, time, batch.stage, leaps)
        if fault != NOWHERE and stage == 1:  # later stages may overshoot into states that no run reaches
            return fault
        for step in range(len(amounts)):
            add(batch.expected[step], _WEIGHTS[stage] * length, amounts[step])
    return NOWHERE


@compiled
def _euler_step(batch: Batch, length: float) -> None:
    """stage = start + length · net amounts. What a state cannot give, its targets do not get."""
    stage, start, is_short = flat(batch.stage), flat(batch.start), False
    net_flows(batch.untallied, batch.cells.flows.amounts, batch.stage)
    for i in range(len(stage)):
        stage[i] = start[i] + length * stage[i]
        is_short |= stage[i] < 0
    if is_short:
        lift_negatives(batch.untallied, batch.stage)


@compiled
def _draw_first_half(batch: Batch, key: Any) -> None:
    """The counts expected in this half stay in `batch.expected`, and the rest go to `batch.later`."""
    groups = batch.splitting.coupled
    for group in range(len(groups)):
        for member in range(count_indices(groups[group])):
            step = groups[group, member]
            expected, half, later = batch.expected[step], batch.drawn[step], batch.later[step]
            for i in range(len(half)):
                whole = expected[i]
                first = min(half[i], whole)
                half[i], expected[i], later[i] = first, first, whole - first
            copy(batch.last_amounts[step], batch.cells.flows.amounts[step])
        _draw(batch, groups[group], batch.drawn, key)


@compiled
def _draw_independent(batch: Batch, key: Any) -> None:
    groups, actual, usual = batch.splitting.independent, batch.cells.spare[0], batch.cells.spare[1]
    for group in range(len(groups)):
        _sum_people(batch, batch.layout.sources[groups[group, 0]], np.intp(EXPOSED_FIRST), actual, usual)
        for member in range(count_indices(groups[group])):
            mean, expected = batch.drawn[groups[group, member]], batch.expected[groups[group, member]]
            for i in range(len(mean)):
                mean[i] = expected[i] * (max(actual[i], 0.0) / usual[i])
        _draw(batch, groups[group], batch.drawn, key)


@compiled
def _draw_second_half(batch: Batch, length: float, key: Any) -> None:
    """The last stage stands in for E[Y], which saves an evaluation. So Y is scaled to have that stage as its mean."""
    groups, actual, usual = batch.splitting.coupled, batch.cells.spare[0], batch.cells.spare[1]
    amounts = batch.cells.flows.amounts
    if not len(groups):
        return
    for row in range(len(batch.stage)):
        stage, predicted = batch.stage[row], batch.predicted[row]
        _sum_people(batch, row, np.intp(PREDICTED), actual, usual)
        for i in range(len(stage)):
            predicted[i] = max(stage[i] + min(stage[i] / usual[i], 2.0) * (actual[i] - usual[i]), TRACE)
    find_propensities(batch.cells, batch.now + max(length - MARGIN, length / 2), batch.predicted, batch.leaps)
    for group in range(len(groups)):
        if not batch.splitting.is_total[groups[group, 0]]:
            _rescale_to_those_at_risk(batch, groups[group])
        for member in range(count_indices(groups[group])):
            step = groups[group, member]
            mean, later, last = amounts[step], batch.later[step], batch.last_amounts[step]
            for i in range(len(mean)):
                # This is later · mean / last, unless the flow is about to stop and that ratio would blow up chance.
                time = min((later[i] + _NEGLIGIBLE * length / 2) / (last[i] + _NEGLIGIBLE), length)
                mean[i] = max(later[i] + time * (mean[i] - last[i]), 0.0)
    for group in range(len(groups)):
        _draw(batch, groups[group], amounts, key)


@compiled
def _rescale_to_those_at_risk(batch: Batch, exits: Any) -> None:
    """Y gives the rate for each person, but those who have left a state are missing from it only once."""
    source, actual, usual = batch.layout.sources[exits[0]], batch.cells.spare[0], batch.cells.spare[1]
    stage, predicted = batch.stage[source], batch.predicted[source]
    _sum_people(batch, source, np.intp(EXPOSED_LAST), actual, usual)
    for member in range(count_indices(exits)):
        amount = batch.cells.flows.amounts[exits[member]]
        for i in range(len(amount)):
            amount[i] *= stage[i] * max(actual[i], 0.0) / (predicted[i] * usual[i])


@compiled
def _sum_people(batch: Batch, row: int, which: int, actual: Any, usual: Any) -> None:
    """One of the sums of `splitting` for a state, from the drawn counts and from the expected ones."""
    links = batch.splitting.links[row]
    copy(actual, batch.start[row])
    copy(usual, batch.start[row])
    for link in range(count_indices(links)):
        weight = batch.splitting.weights[row, link, which]
        if weight != 0:
            drawn, expected = batch.drawn[links[link]], batch.expected[links[link]]
            for i in range(len(actual)):
                actual[i] += weight * drawn[i]
                # Only a total that drains its source takes more than half. `usual` is a divisor.
                usual[i] = max(usual[i] + weight * expected[i], usual[i] / 4)


@compiled
def _draw(batch: Batch, steps: Any, counts: Any, key: Any) -> None:
    """Replace the means in `counts[step]` by draws, and move the people. Nobody leaves a state who is not there.

    Competing exits are multinomial, and a total is Poisson. `batch.expected` shrinks where people are lacking.
    """
    cells, source = batch.cells, batch.layout.sources[steps[0]]
    people = batch.unlimited if source == NOWHERE else cells.state[source]
    means, rest, share = cells.spare[0], cells.spare[1], cells.spare[2]
    if batch.splitting.is_total[steps[0]]:
        count, expected = counts[steps[0]], batch.expected[steps[0]]
        copy(means, count)
        draw_counts(batch.keys, subkey(key, steps[0]), batch.unlimited, means, count, batch.room)
        for i in range(len(count)):
            count[i], expected[i] = min(count[i], people[i]), min(expected[i], people[i])
        move(batch.layout, cells.state, steps[0], count)
        return
    fill(rest, 0.0)
    for member in range(count_indices(steps)):
        add(rest, 1.0, counts[steps[member]])
    for i in range(len(rest)):
        share[i] = people[i] / rest[i] if rest[i] > people[i] + _NEGLIGIBLE else 1.0
        rest[i] = max(rest[i], people[i])
    for member in range(count_indices(steps)):
        count, expected = counts[steps[member]], batch.expected[steps[member]]
        for i in range(len(count)):
            means[i] = people[i] * min(count[i] / max(rest[i], TRACE), 1.0)
            rest[i] -= count[i]
            expected[i] *= share[i]
        draw_counts(batch.keys, subkey(key, steps[member]), people, means, count, batch.room)
        move(batch.layout, cells.state, steps[member], count)
