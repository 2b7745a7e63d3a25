"""Ways to find the point with the least loss."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import linalg, optimize

from pendula.data.values import Floats
from pendula.engines.parallel import report_progress
from pendula.fitting.problem import Problem, is_random

_JOB = "Fitting"


@dataclass(frozen=True, eq=False)
class Search:
    """`path[step, coordinate]` leads from the first point to the best, with the `losses` on the way.

    A method that stops short of its goal on purpose gives the distance as `resolution`.
    """

    path: Floats
    losses: Floats
    converged: bool
    resolution: float = 0.0

    @property
    def point(self) -> Floats:
        return self.path[-1]

    @property
    def loss(self) -> float:
        return float(self.losses[-1])


@dataclass(frozen=True)
class Effort:
    """When to stop. None leaves it to the method."""

    tolerance: float | None = None
    steps: int | None = None


class _Trail:
    """Completes the `chosen` coordinates to points, and keeps each point that beats those before it."""

    def __init__(self, problem: Problem, first: Floats, chosen: np.ndarray) -> None:
        self.chosen, self.points, self.losses = chosen, [first], [problem.loss_at(first)]

    def whole(self, coordinates: Floats) -> Floats:
        point = self.points[-1].copy()
        point[self.chosen] = coordinates
        return point

    def note(self, point: Floats, loss: float) -> float:
        if loss < self.losses[-1]:
            self.points.append(point)
            self.losses.append(loss)
        return loss

    def search(self, converged: bool) -> Search:
        return Search(np.array(self.points), np.array(self.losses), converged)


def least_squares(problem: Problem, first: Floats, effort: Effort, chosen: np.ndarray | None = None) -> Search:
    """SciPy's trust region within bounds, over the `chosen` coordinates or all.

    It sees the residuals turned so that they lie along the first axis. That changes no step, and leaves it
    a small square matrix to decompose in place of one with a row for every observation.
    """
    unknowns = problem.unknowns
    chosen = np.ones(len(first), dtype=bool) if chosen is None else chosen
    trail, scales = _Trail(problem, first, chosen), unknowns.scales(first)[chosen]
    unit = np.sqrt(trail.losses[0])
    if not chosen.any() or not 0 < unit < np.inf:
        return trail.search(bool(unit < np.inf))

    def residuals(coordinates: Floats) -> Floats:
        point = trail.whole(coordinates)
        return np.append(np.sqrt(trail.note(point, problem.loss_at(point))) / unit, np.zeros(len(scales)))

    def jacobian(coordinates: Floats) -> Floats:
        point = trail.whole(coordinates)
        expected, rows = problem.sensitivities(point, chosen)
        rows *= problem.loss.slopes(problem.observed, expected) / unit
        misses = problem.loss.residuals(problem.observed, expected)
        along = rows @ misses / (np.linalg.norm(misses) or 1) * scales
        values, vectors = linalg.eigh(rows @ rows.T * np.outer(scales, scales) - np.outer(along, along), driver="evd")
        return np.vstack([along, (vectors * np.sqrt(np.maximum(values, 0))).T]) / scales

    tolerance = effort.tolerance or (
        1e-3 if is_random(problem.engine) else 1e-9 if len(problem.observed) < 200 else 1e-6
    )
    result = optimize.least_squares(
        residuals,
        first[chosen],
        jacobian,
        bounds=(unknowns.low[chosen], unknowns.high[chosen]),
        x_scale=scales,
        ftol=max(tolerance, 1e-15),
        xtol=max(tolerance, 1e-15),
        gtol=1e-15,
        max_nfev=(effort.steps or 200) + 1,
    )
    return trail.search(result.status > 0)


def _settled(problem: Problem, point: Floats, chosen: np.ndarray) -> Search:
    """With the best values for the coordinates that a method leaves aside."""
    return least_squares(problem, point, Effort(), ~chosen)


def dichotomy(problem: Problem, first: Floats, effort: Effort) -> Search:
    """Compare the loss at (a + b ∓ δ) / 2 and keep the better side until b − a < ε, where δ = ε / 2."""
    chosen = problem.unknowns.asked
    low, high = problem.unknowns.low[chosen].item(), problem.unknowns.high[chosen].item()
    epsilon = effort.tolerance or (high - low) * (0.01 if is_random(problem.engine) else 1e-7)
    epsilon = max(epsilon, 2.0 * problem.unknowns.integer[chosen].item())
    middles: list[Search] = []
    while True:
        nearest = min(middles, key=lambda search: search.loss).point if middles else first
        middles.append(_settled(problem, np.where(chosen, (low + high) / 2, nearest), chosen))
        if high - low < epsilon or len(middles) > (effort.steps or 200):
            path, losses = np.array([each.point for each in middles]), np.array([each.loss for each in middles])
            return Search(path, losses, high - low < epsilon, (high - low) / 2 * (1 + 1e-9))
        sides = (low + high - epsilon / 2) / 2, (low + high + epsilon / 2) / 2
        left, right = problem.losses(np.array([np.where(chosen, side, middles[-1].point) for side in sides]))
        low, high = (low, sides[1]) if left <= right else (sides[0], high)


def nelder_mead(problem: Problem, first: Floats, effort: Effort) -> Search:
    unknowns, random = problem.unknowns, is_random(problem.engine)
    chosen = unknowns.asked | random
    trail, scales = _Trail(problem, first, chosen), unknowns.scales(first)[chosen]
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


def evolution(problem: Problem, first: Floats, effort: Effort) -> Search:
    """Differential evolution over the whole of the bounds, and from its best point a local search."""
    unknowns, random = problem.unknowns, is_random(problem.engine)
    chosen = unknowns.asked | unknowns.single
    trail, generations = _Trail(problem, first, chosen), effort.steps or (30 if random else 100)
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


Optimiser: TypeAlias = Callable[[Problem, Floats, Effort], Search]

METHODS: dict[str, Optimiser] = {
    "least-squares": least_squares,
    "nelder-mead": nelder_mead,
    "dichotomy": dichotomy,
    "global": evolution,
}
