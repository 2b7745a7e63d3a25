"""Day-of-week effects, by the ratio to a moving average, as in classical multiplicative decomposition.

A weekday's effect is Σ cases / Σ baseline over its dates, where the baseline is the level of the week around or before.
"""

import numpy as np
import pandas as pd
from scipy import special

from pendula.data import Cases, Floats
from pendula.observation.smoothing import lagged_sums

_LEAST_ROWS = 42
"""A shorter span borrows earlier rows."""
_ENOUGH_CASES = 20
"""Beyond this many a day, more cases hardly make a ratio surer: reports scatter more than chance alone would."""
_SIGNIFICANCE = 0.005
_MEMORY = 0.7
"""The weight that earlier weeks keep each week. This and the next were set by trial on German COVID-19 cases."""
_OWN_PATTERN_FROM = 100
"""With about this many recent cases a region's own weekday pattern counts as much as the common one."""


class WeekdayEffects:
    """The running estimate, each region's shrunk towards the common one. `prior` cases are spread evenly."""

    def __init__(self, cycle: int, regions: int, prior: float = 1.0) -> None:
        self.cycle, self.prior = cycle, prior
        self.cases, self.baseline = np.zeros((2, cycle, regions))
        self.ratios = np.full((cycle, regions), 1 / cycle)

    def share(self, day: int) -> Floats:
        """Of a week's cases, by region."""
        return self.ratios[day % self.cycle] / self.ratios.sum(axis=0)

    def learn(self, day: int, cases: Floats, baseline: Floats) -> None:
        row = day % self.cycle
        self.cases[row], self.baseline[row] = _MEMORY * self.cases[row] + cases, _MEMORY * self.baseline[row] + baseline
        common = (self.cases[row].sum() + self.prior / self.cycle) / (self.baseline[row].sum() + self.prior)
        self.ratios[row] = (self.cases[row] + _OWN_PATTERN_FROM * common) / (self.baseline[row] + _OWN_PATTERN_FROM)


def days_off(daily: Floats) -> np.ndarray:
    """Blanks on a weekday that is blank three weeks running, while others are not. Their cases stand on other days."""
    if not (blank := np.isnan(daily)).any():
        return blank
    blank &= lagged_sums(blank, np.ones(7)) < 7
    weekly = np.arange(15) % 7 == 0
    third = lagged_sums(blank, weekly * 1.0) == 3
    return lagged_sums(third[::-1], weekly * 1.0)[::-1] > 0


def weekday_effects(cases: Cases, rows: int) -> Floats | None:
    """A factor for Monday to Sunday, with mean 1, from the last `rows` days; None if the data show no rhythm.

    An F test says whether the weekdays differ. If they do, one that is always blank is a day off, with factor 0.
    """
    rows = max(rows, _LEAST_ROWS)
    values, weekdays = cases.values[-rows:], np.asarray(cases.dates.day_of_week)[-rows:]
    if len(values) < 20:
        return None
    effects, reporting = np.ones(7), np.unique(weekdays[~np.isnan(values).all(axis=1)])
    # A blank weekday is bridged by its neighbours, which takes their effects, so then the estimate is iterated.
    for _ in range(1 if len(reporting) == 7 else 3):
        adjusted = pd.DataFrame(values / np.where(effects > 0.05, effects, np.nan)[weekdays, None])
        bridged = adjusted.interpolate(limit=3, limit_area="inside").to_numpy()
        average = np.pad(lagged_sums(bridged, np.ones(7))[6:] / 7, [(3, 3), (0, 0)], constant_values=np.nan)
        seen, usual = (np.where(np.isnan(average + values), 0, each).sum(axis=1) for each in (values, average))
        days, seen, usual = weekdays[usual > 0], seen[usual > 0], usual[usual > 0]
        if len(reporting) < 2 or np.bincount(days, minlength=7)[reporting].min() < 2:
            return None
        ratios, weights, estimate = seen / usual, usual / (usual + _ENOUGH_CASES), WeekdayEffects(7, 1, prior=0)
        estimate.ratios[:] = 0
        for day in reporting:
            estimate.learn(day, weights @ (ratios * (days == day)), weights @ (days == day))
        effects = estimate.ratios[:, 0]
    between = weights @ (effects[days] - np.average(ratios, weights=weights)) ** 2
    within = weights @ (ratios - effects[days]) ** 2
    groups, freedom = len(reporting) - 1, len(days) - len(reporting)
    critical = special.fdtri(groups, freedom, 1 - _SIGNIFICANCE)
    if np.ptp(effects[reporting]) < 0.02 or between / groups <= critical * within / freedom:
        return None
    effects = np.maximum(effects, 0)
    return effects / effects.mean()


def weekday_adjusted(weekly: Floats, daily: Floats) -> Floats:
    """Seven-day sums as if all weekdays reported alike: in a trend it matters whether the busy ones come last."""
    decay = ((weekly[:-7] + 10) / (weekly[7:] + 10)).clip(0.25, 4) ** (1 / 7)
    detrended = sum(daily[7 - lag : len(daily) - lag] / decay**lag for lag in range(7))
    return np.vstack([weekly[:7], detrended / 7 * sum(decay**lag for lag in range(7))])
