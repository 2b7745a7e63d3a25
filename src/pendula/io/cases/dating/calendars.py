"""Whether a table counts days, weeks or months, and the full run of its dates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula import limits
from pendula.data import Period
from pendula.errors import InputError
from pendula.io.cases.case_layouts import Records
from pendula.io.cases.dating.case_dates import stray_dates
from pendula.io.cases.dating.week_dates import are_first_days, which_day
from pendula.io.formats.grid import Ints
from pendula.io.parsing.vocabulary import mentions
from pendula.io.questions import Question, Unsound, answer


@dataclass(frozen=True)
class Calendar:
    """`dates` as `Cases` has them. `given` are the days that the table has a row or column for.

    `question` is to be asked once the kind of count is settled, which may make it needless.
    """

    dates: pd.DatetimeIndex
    period: Period
    given: np.ndarray
    question: Question | None = None

    def positions(self, days: np.ndarray) -> Ints:
        if self.period == "month":
            return (days.astype("datetime64[M]") - self.given[0].astype("datetime64[M]")).astype(np.int64)
        return (days - self.given[0]).astype(np.int64) // (7 if self.period == "week" else 1)


def in_whole_weeks(records: Records) -> Records:
    """Weekly counts are sometimes given a row for every day, six of them empty or 0, or once on another weekday."""
    options, days = records.table.options, records.days.view(np.int64)
    if records.period or records.is_line_list or options.absent or options.counts not in (None, "new"):
        return records
    if not np.ptp(days % 7):
        return records
    cases = np.abs(np.nan_to_num(records.values if records.most is None else np.fmax(records.values, records.most)))
    counting = pd.unique(np.broadcast_to(days, cases.shape)[cases > 0])
    if len(counting) < 4:
        return records
    weekday = np.bincount(counting % 7).argmax()
    if not len(odd := counting[counting % 7 != weekday]):
        records.table.note("all cases stand on one day of the week, so the days between were left out.")
        return replace(records.kept(days % 7 == weekday), was_padded=True)
    before = odd - (odd - weekday) % 7
    is_before, is_after = ~np.isin(before, days), ~np.isin(before + 7, days)
    moved = np.where(is_before, before, before + 7)
    if len(odd) > len(counting) / 5 or (is_before == is_after).any() or len(set(moved)) < len(odd):
        return records
    first = np.datetime64(int(odd[0]), "D")
    records.table.note(f"moved the dates on another weekday, first {first}, to the weeks that had none.")
    days = pd.Series(days.ravel()).replace(odd, moved).to_numpy().reshape(days.shape)
    return replace(records, days=days.view("datetime64[D]"))


def calendar_of(records: Records) -> Calendar:
    table = records.table
    given = np.sort(pd.unique(records.days.ravel().view(np.int64))).view("datetime64[D]")
    steps = np.diff(given).astype(np.int64)
    _refuse_outlier(records, given, steps)
    # A few cases may fall a week apart by chance.
    is_scattered = records.is_line_list and len(given) < 5
    period = records.period or ("day" if is_scattered else _period(given, steps))
    if len(given) == 1 and period == "day" and mentions(records.date_heading, "week"):
        period = "week"
    is_new = table.options.counts in (None, "new")
    if period == "week" and (steps % 7).any():
        if is_new:
            sums, rates = answer("cases in 7 days", counts="sum7"), answer("the same per 100,000", counts="incidence7")
            raise table.ask("the weeks overlap, so their counts are not new cases.", sums, rates)
        period = "day"
    is_open = is_new and not (table.options.absent or records.is_line_list)
    if period == "day" and is_open and len(steps) > 3 and np.median(steps) == 7:
        k = int((steps % 7).astype(bool).argmax())
        problem = f"the dates are mostly a week apart, but {given[k + 1]} follows {given[k]}."
        days = answer("the counts are of single days", absent="missing")
        raise table.ask(problem, days, otherwise="Or date every week by the same weekday.")
    if period == "month":
        dates = pd.date_range(given[0].astype("datetime64[M]"), given[-1], freq="MS")
        table.note("the values are monthly, not daily. A month is dated by its first day.")
    else:
        limits.DATES.check((given[-1] - given[0]).astype(int) / (7 if period == "week" else 1) + 1, table.place)
        dates = pd.date_range(given[0], given[-1], freq="7D" if period == "week" else "D")
    question = None
    if period == "week":
        if records.period:
            dating = f"A week is dated by its last day, a {dates[0].day_name()}."
        elif are_first := are_first_days(records, dates[0].day_name()):
            dates, dating = dates + pd.Timedelta(days=6), "Each date was moved from its week's first day to its last."
        else:
            dating = "Each date was taken as the last day of its week."
            question = which_day(table, dates[0]) if are_first is None and not table.log.is_quiet else None
        table.note(f"the values are weekly, not daily. {dating}")
    if records.is_line_list and period != "month" and table.options.as_of:
        # A list has no row for a day without a case, so it reaches to the day on which it stood so.
        dates = dates.union(pd.date_range(dates[0], table.options.as_of, freq=dates.freq))
        limits.DATES.check(len(dates), table.place)
    return Calendar(dates, period, given, question)


def _period(given: np.ndarray, steps: Ints) -> Period:
    days = pd.DatetimeIndex(given)
    if len(steps) and steps.min() == 7 and not (steps % 7).any():
        return "week"
    if len(steps) and 28 <= steps.min() <= 31 and (days.is_month_end.all() or days.day.nunique() == 1):
        return "month"
    return "day"


def _refuse_outlier(records: Records, given: np.ndarray, steps: Ints) -> None:
    """A first or last date that is far from all the others is most likely mistyped."""
    table = records.table
    if len(steps) < 3 or (len(records.days) > 1 and records.used and table.is_summable(records.used[0])):
        return
    for end in (0, -1):
        if steps[end] > max(300, steps.sum() - steps[end]) and not records.is_line_list:
            raise _stray(records, given[[end]], f"is {steps[end]:,} days from the nearest other date")
    for count in (1, 2, 3):
        gap, before = steps[-count], steps[:-count]
        if len(before) >= 5 and gap >= 4 * before.max() and _stands_out(records, given, count, gap):
            raise _stray(records, given[-count:], f"is {gap:,} days from the nearest earlier date")
    is_ahead = (records.days > np.datetime64("today") + 31) & (np.nan_to_num(records.values) != 0)
    if is_ahead.any() and not table.options.start and len(records.days) > 1:
        raise _stray(records, np.unique(records.days[is_ahead.any(axis=1)]), "lies in the future")


def _stands_out(records: Records, given: np.ndarray, count: int, gap: int) -> bool:
    """Whether the last `count` dates are more than a pause in reporting, or a late case, explains."""
    if len(records.days) == 1:
        return count == 1 and gap > 28
    is_late = records.days[:, 0] >= given[-count]
    if records.values.shape[1] > 1 or not records.regions.any():
        is_among_others = not (is_late[0] or is_late[-1])
        return is_among_others or (count == 1 and gap > 28)
    rows = np.bincount(np.searchsorted(given, records.days[:, 0]))
    if (rows[:-count] == np.median(rows)).mean() > 0.6 and np.median(rows) > 1 and not records.is_line_list:
        return bool(rows[-count:].max() <= np.median(rows) / 2 or (count == 1 and gap > 28))
    return gap > 28 and is_late.sum() <= 3


def _stray(records: Records, days: np.ndarray, problem: str) -> InputError:
    if len(records.days) == 1 or not records.date_heading:
        return Unsound(f"{records.table.place}: {days[0]} {problem}. Correct its year, or leave it out.")
    return stray_dates(records.table, records.used[0], np.isin(records.days[:, 0], days), f"{days[0]} {problem}.")
