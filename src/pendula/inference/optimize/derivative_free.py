"""Derivative-free optimisers.

Dichotomous search, the simplex of Nelder and Mead (1965), and differential evolution (Storn and Price, 1997).
"""

import numpy as np
from scipy import optimize

from pendula.data import Floats
from pendula.inference.optimize.levenberg_marquardt import least_squares
from pendula.inference.optimize.objective import Objective, Search, StoppingRule, Trace
from pendula.parallel import report_progress


def _settled(objective: Objective, point: Floats, inner: np.ndarray, afresh: bool = False) -> Search:
    """With the best values for the coordinates that a method leaves aside."""
    if afresh and (factors := objective.box.logarithmic & inner).any():
        # A start that suited other values can put the wave so far off that no slope leads back to it.
        points = objective.box.clip(point + np.arange(-12, 13)[:, None] * factors)
        point = points[objective.losses(points).argmin()]
    return least_squares(objective, point, StoppingRule(steps=15), inner)


def dichotomy(objective: Objective, first: Floats, stopping: StoppingRule, chosen: np.ndarray) -> Search:
    """Compare the loss at (a + b ∓ δ) / 2 and keep the better side until b − a < ε, where δ = ε / 2."""
    inner, chosen = chosen & objective.box.inner, chosen & ~objective.box.inner
    low, high = objective.box.low[chosen].item(), objective.box.high[chosen].item()
    epsilon = stopping.tolerance or (high - low) * (0.01 if objective.is_noisy else 1e-7)
    epsilon = max(epsilon, 2.0 * objective.box.integer[chosen].item())
    middles: list[Search] = []
    while True:
        nearest, afresh = middles[-1].point if middles else first, len(middles) < 6
        middles.append(_settled(objective, np.where(chosen, (low + high) / 2, nearest), inner, afresh))
        if high - low < epsilon or len(middles) > (stopping.steps or 200):
            path, losses = np.array([each.point for each in middles]), np.array([each.loss for each in middles])
            return Search(path, losses, high - low < epsilon, (high - low) / 2 * (1 + 1e-9))
        sides = (low + high - epsilon / 2) / 2, (low + high + epsilon / 2) / 2
        left, right = objective.losses(np.array([np.where(chosen, side, middles[-1].point) for side in sides]))
        low, high = (low, sides[1]) if left <= right else (sides[0], high)


def nelder_mead(objective: Objective, first: Floats, stopping: StoppingRule, chosen: np.ndarray) -> Search:
    box, random = objective.box, objective.is_noisy
    inner = chosen & box.inner & (not random)
    chosen = chosen & ~inner
    trace, scales = Trace(objective, first, chosen), box.scales(first)[chosen]
    low, high, corner = (values[chosen] / scales for values in (box.low, box.high, first))
    sides = np.maximum(0.3 if random else 0.1, box.integer[chosen] / scales)
    sides = np.minimum(sides, (high - low) / 2) * np.where(corner - low < high - corner, 1, -1)

    def loss(coordinates: Floats) -> float:
        search = _settled(objective, trace.whole(coordinates * scales), inner)
        return min(trace.note(search.point, search.loss), 1e300)

    options = {
        "initial_simplex": np.vstack([corner, corner + np.diag(sides)]),
        "xatol": stopping.tolerance or (1e-2 if random else 1e-6),
        "fatol": np.inf,
        "maxiter": stopping.steps or 400 * len(corner),
        "adaptive": len(corner) > 3,
    }
    bounds = optimize.Bounds(low, high)
    return trace.search(optimize.minimize(loss, corner, method="Nelder-Mead", bounds=bounds, options=options).success)


def evolution(objective: Objective, first: Floats, stopping: StoppingRule, movable: np.ndarray) -> Search:
    """Differential evolution over the whole of the bounds, and from its best point a local search."""
    box, random = objective.box, objective.is_noisy
    chosen = movable & ~box.inner if (movable & box.inner).sum() > 1 else movable
    trace, generations = Trace(objective, first, chosen), stopping.steps or (30 if random else 100)
    done = iter(range(generations + 2))

    def losses(population: Floats) -> Floats:
        points = np.array([trace.whole(member) for member in population.T])
        values = objective.losses(points)
        trace.note(points[values.argmin()], values.min())
        report_progress(objective.job, next(done), generations + 1)
        return np.minimum(values, 1e150)

    low, high = box.low[chosen], box.high[chosen]
    optimize.differential_evolution(
        losses,
        optimize.Bounds(low, high),
        maxiter=generations,
        popsize=max(6 if random else 15, 16 // len(low)),
        tol=objective.agreement,
        rng=objective.seed,
        polish=False,
        updating="deferred",
        x0=np.clip(first[chosen], low + 1e-9 * (high - low), high - 1e-9 * (high - low)),
        integrality=box.integer[chosen],
        vectorized=True,
    )
    report_progress(objective.job, generations + 1, generations + 1)
    best = trace.points[-1]
    if random or objective.normal_equations is None:
        last = nelder_mead(objective, best, stopping, movable)
    else:
        last = least_squares(objective, best, stopping, movable & ~box.integer)
    return Search(np.vstack([trace.points, last.path[1:]]), np.append(trace.losses, last.losses[1:]), last.converged)
