"""Outbreak detection: each week's count against a negative binomial prediction from the weeks before.

The mean is a baseline × what the other regions show that week × the region's own recent ratio to both. With two years
the baseline has a season and a trend; before, it is level. How much the two ratios count is chosen by how well they
predicted the earlier weeks, so steady series get none of them. `benchmarks/alerts.py` measures the method.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.surveillance.baselines import OUTLYING, Noise, negative_binomial, seasonal_means

FEWEST_WEEKS = 3
FALSE_ALARMS = 0.005

_SEASONAL_WEEKS = 104
_LONGEST_HISTORY, _RECENT_HISTORY = 6 * 52, 26
_REFIT_WEEKS = 13
_OWN_RATIOS = (0.5, 1.0), (1.5, 3.0), (4.0, 20.0), (13.0, 200.0)
"""The candidates for the half-life of a region's own ratio, in weeks, and for the cases that its prior is worth."""
_CLEAR_GAIN = 6.0
"""With a season, a ratio is used only if it gains this much log-likelihood."""


@dataclass(frozen=True, eq=False)
class Predictions:
    """Negative binomial predictions of the final counts `[week, region]`, NaN where too few weeks came before."""

    means: Floats
    variances: Floats

    def thinned(self, shares: Floats) -> "Predictions":
        """The predictions of the counts so far, where each case has been reported with the chance `shares`."""
        means = self.means * shares
        return Predictions(means, means + (self.variances - self.means) * shares**2)

    def thresholds(self) -> Floats:
        """The largest count that is no alert."""
        size, chance = negative_binomial(self.means, self.variances)
        # Always rounded up, small counts would have far fewer alerts than large ones.
        return np.ceil(special.nbdtrik(1 - FALSE_ALARMS, size, chance) - 0.3).clip(0) + 0.0

    def chances(self, counts: Floats) -> Floats:
        """The predicted chance of at least these `counts`."""
        size, chance = negative_binomial(self.means, self.variances)
        return np.where(counts > 0, special.betainc(np.maximum(counts, 1e-9), size, 1 - chance), 1.0)


def predictions_of(counts: Floats, first: int, calendar: int = 0) -> Predictions:
    """For the weeks of `counts[week, region]` from `first` on. None sees a later week, or its own count.

    The model is refitted every so many weeks of the `calendar`, the number of the first row's week, so that a week's
    prediction does not depend on `first`.
    """
    means, variances = np.full((2, *counts.shape), np.nan)
    weeks = np.arange(max(first, FEWEST_WEEKS), len(counts))
    fitted_at = np.array(
        [_last_refit(week, calendar) if is_seasonal(week, calendar) else week for week in weeks.tolist()]
    )
    for end in np.unique(fitted_at):
        served = weeks[fitted_at == end]
        is_long = is_seasonal(served[0], calendar)
        start = max(end - (_LONGEST_HISTORY if is_long else _RECENT_HISTORY), 0)
        found = _predicted(counts[start : served[-1] + 1], end - start, is_long)
        means[served], variances[served] = (each[served - start] for each in found)
    is_new = np.cumsum(~np.isnan(counts), axis=0) - ~np.isnan(counts) < FEWEST_WEEKS
    return Predictions(*(np.where(is_new, np.nan, each)[first:] for each in (means, variances)))


def is_seasonal(week: int, calendar: int) -> bool:
    """Whether enough came before the `week` to learn a season."""
    return bool(_last_refit(week, calendar) >= _SEASONAL_WEEKS)


def _last_refit(week: int, calendar: int) -> int:
    return week - (week + calendar) % _REFIT_WEEKS


def _predicted(counts: Floats, seen: int, has_season: bool) -> tuple[Floats, Floats]:
    """Means and variances of all weeks, by a model that was fitted to the first `seen`."""
    known, past = ~np.isnan(counts), counts[:seen]
    if has_season:
        means, noise = seasonal_means(past, len(counts))
    else:
        means = np.broadcast_to((np.nansum(past, axis=0) + 0.5) / np.maximum(known[:seen].sum(axis=0), 1), counts.shape)
        noise = Noise.of(past, means[:seen])

    def loss(candidate: Floats) -> float:
        """Half the quasi-likelihood's deviance, in which an outbreak counts no more than a high week."""
        expected, variances = candidate[1:seen], noise.variance(candidate[1:seen])
        reported = np.minimum(np.nan_to_num(past[1:]), expected + (OUTLYING + 1) * np.sqrt(variances))
        deviance = special.kl_div(reported, expected) * means[1:seen] / noise.variance(means[1:seen])
        return float(deviance[known[1:seen]].sum())

    def gains(candidate: Floats) -> bool:
        return not has_season or loss(candidate) + _CLEAR_GAIN < loss(means)

    if counts.shape[1] > 2 and gains(shared := means * _others(counts, means)):
        means, noise = shared, Noise.of(past, shared[:seen])
    if gains(best := min(_with_own_ratio(counts, means, noise), key=loss)):
        means, noise = best, Noise.of(past[1:], best[1:seen])
    # The baseline and the noise are estimates themselves.
    return means, noise.variance(means) * (1 + (4 if has_season else 2) / seen + 8 / known[:seen].sum().clip(1))


def _others(counts: Floats, means: Floats) -> Floats:
    """How the other regions' counts stand to their means, each week. Outbreaks and lapses in a few hardly move that."""
    ratios = np.sort((counts + 1) / (means + 1), axis=1)
    middle = (np.count_nonzero(~np.isnan(counts), axis=1, keepdims=True) - 1) // 2
    typical = (np.take_along_axis(ratios, middle.clip(0), axis=1) * (means + 1) - 1).clip(0)
    room = 0.15 * typical + 2 * np.sqrt(typical) + 1
    bounded = np.nan_to_num(counts.clip(typical - room, typical + room))
    # Square roots, so that the largest region does not speak for all.
    weights = ~np.isnan(counts) / np.sqrt(means.mean(axis=0) + 1)
    came, due = weights * bounded, weights * means
    return (came.sum(axis=1, keepdims=True) - came + 0.3) / (due.sum(axis=1, keepdims=True) - due + 0.3)


def _with_own_ratio(counts: Floats, means: Floats, noise: Noise) -> Floats:
    """For each candidate, the means × the ratio of a region's earlier counts to theirs, the recent ones counting most.

    An outbreak counts no more than a high week, so a lasting change is followed in steps.
    """
    half_life, prior = np.array(_OWN_RATIOS).T[..., None]
    kept, adjusted = 0.5 ** (1 / half_life), np.empty((len(counts), len(prior), counts.shape[1]))
    came, due = np.zeros((2, *adjusted.shape[1:]))
    for week, (reported, mean) in enumerate(zip(counts, means, strict=True)):
        adjusted[week] = expected = mean * (came + prior) / (due + prior)
        is_known, highest = ~np.isnan(reported), expected + OUTLYING * np.sqrt(noise.variance(expected))
        came, due = kept * came + is_known * np.fmin(reported, highest), kept * due + is_known * mean
    return adjusted.swapaxes(0, 1)
