"""The column that dates the rows of a table."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from itertools import permutations

import numpy as np
import pandas as pd
from epiweeks import Week

from pendula.data import Period
from pendula.errors import Argument, InputError
from pendula.io.formats.grid import Mask
from pendula.io.parsing.dates import (
    Dates,
    as_date_part,
    is_season,
    is_serial,
    is_year,
    month_number,
    parse_dates,
    year_in,
)
from pendula.io.parsing.labels import Label
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers, spread
from pendula.io.parsing.vocabulary import counted, is_total, means, mentions
from pendula.io.questions import Candidate, Proposals, Question, answer

_RANGES = {"year": range(1000, 2600), "week": range(54), "month": range(13), "date": range(32)}
_JOINED: tuple[tuple[str, ...], ...] = (("year", "month", "date"), ("year", "week"), ("year", "month"))
_SAMPLE_CELLS, _SAMPLE_DATES = 400_000, 20
_CODED_DATE = re.compile(r"(19|20).{4,6}|\d{10}(\d{3})?")
_PERIODS = (7, 28, 29, 30, 31, 90, 91, 92, 365, 366)


def with_date_column(table: Table) -> tuple[Table, int | None, list[int]]:
    """The table, its column of dates if it has any, and all its columns about time.

    Where year and week, or year, month and day stand apart, the table gets a column that joins them.
    """
    names, numeric, named = table.names, table.columns_of(Kind.NUMBER), table.named("date")
    called = [k for k in range(len(names)) if mentions(names[k], "date", "week", "month", "year") and table.distinct(k)]
    units = [k for k in called if means(names[k], "date", "week", "month", "year", "id", "reported", "calendar")]
    parts = {part: [k for k in units if mentions(names[k], part) and _numbers(table, k, part)] for part in _RANGES}
    dated = [*table.columns_of(Kind.DATE), *(k for k in called if k in numeric and is_coded_date(table, k))]
    numbered = parts["week"] + parts["month"]
    seasons = [k for k in dated if numbered and all(map(is_season, table.distinct(k)))]
    about_time = sorted({*dated, *(k for columns in parts.values() for k in columns)})
    dated = [k for k in dated if k not in seasons]
    if named is not None and named not in parts["week"]:
        table.record("date", named)
        joined = [k for part in names[named].split("+") if (k := table.find(part)) is not None]
        return table, named, [*about_time, named, *joined]
    wanted = next((each for each in _JOINED if all(len(parts[part]) == 1 for part in each)), ())
    apart = [parts[part][0] for part in wanted]
    if apart and (named is not None or not dated):
        return _with_parts_joined(table, apart, about_time)
    is_one_run = seasons and len(table.distinct(seasons[0])) == 1 and table.cell(0, numbered[0]) not in ("1", "01")
    if seasons and not dated and not (is_one_run and table.options.start):
        raise InputError(
            f"{table.place}: a season like '{table.cell(0, seasons[0])}' does not say in which of its years each "
            f"'{names[numbered[0]]}' lies. Add a column 'year', or keep one season with {Argument('where')}, in order "
            f"of time, and give its first date with {Argument('start')}."
        )
    texts = [k for k in units if table.kinds[k] == Kind.TEXT]
    texts = [k for k in texts if means(names[k], "date") or table.cell(0, k)[:4].isdigit()]
    is_first = table.has_header and not table.options.start and not mentions(names[0], "id", "region")
    if not (candidates := dated or texts or [k for k in numeric[:1] if is_first and not k and is_coded_date(table, 0)]):
        _offer_years_beside(table, numeric)
        return table, None, about_time
    sizes = {k: len(table.distinct(k)) for k in candidates}
    fine = [k for k in candidates if sizes[k] > 0.4 * max(sizes.values())]
    fine = [k for k in fine if not mentions(names[k], "updated")] or fine
    column = table.choose(
        "date",
        [k for k in fine if names[k].lower() == "date"],
        [k for k in fine if mentions(names[k], "reported")],
        [k for k in fine if mentions(names[k], "ending")],
        [end for _, end in _spans(table) if end in fine],
        [k for k in fine if means(names[k], "date")],
        _unlike(table, fine),
    )
    if apart and _periods_prevail(table, column, apart, wanted[-1]):
        return _with_parts_joined(table, apart, about_time)
    weeks = [k for k in fine if k != column and mentions(names[k], "week") and _number_in(table.cell(0, k))]
    if weeks and not apart and _periods_prevail(table, column, weeks[:1], "week"):
        table.record("date", column := weeks[0])
    return table, column, [*about_time, column]


def _with_parts_joined(table: Table, parts: list[int], about_time: list[int]) -> tuple[Table, int, list[int]]:
    column = len(table.names)
    table = table.with_joined("+".join(table.names[k] for k in parts), parts, "-")
    table.record("date", column)
    return table, column, [*about_time, column]


def _unlike(table: Table, columns: list[int]) -> list[int]:
    """The first of the columns, if all spell the same dates; else all."""
    first, *others = map(table.days, columns) if columns[1:] else [np.array([], "datetime64[D]")]
    are_alike = not np.isnat(first).all() and all(np.array_equal(first, days, equal_nan=True) for days in others)
    return columns[:1] if are_alike else columns


def _periods_prevail(table: Table, column: int, parts: list[int], unit: str) -> bool:
    """Whether numbered periods date the rows, since the `column` tells of updates. Other conflicts are asked about."""
    if not (is_dated := ~np.isnat(days := table.days(column))).any():
        return False
    is_finer = len(pd.unique(days[is_dated])) > 1.5 * (group_numbers(*table.codes[:, parts].T).max() + 1)
    rows = np.flatnonzero(is_dated)[spread(is_dated.sum(), 200)]
    agreement = np.mean([_number_in(table.cell(row, parts[-1])) in _numbers_of(days[row].item(), unit) for row in rows])
    if mentions(table.names[column], "revised", "updated"):
        return not (is_finer and agreement > 0.9)
    if agreement < 0.5 and not is_finer and table.role == "cases":
        joined = "+".join(table.names[k] for k in parts)
        both = [answer(f"'{joined}'", columns={"date": joined}), table.candidate("date", column)]
        raise Proposals(f"{table.place}: '{joined}' and '{table.names[column]}' date the rows differently.", both, [])
    return False


def _number_in(text: str) -> int:
    """The 7 of 07, July or 2021-W07; else 0."""
    found = re.fullmatch(r"\D*(\d\d?)", as_date_part(text).replace(year_in(text), "", 1))
    return int(found[1]) if found else month_number(text)


def _numbers_of(day: date, unit: str) -> tuple[int, ...]:
    if unit == "week":
        return day.isocalendar().week, Week.fromdate(day, "cdc").week
    return (day.month if unit == "month" else day.day,)


def _numbers(table: Table, column: int, unit: str) -> bool:
    """Whether most of the column's numbers could be those of years, weeks, months or days, or it names months."""
    if unit == "month" and table.kinds[column] == Kind.TEXT:
        return bool(np.mean([month_number(text) > 0 for text in table.distinct(column)]) > 0.7)
    numbers = [text for text in map(as_date_part, table.distinct(column)) if re.fullmatch("[0-9]{1,4}", text)]
    fitting = [int(text) in _RANGES[unit] for text in numbers]
    return table.kinds[column] == Kind.NUMBER and sum(fitting) > 0.9 * len(fitting)


