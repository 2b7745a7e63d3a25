"""Calendar dates as a model's time, and public holidays."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pendula.data.values import Floats
from pendula.errors import Argument, require_known

if TYPE_CHECKING:
    from holidays import HolidayBase

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Clock:
    """Time 0 is `origin`. Where months or years are the unit, every calendar month is equally long."""

    origin: pd.Timestamp
    unit: str

    def __post_init__(self) -> None:
        require_known(self.unit, DAYS_IN, "a time unit that dates can be counted in")

    @property
    def unit_days(self) -> float:
        return DAYS_IN[self.unit]

    def times(self, dates: pd.DatetimeIndex) -> Floats:
        if self.unit not in ("month", "year"):
            return np.asarray((dates - self.origin).days) / self.unit_days
        months = _months(dates) - _months(pd.DatetimeIndex([self.origin]))
        return months if self.unit == "month" else months / 12

    def dates(self, times: Floats) -> pd.DatetimeIndex:
        """The reverse of `times`: the days in or at the end of which these lie."""
        if self.unit not in ("month", "year"):
            return pd.DatetimeIndex(self.origin + np.ceil(times * self.unit_days - 1e-6).astype("timedelta64[D]"))
        days = self.days(int(times.max() * self.unit_days) + 4)
        return days[self.times(days).searchsorted(times - 1e-9)]

    def days(self, count: int) -> pd.DatetimeIndex:
        """Day 0 to day `count`."""
        return pd.date_range(self.origin, periods=count + 1, name="date")


def _months(dates: pd.DatetimeIndex) -> Floats:
    return np.asarray((dates.year - 2000) * 12 + dates.month + (dates.day - 1) / dates.days_in_month, dtype=float)


def public_holidays(code: str, days: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Which of the `days` are public holidays, and which are on a weekend, in a country or a part such as `DE-RP`."""
    calendar = holiday_calendar(code)
    found = np.array([day in calendar for day in days.date])
    return found, np.asarray(days.day_of_week.isin(calendar.weekend))


@cache
def holiday_calendar(code: str) -> "HolidayBase":
    import holidays

    country, _, part = code.strip().partition("-")
    known, what = holidays.list_supported_countries(), f"with a calendar for {Argument('holidays')}"
    require_known(country := country.upper(), known, f"the ISO code of a country {what}, such as DE or US")
    if part and part not in known[country]:
        require_known(part := part.upper(), known[country], f"the code of a part of {country} {what}")
    return holidays.country_holidays(country, subdiv=part or None)
