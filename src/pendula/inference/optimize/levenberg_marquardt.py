"""Levenberg and Marquardt's method within bounds.

It works on JᵀJ. SciPy's solver would decompose J itself, with a row for every observation, at each step.
"""

import numpy as np
from scipy import linalg

from pendula.data import Floats
from pendula.inference.objective import Objective, is_random
from pendula.inference.optimize.jacobian import derivatives
from pendula.inference.optimize.result import Search, StoppingRule, Trace

_LONGEST_STEP = 2.0
"""In units of each coordinate's scale. A value that hardly matters must not leap to where nothing does."""


def least_squares(problem: Objective, first: Floats, effort: StoppingRule, chosen: np.ndarray | None = None) -> Search:
    """Over the `chosen` coordinates, or all. It has converged when no step promises `tolerance` of the loss."""
    unknowns, loss = problem.unknowns, problem.loss
    chosen = np.ones(len(first), dtype=bool) if chosen is None else chosen
    trail, damping = Trace(problem, first, chosen), 1e-5
    if not chosen.any() or not 0 < trail.losses[0] < np.inf:
        return trail.search(trail.losses[0] < np.inf)
    tolerance = effort.tolerance or _usual_tolerance(problem)
    for _ in range(effort.steps or 200):
        point, before = trail.points[-1], trail.losses[-1]
        slopes = derivatives(problem, point, chosen)
        weights = loss.slopes(problem.observed, slopes.expected)
        gram = slopes.gram(weights)
        gradient = slopes.times(weights * loss.residuals(problem.observed, slopes.expected))
        scales = unknowns.scales(point)[chosen]
        down = np.maximum((unknowns.low - point)[chosen], -_LONGEST_STEP * scales)
        up = np.minimum((unknowns.high - point)[chosen], _LONGEST_STEP * scales)
        sizes = np.diag(gram) + 1e-9 * before / scales**2
        while True:
            step = _step_within(gram + np.diag(damping * sizes), gradient, down, up)
            promised = -(2 * gradient + gram @ step) @ step
            if not promised > tolerance * before and (damping > 1e6 or promised >= 0):
                return trail.search(True)
            reached = unknowns.clip(trail.whole(point[chosen] + step))
            if promised > 0 and (gain := before - trail.note(reached, problem.loss_at(reached))) > 0:
                break
            damping = max(8 * damping, 1e-7)
        damping = max(damping * (0.1 if gain > 0.75 * promised else 1 if gain > 0.25 * promised else 4), 1e-12)
    return trail.search(False)


def _usual_tolerance(problem: Objective) -> float:
    """With many observations, about a thousandth of what each unknown gains by fitting noise."""
    if is_random(problem.engine):
        return 1e-3
    count = len(problem.observed)
    return 1e-12 if count < 200 else 1e-3 * len(problem.unknowns) / count


def _step_within(matrix: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """Newton's step. Coordinates that it takes out of the box stay on its wall, and the rest are solved again."""
    sizes, step = np.sqrt(np.diag(matrix)), np.zeros(len(gradient))
    loose = ~(((down == 0) & (gradient > 0)) | ((up == 0) & (gradient < 0)))
    while loose.any():
        pull = (gradient + matrix @ np.where(loose, 0, step))[loose] / sizes[loose]
        scaled = matrix[np.ix_(loose, loose)] / np.outer(sizes[loose], sizes[loose])
        step[loose] = -linalg.cho_solve(linalg.cho_factor(scaled, check_finite=False), pull) / sizes[loose]
        outside, step = (step < down) | (step > up), np.clip(step, down, up)
        if not outside.any():
            break
        loose &= ~outside
    return step
