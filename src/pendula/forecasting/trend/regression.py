"""The expected cases of the next four weeks: common growth, times each region's share.

Each is a weighted mean of two ridge regressions and three simple rules. All is solved at every earlier origin
too, each time from the weeks known by then, which gives the method's own record of errors. Half-lives are in weeks.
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
_NOISE = 0.25
"""The error of a week's logarithm that the regressions reckon with."""
_DOUBTS = 1.5, 8
_FIRST_WEIGHTS = 0.65, 0.15, 0.1, 0.05, 0.05
"""Of the two regressions, no change, a return to the recent mean, and an undamped trend."""
_BLEND_HALF_LIFE = 40
_EVIDENCE = 0.5
"""What a week counts for in weighing the variants: less than 1, since errors persist from week to week."""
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
class Trend:
    """`common` is about the total. `local` is about each region, had the total been known; `shares` sum to 1."""

    common: Record
    local: Record
    shares: Floats


def expect_growth(history: History) -> Trend:
    reported, repaired = weeks_of(history.reported), weeks_of(history.repaired)
    ahead = _ahead(np.where(reported >= 0, reported, np.nan))
    totals = _ahead(np.where(reported >= 0, reported, repaired).sum(axis=1, keepdims=True))
    totals[np.isnan(ahead).all(axis=2)] = np.nan

    common = common_predictors(history)
    level = common.level[:, None]
    expected = (level + 0.1) * np.exp(_predict(common, Record(level, totals), _COMMON_HALF_LIFE))

    local = local_predictors(history)
    level = local.level[:, None]
    shares = level * np.exp(_predict(local, Record(level * totals, ahead), _LOCAL_HALF_LIFE))
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    return Trend(Record(expected, totals), Record(shares * totals, ahead), shares)


def _ahead(weeks: Floats) -> Floats:
    """[origin, week, series]: the weeks that follow each origin."""
    ahead = np.full((len(weeks), WEEKS, weeks.shape[1]), np.nan)
    for week in range(WEEKS):
        ahead[_WARM_UP : -week - 1, week] = weeks[_WARM_UP + week + 1 :]
    return ahead


def _predict(predictors: Predictors, unchanged: Record, half_life: float) -> Floats:
    """The change in the logarithm, `[origin, week, series]`, from the changes that had been seen by each origin."""
    level, changes = np.broadcast_arrays(unchanged.expected, unchanged.errors)
    weights = np.where(np.isnan(changes), 0, level / (level + 50)) * min(1, _INDEPENDENT_REGIONS / level.shape[2])
    changes, predicted = np.nan_to_num(changes), np.empty(changes.shape)
    for week in range(WEEKS):
        seen = changes[:, week], weights[:, week], week + 1
        variants = _regress(predictors, *seen, half_life)
        variants += [np.zeros_like(variants[0]), predictors.settled, predictors.trend * (week + 1)]
        predicted[:, week] = _blend(np.array(variants), *seen)
    return predicted


def _regress(predictors: Predictors, changes: Floats, weights: Floats, ahead: int, half_life: float) -> list[Floats]:
    """Two predictions for `ahead` weeks: one that stays near the beliefs, and one that readily leaves them."""
    values, belief, widening = predictors.values, predictors.beliefs[ahead - 1], ahead**0.75
    surprise = changes - values @ belief
    # Huber's weights keep a single outbreak from setting the rule.
    robust = weights / np.maximum(np.abs(surprise) / (_NOISE * widening), 1) / (_NOISE * widening) ** 2
    weighted = (values * robust[..., None]).swapaxes(1, 2)
    squares, products = (_known_by_then(weighted @ terms, ahead, half_life) for terms in (values, surprise[..., None]))
    priors = (np.diag((predictors.doubts * widening * factor) ** -2.0) for factor in _DOUBTS)
    return [(values @ (belief[:, None] + np.linalg.solve(squares + prior, products)))[..., 0] for prior in priors]


def _blend(variants: Floats, changes: Floats, weights: Floats, ahead: int) -> Floats:
    """The mean of `variants[variant, origin, series]`, weighted by how well each had done."""
    share = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    losses = _known_by_then((share * np.abs(changes - variants)).sum(axis=2).T, ahead, _BLEND_HALF_LIFE) + 0.1
    evidence = _known_by_then(share.sum(axis=1, keepdims=True), ahead, _BLEND_HALF_LIFE) * _EVIDENCE
    return np.einsum("ov,vos->os", softmax(np.log(_FIRST_WEIGHTS) - evidence * np.log(losses), axis=1), variants)


def _known_by_then(terms: Floats, delay: int, half_life: float) -> Floats:
    """Fading sums over the origins that lie at least `delay` weeks back."""
    return exponential_sums(lagged_sums(terms, np.eye(delay + 1)[delay]), half_life)
