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
    zeros: Floats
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
    return Workspace(
        state=state,
        trial=np.empty_like(state),
        stages=np.zeros((MOST_STAGES, *state.shape)),
        floor=np.where(emptied, 1e-2, 1e-9) * people,
        deepest=np.where(emptied, 1e-2, 1e-20) * people,
        slack=1e-9 * people,
        spare=np.empty_like(state),
        zeros=np.zeros_like(state),
        polynomial=np.empty((DEGREE + 1, state.shape[1])),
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
    state, trial, stages, last = work.state, work.trial, work.stages, len(tableau.nodes) - 1
    following, is_new = 0, True
    for _ in range(most_steps):
        if now >= until:
            return DONE, now, step, row
        while stops[following] <= now:
            following, is_new = following + 1, True
        if is_new:
            system.window[0], system.window[1], is_new = stops[following - 1], stops[following], False
            derivative(system, now, state, stages[0])
            if faulty_transition(system.layout, system.flows.amounts, work.slack) != NOWHERE:
                return FAULTY_FLOW, now, step, row
        work.attempts[0] += 1
        end = min(until, stops[following])
        is_final = now + step * (1 + 1e-9) >= end
        h = end - now if is_final else step
        for stage in range(1, last + 1):
            _combine(trial, state, h, tableau.weights[stage], stages)
            derivative(system, now + h * tableau.nodes[stage], trial, stages[stage])
        if tolerance > 0:
            _combine(work.spare, work.zeros, h / tolerance, tableau.error, stages)
            error = _error_size(work.spare, state, trial, work.floor)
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
        _accept(work)
        is_new = lift_negatives(system.layout, state)
        _copy(stages[0], stages[last])
    return PAUSED, now, step, row


@njit_no_refcount
def _combine(out: Any, base: Any, h: float, weights: Any, stages: Any) -> None:
    """out = base + h · Σ weights · stages, in one pass. A stage without weight is not fetched from memory."""
    total, start, k = out.reshape(-1), base.reshape(-1), stages.reshape(len(stages), -1)
    w0, w1, w2, w3 = h * weights[0], h * weights[1], h * weights[2], h * weights[3]
    w4, w5, w6 = h * weights[4], h * weights[5], h * weights[6]
    k0, k1, k2, k3 = k[0], k[1 * (w1 != 0)], k[2 * (w2 != 0)], k[3 * (w3 != 0)]
    k4, k5, k6 = k[4 * (w4 != 0)], k[5 * (w5 != 0)], k[6 * (w6 != 0)]
    for i in range(len(total)):
        total[i] = start[i] + (w0 * k0[i] + w1 * k1[i] + w2 * k2[i] + w3 * k3[i] + w4 * k4[i] + w5 * k5[i] + w6 * k6[i])


@njit_no_refcount
def _accept(work: Workspace) -> None:
    """Move on to the trial state. The floor follows a falling state, because a next wave grows from the trough."""
    for row in range(len(work.state)):
        state, trial, floor, deepest = work.state[row], work.trial[row], work.floor[row], work.deepest[row]
        for i in range(len(state)):
            lowered = min(floor[i], max(trial[i], deepest[i]))
            floor[i] = lowered if 0 < trial[i] < state[i] else floor[i]
            state[i] = trial[i]


@njit_no_refcount
def _copy(out: Any, values: Any) -> None:
    for row in range(len(out)):
        for i in range(out.shape[1]):
            out[row, i] = values[row, i]


@njit_no_refcount
def _error_size(errors: Any, before: Any, after: Any, floor: Any) -> float:
    """The 8-norm of the relative errors: never below the worst one, yet a sum that vectorises and keeps NaN."""
    total = 0.0
    for row in range(len(errors)):
        for i in range(errors.shape[1]):
            ratio = errors[row, i] / (floor[row, i] + max(before[row, i], after[row, i]))
            squared = ratio * ratio
            total += (squared * squared) * (squared * squared)
    return total**0.125


@njit_no_refcount
def _at_edge_of_stability(tableau: Tableau, work: Workspace) -> bool:
    """Hairer's test: the last two stages share a time, so their difference shows h times the largest eigenvalue."""
    _combine(work.spare, work.zeros, 1.0, tableau.weights[-1], work.stages)
    _combine(work.spare, work.spare, -1.0, tableau.weights[-2], work.stages)
    rise = run = 0.0
    for row in range(len(work.spare)):
        for i in range(work.spare.shape[1]):
            scale = work.floor[row, i] + work.state[row, i]
            rise += ((work.stages[-1, row, i] - work.stages[-2, row, i]) / scale) ** 2
            run += (work.spare[row, i] / scale) ** 2
    return rise > 2.5**2 * run


@njit_no_refcount
def _interpolate(
    outputs: Any, tableau: Tableau, work: Workspace, now: float, h: float, times: Any, first: int, last: int, out: Any
) -> None:
    runs, cells, polynomial = out.shape[0], out.shape[3], work.polynomial
    for output in range(len(outputs)):
        _fit_polynomial(outputs[output], tableau.dense, work, h)
        for run in range(runs):
            span = slice(run * cells, (run + 1) * cells)
            p0, p1, p2 = polynomial[0][span], polynomial[1][span], polynomial[2][span]
            p3, p4 = polynomial[3][span], polynomial[4][span]
            for row in range(first, last):
                share = (times[row] - now) / h
                for i in range(cells):
                    value = p0[i] + share * (p1[i] + share * (p2[i] + share * (p3[i] + share * p4[i])))
                    out[run, output, row, i] = max(value, 0.0)


@njit_no_refcount
def _fit_polynomial(rows: Any, dense: Any, work: Workspace, h: float) -> None:
    """The coefficients of the sum of these rows over this step."""
    k, cells = work.stages, work.state.shape[1]
    for position, row in enumerate(rows):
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
