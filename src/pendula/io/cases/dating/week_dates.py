"""Whether dates a week apart are the first days of their weeks, or the last."""

import re

import numpy as np
import pandas as pd
from epiweeks import Week

from pendula.io.cases.case_layouts import Records
from pendula.io.options import LONG_SUMS
from pendula.io.parsing.labels import as_code
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import means, mentions
from pendula.io.questions import Question, answer


def are_first_days(records: Records, weekday: str) -> bool | None:
    """None if nothing shows it. Monday only starts an ISO week, and Saturday only ends an MMWR week.

    Sunday ends the one and starts the other. The tidy form, which Pendula stores, dates a week by its last day.
    """
    table, heading, options = records.table, records.date_heading, records.table.options
    is_since = mentions(heading, "since") and means(heading, "since", "date", "week")
    ends, starts = mentions(heading, "ending", "until"), is_since or mentions(heading, "beginning")
    # The flag may be meant for another series, or for a column that a project's file no longer has.
    if options.weeks in ("starting", "ending") and not (ends or starts):
        return options.weeks == "starting"
    if ends or options.counts in ("cumulative", "prevalence"):
        return False
    if starts or means(heading, "week_from"):
        return True
    titles = f"{table.title} {'' if heading else table.names[0]}"
    if mentions(titles, "week_starting") != mentions(titles, "week_ending"):
        return mentions(titles, "week_starting")
    if heading and (shown := _shown_beside(records, weekday)) is not None:
        return shown
    if options.counts in ("sum7", "incidence7", "level", *LONG_SUMS):  # which are as of their date
        return False
    if weekday in ("Monday", "Saturday"):
        return weekday == "Monday"
    # A week's count is not reported before the week is over.
    is_of_report = mentions(heading, "reported", "revised") and not mentions(heading, "week")
    if is_of_report or records.was_padded or records.is_tidy:
        return False
    # Tables by MMWR week often show the running one, so this tells nothing of Sundays.
    if weekday != "Sunday" and records.days.max() + 6 > (options.released_on or np.datetime64("today")):
        table.log.settled["weeks"] = "ending"  # next week, this no longer shows
        return False
    return None


def _shown_beside(records: Records, weekday: str) -> bool | None:
    """By a column with the week's other end, or with its number: a Sunday starts an MMWR week, and ends an ISO week."""
    rows = first_rows(group_numbers(records.days[:, 0].view(np.int64)))
    table, days = records.table.take(rows), pd.DatetimeIndex(records.days[rows, 0])
    for k in sorted(set(range(len(table.names))) - set(records.used)):
        if table.kinds[k] == Kind.DATE and not mentions(table.names[k], "reported", "revised"):
            lags = set((table.days(k) - days.to_numpy()) / np.timedelta64(1, "D"))
            if lags in ({6}, {-6}) and not re.search(r"(?i)w\d|^\d{4}\D\d\d?$", table.cell(0, k)):
                return lags == {6}
        if weekday == "Sunday" and mentions(table.names[k], "week"):
            cells = map(as_code, table.texts[table.codes[:, k]])
            numbers = [int(found[0]) for text in cells if (found := re.search(r"\d\d?$", text))]
            are_mmwr = numbers == [Week.fromdate(day, "cdc").week for day in days.date]
            if are_mmwr != (numbers == days.isocalendar().week.tolist()):
                return are_mmwr
    return None


def which_day(table: Table, first: pd.Timestamp) -> Question:
    rest = pd.Timedelta(days=6)
    return table.ask(
        f"the dates are {first.day_name()}s, and nothing shows whether they start or end their weeks.",
        answer(f"they end them, so the first week is {(first - rest).date()} to {first.date()}", weeks="ending"),
        answer(f"they start them, so it is {first.date()} to {(first + rest).date()}", weeks="starting"),
        otherwise="Or head them 'week ending' or 'week starting'.",
    )
