"""From the rows of a table of cases to a value for each date and region."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd
from scipy import sparse

from pendula import limits
from pendula.data import Cases, Floats, Regions
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.calendars import Calendar, calendar_of
from pendula.io.cases.case_layouts import Records, read_records
from pendula.io.cases.counts import as_cases
from pendula.io.formats.grid import Ints, Mask
from pendula.io.parsing.repeats import Combined, combine
from pendula.io.parsing.table import Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.regions.matching import Directory, larger_areas
from pendula.io.regions.merging import summed_series
from pendula.io.regions.totals import largest_few, subtotals, totals_of_series


def read_cases(table: Table, directory: Directory, regions: Regions | None, order: Sequence[str]) -> Cases:
    records = _dated(read_records(table, directory, order))
    table, labels = records.table, records.labels
    limits.REGIONS.check(len(labels), table.place)
    ids = _ids(records, directory)
    # An alias may join several places, whose cases then add up rather than contradict each other.
    aliased = [label.text if directory.alias_of(label.text) else "" for label in labels]
    parts: dict[tuple[str, str], int] = {}
    positions = [parts.setdefault((i, a), len(parts)) if i else -1 for i, a in zip(ids, aliased, strict=True)]
    if not parts:
        raise InputError(
            f"{table.place} has no cases of a known region. Check its ids, and {Argument('columns', {'region': ...})}.",
            argument="columns",
        )
    records = replace(records, regions=np.array(positions)[records.regions])
    records = _without_padding(_kept(records, records.regions >= 0))
    calendar = calendar_of(records)
    limits.CASE_CELLS.check(len(calendar.dates) * len(parts), table.place)
    values = _laid_out(records, calendar, [region for region, _ in parts])
    columns, found = pd.factorize(np.array([region for region, _ in parts], object))
    if len(found) < len(parts):
        if table.options.counts == "incidence7":
            raise InputError(
                f"{table.place}: {Argument('aliases')} joins regions, but their rates cannot be summed. Use "
                f"{Argument('merge')}.",
                argument="merge",
            )
        table.note(f"summed {counted(len(parts), 'series', 'series')} to {len(found):,}, as the aliases join them.")
        values = summed_series(values, sparse.csr_array((np.ones(len(parts)), (np.arange(len(parts)), columns))))
    return as_cases(values, found.tolist(), calendar, records, regions)


def _kept(records: Records, kept: Mask) -> Records:
    """Without the rows, or the columns, where `kept` is false. It has the shape of `days` or of `regions`."""
    if kept.all():
        return records
    axis = 0 if kept.shape[1] == 1 and len(kept) == len(records.values) else 1

    def cut(array: np.ndarray) -> np.ndarray:
        return array.compress(kept.ravel(), axis) if array.shape[axis] == kept.size else array

    table = records.table.take(kept.ravel()) if axis == 0 else records.table
    return replace(
        records, table=table, values=cut(records.values), days=cut(records.days), regions=cut(records.regions)
    )


def _dated(records: Records) -> Records:
    if (undated := np.isnat(records.days)).any():
        rows = undated[:, 0]
        records.table.note(
            f"left out {counted(rows.sum(), 'row')} of totals or without a date, first on line "
            f"{records.table.lines[rows.argmax()]}, with values that sum to {np.nansum(records.values[rows]):,.0f}."
        )
    return _kept(records, ~undated)


def _without_padding(records: Records) -> Records:
    """Weekly counts are sometimes given a row for every day, six of them empty or 0."""
    options = records.table.options
    if records.period or records.is_line_list or options.absent or options.counts not in (None, "new"):
        return records
    weekdays = records.days.view(np.int64) % 7
    cases = np.abs(np.nan_to_num(records.values))
    counting = pd.unique(np.broadcast_to(records.days.view(np.int64), cases.shape)[cases > 0])
    if len(counting) < 4 or np.ptp(counting % 7) or not np.ptp(weekdays):
        return records
    records.table.note("all cases stand on one day of the week, so the days between were left out.")
    return _kept(records, weekdays == counting[0] % 7)


def _ids(records: Records, directory: Directory) -> list[str | None]:
    """The id for each label, or none for totals and for what is in no region."""
    table, labels = records.table, records.labels
    ids = directory.match(labels, table)
    amounts = np.nan_to_num(records.values)
    regions = np.broadcast_to(records.regions, amounts.shape).ravel()
    sizes = np.bincount(regions, np.abs(amounts).ravel(), len(labels))
    is_present = np.bincount(regions, minlength=len(labels)) > 0
    is_larger = larger_areas(ids)
    totals = [
        k
        for k, label in enumerate(labels)
        if ids[k] is None and (label.is_total or (is_larger(label) and not label.is_filler))
    ]
    totals += _sums_of_others(records, ids, np.where(np.isin(np.arange(len(ids)), totals), 0, sizes), directory)
    for k in totals:
        ids[k] = None
    for k, region in enumerate(ids):
        if region and region in directory.unpeopled:
            if sizes[k] and not table.options.drop_unmatched:
                directory.require_people(region, "cases")
            ids[k] = None
    rest = sorted({k for k in range(len(labels)) if not ids[k] and is_present[k]} - set(totals))
    if not table.options.drop_unmatched:
        strangers = [labels[k] for k in rest if ids[k] is None and sizes[k] and not labels[k].is_filler]
        directory.require_wider_area(strangers, ids, "cases")
    if totals:
        table.note(f"left out {listed(labels[k] for k in totals)}: a total is not a region.")
    if rest:
        table.note(
            f"left out {counted(len(rest), 'series', 'series')} in none of the regions, with values that sum to "
            f"{sizes[rest].sum():,.0f} ({sizes[rest].sum() / max(1, sizes.sum() - sizes[totals].sum()):.1%} of all): "
            f"{listed((labels[k] for k in rest), most=5)}."
        )
    return [region if present else None for region, present in zip(ids, is_present, strict=True)]


def _sums_of_others(records: Records, ids: Sequence[str | None], sizes: Floats, directory: Directory) -> list[int]:
    """The labels whose values add up others'. Where there are populations, only labels that lack one can be such."""
    found = []
    if not directory.spellings:
        sums = subtotals({region: size for region, size in zip(ids, sizes, strict=True) if region})
        found = [k for k, region in enumerate(ids) if region in sums]
        sizes = np.where(np.isin(np.arange(len(ids)), found), 0, sizes)
    largest = list(takewhile(lambda k: ids[k] is None or not directory.spellings, largest_few(sizes)))
    if not largest:
        return found
    numbered = group_numbers(records.days.ravel().view(np.int64)).reshape(records.days.shape)
    days = np.broadcast_to(numbered, records.values.shape).ravel()
    amounts = np.nan_to_num(records.values) * (sizes > 0)[records.regions]
    leading = np.array([np.bincount(days, (amounts * (records.regions == k)).ravel()) for k in largest])
    if directory.spellings:
        tolerance = 0.05
    elif np.count_nonzero(leading[0]) < 3 or len(set(sizes[sizes > 0])) < 3 or not np.diff(leading[0], 2).any():
        return found  # so little, or so regular, that it could add up by chance
    else:
        tolerance = 0.02 if np.count_nonzero(sizes) > 5 else 0
    return found + largest[: totals_of_series(leading, np.bincount(days, amounts.ravel()), tolerance)]


