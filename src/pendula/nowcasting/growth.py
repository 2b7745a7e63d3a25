"""Weekly growth: the last week's count over that of the week before, which needs no knowledge of the disease.

With quasi-Poisson counts a and b of overdispersion φ, the ratio is distributed as the odds of Beta(a/φ + ½, b/φ + ½).
The doubt about estimates and late reports adds to φ. Which regions rise or fall is decided for all together, at a false
discovery rate of 5% (Benjamini and Hochberg 1995), so that chance alone seldom marks one of many.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pendula.data import Floats, per_head
from pendula.observation import History, ewma, with_total

_CHANCE, _FALSE_DISCOVERIES = 0.1, 0.05
"""How often a level total may be given a trend, and the share of the regions with a trend that may have none."""
_DISPERSION_HALF_LIFE = 28
_DIP = 0.75
"""A week below this share of both its neighbours is seldom a wave's own trough."""
_ESTIMATED = 20 / 18
"""φ rests on about 20 residuals, which widens the ratio as Student's t is wider than the normal distribution."""


@dataclass(frozen=True, eq=False)
class WeeklyGrowth:
    """By region, the total first. `ratio` is NaN after a week without a case, and its limits are after two.

    `trend` is rising, falling or unclear. `withholds_falls` says that some would be falling, if the last days were
    known to be complete.
    """

    ratio: Floats
    low: Floats
    high: Floats
    trend: np.ndarray
    withholds_falls: bool


def growth_of(history: History, nowcast_variance: Floats, shortfall: float) -> WeeklyGrowth:
    """`nowcast_variance` is that of the log ratio. Late reports that nothing tells of may raise it by `shortfall`."""
    sums, doubts = with_total(history.dated), total_variance(history.doubt, history.scatter)
    now, before = sums[-1], sums[-8]
    relative = log_sd(doubts[-1], now) ** 2 + log_sd(doubts[-8], before) ** 2 + nowcast_variance
    dispersion = dispersion_of(sums, history.step)[-1]
    if history.daily is not None:
        # From week to week, a wave's own turns pass for noise. From day to day, clusters go unseen.
        dispersion = np.sqrt(dispersion * _daily_dispersion(with_total(history.daily[-_DISPERSION_HALF_LIFE - 8 :])))
    dispersion = _ESTIMATED * dispersion + relative * (now + 1) * (before + 1) / (now + before + 2)
    least, most = (weeks / dispersion + 0.5 for weeks in _readings(history))
    low, high = 1 / special.betaincinv(*least, 0.975) - 1, 1 / special.betaincinv(*most, 0.025) - 1
    p_values = 2 * np.minimum(special.betainc(*least[::-1], 0.5), special.betainc(*most, 0.5))
    rate = _FALSE_DISCOVERIES if len(now) > 2 else _CHANCE
    is_clear = np.concatenate([_discoveries(p_values[:1], _CHANCE), _discoveries(p_values[1:], rate)])
    # No verdict rests on estimates or on a single odd day, nor goes against the counts themselves.
    margins = 1.96 * np.sqrt(doubts[[-1, -8]])
    is_clear &= (np.abs(now - before) > np.hypot(*margins)) & ~np.isnan(history.so_far[-1])
    low = np.minimum(low, _least_ratio(now, before, *margins))
    high = np.maximum(high, per_head(_least_ratio(before, now, *margins[::-1])))
    change = np.sign(np.diff(with_total(history.final[[-8, -1]]).round(6), axis=0)[0])
    own = history.final[[-8, -1]] - history.allotted[[-8, -1]]
    is_clear[1:] &= np.sign((own[1] - own[0]).round(6)) == change[1:]
    low[1:] *= (now[1:] - history.allotted[-1]).clip(1e-9) / now[1:].clip(1e-9)
    is_rising, is_falling = is_clear & (now > before) & (change > 0), is_clear & (now < before) & (change < 0)
    withholds_falls = shortfall > 1 and bool(is_falling.any())
    ratio = np.divide(now, before, out=np.full(len(now), np.nan), where=before > 1e-6)
    trend = np.select([is_rising, is_falling & (not withholds_falls)], ["rising", "falling"], "unclear")
    low, high = np.where(now + before > 0, [np.fmin(low, ratio), np.fmax(high * shortfall, ratio)], np.nan)
    return WeeklyGrowth(ratio, low, high, trend, withholds_falls)


