"""What the columns of a table say about rows that share a key, such as a date and region."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, InputError
from pendula.io.formats.grid import Ints, Mask
from pendula.io.parsing.dates import parse_dates
from pendula.io.parsing.headers import is_year
from pendula.io.parsing.labels import are_ages, are_sexes, counts_rows, is_about_regions, names_diseases
from pendula.io.parsing.numbers import is_missing
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import folded, means, mentions, plain_words
from pendula.io.questions import MOST_SHOWN, Question

YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d")
_NOT_CASES = ("other_measure", "rate", "cumulative", "population", "prevalence", "rolling")


def is_about_time(table: Table, column: int) -> bool:
    """Whether the cells are dates, years, or periods that name their year, such as 2021Q1."""
    texts = table.distinct(column)
    if table.kinds[column] == Kind.TEXT or mentions(table.names[column], "date", "year", "month"):
        return bool(texts) and all(map(YEAR.search, texts))
    return table.kinds[column] == Kind.DATE or (bool(texts) and all(map(is_year, texts)))


class Strata:
    """The `rows` that are still in play, their `keys`, and the `others` of the columns, which may tell them apart."""

    def __init__(
        self, table: Table, keys: Ints, values: Floats, used: Collection[int], what: str, regions: Sequence[Ints]
    ) -> None:
        self.table, self.all_keys, self.values, self.what, self.regions = table, keys, values, what, regions
        self.used = used
        self.others = [k for k in sorted(set(range(len(table.names))) - set(used)) if not counts_rows(table, k)]
        self.rows: Ints = np.arange(len(table))
        self.keys = keys
        self.sizes = np.nansum(values, axis=1)

    def keep(self, kept: Mask) -> None:
        self.rows = self.rows[kept]
        self.keys = group_numbers(self.all_keys[self.rows])

    def cells(self, column: int) -> Ints:
        return self.table.codes[self.rows, column]

    def levels(self, column: int) -> tuple[Ints, list[str]]:
        positions, distinct = pd.factorize(self.cells(column))
        return positions, self.table.texts[distinct].tolist()

    def varying(self) -> list[int]:
        leaders = self.rows[first_rows(self.keys)[self.keys]]
        return [k for k in self.others if (self.cells(k) != self.table.codes[leaders, k]).any()]

    def is_stratum(self, column: int) -> bool:
        name = self.table.names[column]
        if self.table.is_summable(column):
            return True
        if self.tells_diseases_apart(column):
            return False
        return (
            mentions(name, "age", "sex")
            or (
                mentions(name, "stratum")
                and (self.table.kinds[column] == Kind.TEXT or self.table.role != "cases" or means(name, "stratum"))
            )
            or is_about_regions(name)
            or all(means(text, "one_sex") for text in self.levels(column)[1])
        )

    def tells_diseases_apart(self, column: int) -> bool:
        table = self.table
        if table.role != "cases" or table.is_summable(column) or table.kinds[column] == Kind.DATE:
            return False
        if table.kinds[column] == Kind.NUMBER:
            return mentions(table.names[column], "disease") and mentions(table.names[column], "id")
        if mentions(table.names[column], "region"):
            return False
        is_called = means(table.names[column], "disease", "name", "id") and mentions(table.names[column], "disease")
        return is_called or names_diseases(self.levels(column)[1][:100])

    def tells_measures_apart(self, column: int) -> bool:
        table = self.table
        if table.kinds[column] != Kind.TEXT or table.is_summable(column):
            return False
        texts = self.levels(column)[1][:100]
        if self.is_stratum(column):
            # Of three or more stages of care or of vaccination, the later ones are often among the earlier.
            is_staged = table.role == "cases" and len(texts) > 2 and mentions(table.names[column], "stratum")
            return is_staged and any(mentions(text, *_NOT_CASES) for text in texts)
        return (
            mentions(self.table.names[column], "measure")
            or any(mentions(text, *_NOT_CASES) for text in texts)
            or len({mentions(text, "cases") for text in texts}) > 1
        )

    def may_be_groups(self, column: int) -> bool:
        """Whether no level is plainly another measure than cases, as deaths and rates are."""
        levels = self.levels(column)[1][:100]
        return not any(mentions(text, "no_place") and mentions(text, *_NOT_CASES) for text in levels)

    def has_nested_levels(self, column: int) -> bool:
        """As 'local' is never less than 'local, unlinked'."""
        table = self.table
        if table.role != "cases" or table.is_summable(column) or is_about_regions(table.names[column]):
            return False
        positions, texts = self.levels(column)
        if len(texts) > 30:
            return False

        def sums(level: int) -> np.ndarray:
            return np.bincount(self.keys, self.sizes[self.rows] * (positions == level))

        words = [plain_words(text) for text in texts]
        return any(
            words[part].startswith(f"{words[whole]} ")
            and not re.search(r"\d", words[part])
            and (sums(whole) >= sums(part)).all()
            for whole, part in permutations(range(len(texts)), 2)
        )

    def require_one_series(self) -> None:
        """Diseases or measures that take turns, and so never share a key, are still not one series."""
        table = self.table
        for column in (k for k in self.others if table.kinds[k] == Kind.TEXT and not table.is_summable(k)):
            texts = table.distinct(column)
            if not 1 < len(texts) <= 100 or len(set(map(folded, texts))) == 1 or not self.cells(column).all():
                continue
            others = [mentions(text, *_NOT_CASES) for text in texts]
            has_cases = any(mentions(text, "cases") and not other for text, other in zip(texts, others, strict=True))
            if self.tells_diseases_apart(column):
                problem = "different diseases"
            elif has_cases and any(others) and not self.is_stratum(column):
                problem = "different things"
            else:
                continue
            names_regions = any(
                group_numbers(each, self.cells(column)).max() < len(pd.unique(each)) for each in self.regions
            )
            if column not in self.varying() and (mentions(table.names[column], "disease") or not names_regions):
                raise self.must_choose(column, problem, may_add=True)

    def counts_twice(self, column: int) -> bool:
        """Whether each of the column's levels has the same sum, as a breakdown by age has beside one by sex."""
        cells = group_numbers(self.keys, self.cells(column))
        sums = pd.Series(np.bincount(cells, self.sizes[self.rows])).groupby(self.keys[first_rows(cells)])
        telling = (sums.size() > 1) & (sums.max() > 2)
        return bool(telling.sum() > 1 and (sums.min() == sums.max())[telling].mean() > 0.9)

    def is_subdivision(self, column: int) -> bool:
        """Whether the column's places lie within the regions, as provinces within countries."""
        if not mentions(self.table.names[column], "region", "name"):
            return False
        places = self.cells(column)
        for regions in self.regions:
            named = places[first_rows(group_numbers(places, regions[self.rows]))]
            times = np.unique(named[named != 0], return_counts=True)[1]
            if not len(times) or (times == 1).mean() > 0.6:
                return True
        return False

    def tells_namesakes_apart(self, column: int, varying: list[int]) -> bool:
        """As the state does for counties of one name. Rows that share a second label are of one place."""
        if not self.regions or not mentions(self.table.names[column], "region", "name") or self.is_subdivision(column):
            return False
        labels = [k for k in self.others if k not in varying and is_about_regions(self.table.names[k])]
        count = len(pd.unique(self.regions[0]))
        return len(self.regions) > 1 or not any(len(self.table.distinct(k)) > max(1, 0.7 * count) for k in labels)

    def is_row_id(self, column: int) -> bool:
        return len(self.levels(column)[1]) > max(5, 0.9 * len(self.rows))

    def holds_parts(self, column: int) -> bool:
        """Whether its cells show it: they are places within the regions, sexes, or numbered like ages and wards."""
        table, texts = self.table, self.levels(column)[1][:200]
        if table.is_summable(column) or mentions(table.names[column], "age", "sex", "stratum", "region"):
            return table.kinds[column] != Kind.DATE and self.is_stratum(column)
        if table.kinds[column] == Kind.TEXT:
            named = [text for text in texts if not (is_missing(text) or mentions(text, "unknown"))]
            # Codes such as J10 and J11 may as well be of diseases or measures.
            stems = {re.sub(r"[\d\W]", "", text) if re.search(r"\d", text) else None for text in named}
            is_numbered = len(stems) == 1 and None not in stems and not re.match(r"[A-Z]{1,4}[-_]?\d", named[0])
            if is_numbered or are_ages(named) or are_sexes(named) or self.names_parts(column, named):
                return True
        elif not is_about_regions(table.names[column]):
            return False
        for regions in self.regions:
            pairs = group_numbers(self.cells(column), regions[self.rows]).max() + 1
            if len(pd.unique(regions[self.rows])) > 1 and pairs < 1.3 * len(self.levels(column)[1]):
                return True
        return False

    def names_parts(self, column: int, levels: list[str]) -> bool:
        """Whether the header or the levels say that people are divided, as by school, or into local and imported."""
        if any(mentions(text, "one_sex") for text in levels):
            return False  # beside other levels, and so one of several breakdowns
        if mentions(self.table.names[column], "division"):
            return True
        if all(means(text, "yes_no") for text in levels):
            return not self.restates(self.keys)  # as provisional and final figures would
        return len(levels) > 1 and all(mentions(text, "part") for text in levels)

    def restates(self, groups: Ints) -> bool:
        """Whether a group's rows are alike in size, as successive reports of one count are and its parts are not."""
        sizes = pd.Series(self.sizes[self.rows]).groupby(groups)
        telling = (sizes.size() > 1) & (sizes.max() > 4)
        return bool(telling.sum() > 1 and (sizes.median() > 0.7 * sizes.max())[telling].mean() > 0.8)

    def lies_before(self, column: int) -> bool:
        """Whether its dates precede the rows' own, as those of onset do and those of a later report cannot."""
        table = self.table
        dated = [k for k in (*self.used, column) if table.kinds[k] == Kind.DATE]
        if len(dated) == 2 and dated[1] == column:
            with suppress(InputError):
                own, other = (
                    parse_dates(texts, "", table.options, str).days[positions]
                    for positions, texts in map(self.levels, dated)
                )
                return bool((other < own).sum() > 4 * (other > own).sum())
        return False

    @cached_property
    def are_people(self) -> bool:
        """Whether each row counts 1, or says yes or no without an id while a key has any number of rows."""
        if (self.values == 1).all():
            return True
        if self.table.role != "cases" or self.values.shape[1] > 1 or not ((self.sizes == 0) | (self.sizes == 1)).all():
            return False
        keys_by_size = np.bincount(np.bincount(self.all_keys))
        is_uneven = np.count_nonzero(keys_by_size) > 2 and keys_by_size.max() < 0.8 * keys_by_size.sum()
        return bool(is_uneven) and not any(map(self.is_row_id, self.others))

    def level_of_sums(self, column: int) -> int | None:
        """The level whose rows add up the others'."""
        positions, texts = self.levels(column)
        sizes, count = self.sizes[self.rows], len(texts)
        largest = int(np.bincount(positions, sizes).argmax())
        own = np.bincount(self.keys, sizes * (positions == largest))
        rest = np.bincount(self.keys, sizes) - own
        telling = (own > 0) & (rest > 0)
        close = np.abs(own - rest)[telling] <= 0.03 * own[telling]
        if self.table.role == "cases" and not (self.is_stratum(column) or self.holds_parts(column)):
            close &= (own == rest)[telling].mean() > 0.3 if telling.any() else False  # or sizes merely happen to fit
        is_sure = count > 2 and (len(close) > 2 or own.sum() > 1000) and len(close) > 0 and close.mean() > 0.7
        return largest if is_sure and abs(own.sum() - rest.sum()) <= 0.05 * own.sum() else None

    def subtotal_rows(self, column: int) -> Mask:
        """The rows that add up the rest of their key, under a level that differs from region to region."""
        sizes = self.sizes[self.rows]
        sums, counts = np.bincount(self.keys, sizes)[self.keys], np.bincount(self.keys)[self.keys]
        levels = group_numbers(self.cells(column), *(regions[self.rows] for regions in self.regions))
        telling = (sums >= 6) & (np.bincount(self.keys, sizes > 0)[self.keys] > 2)
        halves = np.bincount(levels, telling & (2 * sizes == sums))
        is_total = (halves >= 4) & (halves >= 0.9 * np.bincount(levels, telling))
        if not is_total.any():
            return np.zeros(len(sizes), bool)
        # Beside such totals, a region with a single part has that twice.
        twice = (counts == 2) & (np.bincount(levels, (2 * sizes != sums) | (counts != 2)) == 0)[levels]
        return is_total[levels] | (twice & (first_rows(self.keys)[self.keys] == np.arange(len(sizes))))

    def is_unknown(self, column: int) -> bool:
        """Whether neither its header nor its cells say what the column of text holds."""
        meanings = ("disease", "disease_name", "measure", "revised", "cases", "no_case", "date")
        texts = [self.table.names[column], *self.levels(column)[1][:20]]
        return self.table.kinds[column] == Kind.TEXT and not any(mentions(text, *meanings) for text in texts)

    def are_halves(self, column: int) -> bool:
        """As men and women are, in a language that is not known."""
        sizes = np.sort(np.bincount(self.levels(column)[0], self.sizes[self.rows]))
        return self.is_unknown(column) and len(sizes) == 2 and sizes[1] < 1.3 * sizes[0]

    def may_hold_regions(self, column: int) -> bool:
        is_one = bool(self.what) and all(np.ptp(regions) == 0 for regions in self.regions)
        is_open = self.table.role == "cases" and "region" not in self.table.options.columns
        return is_one and is_open and self.values.shape[1] == 1 and self.is_unknown(column)

    def must_choose(self, column: int, problem: str, *, may_add: bool = False, otherwise: str = "") -> Question:
        table, texts = self.table, self.levels(column)[1]
        if table.kinds[column] == Kind.DATE:
            days = parse_dates(texts, "", table.options, lambda _: table.place).days
            texts = [texts[k] for k in np.argsort(-days.astype(np.int64), kind="stable")]
        elif mentions(table.names[column], "revised"):
            texts = sorted(texts, key=lambda text: (len(text), text), reverse=True)
        fractional = set(table.texts[np.unique(self.cells(column)[self.sizes[self.rows] % 1 > 0])])
        negative = {"N"} if set(texts) == {"N", "P"} else set()

        def rank(text: str) -> tuple[bool, ...]:
            is_other = text in negative or mentions(text, *_NOT_CASES, "no_case")
            return text in fractional, is_other, not mentions(text, "cases"), not text

        texts = sorted(texts[:1000], key=rank)
        candidates = [table.rows_with(column, text) for text in texts]
        if may_add:
            are_parts = self.are_halves(column) or all(mentions(text, "part", "unknown") for text in texts)
            place = 0 if are_parts and not self.has_nested_levels(column) else min(len(texts), MOST_SHOWN - 1)
            candidates.insert(place, table.rows_with(column, "*", "all, added up"))
            if self.may_hold_regions(column):
                candidates.insert(0, replace(table.candidate("region", column), label="they are regions"))
        rows = f"has several rows for one {self.what}" if self.what else "has a row for each case"
        rows = rows if not self.what or column in self.varying() else "has rows of several kinds"
        return Question(
            f"{table.place} {rows}, and the column '{table.names[column]}' shows that they are {problem}.",
            candidates,
            table=table.role,
            otherwise=otherwise or f"Repeat {Argument('where')} to keep several.",
        )
