"""The predictors of the seasonal regression, at the last date and every seventh day before it.

Counts are taken on the fourth root of their ratio to the series' usual height, as in Flusion (Ray and others 2025):
there a steady step is growth that slows as cases rise, and regions of any size can be pooled. Three groups predict
the next steps: recent growth; how far the wave has come, which stands for the depletion of susceptibles; and the
climatology, the total's mean course at this time of earlier years. That counts by the share of the variance that it has
explained so far, so it fades where there are no seasons. Half-lives are in weeks.
`benchmarks/seasons.py` checks the constants.
"""

from dataclasses import dataclass

import numpy as np

from pendula.data import Floats
from pendula.forecasting.hindcasts import GROWTH, lagged
from pendula.observation import ewma, exponential_sums

YEAR = 365.25 / 7

_POWER = 0.25
_FLOOR = 0.02
"""Added to the ratio, so that changes far below the usual height mean little."""
_HEIGHT_HALF_LIFE, _WAVE_HALF_LIFE = 52, 3
_NOISY_BELOW = 50
"""A region's own growth counts half at this many cases a week."""
_YEARLY_DECAY = 0.6
_SHARP, _BROAD = 0.4, 3
"""The standard deviations of the kernels that smooth the climatology: for holidays, and for a season that shifts."""
_SEASONALITY_PRIOR, _SEASONALITY_PRIOR_WEEKS = 0.5, 26

WAVE = "how far this wave has come against earlier ones"
CALENDAR = "what cases did at this time of earlier years"
PREDICTORS = {
    "own growth": GROWTH,
    "chance in own growth": GROWTH,
    "own growth a week ago": GROWTH,
    "growth": GROWTH,
    "growth a week ago": GROWTH,
    "growth two weeks ago": GROWTH,
    "own level": WAVE,
    "level": WAVE,
    "own wave so far": WAVE,
    "wave so far": WAVE,
    "constant": WAVE,
    "wave so far, if seasonal": WAVE,
    "constant, if seasonal": WAVE,
    "usual last growth": CALENDAR,
    "usual growth": CALENDAR,
    "way to the usual level": CALENDAR,
}


@dataclass(frozen=True, eq=False)
class SeasonalPredictors:
    """`shared[origin, region, predictor]` serve every week; the last two of `PREDICTORS` are `by_week`.

    `heights` are the regions' usual heights as known at each origin, and `weights` say how much an origin teaches.
    """

    counts: Floats
    heights: Floats
    shared: Floats
    by_week: Floats
    weights: Floats
    seasonality: Floats

    def values(self, week: int) -> Floats:
        return np.concatenate([self.shared, self.by_week[week]], axis=-1)

    def steps_to(self, counts: Floats) -> Floats:
        return _root(counts, self.heights) - _root(self.counts, self.heights)

    def counts_after(self, steps: Floats) -> Floats:
        ratios = np.maximum((_root(self.counts, self.heights) + steps) * _POWER, 0) ** (1 / _POWER)
        # The counts may fall far, but not to a certain zero.
        return np.maximum((ratios - _FLOOR) * self.heights - 1, 0.05 * (self.counts + 1))

    @property
    def slopes(self) -> Floats:
        """The step that a small relative change of the counts makes."""
        return _root(self.counts, self.heights) * _POWER


