"""Where a table of cases has its dates, its regions and its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula.data import TOTAL, Floats, Period, as_day
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.absences import are_zeros
from pendula.io.cases.dating.case_dates import dates_in, row_days, rows_of_one_length, stray_dates, with_date_column
from pendula.io.cases.proposals.headings import heading_of, kind_named
from pendula.io.cases.proposals.places import are_codes, follow_calendar, region_column, regions_in_header
from pendula.io.cases.proposals.values import value_column
from pendula.io.formats.grid import Ints, Mask
from pendula.io.options import NO_SUMS
from pendula.io.parsing.dates import as_date_part, is_date, month_number, parse_dates, period_year
from pendula.io.parsing.headers import are_dates
from pendula.io.parsing.labels import Label, is_about_regions, row_labels
from pendula.io.parsing.loading import given_name
from pendula.io.parsing.table import Kind, Table, group_numbers
from pendula.io.parsing.vocabulary import counted, is_total, means, mentions, names_no_date
from pendula.io.questions import answer
from pendula.io.regions.matching import Directory

FEW_LOST = 0.05
"""The cases without a date or a region that are left out unasked, as a share of the others."""


@dataclass(frozen=True)
class Records:
    """The values of a table's rows. `days` and `regions` (positions in `labels`) broadcast against them.

    `heading` is what the file calls the values, `date_heading` what it calls the dates. `omits_zeros` is set where a
    running total shows what a date without a row means, and `was_padded` where empty days between weeks were cut.
    `most` has the upper limit of each censored count, if there is any.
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
    was_padded: bool = False
    most: Floats | None = None

    @property
    def is_tidy(self) -> bool:
        """Whether the dates are given in Pendula's own way: under `date`, as a bare index, or by their start."""
        if not self.date_heading:
            return self.table.options.start is not None
        return bool(re.fullmatch(r"date|column \d+", self.date_heading))

    def kept(self, kept: Mask) -> "Records":
        """Without the rows, or the columns, where `kept` is false. It has the shape of `days` or of `regions`."""
        if kept.all():
            return self
        axis = 0 if kept.shape[1] == 1 and len(kept) == len(self.values) else 1

        def cut(array: np.ndarray) -> np.ndarray:
            return array.compress(kept.ravel(), axis) if array.shape[axis] == kept.size else array

        table = self.table.take(kept.ravel()) if axis == 0 else self.table
        values, days, regions = cut(self.values), cut(self.days), cut(self.regions)
        most = None if self.most is None else cut(self.most)
        return replace(self, table=table, values=values, days=days, regions=regions, most=most)

    def in_rows(self) -> dict[str, Ints]:
        """Each row's date and region, as numbers; of the two, those that do not stand in the header."""
        ends = {"date": self.days.view(np.int64), "region": self.regions}
        return {what: np.broadcast_to(end[:, 0], len(self.values)) for what, end in ends.items() if end.shape[1] == 1}


class OneTotal(InputError):
    """A further series has no regions, but only their total, under this `label`."""

    def __init__(self, place: str, label: str) -> None:
        super().__init__(f"{place} has one total for all regions. Give it by region.")
        self.label = label


def read_records(table: Table, directory: Directory, order: Sequence[str]) -> Records:
    """Those with a date. `order` is the region of each row, should the table have neither header nor labels."""
    records = _records(table, directory, order)
    is_called_percent = table.options.counts is None and kind_named(records.heading) == "percent"
    if is_called_percent and not (((records.values < 0) | (records.values > 100)) & ~np.isnat(records.days)).any():
        records = _records(table.with_options(counts="percent"), directory, order)
    elif not records.is_line_list:
        records = replace(records, most=records.table.upper_limits(records.used[-records.values.shape[1] :]))
    if (undated := np.isnat(records.days)).any():
        rows = undated[:, 0]
        _require_few_undated(records, rows)
        records.table.note(
            f"left out {counted(rows.sum(), 'row')} of totals or without a date, first on line "
            f"{records.table.lines[rows.argmax()]}, with values that sum to {np.nansum(records.values[rows]):,.0f}."
        )
    return records.kept(~undated)


