"""The flags that name the input tables and settle how to read them."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pendula.cli.flags.shared import option, pairs
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula.data import AgeGroups, Regions, Tables
    from pendula.io import Request


@dataclass(frozen=True)
class NetworkFlags:
    """For commands that need no cases."""

    project: Annotated[
        Path | None, option("FILE", "The tables and how to read them, as `check` wrote it. Other flags win.")
    ] = None
    regions: Annotated[Path | None, option("FILE", "Region ids and populations.")] = None
    commuters: Annotated[
        Path | None, option("FILE", "Who lives where and works where. Or 'gravity', to model that from the places.")
    ] = None
    mobility: Annotated[Path | None, option("FILE", "A table date,factor, perhaps with region: commuting by day.")] = (
        None
    )
    shapes: Annotated[Path | None, option("FILE", "Outlines: GeoJSON, TopoJSON or a shapefile.")] = None
    columns: Annotated[
        list[str] | None,
        option(
            "ROLE=NAME,...",
            "Name columns. Roles: date, region, cases, age, as_of, reported; id, name, population, latitude, "
            "longitude; origin, destination, commuters. For one series: SERIES:ROLE=NAME.",
        ),
    ] = None
    sheet: Annotated[list[str] | None, option("NAME", "A workbook's sheet or a zip's file. Repeatable.")] = None
    where: Annotated[
        list[str] | None, option("COLUMN=VALUE", "Keep these rows; with != leave them out. Repeatable.")
    ] = None
    aliases: Annotated[
        list[Path] | None, option("FILE|NAME=ID", "Other names for regions: a table alias,id, or pairs. Repeatable.")
    ] = None
    merge: Annotated[
        list[Path] | None, option("FILE|ID=INTO", "Regions to add up: a table id,into, or pairs. Repeatable.")
    ] = None
    merge_prefix: Annotated[int | None, option("N", "Add up regions whose ids share their first N characters.")] = None
    drop_unmatched: Annotated[
        bool, typer.Option("--drop-unmatched", help="Leave out rows of regions that have no population.")
    ] = False
    drop_withheld: Annotated[
        bool, typer.Option("--drop-withheld", help="Leave out flows of commuters that have no number.")
    ] = False
    population_unit: Annotated[
        list[str] | None, option("people|thousands|millions", "What the populations are in, if no header says.")
    ] = None
    commuter_unit: Annotated[
        list[str] | None, option("people|thousands", "What the commuters are in, if no header says.")
    ] = None
    dates: Annotated[list[str] | None, option("dmy|mdy|ymd", "The order in dates like 03/04/2021.")] = None
    decimal: Annotated[list[str] | None, option("point|comma", "The decimal mark in numbers like 1.234.")] = None
    encoding: Annotated[list[str] | None, option("NAME", "The encoding of files that are not UTF-8, like cp1250.")] = (
        None
    )

    def request(self, ages: "AgeGroups | None" = None) -> "Request":
        """Each flag is the keyword of `read_tables` that has its name."""
        from pendula.io import request_of

        # A column's name may hold a comma, so only one before the next ROLE= separates.
        named = [part for text in self.columns or () for part in re.split(r",(?=\s*(?:[\w -]+:)?\w+\s*=)", text)]
        where: dict[str, list[str]] = {}
        for condition in self.where or ():
            name, sign, value = condition.partition("=")
            if not (sign and name.strip()):
                raise InputError(f"--where {condition}: this is not COLUMN=VALUE. Write it like --where sex=total.")
            where.setdefault(name.strip(), []).append(value.strip())
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        columns = dict(pairs(named, "--columns", "date=Datum,cases=Anzahl"))
        marks = {".": "point", ",": "comma"}
        given["decimal"] = [marks.get(mark, mark) for mark in self.decimal or ()]
        given |= {name: given[name][-1] if given[name] else None for name in ("population_unit", "commuter_unit")}
        given["commuters"] = "gravity" if self.commuters == Path("gravity") else self.commuters
        links = {name: _file_or_pairs(given[name] or (), name) for name in ("aliases", "merge")}
        return request_of(given | links | {"columns": columns, "where": where, "ages": ages})

    def read(self, fitted: "Regions | None" = None, ages: "AgeGroups | None" = None) -> "Tables":
        """Commuters that come without a table of regions are matched to those of a saved fit."""
        from pendula.io import ReadingLog, read_request, request_of

        request = self.request(ages)
        if fitted is not None and request.commuters is not None and request.regions is None:
            request = request_of({**request.given, "regions": fitted.to_frame()})
        return read_request(request, ReadingLog()).tables()


@dataclass(frozen=True)
class _CaseFiles:
    """A class of its own, so that help lists the files first."""

    cases: Annotated[
        Path | None, option("[NAME=]FILE", "Cases by date and region, or a folder of dated downloads.")
    ] = None
    series: Annotated[
        list[Path] | None, option("[NAME=]FILE", "A further series, such as deaths or emergency visits. Repeatable.")
    ] = None
    disease: Annotated[
        str | None, option("NAME", "For titles. A known one, like influenza or measles, brings its generation time.")
    ] = None
    generation_time: Annotated[float | None, option("DAYS", "From one infection to the next, on average.")] = None
    stay: Annotated[
        str | None, option("DISTRIBUTION", "For admissions: the days in hospital, like 'gamma(6, 4)'. Gives beds.")
    ] = None
    thresholds: Annotated[
        Path | None, option("FILE", "Your own levels: a table region,epidemic,medium,high,very_high.")
    ] = None


@dataclass(frozen=True)
class TableFlags(NetworkFlags, _CaseFiles):
    counts: Annotated[
        list[str] | None,
        option(
            "[NAME=]KIND",
            "What the values are: new (default), cumulative, incidence7, sum7, sum14, sum28, prevalence, percent or "
            "level. This and the other flags for reading are for one series if given like deaths=cumulative. "
            "Repeatable.",
        ),
    ] = None
    layout: Annotated[
        list[str] | None, option("long|wide|line-list", "The cases' form. Wide has a column for each region or date.")
    ] = None
    start: Annotated[list[str] | None, option("DATE", "The first date of a file without dates.")] = None
    weeks: Annotated[
        list[str] | None,
        option("KIND", "Numbered weeks: iso, or the US's mmwr. Dated weeks: starting or ending on their date."),
    ] = None
    absent: Annotated[list[str] | None, option("missing|zero", "What a date and region without a row mean.")] = None
    missing: Annotated[list[str] | None, option("MARK", "A further mark for a missing value. Repeatable.")] = None
    as_of: Annotated[str | None, option("DATE", "Use only what was known then. Default: the latest release.")] = None
    delay: Annotated[
        list[str] | None, option("DISTRIBUTION", "Without releases: the reporting delay in days, like 'gamma(5, 3)'.")
    ] = None
    incomplete: Annotated[
        list[str] | None, option("DAYS", "Without releases: the last days to distrust. 0: all are complete.")
    ] = None
    holidays: Annotated[str | None, option("CODE", "The public holidays that reports follow, like DE-RP.")] = None


def _file_or_pairs(words: Iterable[str | Path], flag: str) -> Path | dict[str, str] | None:
    given = list(map(Path, words))
    files = [path for path in given if "=" not in str(path) or os.path.exists(path)]  # noqa: PTH110 - takes any name
    if files and len(given) > 1:
        raise InputError(f"--{flag} takes one file, or pairs NAME=ID. Put them all in the file.")
    links: list[str] = []
    for text in (path.as_posix() for path in given):
        # A name may hold a comma too.
        links += text.split(",") if all("=" in part for part in text.split(",")) else [text]
    return files[0] if files else dict(link.rpartition("=")[::2] for link in links) or None
