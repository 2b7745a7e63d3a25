"""The trend's error model: sample paths with Student's t errors on the log scale, autocorrelated over the weeks.

An error's scale is √(a + b / expected cases). The variance components a and b are fitted for each horizon to the
method's own out-of-sample errors by a Laplace likelihood, and shrunk towards priors. All constants here, the priors
included, were chosen by trial on German COVID-19 cases up to 2022-03-26 and on synthetic data.
"""

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.forecasting.trend.regression import OFFSET, WEEKS, Hindcasts, Trend

_COMMON_PRIOR = np.array([0.1, 0.22, 0.35, 0.46])
_LOCAL_PRIOR = np.array([0.13, 0.19, 0.23, 0.26])
"""The mean absolute error of the logarithm in weeks 1 to 4 among many cases, before any has been seen."""
_COMMON_HALF_LIFE, _LOCAL_HALF_LIFE, _OWN_HALF_LIFE = 16, 4, 10
_COMMON_PRIOR_WEIGHT, _LOCAL_PRIOR_WEIGHT, _OWN_PRIOR_WEIGHT = 8, 10, 6
"""How many errors a prior is worth."""
_COMMON_FREEDOM, _LOCAL_FREEDOM = 8, 5
"""Degrees of freedom of Student's t."""
_COMMON_AUTOCORRELATION, _LOCAL_AUTOCORRELATION = 0.9, 0.75
_POISSON = 2 / np.pi
"""The squared mean absolute deviation of a count, per case."""
_SATURATION = 0.5
_WEEKS_KEPT = 78


def sample_paths(trend: Trend, runs: int, rng: np.random.Generator) -> Floats:
    """Expected cases, `[run, week, region]`. All regions of a run share its total, so their errors do not cancel."""
    total, shares = trend.common.expected[-1], trend.shares[-1]
    constant, per_case = _variance_components(trend.common, 1.0, _COMMON_PRIOR, _COMMON_HALF_LIFE, _COMMON_PRIOR_WEIGHT)
    ranks = _ar1(rng, (runs, WEEKS, 1), _COMMON_AUTOCORRELATION).argsort(axis=0).argsort(axis=0)
    shocks = special.stdtrit(_COMMON_FREEDOM, (ranks + 0.5) / runs) / _mean_absolute_t(_COMMON_FREEDOM)
    totals = total * np.exp(_saturated(shocks * _scale(total, constant, per_case), trend.common))

    # A large region moves the total with it, and so its share varies less than its cases do.
    share_variance = np.maximum(1 - 2 * trend.shares + (trend.shares**2).sum(axis=2, keepdims=True), 1e-3)
    constant, per_case = _variance_components(
        trend.local, share_variance, _LOCAL_PRIOR, _LOCAL_HALF_LIFE, _LOCAL_PRIOR_WEIGHT
    )
    scales = _scale(shares * total, constant, per_case) * _own_factor(trend.local, share_variance)
    shocks = _ar1(rng, (runs, *shares.shape), _LOCAL_AUTOCORRELATION) / _mean_absolute_t(_LOCAL_FREEDOM)
    shocks /= np.sqrt(rng.chisquare(_LOCAL_FREEDOM, (runs, 1, shares.shape[1])) / _LOCAL_FREEDOM)
    paths = shares * np.exp(np.clip(shocks * scales, -4, 3))
    return totals * paths / np.maximum(paths.sum(axis=2, keepdims=True), 1e-300)


def _saturated(shocks: Floats, hindcasts: Hindcasts) -> Floats:
    """Upward shocks shrink as cases rise above the last year's, since high waves meet immunity and measures."""
    height = hindcasts.expected[-1] / (hindcasts.expected[-1] + hindcasts.expected[-52:, 0].mean())
    return np.where(shocks > 0, np.log1p(_SATURATION * height * np.abs(shocks)) / (_SATURATION * height), shocks)


def _scale(expected: Floats, constant: Floats, per_case: Floats) -> Floats:
    return np.sqrt(constant + per_case / (expected + 2 * OFFSET))


def _variance_components(
    hindcasts: Hindcasts, share_variance: Floats | float, prior: Floats, half_life: float, prior_weight: float
) -> tuple[Floats, Floats]:
    """The components a and b for each week, by fixed-point iteration. Few cases vary by more than Poisson's law."""
    errors, weights, expected = _past(hindcasts, share_variance, half_life)
    damping = (expected / (expected + OFFSET)) ** 2
    design = np.stack([damping, damping / (expected + 2 * OFFSET)])
    priors = np.stack([prior**2, 0.5 * np.arange(1, WEEKS + 1)])[:, None, :, None]
    components = priors
    for _ in range(12):
        variances = (components * design).sum(axis=0) + _POISSON * damping / expected
        responsibility = weights * components * design / variances
        ratios = (responsibility * np.minimum(errors / np.sqrt(variances), 6)).sum(axis=(1, 3), keepdims=True)
        weight = responsibility.sum(axis=(1, 3), keepdims=True) + prior_weight
        components = components * ((ratios + prior_weight * np.sqrt(priors / components)) / weight) ** 2
    return components[0, 0], components[1, 0]


def _own_factor(hindcasts: Hindcasts, share_variance: Floats) -> Floats:
    """How much more erratic each region has been than others with as many cases."""
    errors, weights, expected = _past(hindcasts, share_variance, _OWN_HALF_LIFE)
    errors = errors / _scale(expected, _LOCAL_PRIOR[:, None] ** 2, np.ones(1))
    weights = weights * expected / (expected + 20)
    usual = (weights * errors).sum(axis=2, keepdims=True) / (weights.sum(axis=2, keepdims=True) + 1e-9)
    relative = np.minimum(errors / (usual + 1e-9), 6)
    return ((weights * relative).mean(axis=1).sum(axis=0) + _OWN_PRIOR_WEIGHT) / (
        weights.mean(axis=1).sum(axis=0) + _OWN_PRIOR_WEIGHT
    )


def _past(hindcasts: Hindcasts, share_variance: Floats | float, half_life: float) -> tuple[Floats, Floats, Floats]:
    """Recent absolute errors, their weights and the cases that had been expected, `[origin, week, series]`."""
    errors = (np.abs(hindcasts.errors) / np.sqrt(share_variance))[-_WEEKS_KEPT:]
    ages = np.arange(len(errors))[::-1, None, None] - np.arange(1, WEEKS + 1)[:, None]
    weights = np.where(np.isnan(errors), 0, 0.5 ** (ages / half_life))
    return np.nan_to_num(errors), weights, np.fmax(hindcasts.expected[-_WEEKS_KEPT:], 1e-6)


def _ar1(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Floats:
    """Standard normal numbers, each week's correlated with the one before."""
    shocks = rng.standard_normal(shape)
    for week in range(1, shape[1]):
        shocks[:, week] = correlation * shocks[:, week - 1] + np.sqrt(1 - correlation**2) * shocks[:, week]
    return shocks


def _mean_absolute_t(freedom: float) -> float:
    """The mean absolute value of Student's t."""
    return float(2 * np.sqrt(freedom) / ((freedom - 1) * special.beta(freedom / 2, 0.5)))
