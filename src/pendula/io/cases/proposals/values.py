"""Which column of a long table may hold the cases, or whether its rows may be the cases."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import combinations

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, listed
from pendula.io.cases.checks import are_fractions
from pendula.io.cases.proposals.headings import (
    UNQUALIFIED,
    days_named,
    kind_named,
    names_all_cases,
    names_no_subject,
    plainly_names_cases,
)
from pendula.io.formats.grid import Ints
from pendula.io.parsing.labels import are_ages, counts_rows, names_diseases
from pendula.io.parsing.table import Kind, Table, are_repeats, group_numbers
from pendula.io.parsing.vocabulary import folded, means, mentions
from pendula.io.questions import Candidate, Proposals, answer

_SAMPLE_ROWS, _MOST_COMPARED = 3000, 12


class _Claim(IntEnum):
    """How well a header vouches for its column, from best to worst."""

    CASES = 0
    ALL_CASES = 1
    SOME_CASES = 2
    UNKNOWN = 3
    OTHER = 4


def _claim_of(header: str) -> _Claim:
    if mentions(header, "other_measure") or (mentions(header, "effort", "activity") and not mentions(header, "cases")):
        return _Claim.OTHER
    if plainly_names_cases(header) and not mentions(header, "disease_name"):
        return _Claim.CASES
    if not mentions(header, "cases", "disease_name"):
        return _Claim.UNKNOWN
    return _Claim.ALL_CASES if names_all_cases(header) else _Claim.SOME_CASES


def value_column(table: Table, free: Sequence[int], days: np.ndarray, regions: Ints) -> tuple[int, bool | None]:
    """The column of the cases, and what a running total beside it shows of the dates without a row."""
    named = table.named("cases")
    if len(free) == 1 and (named in free or folded(table.names[free[0]]) == "cases"):
        return free[0], None
    columns = _Columns(table, free, days, regions)
    column = columns.chosen() if named is None else named
    return column, columns.omits_zeros(column)


class _Columns:
    """The `free` columns, which hold neither dates nor regions. `sums` has a sample of them by region and date."""

    def __init__(self, table: Table, free: Sequence[int], days: np.ndarray, regions: Ints) -> None:
        self.table, self.names, self.wanted = table, table.names, table.options.counts or "new"
        numeric = [k for k in free if table.kinds[k] == Kind.NUMBER or plainly_names_cases(table.names[k])]
        self.columns = [k for k in numeric if not _is_label(table, k)]
        self.columns = self.columns or [k for k in free if names_no_subject(table.names[k])]
        rows = _sample(days, regions)
        cells = pd.DataFrame(table.take(rows).loose_numbers(self.columns), columns=self.columns)
        groups = cells.groupby([regions[rows], days[rows].view(np.int64)])
        self.sums, self.sizes = groups.sum(min_count=1), groups.size()
        labels = [table.codes[rows, k] for k in free if table.kinds[k] == Kind.TEXT]
        self.rows_vary = _rows_vary(self.sizes, groups.ngroup().to_numpy(), labels)
        if self.rows_vary and len(cells) >= 30:  # so many counts would not all differ, as the ids of people do
            self.columns = [k for k in self.columns if cells[k].nunique() < len(cells) or cells[k].mod(1).any()]
        if len(cells) >= 12:
            years = days[rows].astype("datetime64[Y]").astype(int) + 1970
            is_fixed = (cells.groupby(regions[rows]).nunique() <= 1).all() & (cells.min() > 1)
            is_fixed &= self.sizes.max() > 1 and len(self.sizes) > 2 * len(np.unique(regions[rows]))
            is_label = is_fixed | (cells.sub(years, axis=0).abs() <= 1).all()  # a region's code, or the year
            self.columns = [k for k in self.columns if not is_label[k] or _names_counts(self.names[k])]
        self.ones = [k for k in self.columns if (cells[k] == 1).all()]
        self.flags = [k for k in self.columns if cells[k].fillna(0).abs().max() <= 1]
        self.steps = self.sums.groupby(level=0).diff()
        self.strides = self.sizes.index.to_frame()[1].groupby(level=0).diff().to_numpy()
        rises, falls = (self.steps > 0).sum(), (self.steps < 0).sum()
        self.rising = [k for k in self.columns if rises[k] >= 3 and falls[k] <= 0.08 * rises[k]]
        self.total_of = {
            part: total
            for total in self.columns
            if rises[total] > 2 * falls[total]
            for part in self.columns
            if part != total and _agree(self.steps[total].to_numpy(), self.sums[part].to_numpy())
        }

    def kind(self, k: int) -> str:
        """What the numbers show the column to be, or else its header."""
        if k in self.total_of:
            return "new"
        if k in self.total_of.values():
            return "cumulative"
        return kind_named(self.names[k]) or ("cumulative" if k in self.rising else "new")

    def claim(self, k: int) -> _Claim:
        """A running total and its increments count the same thing, so either's header speaks for both."""
        own = _claim_of(self.names[k])
        linked = [other for pair in self.total_of.items() if k in pair for other in pair if other != k]
        return min([own, *(claim for other in linked if (claim := _claim_of(self.names[other])) < _Claim.UNKNOWN)])

    def chosen(self) -> int:
        """The column, if nothing else has as good a claim."""
        constant = [k for k in self.columns if self.steps[k].abs().max() == 0 and k not in self.ones]
        varying = [k for k in self.columns if k not in constant or self.claim(k) < _Claim.UNKNOWN]
        ranked = sorted(varying or self.columns, key=self._rank)
        vouched = self._vouched(ranked)
        others = [self._candidate(k) for k in ranked if k not in vouched]
        groups = list(filter(self._is_group, ranked))
        groups = self.columns if are_ages([self.names[k] for k in ranked]) else groups
        if len(groups) > 1 and ranked[0] in groups:
            others, vouched = [self._together(groups), *map(self._candidate, vouched), *others], []
        if self.table.options.layout is None and self._may_list_people():
            rows = answer("each row is one case", layout="line-list")
            if not ranked and self.sizes.max() > 1 and self._has_ids():
                raise Proposals(f"{self.table.place}: no column seems to hold the cases.", [rows], [])
            if any(self.claim(k) == _Claim.CASES for k in ranked) or (vouched and set(vouched) <= set(self.ones)):
                others.append(rows)
            elif self.rows_vary or not ranked or ranked[0] in self.flags or self.sums[ranked[0]].min() > 2:
                others, vouched = [rows, *map(self._candidate, vouched), *others], []
        if len(vouched) == 1 and self._is_other_event(vouched[0]):
            problem = f"'{self.names[vouched[0]]}' seems to count something other than cases. Is it to stand for them?"
            self.table.propose(problem, [], [self._candidate(vouched[0]), *others], "cases")
        named = [self.table.candidate("cases", k) if vouched[1:] == [] else self._candidate(k) for k in vouched]
        problem = "several columns could hold" if len(ranked) > 1 else "no column seems to hold"
        self.table.propose(f"{problem} the cases.", named, others, "cases")
        return vouched[0]

    def _vouched(self, ranked: list[int]) -> list[int]:
        """Those of the wanted kind with the best claim. One for some cases is no better than an unknown one."""
        fitting = [k for k in ranked if self.kind(k) == self.wanted and not self._is_rate(k)]
        best = min(map(self.claim, fitting), default=_Claim.OTHER)
        if len(ranked) < 2:
            return ranked
        strongest = min(map(self.claim, ranked))
        if strongest < best or not fitting:
            # What kind of count such a column holds is asked next.
            called = [k for k in ranked if self.claim(k) == strongest]
            if self.table.options.counts and not fitting:
                return called
            if not self.table.options.counts and (strongest <= _Claim.ALL_CASES or best == _Claim.OTHER):
                return called if len(called) == 1 and strongest <= _Claim.ALL_CASES else []
        if best > _Claim.ALL_CASES:
            own = [k for k in fitting if self.claim(k) < _Claim.OTHER]
            if all(names_no_subject(self.names[k]) or self._is_group(k) for k in own):
                own = [k for k in own if not self._is_group(k)] or own
            meant = [k for k in fitting if k not in own and self.claim(k) == _Claim.OTHER]
            meant = [k for k in meant if not own or self._may_be_meant(k, own)]
            return [] if best == _Claim.UNKNOWN and any(map(self._is_own_rate, ranked)) else own + meant
        is_bare = {k: best > _Claim.CASES and names_no_subject(self.names[k]) for k in fitting}
        called = [k for k in fitting if self.claim(k) == best or is_bare[k]]
        if names_diseases(self.names[k] for k in fitting if self.claim(k) <= _Claim.ALL_CASES):
            return [k for k in fitting if self.claim(k) <= _Claim.ALL_CASES]
        called = [k for k in called if k not in self.flags or mentions(self.names[k], "amount")] or called
        if saying := [k for k in called if kind_named(self.names[k]) == self.wanted]:
            return [k for k in called if k in saying or (self.wanted == "new" and not mentions(self.names[k], "total"))]
        return [k for k in called if folded(self.names[k]) == "cases"] or called

    def _is_other_event(self, k: int) -> bool:
        """As deaths or tests are, unless the series has a name of its own. Patients are cases of a kind."""
        name, is_named = self.names[k], not means(self.table.options.series_name, "cases")
        is_other = mentions(name, "other_measure") and not mentions(name, "cases", "patients")
        return is_other and not is_named and not {self.wanted, self.kind(k)} & {"percent", "level"}

    def _is_own_rate(self, k: int) -> bool:
        """Whether it is a rate, and in no region another column's count times a constant."""
        if self.kind(k) != "incidence7" and not (self._is_rate(k) and not kind_named(self.names[k])):
            return False
        shares = self.sums / self.sums.groupby(level=0).transform("sum")
        misfits = shares.drop(columns=k).sub(shares[k], axis=0).abs().sum()
        return bool((misfits > 0.05 * shares[k].sum()).all())

    def _may_be_meant(self, k: int, rivals: list[int]) -> bool:
        """Patients or positive tests may be, unless they are a part of a rival. Beside a number of things, all may."""
        if mentions(self.names[k], "cases") and all((self.sums[other] >= self.sums[k]).all() for other in rivals):
            return any(map(self._counts_things, rivals))
        return mentions(self.names[k], "patients", "cases") or any(map(self._counts_things, rivals))

    def _is_group(self, k: int) -> bool:
        return mentions(self.names[k], "one_sex", "age", "life_stage")

    def _counts_things(self, k: int) -> bool:
        """As 'number of clinics' does."""
        return mentions(self.names[k], "amount") and not names_no_subject(self.names[k])

    def _is_rate(self, k: int) -> bool:
        return self.wanted in ("new", "cumulative") and bool(are_fractions(self.sums[k].to_numpy()))

    def _rank(self, k: int) -> tuple[float, ...]:
        sums = self.sums[self.columns[:_MOST_COMPARED]].to_numpy().T
        own = self.sums[k].to_numpy()
        parts = [each for each in sums if 0 < np.nansum(each) < np.nansum(own)]
        is_sum = any(_agree(own, np.sum(some, axis=0)) for some in (parts, *combinations(parts, 2)) if len(some) > 1)
        is_rate = self.kind(k) == "incidence7" and self._is_own_rate(k)
        claim = min(self.claim(k), _Claim.SOME_CASES) if is_rate else self.claim(k)
        return (
            self._is_rate(k),
            claim if self.kind(k) == self.wanted else max(claim, _Claim.SOME_CASES) if claim else 0.5,
            self.kind(k) != self.wanted,
            k not in self.total_of,
            -np.nansum(own) if is_sum else 0,
            self._counts_things(k),
            k in self.flags,
        )

    def _may_list_people(self) -> bool:
        """Whether a date and region have any number of rows, or a region's dates have no period."""
        strides = np.minimum(self.strides[~np.isnan(self.strides)], 28).astype(int)
        is_scattered = len(strides) > 3 and np.bincount(strides).max() < 0.6 * len(strides)
        is_full = len(self.sizes) > 5 and self.sizes.max() == 1 and not is_scattered
        has_counts = any(k not in self.flags for k in self.columns)
        return self.rows_vary or is_scattered or not (is_full or has_counts)

    def _has_ids(self) -> bool:
        """Whether a column is called an id or number, and gives nearly each row its own."""
        called = [k for k, name in enumerate(self.names) if mentions(name, "id")]
        return any(len(self.table.distinct(k)) > 0.9 * len(self.table) for k in called)

    def _candidate(self, k: int) -> Candidate:
        found = self.table.candidate("cases", k)
        is_shown = (kind_named(self.names[k]) and days_named(self.names[k]) == 7) or k in self.total_of.values()
        if self.kind(k) in ("new", "sum7") or self.table.options.counts or not is_shown:  # a sum may be an average
            return found
        return replace(found, arguments=(*found.arguments, Argument("counts", self.kind(k))))

    def _together(self, columns: Sequence[int]) -> Candidate:
        names = {k: self.names[k] for k in sorted(columns)}
        joined = "+".join(str(k + 1) if "+" in name else name for k, name in names.items())
        return answer(f"the sum of {listed(map(repr, names.values()))}", columns={"cases": joined})

    def omits_zeros(self, column: int) -> bool | None:
        """Whether the column's running total stands still over the dates without a row. None if nothing tells."""
        if column not in self.total_of or np.isnan(self.strides).all():
            return None
        after_gap = self.strides > 1.5 * np.nanmin(self.strides)
        agrees = (self.steps[self.total_of[column]] == self.sums[column])[after_gap]
        return bool(agrees.mean() >= 0.95) if len(agrees) >= 5 else None


