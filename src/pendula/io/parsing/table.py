"""A sheet's rows of data under named columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, InputError, listed, suggestion
from pendula.io.formats.grid import Ints, Mask, Texts, number_text
from pendula.io.options import ROLES, Options, ReadingLog
from pendula.io.parsing.dates import as_date_part, is_date, parse_dates, year_in
from pendula.io.parsing.numbers import Quantity, is_missing, is_number, loose_numbers, parse_numbers, upper_limit
from pendula.io.parsing.vocabulary import counted, folded, means, mentions
from pendula.io.questions import Candidate, Proposals, Question, Unsound, answer

_SAMPLE_ROWS = 1000


class Kind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    DATE = 2
    TEXT = 3


def kinds_of(texts: Texts, codes: Ints) -> Ints:
    """The `Kind` of each cell. A mark for a missing value counts as empty."""
    positions, distinct = pd.factorize(codes.ravel())
    return np.array([_kind(text) for text in texts[distinct]], np.int8)[positions].reshape(codes.shape)


@lru_cache(maxsize=2**15)
def _kind(text: str) -> Kind:
    if is_missing(text):
        return Kind.EMPTY
    if is_number(text):
        return Kind.NUMBER
    return Kind.DATE if re.search(r"\d\d", text) and is_date(text) else Kind.TEXT


def column_kinds(kinds: Ints) -> Ints:
    """The commonest kind among each column's filled cells."""
    votes = np.array([(kinds == kind).sum(axis=0) for kind in (Kind.NUMBER, Kind.DATE, Kind.TEXT)])
    return np.where(votes.any(axis=0), votes.argmax(axis=0) + 1, Kind.EMPTY)


