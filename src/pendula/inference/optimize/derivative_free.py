"""Derivative-free optimisers, and all methods by name.

Dichotomous search, the simplex of Nelder and Mead (1965), and differential evolution (Storn and Price, 1997).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from pendula.data import Floats
from pendula.inference.objective import Objective
from pendula.inference.optimize.levenberg_marquardt import least_squares
from pendula.inference.optimize.result import Search, StoppingRule, Trace
from pendula.parallel import report_progress

_JOB = "Fitting"


def _settled(objective: Objective, point: Floats, chosen: np.ndarray, afresh: bool = False) -> Search:
    """With the best values for the coordinates that a method leaves aside."""
    factors = objective.unknowns.logarithmic & ~chosen
    if afresh and factors.any():
        # A start that suited other values can put the wave so far off that no slope leads back to it.
        points = objective.unknowns.clip(point + np.arange(-12, 13)[:, None] * factors)
        point = points[objective.losses(points).argmin()]
    return least_squares(objective, point, StoppingRule(steps=15), ~chosen)


def dichotomy(objective: Objective, first: Floats, stopping: StoppingRule) -> Search:
    """Compare the loss at (a + b ∓ δ) / 2 and keep the better side until b − a < ε, where δ = ε / 2."""
    chosen = objective.unknowns.asked
    low, high = objective.unknowns.low[chosen].item(), objective.unknowns.high[chosen].item()
    epsilon = stopping.tolerance or (high - low) * (0.01 if objective.engine.is_random else 1e-7)
    epsilon = max(epsilon, 2.0 * objective.unknowns.integer[chosen].item())
    middles: list[Search] = []
    while True:
        nearest, afresh = middles[-1].point if middles else first, len(middles) < 6
        middles.append(_settled(objective, np.where(chosen, (low + high) / 2, nearest), chosen, afresh))
        if high - low < epsilon or len(middles) > (stopping.steps or 200):
            path, losses = np.array([each.point for each in middles]), np.array([each.loss for each in middles])
            return Search(path, losses, high - low < epsilon, (high - low) / 2 * (1 + 1e-9))
        sides = (low + high - epsilon / 2) / 2, (low + high + epsilon / 2) / 2
        left, right = objective.losses(np.array([np.where(chosen, side, middles[-1].point) for side in sides]))
        low, high = (low, sides[1]) if left <= right else (sides[0], high)


def nelder_mead(objective: Objective, first: Floats, stopping: StoppingRule) -> Search:
    unknowns, random = objective.unknowns, objective.engine.is_random
    chosen = unknowns.asked | random
    trace, scales = Trace(objective, first, chosen), unknowns.scales(first)[chosen]
    low, high, corner = (values[chosen] / scales for values in (unknowns.low, unknowns.high, first))
    sides = np.maximum(0.3 if random else 0.1, unknowns.integer[chosen] / scales)
    sides = np.minimum(sides, (high - low) / 2) * np.where(corner - low < high - corner, 1, -1)

    def loss(coordinates: Floats) -> float:
        search = _settled(objective, trace.whole(coordinates * scales), chosen)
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


def evolution(objective: Objective, first: Floats, stopping: StoppingRule) -> Search:
    """Differential evolution over the whole of the bounds, and from its best point a local search."""
    unknowns, random = objective.unknowns, objective.engine.is_random
    chosen = unknowns.asked | unknowns.single
    trace, generations = Trace(objective, first, chosen), stopping.steps or (30 if random else 100)
    done = iter(range(generations + 2))

    def losses(population: Floats) -> Floats:
        points = np.array([trace.whole(member) for member in population.T])
        values = objective.losses(points)
        trace.note(points[values.argmin()], values.min())
        report_progress(_JOB, next(done), generations + 1)
        return np.minimum(values, 1e150)

    low, high = unknowns.low[chosen], unknowns.high[chosen]
    optimize.differential_evolution(
        losses,
        optimize.Bounds(low, high),
        maxiter=generations,
        popsize=max(6 if random else 15, 16 // len(low)),
        tol=0.02,
        rng=objective.setup.seed,
        polish=False,
        updating="deferred",
        x0=np.clip(first[chosen], low + 1e-9 * (high - low), high - 1e-9 * (high - low)),
        integrality=unknowns.integer[chosen],
        vectorized=True,
    )
    report_progress(_JOB, generations + 1, generations + 1)
    best = trace.points[-1]
    last = (
        nelder_mead(objective, best, stopping)
        if random
        else least_squares(objective, best, stopping, ~unknowns.integer)
    )
    return Search(np.vstack([trace.points, last.path[1:]]), np.append(trace.losses, last.losses[1:]), last.converged)


Optimiser: TypeAlias = Callable[[Objective, Floats, StoppingRule], Search]

METHODS: dict[str, Optimiser] = {
    "least-squares": least_squares,
    "nelder-mead": nelder_mead,
    "dichotomy": dichotomy,
    "global": evolution,
}