def is_coded_date(table: Table, column: int) -> bool:
    """Whether its numbers could be serials, timestamps, or like 20210304 and 202109."""
    sample = [text for text in table.texts[table.codes[:20, column]] if text[:1].isdigit()]
    return bool(sample) and all(is_serial(text) or _CODED_DATE.fullmatch(text) for text in sample)


def _offer_years_beside(table: Table, numeric: list[int]) -> None:
    """Years beside numbers that run through the weeks or months may date the rows, whatever the headers say."""
    candidates = []
    numeric = [k for k in numeric if not mentions(table.names[k], "cases", "age", "sex", "other_measure", "region")]
    for year, part in permutations(numeric[:30] if table.has_header else (), 2):
        if is_year(table.cell(0, year)) and all(map(is_year, table.distinct(year))) and _numbers(table, part, "week"):
            groups = group_numbers(table.codes[:, year], table.codes[:, part])
            if table.options.start and groups.max() + 1 == len(table):
                continue  # a row for each date, as a given start supposes
            years, numbers = table.take(first_rows(groups)).loose_numbers([year, part]).T
            times = 53 * years + numbers
            steps = np.abs(np.diff(np.sort(times) if len(times) < len(table) / 2 else times))
            if len(steps) > 2 and (steps == 1).mean() >= 0.8:
                names, unit = (table.names[year], table.names[part]), "week" if numbers.max() > 12 else "month"
                label = f"'{names[0]}' and '{names[1]}' as year and {unit}"
                candidates.append(answer(label, columns={"date": "+".join(names)}))
    if candidates:
        way_out = f"Or join a year, month and day with {Argument('columns', {'date': 'A+B+C'})}."
        raise table.ask("it has no dates, but seems to have years and weeks or months.", *candidates, otherwise=way_out)


