"""The weekly rhythm of reporting."""

import numpy as np
from scipy import special

from pendula.data import Cases, Floats
from pendula.observation.smoothing import lagged_sums

_LEAST_ROWS = 42
"""A shorter span borrows earlier rows."""
_ENOUGH_CASES = 20
"""Beyond this many a day, more cases hardly make a ratio surer: reports scatter more than chance alone would."""
_SIGNIFICANCE = 0.005


def days_off(daily: Floats) -> np.ndarray:
    """Blanks on a weekday that is blank three weeks running, while others are not. Their cases stand on other days."""
    blank = np.isnan(daily)
    blank &= lagged_sums(blank, np.ones(7)) < 7
    weekly = np.arange(15) % 7 == 0
    third = lagged_sums(blank, weekly * 1.0) == 3
    return lagged_sums(third[::-1], weekly * 1.0)[::-1] > 0


def weekday_effects(cases: Cases, rows: int) -> Floats | None:
    """A factor for Monday to Sunday, with mean 1, from the last `rows` days; None if the data show no rhythm.

    Each day's cases are set against the mean of the week around it, and an F test says whether weekdays differ.
    """
    rows = max(rows, _LEAST_ROWS)
    values, weekdays = cases.values[-rows:], np.asarray(cases.dates.day_of_week)[-rows:][3:-3]
    if len(values) < 20:
        return None
    weeks = np.lib.stride_tricks.sliding_window_view(values, 7, axis=0).mean(axis=-1)
    usual = np.nansum(weeks, axis=1)
    seen = np.where(np.isnan(weeks), 0, values[3:-3]).sum(axis=1)
    seen, usual, weekdays = seen[usual > 0], usual[usual > 0], weekdays[usual > 0]
    if np.bincount(weekdays, minlength=7).min() < 2:
        return None
    ratios, weights = seen / usual, usual / (usual + _ENOUGH_CASES)
    effects = np.bincount(weekdays, weights * ratios) / np.bincount(weekdays, weights)
    between = weights @ (effects[weekdays] - np.average(ratios, weights=weights)) ** 2
    within = weights @ (ratios - effects[weekdays]) ** 2
    freedom = len(seen) - 7
    if np.ptp(effects) < 0.02 or between / 6 <= special.fdtri(6, freedom, 1 - _SIGNIFICANCE) * within / freedom:
        return None
    effects = np.maximum(effects, 0)
    return effects / effects.mean()
