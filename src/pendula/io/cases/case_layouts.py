"""Where a table of cases has its dates, its regions and its values."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula.data import Floats, Period, as_day
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.case_dates import row_days, with_date_column
from pendula.io.cases.evidence import are_fractions
from pendula.io.cases.periods import rows_of_one_length
from pendula.io.cases.value_column import kind_named, names_no_subject, plainly_names_cases, value_column
from pendula.io.cases.wide_columns import MEASURES, are_abbreviations, are_no_counts, is_calendar, region_columns
from pendula.io.formats.grid import Ints
from pendula.io.options import ReadingLog
from pendula.io.parsing.dates import parse_dates
from pendula.io.parsing.headers import are_dates
from pendula.io.parsing.labels import (
    Label,
    holds_labels,
    is_about_regions,
    names_beside,
    names_diseases,
    row_labels,
)
from pendula.io.parsing.loading import given_name
from pendula.io.parsing.table import Kind, Table, group_numbers
from pendula.io.parsing.vocabulary import counted, means, mentions
from pendula.io.questions import Question
from pendula.io.regions.commuter_table import best_labels
from pendula.io.regions.matching import Directory


@dataclass(frozen=True)
class Records:
    """The values of a table's rows. `days` and `regions` (positions in `labels`) broadcast against them.

    `heading` is what the file calls the values, `date_heading` what it calls the dates. `omits_zeros` is set where a
    running total shows what a date without a row means.
    """

    table: Table
    values: Floats
    days: np.ndarray
    regions: Ints
    labels: list[Label]
    used: list[int]
    period: Period | None = None
    heading: str = ""
    date_heading: str = ""
    is_line_list: bool = False
    omits_zeros: bool | None = None


def read_records(table: Table, directory: Directory, order: Sequence[str]) -> Records:
    """`order` is the region of each row, should the table have neither header nor labels."""
    across = [k for k, is_date in enumerate(are_dates([given_name(name) for name in table.names])) if is_date]
    has_own_dates = "date" in table.options.columns or Kind.DATE in table.kinds[:3]
    if across and table.options.layout in (None, "wide") and (len(across) > 2 or not has_own_dates):
        return _dates_across(table, across, directory, order)
    table, date_column, about_time = with_date_column(table.take(rows_of_one_length(table)))
    if date_column is None:
        return _undated(table, about_time, directory, order)
    days, period = row_days(table, date_column)
    return _dates_down(table, days, period, date_column, about_time, directory)


def _laid_out(table: Table, layout: str, in_words: str) -> None:
    table.log.settled["layout"] = layout
    table.log.choose("cases", "layout", in_words)


def _numbers(table: Table, columns: Sequence[int]) -> Floats:
    return table.numbers(columns, "any" if table.options.counts in ("incidence7", "prevalence") else "people")


def _only_region(directory: Directory, table: Table) -> Label:
    if len(directory.spellings) > 1:
        raise InputError(
            f"{table.place}: no column seems to hold the regions of {directory.place}. "
            f"Name it with {Argument('columns', {'region': ...})}; there are {listed(map(repr, table.names))}.",
            argument="columns",
        )
    return Label(next(iter(directory.spellings), "all"))


def _regions_in_rows(
    table: Table, candidates: Sequence[int], directory: Directory
) -> tuple[Ints, list[Label], list[int]]:
    column = table.choose("region", best_labels(table, candidates, directory), quietly=True)
    beside = names_beside(table, column, [k for k in candidates if is_about_regions(table.names[k])])
    positions, labels = row_labels(table, column, beside)
    return positions[:, None], labels, [column]


def _region_columns(table: Table, free: Sequence[int], directory: Directory, dates_repeat: bool) -> list[int]:
    if (named := table.named("region")) is not None:
        return [named, *(k for k in free if k != named and is_about_regions(table.names[k]))]
    labelling = [k for k in free if table.kinds[k] != Kind.EMPTY and k != table.named("cases")]
    about = [
        k
        for k in labelling
        if is_about_regions(table.names[k])
        and (table.kinds[k] == Kind.TEXT or means(table.names[k], "id", "region") or (dates_repeat and len(free) < 60))
        and not (directory.lookup(table.names[k])[0] and table.kinds[k] == Kind.NUMBER)
        and holds_labels(table, k)
    ]
    texts = [
        k
        for k in labelling
        if table.kinds[k] == Kind.TEXT
        and not mentions(table.names[k], "age", "sex", "stratum", "measure", "disease", *MEASURES)
        and not means(table.names[k], "amount")
        and not names_diseases(table.texts[table.codes[:200, k]])
        and not directory.lookup(table.names[k])[0]
    ]
    fitting = [
        k
        for k in labelling
        if table.kinds[k] == Kind.TEXT and directory.coverage(table.distinct(k)[:2000]) > (k not in texts)
    ]
    if about or fitting or not dates_repeat or len(free) > 20:
        return sorted({*about, *fitting})
    return texts or [k for k in labelling if _are_codes(table.distinct(k), directory)]


def _are_codes(texts: list[str], directory: Directory) -> bool:
    return directory.coverage(texts) == len(texts) > 1 or any(re.match(r"0\d", text) for text in texts)


def _dates_across(table: Table, across: list[int], directory: Directory, order: Sequence[str]) -> Records:
    _laid_out(table, "wide", "a row for each region and a column for each date")
    for column in range(across[0], across[-1]):
        if column not in across and re.search(r"\d[-/.]\d", table.names[column]):
            raise InputError(f"{table.place}: the header '{table.names[column]}' is not a date. Correct it.")
    texts = [given_name(table.names[k]) for k in across]
    dates = parse_dates(texts, "", table.options, lambda _: f"{table.place}, header")
    for k in np.flatnonzero(np.isnat(dates.days)).tolist():
        raise InputError(f"{table.place}: the header '{texts[k]}' is not a date like the others. Correct it.")
    free = sorted(set(range(len(table.names))) - set(across))
    if totals := [table.names[k] for k in free if Label(table.names[k]).is_total]:
        table.note(f"left out the totals in the column {listed(totals)}.")
    candidates = _region_columns(table, free, directory, True) or [k for k in free[:1] if k < across[0]]
    if candidates:
        regions, labels, used = _regions_in_rows(table, candidates, directory)
    else:
        regions, labels, used = np.arange(len(table))[:, None], _labels_by_position(table, len(table), order), []
    values = _numbers(table, across)
    return Records(
        table,
        values,
        dates.days[None, :],
        regions,
        labels,
        [*used, *across],
        dates.period,
        _heading(table, "", free, values),
    )


def _dates_down(
    table: Table,
    days: np.ndarray,
    period: Period | None,
    date_column: int | None,
    about_time: list[int],
    directory: Directory,
) -> Records:
    free = sorted(set(range(len(table.names))) - set(about_time))
    dated = days[~np.isnat(days)]
    dates_repeat = len(pd.unique(dated.view(np.int64))) < 0.7 * len(dated)
    candidates = [] if table.options.layout == "wide" else _region_columns(table, free, directory, dates_repeat)
    candidates = _borne_out(table, candidates, free, directory, dates_repeat)
    used = [] if date_column is None else [date_column]
    date_heading = "".join(table.names[k] for k in used)
    others = [k for k in free if k not in candidates]
    if candidates:
        _laid_out(table, "long", "a row for each date and region")
        _require_one_level(table, candidates, directory)
        regions, labels, labelling = _regions_in_rows(table, candidates, directory)
        used += labelling
    elif columns := region_columns(
        table, sorted(others + _misnamed(table, about_time, used, days)), directory, dates_repeat
    ):
        return replace(_wide(table, columns, others, days, used, directory), period=period, date_heading=date_heading)
    else:
        _laid_out(table, "long", "a row for each date, of one region")
        regions, labels = np.zeros((len(table), 1), np.intp), [_only_region(directory, table)]
    counts_each = table.options.columns.get("cases") == "rows" and table.find("rows") is None
    if counts_each or table.options.layout == "line-list":
        _laid_out(table, "line-list", "a row for each case")
        ones = np.ones((len(table), 1))
        return Records(table, ones, days[:, None], regions, labels, used, period, "", date_heading, is_line_list=True)
    found = value_column(table, others, days, regions[:, 0])
    values = _numbers(table, [found.column])
    heading = _heading(table, table.names[found.column], others, values)
    used.append(found.column)
    return Records(
        table,
        values,
        days[:, None],
        regions,
        labels,
        used,
        period,
        heading,
        date_heading,
        omits_zeros=found.omits_zeros,
    )


def _borne_out(
    table: Table, candidates: list[int], free: list[int], directory: Directory, dates_repeat: bool
) -> list[int]:
    """Of the columns whose headers suggest regions, those that are neither ids of rows nor a region's counts."""
    if "region" in table.options.columns or not candidates:
        return candidates
    names = table.names
    rest = [k for k in free if k not in candidates and table.kinds[k] == Kind.NUMBER]
    has_values = "cases" in table.options.columns or table.options.layout is not None
    has_values = has_values or any(
        plainly_names_cases(names[k]) or names_no_subject(names[k]) for k in rest if len(names[k]) > 2
    )
    may_be_wide = not has_values and (not dates_repeat or are_abbreviations(table, free))
    headed = directory.coverage(names[k] for k in rest) if len(rest) > 1 else 0

    def holds_regions(k: int) -> bool:
        texts = table.distinct(k)
        is_row_id = len(texts) >= max(10, 0.9 * np.count_nonzero(table.codes[:, k])) and not mentions(
            names[k], "region"
        )
        are_counts = may_be_wide and rest and table.kinds[k] == Kind.NUMBER and (len(texts) > 1 or texts == ["0"])
        if are_counts and not any(re.match(r"0\d", text) for text in texts):
            return not headed and directory.coverage(texts) == len(texts)
        return not (is_row_id or headed > 1) or directory.coverage(texts[:200]) > min(200, len(texts)) / 2

    return [k for k in candidates if holds_regions(k)]


