"""Where a table of cases has its dates, its regions and its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pendula.data import Floats, Period, as_day
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.case_dates import row_days, with_date_column
from pendula.io.formats.grid import Ints
from pendula.io.parsing.dates import parse_dates
from pendula.io.parsing.headers import are_dates
from pendula.io.parsing.labels import Label, counts_rows, holds_labels, is_about_regions, names_beside, row_labels
from pendula.io.parsing.loading import given_name
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import counted, folded, means, mentions
from pendula.io.regions.commuter_table import best_labels
from pendula.io.regions.matching import Directory

_MEASURES = ("cases", "other_measure", "new", "cumulative", "rate", "rolling", "prevalence", "amount", "population")


@dataclass(frozen=True)
class Records:
    """The values of a table's rows. `days` and `regions` (positions in `labels`) broadcast against them.

    `heading` is what the file calls the values, `date_heading` what it calls the dates.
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


def read_records(table: Table, directory: Directory, order: Sequence[str]) -> Records:
    """`order` is the region of each row, should the table have neither header nor labels."""
    across = [k for k, is_date in enumerate(are_dates([given_name(name) for name in table.names])) if is_date]
    has_own_dates = "date" in table.options.columns or Kind.DATE in table.kinds[:3]
    if across and (len(across) > 2 or not has_own_dates):
        return _dates_across(table, across, directory, order)
    table, date_column, about_time = with_date_column(table)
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
        and not mentions(table.names[k], "age", "sex", "stratum", "measure", *_MEASURES)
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
    return Records(table, values, dates.days[None, :], regions, labels, [*used, *across], dates.period, table.title)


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
    dates_repeat = len(np.unique(dated)) < 0.7 * len(dated)
    candidates = _region_columns(table, free, directory, dates_repeat)
    used = [] if date_column is None else [date_column]
    date_heading = "".join(table.names[k] for k in used)
    others = [k for k in free if k not in candidates]
    numeric = [k for k in others if table.kinds[k] == Kind.NUMBER]
    if candidates:
        _laid_out(table, "long", "a row for each date and region")
        regions, labels, region_columns = _regions_in_rows(table, candidates, directory)
        used += region_columns
    elif columns := _columns_of_regions(table, others, directory, dates_repeat):
        _laid_out(table, "wide", "a row for each date and a column for each region")
        labels = [Label(given_name(table.names[k]), "", f"{table.place}, header") for k in columns]
        values, regions = _numbers(table, columns), np.arange(len(columns))[None, :]
        return Records(table, values, days[:, None], regions, labels, used + columns, period, table.title, date_heading)
    else:
        _laid_out(table, "long", "a row for each date, of one region")
        regions, labels = np.zeros((len(table), 1), np.intp), [_only_region(directory, table)]
    if table.options.layout == "line-list" or (
        table.options.columns.get("cases") == "rows" and table.find("rows") is None
    ):
        _laid_out(table, "line-list", "a row for each case")
        table.note(f"counted each of {counted(len(table), 'row')} as one case.")
        ones = np.ones((len(table), 1))
        return Records(table, ones, days[:, None], regions, labels, used, period, "", date_heading, is_line_list=True)
    column = _value_column(table, numeric, others)
    heading = table.names[column]
    heading += f" {table.title}" if not mentions(heading, "new") else ""
    values = _numbers(table, [column])
    return Records(table, values, days[:, None], regions, labels, [*used, column], period, heading, date_heading)


def _columns_of_regions(table: Table, free: list[int], directory: Directory, dates_repeat: bool) -> list[int]:
    """The columns of a wide table, or none if the headers name measures."""
    names = table.names
    known = {k for k in free if directory.coverage([given_name(names[k])])}
    columns = [
        k
        for k in free
        if k in known
        or (table.kinds[k] == Kind.NUMBER and not (dates_repeat and means(names[k], "age", "sex")))
        or (table.kinds[k] == Kind.EMPTY and not directory.spellings and not names[k].startswith("column "))
        or (table.kinds[k] == Kind.TEXT and any(text.isdigit() for text in table.distinct(k)) and not dates_repeat)
    ]
    columns = [
        k for k in columns if not (k == 0 and k not in known and names[0] == "column 1" and counts_rows(table, 0))
    ]
    columns = [k for k in columns if k in known or not (known and mentions(names[k], "other_measure"))]
    measures = sum(mentions(names[k], *_MEASURES) for k in columns)
    if "cases" in table.options.columns or (not known and 2 * measures >= len(columns)):
        return []
    if not table.has_header and len(columns) == 1:
        return []
    if not table.has_header:
        raise InputError(
            f"{table.place} has no header. Add a first row that names each column, like date,region,cases."
        )
    if ignored := [names[k] for k in free if k not in columns and table.kinds[k] != Kind.EMPTY]:
        table.note(f"left out what is not the cases of a region: {listed(map(repr, ignored))}.")
    return columns


def kind_named(heading: str) -> str | None:
    """The kind of count that a header or title speaks of."""
    if mentions(heading, "rate"):
        return "incidence7"
    if mentions(heading, "rolling"):
        return "sum7"
    return next((kind for kind in ("cumulative", "prevalence", "new") if mentions(heading, kind)), None)


def _value_column(table: Table, numeric: list[int], free: list[int]) -> int:
    names, wanted = table.names, table.options.counts or "new"
    plain = [
        k
        for k in numeric
        if not mentions(names[k], "coordinate", "id", "age", "sex") or mentions(names[k], "cases", "amount", "rate")
    ]
    plain = [k for k in plain if not (counts_rows(table, k) and names[k] == "column 1")]
    own = [k for k in plain if not mentions(names[k], "other_measure") and not means(names[k], "population")]
    called = [k for k in own if mentions(names[k], "cases")]
    kinds = {
        k: kind_named(names[k])
        or ("cumulative" if mentions(names[k], "total", "all_strata") and len(names[k]) > 1 else None)
        for k in own
    }
    fitting = [
        k for k in own if kinds[k] == wanted and (k in called or not called or wanted in ("incidence7", "prevalence"))
    ]
    counting = [k for k in called if kinds[k] is None and mentions(names[k], "amount")]
    flags = [k for k in fitting if set(table.distinct(k)) <= {"-9", "-1", "0", "1"}]
    return table.choose(
        "cases",
        [k for k in free if folded(names[k]) == "cases" and not fitting],
        counting if wanted == "new" and flags and flags == fitting else [],
        [k for k in fitting if means(names[k], "cases", "total", "amount", "new", "cumulative")],
        fitting,
        [k for k in called if kinds[k] is None and means(names[k], "cases", "amount")],
        [k for k in called if kinds[k] is None],
        called,
        [k for k in own if mentions(names[k], "amount") and kinds[k] is None],
        [k for k in own if mentions(names[k], "amount")],
        [k for k in free if means(names[k], "cases", "amount", "new", "cumulative")],
        own,
        plain,
    )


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
