"""What the user said about the files, and the record of what was made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pendula.data import Cases
from pendula.errors import Argument, require_known

ROLES = {
    "cases": ("date", "region", "cases", "as_of", "reported"),
    "regions": ("id", "name", "population"),
    "commuters": ("origin", "destination", "commuters"),
}
COUNTS = ("new", "cumulative", "incidence7", "prevalence", "sum7")
LAYOUTS = ("long", "wide", "line-list")


@dataclass(frozen=True, kw_only=True)
class Options:
    counts: str | None = None
    layout: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    sheets: Sequence[str] = ()
    start: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    absent: str | None = None
    drop_unmatched: bool = False
    as_of: str | None = None
    delay: str | None = None
    incomplete: int | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            require_known(
                role, [name for names in ROLES.values() for name in names], f"a role of {Argument('columns')}"
            )
        for value, known, what in (
            (self.counts, COUNTS, f"a kind of {Argument('counts')}"),
            (self.layout, LAYOUTS, f"a {Argument('layout')}"),
            (self.dates, ("dmy", "mdy", "ymd"), f"an order for {Argument('dates')}"),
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
    as they were loaded, and `cases` as they were read, before any merging.
    """

    notes: list[str] = field(default_factory=list)
    choices: dict[str, dict[str, Choice]] = field(default_factory=dict)
    summable: set[tuple[str, str]] = field(default_factory=set)
    headers: dict[str, tuple[str, ...]] = field(default_factory=dict)
    settled: dict[str, str] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    cases: Cases | None = None

    def choose(self, table: str, what: str, chosen: str | None, candidates: Sequence[str] = ()) -> None:
        self.choices.setdefault(table, {})[what] = Choice(chosen, tuple(candidates))

    def arguments(self) -> dict[str, Any]:
        """The choices as keywords of `read_tables`. Added to those that were given, they repeat this reading."""
        columns, sheets, others = {}, [], dict(self.settled)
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
