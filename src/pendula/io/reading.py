"""From files or data frames to `Tables`."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pendula.data import DateLike, Tables, as_day
from pendula.errors import InputError
from pendula.io.assembling import Request, assemble
from pendula.io.cases.case_dates import row_days, with_date_column
from pendula.io.formats.sources import Source
from pendula.io.options import Options, ReadingLog
from pendula.io.parsing.loading import load_table
from pendula.io.parsing.table import Kind, first_rows, group_numbers
from pendula.io.regions.shapes import ShapeSource


def read_tables(
    *,
    cases: Source | None = None,
    regions: Source | None = None,
    commuters: Source | None = None,
    shapes: ShapeSource | None = None,
    counts: Literal["new", "cumulative", "incidence7", "prevalence", "sum7"] | None = None,
    layout: Literal["long", "wide", "line-list"] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | Sequence[str] | None = None,
    start: DateLike | None = None,
    where: Mapping[str, object] | None = None,
    aliases: Source | Mapping[str, str] | None = None,
    merge: Source | Mapping[str, str] | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    absent: Literal["missing", "zero"] | None = None,
    drop_unmatched: bool = False,
) -> Tables:
    """Read any of the three tables, from files as published or from data frames, and match them by region.

    Each repair is a sentence in the result's `notes`. What a file does not settle raises `InputError`, and one
    of these settles it:

    - `counts`: what the case values are. By default new cases, unless they look like something else.
    - `layout`: whether the cases have a row for each date and region, a column for each region or date, or a row
      for each case.
    - `columns`: a column's name for each role, like `{"date": "Meldedatum"}`. The roles are date, region, cases;
      id, name, population; origin, destination, commuters.
    - `sheet`: the sheet of a workbook, or the file in a zip archive; several for several workbooks.
    - `start`: the first date of a table without dates.
    - `where`: the rows to keep, like `{"sex": "f", "age": ["0-4", "5-14"]}`, or to leave out: `{"region!": "Alps"}`.
    - `aliases`: the id for other names of regions, as a mapping or a table `alias,id`.
    - `merge`: regions to add up, as a mapping or a table `id,into`; a column `share` splits them.
    - `dates`, `decimal`, `encoding`: what 03/04/2021, 1.234 and a file that is not UTF-8 mean.
    - `absent`: what a date and region without a row mean.
    - `drop_unmatched`: leave out, with a note, cases and commuters of regions without a population.
    """
    options = Options(
        counts=counts,
        layout=layout,
        columns={role: str(name) for role, name in (columns or {}).items()},
        sheets=_texts(sheet),
        start=None if start is None else f"{as_day(start):%Y-%m-%d}",
        dates=dates,
        decimal=decimal,
        encoding=encoding,
        absent=absent,
        drop_unmatched=drop_unmatched,
    )
    request = Request(
        cases=cases,
        regions=regions,
        commuters=commuters,
        shapes=shapes,
        aliases=aliases,
        merge=merge,
        where={str(name): _texts(values) for name, values in (where or {}).items()},
        options=options,
    )
    return assemble(request, ReadingLog()).tables()


def _texts(given: object) -> list[str]:
    return [] if given is None else list(map(str, given if isinstance(given, list | tuple | set) else [given]))


def read_series(source: Source, options: Options | None = None) -> pd.DataFrame:
    """A float column for each series of one place, indexed by its dates, or else by its first column's numbers.

    `attrs["notes"]` holds the repairs.
    """
    log = ReadingLog()
    table, column, about_time = with_date_column(load_table(source, "series", options or Options(), log))
    if column is None:
        column = about_time[0] if about_time else 0
        times = table.numbers([column], "any")[:, 0]
    else:
        times = row_days(table, column)[0].astype("datetime64[s]")
    columns = [k for k in table.columns_of(Kind.NUMBER, Kind.EMPTY) if k != column and k not in about_time]
    if not columns:
        raise InputError(f"{table.place} has no series. Give a column of times and a column of numbers for each.")
    timed = ~pd.isna(times)
    if not timed.all():
        table.note(f"left out {(~timed).sum():,} of its rows, which have no time.")
    table, times = table.take(timed), times[timed]
    groups = group_numbers(times.view(np.int64))
    for row in np.flatnonzero(first_rows(groups)[groups] != np.arange(len(groups))).tolist():
        raise InputError(f"{table.at(row, column)}: '{table.cell(row, column)}' stands twice. Give one row for each.")
    values = table.numbers(columns, "any")
    series = pd.DataFrame(
        values, pd.Index(times, name=table.names[column]), [table.names[k] for k in columns]
    ).sort_index()
    series.attrs["notes"] = tuple(log.notes)
    return series
