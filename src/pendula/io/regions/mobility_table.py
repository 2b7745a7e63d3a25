"""A table `date,factor`, perhaps with `region`: commuting on each day, relative to the commuter table."""

import numpy as np
import pandas as pd

from pendula.data import Cases, Mobility
from pendula.errors import InputError, listed
from pendula.io.cases.dating.case_dates import by_first_day
from pendula.io.formats.grid import Ints
from pendula.io.parsing.labels import row_labels
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.regions.matching import Directory

_LARGEST_FACTOR = 5
"""Larger values are percentages or counts."""
_FORM = "Give the columns date and factor, and perhaps region."


def read_mobility(table: Table, directory: Directory, ids: list[str], cases: Cases | None) -> Mobility:
    """For the regions `ids`. Where a value is missing, the one before it holds."""
    table, days, _, others = by_first_day(table, _FORM)
    table, days = table.take(~np.isnat(days)), days[~np.isnat(days)]
    factor, region = _columns(table, others)
    way_out = "Write 1 for commuting as in the commuter table, and 0.6 for 60% of it, a change of −40%."
    is_percent = table.rows_where(factor, lambda text: text.endswith("%"))
    table.refuse(is_percent, factor, f"'{{cell}}' is a percentage, not a factor. {way_out}")
    values = table.numbers([factor], "any")[:, 0]
    is_beyond = (values < 0) | (values > _LARGEST_FACTOR)
    table.refuse(is_beyond, factor, f"{{cell}} is not a factor from 0 to {_LARGEST_FACTOR}. {way_out}")
    columns = np.zeros(len(table), np.intp) if region is None else _positions(table, region, directory, ids)
    rows = np.flatnonzero((columns >= 0) & ~np.isnan(values))
    if not len(rows):
        raise InputError(f"{table.place} has no factor for any of the regions. {_FORM}", argument="mobility")
    groups = group_numbers(days[rows].view(np.int64), columns[rows])
    firsts = rows[first_rows(groups)[groups]]
    if (clash := values[rows] != values[firsts]).any():
        earlier = firsts[clash.argmax()]
        problem = f"{days[earlier]} already has the factor {values[earlier]:g}. Give one for each date and region."
        table.take(rows).refuse(clash, None, problem)
    dates, steps = np.unique(days[rows], return_inverse=True)
    grid = np.full((len(dates), 1 if region is None else len(ids)), np.nan)
    grid[steps, columns[rows]] = values[rows]
    if absent := [directory.show(ids[k]) for k in np.flatnonzero(np.isnan(grid).all(axis=0))]:
        table.note(f"no factors for {counted(len(absent), 'region')}, whose commuting stays: {listed(absent, most=5)}.")
    factors = np.broadcast_to(pd.DataFrame(grid).ffill().fillna(1).to_numpy(), (len(dates), len(ids)))
    if cases is not None and dates[0] > cases.dates[0]:
        table.note(f"it begins on {dates[0]}. Before that, commuting is as in the commuter table.")
    if cases is not None and dates[-1] < cases.dates[-1]:
        table.note(f"it ends on {dates[-1]}, before the cases do. That day's factors hold from then on.")
    return Mobility(dates.astype("datetime64[s]"), ids, factors)


def _columns(table: Table, others: list[int]) -> tuple[int, int | None]:
    """Those of the factor and of the region. A column of numbers is never taken for either by chance."""
    called = [k for k in others if mentions(table.names[k], "region", "id")]
    numeric = [k for k in others if k not in called and table.kinds[k] == Kind.NUMBER]
    factor = table.choose("factor", [k for k in others if mentions(table.names[k], "factor")], numeric, quietly=True)
    labelling = [k for k in others if k != factor and len(table.distinct(k)) > 1 and table.codes[:, k].all()]
    labelling.sort(key=lambda k: table.kinds[k] != Kind.TEXT)
    return factor, next((k for k in (table.find("region"), *called, *labelling) if k is not None), None)


def _positions(table: Table, column: int, directory: Directory, ids: list[str]) -> Ints:
    """Each row's region among `ids`, or −1."""
    rows, labels = row_labels(table, column, None)
    found = directory.match(labels, table)
    unmatched = [label for label, region in zip(labels, found, strict=True) if region is None and not label.is_total]
    if unmatched:
        directory.require_wider_area(unmatched, found, table)
        table.note(f"left out {counted(len(unmatched), 'region')} that the tables lack: {listed(unmatched, most=4)}.")
    return pd.Index(ids).get_indexer(pd.Index([region or "" for region in found]))[rows]
