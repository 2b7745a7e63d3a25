"""The expected cases of the next four weeks: common growth, times each region's share.

Each is an ensemble of two ridge regressions (Hoerl and Kennard 1970) and three simple rules for the change y in the
log count. With prior means m and precisions Λ, b = m + (XᵀWX + Λ)⁻¹ XᵀW(y − Xm), where W holds Huber weights that
decay with age. All is solved at every earlier origin too, from the weeks known by then, which gives out-of-sample
errors. Half-lives are in weeks. The constants were chosen by trial, as those in `features` were.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pendula.data import Floats
from pendula.forecasting.trend.features import Predictors, common_predictors, local_predictors
from pendula.observation import History, exponential_sums, lagged_sums, weeks_of

WEEKS = 4
OFFSET = 1.0
"""Errors are log((observed + OFFSET) / (expected + OFFSET))."""

_WARM_UP = 2
"""The first weeks have nothing to be compared with."""
_COMMON_HALF_LIFE, _LOCAL_HALF_LIFE = 104, 26
_RESIDUAL_SD = 0.25
"""The error of a week's logarithm that the regressions reckon with."""
_PRIOR_SCALES = 1.5, 8
"""Factors on the priors' standard deviations, for the two regressions."""
_PRIOR_WEIGHTS = 0.65, 0.15, 0.1, 0.05, 0.05
"""Of the two regressions, no change, a return to the recent mean, and an undamped trend."""
_ENSEMBLE_HALF_LIFE = 40
_LEARNING_RATE = 0.5
"""What a week counts for in weighing the members: less than 1, since errors persist from week to week."""
_INDEPENDENT_REGIONS = 20
"""Regions share their shocks, so many of them teach no more than this many would apart."""


@dataclass(frozen=True, eq=False)
class Hindcasts:
    """`expected[origin, week, series]`, and what was then `observed`: NaN if unknown, as for the last origin."""

    expected: Floats
    observed: Floats

    @property
    def errors(self) -> Floats:
        return np.log((self.observed + OFFSET) / (self.expected + OFFSET))


@dataclass(frozen=True, eq=False)
class Trend:
    """`common` is about the total. `local` is about each region, had the total been known; `shares` sum to 1."""

    common: Hindcasts
    local: Hindcasts
    shares: Floats


def expect_growth(history: History) -> Trend:
    reported, repaired = weeks_of(history.reported), weeks_of(history.repaired)
    ahead = _ahead(np.where(reported >= 0, reported, np.nan))
    totals = _ahead(np.where(reported >= 0, reported, repaired).sum(axis=1, keepdims=True))
    totals[np.isnan(ahead).all(axis=2)] = np.nan

    common = common_predictors(history)
    baseline = common.baseline[:, None]
    expected = (baseline + 0.1) * np.exp(_predict(common, Hindcasts(baseline, totals), _COMMON_HALF_LIFE))

    local = local_predictors(history)
    baseline = local.baseline[:, None]
    shares = baseline * np.exp(_predict(local, Hindcasts(baseline * totals, ahead), _LOCAL_HALF_LIFE))
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    return Trend(Hindcasts(expected, totals), Hindcasts(shares * totals, ahead), shares)


def _ahead(weeks: Floats) -> Floats:
    """[origin, week, series]: the weeks that follow each origin."""
    ahead = np.full((len(weeks), WEEKS, weeks.shape[1]), np.nan)
    for week in range(WEEKS):
        ahead[_WARM_UP : -week - 1, week] = weeks[_WARM_UP + week + 1 :]
    return ahead


def _predict(predictors: Predictors, unchanged: Hindcasts, half_life: float) -> Floats:
    """The change in the logarithm, `[origin, week, series]`, from the changes that had been seen by each origin."""
    baseline, changes = np.broadcast_arrays(unchanged.expected, unchanged.errors)
    weights = np.where(np.isnan(changes), 0, baseline / (baseline + 50)) * min(
        1, _INDEPENDENT_REGIONS / baseline.shape[2]
    )
    changes, predicted = np.nan_to_num(changes), np.empty(changes.shape)
    for week in range(WEEKS):
        seen = changes[:, week], weights[:, week], week + 1
        members = _regress(predictors, *seen, half_life)
        members += [np.zeros_like(members[0]), predictors.reversion, predictors.trend * (week + 1)]
        predicted[:, week] = _ensemble(np.array(members), *seen)
    return predicted


def _regress(predictors: Predictors, changes: Floats, weights: Floats, ahead: int, half_life: float) -> list[Floats]:
    """Two predictions for `ahead` weeks: one that stays near the priors, and one that readily leaves them."""
    values, prior_mean, horizon_scale = predictors.values, predictors.prior_means[ahead - 1], ahead**0.75
    residuals = changes - values @ prior_mean
    # Huber's weights keep a single outbreak from setting the rule.
    robust = (
        weights
        / np.maximum(np.abs(residuals) / (_RESIDUAL_SD * horizon_scale), 1)
        / (_RESIDUAL_SD * horizon_scale) ** 2
    )
    weighted = (values * robust[..., None]).swapaxes(1, 2)
    squares, products = (_known_by_then(weighted @ terms, ahead, half_life) for terms in (values, residuals[..., None]))
    precisions = (np.diag((predictors.prior_sds * horizon_scale * factor) ** -2.0) for factor in _PRIOR_SCALES)
    return [
        (values @ (prior_mean[:, None] + np.linalg.solve(squares + precision, products)))[..., 0]
        for precision in precisions
    ]


def _ensemble(members: Floats, changes: Floats, weights: Floats, ahead: int) -> Floats:
    """The mean of `members[member, origin, series]`, weighted by how well each had done."""
    share = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    losses = _known_by_then((share * np.abs(changes - members)).sum(axis=2).T, ahead, _ENSEMBLE_HALF_LIFE) + 0.1
    evidence = _known_by_then(share.sum(axis=1, keepdims=True), ahead, _ENSEMBLE_HALF_LIFE) * _LEARNING_RATE
    return np.einsum("ov,vos->os", softmax(np.log(_PRIOR_WEIGHTS) - evidence * np.log(losses), axis=1), members)


def _known_by_then(terms: Floats, delay: int, half_life: float) -> Floats:
    """Exponentially weighted sums over the origins that lie at least `delay` weeks back."""
    return exponential_sums(lagged_sums(terms, np.eye(delay + 1)[delay]), half_life)
