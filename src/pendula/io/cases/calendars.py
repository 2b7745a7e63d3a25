"""Whether a table counts days, weeks or months, and the full run of its dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula import limits
from pendula.data import Period
from pendula.errors import Argument, InputError
from pendula.io.cases.case_layouts import Records
from pendula.io.formats.grid import Ints
from pendula.io.parsing.vocabulary import mentions


@dataclass(frozen=True)
class Calendar:
    """`dates` as `Cases` has them. `given` are the days that the table has a row or column for."""

    dates: pd.DatetimeIndex
    period: Period
    given: np.ndarray

    def positions(self, days: np.ndarray) -> Ints:
        if self.period == "month":
            return (days.astype("datetime64[M]") - self.given[0].astype("datetime64[M]")).astype(np.int64)
        return (days - self.given[0]).astype(np.int64) // (7 if self.period == "week" else 1)


def calendar_of(records: Records) -> Calendar:
    table = records.table
    given = np.sort(pd.unique(records.days.ravel().view(np.int64))).view("datetime64[D]")
    steps = np.diff(given).astype(np.int64)
    period = records.period or ("day" if records.is_line_list else _period(given, steps))
    is_new = table.options.counts in (None, "new")
    if period == "week" and (steps % 7).any():
        if is_new:
            raise InputError(
                f"{table.place}: the weeks overlap, so their counts are not new cases. Give "
                f"{Argument('counts', 'sum7')} for the cases in 7 days, or {Argument('counts', 'incidence7')} for "
                "those per 100,000.",
                argument="counts",
            )
        period = "day"
    if period == "day" and is_new and len(steps) > 3 and np.median(steps) == 7 and not table.options.absent:
        k = int((steps % 7).astype(bool).argmax())
        raise InputError(
            f"{table.place}: the dates are mostly a week apart, but {given[k + 1]} follows {given[k]}. "
            f"Date every week by the same weekday, or give {Argument('absent', 'missing')} if the counts are of "
            "single days.",
            argument="absent",
        )
    _refuse_outlier(records, given, steps)
    if period == "month":
        dates = pd.date_range(given[0].astype("datetime64[M]"), given[-1], freq="MS")
        table.note("the values are monthly, not daily. A month is dated by its first day.")
    else:
        limits.DATES.check((given[-1] - given[0]).astype(int) / (7 if period == "week" else 1) + 1, table.place)
        dates = pd.date_range(given[0], given[-1], freq="7D" if period == "week" else "D")
    if period == "week":
        if records.period:
            dating = "A week is dated by its last day, which for an ISO week is its Sunday."
        elif is_new and mentions(records.date_heading, "beginning"):
            dates, dating = dates + pd.Timedelta(days=6), "Each date was moved from its week's first day to its last."
        else:
            dating = "Each date was taken as the last day of its week."
        table.note(f"the values are weekly, not daily. {dating}")
    return Calendar(dates, period, given)


def _period(given: np.ndarray, steps: Ints) -> Period:
    days = pd.DatetimeIndex(given)
    if len(steps) and steps.min() == 7 and not (steps % 7).any():
        return "week"
    if len(steps) and 28 <= steps.min() <= 31 and (days.is_month_end.all() or days.day.nunique() == 1):
        return "month"
    return "day"


def _refuse_outlier(records: Records, given: np.ndarray, steps: Ints) -> None:
    """A first or last date that is far from all the others has most likely a mistyped year."""
    for end in (0, -1) if len(steps) > 2 else ():
        if steps[end] > max(300, steps.sum() - steps[end]) and not records.is_line_list:
            row = int((records.days == given[end]).any(axis=1).argmax())
            place = records.table.at(row) if len(records.days) > 1 else f"{records.table.place}, header"
            raise InputError(
                f"{place}: {given[end]} is {steps[end]:,} days from the nearest other date. "
                "Correct its year, or leave it out."
            )
