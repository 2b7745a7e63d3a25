"""95% confidence intervals, and other points that fit about as well.

The Wald variance σ²(JᵀWJ)⁻¹ is inflated to the largest of: the sandwich variance clustered by date (Liang and Zeger,
1986), times (1 + ρ) / (1 − ρ) for the residuals' lag-1 autocorrelation ρ; that clustered by region; and, on a random
engine, the variance between replicates. A profile likelihood's threshold is inflated alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from pendula.data import Floats
from pendula.errors import Argument
from pendula.inference.objective import Objective
from pendula.inference.optimize.jacobian import jacobian_at
from pendula.inference.optimize.result import Search
from pendula.inference.uncertainty.coupling import with_coupling
from pendula.inference.uncertainty.profile_likelihood import ProfileRay, follow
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
    `autocorrelation` is that of the residuals at lag 1.
    """

    method: str
    low: Floats
    high: Floats
    covariance: Floats
    edges: Floats
    slack: float
    quantile: float
    autocorrelation: float


def assess(objective: Objective, search: Search) -> Uncertainty:
    unknowns, point = objective.unknowns, search.point
    jacobian = jacobian_at(objective, point, np.ones(len(point), dtype=bool))
    expected, sd = jacobian.expected, np.sqrt(objective.loss.variance(jacobian.expected))
    residuals = (objective.observed - expected) / sd
    freedom = max(len(residuals) - len(point), 1)
    noise = _noise(objective, residuals, sd, freedom)
    covariance = jacobian.covariance(1 / (sd * np.sqrt(noise)), unknowns.high - unknowns.low)
    influence, autocorrelation = covariance / noise, _autocorrelation(objective, residuals)

    # Each observation moves the estimate by influence · derivative · residual. Summed by date or by region, these moves
    # give a variance that holds even where residuals are unequal or hang together.
    _, dates, regions = np.nonzero(objective.targets)
    ar1_inflation = min((1 + autocorrelation) / (1 - autocorrelation), max(len(objective.observations.dates) / 3, 1))
    by_date = ((influence @ jacobian.clustered(residuals / sd, dates)) ** 2).sum(axis=1)
    variances = [np.diag(covariance), ar1_inflation * by_date * len(residuals) / freedom]
    if len(np.unique(regions)) >= _LEAST_CLUSTERS:
        variances.append(((influence @ jacobian.clustered(residuals / sd, regions)) ** 2).sum(axis=1))
    if objective.engine.is_random:
        replicates = objective.at_targets(objective.curves(point[None])) - expected
        moves = np.array([influence @ jacobian.times(each / sd**2) for each in replicates])
        variances.append((moves**2).sum(axis=0) / max(len(moves) - 1, 1))
    inflation = np.max(variances, axis=0) / variances[0]

    quantile = float(special.stdtrit(freedom, 0.975))
    low, high, edges = _ends(objective, point, covariance, quantile**2 * noise * inflation, quantile**2 * inflation)
    low, high = with_coupling(objective, point, low, high, noise, quantile**2 * inflation)
    if len(residuals) <= len(point):
        low, high = unknowns.low, unknowns.high
    typical = np.mean(inflation[unknowns.asked]) if unknowns.asked.any() else 1.0
    jointly = len(point) * special.fdtri(len(point), freedom, 0.99) if len(point) else 0
    return Uncertainty(
        method=_method(edges) + (", widened by a robust variance" if typical > 1.05 else ""),
        low=np.where(unknowns.integer, np.floor(low), low),
        high=np.where(unknowns.integer, np.ceil(high), high),
        # One factor for all keeps the valleys' directions.
        covariance=covariance * typical,
        edges=np.vstack(edges),
        slack=float(2 * jointly * noise * typical),
        quantile=quantile,
        autocorrelation=autocorrelation,
    )


def assess_likelihood(objective: Objective, search: Search) -> Uncertainty:
    """For an objective whose loss is −2 log-likelihood. It holds the model's own errors, so nothing is widened."""
    unknowns, point, quantile = objective.unknowns, search.point, float(special.ndtri(0.975))
    jacobian = jacobian_at(objective, point, np.ones(len(point), dtype=bool))
    covariance = jacobian.covariance(np.ones(len(jacobian.expected)), unknowns.high - unknowns.low)
    rises = np.full(len(point), quantile**2)
    low, high, edges = _ends(objective, point, covariance, rises, rises)
    low, high = with_coupling(objective, point, low, high, 1.0, rises)
    return Uncertainty(
        method=_method(edges),
        low=low,
        high=high,
        covariance=covariance,
        edges=np.vstack(edges),
        slack=2 * float(special.chdtri(max(len(point), 1), 0.01)),
        quantile=quantile,
        autocorrelation=0.0,
    )