def _lengths(table: Table, start: int, end: int) -> np.ndarray:
    return (table.days(end) - table.days(start)) / np.timedelta64(1, "D") + 1


def _spans(table: Table) -> list[tuple[int, int]]:
    """The pairs of columns that hold the first and the last day of each row's period."""
    dated, sample, found = table.columns_of(Kind.DATE), table.take(spread(len(table), 200)), []
    for start, end in permutations(dated if len(dated) < 5 and table.options.layout != "line-list" else (), 2):
        is_called = mentions(table.names[start], "beginning", "since") and mentions(table.names[end], "ending", "until")
        share = np.isin(_lengths(sample, start, end), (1, 8, *_PERIODS) if is_called else _PERIODS).mean()
        if share > (0.7 if is_called else 0.9) and len(sample.distinct(start)) > 0.4 * len(sample.distinct(end)):
            found.append((start, end))
    return found


def rows_of_one_length(table: Table) -> Mask:
    """The rows whose period is as long as most, where columns for its start and end show that."""
    if spans := _spans(table):
        lengths = _lengths(table, *spans[0])
        usual = np.quantile(lengths[lengths > 0], 0.5, method="lower")
        if (odd := (lengths > 1.5 * usual) | ((lengths > 0) & (lengths < usual / 3))).any():
            table.note(
                f"left out {counted(odd.sum(), 'row')} whose period is not of about {counted(usual, 'day')}, as most "
                f"are; first on line {table.lines[odd.argmax()]}, of {counted(lengths[odd.argmax()], 'day')}."
            )
        return ~odd
    for column in table.columns_of(Kind.TEXT):
        units = table.distinct(column) if means(table.cell(0, column), "time_unit") else []
        if len(units) > 1 and all(means(unit, "time_unit") for unit in units) and not table.is_summable(column):
            problem = f"the column '{table.names[column]}' shows periods of different lengths."
            raise table.ask(problem, *(table.rows_with(column, unit) for unit in units))
    return np.ones(len(table), bool)


def dates_in(table: Table, texts: Sequence[str], header: str, where: Callable[[int], str]) -> Dates:
    """The dates of the table's rows or columns, with a record of how they were read."""
    context = " ".join([table.title, *table.names[:50]])
    # An epidemiological week ends on Saturday in the Americas and much of Asia, and on Sunday elsewhere.
    presumes_iso = table.role != "cases" or not mentions(header, "epidemiological")
    dates = parse_dates(texts, header, table.options, where, context, presumes_iso=presumes_iso)
    table.log.settled |= dates.choices
    if dates.remark:
        table.note(dates.remark)
    return dates


