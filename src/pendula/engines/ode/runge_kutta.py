"""Explicit Runge-Kutta methods, with fixed or adaptive steps and dense output.

The next step is h · 0.9 · error^(-1/5) (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, II.4).
All runs of a batch take the same steps, so that mixing is one matrix product and differences between runs
are smooth in the parameters.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.amounts import add, fill
from pendula.engines.kernels.balance import lift_negatives
from pendula.engines.kernels.jit import compiled, inlined
from pendula.engines.kernels.layout import NOWHERE, Layout
from pendula.engines.kernels.spans import flat, shaped, spans
from pendula.engines.kernels.vectors import aligned
from pendula.engines.ode.system import System, derivative, faulty_transition
from pendula.engines.ode.tableaus import MOST_STAGES, Tableau

DONE, FAULTY_FLOW, STIFF, STUCK, PAUSED = range(5)

_FLOORS, _FLOORS_OF_EMPTIED = (1e-9, 1e-20), (1e-2, 1e-2)
"""As shares of a cell's people: the size below which errors count in absolute terms, and how deep that may sink.

An error in a few early cases shifts the whole epidemic, so errors are relative down to tiny numbers. But a state that a
total can empty hits zero at full speed, where only an absolute error can be met.
"""


class Workspace(NamedTuple):
    """The first arrays are [row, cell], and `stages` has one such for each stage."""

    state: Floats
    floor: Floats
    """The size below which errors count in absolute terms."""
    trial: Floats
    stages: Floats
    polynomial: Floats
    """[power, cell]: one output over the present step."""
    people: Floats
    """[cell], with 1 where there are none."""
    floors: Floats
    """[row, first | deepest]: the limits of `floor`, as shares of `people`."""
    attempts: Any
    """The steps tried so far, and how many of the latest were at the edge of stability."""

    @property
    def first_floor(self) -> Floats:
        return self.floors[:, :1] * self.people

    @property
    def deepest_floor(self) -> Floats:
        return self.floors[:, 1:] * self.people


def floors_of(layout: Layout) -> Floats:
    floors = np.full((layout.rows, 2), _FLOORS)
    floors[layout.sources[layout.stops_when_empty]] = _FLOORS_OF_EMPTIED
    return floors


def make_workspace(state: Floats, people: Floats, floors: Floats) -> Workspace:
    room = aligned((MOST_STAGES + 3, *state.shape))
    people = people + (people == 0)
    room[0], room[1] = state, floors[:, :1] * people
    polynomial = aligned((5, len(people)))
    return Workspace(room[0], room[1], room[2], room[3:], polynomial, people, floors, np.zeros(2, np.int64))


@compiled
def integrate(
    system: System,
    tableau: Tableau,
    work: Workspace,
    now: float,
    until: float,
    step: float,
    tolerance: float,
    stops: Any,
    most_steps: int,
    times: Any,
    row: int,
    out: Any,
) -> tuple[int, float, float, int]:
    """Advance `work.state`, filling `out[run, output, row, cell]`. A tolerance of 0 keeps the step fixed.

    No step crosses any of `stops`, which rise from -inf to inf.
    Returns the status, the time reached, the next step and the next row.
    """
    system, tableau, work = spans(system), spans(tableau), spans(work)
    stops, times, out, last = spans(stops), spans(times), spans(out), len(tableau.nodes) - 1
    following, is_new = np.intp(0), True
    for _ in range(most_steps):
        if now >= until:
            return DONE, now, step, row
        while stops[following] <= now:
            following, is_new = following + 1, True
        system.window[0], system.window[1] = stops[following - 1], stops[following]
        work.attempts[0] += 1
        end = min(until, stops[following])
        is_final = now + step * (1 + 1e-9) >= end
        h = end - now if is_final else step
        for stage in range(0 if is_new else 1, last + 1):
            _combine(work, h, tableau.weights[stage])
            derivative(system, now + h * tableau.nodes[stage], work.trial, work.stages[stage])
            if stage == 0 and faulty_transition(system.layout, system.flows.amounts, work.people) != NOWHERE:
                return FAULTY_FLOW, now, step, row
        is_new = False
        if tolerance > 0:
            error = _error_size(work, h / tolerance, tableau.error)
            if not error <= 1:
                step = h * (max(0.2, 0.9 * error**-0.2) if error < np.inf else 0.2)
                if step < 1e-13 * max(now, 1e-30):
                    return STUCK, now, step, row
                continue
            grown = h * min(5.0, 0.9 * max(error, 1e-10) ** -0.2)
            step = max(step, grown) if is_final else grown
            if work.attempts[0] > 100 and until - now > 1000 * h:
                work.attempts[1] = max(work.attempts[1] + (1 if _at_edge_of_stability(tableau, work) else -1), 0)
                if work.attempts[1] > 15:
                    return STIFF, now, step, row
        if faulty_transition(system.layout, system.flows.amounts, work.people) != NOWHERE:
            return FAULTY_FLOW, now + h, step, row
        reached = end if is_final else now + h
        first = row
        while row < len(times) and times[row] <= reached:
            row += 1
        if row > first:
            _interpolate(system.layout.outputs, tableau, work, now, h, times, first, row, out)
        now = reached
        if _accept(work, last) < system.layout.states:
            lift_negatives(system.layout, work.state)
            is_new = True
            if row > first and times[row - 1] == now:  # what is reported is the state without its overshoot
                _interpolate(system.layout.outputs, tableau, work, now, h, times, row - 1, row, out)
    return PAUSED, now, step, row


@inlined
def _weighted(h: float, weights: Any, work: Workspace) -> Any:
    """The terms of h · Σ weights · stages, for `_sum_at`. A stage without weight is not fetched from memory."""
    k, w, other = shaped(work.stages, 0, (MOST_STAGES, len(flat(work.state)))), weights, flat(work.state)
    early = k[0] if w[0] else other, k[1] if w[1] else other, k[2] if w[2] else other, k[3] if w[3] else other
    late = k[4] if w[4] else other, k[5] if w[5] else other, k[6] if w[6] else other
    return (h * w[0], h * w[1], h * w[2], h * w[3], h * w[4], h * w[5], h * w[6]), early + late


@inlined
def _sum_at(terms: Any, i: int) -> float:
    (w0, w1, w2, w3, w4, w5, w6), (k0, k1, k2, k3, k4, k5, k6) = terms
    return w0 * k0[i] + w1 * k1[i] + w2 * k2[i] + w3 * k3[i] + w4 * k4[i] + w5 * k5[i] + w6 * k6[i]


@compiled
def _combine(work: Workspace, h: float, weights: Any) -> None:
    """trial = state + h · Σ weights · stages."""
    trial, state, terms = flat(work.trial), flat(work.state), _weighted(h, weights, work)
    for i in range(len(state)):
        trial[i] = state[i] + _sum_at(terms, i)


@compiled
def _error_size(work: Workspace, h: float, weights: Any) -> float:
    """The 8-norm of the relative errors: never below the worst one, yet a sum that vectorises and keeps NaN."""
    before, after, floor, terms = flat(work.state), flat(work.trial), flat(work.floor), _weighted(h, weights, work)
    total = 0.0
    for i in range(len(before)):
        ratio = _sum_at(terms, i) / (floor[i] + max(before[i], after[i]))
        squared = ratio * ratio
        total += (squared * squared) * (squared * squared)
    return math.sqrt(math.sqrt(math.sqrt(total)))


@compiled
def _accept(work: Workspace, last: int) -> int:
    """Move on to the trial state, and return its first row with a negative value, or else the number of rows.

    The floor follows a falling state, because a next wave grows from the trough.
    """
    negative = len(work.state)
    for row in range(len(work.state)):
        state, trial, floor, deepest = work.state[row], work.trial[row], work.floor[row], work.floors[row, 1]
        first_slope, last_slope, is_below = work.stages[0, row], work.stages[last, row], False
        for i in range(len(state)):
            new, old, level = trial[i], state[i], floor[i]
            lowered = min(level, max(new, deepest * work.people[i]))
            floor[i], state[i], first_slope[i] = lowered if (new > 0) & (new < old) else level, new, last_slope[i]
            is_below |= new < 0
        if is_below and row < negative:
            negative = row
    return negative


@compiled
def _at_edge_of_stability(tableau: Tableau, work: Workspace) -> bool:
    """Hairer's test: the last two stages share a time, so their difference shows h times the largest eigenvalue."""
    floor, state, last, excess = flat(work.floor), flat(work.state), len(tableau.nodes) - 1, 0.0
    k = shaped(work.stages, 0, (MOST_STAGES, len(state)))
    for i in range(len(state)):
        moved, scale = 0.0, floor[i] + state[i]
        for stage in range(last):
            moved += (tableau.weights[last, stage] - tableau.weights[last - 1, stage]) * k[stage, i]
        rise, run = (k[last, i] - k[last - 1, i]) / scale, 2.5 * moved / scale
        excess += rise * rise - run * run
    return excess > 0


@compiled
def _interpolate(
    outputs: Any, tableau: Tableau, work: Workspace, now: float, h: float, times: Any, first: int, last: int, out: Any
) -> None:
    """Each output is a polynomial of degree 4 over the step."""
    (runs, _, _, cells), polynomial, width = out.shape, work.polynomial, work.state.shape[1]
    for output in range(len(outputs)):
        fill(flat(polynomial), 0.0)
        for position in range(outputs.shape[1]):
            row = outputs[output, position]
            if row == NOWHERE:
                break
            add(polynomial[0], 1.0, work.state[row])
            for power in range(1, len(polynomial)):
                coefficients, terms = polynomial[power], _weighted(h, tableau.dense[power - 1], work)
                for i in range(width):
                    coefficients[i] += _sum_at(terms, row * width + i)
        p0, p1, p2, p3, p4 = polynomial[0], polynomial[1], polynomial[2], polynomial[3], polynomial[4]
        for moment in range(first, last):
            share = (times[moment] - now) / h
            for run in range(runs):
                values, start = out[run, output, moment], run * cells
                for cell in range(cells):
                    i = start + cell
                    values[cell] = max(p0[i] + (p1[i] + (p2[i] + (p3[i] + p4[i] * share) * share) * share) * share, 0.0)
