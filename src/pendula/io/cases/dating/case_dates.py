"""The column that dates the rows of a table."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from pendula.data import Period
from pendula.errors import Argument, InputError
from pendula.io.parsing.dates import Dates, is_serial, parse_dates
from pendula.io.parsing.headers import is_year
from pendula.io.parsing.labels import Label
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import means, mentions
from pendula.io.questions import Candidate, Question


def with_date_column(table: Table) -> tuple[Table, int | None, list[int]]:
    """The table, its column of dates if it has any, and all its columns about time.

    Where year and week, or year, month and day stand apart, the table gets a column that joins them.
    """
    names = table.names
    numeric = table.columns_of(Kind.NUMBER)
    spelled = table.columns_of(Kind.DATE)
    units = [k for k in numeric if means(names[k], "date", "week", "month", "year", "id", "reported", "calendar")]
    units = [k for k in units if mentions(names[k], "date", "week", "month", "year")]
    called = [k for k in range(len(names)) if mentions(names[k], "date", "week", "month") and table.distinct(k)]
    coded = [k for k in called if k in numeric and _is_coded_date(table, k)]
    about_time = sorted({*spelled, *units, *coded})
    if (named := table.named("date")) is not None:
        spelled, coded = [named], []
        about_time += [named, *(k for part in names[named].split("+") if (k := table.find(part)) is not None)]
    parts = {part: [k for k in units if mentions(names[k], part)] for part in ("year", "week", "month", "day")}
    parts["year"] = [k for k in parts["year"] if len(table.cell(0, k)) > 3 or not parts["year"][1:]]
    if not parts["day"] and parts["month"]:
        parts["day"] = [
            k for k in units if means(names[k], "date") and all(len(text) < 3 for text in table.distinct(k))
        ]
    needs_year = (
        named in parts["week"] and not _is_coded_date(table, named) if named is not None else not spelled + coded
    )
    for wanted in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if needs_year and all(len(parts[part]) == 1 for part in wanted) and (named is None or "week" in wanted):
            columns = [parts[part][0] for part in wanted]
            table = table.with_joined("+".join(names[k] for k in columns), columns, "-")
            table.record("date", len(names))
            return table, len(names), [*about_time, len(names)]
    candidates = spelled + coded or [
        k
        for k in called
        if means(names[k], "date", "week", "month")
        and table.kinds[k] == Kind.TEXT
        and (means(names[k], "date") or table.cell(0, k)[:4].isdigit())
    ]
    if (
        not candidates
        and numeric
        and numeric[0] == 0
        and _is_coded_date(table, 0)
        and not mentions(names[0], "id", "region")
    ):
        candidates = [0] if table.has_header and not table.options.start else []
    if not candidates:
        _offer_years_and_weeks(table, numeric)
        return table, None, about_time
    sizes = {k: len(table.distinct(k)) for k in candidates}
    fine = [k for k in candidates if sizes[k] > 0.4 * max(sizes.values())]
    column = table.choose(
        "date",
        [k for k in fine if names[k].lower() == "date"],
        [k for k in fine if mentions(names[k], "reported")],
        [k for k in fine if mentions(names[k], "ending") or is_bound(names[k], "until")],
        [k for k in fine if means(names[k], "date")],
        fine,
    )
    return table, column, [*about_time, column]


def is_bound(header: str, end: str) -> bool:
    """Whether it says only 'since' or 'until', as From and date_to do."""
    return mentions(header, end) and means(header, end, "date", "week")


def _offer_years_and_weeks(table: Table, numeric: list[int]) -> None:
    """Years beside numbers that run through the weeks date the rows, whatever the headers say."""
    if not table.has_header:
        return
    years = [k for k in numeric[:30] if all(map(is_year, table.distinct(k)))]
    pairs = [(year, week) for year in years[:3] for week in numeric[:30] if _runs_through_weeks(table, year, week)]
    candidates = []
    for pair in sorted(pairs, key=lambda pair: not mentions(table.names[pair[1]], "week")):
        year, week = (table.names[k] for k in pair)
        sample = ("-".join(table.cell(0, k) for k in pair),)
        candidates.append(
            Candidate(f"'{year}' and '{week}'", (Argument("columns", {"date": f"{year}+{week}"}),), sample)
        )
    if candidates:
        raise Question(
            f"{table.place} has no column of dates, but seems to have years and weeks.",
            candidates,
            otherwise=f"Or join a year, month and day with {Argument('columns', {'date': 'A+B+C'})}.",
        )


def _runs_through_weeks(table: Table, year: int, week: int) -> bool:
    texts = table.distinct(week)
    if len(texts) < 4 or not all(text.isdecimal() and len(text) < 3 and 1 <= int(text) <= 53 for text in texts):
        return False
    if max(map(int, texts)) < 14 and not mentions(table.names[week], "week"):
        return False  # they may as well be months
    groups = group_numbers(table.codes[:, year], table.codes[:, week])
    if table.options.start and groups.max() + 1 == len(table):
        return False  # a row for each date, as a given start supposes
    cells = table.texts[table.codes[first_rows(groups)][:, [year, week]]]
    numbers = np.array([53 * int(y[:4]) + int(w) for y, w in cells if y and w])
    sizes = np.bincount(groups)
    is_even = sizes.min() > 1 and np.bincount(sizes).max() >= 0.8 * len(sizes)
    steps = np.abs(np.diff(np.sort(numbers) if is_even or mentions(table.names[week], "week") else numbers))
    return len(steps) > 2 and bool((steps == 1).mean() >= 0.8)


def _is_coded_date(table: Table, column: int) -> bool:
    """Whether its numbers could be serials, timestamps, or like 20210304 and 202109."""
    sample = [text for text in table.texts[table.codes[:20, column]] if text[:1].isdigit()]
    return bool(sample) and all(
        is_serial(text)
        or (text[:2] in ("19", "20") and len(text) in (6, 7, 8))
        or (text.isdigit() and len(text) in (10, 13))
        for text in sample
    )


def dates_in(table: Table, texts: Sequence[str], header: str, where: Callable[[int], str]) -> Dates:
    """The dates of the table's rows or columns, with a record of how they were read."""
    dates = parse_dates(texts, header, table.options, where, " ".join([table.title, *table.names[:50]]))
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
            without = Candidate("leave it out, as a total or a remark", (Argument("where", {f"{name}!": texts[k]}),))
            raise Question(problem, [without], otherwise=f"Or correct it. {way_out}")
    if np.isnat(dates.days).all():
        raise InputError(
            f"{table.at(0, column)} holds no dates. Name the right column with {Argument('columns', {'date': ...})}.",
            argument="columns",
        )
    if all(re.search(r"[T ]2[1-3]:00(:00(\.0+)?)?(Z|\+00(:?00)?)$", text) for text in texts):
        table.note("the times are late evening in UTC, perhaps midnight of the next day. Dates were taken as written.")
    return dates.days[positions], dates.period
