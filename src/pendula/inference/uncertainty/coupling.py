"""Two reasons why the profile likelihood puts `away` too low, and what they add to its interval.

Cases where nobody was infected at the start tell `away`. But noise can move such a start only up from 0, and each that
it moves explains some of those cases. And in a real outbreak chance keeps the regions apart, which a deterministic
model can only take for weak coupling.
"""

import numpy as np

from pendula.data import Floats
from pendula.inference.objective import Objective
from pendula.inference.optimize.jacobian import jacobian_at
from pendula.inference.parameters.vector import AWAY
from pendula.inference.uncertainty.profile_likelihood import VANISHED
from pendula.observation import Streams

_LAG_DAYS = 7
"""About a generation, for which a chance excess of cases lasts at least."""


def coupling_warnings(objective: Objective, point: Floats) -> list[str]:
    return _has_only_lower_limit(objective, point) * [
        "The regions' cases stay above or below their curves for days on end, as chance makes them do in a real "
        "outbreak. The ODE takes that for weak coupling, so the data give only a lower limit for away: the fitted "
        "value may be less than half the true one."
    ]


def with_coupling(
    objective: Objective, point: Floats, low: Floats, high: Floats, noise: float, squares: Floats
) -> tuple[Floats, Floats]:
    """The intervals, with that of `away` extended. One row adds `noise` to the loss; they reach √`squares` sds."""
    unknowns = objective.unknowns
    is_away, is_empty = unknowns.of_role(AWAY), unknowns.logarithmic & (point < VANISHED)
    if not is_away.any() or objective.engine.is_random:
        return low, high
    wider = np.array([low, high])
    if is_empty.any():
        centre, variances = _unbounded_step(objective, np.where(is_empty, VANISHED, point), noise)
        reach = np.sqrt(variances * squares)
        wider = unknowns.clip(np.array([np.minimum(low, centre - reach), np.maximum(high, centre + reach)]))
    if _has_only_lower_limit(objective, point):
        wider[1] = unknowns.high
    return np.where(is_away, wider[0], low), np.where(is_away, wider[1], high)


def _unbounded_step(objective: Objective, point: Floats, noise: float) -> tuple[Floats, Floats]:
    """A Gauss–Newton step in which starts may turn negative, so that their errors cancel; and its variances."""
    jacobian = jacobian_at(objective, point, np.ones(len(point), dtype=bool))
    variance = noise * objective.loss.variance(jacobian.expected)
    covariance = jacobian.covariance(variance**-0.5, objective.unknowns.high - objective.unknowns.low)
    gradient = jacobian.times((objective.observed - jacobian.expected) / variance)
    return point + covariance @ gradient, np.diag(covariance)


def _has_only_lower_limit(objective: Objective, point: Floats) -> bool:
    """Whether `away` is fitted and the main series' residuals are autocorrelated, by a one-sided test at 2.5%.

    The sum of their lagged products is divided by its own scatter (Lobato, Nankervis and Savin, 2001).
    """
    if objective.engine.is_random or not objective.unknowns.of_role(AWAY).any():
        return False
    observations, loss, main = objective.observations, objective.loss, objective.observations.main
    is_declared = isinstance(observations, Streams)
    unit = main.per_person if loss.is_for_counts or is_declared else 1.0
    fitted = objective.curves(point[None])[0, 0] / unit
    # The weights must be about the fit's own, or what it hardly looked at would seem to stray.
    variance = 1 + np.abs(fitted) + fitted**2 / 50 if is_declared else loss.variance(fitted)
    residuals = np.where(objective.targets[0], (observations.values[0] / unit - fitted) / np.sqrt(variance), 0)
    lags = np.arange(_LAG_DAYS if main.cases.period == "day" else 1) + 1
    if main.cases.period == "day" and main.cases.counts == "incidence7":
        lags += 6  # closer rows share their days
    products = np.concatenate([(residuals[lag:] * residuals[:-lag]).ravel() for lag in lags])
    return bool(products.sum() > 1.96 * np.sqrt(products @ products) + 1e-3)
