"""What the forecast learns from the user's own past: how far to follow the trend, and the intervals' width.

These come from hindcasts: what the network and the trend would have said at earlier weeks. The constants were chosen by
the forward trials of `benchmarks/forecasts.py`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from pendula.data import Floats
from pendula.forecasting.network.features import OwnInputs, total_of
from pendula.forecasting.network.panel import MIDDLES_OF_MONTHS, YEAR, Panel, windows
from pendula.forecasting.network.paths import between_horizons
from pendula.forecasting.network.trend import STEPS
from pendula.forecasting.network.weights import HORIZONS, LEVELS, SCORES, Weights

WEEKS_REPLAYED = 78
_REGIONS_REPLAYED, _MEMBERS_REPLAYED = 24, 2
YEARS_SEEN = {False: (2, 1), True: (4, 2)}
"""By each half of the members, for weeks and for months. Networks that see different pasts err less alike."""
_MEDIAN = len(SCORES) // 2
_LOG_ODDS_WEEKLY, _LOG_ODDS_DAILY = -3, 3
"""On the trend against the network, before any record. The corpus is weekly, and the trend makes more of days."""
_EVIDENCE_OF_A_WEEK, _MOST_WEEKS = 0.5, 60
_WEEKS_TO_SETTLE = 13
_FEW_CASES = 20
"""Below so many a week, the network tells chance from growth better than the trend."""
_TREND_KEPT = 1 - 0.06 * (STEPS - 1)
_TREND_SHAPE = np.array([1.3, 1.3, 1.15, 1.15, 1, 0.95, 0.9, 1.05, 1.05])
"""By score, the trend's errors over the network's. It does not see falls coming. This grows with the steps."""
_TAIL_HELD = 0.16
"""As in a mixture, the quantiles on the network's side follow the trend less: by this share for each normal score."""
_WIDTH_HALF_LIFE, _WIDTH_PRIOR = 39, 5
"""In steps, weeks or months. Before a wave, the last one's errors still count."""
_NARROWEST, _WIDEST = 0.5, 2
_EMPTY_WEEKS, _ARRIVAL_HALF_LIFE = 4, 3


@dataclass(frozen=True, eq=False)
class Prediction:
    """`quantiles[origin, 1 + region, step, score]` of log(value + `offset`) − `level`, so many `weeks` ahead.

    `none[origin, 1 + region, step]` is the chance that a count is 0, and `trend` is as in `Inputs`.
    """

    panel: Panel
    origins: np.ndarray
    weeks: np.ndarray
    quantiles: Floats
    level: Floats
    offset: Floats
    none: Floats
    trend: Floats

    @classmethod
    def of(cls, weights: Weights, panel: Panel, own: OwnInputs, steps: int) -> "Prediction":
        weeks = MIDDLES_OF_MONTHS[:steps] if panel.is_monthly else np.arange(1, steps + 1)
        parts, level, offset, trend = own.with_evidence(panel)
        horizons = int(HORIZONS.searchsorted(weeks[-1])) + 1
        (quantiles, none), between = weights.outputs(parts, horizons), between_horizons(weeks)[:, :horizons]
        return cls(panel, own.origins, weeks, between @ quantiles, level, offset, none @ between.T, trend)

    @property
    def medians(self) -> Floats:
        return self.quantiles[..., _MEDIAN]

    @property
    def spreads(self) -> Floats:
        """The standard deviation of a normal distribution with the same 80% interval."""
        return (self.quantiles[..., -3] - self.quantiles[..., 2]) / (SCORES[-3] - SCORES[2]) + 1e-6

    @property
    def outcomes(self) -> Floats:
        """What came, on the scale of the quantiles."""
        return np.log(self.panel.ahead(self.origins, self.weeks) + self.offset) - self.level

    @property
    def towards_trend(self) -> Floats:
        """`[origin, 1 + region, step]` from the medians. Later steps keep the fourth's."""
        gaps = np.nan_to_num(_TREND_KEPT * self.trend - self.medians[..., : len(STEPS)]).clip(-1.5, 1.5)
        if self.panel.is_count:
            gaps *= expit(2 * (np.nan_to_num(self.level) - np.log(_FEW_CASES)))
        return _at_steps(gaps, len(self.weeks))

    def loss(self, weeks: int) -> float:
        """The regions' pinball loss in their own unit, summed over the origins of the last `weeks`."""
        errors = np.exp(self.level[..., None]) * (np.exp(self.outcomes[..., None]) - np.exp(self.quantiles))
        recent = errors[self.origins >= len(self.panel.dates) - 1 - weeks, 1:]
        return float(np.nansum(recent * (LEVELS - (recent < 0))))

    def importance(self) -> Floats:
        """`[origin, 1 + region, step]`. As in training, high weeks count more; unknown ones count nothing."""
        return np.nan_to_num(height_weights(self.level, self.offset) + 0 * self.outcomes)