def _require_one_level(table: Table, candidates: list[int], directory: Directory) -> None:
    """A list of people often places each in several ways, as by postcode and by district."""
    if table.options.layout == "line-list" and "region" not in table.options.columns and not directory.spellings:
        [best] = best_labels(table, candidates, directory)
        size = len(table.distinct(best))
        crossing = [k for k in candidates if group_numbers(table.codes[:, best], table.codes[:, k]).max() >= 1.1 * size]
        if crossing:
            ranked = sorted(candidates, key=lambda k: -len(table.distinct(k)))
            raise Question(
                f"{table.place}: several columns could hold the region.", [table.candidate("region", k) for k in ranked]
            )


def _misnamed(table: Table, about_time: list[int], used: list[int], days: np.ndarray) -> list[int]:
    """The columns that are called like a unit of time, as AR is like the Danish for year, but hold counts."""
    parts = {name for k in used for name in (table.names[k], *table.names[k].split("+"))}
    quiet, found = replace(table, log=ReadingLog()), []
    for k in about_time:
        if table.kinds[k] == Kind.NUMBER and table.names[k] not in parts:
            with suppress(InputError):
                found += [] if is_calendar(quiet.numbers([k], "people")[:, 0], days) else [k]
    return found


def _wide(
    table: Table, regions: dict[int, str], free: list[int], days: np.ndarray, used: list[int], directory: Directory
) -> Records:
    _laid_out(table, "wide", "a row for each date and a column for each region")
    columns = list(regions)
    values = _numbers(table, columns)
    odd = (
        np.flatnonzero(are_no_counts(values, days)).tolist()
        if table.options.counts in (None, "new", "cumulative")
        else []
    )
    if odd := [j for j in odd if not directory.coverage([regions[columns[j]]])]:
        values, columns = np.delete(values, odd, axis=1), np.delete(columns, odd).tolist()
    if ignored := [table.names[k] for k in sorted(set(free) - set(columns)) if table.kinds[k] != Kind.EMPTY]:
        table.note(f"left out what is not the cases of a region: {listed(map(repr, ignored))}.")
    labels = [Label(regions[k], "", f"{table.place}, header") for k in columns]
    header = table.names[columns[0]] if regions[columns[0]] != given_name(table.names[columns[0]]) else ""
    heading = _heading(table, header, free, values)
    return Records(
        table, values, days[:, None], np.arange(len(columns))[None, :], labels, used + columns, None, heading
    )


