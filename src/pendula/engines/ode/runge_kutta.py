"""Explicit Runge-Kutta methods, with fixed or adaptive steps and dense output.

The next step is h · 0.9 · error^(-1/5) (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, II.4).
All runs of a batch take the same steps, so that mixing is one matrix product and differences between runs
are smooth in the parameters.
"""

from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE, Layout
from pendula.engines.kernels.spans import flat, shaped, spans
from pendula.engines.kernels.vectors import aligned
from pendula.engines.ode.system import System, derivative, faulty_transition, lift_negatives
from pendula.engines.ode.tableaus import DEGREE, MOST_STAGES, Tableau

DONE, FAULTY_FLOW, STIFF, STUCK, PAUSED = range(5)


class Workspace(NamedTuple):
    """`floor[row, cell]` is the size below which errors count in absolute terms; it may sink to `deepest`."""

    state: Floats
    trial: Floats
    stages: Floats
    floor: Floats
    deepest: Floats
    slack: Floats
    """[cell]: how far below zero rounding may take an amount."""
    spare: Floats
    polynomial: Floats
    attempts: Any
    """The steps tried so far, and how many of the latest were at the edge of stability."""


def make_workspace(state: Floats, layout: Layout) -> Workspace:
    # An error in a few early cases shifts the whole epidemic, so errors are relative down to tiny numbers.
    # A state that a total can empty hits zero at full speed, where only an absolute error can be met.
    people = state[layout.people].sum(axis=0)
    people[people == 0] = 1
    emptied = np.zeros((layout.rows, 1), dtype=bool)
    emptied[layout.sources[layout.stops_when_empty]] = True
    room = aligned((MOST_STAGES + 5, *state.shape))
    room[0], room[1], room[2] = state, np.where(emptied, 1e-2, 1e-9) * people, np.where(emptied, 1e-2, 1e-20) * people
    return Workspace(
        state=room[0],
        floor=room[1],
        deepest=room[2],
        trial=room[3],
        spare=room[4],
        stages=room[5:],
        slack=1e-9 * people,
        polynomial=aligned((DEGREE + 1, state.shape[1])),
        attempts=np.zeros(2, np.int64),
    )


@njit_no_refcount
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
    limits = until, tolerance, most_steps
    return _steps(
        spans(system), spans(tableau), spans(work), now, step, limits, spans(stops), spans(times), row, spans(out)
    )


@njit_no_refcount
def _steps(
    system: System,
    tableau: Tableau,
    work: Workspace,
    now: float,
    step: float,
    limits: tuple[float, float, int],
    stops: Any,
    times: Any,
    row: int,
    out: Any,
) -> tuple[int, float, float, int]:
    (until, tolerance, most_steps), last = limits, len(tableau.nodes) - 1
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
            _combine(work.trial, 1.0, work.state, h, tableau.weights[stage], work.stages)
            derivative(system, now + h * tableau.nodes[stage], work.trial, work.stages[stage])
            if stage == 0 and faulty_transition(system.layout, system.flows.amounts, work.slack) != NOWHERE:
                return FAULTY_FLOW, now, step, row
        is_new = False
        if tolerance > 0:
            _combine(work.spare, 0.0, work.state, h / tolerance, tableau.error, work.stages)
            error = _error_size(flat(work.spare), flat(work.state), flat(work.trial), flat(work.floor))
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
        if faulty_transition(system.layout, system.flows.amounts, work.slack) != NOWHERE:
            return FAULTY_FLOW, now + h, step, row
        reached = end if is_final else now + h
        first = row
        while row < len(times) and times[row] <= reached:
            row += 1
        if row > first:
            _interpolate(system.layout.outputs, tableau, work, now, h, times, first, row, out)
        now = reached
        if _accept(work, last) < system.layout.states * work.state.shape[1]:
            lift_negatives(system.layout, work.state)
            is_new = True
    return PAUSED, now, step, row


@njit_no_refcount
def _combine(out: Any, kept: float, base: Any, h: float, weights: Any, stages: Any) -> None:
    """out = kept · base + h · Σ weights · stages, in one pass. A stage without weight is not fetched from memory."""
    total, start = flat(out), flat(base)
    k = shaped(stages, 0, (len(stages), len(total)))
    w0, w1, w2, w3 = h * weights[0], h * weights[1], h * weights[2], h * weights[3]
    w4, w5, w6 = h * weights[4], h * weights[5], h * weights[6]
    k0, k1, k2, k3 = k[0] if w0 else start, k[1] if w1 else start, k[2] if w2 else start, k[3] if w3 else start
    k4, k5, k6 = k[4] if w4 else start, k[5] if w5 else start, k[6] if w6 else start
    for i in range(len(total)):
        change = w0 * k0[i] + w1 * k1[i] + w2 * k2[i] + w3 * k3[i] + w4 * k4[i] + w5 * k5[i] + w6 * k6[i]
        total[i] = kept * start[i] + change


