"""Two reasons why the profile likelihood puts `away` too low, and what they add to its interval.

Cases where nobody was infected at the start tell `away`. But noise can move such a start only up from 0, and each that
it moves explains some of those cases. And in a real outbreak chance keeps the regions apart, which a deterministic
model can only take for weak coupling.
"""

import numpy as np

from pendula.data import Floats
from pendula.inference.parameters.vector import AWAY, START
from pendula.inference.problem import Problem
from pendula.inference.search.jacobian import jacobian_at
from pendula.inference.uncertainty.profile_likelihood import VANISHED

_LAG_DAYS = 7
"""About a generation, for which a chance excess of cases lasts at least."""


def coupling_warnings(problem: Problem, point: Floats) -> list[str]:
    warning = (
        "The regions' cases stay above or below their curves for days on end, as chance makes them do in a real "
        "outbreak. The ODE takes that for weak coupling, so the data give only a lower limit for away. Runs from "
        "this fit use a value that may be less than half the true one."
    )
    return [warning] if _has_only_lower_limit(problem, point) else []


def with_coupling(
    problem: Problem, point: Floats, low: Floats, high: Floats, noise: float, squares: Floats
) -> tuple[Floats, Floats]:
    """The intervals, with that of `away` extended. One row adds `noise` to the loss; they reach √`squares` sds."""
    unknowns = problem.unknowns
    is_away, is_empty = unknowns.of_role(AWAY), unknowns.of_role(START) & (point < VANISHED)
    if not is_away.any() or problem.engine.is_random:
        return low, high
    wider = np.array([low, high])
    if is_empty.any():
        centre, variances = _unbounded_step(problem, np.where(is_empty, VANISHED, point), noise)
        reach = np.sqrt(variances * squares)
        wider = unknowns.clip(np.array([np.minimum(low, centre - reach), np.maximum(high, centre + reach)]))
    if _has_only_lower_limit(problem, point):
        wider[1] = unknowns.high
    return np.where(is_away, wider[0], low), np.where(is_away, wider[1], high)


def _unbounded_step(problem: Problem, point: Floats, noise: float) -> tuple[Floats, Floats]:
    """A Gauss–Newton step in which starts may turn negative, so that their errors cancel; and its variances."""
    jacobian = jacobian_at(Problem.means, problem, point, np.ones(len(point), dtype=bool))
    scores, information = problem.scores(point) / noise
    covariance = jacobian.covariance(np.sqrt(information), problem.unknowns.widest_sds)
    gradient = jacobian.times(scores)
    return point + covariance @ gradient, np.diag(covariance)


def _has_only_lower_limit(problem: Problem, point: Floats) -> bool:
    """Whether `away` is fitted and the main series' residuals are autocorrelated, by a one-sided test at 2.5%.

    The sum of their lagged products is divided by its own scatter (Lobato, Nankervis and Savin, 2001).
    """
    if problem.engine.is_random or not problem.unknowns.of_role(AWAY).any():
        return False
    main, (mean, spread) = problem.streams.main, problem.moments(point[None])[0]
    variance = main.errors(spread).variance(mean + main.distribution.background)
    residuals = np.nan_to_num((main.values / main.unit - mean) / np.sqrt(variance))[0]
    lags = np.arange(_LAG_DAYS if main.cases.period == "day" else 1) + 1
    if main.cases.period == "day" and main.cases.counts == "incidence7":
        lags += 6  # closer rows share their days
    products = np.concatenate([(residuals[lag:] * residuals[:-lag]).ravel() for lag in lags])
    return bool(products.sum() > 1.96 * np.sqrt(products @ products) + 1e-3)