def _heading(table: Table, header: str, free: Sequence[int], values: Floats) -> str:
    """What says of which kind the values are: their header, a column that names the one measure, or the title."""
    if kind_named(header):
        return header
    if plainly_names_cases(header):
        is_other_rate = kind_named(table.title) == "incidence7" and not are_fractions(values).any()
        return table.title if kind_named(table.title) and not is_other_rate else header
    for k in (k for k in free if table.kinds[k] == Kind.TEXT and mentions(table.names[k], "measure")):
        if kind_named(table.cell(0, k)) in ("incidence7", "sum7", "cumulative") and len(table.distinct(k)) == 1:
            return table.cell(0, k)
    return table.title if kind_named(table.title) or not header else header


def _labels_by_position(table: Table, count: int, order: Sequence[str]) -> list[Label]:
    if order and len(order) != count:
        raise InputError(
            f"{table.place} has {count} series without labels, but there are {counted(len(order), 'region')}. "
            "Add a header with the regions' ids."
        )
    ids = order or [str(number + 1) for number in range(count)]
    table.note(f"the series have no labels, and were taken in the order {listed(ids)}.")
    return [Label(region) for region in ids]


def _undated(table: Table, about_time: list[int], directory: Directory, order: Sequence[str]) -> Records:
    if table.options.start is None:
        raise InputError(
            f"{table.place} has no dates. Give the first with {Argument('start')}, like "
            f"{Argument('start', '2022-01-01')}, or name their column with {Argument('columns', {'date': ...})}; "
            f"there are {listed(map(repr, table.names))}.",
            argument="start",
        )
    start = np.datetime64(as_day(table.options.start).date())
    table.note(f"the table has no dates, and was taken to start on {start}.")
    top = table.texts[table.codes[0]].tolist()
    if not table.has_header and len(table) > 1 and _are_codes(top[1:] if len(top) > 2 else top, directory):
        table = replace(table.take(np.arange(1, len(table))), names=tuple(top), has_header=True)
    if table.has_header:
        counters = [k for k in about_time if not mentions(table.names[k], "year", "month")][:1]
        if not counters:
            return _dates_down(table, start + np.arange(len(table)), None, None, about_time, directory)
        steps = table.numbers(counters, "any")[:, 0]
        for row in np.flatnonzero((steps % 1 != 0) | (np.abs(steps) > 100_000)).tolist():
            raise InputError(f"{table.at(row, counters[0])} is not the number of a day or week. Correct it.")
        days = (steps - steps.min()).astype(int) * (7 if mentions(table.names[counters[0]], "week") else 1)
        return _dates_down(table, start + days, None, counters[0], about_time, directory)
    _laid_out(table, "wide", "a series of days for each region, without a header")
    columns = list(range(len(table.names)))
    is_labelled = table.kinds[0] == Kind.TEXT or (
        len(table.cell(0, 0)) > 1 and len(columns) > 1 and directory.coverage(table.distinct(0)) == len(table)
    )
    if is_labelled:
        positions, labels = row_labels(table, 0, None)
        days = start + np.arange(len(columns) - 1)
        return Records(table, _numbers(table, columns[1:]), days[None, :], positions[:, None], labels, columns)
    values = _numbers(table, columns)
    in_rows = len(order) == len(table) if order else len(table) <= len(columns)
    labels = _labels_by_position(table, len(table) if in_rows else len(columns), order)
    down, across = np.arange(len(table))[:, None], np.arange(len(columns))[None, :]
    return Records(table, values, start + (across if in_rows else down), down if in_rows else across, labels, columns)
