"""What the user said about the files, and the record of what was made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from numbers import Integral
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from pendula.data import FIRST_SERIES, AgeGroups, Cases
from pendula.errors import Argument, InputError, require_known
from pendula.io.questions import Candidate

ROLES = {
    "cases": ("date", "region", "cases", "age", "as_of", "reported", "out_of"),
    "regions": ("id", "name", "population", "latitude", "longitude"),
    "commuters": ("origin", "destination", "commuters"),
}
FILE_ROLES = (*ROLES, "shapes", "mobility", "aliases", "merge")
Counts: TypeAlias = Literal[
    "new", "cumulative", "incidence7", "prevalence", "sum7", "sum14", "sum28", "percent", "level"
]
COUNTS: tuple[str, ...] = get_args(Counts)
LONG_SUMS = {"sum14": 14, "sum28": 28}
"""The kinds that are turned into new cases, with the days that each value adds up."""
NO_SUMS = ("incidence7", "percent", "level")
"""The kinds whose parts do not add up to the whole."""
LAYOUTS = ("long", "wide", "line-list")
UNITS = {"people": 1, "thousands": 1000, "millions": 1_000_000}


def aim_of(sheet: str) -> str | None:
    """The table that a sheet is named for, as in regions=2021."""
    table, sign, _ = sheet.partition("=")
    return table if sign and table in FILE_ROLES else None


@dataclass(frozen=True, kw_only=True)
class Options:
    """Cases keep their `ages` if these are given. A table that `is_further` stands beside the first series.

    `counts_from_1904` is set for a workbook that numbers its days from that year, and `released_on` where the table
    has a history.
    """

    counts: str | None = None
    layout: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    sheets: Sequence[str] = ()
    start: str | None = None
    dates: str | None = None
    weeks: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    absent: str | None = None
    missing: Sequence[str] = ()
    population_unit: str | None = None
    commuter_unit: str | None = None
    drop_unmatched: bool = False
    drop_withheld: bool = False
    merge_prefix: int | None = None
    as_of: str | None = None
    delay: str | None = None
    incomplete: int | None = None
    holidays: str | None = None
    ages: AgeGroups | None = None
    is_further: bool = False
    series_name: str = FIRST_SERIES
    counts_from_1904: bool = False
    released_on: np.datetime64 | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            require_known(role, chain(*ROLES.values()), f"a role of {Argument('columns')}")
        if self.merge_prefix is not None and (not isinstance(self.merge_prefix, Integral) or self.merge_prefix < 1):
            raise InputError(
                f"{Argument('merge_prefix')} is {self.merge_prefix!r}. Give the number of characters to keep, like 5.",
                argument="merge_prefix",
            )
        for value, known, what in (
            (self.counts, COUNTS, f"a kind of {Argument('counts')}"),
            (self.layout, LAYOUTS, f"a {Argument('layout')}"),
            (self.dates, ("dmy", "mdy", "ymd"), f"an order for {Argument('dates')}"),
            (self.weeks, ("iso", "mmwr", "starting", "ending"), f"a system of {Argument('weeks')}"),
            (self.population_unit, UNITS, f"a {Argument('population_unit')}"),
            (self.commuter_unit, ("people", "thousands"), f"a {Argument('commuter_unit')}"),
            (self.decimal, ("point", "comma"), f"a mark for {Argument('decimal')}"),
            (self.absent, ("missing", "zero"), f"a meaning for {Argument('absent')}"),
        ):
            if value is not None:
                require_known(value, known, what)


@dataclass
class Choice:
    """What was taken, or None where the file did not settle it, and what else could be."""

    chosen: str | None
    candidates: Sequence[str]


@dataclass
class ReadingLog:
    """`choices[table][what]`, where `what` is 'sheet', 'layout', 'counts' or a column's role.

    `summable` are the table and name of each column of which `where` chose several values. `headers[table]` are
    the names of the file's columns, and `settled` the value found for other keywords of `read_tables`. `tables` are
    as they were loaded, and `cases` and `people` as they were read, before any merging. `encodings` are those of
    the files that are not Unicode. `keywords` are those by which the series was read, and each of the `further` series
    has a log of its own. `passed_over` are the readings of the cases that had a worse claim than the one `proposed`.
    `years[table]` has the answer that takes each year, where the latest of several was taken. A log that `is_quiet`
    is that of a trial or of a second reading.
    """

    notes: list[str] = field(default_factory=list)
    choices: dict[str, dict[str, Choice]] = field(default_factory=dict)
    summable: set[tuple[str, str]] = field(default_factory=set)
    headers: dict[str, tuple[str, ...]] = field(default_factory=dict)
    settled: dict[str, str] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    cases: Cases | None = None
    people: float | None = None
    passed_over: list[Candidate] = field(default_factory=list)
    proposed: Candidate | None = None
    years: dict[str, dict[int, Candidate]] = field(default_factory=dict)
    is_quiet: bool = False
    encodings: set[str] = field(default_factory=set)
    keywords: Mapping[str, Any] = field(default_factory=dict)
    further: dict[str, "ReadingLog"] = field(default_factory=dict)

    def choose(self, table: str, what: str, chosen: str | None, candidates: Sequence[str] = ()) -> None:
        self.choices.setdefault(table, {})[what] = Choice(chosen, tuple(candidates))

    @property
    def counts(self) -> str | None:
        """What the values were read as, once that is known."""
        return self.choices["cases"].get("counts", Choice(None, ())).chosen

    def arguments(self) -> dict[str, Any]:
        """The choices as keywords of `read_tables`. Added to those that were given, they repeat this reading."""
        columns, sheets, others = {}, [], dict(self.settled)
        if len(self.encodings) == 1:
            [others["encoding"]] = self.encodings
        for table, choices in self.choices.items():
            for what, choice in choices.items():
                if choice.chosen is None:
                    continue
                if what in ROLES.get(table, ()):
                    columns[what] = choice.chosen
                elif what == "sheet" and len(choice.candidates) > 1:
                    sheets.append(f"{table}={choice.chosen}")
                elif what == "counts":
                    others[what] = choice.chosen
        return {name: value for name, value in {"columns": columns, "sheet": sheets, **others}.items() if value}