def spread(count: int, most: int) -> Ints:
    """At most `most` positions from all over `count`."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def group_numbers(*columns: Ints) -> Ints:
    """A number for each row, from 0 in order of appearance, that is equal where all `columns` are."""
    groups = pd.factorize(columns[0])[0]
    for column in columns[1:]:
        is_small = column.min(initial=0) >= 0 and column.max(initial=0) < 2**31
        levels = column if is_small else pd.factorize(column)[0]
        groups = pd.factorize(groups * (int(levels.max(initial=0)) + 1) + levels.astype(np.int64))[0]
    return groups


def first_rows(groups: Ints) -> Ints:
    """Where each of the groups 0, 1, 2, ... first stands."""
    first = np.zeros(groups.max(initial=-1) + 1, np.intp)
    first[groups[::-1]] = np.arange(len(groups))[::-1]
    return first


def are_repeats(groups: Ints) -> Mask:
    """The rows whose group has stood before."""
    return first_rows(groups)[groups] != np.arange(len(groups))


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """`texts[codes[row, column]]` is a cell. `role` is the table's use.

    `title` is all that stood above the header, and `caption` what of it stood over the later columns only.
    """

    place: str
    role: str
    names: tuple[str, ...]
    codes: Ints
    texts: Texts
    lines: Ints
    has_header: bool
    title: str
    caption: str
    separator: str
    options: Options
    log: ReadingLog

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def kinds(self) -> Ints:
        kinds = column_kinds(kinds_of(self.texts, self.codes[spread(len(self), _SAMPLE_ROWS)]))
        for column in np.flatnonzero(kinds == Kind.EMPTY).tolist():
            kinds[column] = column_kinds(kinds_of(self.texts, pd.unique(self.codes[:, column])[:, None]))[0]
            if not kinds[column] and means(self.names[column], "id", "region") and self.distinct(column):
                kinds[column] = Kind.TEXT  # such as NA for Naples
        return kinds

    def columns_of(self, *kinds: Kind) -> list[int]:
        return np.flatnonzero(np.isin(self.kinds, kinds)).tolist()

    def at(self, row: int, column: int | None = None) -> str:
        place = f"{self.place}, {'line' if self.separator else 'row'} {self.lines[row]}"
        return place if column is None else f"{place}, column '{self.names[column]}'"

    def refuse(self, rows: Mask, column: int | None, problem: str) -> None:
        """Name the first of these faulty `rows`, if there is any. `{cell}` in the `problem` stands for its text."""
        if rows.any():
            row = int(rows.argmax())
            cell = "" if column is None else self.cell(row, column)[:60]
            argument = self.role if self.role in ("covariates", "mobility", "thresholds") else None
            raise InputError(f"{self.at(row, column)}: {problem.replace('{cell}', cell)}", argument=argument)

    def ask(self, problem: str, *answers: Candidate, otherwise: str = "") -> Question:
        return Question(f"{self.place}: {problem}", answers, table=self.role, otherwise=otherwise)

    def unsound(self, problem: str, role: str) -> Unsound:
        """The fault of a reading that may have taken the wrong column for the `role`."""
        return Unsound(f"{self.place}: {problem} {self.how_to_name(role)}", argument="columns")

    def how_to_name(self, role: str) -> str:
        way_out = f"with {Argument('columns', {role: ...})}" if self.role in ROLES else f"'{role}'"
        return f"Name the right column {way_out}; there are {listed(map(repr, self.names), most=12)}."

    def note(self, sentence: str) -> None:
        self.log.notes.append(f"{self.place}: {sentence}")

    def cell(self, row: int, column: int) -> str:
        return str(self.texts[self.codes[row, column]])

    def levels(self, column: int) -> tuple[Ints, list[str]]:
        """The column's distinct texts in order of appearance, after each row's position among them."""
        positions, distinct = pd.factorize(self.codes[:, column])
        return positions, self.texts[distinct].tolist()

    def distinct(self, column: int) -> list[str]:
        return [text for text in self.texts[pd.unique(self.codes[:, column])] if text]

    def rows_where(self, column: int, wanted: Callable[[str], bool]) -> Mask:
        positions, texts = self.levels(column)
        return np.array([wanted(text) for text in texts], bool)[positions]

    def take(self, rows: Mask | Ints) -> "Table":
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def quiet(self) -> "Table":
        """With a log of its own, for a trial or a second reading."""
        return replace(self, log=ReadingLog(summable=set(self.log.summable), choices={self.role: {}}, is_quiet=True))

    def settled(self) -> "Table":
        """For a second reading, of some rows or of other values, that takes the cases as the first one did."""
        absent = self.options.absent or self.log.settled.get("absent")
        return self.quiet().with_options(counts=self.log.counts or self.options.counts, absent=absent)

    def with_options(self, **changes: Any) -> "Table":
        return replace(self, options=replace(self.options, **changes))

    def without(self, columns: Sequence[int]) -> "Table":
        names = tuple(name for k, name in enumerate(self.names) if k not in columns)
        return replace(self, names=names, codes=np.delete(self.codes, np.array(columns, int), axis=1))

    def with_joined(self, name: str, parts: Sequence[int], separator: str) -> "Table":
        """With a last column that joins the cells of others. Without a `separator`, later parts regain their zeros."""
        groups = group_numbers(*(self.codes[:, part] for part in parts))
        widths = [0, *(0 if separator else max(map(len, self.distinct(part)), default=0) for part in parts[1:])]
        joined = [
            separator.join(
                as_date_part(cell) if separator else cell.zfill(width) if cell.isdigit() else cell
                for cell, width in zip(self.texts[self.codes[row, parts]], widths, strict=True)
            )
            for row in first_rows(groups)
        ]
        return self._with_column(name, groups, joined)

    def with_sum(self, name: str, parts: Sequence[int]) -> "Table":
        """With a last column that adds up others."""
        positions, sums = pd.factorize(self.numbers(parts, "people").sum(axis=1), use_na_sentinel=False)
        return self._with_column(name, positions, [number_text(value) for value in sums.tolist()])

    def without_dashes(self, columns: Sequence[int]) -> "Table":
        """With blanks for them. Offices write either where a wide table has nothing."""
        dashes = np.flatnonzero(np.isin(self.texts, ("-", "–", "—")))
        if not len(dashes):
            return self
        codes = self.codes.copy()
        codes[:, columns] = np.where(np.isin(codes[:, columns], dashes), 0, codes[:, columns])
        return replace(self, codes=codes)

    def stacked(self, columns: Sequence[int], labels: Mapping[str, Sequence[str]]) -> "Table":
        """With a row for each filled cell of the `columns`. New columns hold each one's `labels`, and the value."""
        rest = self.without(columns).take(np.repeat(np.arange(len(self)), len(columns)))
        for name, cells in labels.items():
            positions, distinct = pd.factorize(np.array(cells, object))
            rest = rest._with_column(name, np.tile(positions, len(self)), distinct.tolist())
        codes = np.column_stack([rest.codes, self.codes[:, columns].ravel()])
        return replace(rest, names=(*rest.names, "cases"), codes=codes).take(codes[:, -1] != 0)

    def _with_column(self, name: str, positions: Ints, cells: Sequence[str]) -> "Table":
        codes = np.column_stack([self.codes, (positions + len(self.texts)).astype(np.int32)])
        return replace(
            self, names=(*self.names, name), codes=codes, texts=np.append(self.texts, np.array(cells, object))
        )

    def find(self, name: str) -> int | None:
        """The column with this name, in any case or spacing."""
        if name in self.names:
            return self.names.index(name)
        alike = [column for column, other in enumerate(self.names) if folded(other) == folded(name)]
        return alike[0] if len(alike) == 1 else None

    def required(self, *names: str) -> list[int]:
        """The columns of a table whose headers are prescribed."""
        if lacking := [name for name in names if self.find(name) is None]:
            raise InputError(
                f"{self.place} has no column '{lacking[0]}'. Give it the header {','.join(names)}.", argument=self.role
            )
        return [column for name in names if (column := self.find(name)) is not None]

    def find_or_count(self, name: str) -> int | None:
        """The column with this name, or else with this number from 1."""
        column = self.find(name)
        is_number = re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(self.names)
        return int(name) - 1 if column is None and is_number else column

    def named(self, role: str) -> int | None:
        """The column that the user named for `role`, by name or by its number from 1."""
        if (name := self.options.columns.get(role)) is None:
            return None
        if (column := self.find_or_count(name)) is not None or (role, name) == ("cases", "rows"):
            return column
        raise InputError(
            f"{self.place} has no column '{name}' ({Argument('columns', {role: ''})}). {suggestion(name, self.names)}",
            argument="columns",
        )

    def choose(self, role: str, *preferences: Sequence[int], quietly: bool = False) -> int:
        """The column named for `role`, or the only one in the first of `preferences` that has any."""
        column = self.named(role)
        if column is None:
            best = next((columns for columns in preferences if columns), [])
            if len(best) > 1 and self.role in ROLES:
                raise self.ask(f"several columns could hold the {role}.", *(self.candidate(role, k) for k in best))
            if len(best) != 1:
                problem = "several columns could hold" if best else "no column seems to hold"
                raise InputError(f"{self.place}: {problem} the {role}. {self.how_to_name(role)}", argument="columns")
            column = best[0]
            rivals = sorted({other for columns in preferences for other in columns} - {column})
            if rivals and not quietly and folded(self.names[column]) != role:
                others = listed((repr(self.names[k]) for k in rivals), most=6)
                self.note(f"took the column '{self.names[column]}' for the {role}, and left out {others}.")
        self.record(role, column)
        return column

    def propose(self, problem: str, named: Sequence[Candidate], others: Sequence[Candidate], role: str) -> None:
        """Go on if the headers vouch for one reading. The `others` are tried if that proves unsound."""
        if len(named) != 1:
            raise Proposals(f"{self.place}: {problem}", named, others, self.how_to_name(role))
        self.log.passed_over[:0], self.log.proposed = others, named[0]

    def candidate(self, role: str, column: int) -> Candidate:
        """The answer that gives this column the role."""
        name, sample = self.names[column], self.texts[pd.unique(self.codes[:_SAMPLE_ROWS, column])]
        total = float(np.nansum(self.loose_numbers([column]))) if role in ("population", "commuters") else None
        return Candidate(f"'{name}'", (Argument("columns", {role: name}),), tuple(filter(None, sample))[:3], total)

    def rows_with(self, column: int, text: str, label: str = "") -> Candidate:
        """The answer that keeps the rows with this text, or with '*' all."""
        name = self.names[column] if self.role == "cases" else f"{self.role}:{self.names[column]}"
        return answer(label or f"'{text}'", where={name: text})

    def record_years(self, answers: Mapping[str, Candidate]) -> None:
        """Record that the latest period was taken. `answers` take each instead, by a text that holds its year."""
        years = {int(year): each for text, each in answers.items() if (year := year_in(text))}
        self.log.years[self.role] = years

    def is_summable(self, column: int) -> bool:
        """Whether the user chose to keep several of the column's values."""
        return (self.role, self.names[column]) in self.log.summable

    def record(self, role: str, column: int | None) -> None:
        if self.role in self.log.choices:
            self.log.choose(self.role, role, None if column is None else self.names[column], self.names)

    def numbers(self, columns: Sequence[int], quantity: Quantity) -> Floats:
        """`values[row, k]` of the k-th of `columns`, NaN where a cell is empty or marked as missing."""
        positions, distinct = pd.factorize(self.codes[:, columns].ravel())

        def where(k: int) -> str:
            row, column = divmod(int((positions == k).argmax()), len(columns))
            return self.at(row, columns[column])

        texts = self.texts[distinct]
        if self.role == "cases" and self.options.counts == "percent":
            texts = np.array([text.rstrip(" %") for text in texts], object)
        measures = (k for k, name in enumerate(self.names) if not mentions(name, "id", "measure", "coordinate", "age"))
        others = (
            text for k in measures if k not in columns and self.kinds[k] == Kind.NUMBER for text in self.distinct(k)
        )
        values, remark = parse_numbers(texts.tolist(), quantity, self.options.decimal, self.separator, others, where)
        if remark:
            self.note(remark)
        marks = np.isnan(values) & (texts != "")
        if self.role == "cases" and self.options.counts in (None, "new", "prevalence"):
            marks[marks] = np.isnan([upper_limit(text) for text in texts[marks]])
        if marks.any():
            shown = listed(f"'{text}'" for text in texts[marks])
            self.note(f"{counted(marks[positions].sum(), 'cell')} with {shown} counted as missing, not as 0.")
        return values[positions].reshape(len(self), len(columns))

    def loose_numbers(self, columns: Sequence[int]) -> Floats:
        """As `numbers`, but only as evidence: what is no number is NaN, and nothing is asked or noted."""
        values = np.empty((len(self), len(columns)))
        for k, (positions, texts) in enumerate(map(self.levels, columns)):
            values[:, k] = loose_numbers(texts, self.options.decimal)[positions]
        return values

    def days(self, column: int) -> np.ndarray:
        """Each row's day, likewise as evidence: NaT where none can be read."""
        positions, texts = self.levels(column)
        with suppress(InputError):
            return parse_dates(texts, self.names[column], self.options, str).days[positions]
        return np.full(len(self), np.datetime64("NaT", "D"))

    def upper_limits(self, columns: Sequence[int]) -> Floats | None:
        """`[row, k]`: the most that each censored count can be, and NaN elsewhere. None if none is censored."""
        marked = [code for code, text in enumerate(self.texts.tolist()) if text.startswith(("<", "≤"))]
        limits = np.full(len(self.texts), np.nan)
        limits[marked] = [upper_limit(text) for text in self.texts[marked]]
        if np.isnan(limits).all() or np.isnan(found := limits[self.codes[:, columns]]).all():
            return None
        return found