def seasonal_predictors(counts: Floats, weeks: int) -> SeasonalPredictors:
    """From `counts[week, region]` without gaps."""
    total, usual = counts.sum(axis=1, keepdims=True), ewma(counts + 0.01, _HEIGHT_HALF_LIFE)
    height = np.sqrt(ewma(total**2, _HEIGHT_HALF_LIFE)) + 1
    heights = height * usual / usual.sum(axis=1, keepdims=True)
    own, common = _recent_roots(counts, heights, 3), _recent_roots(total, height, 4)
    own_growth, growth = -np.diff(own, axis=0), -np.diff(common, axis=0)
    reliability, slopes = counts / (counts + _NOISY_BELOW), own[0] * _POWER

    def so_far(cases: Floats, scale: Floats) -> Floats:
        return slopes * np.tanh(ewma(cases, _WAVE_HALF_LIFE) / scale / 3)

    roots, seasonality = (total + 1) ** _POWER, seasonality_of(total)
    sharp, broad = _climatology(roots, _SHARP, weeks), _climatology(roots, _BROAD, weeks)
    explained, wave = seasonality**2, so_far(total, height)
    per_root = explained / height**_POWER / _POWER
    shared = [
        own_growth[0],
        (own_growth[0] - growth[0]) * (1 - reliability),
        own_growth[1],
        *growth,
        own[0] - common[0],
        common[0] - 1 / _POWER,
        so_far(counts, heights),
        wave,
        np.ones(1),
        seasonality * wave,
        seasonality,
        per_root * (sharp[1] - sharp[0]),
    ]
    by_week = [explained * slopes * np.log(sharp[2:] / sharp[1]) / _POWER, per_root * (broad[2:] - roots)]
    return SeasonalPredictors(
        counts,
        heights,
        np.stack(np.broadcast_arrays(*shared), axis=-1),
        np.stack(np.broadcast_arrays(*by_week), axis=-1),
        np.sqrt((counts + 1) / heights * reliability),
        seasonality,
    )


def seasonality_of(total: Floats) -> Floats:
    """`[origin, 1]`, from 0 to 1: the correlation so far between the log total and its climatology, shrunk."""
    logs, has_year = np.log(total + 10), _has_a_year(len(total))
    usual, weeks = _climatology(logs, _BROAD, 0)[1], exponential_sums(has_year, 2 * YEAR)

    def mean(values: Floats) -> Floats:
        return exponential_sums(values * has_year, 2 * YEAR) / np.maximum(weeks, 1)

    def covariance(one: Floats, other: Floats) -> Floats:
        return mean(one * other) - mean(one) * mean(other)

    correlation = covariance(logs, usual) / np.sqrt(np.maximum(covariance(logs, logs) * covariance(usual, usual), 1e-9))
    shrunk = weeks * correlation + _SEASONALITY_PRIOR_WEEKS * _SEASONALITY_PRIOR
    return has_year * np.clip(shrunk / (weeks + _SEASONALITY_PRIOR_WEEKS), 0, 1)


def _has_a_year(origins: int) -> Floats:
    return (np.arange(origins) >= YEAR)[:, None].astype(float)


def _climatology(series: Floats, bandwidth: float, weeks: int) -> Floats:
    """`[lead, origin, 1]` for leads from −1 to `weeks`: the kernel mean of `series[week, 1]` in earlier years.

    It is 1 before there is an earlier year. No kernel reaches as far as its origin.
    """
    years, reach = np.arange(1, len(series) / YEAR + 1)[:10], int(4 * bandwidth) + 1
    then = np.arange(len(series))[:, None] - YEAR * years
    middles = then + np.arange(-1, weeks + 1)[:, None, None]
    rows = np.round(middles).astype(int)[..., None] + np.arange(-reach, reach + 1)
    kernel = np.exp(-0.5 * ((rows - middles[..., None]) / bandwidth) ** 2) * (rows >= 0)
    means = (kernel * series[rows.clip(0, len(series) - 1), 0]).sum(axis=-1) / (kernel.sum(axis=-1) + 1e-300)
    weights = (then >= 0) * _YEARLY_DECAY**years
    return (((means * weights).sum(axis=-1) + 1e-12) / (weights.sum(axis=-1) + 1e-12))[..., None]


def _recent_roots(counts: Floats, heights: Floats, weeks: int) -> Floats:
    """`[weeks back, origin, series]`, all on the scale of their origin."""
    recent = [counts]
    while len(recent) < weeks:
        recent.append(lagged(recent[-1]))
    return _root(np.array(recent), heights)


def _root(counts: Floats, heights: Floats) -> Floats:
    return ((counts + 1) / heights + _FLOOR) ** _POWER / _POWER
