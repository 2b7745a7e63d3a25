"""Sample paths around the expected cases, as wide as the method's own earlier errors."""

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.forecasting.trend.regression import OFFSET, WEEKS, Record, Trend

_COMMON_BELIEF = np.array([0.1, 0.22, 0.35, 0.46])
_LOCAL_BELIEF = np.array([0.13, 0.19, 0.23, 0.26])
"""The mean absolute error of the logarithm in weeks 1 to 4 among many cases, before any has been seen."""
_COMMON_HALF_LIFE, _LOCAL_HALF_LIFE, _OWN_HALF_LIFE = 16, 4, 10
_COMMON_DOUBT, _LOCAL_DOUBT, _OWN_DOUBT = 8, 10, 6
"""How many errors a belief is worth."""
_COMMON_TAILS, _LOCAL_TAILS = 8, 5
"""Degrees of freedom of Student's t."""
_COMMON_PERSISTENCE, _LOCAL_PERSISTENCE = 0.9, 0.75
_POISSON = 2 / np.pi
"""The squared mean absolute deviation of a count, per case."""
_RESTRAINT = 0.5
_WEEKS_KEPT = 78


def sample_paths(growth: Trend, runs: int, rng: np.random.Generator) -> Floats:
    """Expected cases, `[run, week, region]`. All regions of a run share its total, so their errors do not cancel."""
    total, shares = growth.common.expected[-1], growth.shares[-1]
    steady, chance = _fit(growth.common, 1.0, _COMMON_BELIEF, _COMMON_HALF_LIFE, _COMMON_DOUBT)
    ranks = _persistent(rng, (runs, WEEKS, 1), _COMMON_PERSISTENCE).argsort(axis=0).argsort(axis=0)
    shocks = special.stdtrit(_COMMON_TAILS, (ranks + 0.5) / runs) / _mean_size(_COMMON_TAILS)
    totals = total * np.exp(_restrained(shocks * _width(total, steady, chance), growth.common))

    # A large region moves the total with it, and so its share varies less than its cases do.
    free = np.maximum(1 - 2 * growth.shares + (growth.shares**2).sum(axis=2, keepdims=True), 1e-3)
    steady, chance = _fit(growth.local, free, _LOCAL_BELIEF, _LOCAL_HALF_LIFE, _LOCAL_DOUBT)
    widths = _width(shares * total, steady, chance) * _own_factor(growth.local, free)
    shocks = _persistent(rng, (runs, *shares.shape), _LOCAL_PERSISTENCE) / _mean_size(_LOCAL_TAILS)
    shocks /= np.sqrt(rng.chisquare(_LOCAL_TAILS, (runs, 1, shares.shape[1])) / _LOCAL_TAILS)
    paths = shares * np.exp(np.clip(shocks * widths, -4, 3))
    return totals * paths / np.maximum(paths.sum(axis=2, keepdims=True), 1e-300)


def _restrained(shocks: Floats, record: Record) -> Floats:
    """Upward surprises shrink as cases rise above the last year's, since high waves meet immunity and measures."""
    height = record.expected[-1] / (record.expected[-1] + record.expected[-52:, 0].mean())
    return np.where(shocks > 0, np.log1p(_RESTRAINT * height * np.abs(shocks)) / (_RESTRAINT * height), shocks)


def _width(expected: Floats, steady: Floats, chance: Floats) -> Floats:
    return np.sqrt(steady + chance / (expected + 2 * OFFSET))


def _fit(record: Record, free: Floats | float, belief: Floats, half_life: float, doubt: float) -> tuple[Floats, Floats]:
    """`steady` and `chance` for each week, by Laplace's likelihood: few cases vary by more than Poisson's law."""
    sizes, weights, expected = _past(record, free, half_life)
    damping = (expected / (expected + OFFSET)) ** 2
    parts = np.stack([damping, damping / (expected + 2 * OFFSET)])
    beliefs = np.stack([belief**2, 0.5 * np.arange(1, WEEKS + 1)])[:, None, :, None]
    terms = beliefs
    for _ in range(12):
        squares = (terms * parts).sum(axis=0) + _POISSON * damping / expected
        say = weights * terms * parts / squares
        found = (say * np.minimum(sizes / np.sqrt(squares), 6)).sum(axis=(1, 3), keepdims=True)
        terms = (
            terms * ((found + doubt * np.sqrt(beliefs / terms)) / (say.sum(axis=(1, 3), keepdims=True) + doubt)) ** 2
        )
    return terms[0, 0], terms[1, 0]


def _own_factor(record: Record, free: Floats) -> Floats:
    """How much more erratic each region has been than others with as many cases."""
    sizes, weights, expected = _past(record, free, _OWN_HALF_LIFE)
    sizes = sizes / _width(expected, _LOCAL_BELIEF[:, None] ** 2, np.ones(1))
    weights = weights * expected / (expected + 20)
    usual = (weights * sizes).sum(axis=2, keepdims=True) / (weights.sum(axis=2, keepdims=True) + 1e-9)
    relative = np.minimum(sizes / (usual + 1e-9), 6)
    return ((weights * relative).mean(axis=1).sum(axis=0) + _OWN_DOUBT) / (
        weights.mean(axis=1).sum(axis=0) + _OWN_DOUBT
    )


def _past(record: Record, free: Floats | float, half_life: float) -> tuple[Floats, Floats, Floats]:
    """The sizes of recent errors, their weights and the cases that had been expected, `[origin, week, series]`."""
    sizes = (np.abs(record.errors) / np.sqrt(free))[-_WEEKS_KEPT:]
    ages = np.arange(len(sizes))[::-1, None, None] - np.arange(1, WEEKS + 1)[:, None]
    weights = np.where(np.isnan(sizes), 0, 0.5 ** (ages / half_life))
    return np.nan_to_num(sizes), weights, np.fmax(record.expected[-_WEEKS_KEPT:], 1e-6)


def _persistent(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Floats:
    """Standard normal numbers, each week's correlated with the one before."""
    shocks = rng.standard_normal(shape)
    for week in range(1, shape[1]):
        shocks[:, week] = correlation * shocks[:, week - 1] + np.sqrt(1 - correlation**2) * shocks[:, week]
    return shocks


def _mean_size(freedom: float) -> float:
    """The mean absolute value of Student's t."""
    return float(2 * np.sqrt(freedom) / ((freedom - 1) * special.beta(freedom / 2, 0.5)))