def _rows_vary(sizes: pd.Series, keys: Ints, labels: list[Ints]) -> bool:
    """Whether a region has any number of rows on a date, and no column of a few groups tells them apart."""
    is_usual = sizes == sizes.groupby(level=0).transform("median")
    are_groups = any(
        len(pd.unique(own)) < len(own) / 4 and not are_repeats(group_numbers(keys, own)).any() for own in labels
    )
    return bool(sizes.mean() > 1.1 and is_usual.mean() < 0.6) and not are_groups


def _names_counts(header: str) -> bool:
    return _claim_of(header) != _Claim.UNKNOWN or names_no_subject(header)


def _is_label(table: Table, column: int) -> bool:
    name = table.names[column]
    if plainly_names_cases(name) or names_no_subject(name):
        return False
    is_called = mentions(name, "coordinate", "age", "sex", "id") and not mentions(name, "cases", "amount", "rate")
    return is_called or means(name, "population", *UNQUALIFIED) or counts_rows(table, column)


def _sample(days: np.ndarray, regions: Ints) -> Ints:
    """The dated rows; of a large table, those of some regions on a run of dates."""
    rows = np.flatnonzero(~np.isnat(days))
    every = max(1, min(len(rows) // _SAMPLE_ROWS, int(regions.max()) // 4))
    rows = rows[regions[rows] % every == regions[rows[0]] % every]
    if len(rows) > 2 * _SAMPLE_ROWS:
        first, last = np.sort(days[rows])[len(rows) // 2 + np.array([-_SAMPLE_ROWS, _SAMPLE_ROWS])]
        rows = rows[(days[rows] >= first) & (days[rows] <= last)]
    return rows


def _agree(one: Floats, other: Floats) -> bool:
    """Mostly equal, which allows for an office's corrections."""
    telling = ~np.isnan(one + other) & ((one != 0) | (other != 0))
    equal = one[telling] == other[telling]
    return len(equal) > 0 and bool(equal.mean() >= 0.7) and np.abs(one[telling][equal]).sum() >= 5
