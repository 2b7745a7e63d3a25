"""Calendar dates as a model's time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.data.values import Floats
from pendula.errors import require_known

_DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Clock:
    """Time 0 is `origin`. Where months or years are the unit, every calendar month is equally long."""

    origin: pd.Timestamp
    unit: str

    def __post_init__(self) -> None:
        require_known(self.unit, _DAYS_IN, "a time unit that dates can be counted in")

    @property
    def unit_days(self) -> float:
        return _DAYS_IN[self.unit]

    def times(self, dates: pd.DatetimeIndex) -> Floats:
        if self.unit not in ("month", "year"):
            return np.asarray((dates - self.origin).days) / self.unit_days
        months = _months(dates) - _months(pd.DatetimeIndex([self.origin]))
        return months if self.unit == "month" else months / 12

    def days(self, count: int) -> pd.DatetimeIndex:
        """Day 0 to day `count`."""
        return pd.date_range(self.origin, periods=count + 1, name="date")


def _months(dates: pd.DatetimeIndex) -> Floats:
    return np.asarray((dates.year - 2000) * 12 + dates.month + (dates.day - 1) / dates.days_in_month, dtype=float)
