"""How closely the data fix each unknown: 95% intervals, and other points that fit about as well."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from pendula.data import Floats
from pendula.inference.objective import Objective, is_random
from pendula.inference.optimize.jacobian import derivatives
from pendula.inference.optimize.result import Search
from pendula.inference.uncertainty.profile_likelihood import Ray, follow
from pendula.parallel import map_parts

_LEAST_NOISE = 0.01
"""Reports are never exact, so errors count as at least this share of a typical value, however good the fit."""
_MOST_WORK_FOR_PROFILES = 100_000
"""Unknowns × observations. With more, profiles take long and seldom differ from the quadratic form."""
_LEAST_CLUSTERS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """All in coordinates. `edges[point]` lie on the way to the intervals' ends, and so fit about equally well.

    `slack` is how far above the best a drawn point's loss may lie: twice what chance explains, so that it rules out
    only draws that have left a curved valley. `quantile` is Student's t.
    `streakiness` is the correlation between one row's miss and the next.
    """

    method: str
    low: Floats
    high: Floats
    covariance: Floats
    edges: Floats
    slack: float
    quantile: float
    streakiness: float


def assess(problem: Objective, search: Search) -> Uncertainty:
    unknowns, point = problem.unknowns, search.point
    slopes = derivatives(problem, point, np.ones(len(point), dtype=bool))
    expected, spread = slopes.expected, np.sqrt(problem.loss.variance(slopes.expected))
    misses = (problem.observed - expected) / spread
    freedom = max(len(misses) - len(point), 1)
    noise = _noise(problem, misses, spread, freedom)
    covariance = _inverse(slopes.gram(1 / spread) / noise, unknowns.high - unknowns.low)
    influence, streakiness = covariance / noise, _streakiness(problem, misses)

    # Each observation moves the estimate by influence · slope · miss. Summed by date or by region, these moves
    # give a variance that holds even where misses are unequal or hang together.
    _, dates, regions = np.nonzero(problem.targets)
    lasting = min((1 + streakiness) / (1 - streakiness), max(len(problem.observations.dates) / 3, 1))
    by_date = ((influence @ slopes.clustered(misses / spread, dates)) ** 2).sum(axis=1)
    variances = [np.diag(covariance), lasting * by_date * len(misses) / freedom]
    if len(np.unique(regions)) >= _LEAST_CLUSTERS:
        variances.append(((influence @ slopes.clustered(misses / spread, regions)) ** 2).sum(axis=1))
    if is_random(problem.engine):
        replicates = problem.at_targets(problem.curves(point[None])) - expected
        moves = np.array([influence @ slopes.times(each / spread**2) for each in replicates])
        variances.append((moves**2).sum(axis=0) / max(len(moves) - 1, 1))
    widening = np.max(variances, axis=0) / variances[0]

    quantile = float(special.stdtrit(freedom, 0.975))
    reach = quantile * np.sqrt(np.diag(covariance) * widening)
    low, high = unknowns.clip(point - reach), unknowns.clip(point + reach)
    is_smooth = not (is_random(problem.engine) or unknowns.integer.any())
    profiled = unknowns.asked & unknowns.single & (is_smooth and len(point) * len(misses) <= _MOST_WORK_FOR_PROFILES)
    rays = [
        Ray(point, int(j), sign * reach[j] * covariance[j] / covariance[j, j], quantile**2 * noise * widening[j])
        for j in np.flatnonzero(profiled)
        for sign in (-1, 1)
    ]
    edges = [point[None]]
    for ray, points in zip(rays, map_parts(follow, problem, rays, "Finding intervals"), strict=True):
        (low if ray.direction[ray.coordinate] < 0 else high)[ray.coordinate] = points[-1, ray.coordinate]
        edges.append(points)
    if len(misses) <= len(point):
        low, high = unknowns.low, unknowns.high
    typical = np.mean(widening[unknowns.asked]) if unknowns.asked.any() else 1.0
    jointly = len(point) * special.fdtri(len(point), freedom, 0.99) if len(point) else 0
    return Uncertainty(
        method=("profile likelihood" if rays else "quadratic approximation")
        + (", widened by a robust variance" if typical > 1.05 else ""),
        low=np.where(unknowns.integer, np.floor(low), low),
        high=np.where(unknowns.integer, np.ceil(high), high),
        # One factor for all keeps the valleys' directions.
        covariance=covariance * typical,
        edges=np.vstack(edges),
        slack=float(2 * jointly * noise * typical),
        quantile=quantile,
        streakiness=streakiness,
    )


def plausible_points(problem: Objective, search: Search, uncertainty: Uncertainty, count: int) -> Floats:
    """Draws from the quadratic form, pulled in where the true loss rules them out."""
    values, vectors = linalg.eigh(uncertainty.covariance)
    normal = np.random.default_rng(problem.setup.seed).standard_normal((count // 2, len(values)))
    moves = (normal * np.sqrt(np.maximum(values, 0))) @ vectors.T * uncertainty.quantile / special.ndtri(0.975)
    unknowns, moves, kept = problem.unknowns, np.vstack([moves, -moves]), [search.point[None]]
    # Neighbours' starts make up for each other in people, not in logarithms.
    additive = unknowns.logarithmic & ~unknowns.single
    for share in (1, 1 / 2, 1 / 4, 1 / 8):
        steps = np.where(additive, np.log(np.maximum(1 + share * moves, 1e-3)), share * moves)
        points = unknowns.clip(search.point + steps)
        fits = problem.losses(points) <= search.loss + uncertainty.slack
        kept.append(points[fits])
        if not len(moves := moves[~fits]):
            break
    return np.vstack(kept)


def _noise(problem: Objective, misses: Floats, spread: Floats, freedom: int) -> float:
    """The loss that one observation adds by chance."""
    if problem.loss.name == "negbin":
        return len(misses) / freedom
    if problem.loss.name == "poisson":
        return max(float(((misses * np.minimum(spread, 1)) ** 2).sum()) / freedom, 1.0)
    return max(float(misses @ misses) / freedom, _LEAST_NOISE**2 * float(np.mean(problem.observed**2)), 1e-300)


def _inverse(information: Floats, ranges: Floats) -> Floats:
    """A direction that the data say nothing about gets a spread far wider than the bounds, not an infinite one."""
    information = information + np.diag((10 * ranges) ** -2.0)
    sizes = np.sqrt(np.diag(information))
    values, vectors = linalg.eigh(information / np.outer(sizes, sizes), driver="evd")
    return (vectors / np.maximum(values, 1e-14)) @ vectors.T / np.outer(sizes, sizes)


def _streakiness(problem: Objective, misses: Floats) -> float:
    """Zero unless it is more than chance explains."""
    grid = np.zeros(problem.targets.shape)
    grid[problem.targets] = misses
    correlation = float((grid[:, 1:] * grid[:, :-1]).sum() / (misses @ misses or 1))
    return min(correlation, 0.99) if correlation > 2 / np.sqrt(len(misses)) else 0.0