def height_weights(level: Floats, offset: Floats) -> Floats:
    """Errors matter most while a wave is high, and among many cases."""
    return np.sqrt(np.exp(level) / (100 * offset)).clip(0.1, 2)


def inputs_now(panel: Panel) -> OwnInputs:
    return OwnInputs.of(panel, np.array([len(panel.dates) - 1]), YEARS_SEEN[panel.is_monthly])


def inputs_replayed(panel: Panel) -> OwnInputs:
    back = np.arange(1, WEEKS_REPLAYED + 1)
    if panel.is_monthly:
        back = np.round(back[:36] * YEAR / 12).astype(int)
    origins = len(panel.dates) - 1 - back
    return OwnInputs.of(panel, origins[origins >= 2], YEARS_SEEN[panel.is_monthly])


def hindcasts(weights: Weights, panel: Panel, own: OwnInputs) -> Prediction:
    """Of a `thinned` panel. Its earlier weeks have settled since, so no doubt is left in them."""
    return Prediction.of(weights.first(_MEMBERS_REPLAYED), replace(panel, doubt=None), own, len(STEPS))


def thinned(panel: Panel) -> Panel:
    """Regions of all sizes, and the rest as one, so that the cost of hindcasts does not grow with their number."""
    if len(panel.weights) <= _REGIONS_REPLAYED + 1:
        return panel
    by_size = np.nansum(panel.values[-YEAR:], axis=0).argsort(kind="stable")
    kept = by_size[np.linspace(0, len(by_size) - 1, _REGIONS_REPLAYED).round().astype(int)]
    rest = np.setdiff1d(by_size, kept)
    shares = panel.weights[rest] / (1 if panel.is_count else panel.weights[rest].sum())

    def merged(values: Floats | None) -> Floats | None:
        return None if values is None else np.column_stack([values[:, kept], total_of(values[:, rest].T, shares)[0]])

    values = merged(panel.values)
    assert values is not None
    return replace(
        panel,
        values=values,
        weights=np.append(panel.weights[kept], 1 if panel.is_count else panel.weights[rest].sum()),
        people=None if panel.people is None else np.append(panel.people[kept], panel.people[rest].sum()),
        latest=merged(panel.latest),
        nearby=merged(panel.nearby),
        doubt=merged(panel.doubt),
        further=None if panel.further is None else panel.further[:, [0, *(kept + 1), 0]],
    )


