"""Rows whose periods are not of one length."""

import numpy as np

from pendula.errors import InputError
from pendula.io.formats.grid import Mask
from pendula.io.parsing.dates import parse_dates
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import counted, means, mentions
from pendula.io.questions import Question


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
    dated = table.columns_of(Kind.DATE)
    starts = [k for k in dated if mentions(table.names[k], "beginning", "since")]
    ends = [k for k in dated if mentions(table.names[k], "ending", "until") and k not in starts]
    if len(starts) != 1 or len(ends) != 1 or table.options.layout == "line-list":
        return None
    if len(table.distinct(starts[0])) < 0.4 * len(table.distinct(ends[0])):
        return None  # totals since one day
    days = []
    for positions, texts in map(table.levels, (*starts, *ends)):
        try:
            days.append(parse_dates(texts, "", table.options, str).days[positions])
        except InputError:
            return None
    lengths = (days[1] - days[0]) / np.timedelta64(1, "D") + 1
    return lengths if np.isin(lengths, (1, 7, 8, 28, 29, 30, 31, 365, 366)).mean() > 0.7 else None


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
