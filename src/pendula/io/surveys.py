"""What was made of the files, also when reading them failed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import FIRST_SERIES, Cases, Series, Tables, describe
from pendula.errors import InputError, listed
from pendula.files import portable_name
from pendula.io.assembling import Contents
from pendula.io.options import Choice, ReadingLog, aim_of
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import counted
from pendula.io.projects.aims import aimed
from pendula.io.projects.drift import seen_of
from pendula.io.projects.keywords import Keywords, overlaid, tidied
from pendula.io.projects.project_file import project_text
from pendula.io.reading import KEYWORDS, read_request
from pendula.io.requests import Request

_VALUES = {"new": "new cases", "incidence7": "7-day incidence per 100,000", "percent": "percentages", "level": "levels"}
_FIRST_ROWS = 8


@dataclass(frozen=True)
class Preview:
    """Some `rows` of a table, by their line in the file, and its `length`."""

    names: tuple[str, ...]
    rows: Mapping[int, Sequence[str]]
    length: int

    @classmethod
    def of(cls, table: Table, message: str) -> "Preview":
        """The first rows, and those around the line that the `message` speaks of."""
        named = re.match(rf"{re.escape(table.place)}, (?:line|row) (\d+)", message)
        middle = int(table.lines.searchsorted(int(named[1]))) if named else 0
        rows = sorted({*range(_FIRST_ROWS - 3 * (middle >= _FIRST_ROWS)), middle - 1, middle, middle + 1})
        cells = {int(table.lines[k]): table.texts[table.codes[k]].tolist() for k in rows if 0 <= k < len(table)}
        return cls(table.names, cells, len(table))


@dataclass(frozen=True)
class Survey:
    """Either `contents` or an `error`, and the choices made up to there, from which a front can offer controls.

    `choices[table][what]` is for the tables cases, regions, commuters and shapes. `what` is 'sheet', 'layout',
    'counts' or the role of a column. A further series has its own under its name.
    `keywords` of `read_tables` repeat the reading, and `seen` is what a project remembers of the
    files. `previews[table]` go with an error.
    `headers[table]` are the names of a file's columns.
    """

    contents: Contents | None
    error: InputError | None
    choices: Mapping[str, Mapping[str, Choice]]
    keywords: Keywords = field(default_factory=dict)
    request: Request = field(default_factory=Request)
    seen: Mapping[str, Any] = field(default_factory=dict)
    previews: Mapping[str, Preview] = field(default_factory=dict)
    headers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def tables_read(self) -> Tables:
        return self.require_contents().without_commuters

    def require_contents(self) -> Contents:
        if self.contents is None:
            raise self.error or InputError("Nothing was read.")
        return self.contents

    def findings(self) -> list[str]:
        contents, found, lines = self.require_contents(), self.tables_read, []
        for series in found.series.values():
            lines += self._lines("cases" if series is found.first else series.name, _about(series), series.name)
        if (regions := found.regions) is not None:
            lines += self._lines("regions", f"{len(regions):,} with {counted(regions.population.sum(), 'resident')}")
        if (pairs := contents.pairs) is not None:
            people = counted(pairs.commuters.sum(), "person", "people")
            modelled = ", modelled" if contents.is_modelled else ""
            lines += self._lines("commuters", f"{people} on {counted(len(pairs), 'link')}{modelled}")
        if (mobility := contents.mobility) is not None:
            span = f"from {mobility.dates[0]:%Y-%m-%d} to {mobility.dates[-1]:%Y-%m-%d}"
            lines.append(f"Mobility: factors of {mobility.factors.min():g} to {mobility.factors.max():g}, {span}.")
        if found.shapes is not None:
            lines += self._lines("shapes", counted(len(found.shapes.outlines), "outline"))
        if (disease := found.disease).title or disease.timing:
            lines.append(f"Disease: {disease.title or 'not named'}. R will be given {disease.about_timing}.")
        return lines

    def _lines(self, table: str, about: str, name: str | None = None) -> list[str]:
        chosen = self._chosen().get(table, {})
        columns = ", ".join(f"{what} = {name}" for what, name in chosen.items() if what not in ("layout", "counts"))
        reading = "; ".join(filter(None, [chosen.get("layout"), columns]))
        title = name or table
        return [f"{title[0].upper()}{title[1:]}: {about}.", *([f"  Read as: {reading}."] if reading else [])]

    def _chosen(self) -> dict[str, dict[str, str]]:
        return {
            table: {what: choice.chosen for what, choice in choices.items() if choice.chosen is not None}
            for table, choices in self.choices.items()
        }

    def summary(self) -> dict[str, Any]:
        contents, found = self.require_contents(), self.tables_read
        summary: dict[str, Any] = {"understood": self._chosen(), "notes": found.notes}
        if found.cases is not None:
            summary["cases"] = _facts(found.cases)
            summary["series"] = {name: _facts(series.cases) for name, series in found.series.items()}
        if found.regions is not None:
            summary["regions"] = {"count": len(found.regions), "population": found.regions.population.sum()}
        if (pairs := contents.pairs) is not None:
            people = pairs.commuters.sum()
            summary["commuters"] = {"links": len(pairs), "people": people, "modelled": contents.is_modelled}
        return summary

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tidy tables by file name."""
        found, pairs = self.tables_read, self.require_contents().pairs
        files: dict[str, pd.DataFrame] = {}
        if found.cases is not None:
            files |= {"cases.csv": _tidy(found.cases), "statistics.csv": describe(found.cases)}
            if len(found.cases.bounded):
                files["cases-bounded.csv"] = found.cases.bounded
            if found.cases.unassigned.any():
                unassigned = {"date": found.cases.dates, "cases": found.cases.unassigned}
                files["cases-unassigned.csv"] = pd.DataFrame(unassigned)
        files |= {portable_name(f"series-{each.name}.csv"): _tidy(each.cases) for each in found.further}
        if found.cases is not None and (parts := found.cases.by_age):
            frame = pd.concat(_tidy(part).assign(age=name) for name, part in parts.items())
            files["cases-by-age.csv"] = frame.sort_index(kind="stable")[[frame.columns[0], "region", "age", "cases"]]
        if found.regions is not None:
            files["regions.csv"] = found.regions.to_frame()
        if pairs is not None:
            files["commuters.csv"] = pairs
        return files

    def project(self, folder: Path | None = None, ages: Mapping[str, object] = {}) -> str:
        """The text of a project file in `folder`, or else beside the tables, that repeats this reading.

        `ages` are values for `AGE_KEYS`. They win over those of the project that was read.
        """
        self.require_contents()
        if FIRST_SERIES in self.keywords.get("series", ()):
            raise InputError(f"In a project, only the first series can be called {FIRST_SERIES}. Rename the other.")
        stored = self.request.stored
        return project_text(
            {**self.keywords, **(stored.ages if stored else {}), **ages}, self.seen, KEYWORDS, folder, stored
        )


