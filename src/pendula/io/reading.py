"""From files or data frames to `Tables`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, get_type_hints

import numpy as np
import pandas as pd

from pendula.data import AgeGroups, DateLike, Tables, as_day
from pendula.errors import Argument, InputError
from pendula.io.assembling import Request, assemble
from pendula.io.cases.dating.case_dates import row_days, with_date_column
from pendula.io.formats.outlines import ShapeSource
from pendula.io.formats.sources import Source
from pendula.io.options import Options, ReadingLog
from pendula.io.parsing.loading import load_table
from pendula.io.parsing.table import Kind, first_rows, group_numbers
from pendula.io.projects.keywords import Keywords, is_path, tidied
from pendula.io.projects.project_file import ProjectFile, load_project


def read_tables(
    *,
    cases: Source | None = None,
    regions: Source | None = None,
    commuters: Source | Literal["gravity"] | None = None,
    shapes: ShapeSource | None = None,
    mobility: Source | None = None,
    counts: Literal["new", "cumulative", "incidence7", "prevalence", "sum7"] | None = None,
    layout: Literal["long", "wide", "line-list"] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | Sequence[str] | None = None,
    start: DateLike | None = None,
    where: Mapping[str, object] | None = None,
    aliases: Source | Mapping[str, str] | None = None,
    merge: Source | Mapping[str, str] | None = None,
    merge_prefix: int | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    absent: Literal["missing", "zero"] | None = None,
    drop_unmatched: bool = False,
    as_of: DateLike | None = None,
    delay: str | None = None,
    incomplete: int | None = None,
    holidays: str | None = None,
    project: str | PathLike[str] | None = None,
    ages: AgeGroups | None = None,
) -> Tables:
    """Read cases, regions and commuters, from files as published or from data frames, and match them by region.

    `commuters="gravity"` models the flows from the regions' populations and places. `mobility` is a table
    `date,factor`, perhaps with the `region` of residence, that scales the commuters from day to day.

    Each repair is a sentence in the result's `notes`. What a file does not settle raises `InputError`, and one
    of these settles it:

    - `counts`: what the case values are. By default new cases, unless they look like something else.
    - `layout`: whether the cases have a row for each date and region, a column for each region or date, or a row
      for each case.
    - `columns`: a column's name for each role, like `{"date": "Meldedatum"}`. The roles are date, region, cases,
      age; id, name, population, latitude, longitude; origin, destination, commuters.
    - `sheet`: the sheet of a workbook, or the file in a zip archive; several for several workbooks.
    - `start`: the first date of a table without dates.
    - `where`: the rows to keep, like `{"sex": "f", "age": ["0-4", "5-14"]}`, or to leave out: `{"region!": "Alps"}`.
    - `aliases`: the id for other names of regions, as a mapping or a table `alias,id`.
    - `merge`: regions to add up, as a mapping or a table `id,into`; a column `share` splits them.
    - `merge_prefix`: add up the regions whose ids share so many first characters, as municipalities do in a district.
    - `dates`, `decimal`, `encoding`: what 03/04/2021, 1.234 and a file that is not UTF-8 mean.
    - `weeks`: what a year and a week number mean: ISO weeks end on Sunday, and the MMWR weeks of the US on Saturday.
    - `absent`: what a date and region without a row mean.
    - `drop_unmatched`: leave out, with a note, cases and commuters of regions without a population.

    Counts with a history get `releases`: `cases` is a folder of downloads with dates in their names, or has a column
    with the role `as_of` (a row replaces earlier ones) or `reported` (a row adds to them).

    - `as_of`: use only what was known on that day.
    - `delay`, `incomplete`: without releases, the reporting delay in days, like `"gamma(5, 3)"`, or the number of
      last days to distrust.

    With `ages`, a column of ages is matched to these groups and kept, as `cases.by_age`. Otherwise ages are summed.

    `holidays` is a public calendar, like `"DE-RP"`, whose effect on reports R(t) and forecasts then allow for.

    `project` is a `pendula.toml` that holds any of these keywords, as `pendula check` writes it. Those given beside it
    win. If a file's layout has changed since, that raises `InputError` too.
    """
    return assemble(request_of(locals()), ReadingLog()).tables()


KEYWORDS = {
    name: kind for name, kind in get_type_hints(read_tables).items() if name not in ("project", "ages", "return")
}
"""What a project can hold, by its annotation. Each is a field of `Options` or of `Request`."""


def request_of(given: Keywords, *, project_names_files: bool = True) -> Request:
    """From keywords of `read_tables`. The files that a stranger's project names must not be opened."""
    keywords, project = tidied(given), None
    ages = keywords.pop("ages", None)
    if not isinstance(ages, AgeGroups | None):
        raise InputError(f"{Argument('ages')} takes age groups. Read their file with `read_ages`.", argument="ages")
    if (source := keywords.pop("project", None)) is not None:
        project = load_project(source, KEYWORDS)
        try:
            _request(project.keywords)
        except InputError as error:
            raise InputError(f"{project.path.name}: {error}", argument="project") from None
        named = {} if project_names_files else files_in(project.keywords)
        own = {name: value for name, value in project.keywords.items() if name not in named}
        project = replace(project, beside=keywords)
        keywords = replace(project, keywords=own).joined()
        for name, path in files_in(keywords).items():
            if name not in project.beside and not os.path.exists(path):  # noqa: PTH110 - which takes any name
                raise InputError(
                    f"{project.path.name} has {path} for the {name}, but there is no such file. Correct its path, "
                    f"which starts from the project's folder, or give the file with {Argument(name)}.",
                    argument=name,
                )
    request = _request(keywords, project)
    return replace(request, options=replace(request.options, ages=ages))


def _request(keywords: Keywords, project: ProjectFile | None = None) -> Request:
    values: dict[str, Any] = {"sheets" if name == "sheet" else name: value for name, value in keywords.items()}
    for name in values.keys() & {"start", "as_of"}:
        values[name] = str(as_day(values[name]).date())
    options = Options(**{field.name: values.pop(field.name) for field in fields(Options) if field.name in values})
    return Request(**values, options=options, project=project, keywords=keywords)


def files_in(keywords: Keywords) -> dict[str, Path]:
    return {name: Path(value) for name, value in keywords.items() if is_path(value, KEYWORDS.get(name))}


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