def _require_few_undated(records: Records, rows: Mask) -> None:
    """Rows without a date are totals if they say so, or add up to the others. Else many of them are asked about."""
    table, column, sizes = records.table, records.used[0], np.nansum(np.abs(records.values), axis=1)
    dated, labels = sizes[~rows].sum(), [column, *table.columns_of(Kind.TEXT)]
    rows = rows & ~np.any([table.rows_where(k, is_total) for k in labels], axis=0)
    times = sizes[rows].sum() / max(dated, 1e-9)
    if times > FEW_LOST and abs(times - max(1, round(times))) > 0.002 and table.options.counts in (None, "new"):
        problem = f"{counted(rows.sum(), 'row')} without a date hold {times / (1 + times):.0%} of the cases."
        raise stray_dates(table, column, rows, problem, may_stay=False)


def _records(table: Table, directory: Directory, order: Sequence[str]) -> Records:
    across = np.flatnonzero(are_dates([given_name(name) for name in table.names])).tolist()
    has_own_dates = "date" in table.options.columns or Kind.DATE in table.kinds[:3]
    if across and table.options.layout in (None, "wide") and (len(across) > 2 or not has_own_dates):
        return _dates_across(table, across, directory, order)
    table, column, about_time = with_date_column(table.take(rows_of_one_length(table)))
    if column is None:
        return _undated(table, about_time, directory, order)
    days, period = row_days(table, column)
    if period == "week" and any(text.endswith("53") for text in table.distinct(column)):
        # A week 53 that its year lacks is a part of the next week.
        table = table.with_joined("number of the week", [column], "-")
        table.log.summable.add((table.role, table.names[-1]))
        about_time.append(len(table.names) - 1)
    records = _dates_down(table, days, [column], about_time, directory)
    return replace(records, period=period, date_heading=table.names[column])


def _record_layout(table: Table, layout: str, in_words: str) -> None:
    table.log.settled["layout"] = layout
    table.log.choose("cases", "layout", in_words)


def _numbers(table: Table, columns: Sequence[int], *, are_dates_across: bool = False) -> Floats:
    """A blank in a wide table is what a missing row is in a long one."""
    table = table.without_dashes(columns) if len(columns) > 1 else table
    options, blank = table.options, table.codes[:, columns] == 0
    values = table.numbers(columns, "any" if options.counts in (*NO_SUMS, "prevalence") else "people")
    _require_no_code(table, columns, values)
    if len(columns) == 1 or options.counts not in (None, "new") or options.absent == "missing" or not blank.any():
        return values
    by_date = (values.T, blank.T) if are_dates_across else (values, blank)
    if options.absent or (values.all() and are_zeros(table, *by_date, (values == 1).sum())):
        table.note(f"{counted(blank.sum(), 'empty cell')} counted as 0, as the table leaves out its zeros.")
        values[blank] = 0
    return values


def _require_no_code(table: Table, columns: Sequence[int], values: Floats) -> None:
    """Corrections are few and of any size. One negative number again and again, or -999, stands for something."""
    negative, times = np.unique(values[values < 0], return_counts=True)
    if not len(negative):
        return
    code, count = negative[times.argmax()], times.max()
    is_usual = code in (-99, -999, -9999) and (count > 1 or code < -99)
    may_correct = table.options.counts in (None, "new") and code > -9
    if count < 0.8 * times.sum() or not (is_usual or count >= max(5, 0.01 * values.size * may_correct)):
        return
    if not (may_correct and table.options.counts):
        row, k = np.argwhere(values == code)[0]
        text = table.cell(row, columns[k])
        answers = [answer("it marks a missing value", missing=text), answer("they are corrections", counts="new")]
        problem = f"{text} stands in {counted(count, 'cell')}, first on line {table.lines[row]}."
        raise table.ask(problem, *answers[: 1 + may_correct], otherwise="Or correct it.")