def _about(series: Series) -> str:
    cases = series.cases
    parts = [
        f"{_VALUES.get(cases.counts, cases.counts)} in {counted(len(cases.ids), 'region')}",
        f"{counted(len(cases.dates), cases.period)} from {cases.dates[0]:%Y-%m-%d} to {cases.dates[-1]:%Y-%m-%d}",
    ]
    if cases.counts == "new":
        known = np.nansum(cases.values) + cases.unassigned.sum() + cases.bounded["low"].sum()
        is_exact = (cases.bounded["low"] == cases.bounded["high"]).all()
        parts.append(f"{known:,.0f} in all" if is_exact else f"at least {known:,.0f} in all")
    if cases.by_age:
        parts.append(f"at the ages {listed(cases.by_age)}")
    return ", ".join(parts)


def _facts(cases: Cases) -> dict[str, object]:
    span = {"from": cases.dates[0], "until": cases.dates[-1]}
    return {"counts": cases.counts, "period": cases.period, "regions": len(cases.ids), **span}


def survey(request: Request) -> Survey:
    log, contents, error = ReadingLog(), None, None
    try:
        contents = read_request(request, log)
    except InputError as fault:
        error = fault
    choices = log.choices | {name: own.choices.get("cases", {}) for name, own in log.further.items()}
    headers = log.headers | {name: own.headers["cases"] for name, own in log.further.items() if "cases" in own.headers}
    if error:
        tables = log.tables | {name: own.tables["cases"] for name, own in log.further.items() if own.tables}
        previews = {role: Preview.of(table, str(error)) for role, table in tables.items()}
        return Survey(None, error, choices, {}, request, previews=previews, headers=headers)
    keywords = _spelled_out(request.keywords, log.arguments())
    seen = seen_of(log, keywords)
    for name, own in log.further.items():
        said = _spelled_out(own.keywords, own.arguments())
        seen.setdefault("series", {})[name] = seen_of(own, said)["cases"]
        keywords = overlaid(keywords, {**aimed(said, name), "series": {name: said["cases"]}})
    return Survey(contents, None, choices, keywords, request, seen, headers=headers)


def _spelled_out(said: Keywords, found: Keywords) -> dict[str, Any]:
    """What the user said stays as it was said, except that a column's number becomes its name."""
    columns = {role: name for role, name in said.get("columns", {}).items() if not name.isdigit()}
    given = said.get("sheet", [])
    sheets = [sheet for sheet in found.get("sheet", ()) if aim_of(sheet) not in map(aim_of, given)]
    sheets = [sheet for sheet in sheets if sheet.partition("=")[2] not in given]
    joined = {"columns": {**said.get("columns", {}), **found.get("columns", {}), **columns}, "sheet": given + sheets}
    return tidied({**found, **said, **joined})


def _tidy(cases: Cases) -> pd.DataFrame:
    """Under a plain header, weeks that end on Mondays would be read back as starting on them."""
    ends_on_monday = cases.period == "week" and cases.dates[0].day_name() == "Monday"
    return cases.to_frame().rename(columns={"date": "week_ending"} if ends_on_monday else {})
