"""Weekly values cut into seasons, each from one usual trough to the next."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from pendula.data import Floats

WEEKS = 52
_AROUND_PEAK, _ENOUGH_REPORTED = 8, 0.75
"""A season counts if this share of the weeks on either side of the usual peak was reported."""


def usual_course(values: Floats, rows_of_year: np.ndarray, year: int) -> Floats:
    """The mean logarithm in each of the `year`'s rows, smoothed over two months. Its lowest is the usual trough."""
    series = pd.Series(values)
    usual = np.log(series + 0.05 * series.mean() + 1e-9).groupby(rows_of_year).mean().reindex(range(year))
    # Offices that pause do so in the trough.
    return uniform_filter1d(usual.fillna(usual.min() - 1).fillna(0).to_numpy(), round(year / 6), mode="wrap")


@dataclass(frozen=True, eq=False)
class Seasons:
    """`values[season, week, region]`, the present season last, and NaN where nothing has been reported.

    `starts` are the dates of the seasons' first weeks, and `usual_peak` is a week of the season.
    """

    starts: pd.DatetimeIndex
    values: Floats
    usual_peak: int

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, weekly: Floats) -> "Seasons":
        """From `weekly[date, region]`. The first region, the total, sets the calendar."""
        week_of_year = np.minimum((dates.day_of_year - 1) // 7, WEEKS - 1)
        course = usual_course(weekly[:, 0], week_of_year.to_numpy(), WEEKS)
        trough, peak = int(course.argmin()), int(course.argmax())
        opening = pd.DatetimeIndex([f"{year}-01-01" for year in range(dates[0].year - 1, dates[-1].year + 1)])
        opening += pd.Timedelta(weeks=trough)
        season = opening.searchsorted(dates, side="right") - 1
        week = np.minimum((dates - opening[season]).days // 7, WEEKS - 1)
        values = np.full((season[-1] - season[0] + 1, WEEKS, weekly.shape[1]), np.nan)
        values[season - season[0], week] = weekly
        first_weeks = opening + pd.to_timedelta((dates[-1] - opening).days % 7, "D")
        return cls(first_weeks[season[0] : season[-1] + 1], values, (peak - trough) % WEEKS)

    @property
    def earlier(self) -> Floats:
        """Without the present season, and all NaN for a region whose peak may have gone unreported."""
        around = self.values[:-1, max(self.usual_peak - _AROUND_PEAK, 0) : self.usual_peak + _AROUND_PEAK + 1]
        return np.where((~np.isnan(around)).mean(axis=1, keepdims=True) >= _ENOUGH_REPORTED, self.values[:-1], np.nan)

    @property
    def labels(self) -> list[str]:
        """Like 2023–24, or 2024 where the peak's year holds most of the season."""
        middles = self.starts + pd.Timedelta(weeks=WEEKS // 2)
        return [
            str(middle.year) if 4 <= middle.month <= 9 else f"{start.year}–{(start.year + 1) % 100:02}"
            for start, middle in zip(self.starts, middles, strict=True)
        ]