def row_days(table: Table, column: int) -> tuple[np.ndarray, Period | None]:
    """Each row's day, NaT for a total or an unknown date, and the period if the dates name one."""
    positions, texts = table.levels(column)

    def where(k: int) -> str:
        return table.at(int((positions == k).argmax()), column)

    dates = dates_in(table, texts, table.names[column], where)
    for k in np.flatnonzero(np.isnat(dates.days)).tolist():
        label = Label(texts[k])
        if not (label.is_total or label.is_nowhere or texts[k].upper() in ("NA", "N/A", "NAN", "NULL")):
            problem, name = f"{where(k)}: '{texts[k][:60]}' is not a date.", table.names[column]
            way_out = "Write it like 2022-02-15 or 2022-W07."
            if table.role != "cases" or re.search(r"\d", texts[k]) or np.isnat(dates.days).mean() > 0.5:
                raise InputError(f"{problem} {way_out}")
            without = answer("leave it out, as a total or a remark", where={f"{name}!": texts[k]})
            raise Question(problem, [without], otherwise=f"Or correct it. {way_out}")
    if np.isnat(dates.days).all():
        raise table.unsound(f"'{table.names[column]}' holds no dates.", "date")
    return dates.days[positions], dates.period


def by_first_day(table: Table, form: str) -> tuple[Table, np.ndarray, Period | None, list[int]]:
    """For values that hold from a date on: the table, each row's first day, the period, and the columns not about time.

    A row of totals has no day. `form` says what columns the table should have.
    """
    table, column, about_time = with_date_column(table)
    if column is None:
        raise InputError(f"{table.place} has no dates. {form}", argument=table.role)
    days, period = row_days(table, column)
    is_undated = np.isnat(days) & ~table.rows_where(column, is_total)
    table.refuse(is_undated, column, "this row has no date. Fill it in, or remove the row.")
    others = [k for k in range(len(table.names)) if k not in about_time]
    # A numbered week comes dated by its last day.
    are_last_days = period == "week" or mentions(table.names[column], "week_ending")
    return table, days - np.timedelta64(6 if are_last_days else 0, "D"), period, others


def run_of_dates(table: Table) -> Table:
    """Of a large table, a sample: the rows of some dates in its middle."""
    if table.codes.size <= _SAMPLE_CELLS:
        return table
    with suppress(InputError):
        dated, column, _ = with_date_column(table.quiet())
        if column is not None:
            days = row_days(dated, column)[0]
            given = np.unique(days[~np.isnat(days)])
            count = max(_SAMPLE_DATES, len(given) * _SAMPLE_CELLS // table.codes.size)
            run = given[max(0, len(given) - count) // 2 :][:count]
            return table.take((days >= run[0]) & (days <= run[-1])).with_options(**dated.log.settled)
    return table


def stray_dates(table: Table, column: int, rows: Mask, problem: str, *, may_stay: bool = True) -> Question:
    """About `rows` whose dates are lacking or most likely mistyped."""
    name, texts = table.names[column], dict.fromkeys(table.texts[table.codes[rows, column]])
    is_joined = "+" in name and "date" not in table.options.columns
    joined = (Argument("columns", {"date": name}),) if is_joined else ()
    without = (*joined, *(Argument("where", {f"{name}!": text}) for text in texts))
    left_out = Candidate("leave it out" if may_stay else "leave them out", without)
    kept = [Candidate("it is right", (*joined, Argument("where", {name: "*"})))] if may_stay else []
    candidates = kept if kept and len(texts) > 3 else [left_out, *kept]
    return Question(f"{table.at(int(rows.argmax()), column)}: {problem}", candidates, otherwise="Or correct the file.")
