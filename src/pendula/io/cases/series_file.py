"""One series from its file or its folder of downloads, in the regions that the other tables have."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pendula.data import FIRST_SERIES, TOTAL, Cases, Regions, Releases, Series
from pendula.errors import WORDING, InputError, worded
from pendula.io.cases.case_layouts import OneTotal
from pendula.io.cases.checks import doubt_about
from pendula.io.cases.dating.case_dates import run_of_dates
from pendula.io.cases.history.releases import downloads_in, read_downloads, read_with_history
from pendula.io.cases.proposals.headings import kind_named
from pendula.io.formats.sources import Source
from pendula.io.options import ROLES, ReadingLog
from pendula.io.parsing.loading import load_table, rows_wanted
from pendula.io.parsing.readings import Reader
from pendula.io.parsing.table import Table
from pendula.io.projects.aims import aimed_argument
from pendula.io.projects.drift import check_cases, load_watched
from pendula.io.projects.keywords import overlaid
from pendula.io.questions import Question
from pendula.io.regions.matching import Directory
from pendula.io.requests import Request


@dataclass(frozen=True)
class SeriesFile:
    """`table` is the only one, or the last of the `downloads`."""

    request: Request
    table: Table
    downloads: dict[pd.Timestamp, Path]

    @classmethod
    def load(cls, request: Request, log: ReadingLog) -> "SeriesFile":
        downloads = downloads_in(request.cases, request.options, log)
        latest = downloads[max(downloads)] if downloads else request.cases
        assert latest is not None
        if request.inherited:
            request = _with_inherited(request, latest)
        log.keywords = request.keywords
        options = replace(request.options, released_on=np.datetime64(max(downloads), "D") if downloads else None)
        return cls(request, load_watched(latest, "cases", options, log, request.project), downloads)

    def read(self, directory: Directory, regions: Regions | None, order: Sequence[str] = ()) -> Series:
        """`order` is the region of each row, should the table have neither header nor labels."""
        table, series = self.table, self._series(directory, regions, order)
        if (tested := table.options.columns.get("out_of", "out_of" if "out_of" in table.names else None)) is None:
            return series
        table.record("out_of", table.find(tested) if tested in table.names else table.named("out_of"))
        if (choices := table.log.choices["cases"]).get("cases") and choices["cases"].chosen == choices["out_of"].chosen:
            raise table.unsound(f"'{tested}' is the number tested, and the number found is needed too.", "cases")
        table.log.notes[:] = [note for note in table.log.notes if not note.endswith(f"left out '{tested}'.")]
        options = replace(table.options, columns={**table.options.columns, "cases": tested}, counts=series.given_as)
        whole = SeriesFile(replace(self.request, project=None), replace(table, options=options, log=ReadingLog()), {})
        return replace(series, out_of=whole._series(directory, regions, order).cases)

    def _series(self, directory: Directory, regions: Regions | None, order: Sequence[str]) -> Series:
        request, log = self.request, self.table.log
        try:
            cases, releases = self._read(directory, regions, order)
        except OneTotal as total:
            whole = regions and Regions([TOTAL], [regions.population.sum()])
            cases, releases = self._read(Directory(directory.place, {TOTAL: ()}, {total.label: TOTAL}), whole, ())
            self.table.note("it has one total for all the regions.")
        log.cases = cases
        if request.project:
            check_cases(cases, log, request.project)
        reporting = request.options
        return Series(
            request.name,
            cases,
            releases=releases,
            given_as=log.counts,
            delay=reporting.delay,
            incomplete=reporting.incomplete,
            holidays=reporting.holidays,
        )

    def _read(
        self, directory: Directory, regions: Regions | None, order: Sequence[str]
    ) -> tuple[Cases, Releases | None]:
        reader = Reader[tuple[Cases, Releases | None]](
            lambda table: read_with_history(table, directory, regions, order),
            total_of=lambda read: float(np.nansum(read[0].values)) if read[0].counts == "new" else None,
            doubt_about=lambda read: doubt_about(read[0]),
            sample=run_of_dates,
        )

        def read_earlier(path: Path) -> Cases:
            options = replace(self.table.settled().options, ages=None)
            return reader.read(self._wanted(load_table(path, "cases", options, ReadingLog(is_quiet=True))))[0]

        cases, releases = reader.read(self._wanted(self.table))
        if self.downloads:
            releases = read_downloads(self.downloads, cases, read_earlier, self.table.log)
        return cases if releases is None else releases.latest, releases

    def _wanted(self, table: Table) -> Table:
        own = {name: values for name, values in self.request.where.items() if is_about(self.table, name)}
        return table.take(rows_wanted(table, {name.removeprefix("cases:"): values for name, values in own.items()}))


def is_about(table: Table, condition: str) -> bool:
    return table.find(condition.removeprefix(f"{table.role}:").removesuffix("!")) is not None


def _with_inherited(request: Request, source: Source) -> Request:
    """What was said of no series in particular holds for a further one too, unless its table shows otherwise."""
    inherited = dict(request.inherited)
    columns, where = inherited.pop("columns", {}), inherited.pop("where", {})
    if columns or where or "counts" in inherited:
        options = Request.of(overlaid(inherited, request.keywords)).options
        table = load_table(source, "cases", options, ReadingLog())
        inherited["where"] = {name: values for name, values in where.items() if is_about(table, name)}
        inherited["columns"] = {
            role: name
            for role, name in columns.items()
            if role in ROLES["cases"] and all(table.find_or_count(part) is not None for part in name.split("+"))
        }
        kinds = set(map(kind_named, table.names)) - {None}
        if kinds and inherited.get("counts") not in kinds:
            inherited.pop("counts", None)
    joined = Request.of(overlaid(inherited, request.keywords), request.project, request.options.ages)
    return replace(joined, options=replace(joined.options, is_further=True))


@contextmanager
def aimed_at(name: str) -> Iterator[None]:
    """The advice and the questions that arise within are about this series alone."""
    usual, aim = WORDING.get(), partial(aimed_argument, name=name)
    try:
        with worded(lambda argument: usual(aim(argument))):
            yield
    except Question as question:
        answers = [replace(each, arguments=tuple(map(aim, each.arguments))) for each in question.candidates]
        table = name if question.table == "cases" else question.table
        raise Question(
            question.problem, answers, table=table, otherwise=question.otherwise, argument=question.argument
        ) from None
    except InputError as error:
        error.argument = error.argument or ("cases" if name == FIRST_SERIES else "series")
        raise
