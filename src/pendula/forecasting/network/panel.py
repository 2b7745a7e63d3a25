"""What the network reads: one weekly series in several regions, and what else is known of those weeks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.data import Floats

YEAR = 52
LATEST_DAYS = 3
MIDDLES_OF_MONTHS = np.array([2, 7, 11, 15, 20, 24])
"""The weeks ahead that stand for the next six months."""
_STILL_OFF = np.array([0.25, 0.1], np.float32)
"""How much of the last week's error the weeks before it have."""


@dataclass(frozen=True, eq=False)
class Panel:
    """`values[week, region]`, NaN where unknown, of the weeks that end on `dates`. The total is `values @ weights`.

    Monthly values are spread over the weeks by `months_as_weeks`. All the rest is optional:

    - `latest[week, region]`: the part of each week's count that fell on its last three days.
    - `people[region]`: the residents.
    - `nearby[week, region]`: its cases if a region had the incidence of the people from elsewhere whom it meets.
    - `further[week, 1 + region]`: another series, its total first.
    - `doubt[week, region]`: the standard deviation of the log of a week's value while it was the last, by a nowcast.
    - `first_reported[week, region]`: the factor by which a week's value was off while it was the last. For training.
    """

    values: Floats
    dates: pd.DatetimeIndex
    weights: Floats
    is_count: bool = True
    is_monthly: bool = False
    latest: Floats | None = None
    people: Floats | None = None
    nearby: Floats | None = None
    further: Floats | None = None
    doubt: Floats | None = None
    first_reported: Floats | None = None

    def ahead(self, origins: np.ndarray, weeks: np.ndarray) -> Floats:
        """`[origin, 1 + region, week]`: what came so many `weeks` after each origin, the total first."""
        values = np.column_stack([self.values @ self.weights, self.values])
        padded = np.vstack([values, np.full((weeks.max(), values.shape[1]), np.nan)])
        return padded[origins[:, None] + weeks].swapaxes(1, 2)

    def as_first_reported(self, origins: np.ndarray, weeks: int) -> Floats:
        """The `windows` of the values."""
        regions = windows(self.values, origins, weeks)
        if self.first_reported is not None:
            factors = self.first_reported[origins, :, None]
            regions[..., :1] *= factors
            regions[..., 1:3] *= np.nan_to_num(factors, nan=1) ** _STILL_OFF
        return regions

    def further_at(self, origins: np.ndarray, weeks: int) -> Floats:
        """The `windows` of the further series. If it is late today, it was as late at each earlier origin."""
        assert self.further is not None
        values = windows(self.further, origins, weeks)
        values[..., : np.isnan(self.further[::-1, 0]).argmin()] = np.nan
        return values


def windows(values: Floats, origins: np.ndarray, weeks: int) -> Floats:
    """`[origin, series, weeks back]` from `values[week, series]`.

    In memory the weeks back come first. NumPy keeps that order in what follows, and so loops over the long axes.
    """
    rows = origins - np.arange(weeks)[:, None]
    parts = values.astype(np.float32)[rows.clip(0)]
    parts[rows < 0] = np.nan
    return parts.transpose(1, 2, 0)


def months_as_weeks(monthly: Floats) -> Floats:
    """Each month's value four or five times, so that twelve make a `YEAR` and the last ends with the last week."""
    back = np.arange(len(monthly) * YEAR // 12)[::-1]
    return monthly[len(monthly) - 1 - ((back + 0.5) * 12 / YEAR).astype(int)]
