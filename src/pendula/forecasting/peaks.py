"""A season's peak: in each sample path, the highest of the season's weeks, those reported and those to come."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.surveillance import usual_course

_LEAST_REPETITION, _LEAST_SWING = 0.25, 1.5
"""Round guesses at what makes a season: the correlation with a year before, and the usual peak over the trough."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """In each run and series, the peak's `sizes[run, series]` and its position `at[run, series]` among the `dates`."""

    dates: pd.DatetimeIndex
    at: np.ndarray
    sizes: Floats

    @classmethod
    def of(cls, past: pd.DataFrame, ahead: Floats, dates: pd.DatetimeIndex, season: pd.DatetimeIndex) -> "Peaks":
        """From `past[date, series]` and `ahead[run, date, series]`, whose `dates` follow."""
        dates = pd.DatetimeIndex(past.index).append(dates)
        is_inside = (dates > season[0] - pd.Timedelta(days=4)) & (dates < season[-1] + pd.Timedelta(days=4))
        reported = np.nan_to_num(past.to_numpy()[is_inside[: len(past)]])
        parts = [np.broadcast_to(reported, (len(ahead), *reported.shape)), ahead[:, is_inside[len(past) :]]]
        courses = np.concatenate(parts, axis=1)
        return cls(dates[is_inside], courses.argmax(axis=1), courses.max(axis=1))

    def summary(self) -> dict[str, dict[str, Any]]:
        """Of the first series: the median and the 95% interval of its `date` and `size`."""
        levels = {"low": 0.025, "median": 0.5, "high": 0.975}
        at, sizes = (np.quantile(each[:, 0], [*levels.values()], method="nearest") for each in (self.at, self.sizes))
        return {
            "date": dict(zip(levels, self.dates[at], strict=True)),
            "size": dict(zip(levels, sizes.tolist(), strict=True)),
        }


def season_of(total: pd.Series, year: int) -> pd.DatetimeIndex | None:
    """The first and last day of the present season, from one usual trough to the next. A `year` has so many rows.

    None unless the years repeat, and also while the usual peak is more than five months off.
    """
    total = total.iloc[-6 * year :]
    if total.count() < 1.2 * year or not total.max() > 0:
        return None
    logs = np.log(total + 0.05 * total.mean()).to_numpy()
    pairs = pd.DataFrame({"now": logs[year:], "before": logs[:-year]}).rolling(year // 12).mean()
    if len(pairs) > 1.2 * year:
        pairs = pairs.diff(year // 6)  # a trend over years would pass for repetition
    course = usual_course(total.to_numpy(), np.arange(-len(total), 0) % year, year)  # from the next row on
    if not pairs.corr().iloc[0, 1] >= _LEAST_REPETITION or np.ptp(course) < np.log(_LEAST_SWING):
        return None
    trough, peak = course.argmin(), course.argmax()
    if 5 / 12 * year < peak < trough:
        return None
    last = total.index[-1] + pd.Timedelta(days=round(trough * 365 / year))
    return pd.DatetimeIndex([last - pd.Timedelta(weeks=51), last])
