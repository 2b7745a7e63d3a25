"""The expected cases of the next four weeks: common growth, times each region's share.

Both are ridge regressions that start from beliefs. They are solved at every earlier origin too, each time from
the weeks known by then, which gives the method's own record of errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from pendula.data.values import Floats
from pendula.forecasting.history import History
from pendula.forecasting.predictors import Predictors, common_predictors, local_predictors, weeks_of

WEEKS = 4
OFFSET = 1.0
"""Errors are log((observed + OFFSET) / (expected + OFFSET))."""

_WARM_UP = 2
"""The first weeks have nothing to be compared with."""
_COMMON_HALF_LIFE, _LOCAL_HALF_LIFE = 104, 26
_COMMON_NOISE, _LOCAL_NOISE = 0.25, 0.25
_INDEPENDENT_REGIONS = 20
"""Regions share their surprises, so many of them teach no more than this many would apart."""


@dataclass(frozen=True, eq=False)
class Record:
    """`expected[origin, week, series]`, and what was then `observed`: NaN if unknown, as for the last origin."""

    expected: Floats
    observed: Floats

    @property
    def errors(self) -> Floats:
        return np.log((self.observed + OFFSET) / (self.expected + OFFSET))


@dataclass(frozen=True, eq=False)
class Growth:
    """`common` is about the total. `local` is about each region, had the total been known; `shares` sum to 1."""

    common: Record
    local: Record
    shares: Floats


def expect_growth(history: History) -> Growth:
    reported, repaired = weeks_of(history.reported), weeks_of(history.repaired)
    ahead = _ahead(np.where(reported >= 0, reported, np.nan))
    totals = _ahead(np.where(reported >= 0, reported, repaired).sum(axis=1, keepdims=True))
    totals[np.isnan(ahead).all(axis=2)] = np.nan

    common = common_predictors(history)
    level = common.level[:, None]
    weights = level / (level + 50) / _COMMON_NOISE**2
    expected = (level + 0.1) * np.exp(_regress(common, Record(level, totals).errors, weights, _COMMON_HALF_LIFE))

    local = local_predictors(history)
    level = local.level[:, None] * totals
    weights = level / (level + 50) / _LOCAL_NOISE**2 * min(1, _INDEPENDENT_REGIONS / level.shape[2])
    shares = local.level[:, None] * np.exp(_regress(local, Record(level, ahead).errors, weights, _LOCAL_HALF_LIFE))
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    return Growth(Record(expected, totals), Record(shares * totals, ahead), shares)


def _ahead(weeks: Floats) -> Floats:
    """[origin, week, series]: the weeks that follow each origin."""
    ahead = np.full((len(weeks), WEEKS, weeks.shape[1]), np.nan)
    for week in range(WEEKS):
        ahead[_WARM_UP : -week - 1, week] = weeks[_WARM_UP + week + 1 :]
    return ahead


def _regress(predictors: Predictors, changes: Floats, weights: Floats, half_life: float) -> Floats:
    """Predict `changes[origin, week, series]` at each origin from the changes that had been seen by then."""
    values, predicted = predictors.values, np.empty(changes.shape)
    weights = np.where(np.isnan(changes), 0, weights)
    for week, belief in enumerate(predictors.beliefs):
        surprise = np.nan_to_num(changes[:, week] - values @ belief)
        # Huber's weights keep a single outbreak from setting the rule.
        robust = weights[:, week] / np.maximum(np.abs(surprise) / (0.3 * (week + 1) ** 0.75), 1)
        weighted = (values * robust[..., None]).swapaxes(1, 2) / (week + 1) ** 1.5
        squares, products = (
            _known_by_then(terms, week + 1, half_life) for terms in (weighted @ values, weighted @ surprise[..., None])
        )
        prior = np.diag(1 / (predictors.doubts * (week + 1) ** 0.75) ** 2)
        predicted[:, week] = (values @ (belief[:, None] + np.linalg.solve(squares + prior, products)))[..., 0]
    return predicted


def _known_by_then(terms: Floats, delay: int, half_life: float) -> Floats:
    """Fading sums over the origins that lie at least `delay` weeks back."""
    return lfilter([0] * delay + [1], [1, -(0.5 ** (1 / half_life))], terms, axis=0)
