"""What was made of the files, also when reading them failed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pendula.data import describe
from pendula.errors import InputError, listed
from pendula.io.assembling import Contents, Request, assemble
from pendula.io.options import Choice, ReadingLog
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import counted
from pendula.io.projects.drift import seen_of
from pendula.io.projects.keywords import Keywords, aim_of, tidied
from pendula.io.projects.project_file import project_text
from pendula.io.reading import KEYWORDS

_VALUES = {"new": "new cases", "incidence7": "7-day incidence per 100,000", "prevalence": "prevalence"}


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
    'counts' or the role of a column. `arguments` are the same choices as keywords of `read_tables`, and
    `headers[table]` the names of the file's columns. `seen` is what a project remembers of the files, and
    `previews[table]` go with an error.
    """

    contents: Contents | None
    error: InputError | None
    choices: Mapping[str, Mapping[str, Choice]]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    headers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    request: Request = field(default_factory=Request)
    seen: Mapping[str, Any] = field(default_factory=dict)
    previews: Mapping[str, Preview] = field(default_factory=dict)

    def require_contents(self) -> Contents:
        if self.contents is None:
            raise self.error or InputError("Nothing was read.")
        return self.contents

    def findings(self) -> list[str]:
        found, lines = self.require_contents(), []
        if (cases := found.cases) is not None:
            total = f", {pd.DataFrame(cases.values).sum().sum():,.0f} in all" if cases.counts == "new" else ""
            lines += self._lines(
                "cases",
                f"{_VALUES[cases.counts]} in {counted(len(cases.ids), 'region')}, "
                f"{counted(len(cases.dates), cases.period)} from {cases.dates[0]:%Y-%m-%d} to "
                f"{cases.dates[-1]:%Y-%m-%d}{total}" + f", at the ages {listed(cases.by_age)}" * bool(cases.by_age),
            )
        if (regions := found.regions) is not None:
            lines += self._lines("regions", f"{len(regions):,} with {counted(regions.population.sum(), 'resident')}")
        if (pairs := found.pairs) is not None:
            people = counted(pairs.commuters.sum(), "person", "people")
            lines += self._lines(
                "commuters", f"{people} on {counted(len(pairs), 'link')}{', modelled' * found.is_modelled}"
            )
        if (mobility := found.mobility) is not None:
            span = f"from {mobility.dates[0]:%Y-%m-%d} to {mobility.dates[-1]:%Y-%m-%d}"
            lines += self._lines(
                "mobility", f"factors of {mobility.factors.min():g} to {mobility.factors.max():g}, {span}"
            )
        if found.shapes is not None:
            lines += self._lines("shapes", counted(len(found.shapes.outlines), "outline"))
        return lines

    def _lines(self, table: str, about: str) -> list[str]:
        chosen = self._chosen().get(table, {})
        columns = ", ".join(f"{what} = {name}" for what, name in chosen.items() if what not in ("layout", "counts"))
        reading = "; ".join(filter(None, [chosen.get("layout"), columns]))
        return [f"{table.capitalize()}: {about}.", *([f"  Read as: {reading}."] if reading else [])]

    def _chosen(self) -> dict[str, dict[str, str]]:
        return {
            table: {what: choice.chosen for what, choice in choices.items() if choice.chosen is not None}
            for table, choices in self.choices.items()
        }

    def summary(self) -> dict[str, Any]:
        found = self.require_contents()
        summary: dict[str, Any] = {"understood": self._chosen(), "notes": found.notes}
        if (cases := found.cases) is not None:
            span = {"from": cases.dates[0], "until": cases.dates[-1]}
            summary["cases"] = {"counts": cases.counts, "period": cases.period, "regions": len(cases.ids), **span}
        if found.regions is not None:
            summary["regions"] = {"count": len(found.regions), "population": found.regions.population.sum()}
        if found.pairs is not None:
            summary["commuters"] = {"links": len(found.pairs), "people": found.pairs.commuters.sum()}
            summary["commuters"]["modelled"] = found.is_modelled
        return summary

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tidy tables by file name."""
        found = self.require_contents()
        files: dict[str, pd.DataFrame] = {}
        if found.cases is not None:
            files |= {"cases.csv": found.cases.to_frame(), "statistics.csv": describe(found.cases)}
        if found.cases is not None and (parts := found.cases.by_age):
            frame = pd.concat(part.to_frame().assign(age=name) for name, part in parts.items())
            files["cases-by-age.csv"] = frame.sort_index(kind="stable")[["date", "region", "age", "cases"]]
        if found.regions is not None:
            files["regions.csv"] = found.regions.to_frame()
        if found.pairs is not None:
            files["commuters.csv"] = found.pairs
        return files

    def project(self, folder: Path | None = None) -> str:
        """The text of a project file in `folder`, or else beside the tables, that repeats this reading."""
        self.require_contents()
        keywords = _spelled_out(self.request, self.arguments)
        return project_text(keywords, self.seen, KEYWORDS, folder, self.request.project)


def survey(request: Request) -> Survey:
    log = ReadingLog()
    try:
        contents = assemble(request, log)
    except InputError as error:
        previews = {role: Preview.of(table, str(error)) for role, table in log.tables.items()}
        return Survey(None, error, log.choices, log.arguments(), log.headers, request, previews=previews)
    seen = seen_of(log, _spelled_out(request, log.arguments()))
    return Survey(contents, None, log.choices, log.arguments(), log.headers, request, seen)


def _spelled_out(request: Request, found: Keywords) -> dict[str, Any]:
    """What the user said stays as it was said, except that a column's number becomes its name."""
    said = request.keywords
    columns = {role: name for role, name in said.get("columns", {}).items() if not name.isdigit()}
    wishes = said.get("sheet", [])
    sheets = [
        sheet
        for sheet in found.get("sheet", ())
        if sheet.partition("=")[2] not in wishes and aim_of(sheet) not in map(aim_of, wishes)
    ]
    joined = {"columns": {**said.get("columns", {}), **found.get("columns", {}), **columns}, "sheet": wishes + sheets}
    return tidied({**found, **said, **joined})