def _laid_out(records: Records, calendar: Calendar, ids: list[str]) -> Floats:
    """`values[date, part]`, after rows that share a date and region are combined."""
    table, values = records.table, records.values
    days, parts = calendar.positions(records.days), records.regions
    in_rows = {"date": days, "region": parts} if values.shape[1] == 1 else {}
    in_rows = in_rows or {what: end for what, end in (("date", days), ("region", parts)) if end.shape[1] == 1}
    keys = group_numbers(*(np.broadcast_to(end[:, 0], len(values)) for end in in_rows.values()))
    if records.is_line_list:
        found = Combined(first_rows(keys), np.bincount(keys)[:, None].astype(float), is_register=True)
    else:
        by_region = [np.broadcast_to(parts[:, 0], len(values))] if parts.shape[1] == 1 else []
        found = combine(table, keys, values, records.used, " and ".join(in_rows), by_region)
    for end, names in ((days, calendar.dates.strftime("%Y-%m-%d")), (parts, ids)):
        _check_columns(table, end[0], found.values, names)
    cells = tuple(end[found.rows] if len(end) > 1 else end for end in (days, parts))
    laid_out = np.full((len(calendar.dates), len(ids)), np.nan)
    absent = np.ones(laid_out.shape, bool)
    laid_out[cells], absent[cells] = found.values, False
    options = table.options
    omits_zeros = absent.any() and options.absent is None and (found.is_register or _omits_zeros(records))
    if omits_zeros or (absent.any() and options.absent == "zero"):
        if options.counts == "cumulative" or mentions(records.heading, "cumulative"):
            absent &= np.logical_and.accumulate(absent)
        laid_out[absent] = 0
        reason = (
            ""
            if options.absent
            else f" The table lists only what had a case; if not, give {Argument('absent', 'missing')}."
        )
        table.note(f"{counted(absent.sum(), 'value')} without a row counted as 0.{reason}")
    elif absent.any() and options.counts in (None, "new"):
        table.note(
            f"{counted(absent.sum(), 'value')} without a row counted as missing, not as 0. "
            f"If the table leaves out zeros, give {Argument('absent', 'zero')}."
        )
    return laid_out


def _omits_zeros(records: Records) -> bool:
    """Whether a long table of new cases often says 1 or <5, and yet never 0."""
    table, values = records.table, records.values
    if values.shape[1] > 1 or table.options.counts not in (None, "new") or (values == 0).any():
        return False
    small = table.rows_where(records.used[-1], lambda text: text.startswith("<")) | (values[:, 0] == 1)
    return bool(small.sum() >= 10)


def _check_columns(table: Table, keys: Ints, values: Floats, names: Sequence[str]) -> None:
    groups = group_numbers(keys)
    twins = first_rows(groups)[groups]
    for column in np.flatnonzero(twins != np.arange(len(keys))):
        if not np.array_equal(values[:, column], values[:, twins[column]], equal_nan=True):
            raise InputError(
                f"{table.place} has two columns for {names[keys[column]]}, with different values. Keep one."
            )
        table.note(f"left out a repeated column for {names[keys[column]]}.")
