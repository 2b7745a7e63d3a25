"""The column that says when a table's rows were published or reported."""

from itertools import permutations

import numpy as np

from pendula.errors import Argument, InputError
from pendula.io.cases.dating.case_dates import is_coded_date, row_days, stray_dates, with_date_column
from pendula.io.parsing.headers import are_dates
from pendula.io.parsing.numbers import is_missing
from pendula.io.parsing.table import Kind, Table, group_numbers
from pendula.io.parsing.vocabulary import folded, means, mentions


def release_column(table: Table) -> tuple[str, int] | None:
    """The role, `as_of` or `reported`, and the column that dates the releases, if there is one."""
    named = [(role, column) for role in ("as_of", "reported") if (column := table.named(role)) is not None]
    if len({column for _, column in named}) > 1:
        raise InputError(
            f"{table.place}: give {Argument('columns', {'as_of': ...})} if a row replaces earlier ones, or "
            f"{Argument('columns', {'reported': ...})} if it adds to them, not both.",
            argument="columns",
        )
    if named:
        return named[0]
    for column, name in enumerate(table.names[:200]):
        if table.kinds[column] != Kind.DATE and not (mentions(name, "revised") and is_coded_date(table, column)):
            continue
        if column == table.named("date") or len(table.distinct(column)) < 2:
            continue
        if folded(name) == "reported" and (table.find("date") is not None or "date" in table.options.columns):
            return "reported", column
        if mentions(name, "revised") and means(name, "revised", "date") and _shows_revisions(table, column):
            return "as_of", column
    _suggest_report_date(table)
    return None


def _shows_revisions(table: Table, column: int) -> bool:
    """Whether the rows have dates of their own, and the column is more than a stamp of when each was last edited."""
    rest, dates, about_time = with_date_column(without_column(table, column).quiet())
    if sum(are_dates(list(rest.names))) < 3 and (dates is None or len(rest.distinct(dates)) < 2):
        return False
    if folded(table.names[column]) == "asof":
        return True
    are_called = [mentions(name, "id", "region", "age") for name in rest.names]
    labels = np.flatnonzero((rest.kinds != Kind.NUMBER) | are_called)
    rows = group_numbers(*(rest.codes[:, k] for k in {0, *labels, *about_time}))
    return table.options.layout != "line-list" and group_numbers(rows, table.codes[:, column]).max() > 1.5 * rows.max()


def _suggest_report_date(table: Table) -> None:
    """Name a column whose dates follow another's by a varying delay. One that speaks of reports comes first."""
    columns = [k for k in table.columns_of(Kind.DATE) if not mentions(table.names[k], "revised", "ending")]
    if not 2 <= len(columns) <= 8:
        return
    days = {k: table.days(k) for k in sorted(columns, key=lambda k: not mentions(table.names[k], "reported"))}
    for later, own in permutations(days, 2):
        delays = days[later] - days[own]
        delays = delays[~np.isnat(delays)].astype(int)
        if table.named("date") not in (None, own) or len(delays) < len(table) / 2:
            continue
        if np.ptp(delays) and (delays >= 0).mean() > 0.9 and np.median(delays) <= 60:
            roles = {"date": table.names[own], "reported": table.names[later]}
            table.note(
                f"'{roles['reported']}' follows '{roles['date']}'. If it is the day of each report, give "
                f"{Argument('columns', roles)} to allow for late reports."
            )
            return


def release_days(table: Table, column: int) -> np.ndarray:
    blank = table.rows_where(column, is_missing)
    if blank.any() or (blank := np.isnat(days := row_days(table, column)[0])).any():
        row = int(blank.argmax())
        raise InputError(
            f"{table.at(row, column)} has no date. Fill it in, or leave such rows out with "
            f"{Argument('where', {table.names[column] + '!': table.cell(row, column)})}."
        )
    return days


def refuse_stray_days(table: Table, column: int, days: np.ndarray) -> None:
    """Last days far from the others are most likely mistyped, and would make all counts seem old and final."""
    if table.is_summable(column):
        return
    given, rows = np.unique(days, return_counts=True)
    steps = np.diff(given).astype(int)
    for count in range(min(3, len(steps) - 3), 0, -1):
        gap, before = steps[-count], steps[:-count]
        # Where reports are few, so are the days that have any.
        longest_pause = max(7 if np.median(rows) >= 10 else 28, 4 * before[-30:].max())
        if gap > max(300, before.sum()) or (gap > longest_pause and rows[-count:].sum() <= 3):
            problem = f"{given[-count]} is {gap:,} days from the nearest earlier date."
            raise stray_dates(table, column, days >= given[-count], problem)


def without_column(table: Table, column: int) -> Table:
    """Columns that the user gave by number keep their meaning."""
    given = {role: table.find_or_count(name) for role, name in table.options.columns.items()}
    named = {role: table.names[k] for role, k in given.items() if k is not None and role in ("date", "region", "cases")}
    return table.without([column]).with_options(columns={**table.options.columns, **named})
