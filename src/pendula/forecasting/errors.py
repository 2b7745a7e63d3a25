"""The error model: sample paths with Student's t errors on the log scale, autocorrelated over the weeks.

An error's scale is √(a + b / expected cases). The variance components a and b are fitted for each horizon to the
method's own out-of-sample errors by a Laplace likelihood, and shrunk towards priors. All constants here, the priors
included, were chosen by trial on German COVID-19 cases up to 2022-03-26 and on synthetic data; the total's tails also
on Sweden. The priors for weeks 5 to 8 continue the curve of the first four. `benchmarks/forecasts.py` checks coverage.
"""

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.forecasting.hindcasts import OFFSET, WEEKS, Hindcasts

_COMMON_PRIOR = np.array([0.1, 0.22, 0.35, 0.46, 0.56, 0.65, 0.73, 0.8])
_LOCAL_PRIOR = np.array([0.13, 0.19, 0.23, 0.26, 0.28, 0.3, 0.32, 0.33])
"""The mean absolute error of the logarithm in weeks 1 to 8 among many cases, before any has been seen."""
_COMMON_HALF_LIFE, _LOCAL_HALF_LIFE, _OWN_HALF_LIFE = 30, 6, 10
_COMMON_PRIOR_WEIGHT, _LOCAL_PRIOR_WEIGHT, _OWN_PRIOR_WEIGHT = 8, 10, 6
"""How many errors a prior is worth."""
_COMMON_FREEDOM, _LOCAL_FREEDOM = 3, 5
"""Degrees of freedom of Student's t. The total's heavy tails are for new variants and changes in testing."""
_QUARTILE = 0.75
"""Of the total's errors, over their mean absolute value."""
_COMMON_AUTOCORRELATION, _LOCAL_AUTOCORRELATION = 0.9, 0.75
_POISSON = 2 / np.pi
"""The squared mean absolute deviation of a count, per case."""
_SATURATION = 0.5
_WEEKS_KEPT = 78


def sample_paths(expected: Floats, observed: tuple[Floats, Floats], runs: int, rng: np.random.Generator) -> Floats:
    """Expected cases `[run, week, region]` around the last origin's. `observed` is by region and in total.

    All regions of a run share its total, so their errors do not cancel. A week's paths do not depend on how many
    follow.
    """
    common_rng, local_rng, tail_rng = rng.spawn(3)
    expected, ahead, totals = (each[-_WEEKS_KEPT:] for each in (expected, *observed))
    common = Hindcasts(np.maximum(expected.sum(axis=2, keepdims=True), 1e-9), totals)
    shares, total, weeks = expected / common.expected, common.expected[-1], expected.shape[1]
    constant, per_case = _variance_components(common, 1.0, _COMMON_PRIOR, _COMMON_HALF_LIFE, _COMMON_PRIOR_WEIGHT)
    ranks = _ar1(common_rng, (runs, weeks, 1), _COMMON_AUTOCORRELATION).argsort(axis=0).argsort(axis=0)
    shocks = special.stdtrit(_COMMON_FREEDOM, (np.arange(runs) + 0.5) / runs)[ranks]
    shocks *= _QUARTILE / special.stdtrit(_COMMON_FREEDOM, 0.75)
    sampled = total * np.exp(_saturated(shocks * _scale(total, constant, per_case), common))

    # A large region moves the total with it, and so its share varies less than its cases do.
    local = Hindcasts(shares * totals, ahead)
    share_variance = np.maximum(1 - 2 * shares + (shares**2).sum(axis=2, keepdims=True), 1e-3)
    constant, per_case = _variance_components(
        local, share_variance, _LOCAL_PRIOR, _LOCAL_HALF_LIFE, _LOCAL_PRIOR_WEIGHT
    )
    scales = _scale(expected[-1], constant, per_case) * _own_factor(local, share_variance)
    shocks = _ar1(local_rng, (runs, *scales.shape), _LOCAL_AUTOCORRELATION) / _mean_absolute_t(_LOCAL_FREEDOM)
    shocks /= np.sqrt(tail_rng.chisquare(_LOCAL_FREEDOM, (runs, 1, scales.shape[1])) / _LOCAL_FREEDOM)
    paths = shares[-1] * np.exp(np.clip(shocks * scales, -4, 3))
    return sampled * paths / np.maximum(paths.sum(axis=2, keepdims=True), 1e-300)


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
    weeks = errors.shape[1]
    priors = np.stack([prior[:weeks] ** 2, 0.5 * np.arange(1, weeks + 1)])[:, None, :, None]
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
    errors, weights, expected = (each[:, :WEEKS] for each in _past(hindcasts, share_variance, _OWN_HALF_LIFE))
    errors = errors / _scale(expected, _LOCAL_PRIOR[:WEEKS, None] ** 2, np.ones(1))
    weights = weights * expected / (expected + 20)
    usual = (weights * errors).sum(axis=2, keepdims=True) / (weights.sum(axis=2, keepdims=True) + 1e-9)
    relative = np.minimum(errors / (usual + 1e-9), 6)
    return ((weights * relative).mean(axis=1).sum(axis=0) + _OWN_PRIOR_WEIGHT) / (
        weights.mean(axis=1).sum(axis=0) + _OWN_PRIOR_WEIGHT
    )


def _past(hindcasts: Hindcasts, share_variance: Floats | float, half_life: float) -> tuple[Floats, Floats, Floats]:
    """Recent absolute errors, their weights and the cases that had been expected, `[origin, week, series]`."""
    errors = np.abs(hindcasts.errors) / np.sqrt(share_variance)
    ages = np.arange(len(errors))[::-1, None, None] - np.arange(1, errors.shape[1] + 1)[:, None]
    weights = np.where(np.isnan(errors), 0, 0.5 ** (ages / half_life))
    return np.nan_to_num(errors), weights, np.fmax(hindcasts.expected, 1e-6)


def _ar1(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Floats:
    """Standard normal numbers, each week's correlated with the one before."""
    shocks = rng.standard_normal((shape[1], shape[0], shape[2])).swapaxes(0, 1)
    for week in range(1, shape[1]):
        shocks[:, week] = correlation * shocks[:, week - 1] + np.sqrt(1 - correlation**2) * shocks[:, week]
    return shocks


def _mean_absolute_t(freedom: float) -> float:
    """The mean absolute value of Student's t."""
    return float(2 * np.sqrt(freedom) / ((freedom - 1) * special.beta(freedom / 2, 0.5)))