def _account_for_columns(table: Table, across: list[int], used: list[int]) -> None:
    """A column of numbers among or after the dates may be one more date, unless its header says what else it is."""
    names, taken = table.names, {*across, *used}
    unknown = [k for k, name in enumerate(names) if k not in taken and not names_no_date(name)]
    rest = [k for k in table.columns_of(Kind.NUMBER) if k not in taken]
    if faulty := [k for k in unknown if re.search(r"\d[-/.]\d", names[k])]:
        raise _no_date(table, names[faulty[0]])
    if not table.options.layout and (later := [repr(names[k]) for k in unknown if k > across[0] and k in rest]):
        problem = f"there are numbers under {listed(later)}, which is not a date like the other headers."
        raise table.ask(problem, answer("leave them out", layout="wide"), otherwise="Or head them by their date.")
    if rest:
        table.note(f"left out the totals or other numbers under {listed(repr(names[k]) for k in rest)}.")


def _no_date(table: Table, header: str) -> InputError:
    return InputError(f"{table.place}: the header '{header}' is not a date like the others. Correct it.")


def _dates_across(table: Table, across: list[int], directory: Directory, order: Sequence[str]) -> Records:
    _record_layout(table, "wide", "a row for each region and a column for each date")
    texts = [given_name(table.names[k]) for k in across]
    dates = dates_in(table, texts, "", lambda _: f"{table.place}, header")
    if (faulty := np.isnat(dates.days)).any():
        raise _no_date(table, texts[faulty.argmax()])
    free = sorted(set(range(len(table.names))) - set(across))
    before = [k for k in free if k < across[0] or table.kinds[k] == Kind.TEXT]
    if before or "region" in table.options.columns:
        regions, labels, used = _regions_in_rows(table, before, np.zeros(len(table), np.intp), directory)
    else:
        regions, labels, used = np.arange(len(table)), _labels_by_position(table, len(table), order), []
    _account_for_columns(table, across, used)
    values = _numbers(table, across, are_dates_across=True)
    heading, labels = heading_of(table, "", free, values), labels or [_only_region(table, directory)]
    return Records(table, values, dates.days[None, :], regions[:, None], labels, used + across, dates.period, heading)


def _regions_in_rows(
    table: Table, free: list[int], dates: Ints, directory: Directory
) -> tuple[Ints, list[Label], list[int]]:
    """Each row's position among the labels, those, and their column. There are none without such a column."""
    if (found := region_column(table, free, dates, directory)) is None:
        return np.zeros(len(table), np.intp), [], []
    table.record("region", found[0])
    return *row_labels(table, *found), [found[0]]


def _only_region(table: Table, directory: Directory) -> Label:
    if len(directory.spellings) > 1 and table.options.is_further:
        raise OneTotal(table.place, TOTAL)
    if len(directory.spellings) > 1:
        raise table.unsound(f"no column seems to hold the regions of {directory.place}.", "region")
    return Label(next(iter(directory.spellings), "all"))


def _dates_down(
    table: Table, days: np.ndarray, used: list[int], about_time: list[int], directory: Directory
) -> Records:
    """`used` has the column of the `days`, if they have one."""
    free = sorted(set(range(len(table.names))) - set(about_time) | _misnamed(table, about_time, used, days))
    regions: Ints
    regions, labels, labelling = np.zeros(len(table), np.intp), list[Label](), list[int]()
    if table.options.layout != "wide":
        regions, labels, labelling = _regions_in_rows(table, free, group_numbers(days.view(np.int64)), directory)
    if not labels and (headed := regions_in_header(table, free, days, directory)):
        return _wide(table, headed, free, days, used)
    _record_layout(table, "long", "a row for each date and region" if labels else "a row for each date, of one region")
    labels, free = labels or [_only_region(table, directory)], [k for k in free if k not in labelling]
    records = Records(table, np.ones((len(table), 1)), days[:, None], regions[:, None], labels, used + labelling)
    counts_rows = table.options.columns.get("cases") == "rows" and table.find("rows") is None
    if table.options.layout == "line-list" or counts_rows:
        _record_layout(table, "line-list", "a row for each case")
        return replace(records, is_line_list=True)
    column, omits_zeros = value_column(table, free, days, regions)
    table.record("cases", column)
    taken = {column, *map(table.find_or_count, table.names[column].split("+"))}
    if others := [repr(table.names[k]) for k in free if k not in taken and table.kinds[k] == Kind.NUMBER]:
        table.note(f"took the column '{table.names[column]}' for the cases, and left out {listed(others, most=12)}.")
    if not table.options.counts and kind_named(table.names[column]) == "percent" and "%" in table.cell(0, column):
        table = table.with_options(counts="percent")
    values = _numbers(table, [column])
    heading = heading_of(table, table.names[column], free, values)
    used = [*records.used, column]
    return replace(records, table=table, values=values, used=used, heading=heading, omits_zeros=omits_zeros)


