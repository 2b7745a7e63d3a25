"""How much disease the data show at the start of a fit, and before it."""

import numpy as np
import pandas as pd

from pendula.data import Clock, Floats
from pendula.observation import Observations, Series

_ROWS_IN_A_BLOCK = {"day": 7, "week": 1, "month": 1}
"""Whole weeks, so that the rhythm of reporting cancels."""


def _people(series: Series) -> Floats:
    """[date, region]: the people in the compartment, or new in each row's period."""
    people = series.cases.values / series.per_person
    return np.diff(people, axis=0, prepend=np.nan) if series.is_running_total else people


def _around_start(observations: Observations, blocks: int) -> tuple[Floats, Floats]:
    """The main series within so many blocks of the start, per unit of time if a flow; and the rows' times."""
    series, clock = observations.main, observations.clock
    first = int(series.cases.dates.searchsorted(observations.dates[0]))
    reach = blocks * _ROWS_IN_A_BLOCK[series.cases.period]
    rows = slice(max(first - reach, 0), first + reach)
    opens, closes = (clock.times(edge) for edge in series.windows(series.cases.dates[rows]))
    return _people(series)[rows] / ((closes - opens)[:, None] if series.is_flow else 1), (opens + closes) / 2


def growth_at_start(observations: Observations) -> float:
    """The growth rate of all regions together, from the first half of the nearby rows to the second."""
    values, times = _around_start(observations, blocks=2)
    half = len(times) // 2
    if not half:
        return 0.0
    early, late = values[:half], values[-half:]
    paired = ~np.isnan(early + late)
    before, after = early[paired].sum(), late[paired].sum()
    return float(np.log(after / before) / (times[-half] - times[0])) if before > 0 and after > 0 else 0.0


def flow_at_start(observations: Observations, growth: float, population: Floats) -> Floats:
    """[region]: reported people per unit of time at time 0.

    A region without values there gets the others' rate per head. One whose cases come later gets half a case.
    """
    values, times = _around_start(observations, blocks=1)
    weights = np.exp(growth * times)
    exposure, seen = weights @ ~np.isnan(values), np.maximum(np.nansum(values, axis=0), 0)
    per_head = seen.sum() / (exposure @ population or 1)
    level = np.divide(seen, exposure, out=per_head * population, where=exposure > 0)
    later = observations.values[0] / observations.main.per_person
    smallest = np.minimum(np.where(later > 0, later, np.inf).min(axis=0), 1) * (later > 0).any(axis=0)
    opens, closes = map(observations.clock.times, observations.main.windows(observations.dates[:1]))
    return np.where(level > 0, level, smallest / 2 / weights.sum() / (closes - opens))


def first_values(series: Series, dates: pd.DatetimeIndex) -> Floats:
    """[region]: a compartment's first row, or where that is missing the next value."""
    return np.maximum(np.nan_to_num(pd.DataFrame(series.on(dates)).bfill().to_numpy()[0]), 0)


def earlier_cases(series: Series, clock: Clock) -> tuple[Floats, float]:
    """[age, region]: the people reported in each period before time 0, latest first; and a period's length."""
    opens, closes = map(clock.times, series.windows(series.cases.dates))
    length = float(np.mean(closes - opens))
    step = float(np.diff(closes).mean()) if len(closes) > 1 else length
    return np.nan_to_num(_people(series)[closes <= 0][::-1]) * step / length, step