@njit_no_refcount
def _accept(work: Workspace, last: int) -> int:
    """Move on to the trial state, and return the position of its first negative value, or else its size.

    The floor follows a falling state, because a next wave grows from the trough.
    """
    state, trial, floor, deepest = flat(work.state), flat(work.trial), flat(work.floor), flat(work.deepest)
    first_slope, last_slope, negative = flat(work.stages[0]), flat(work.stages[last]), len(state)
    for i in range(len(state)):
        new, old, level = trial[i], state[i], floor[i]
        lowered = min(level, max(new, deepest[i]))
        floor[i], state[i], first_slope[i] = lowered if (new > 0) & (new < old) else level, new, last_slope[i]
        negative = min(negative, i if new < 0 else len(state))
    return negative


@njit_no_refcount
def _error_size(errors: Any, before: Any, after: Any, floor: Any) -> float:
    """The 8-norm of the relative errors: never below the worst one, yet a sum that vectorises and keeps NaN."""
    total = 0.0
    for i in range(len(errors)):
        ratio = errors[i] / (floor[i] + max(before[i], after[i]))
        squared = ratio * ratio
        total += (squared * squared) * (squared * squared)
    return total**0.125


@njit_no_refcount
def _at_edge_of_stability(tableau: Tableau, work: Workspace) -> bool:
    """Hairer's test: the last two stages share a time, so their difference shows h times the largest eigenvalue."""
    last = len(tableau.nodes) - 1
    _combine(work.spare, 0.0, work.state, 1.0, tableau.weights[last], work.stages)
    _combine(work.spare, 1.0, work.spare, -1.0, tableau.weights[last - 1], work.stages)
    later, earlier, moved = flat(work.stages[last]), flat(work.stages[last - 1]), flat(work.spare)
    floor, state, excess = flat(work.floor), flat(work.state), 0.0
    for i in range(len(state)):
        scale = floor[i] + state[i]
        rise, run = (later[i] - earlier[i]) / scale, 2.5 * moved[i] / scale
        excess += rise * rise - run * run
    return excess > 0


@njit_no_refcount
def _interpolate(
    outputs: Any, tableau: Tableau, work: Workspace, now: float, h: float, times: Any, first: int, last: int, out: Any
) -> None:
    runs, cells = out.shape[0], out.shape[3]
    p = shaped(work.polynomial, 0, (DEGREE + 1, runs, cells))
    for output in range(len(outputs)):
        _fit_polynomial(outputs[output], tableau.dense, work, h)
        for run in range(runs):
            p0, p1, p2, p3, p4 = p[0, run], p[1, run], p[2, run], p[3, run], p[4, run]
            for row in range(first, last):
                share, values = (times[row] - now) / h, out[run, output, row]
                for i in range(cells):
                    values[i] = max(p0[i] + share * (p1[i] + share * (p2[i] + share * (p3[i] + share * p4[i]))), 0.0)


@njit_no_refcount
def _fit_polynomial(rows: Any, dense: Any, work: Workspace, h: float) -> None:
    """The coefficients of the sum of these rows over this step."""
    k, cells = work.stages, work.state.shape[1]
    for position in range(len(rows)):
        row = rows[position]
        if row == NOWHERE:
            break
        constant, kept = work.polynomial[0], position > 0
        for i in range(cells):
            constant[i] = work.state[row, i] + (constant[i] if kept else 0.0)
        for power in range(DEGREE):
            coefficients, w = work.polynomial[power + 1], dense[power]
            w0, w1, w2, w3, w4, w5, w6 = h * w[0], h * w[1], h * w[2], h * w[3], h * w[4], h * w[5], h * w[6]
            for i in range(cells):
                early = w0 * k[0, row, i] + w1 * k[1, row, i] + w2 * k[2, row, i] + w3 * k[3, row, i]
                late = w4 * k[4, row, i] + w5 * k[5, row, i] + w6 * k[6, row, i]
                coefficients[i] = early + late + (coefficients[i] if kept else 0.0)