def _misnamed(table: Table, about_time: list[int], used: list[int], days: np.ndarray) -> set[int]:
    """The columns that are called like a unit of time, as KW is in German, but do not go with the dates."""
    parts = [name for k in used for name in (table.names[k], *table.names[k].split("+"))]
    columns = [k for k in about_time if table.kinds[k] == Kind.NUMBER and table.names[k] not in parts]
    if not columns or len(given := np.unique(days[~np.isnat(days)])) <= 5:
        return set()
    values = table.take(np.unique(days, return_index=True)[1][: len(given)]).loose_numbers(columns)
    return set(np.compress(~follow_calendar(values, given) & (np.ptp(values, axis=0) > 0), columns).tolist())


def _wide(table: Table, regions: dict[int, str], free: list[int], days: np.ndarray, used: list[int]) -> Records:
    if not table.has_header:
        raise InputError(f"{table.place} has no header. Name each column in a first row, like date,region,cases.")
    _record_layout(table, "wide", "a row for each date and a column for each region")
    columns = list(regions)
    if ignored := [table.names[k] for k in free if k not in regions and table.kinds[k] != Kind.EMPTY]:
        table.note(f"left out what is not the cases of a region: {listed(map(repr, ignored))}.")
    labels = [Label(regions[k], "", f"{table.place}, header") for k in columns]
    header = table.names[columns[0]] if regions[columns[0]] != given_name(table.names[columns[0]]) else ""
    values, positions = _numbers(table, columns), np.arange(len(columns))[None, :]
    heading = heading_of(table, header, free, values)
    return Records(table, values, days[:, None], positions, labels, used + columns, heading=heading)


def _labels_by_position(table: Table, count: int, order: Sequence[str]) -> list[Label]:
    if order and len(order) != count:
        raise InputError(
            f"{table.place} has {count} series without labels, but there are {counted(len(order), 'region')}. "
            "Add a header with the regions' ids."
        )
    ids = order or [str(number + 1) for number in range(count)]
    table.note(f"the series have no labels, and were taken in the order {listed(ids)}.")
    return [Label(region) for region in ids]


def _counter(table: Table, about_time: list[int]) -> tuple[int | None, str]:
    """The column that numbers the days, weeks or months, if there is one, and which of 'date', 'week' and 'month'."""
    for k in table.columns_of(Kind.NUMBER):
        if means(table.names[k], "date", "week", "id") and mentions(table.names[k], "date", "week"):
            return k, "week" if mentions(table.names[k], "week") else "date"
    return next(((k, "month") for k in about_time if mentions(table.names[k], "month")), (None, "date"))


def _counted_from(start: np.datetime64, table: Table, column: int, unit: str) -> np.ndarray:
    """Each row's day. Weeks and months that go on from the last of a year to 1 are of the next year."""
    if table.kinds[column] == Kind.TEXT:
        positions, texts = table.levels(column)
        steps = np.array([month_number(text) or np.nan for text in texts])[positions]
    else:
        steps = table.numbers([column], "any")[:, 0]
    faulty = (steps % 1 != 0) | (np.abs(steps) > 100_000)
    table.refuse(faulty, column, "this is not the number of a day, week or month. Correct it.")
    order, last = pd.unique(steps), steps.max()
    if last in {"week": (52, 53), "month": (12,)}.get(unit, ()) and ((order[:-1] == last) & (order[1:] == 1)).any():
        steps = np.where(steps < order[0], steps + last, steps)
    steps = (steps - steps.min()).astype(int)
    if unit == "month":
        return np.asarray(start.astype("datetime64[M]") + steps, "datetime64[D]")
    return start + steps * (7 if unit == "week" else 1)


