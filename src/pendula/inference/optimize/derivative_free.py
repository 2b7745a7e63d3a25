"""The searches that need no derivatives, and all methods by name."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from pendula.data import Floats
from pendula.inference.objective import Objective, is_random
from pendula.inference.optimize.levenberg_marquardt import least_squares
from pendula.inference.optimize.result import Search, StoppingRule, Trace
from pendula.parallel import report_progress

_JOB = "Fitting"


def _settled(problem: Objective, point: Floats, chosen: np.ndarray, afresh: bool = False) -> Search:
    """With the best values for the coordinates that a method leaves aside."""
    factors = problem.unknowns.logarithmic & ~chosen
    if afresh and factors.any():
        # A start that suited other values can put the wave so far off that no slope leads back to it.
        points = problem.unknowns.clip(point + np.arange(-12, 13)[:, None] * factors)
        point = points[problem.losses(points).argmin()]
    return least_squares(problem, point, StoppingRule(steps=15), ~chosen)


def dichotomy(problem: Objective, first: Floats, effort: StoppingRule) -> Search:
    """Compare the loss at (a + b ∓ δ) / 2 and keep the better side until b − a < ε, where δ = ε / 2."""
    chosen = problem.unknowns.asked
    low, high = problem.unknowns.low[chosen].item(), problem.unknowns.high[chosen].item()
    epsilon = effort.tolerance or (high - low) * (0.01 if is_random(problem.engine) else 1e-7)
    epsilon = max(epsilon, 2.0 * problem.unknowns.integer[chosen].item())
    middles: list[Search] = []
    while True:
        nearest, afresh = middles[-1].point if middles else first, len(middles) < 6
        middles.append(_settled(problem, np.where(chosen, (low + high) / 2, nearest), chosen, afresh))
        if high - low < epsilon or len(middles) > (effort.steps or 200):
            path, losses = np.array([each.point for each in middles]), np.array([each.loss for each in middles])
            return Search(path, losses, high - low < epsilon, (high - low) / 2 * (1 + 1e-9))
        sides = (low + high - epsilon / 2) / 2, (low + high + epsilon / 2) / 2
        left, right = problem.losses(np.array([np.where(chosen, side, middles[-1].point) for side in sides]))
        low, high = (low, sides[1]) if left <= right else (sides[0], high)


def nelder_mead(problem: Objective, first: Floats, effort: StoppingRule) -> Search:
    unknowns, random = problem.unknowns, is_random(problem.engine)
    chosen = unknowns.asked | random
    trail, scales = Trace(problem, first, chosen), unknowns.scales(first)[chosen]
    low, high, corner = (values[chosen] / scales for values in (unknowns.low, unknowns.high, first))
    sides = np.maximum(0.3 if random else 0.1, unknowns.integer[chosen] / scales)
    sides = np.minimum(sides, (high - low) / 2) * np.where(corner - low < high - corner, 1, -1)

    def loss(coordinates: Floats) -> float:
        search = _settled(problem, trail.whole(coordinates * scales), chosen)
        return min(trail.note(search.point, search.loss), 1e300)

    options = {
        "initial_simplex": np.vstack([corner, corner + np.diag(sides)]),
        "xatol": effort.tolerance or (1e-2 if random else 1e-6),
        "fatol": np.inf,
        "maxiter": effort.steps or 400 * len(corner),
        "adaptive": len(corner) > 3,
    }
    bounds = optimize.Bounds(low, high)
    return trail.search(optimize.minimize(loss, corner, method="Nelder-Mead", bounds=bounds, options=options).success)


def evolution(problem: Objective, first: Floats, effort: StoppingRule) -> Search:
    """Differential evolution over the whole of the bounds, and from its best point a local search."""
    unknowns, random = problem.unknowns, is_random(problem.engine)
    chosen = unknowns.asked | unknowns.single
    trail, generations = Trace(problem, first, chosen), effort.steps or (30 if random else 100)
    done = iter(range(generations + 2))

    def losses(population: Floats) -> Floats:
        points = np.array([trail.whole(member) for member in population.T])
        values = problem.losses(points)
        trail.note(points[values.argmin()], values.min())
        report_progress(_JOB, next(done), generations + 1)
        return np.minimum(values, 1e150)

    low, high = unknowns.low[chosen], unknowns.high[chosen]
    optimize.differential_evolution(
        losses,
        optimize.Bounds(low, high),
        maxiter=generations,
        popsize=max(6 if random else 15, 16 // len(low)),
        tol=0.02,
        rng=problem.setup.seed,
        polish=False,
        updating="deferred",
        x0=np.clip(first[chosen], low + 1e-9 * (high - low), high - 1e-9 * (high - low)),
        integrality=unknowns.integer[chosen],
        vectorized=True,
    )
    report_progress(_JOB, generations + 1, generations + 1)
    best = trail.points[-1]
    last = nelder_mead(problem, best, effort) if random else least_squares(problem, best, effort, ~unknowns.integer)
    return Search(np.vstack([trail.points, last.path[1:]]), np.append(trail.losses, last.losses[1:]), last.converged)


Optimiser: TypeAlias = Callable[[Objective, Floats, StoppingRule], Search]

METHODS: dict[str, Optimiser] = {
    "least-squares": least_squares,
    "nelder-mead": nelder_mead,
    "dichotomy": dichotomy,
    "global": evolution,
}
