"""From files or data frames to `Tables`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar, get_type_hints

from pendula.data import FIRST_SERIES, AgeGroups, DateLike, Tables
from pendula.errors import Argument, InputError
from pendula.io.assembling import Contents, assemble
from pendula.io.formats.outlines import ShapeSource
from pendula.io.formats.sources import Source
from pendula.io.options import Counts, ReadingLog
from pendula.io.parsing.readings import with_tried_answers
from pendula.io.projects.aims import by_aim, with_named_files
from pendula.io.projects.keywords import OF_ONE_SERIES, Keywords, overlaid, tidied
from pendula.io.projects.project_file import ProjectFile, load_project, with_paths
from pendula.io.questions import Candidate, Question
from pendula.io.regions.ages import AGE_KEYS, ages_of
from pendula.io.requests import Request

_Value = TypeVar("_Value")
BySeries: TypeAlias = _Value | Mapping[str, _Value] | Sequence[str] | None
"""For all series, by name, or as texts like `deaths=cumulative`."""

_INHERITED = (*OF_ONE_SERIES, "columns", "where", "sheet", "missing", "holidays")
_OF_ALL_SERIES = ("as_of", "drop_unmatched", "merge_prefix", "aliases", "population_unit")


def read_tables(
    *,
    cases: Source | Mapping[str, Source] | None = None,
    series: Source | Mapping[str, Source] | Sequence[Source] | None = None,
    regions: Source | None = None,
    commuters: Source | Literal["gravity"] | None = None,
    shapes: ShapeSource | None = None,
    mobility: Source | None = None,
    counts: BySeries[Counts] = None,
    layout: BySeries[Literal["long", "wide", "line-list"]] = None,
    columns: Mapping[str, str] | None = None,
    sheet: BySeries[str] = None,
    start: BySeries[DateLike] = None,
    where: Mapping[str, object] | None = None,
    aliases: Source | Mapping[str, str] | None = None,
    merge: Source | Mapping[str, str] | None = None,
    merge_prefix: int | None = None,
    dates: BySeries[Literal["dmy", "mdy", "ymd"]] = None,
    weeks: BySeries[Literal["iso", "mmwr", "starting", "ending"]] = None,
    decimal: BySeries[Literal["point", "comma"]] = None,
    encoding: BySeries[str] = None,
    absent: BySeries[Literal["missing", "zero"]] = None,
    missing: BySeries[str] = None,
    population_unit: Literal["people", "thousands", "millions"] | None = None,
    commuter_unit: Literal["people", "thousands"] | None = None,
    drop_unmatched: bool = False,
    drop_withheld: bool = False,
    as_of: DateLike | None = None,
    delay: BySeries[str] = None,
    incomplete: BySeries[int] = None,
    holidays: str | None = None,
    disease: str | None = None,
    generation_time: float | None = None,
    stay: str | None = None,
    thresholds: Source | None = None,
    project: str | PathLike[str] | None = None,
    ages: AgeGroups | None = None,
) -> Tables:
    """Read cases, regions and commuters, from files as published or from data frames, and match them by region.

    `cases` is the first series, which is forecast and reported on; `{"admissions": file}` gives it another name.
    `series` are further ones, by name or called after their files. `disease` names what they are of, and brings its
    `generation_time` in days if it is a known one. For admissions, `stay` is the distribution of the days in hospital,
    like `"gamma(6, 4)"`. `thresholds` is a table `region,epidemic,medium,high,very_high` of the office's own levels.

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
      Dates a week apart are those of weeks `starting` or `ending` on them.
    - `absent`: what a date and region without a row mean.
    - `missing`: further marks for a missing value.
    - `population_unit`, `commuter_unit`: what the populations and the commuters are in, if their table does not say.
    - `drop_unmatched`: leave out, with a note, cases and commuters of regions without a population.
    - `drop_withheld`: leave out the flows of commuters that have no number.

    These hold for each series whose table they fit. To aim one at a series, write `counts={"deaths": "cumulative"}`,
    `columns={"deaths:cases": "n"}` or `where={"deaths:sex": "f"}`.

    Counts with a history get `releases`: `cases` is a folder of downloads with dates in their names, or has a column
    with the role `as_of` (a row replaces earlier ones) or `reported` (a row adds to them).

    - `as_of`: use only what was known on that day.
    - `delay`, `incomplete`: without releases, the reporting delay in days, like `"gamma(5, 3)"`, or the number of
      last days to distrust.

    With `ages`, a column of ages is matched to these groups and kept, as `cases.by_age`. Otherwise ages are summed.

    `holidays` is a public calendar, like `"DE-RP"`, whose effect on reports R(t) and forecasts then allow for.

    `project` is a `pendula.toml` that holds any of these keywords, and the files of the age groups, as `pendula check`
    writes it. Those given beside it win. If a file's layout has changed since, that raises `InputError` too.
    """
    given: dict[str, object] = {"cases": cases, "series": series, "regions": regions, "commuters": commuters}
    given |= {"shapes": shapes, "mobility": mobility, "thresholds": thresholds, "project": project, "ages": ages}
    given |= {"counts": counts, "layout": layout, "columns": columns, "sheet": sheet, "start": start, "where": where}
    given |= {"dates": dates, "weeks": weeks, "decimal": decimal, "encoding": encoding, "absent": absent}
    given |= {"missing": missing, "population_unit": population_unit, "commuter_unit": commuter_unit}
    given |= {"aliases": aliases, "merge": merge, "merge_prefix": merge_prefix, "drop_unmatched": drop_unmatched}
    given |= {"as_of": as_of, "delay": delay, "incomplete": incomplete, "holidays": holidays}
    given |= {"drop_withheld": drop_withheld}
    given |= {"disease": disease, "generation_time": generation_time, "stay": stay}
    return read_request(request_of(given), ReadingLog()).tables()


KEYWORDS = {
    name: kind for name, kind in get_type_hints(read_tables).items() if name not in ("project", "ages", "return")
}
"""What a project can hold, by its annotation. Each is a field of `Options` or of `Request`."""


def read_request(request: Request, log: ReadingLog) -> Contents:
    """Its contents, or a question whose answers have been tried."""
    try:
        return assemble(request, log)
    except Question as question:
        paths = files_in({**request.keywords, "series": {each.name: each.cases for each in request.further}}).values()
        if not question.candidates or any(path.is_fifo() or path.is_char_device() for path in paths):
            raise  # what comes through a pipe can be read only once
        raise with_tried_answers(question, partial(_fault_of, request)) from None


def _fault_of(request: Request, candidate: Candidate) -> InputError | None:
    """What stops the reading with this answer. The lack of a table that is still to come does not count."""
    answers = candidate.keywords
    for name in answers.keys() & {"aliases", "merge"}:
        if not isinstance(request.keywords.get(name, {}), Mapping):
            return InputError(f"It would have to be added to the table of {Argument(name)}.")
    try:
        answered = request_of(overlaid(request.given, answers), project_names_files=request.project_names_files)
        assemble(answered, ReadingLog())
    except InputError as fault:
        return None if fault.argument == "regions" and request.regions is None else fault
    return None


def request_of(given: Keywords, *, project_names_files: bool = True) -> Request:
    """From keywords of `read_tables`. The files that a stranger's project names must not be opened.

    Among them may be the first series' `name`, and `default_counts`: by series, the kind if `counts` gives it none.
    """
    return replace(_with_project(given, project_names_files), given=given, project_names_files=project_names_files)


def _with_project(given: Keywords, project_names_files: bool) -> Request:
    keywords = tidied(given)
    ages = keywords.pop("ages", None)
    if not isinstance(ages, AgeGroups | None):
        raise InputError(f"{Argument('ages')} takes age groups. Read their file with `read_ages`.", argument="ages")
    if (source := keywords.pop("project", None)) is None:
        return _request(with_named_files(keywords), None, ages)
    project = load_project(source, KEYWORDS)
    try:
        _request({}, project, None)
    except InputError as error:
        raise InputError(f"{project.path.name}: {error}", argument="project") from None
    keywords = with_named_files(keywords, project.keywords.get("series", {}))
    beside = {*keywords, *keywords.get("series", ())}

    def usable(table: str, path: Path) -> Path | None:
        if project_names_files and table not in beside and not os.path.exists(path):  # noqa: PTH110 - takes any name
            keyword = table if table in KEYWORDS else "series"
            raise InputError(
                f"{project.path.name} has {path} for the {table}, but there is no such file. Correct its path, "
                f"which starts from the project's folder, or give the file with {Argument(keyword)}.",
                argument=keyword,
            )
        return path if project_names_files else None

    ages = ages or (ages_of(project.ages) if project_names_files else None)
    return _request(keywords, project, ages, with_paths(project.keywords, KEYWORDS, usable))


def _request(
    given: Keywords, project: ProjectFile | None, ages: AgeGroups | None, usable: Keywords | None = None
) -> Request:
    """The keywords that are `given` win over those of the project, of which some may not be `usable`."""
    stored = {} if project is None else project.keywords
    usable = stored if usable is None else usable
    first = [each.get("name", FIRST_SERIES) for each in (stored, given)]
    files = usable.get("series", {}) | given.get("series", {})
    if first[-1] in files and (first[-1] != FIRST_SERIES or first[0] == FIRST_SERIES):
        raise InputError(f"Two series are called {first[-1]}. Give each its own name.", argument="series")
    old, new = (by_aim(each, first, [*stored.get("series", ()), *files]) for each in (usable, given))
    for part in (old, new):
        part[None].pop("series", None)
    for name, kind in new[None].pop("default_counts", {}).items():
        if name in files:
            new[name].setdefault("counts", kind)
        elif name == first[-1] and "counts" not in new[None]:
            new[""].setdefault("counts", kind)

    def joined(aim: str, own: Keywords, beside: Keywords) -> Request:
        if project is None:
            return Request.of(beside, None, ages)
        seen = {"cases": facts} if (facts := project.seen_in("series", aim)) else {} if aim else project.seen
        view = replace(project, keywords=own, seen=seen, beside=beside)
        return Request.of(view.joined(), view, ages)

    request = joined("", overlaid(old[None], old[""]), overlaid(new[None], new[""]))
    if files and request.cases is None and project is None:
        raise InputError(f"{Argument('series')} is for further series. Give the first with {Argument('cases')}.")
    common = {keyword: value for keyword, value in request.keywords.items() if keyword in _OF_ALL_SERIES}
    further = []
    for name, file in files.items():
        own = joined(name, old[name], {**new[name], **common, "cases": file, "name": name})
        # A project spells out all about the series that it has seen. Of others it knows neither layout nor column.
        from_project = {} if project and project.seen_in("series", name) else _unsettled(old[None])
        inherited = {key: value for key, value in overlaid(from_project, new[None]).items() if key in _INHERITED}
        further.append(replace(own, inherited=inherited, options=replace(own.options, is_further=True)))
    return replace(request, further=tuple(further), stored=project)


def _unsettled(keywords: Keywords) -> Keywords:
    columns = {role: name for role, name in keywords.get("columns", {}).items() if role != "cases"}
    counts = None if keywords.get("counts") == "new" else keywords.get("counts")  # which nobody need have said
    weeks = keywords.get("weeks") if keywords.get("weeks") in ("iso", "mmwr") else None
    return {**keywords, "layout": None, "columns": columns, "counts": counts, "weeks": weeks}


def files_in(keywords: Keywords) -> dict[str, Path]:
    """By the keyword of their table, or the name of their further series."""
    files: dict[str, Path] = {}
    with_paths(keywords, KEYWORDS | AGE_KEYS, lambda table, path: files.setdefault(table, Path(path)))
    return files


def stored_project(source: str | PathLike[str]) -> ProjectFile:
    """Without opening any of the files that it names."""
    return load_project(source, KEYWORDS)