def _require_year_of_title(table: Table, column: int, unit: str) -> None:
    """Offer the year that the title names for its weeks or months, unless the given start puts some in it."""
    if (year := period_year(table.title)) is None:
        return
    given = table.options.start
    days = _counted_from(np.datetime64(given or f"{year}-01-01"), table, column, unit)
    if given and year in pd.DatetimeIndex(days).year:
        return
    first = as_date_part(table.cell(int(days.argmin()), column))
    texts, answers = [f"{year}-{month_number(first) or first}"], []
    for system in ("iso", "mmwr") if unit == "week" else (None,):
        start = parse_dates(texts, unit, replace(table.options, weeks=system), lambda _: table.place).days[0]
        label = f"{system.upper()} weeks of {year}" if system else f"the months of {year}"
        answers += [] if np.isnat(start) else [answer(label, start=str(start))]
    problem = f"its title speaks of {year}, but " + (
        f"it is to start on {given}." if given else f"its {unit}s have no year."
    )
    raise table.ask(problem, *answers, otherwise="Or add a column 'year'.")


def _undated(table: Table, about_time: list[int], directory: Directory, order: Sequence[str]) -> Records:
    if len(dated := [name for name in table.names if re.search(r"\d[-/.]\d+[-/.]\d", name)]) > 2:
        raise InputError(
            f"{table.place}: headers like {listed(map(repr, dated[:2]))} hold more than a date. Keep one column for "
            "each date, headed by the date alone."
        )
    counter, unit = _counter(table, about_time)
    if counter is not None and unit != "date":
        _require_year_of_title(table, counter, unit)
    if table.options.start is None:
        flag = Argument("start", "2022-01-01")
        if unit != "date":
            way_out = f"Add a column 'year', or give the first {unit}'s {'last' if unit == 'week' else 'first'} day"
            raise InputError(f"{table.place} has {unit}s, but no year. {way_out}, like {flag}.", argument="start")
        if len(numbered := [name for name in table.names if name.isdigit() and is_date(name)]) > 2:
            raise InputError(
                f"{table.place} has no dates. If headers like '{numbered[0]}' are weeks or months, write them like "
                f"2021-W01 or 2021-01. If each row is a day, give the first, like {flag}.",
                argument="start",
            )
        first = f"If each row is a day, give the first, like {flag}."
        raise InputError(f"{table.place} has no dates. {table.how_to_name('date')} {first}", argument="start")
    start = np.datetime64(as_day(table.options.start).date())
    table.note(f"the table has no dates, and was taken to start on {start}.")
    top = table.texts[table.codes[0]].tolist()
    if not table.has_header and len(table) > 1 and are_codes(top[1:] if len(top) > 2 else top, directory):
        table = replace(table.take(np.arange(1, len(table))), names=tuple(top), has_header=True)
    if table.has_header:
        if counter is not None:
            days = _counted_from(start, table, counter, unit)
            return _dates_down(table, days, [counter], [*about_time, counter], directory)
        records = _dates_down(table, start + np.arange(len(table)), [], about_time, directory)
        labelling = [k for k in table.columns_of(Kind.TEXT) if k in records.used or is_about_regions(table.names[k])]
        if any(len(table.distinct(k)) > 1 for k in labelling):
            raise table.unsound("it has rows of several regions, so they are no run of days.", "date")
        return records
    _record_layout(table, "wide", "a series of days for each region, without a header")
    columns = list(range(len(table.names)))
    is_coded = len(table.cell(0, 0)) > 1 and len(columns) > 1 and directory.coverage(table.distinct(0)) == len(table)
    if table.kinds[0] == Kind.TEXT or is_coded:
        positions, labels = row_labels(table, 0, None)
        days = start + np.arange(len(columns) - 1)
        return Records(table, _numbers(table, columns[1:]), days[None, :], positions[:, None], labels, columns)
    values = _numbers(table, columns)
    in_rows = len(order) == len(table) if order else len(table) <= len(columns)
    labels = _labels_by_position(table, len(table) if in_rows else len(columns), order)
    down, across = np.arange(len(table))[:, None], np.arange(len(columns))[None, :]
    return Records(table, values, start + (across if in_rows else down), down if in_rows else across, labels, columns)
