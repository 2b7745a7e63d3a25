"""The expected cases of the next weeks: common growth, times each region's share.

Each is an ensemble of two ridge regressions (Hoerl and Kennard 1970) and three simple rules for the change y in the
log count. With prior means m and precisions Λ, b = m + (XᵀWX + Λ)⁻¹ XᵀW(y − Xm), where W holds Huber weights that
decay with age. All is solved at every earlier origin too, from the weeks known by then, which gives out-of-sample
errors. Half-lives are in weeks. The constants were chosen by trial, as those in `features` were.
"""

import numpy as np

from pendula.data import Floats
from pendula.forecasting.hindcasts import (
    WEEKS,
    Expectation,
    Hindcasts,
    known_by_then,
    normal_equations,
    observed_ahead,
    weights_by_record,
)
from pendula.forecasting.trend.features import COMMON_REASONS, Predictors, common_predictors, local_predictors
from pendula.observation import History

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


def expect_trend(history: History, weeks: int) -> Expectation:
    ahead, totals = observed_ahead(history, weeks)
    common = common_predictors(history)
    baseline = common.baseline[:, None]
    expected = (baseline + 0.1) * np.exp(_predict(common, Hindcasts(baseline, totals), _COMMON_HALF_LIFE))

    local = local_predictors(history)
    baseline = local.baseline[:, None]
    shares = baseline * np.exp(_predict(local, Hindcasts(baseline * totals, ahead), _LOCAL_HALF_LIFE))
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    terms = common.values[-1, 0] * common.prior_means[:weeks]
    return Expectation(expected * shares, dict(zip(COMMON_REASONS, terms.T, strict=True)))


def _predict(predictors: Predictors, unchanged: Hindcasts, half_life: float) -> Floats:
    """The change in the logarithm, `[origin, week, series]`, from the changes that had been seen by each origin."""
    baseline, changes = np.broadcast_arrays(unchanged.expected, unchanged.errors)
    weights = np.where(np.isnan(changes), 0, baseline / (baseline + 50)) * min(
        1, _INDEPENDENT_REGIONS / baseline.shape[2]
    )
    changes, predicted = np.nan_to_num(changes), np.empty(changes.shape)
    for week in range(changes.shape[1]):
        seen = changes[:, week], weights[:, week], week + 1
        members = _regress(predictors, *seen, half_life)
        members += [np.zeros_like(members[0]), predictors.reversion, predictors.trend * min(week + 1, WEEKS)]
        predicted[:, week] = _ensemble(np.array(members), *seen)
    return predicted


def _regress(predictors: Predictors, changes: Floats, weights: Floats, ahead: int, half_life: float) -> list[Floats]:
    """Two predictions for `ahead` weeks: one that stays near the priors, and one that readily leaves them."""
    values, prior_mean, horizon_scale = predictors.values, predictors.prior_means[ahead - 1], ahead**0.75
    residuals = changes - values @ prior_mean
    scale = _RESIDUAL_SD * horizon_scale
    squares, products = normal_equations(values, residuals, weights / scale**2, scale, ahead, half_life)
    precisions = (np.diag((predictors.prior_sds * horizon_scale * factor) ** -2.0) for factor in _PRIOR_SCALES)
    return [
        (values @ (prior_mean[:, None] + np.linalg.solve(squares + precision, products)))[..., 0]
        for precision in precisions
    ]


def _ensemble(members: Floats, changes: Floats, weights: Floats, ahead: int) -> Floats:
    """The mean of `members[member, origin, series]`, weighted by how well each had done."""
    share = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    losses = known_by_then((share * np.abs(changes - members)).sum(axis=2).T, ahead, _ENSEMBLE_HALF_LIFE) + 0.1
    evidence = known_by_then(share.sum(axis=1, keepdims=True), ahead, _ENSEMBLE_HALF_LIFE) * _LEARNING_RATE
    return np.einsum("ov,vos->os", weights_by_record(losses, evidence, _PRIOR_WEIGHTS), members)
