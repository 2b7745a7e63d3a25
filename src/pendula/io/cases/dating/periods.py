"""Rows whose periods are not of one length."""

from itertools import permutations

import numpy as np

from pendula.errors import InputError
from pendula.io.formats.grid import Mask
from pendula.io.parsing.dates import parse_dates
from pendula.io.parsing.table import Kind, Table, spread
from pendula.io.parsing.vocabulary import counted, means, mentions
from pendula.io.questions import Question

_PERIODS = (7, 28, 29, 30, 31, 90, 91, 92, 365, 366)


def rows_of_one_length(table: Table) -> Mask:
    """The rows whose period is as long as most, where columns for its start and end show that."""
    lengths = _lengths(table)
    if lengths is None:
        _require_one_unit(table)
        return np.ones(len(table), bool)
    usual = np.quantile(lengths[lengths > 0], 0.5, method="lower")
    odd = (lengths > 1.5 * usual) | ((lengths > 0) & (lengths < usual / 3))
    if odd.any():
        table.note(
            f"left out {counted(odd.sum(), 'row')} whose period is not of about {counted(usual, 'day')}, as most are; "
            f"first on line {table.lines[odd.argmax()]}, of {counted(lengths[odd.argmax()], 'day')}."
        )
    return ~odd


def _lengths(table: Table) -> np.ndarray | None:
    """The days between two columns of dates, if those are whole periods. Without headers, single days do not count."""
    dated = table.columns_of(Kind.DATE)
    if not 1 < len(dated) < 5 or table.options.layout == "line-list":
        return None
    for start, end in permutations(dated, 2):
        is_called = mentions(table.names[start], "beginning", "since") and mentions(table.names[end], "ending", "until")
        if len(table.distinct(start)) < 0.4 * len(table.distinct(end)):
            continue  # totals since one day
        top = _days_between(table.take(spread(len(table), 200)), start, end)
        if top is not None and np.isin(top, (1, 8, *_PERIODS) if is_called else _PERIODS).mean() > 0.7:
            lengths = _days_between(table, start, end)
            if lengths is not None and (is_called or np.isin(lengths, (1, *_PERIODS)).mean() > 0.95):
                return lengths
    return None


def _days_between(table: Table, start: int, end: int) -> np.ndarray | None:
    try:
        first, last = (
            parse_dates(texts, "", table.options, str).days[positions]
            for positions, texts in map(table.levels, (start, end))
        )
    except InputError:
        return None
    return (last - first) / np.timedelta64(1, "D") + 1


def _require_one_unit(table: Table) -> None:
    for column in table.columns_of(Kind.TEXT):
        if means(table.cell(0, column), "time_unit") and not table.is_summable(column):
            positions, texts = table.levels(column)
            if len(texts) > 1 and all(means(text, "time_unit") for text in texts):
                commonest = [texts[k] for k in np.argsort(-np.bincount(positions), kind="stable")]
                raise Question(
                    f"{table.place}: the column '{table.names[column]}' shows periods of different lengths.",
                    [table.rows_with(column, text) for text in commonest],
                )