def _readings(history: History) -> tuple[Floats, Floats]:
    """The weeks `[before and now, region]` that give the least growth, and those that give the most.

    Reports that lapsed may come yet, and a surplus that has passed may have been old cases. A rebound from a dip may
    be its backlog, so the two weeks' mean is set against the week before them.
    """
    earlier, before, now = with_total(history.dated[[-15, -8, -1]])
    usual_before, usual_now = with_total(history.usual[[-8, -1]])
    is_rebound = before < _DIP * np.minimum(earlier, now)
    least = np.where(is_rebound, [earlier, (before + now) / 2], [np.maximum(before, usual_before), now])
    return least, np.array([np.minimum(before, usual_before), np.maximum(now, usual_now)])


def _least_ratio(top: Floats, bottom: Floats, top_margin: Floats, bottom_margin: Floats) -> Floats:
    """The doubt about an anomaly can take away a whole rise. Beyond that it acts as a factor, and never leads to 0."""
    largest = np.maximum(bottom + bottom_margin, 1e-9)
    return np.maximum((top - top_margin) / largest, np.minimum(top / largest, 1) * top * per_head(top + top_margin))


def total_variance(variances: Floats, scatter: Floats) -> Floats:
    """`[..., region]` with that of the total first.

    The regions' gaps and backlogs often have one cause, so all but their `scatter` is taken to correlate by a half.
    """
    total = ((variances + scatter).sum(axis=-1) + np.sqrt((variances - scatter).clip(0)).sum(axis=-1) ** 2) / 2
    return np.concatenate([total[..., None], variances], axis=-1)


def log_sd(variance: Floats, counts: Floats) -> Floats:
    """About the standard deviation of the logarithm of `counts` that have this `variance`."""
    return np.log1p(np.sqrt(variance) / (counts + 1))


def _discoveries(p_values: Floats, rate: float) -> np.ndarray:
    """Which tests pass at this false discovery rate, by the step-up rule of Benjamini and Hochberg."""
    ordered = np.sort(p_values)
    passing = ordered[ordered <= rate * np.arange(1, len(ordered) + 1) / len(ordered)]
    return p_values <= passing.max(initial=-1)


def dispersion_of(sums: Floats, step: int) -> Floats:
    """Variance over Poisson's, `[date, region]`, from how far recent weeks lay from the line between their neighbours.

    The first region is the total. Part of the noise is in proportion to the counts, so the excess is taken to grow with
    their square root (Taylor's law, with the power 1.5). Only every `step`-th row was reported.
    """
    now, before, first = (counts + 1 for counts in (sums[14:], sums[7:-7], sums[:-14]))
    residuals = np.abs(np.log(now * first / before**2)) / np.sqrt(1 / now + 4 / before + 1 / first)
    residuals = residuals[np.arange(len(residuals)) // step * step]  # the rows between are smooth by construction
    # A turn of the epidemic lasts two weeks in these second differences and is no noise, so they are winsorised.
    for row in range(20, len(residuals)):
        residuals[row] = np.minimum(residuals[row], 4 * residuals[max(row - 70, 0) : row - 13].mean(axis=0).clip(1))
    own = ewma(residuals, _DISPERSION_HALF_LIFE) ** 2 * np.pi / 2
    own = 1 + (own - 1) * np.sqrt(np.sqrt(now * before)) / ewma(before**0.25, _DISPERSION_HALF_LIFE) ** 2
    return np.vstack([np.ones((14, sums.shape[1])), _at_least_usual(own, before)])


def _daily_dispersion(daily: Floats) -> Floats:
    """By region, from how much the growth on the same weekday a week before varies from one day to the next."""
    counts = daily + 1
    growth, chance = np.log(counts[7:] / counts[:-7]), 1 / counts[7:] + 1 / counts[:-7]
    squares, weights = np.diff(growth, axis=0) ** 2 / (chance[1:] + chance[:-1]), (counts[8:] > 1) + 1e-9
    return _at_least_usual(np.average(squares, axis=0, weights=weights), counts.mean(axis=0))


def _at_least_usual(dispersion: Floats, counts: Floats) -> Floats:
    """A few weeks tell little of one region, so none has less than is usual for its size, or than Poisson's."""
    roots = np.sqrt(counts[..., 1:])
    usual = 1 + roots * np.median((dispersion[..., 1:] - 1) / roots, axis=-1, keepdims=True)
    return np.concatenate([dispersion[..., :1], np.maximum(dispersion[..., 1:], usual)], axis=-1).clip(1)