def adapted(now: Prediction, past: Prediction) -> tuple[Prediction, Prediction]:
    """Both moved towards the trend as far as the `past` suggests, and `now` also with its width and its arrivals."""
    share, steps = 0.0 if now.panel.is_monthly else _share_of_trend(past), len(now.weeks)
    past = replace(past, quantiles=past.quantiles + share * past.towards_trend[..., None])
    factors = _at_steps(_widths(past), steps).repeat([1, now.level.shape[1] - 1], axis=0)[..., None]
    # Where epidemics break the usual patterns, rises still meet measures, so wider upper tails only did harm there.
    factors = np.where((SCORES > 0) & (factors > 1), factors ** (1 - share), factors)
    reach = _at_steps(STEPS / STEPS.mean(), steps)[:, None]
    medians, shifts = now.medians[..., None], share * now.towards_trend[..., None]
    shifts = shifts * (1 - _TAIL_HELD * reach * (-np.sign(shifts) * SCORES).clip(0))
    quantiles = medians + shifts + (now.quantiles - medians) * factors * _TREND_SHAPE ** (share * reach)
    return replace(now, quantiles=np.sort(quantiles), none=_none_by_record(now)), past


def _none_by_record(now: Prediction) -> Floats:
    """Empty regions get cases no more often than they lately did: a gamma-Poisson update with a prior of one case."""
    values = now.panel.values[-10 * _ARRIVAL_HALF_LIFE :]
    is_empty = (windows(values, np.arange(len(values)), _EMPTY_WEEKS) > 0).sum(axis=-1) == 0
    is_empty &= values == 0
    weights, totals = 0.5 ** (np.arange(len(values) - 1)[::-1] / _ARRIVAL_HALF_LIFE), np.nansum(values, axis=1) + 1
    chances = 1 - now.none[0, 1:][is_empty[-1]]
    if not len(chances):
        return now.none
    arrived = weights @ (is_empty[:-1] & (values[1:] > 0)).sum(axis=1)
    # Cases arrive more often while there are many elsewhere.
    expected = chances[:, 0].mean() * weights @ (is_empty[:-1].sum(axis=1) * totals[:-1] / totals[-1])
    none = now.none.copy()
    none[0, 1:][is_empty[-1]] = 1 - chances * min((arrived + 1) / (expected + 1), 1) ** (1 / now.weeks**0.25)
    return none


def _share_of_trend(past: Prediction) -> float:
    """The posterior under Laplace errors of unknown scale: the odds grow as a power of the ratio of the losses."""
    importance, errors = past.importance()[:, 1:], (past.outcomes - past.medians)[:, 1:]
    network, trend = (
        np.nansum(importance**2 / STEPS * np.abs(each)) + 1e-9 for each in (errors, errors - past.towards_trend[:, 1:])
    )
    evidence = _EVIDENCE_OF_A_WEEK * min(importance.mean(axis=(1, 2)).sum(), _MOST_WEEKS)
    # The trend knows diseases that are everywhere, and damps the growth of one that is still arriving.
    established = 0 if past.panel.latest is None else 1 - np.mean(past.panel.values[-_WEEKS_TO_SETTLE:] == 0)
    prior = _LOG_ODDS_WEEKLY + (_LOG_ODDS_DAILY - _LOG_ODDS_WEEKLY) * established
    return float(expit(prior + evidence * np.log(network / trend)))


def _widths(past: Prediction) -> Floats:
    """`[total or regions, step]`: the ratio of the recent absolute errors to those that the network expected."""
    sizes = np.nan_to_num(np.abs(past.outcomes - past.medians) / past.spreads).clip(max=3) / np.sqrt(2 / np.pi)
    ages = (len(past.panel.dates) - 1 - past.origins)[:, None, None] - past.weeks
    weights = past.importance() * 0.5 ** (ages * (12 / YEAR if past.panel.is_monthly else 1) / _WIDTH_HALF_LIFE)
    sums = np.stack([weights * sizes, weights]).sum(axis=1)
    errors, expected = np.stack([sums[:, 0], sums[:, 1:].mean(axis=1)], axis=1) + _WIDTH_PRIOR
    return (errors / expected).clip(_NARROWEST, _WIDEST)


def _at_steps(values: Floats, steps: int) -> Floats:
    return values[..., np.arange(steps).clip(max=len(STEPS) - 1)]