def chance_note(objective: Objective) -> list[str]:
    """What the intervals of a fit to counts leave out on a deterministic engine."""
    if (
        objective.engine.is_random
        or not objective.unknowns.asked.any()
        or objective.setup.regions.population.max() <= 1
    ):
        return []
    return [
        "The intervals allow for noise in the reports, but not for chance in who infects whom and when. In an "
        "outbreak that began with few people they are therefore too narrow. A fit with "
        f"{Argument('method', 'bayes')} and {Argument('engine', 'stochastic')} includes that chance."
    ]


def _ends(
    objective: Objective, point: Floats, covariance: Floats, rises: Floats, squares: Floats
) -> tuple[Floats, Floats, list[Floats]]:
    """Low, high and the points on the way: where the loss `rises` so far, or else √`squares` sds from `point`."""
    unknowns, reach = objective.unknowns, np.sqrt(np.diag(covariance) * squares)
    low, high = unknowns.clip(point - reach), unknowns.clip(point + reach)
    is_smooth = not (objective.engine.is_random or unknowns.integer.any())
    is_small = len(point) * len(objective.observed) <= _MOST_WORK_FOR_PROFILES
    rays = [
        ProfileRay(point, int(j), sign * reach[j] * covariance[j] / covariance[j, j], rises[j])
        for j in np.flatnonzero(unknowns.asked & unknowns.single & (is_smooth and is_small))
        for sign in (-1, 1)
    ]
    edges = [point[None]]
    for ray, points in zip(rays, map_parts(follow, objective, rays, "Finding intervals"), strict=True):
        (low if ray.direction[ray.coordinate] < 0 else high)[ray.coordinate] = points[-1, ray.coordinate]
        edges.append(points)
    return low, high, edges


def _method(edges: list[Floats]) -> str:
    return "profile likelihood" if len(edges) > 1 else "quadratic approximation"


def plausible_points(objective: Objective, search: Search, uncertainty: Uncertainty, count: int) -> Floats:
    """Draws from the quadratic form, pulled in where the true loss rules them out."""
    values, vectors = linalg.eigh(uncertainty.covariance)
    normal = np.random.default_rng(objective.setup.seed).standard_normal((count // 2, len(values)))
    moves = (normal * np.sqrt(np.maximum(values, 0))) @ vectors.T * uncertainty.quantile / special.ndtri(0.975)
    unknowns, moves, kept = objective.unknowns, np.vstack([moves, -moves]), [search.point[None]]
    # Neighbours' starts make up for each other in people, not in logarithms.
    additive = unknowns.logarithmic & ~unknowns.single
    room = np.array([unknowns.low, unknowns.high]) - search.point
    moves = _within(moves, np.where(additive, np.expm1(np.where(additive, room, 0)), room), uncertainty.covariance)
    for share in (1, 1 / 2, 1 / 4, 1 / 8):
        steps = np.where(additive, np.log(np.maximum(1 + share * moves, 1e-3)), share * moves)
        points = unknowns.clip(search.point + steps)
        fits = objective.losses(points) <= search.loss + uncertainty.slack
        kept.append(points[fits])
        if not len(moves := moves[~fits]):
            break
    return np.vstack(kept)


def _within(moves: Floats, room: Floats, covariance: Floats) -> Floats:
    """What would leave its bounds stays on them, and the rest is conditioned on that, as a fit would make up for it."""
    sds = np.sqrt(np.diag(covariance))
    correlation, (low, high), scaled = covariance / np.outer(sds, sds), room / sds, moves / sds
    for move in scaled:
        held = np.zeros(len(move), bool)
        while (outside := ~held & ((move < low) | (move > high))).any():
            held |= outside
            among = correlation[np.ix_(held, held)] + 1e-12 * np.eye(held.sum())
            move += correlation[:, held] @ np.linalg.solve(among, (move.clip(low, high) - move)[held])
    return scaled * sds


def _noise(objective: Objective, residuals: Floats, sd: Floats, freedom: int) -> float:
    """The loss that one observation adds by chance."""
    if objective.loss.name == "negbin":
        return len(residuals) / freedom
    if objective.loss.name == "poisson":
        return max(float(((residuals * np.minimum(sd, 1)) ** 2).sum()) / freedom, 1.0)
    return max(float(residuals @ residuals) / freedom, _LEAST_NOISE**2 * float(np.mean(objective.observed**2)), 1e-300)


def _autocorrelation(objective: Objective, residuals: Floats) -> float:
    """Zero unless it is more than chance explains."""
    grid = np.zeros(objective.targets.shape)
    grid[objective.targets] = residuals
    correlation = float((grid[:, 1:] * grid[:, :-1]).sum() / (residuals @ residuals or 1))
    return min(correlation, 0.99) if correlation > 2 / np.sqrt(len(residuals)) else 0.0
