"""95% confidence intervals, and other points that fit about as well.

The Wald variance φ(JᵀWJ)⁻¹, with Pearson's dispersion φ of at least 1, is replaced by the largest of three sandwich
variances: with the scatter that each report should have; clustered by date (Liang and Zeger, 1986), times
(1 + ρ) / (1 − ρ) for the residuals' lag-1 autocorrelation ρ; and clustered by region. A profile likelihood's threshold
is scaled alike.
Chance in the outbreak then adds its variance to each side, less what the autocorrelation or the regions have shown.
So do the moves that late reports would make, where the last counts fall short of the curve, and noise in the reports
before time 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from pendula.data import Floats
from pendula.errors import listed
from pendula.inference.initial_state.earlier_wave import IMMUNE
from pendula.inference.optimize import Search
from pendula.inference.problem import Problem
from pendula.inference.search.jacobian import jacobian_at
from pendula.inference.search.noise import NoiseProfile
from pendula.inference.uncertainty.chance import deviations
from pendula.inference.uncertainty.coupling import with_coupling
from pendula.inference.uncertainty.immunity import deviation_by_earlier, spread_over_immunity, with_immunity
from pendula.inference.uncertainty.profile_likelihood import ProfileRay, follow
from pendula.inference.uncertainty.shortfall import Shortfall
from pendula.parallel import map_parts

NORMAL_QUANTILE = float(special.ndtri(0.975))
_LEAST_NOISE = 0.01
"""Reports are never exact, so under least squares errors count as at least this share of a typical value."""
_MOST_WORK_FOR_PROFILES = 100_000
"""Unknowns × observations. With more, profiles take long and seldom differ from the quadratic form."""
_LEAST_CLUSTERS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """All in coordinates. `edges[point]` lie on the way to the intervals' ends, and so fit about equally well.

    The `covariance` is that from the reports, and `chance` what the outbreak itself, or late reports, add to it.
    `slack` is how far above the best a drawn point's loss may lie: twice what chance explains, so that it rules out
    only draws that have left a curved valley. `quantile` is Student's t.
    `autocorrelation` is that of the residuals at lag 1.
    """

    method: str
    low: Floats
    high: Floats
    covariance: Floats
    edges: Floats
    chance: Floats | None = None
    slack: float = np.inf
    quantile: float = NORMAL_QUANTILE
    autocorrelation: float = 0.0


def assess(problem: Problem, search: Search, shortfall: Shortfall | None) -> Uncertainty:
    unknowns, point, fitted = problem.unknowns, search.point, ~problem.noise
    # Noise in the derivatives would make the flat valley between transmission and the immune look steep.
    has_valley = unknowns.of_name(IMMUNE).any() and not unknowns.of_role("setting").any()
    smooth = problem.without_chance() if has_valley else problem
    jacobian = jacobian_at(Problem.means, smooth, point, np.ones(len(point), dtype=bool))
    scores, information = problem.scores(point)
    freedom = max(len(scores) - int(fitted.sum()), 1)
    residuals = scores / np.sqrt(np.maximum(information, 1e-300)) * problem.streams.is_exact
    dispersion = dispersion_of(problem, residuals, information, fitted.sum())
    autocorrelation = _autocorrelation(problem, residuals)
    covariance = jacobian.covariance(np.sqrt(information / dispersion), unknowns.widest_sds)

    # Each term moves the estimate by influence · derivative · score. Summed by date or by region, these moves give a
    # variance that holds even where residuals are unequal or hang together.
    influence, plain, (_, dates, regions) = covariance / dispersion, np.diag(covariance), problem.streams.cells
    by_date = ((influence @ jacobian.clustered(scores, dates)) ** 2).sum(axis=1) * len(scores) / freedom
    ar1_inflation = min((1 + autocorrelation) / (1 - autocorrelation), max(len(problem.streams.dates) / 3, 1))
    scatter = jacobian.gram(np.sqrt(_score_variances(problem, jacobian.values, information * dispersion)))
    unseen = np.diag(dispersion**2 * unknowns.widest_sds**-2.0)  # as in `Jacobian.covariance`
    independent = np.maximum(by_date, (influence @ (scatter + unseen) * influence).sum(axis=1))
    robust = np.maximum(independent, ar1_inflation * by_date)
    if len(np.unique(regions)) >= _LEAST_CLUSTERS:
        robust = np.maximum(robust, ((influence @ jacobian.clustered(scores, regions)) ** 2).sum(axis=1))
    asked, quantile = unknowns.asked & fitted, float(special.stdtrit(freedom, 0.975))
    moves = np.array([influence @ jacobian.times(each * information) for each in deviations(problem, point)])
    chance = _chance(moves, asked, robust - independent, covariance)
    typical = np.mean((robust / plain)[asked]) if asked.any() else 1.0
    shares = {"a robust variance": typical - 1, "chance in the outbreak": np.max(np.diag(chance) / robust, initial=0)}
    late = shortfall.of_terms(problem.streams) * jacobian.values if shortfall and shortfall.may_be_late else None
    shifts = {
        "reports that may be late": late,
        "noise in the earlier reports": deviation_by_earlier(smooth, point, jacobian.values),
    }
    for cause, shift in shifts.items():
        if shift is not None:
            move = influence @ jacobian.times(shift * information)
            chance += np.outer(move, move)
            shares[cause] = np.max((move**2 / robust)[asked], initial=0)
    shares["an earlier wave of unknown size"] = unknowns.held.any()

    squares = quantile**2 * robust / plain
    low, high, edges = _ends(problem, point, covariance, squares * dispersion, squares)
    low, high = with_coupling(problem, point, low, high, dispersion, squares)
    reaches = np.hypot([point - low, high - point], NORMAL_QUANTILE * np.sqrt(np.diag(chance)))
    low, high = with_immunity(problem, point, covariance, unknowns.clip(point + reaches * [[-1], [1]]))
    covariance = covariance * typical  # one factor for all keeps the valleys' directions
    low[problem.noise] = high[problem.noise] = point[problem.noise]
    for coordinate in np.flatnonzero(problem.noise & unknowns.asked).tolist():
        low[coordinate], high[coordinate] = NoiseProfile(problem, point).interval(coordinate, quantile**2)
    covariance[problem.noise, problem.noise] = np.maximum((high - low)[problem.noise] / (2 * quantile), 1e-12) ** 2
    if len(scores) <= fitted.sum():
        low, high = unknowns.low, unknowns.high
    jointly = fitted.sum() * special.fdtri(fitted.sum(), freedom, 0.99) if fitted.any() else 0
    method = "profile likelihood" if len(edges) > 1 else "quadratic approximation"
    causes = [cause for cause, share in shares.items() if share > 0.05]
    return Uncertainty(
        method=f"{method}, widened by {listed(causes)}" if causes else method,
        low=np.where(unknowns.integer, np.floor(low), low),
        high=np.where(unknowns.integer, np.ceil(high), high),
        covariance=covariance,
        edges=np.vstack(edges),
        chance=chance,
        slack=float(2 * jointly * dispersion * typical),
        quantile=quantile,
        autocorrelation=autocorrelation,
    )


def _chance(moves: Floats, asked: np.ndarray, shown: Floats, covariance: Floats) -> Floats:
    """The covariance of `moves[run, coordinate]` beyond the variances already `shown`.

    What chance does to the start is no error, since the fit sees it. So the helpers only follow the `asked` values.
    """
    variances = np.mean(moves**2, axis=0)
    moves = (moves * np.sqrt(np.maximum(variances - shown, 0) / np.maximum(variances, 1e-300)))[:, asked]
    sds = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sds, sds)
    among = correlation[np.ix_(asked, asked)] + 1e-12 * np.eye(asked.sum())
    followed = np.linalg.solve(among, (moves / sds[asked]).T).T @ correlation[asked] * sds
    followed[:, asked] = moves
    return followed.T @ followed / len(moves)


def _ends(
    problem: Problem, point: Floats, covariance: Floats, rises: Floats, squares: Floats
) -> tuple[Floats, Floats, list[Floats]]:
    """Low, high and the points on the way: where the loss `rises` so far, or else √`squares` sds from `point`."""
    unknowns, reach = problem.unknowns, np.sqrt(np.diag(covariance) * squares)
    low, high = unknowns.clip(point - reach), unknowns.clip(point + reach)
    is_smooth = not (problem.engine.is_random or unknowns.integer.any())
    is_small = (~problem.noise).sum() * len(problem.streams.is_exact) <= _MOST_WORK_FOR_PROFILES
    rays = [
        ProfileRay(point, int(j), sign * reach[j] * covariance[j] / covariance[j, j], rises[j])
        for j in np.flatnonzero(unknowns.asked & unknowns.single & ~problem.noise & (is_smooth and is_small))
        for sign in (-1, 1)
    ]
    edges = [point[None]]
    for ray, (end, points) in zip(rays, map_parts(follow, problem, rays, "Finding intervals"), strict=True):
        (low if ray.direction[ray.coordinate] < 0 else high)[ray.coordinate] = end
        edges.append(points)
    return low, high, edges


def plausible_points(problem: Problem, search: Search, uncertainty: Uncertainty, count: int) -> Floats:
    """[2, point, coordinate]: draws from the quadratic form, pulled in where the true loss rules them out.

    Each comes with and without the outbreak's chance. The latter still follows the data, and so tells the last state.
    """
    unknowns, best, random = problem.unknowns, search.point, np.random.default_rng(problem.setup.seed)
    covariance, chance = uncertainty.covariance, uncertainty.chance
    assert chance is not None
    # Neighbours' starts, and the rates of successive weeks, make up for each other as they are, not in logarithms.
    additive, room = unknowns.logarithmic & ~unknowns.single, np.array([unknowns.low, unknowns.high]) - best
    room = np.where(additive, np.expm1(np.where(additive, room, 0)), room)
    by_reports = _normal(covariance, count, random) * uncertainty.quantile / NORMAL_QUANTILE
    by_both = by_reports + _normal(chance, count, random)
    moves = np.array([_within(by_both, room, covariance + chance), _within(by_reports, room, covariance)])
    widening = np.max(np.diag(chance) / np.diag(covariance), initial=0)
    slacks = [uncertainty.slack * (1 + widening), uncertainty.slack][: 2 if widening > 0.05 else 1]
    kept = [np.array([[best], [best]])]
    for share in (1, 1 / 2, 1 / 4, 1 / 8):
        points = unknowns.clip(best + np.where(additive, np.log(np.maximum(1 + share * moves, 1e-3)), share * moves))
        points = np.where(problem.noise, points.clip(uncertainty.low, uncertainty.high), points)  # no spread of 0
        pairs = zip(np.where(problem.noise, best, points), slacks, strict=False)
        fits = np.all([problem.losses(each) <= search.loss + slack for each, slack in pairs], axis=0)
        kept.append(points[:, fits])
        if not (moves := moves[:, ~fits]).shape[1]:
            break
    return spread_over_immunity(problem, best, np.hstack(kept), uncertainty.slack)


def _normal(covariance: Floats, count: int, random: np.random.Generator) -> Floats:
    """Draws around 0, in opposite pairs."""
    values, vectors = linalg.eigh(covariance)
    half = (random.standard_normal((count // 2, len(values))) * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.vstack([half, -half])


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


def dispersion_of(problem: Problem, residuals: Floats, information: Floats, unknowns: float) -> float:
    """The loss that one term adds by chance. A count where hardly any is expected is no sign of overdispersion."""
    streams = problem.streams
    freedom = max(streams.is_exact.sum() - unknowns, 1)
    is_count = np.array([stream.distribution.is_for_counts for stream in streams.series])[streams.cells[0]]
    pearson = float(residuals**2 @ (1 / np.where(is_count, np.maximum(information, 1), 1))) / freedom
    if not problem.is_least_squares:
        return max(pearson, 1.0)
    typical = np.mean(np.concatenate([stream.terms[0] for stream in streams.series]) ** 2)
    return max(pearson, _LEAST_NOISE**2 * float(typical), 1e-300)


def _score_variances(problem: Problem, means: Floats, usual: Floats) -> Floats:
    """Counts scatter by μ + μ²/k even if the loss assumes otherwise, and k follows from the moments of the large ones.

    Where a few large counts decide the estimate, their own residuals would say too little about their scatter.
    """
    variances, (positions, _, columns) = usual.copy(), problem.streams.cells
    for position, stream in enumerate(problem.streams.series):
        if stream.observation.distribution == "poisson" or (problem.is_least_squares and stream.population.max() > 1):
            own = (positions == position) & problem.streams.is_exact
            per_person = (stream.per_person / stream.unit)[columns[own] * (not stream.is_total)]
            counts, mean = stream.terms[0][np.equal(*stream.terms)] / per_person, means[own].clip(1e-4) / per_person
            excess = np.sum(((counts - mean) ** 2 - mean) / (1 + mean)) / max(np.sum(mean**2 / (1 + mean)), 1e-9)
            excess *= len(mean) / max(len(mean) - len(problem.unknowns), 1)
            variance = (mean + mean**2 * max(excess, _LEAST_NOISE**2)) * per_person**2
            variances[own] = variance if problem.is_least_squares else variance / mean**2
    return variances


def _autocorrelation(problem: Problem, residuals: Floats) -> float:
    """Zero unless it is more than chance explains."""
    grid = np.zeros(problem.streams.values.shape)
    grid[problem.streams.cells] = residuals
    correlation = float((grid[:, 1:] * grid[:, :-1]).sum() / (residuals @ residuals or 1))
    return min(correlation, 0.99) if correlation > 2 / np.sqrt(len(residuals)) else 0.0
