"""Several rows about the same thing. Each is added as a part, shown to be redundant, or asked about."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations

import numpy as np
import pandas as pd

from pendula.data import Floats, bands_of
from pendula.errors import Argument, InputError, listed
from pendula.io.formats.grid import Ints, Mask
from pendula.io.options import NO_SUMS
from pendula.io.parsing.labels import are_ages, are_sexes, counts_rows, is_about_regions, is_about_time, names_diseases
from pendula.io.parsing.numbers import is_missing
from pendula.io.parsing.table import Kind, Table, are_repeats, first_rows, group_numbers
from pendula.io.parsing.vocabulary import counted, is_total, means, mentions, plain_words
from pendula.io.questions import MOST_SHOWN, Candidate, Question, Unsound, answer

_NOT_CASES = ("other_measure", "rate", "cumulative", "population", "prevalence", "rolling")
_DISEASES, _RATES = "different diseases", "rates, which cannot be summed"
_AGES, _TWICE = "age groups that overlap", "the same people, counted more than once"
ABSENT = answer("0, which the table leaves out", absent="zero"), answer("not known", absent="missing")
ONES_WITHOUT_ZERO = 10
"""Counts that are 1 so often would also be 0, were zeros not left out."""
_NEVER_ADDED = (_DISEASES, _RATES, _AGES, _TWICE)


@dataclass(frozen=True)
class Combined:
    """`values[k]` belongs to the key of the table's row `rows[k]`.

    `is_register` marks a table that lists only the combinations of age, sex and so on that had a case.
    """

    rows: Ints
    values: Floats
    is_register: bool = False


def is_whole(text: str) -> bool:
    return is_total(text) or means(text, "all_strata") or text == "00+"


class Repeats:
    """The `rows` that are still in play. Their `keys` number `what` they are about, such as 'date and region', from 0.

    `used` are the columns that the keys and values came from, and `regions` number the regions in each row's key.
    """

    def __init__(
        self, table: Table, keys: Ints, values: Floats, used: Collection[int], what: str, regions: Sequence[Ints]
    ) -> None:
        self.table, self.keys, self.values, self.used, self.what = table, keys, values, used, what
        self.regions, self.rows, self.is_cases = regions, np.arange(len(table)), table.role == "cases"
        self.others = [k for k in sorted(set(range(len(table.names))) - set(used)) if not counts_rows(table, k)]

    def combined(self) -> Combined:
        """One row of values for each key."""
        table = self.table
        self._require_one_subject()
        if self.keys.max() + 1 == len(self.keys):
            return Combined(self.rows, self.values)
        self._keep_latest()
        self.keep_wholes()
        self._drop_copies()
        first = first_rows(self.keys)
        if len(first) == len(self.rows) or self._restates_populations(first):
            return Combined(self.rows[first], self.values[first])
        parts = self._parts()
        groups = pd.DataFrame(self.values).groupby(self.keys)
        sums, sizes = groups.sum(min_count=1).to_numpy(copy=True), np.bincount(self.keys)
        names = listed(f"'{table.names[column]}'" for column in parts) or "people"
        table.note(f"summed {counted(len(self.rows), 'row')} over {names}, to one for each {self.what}.")
        holes = (groups.count().to_numpy() < sizes[:, None]) & ~np.isnan(sums)
        if holes.any():
            sums[holes] = np.nan
            table.note(f"left {counted(holes.sum(), 'sum')} without an exact value, because a part has none.")
        if any(map(self._lies_within_regions, parts)):
            return Combined(self.rows[first], sums)
        strata = group_numbers(0 * self.keys, *map(self._cells, parts)).max() + 1
        is_register = self._are_people() or (len(self.rows) < 0.6 * strata * len(first) and bool(self.values.all()))
        if not is_register and table.role != "commuters" and np.ptp(sizes):
            sums[self._lack_a_part(parts)] = np.nan
        return Combined(self.rows[first], sums, is_register)

    def _lack_a_part(self, parts: list[int]) -> Mask:
        """The keys with fewer parts than most, unless a part without a row is 0. Unknown ages need no row."""
        table, absent = self.table, self.table.options.absent
        is_known = ~np.any([table.rows_where(k, _is_blank)[self.rows] for k in parts], axis=0)
        sizes = np.bincount(self.keys, np.broadcast_to(is_known, self.keys.shape))
        is_short = sizes < np.median(sizes)
        if not is_short.any() or (absent == "missing" and self.is_cases):
            return is_short
        line = table.lines[self.rows[is_short[self.keys].argmax()]]
        problem = f"{counted(is_short.sum(), 'sum')} with fewer parts than most, first that of line {line}"
        if not (table.log.is_quiet or (self.values.all() and (self.values == 1).sum() >= ONES_WITHOUT_ZERO)):
            if self.is_cases and not absent:
                raise table.ask(f"{problem}. What is a part without a row?", *ABSENT)
            if not self.is_cases and sizes.min() < 0.95 * np.median(sizes):
                raise InputError(f"{table.place}: {problem}. Add the rows that are lacking, if only with 0.")
        table.note(f"{problem}. A part without a row counted as 0.")
        return np.zeros_like(is_short)

    def people_once(self) -> Mask:
        """The rows of a list of cases that count: of one disease, and without copies where an id shows them."""
        table = self.table
        self._require_one_subject()
        for column in self._varying():
            texts = table.distinct(column)
            is_status = len(texts) < 10 and np.count_nonzero(self._cells(column)) > len(table) / 2
            if is_status and not table.is_summable(column) and any(mentions(text, "no_case") for text in texts):
                raise self._ask(column, "not all cases")
        if any(mentions(name, "id") and self._is_row_id(k) for k, name in enumerate(table.names)):
            self._keep_once(group_numbers(*table.codes.T))
        return np.isin(np.arange(len(table)), self.rows)

    def _keep(self, kept: Mask) -> None:
        self.rows, self.values, self.keys = self.rows[kept], self.values[kept], group_numbers(self.keys[kept])
        self.regions = [each[kept] for each in self.regions]

    def _cells(self, column: int) -> Ints:
        return self.table.codes[self.rows, column]

    def _levels(self, column: int) -> tuple[Ints, list[str]]:
        positions, distinct = pd.factorize(self._cells(column))
        return positions, self.table.texts[distinct].tolist()

    def _varying(self) -> list[int]:
        leaders = self.rows[first_rows(self.keys)[self.keys]]
        return [k for k in self.others if (self._cells(k) != self.table.codes[leaders, k]).any()]

    def _sums(self, column: int) -> pd.Series:
        """By key and by the position of the column's level."""
        return pd.Series(np.nansum(self.values, axis=1)).groupby([self.keys, self._levels(column)[0]]).sum()

    def _is_row_id(self, column: int) -> bool:
        return len(pd.unique(self._cells(column))) > max(10, 0.8 * len(self.rows))

    def _are_people(self) -> bool:
        """Whether each row counts 1, or says yes or no while a key has any number of rows."""
        is_uneven = self.is_cases and np.count_nonzero(np.bincount(np.bincount(self.keys))) > 2
        return bool((self.values == 1).all() or (is_uneven and np.isin(self.values, (0, 1)).all()))

    def _require_one_subject(self) -> None:
        """Diseases or measures are never one series, even where they take turns and so share no key."""
        table = self.table
        for column in self.others if self.is_cases else ():
            name = table.names[column]
            is_called = mentions(name, "disease") and means(name, "disease", "name", "id")
            may_name_subject = is_called or table.kinds[column] == Kind.TEXT
            if table.is_summable(column) or mentions(name, "region") or not may_name_subject:
                continue
            texts = table.distinct(column)[:200]
            are_others = [mentions(text, *_NOT_CASES) for text in texts]
            are_cases = [mentions(text, "cases") and not mentions(text, *_NOT_CASES) for text in texts]
            are_measures = bool(self.what) and any(are_others) and any(are_cases) and not mentions(name, "stratum")
            if len(texts) < 2 or not (is_called or names_diseases(texts) or are_measures):
                continue
            is_remark = not is_called and np.count_nonzero(self._cells(column)) < len(table) / 2
            names_regions = any(group_numbers(each, self._cells(column)).max() <= each.max() for each in self.regions)
            if is_called or not (is_remark or names_regions):
                kinds = _DISEASES if names_diseases(texts) else "of several kinds"
                raise self._ask(column, "different things" if are_measures else kinds)

    def _keep_latest(self) -> None:
        """Populations and flows of several years are not parts of a whole."""
        for column in () if self.is_cases else self._varying():
            name, (positions, texts) = self.table.names[column], self._levels(column)
            if is_about_time(self.table, column) and not mentions(name, "age", "region", "id"):
                filled = np.unique(positions[~np.isnan(self.values).all(axis=1)])
                times = self._times(column)
                latest = max(filled, key=times.__getitem__, default=0)
                self.table.record_years(
                    {texts[k]: self.table.rows_with(column, texts[k]) for k in sorted(filled, key=times.__getitem__)}
                )
                self.table.note(f"took the rows with the latest '{name}', {texts[latest]}, of {len(texts):,}.")
                self._keep(positions == latest)

    def _times(self, column: int) -> list[str]:
        """For each level of a column about time, a text that sorts as it does."""
        positions, texts = self._levels(column)
        if self.table.kinds[column] == Kind.DATE:
            return self.table.days(column)[self.rows[first_rows(positions)]].astype(str).tolist()
        return [" ".join([*re.findall(r"(?:19|20)\d\d", text), text.zfill(9)]) for text in texts]

    def keep_wholes(self) -> None:
        """Where a level stands for the whole, by its name among parts or by its numbers, the other levels repeat it."""
        for column in self._varying():
            name, (positions, texts) = self.table.names[column], self._levels(column)
            holds_parts = self._holds_parts(column)
            if len(texts) > 5000 or not (holds_parts or self.table.kinds[column] == Kind.TEXT):
                continue
            wholes = [k for k, text in enumerate(texts) if is_whole(text) or re.match("(?i)all[ _]", text)]
            if len(wholes) != 1 or not holds_parts:
                tolerance = 0.03 if mentions(name, "age", "sex") or wholes else 0
                wholes = self._levels_of_sums(column, tolerance) if len(texts) > 2 else []
            is_total = np.isin(positions, wholes)
            if not (kept := is_total | (np.bincount(self.keys, is_total) == 0)[self.keys]).all():
                self.table.note(
                    f"took the rows where '{name}' is {listed((repr(texts[k]) for k in wholes), 4)}, which is the "
                    f"total, and left out {counted((~kept).sum(), 'row')} of its parts."
                )
                self._keep(kept)

    def _levels_of_sums(self, column: int, tolerance: float) -> list[int]:
        """Those that add up the other rows of their key, on several keys or in numbers too large for chance."""
        positions, texts = self._levels(column)
        groups = group_numbers(self.keys, positions)
        own, first = np.bincount(groups, np.nansum(self.values, axis=1)), first_rows(groups)
        keys = self.keys[first]
        rest = np.bincount(keys, own)[keys] - own
        telling = (own > 2) & (rest > 0) & (np.bincount(keys)[keys] > 2)
        count, fits, size = (
            np.bincount(positions[first], telling * each, len(texts))
            for each in (1, abs(own - rest) <= tolerance * own, own)
        )
        return np.flatnonzero((fits > 0.7 * count) & ((count > 2) | (size > 1000))).tolist()

    def _drop_copies(self) -> None:
        varying = self._varying()
        if self._are_people() and varying:
            return  # people can be alike
        groups = group_numbers(self.keys, *map(self._cells, varying))
        if groups.max() + 1 == len(groups):
            return
        groups = group_numbers(groups, pd.util.hash_pandas_object(pd.DataFrame(self.values), index=False).to_numpy())
        if self.is_cases and groups.max() + 1 < len(groups) and self.values.shape[1] == 1 and self._are_people():
            problem, rows = (
                "every row counts 1, and some rows are alike.",
                answer("each row is one case", layout="line-list"),
            )
            raise self.table.ask(problem, rows, otherwise="If they are duplicates, remove them.")
        self._keep_once(groups)

    def _keep_once(self, groups: Ints) -> None:
        if (copies := are_repeats(groups)).any():
            line = self.table.lines[self.rows[copies.argmax()]]
            self.table.note(f"left out {counted(copies.sum(), 'repeated row')} (duplicates), first on line {line}.")
            self._keep(~copies)

    def _restates_populations(self, first: Ints) -> bool:
        """As a table of cases does in each of a region's rows, be they for men and women, or cases and deaths."""
        names = self.table.names
        return (
            self.table.role == "regions"
            and any(mentions(names[k], "cases", "measure") for k in self.others)
            and not any(mentions(names[k], "region", "name") for k in self._varying())
            and np.array_equal(self.values, self.values[first][self.keys], equal_nan=True)
        )

    def _parts(self) -> list[int]:
        """The columns over which the rows are summed. Any other that tells rows apart is asked about."""
        table, varying = self.table, self._varying()
        parts = [k for k in varying if self._holds_parts(k)]
        for column in varying:
            if not table.is_summable(column) and self._names_breakdowns(column, varying):
                raise self._ask(column, _TWICE)
        for column in parts:
            if not table.is_summable(column) and (doubt := self._doubt_about(column, varying)):
                raise self._ask(column, doubt)
        if parts and self.is_cases and table.options.counts in NO_SUMS:
            raise self._ask(parts[0], _RATES)
        if self._are_people():
            return parts
        groups = group_numbers(self.keys, *map(self._cells, parts))
        sizes, is_rule = np.bincount(groups), (np.bincount(self.keys) > 1).mean() > 0.3
        for column in sorted(set(varying) - set(parts), key=lambda k: (table.kinds[k] == Kind.NUMBER, k)):
            cells, count = self._cells(column), len(self._levels(column)[1])
            within = np.bincount(groups[first_rows(group_numbers(groups, cells))])
            if within.max() == 1 or (self._is_row_id(column) and table.kinds[column] != Kind.DATE):
                continue
            if is_about_time(table, column):
                if not (parts and self._lag(column) < 0):  # dates of onset divide the cases of a day
                    raise self._ask(column, "of different dates, so that one may replace another")
            elif table.kinds[column] == Kind.TEXT and (parts or (is_rule and cells.all())):
                raise self._ask(column, self._doubt_about(column, varying) or "perhaps not parts of one whole")
            elif count <= 12 and (within == count).mean() > 0.8 and (within == sizes).all():
                raise self._ask(column, "perhaps not parts of one whole")
        groups = group_numbers(self.keys, *map(self._cells, varying if parts else ()))
        twins = first_rows(groups)[groups]
        if (clash := twins != np.arange(len(groups))).any():
            row, twin = self.rows[clash.argmax()], self.rows[twins[clash.argmax()]]
            cells_shown = listed((text for text in table.texts[table.codes[row]] if text), most=5)
            raise Unsound(
                f"{table.at(row)} ({cells_shown}) repeats the {self.what} of line {table.lines[twin]} with other "
                f"values. Keep one of them, or name the columns that tell them apart with {Argument('columns')}.",
                argument="columns",
            )
        return parts

    def _names_breakdowns(self, column: int, varying: list[int]) -> bool:
        """Whether each level, like 'by age' and 'by sex', has groups of its own and much the same sum."""
        table, cells = self.table, self._cells(column)
        if (
            table.kinds[column] != Kind.TEXT
            or (count := len(pd.unique(cells))) > 12
            or are_sexes(table.distinct(column))
        ):
            return False
        sizes = {k: len(pd.unique(self._cells(k))) for k in varying if table.kinds[k] == Kind.TEXT}
        if not any(
            count < size and group_numbers(cells, self._cells(k)).max() < size + count - 1 for k, size in sizes.items()
        ):
            return False
        sums = self._sums(column).groupby(level=0)
        telling = (sums.size() > 1) & (sums.max() > 4)
        return bool(telling.sum() > 1 and (sums.min() >= 0.95 * sums.max())[telling].mean() > 0.8)

    def _holds_parts(self, column: int) -> bool:
        """Whether its header or its cells say that it divides people: by age, sex, place, school and the like."""
        table, name = self.table, self.table.names[column]
        if table.is_summable(column) or mentions(name, "age", "sex") or means(name, "stratum"):
            return True
        if is_about_regions(name) and table.kinds[column] != Kind.DATE:
            is_row_id = self.is_cases and self._is_row_id(column)
            return mentions(name, "region") or (self._lies_within_regions(column) and not is_row_id)
        if table.kinds[column] != Kind.TEXT or mentions(name, "measure", "disease"):
            return False
        named = [text for text in self._levels(column)[1][:200] if not (_is_blank(text) or is_whole(text))]
        if mentions(name, "stratum", "division") or are_ages(named) or are_sexes(named):
            return True
        are_known = (
            bool(named)
            and not mentions(name, "setting")
            and all(mentions(text, "part") or means(text, "yes_no") for text in named)
        )
        return are_known or (self._lies_within_regions(column) and any(each.any() for each in self.regions))

    def _lies_within_regions(self, column: int) -> bool:
        """Whether most of the column's levels come in one region only, as provinces do within countries."""
        places = self._cells(column)
        for regions in self.regions:
            named = places[first_rows(group_numbers(places, regions))]
            times = np.unique(named[named != 0], return_counts=True)[1]
            if (regions.any() or mentions(self.table.names[column], "region", "name")) and (times == 1).mean() > 0.6:
                return True
        return False

    def _doubt_about(self, column: int, varying: list[int]) -> str | None:
        """Why the column's levels may not be parts that add up to their key's whole."""
        name, texts = self.table.names[column], self._levels(column)[1][:200]
        if mentions(name, "region", "name"):
            return self._doubt_about_places(column, varying)
        if _overlap(texts) and (mentions(name, "age") or are_ages(texts)):
            return _AGES
        if mentions(name, "age", "sex") or are_sexes(texts) or len(texts) > 30:
            return None
        sizes = self._sums(column).groupby(level=0)
        telling = (sizes.size() > 1) & (sizes.max() > 4)
        if telling.sum() > 1 and (sizes.min() == sizes.max())[telling].mean() > 0.9:
            return _TWICE
        words = list(map(plain_words, texts))
        has_refinement = any(re.fullmatch(rf"{whole} \D+", part) for whole, part in permutations(words, 2))
        has_others = any(mentions(text, "one_sex", *_NOT_CASES) for text in texts) and (
            len(texts) > 2 or not all(mentions(text, "part") for text in texts)
        )
        is_restated = all(means(text, "yes_no") for text in texts) and not any(
            self._holds_parts(k) for k in varying if k != column
        )
        is_restated = is_restated and self._are_alike()
        return "perhaps not parts of one whole" if has_refinement or has_others or is_restated else None

    def _doubt_about_places(self, column: int, varying: list[int]) -> str | None:
        """No two places may share an id. Rows that share a second label are of one place."""
        if not self.regions:
            return None
        regions, cells = self.regions[0], self._cells(column)
        labels = [k for k in self.others if k not in varying and is_about_regions(self.table.names[k])]
        has_name = any(len(self.table.distinct(k)) > max(1, 0.7 * len(pd.unique(regions))) for k in labels)
        if self._lies_within_regions(column):
            places = np.bincount(regions[first_rows(group_numbers(regions, cells))])
            is_name = cells.all() and len(self.regions) == 1 and (places[places > 0] == 1).mean() > 0.6
            is_named_apart = has_name and not mentions(self.table.names[column], "name")
            return "different places that share an id" if is_name and not is_named_apart else None
        are_alike = mentions(self.table.names[column], "region") and (len(self.regions) > 1 or not has_name)
        return "different places that are called alike" if are_alike else None

    def _are_alike(self) -> bool:
        """Whether a key's rows are alike in size, as successive reports of one count are and its parts are not."""
        sizes = pd.Series(np.nansum(self.values, axis=1)).groupby(self.keys)
        telling = (sizes.size() > 1) & (sizes.max() > 4)
        return bool(telling.sum() > 1 and (sizes.median() > 0.7 * sizes.max())[telling].mean() > 0.8)

    def _lag(self, column: int) -> float:
        """The mean sign of the days by which the column's dates follow the rows' own, or 0 if either has none."""
        own = [k for k in self.used if self.table.kinds[k] == Kind.DATE]
        if len(own) != 1 or self.table.kinds[column] != Kind.DATE:
            return 0
        lags = (self.table.days(column) - self.table.days(own[0])) / np.timedelta64(1, "D")
        return float(np.sign(np.nan_to_num(lags)).mean())

    def _ask(self, column: int, problem: str) -> Question:
        table, name, texts = self.table, self.table.names[column], self._levels(column)[1]
        sums = self._sums(column)
        fractional = set(sums[sums % 1 > 0].index.get_level_values(1))
        order = list(range(len(texts)))
        if is_about_time(table, column) or mentions(name, "revised"):
            order.sort(key=self._times(column).__getitem__, reverse=True)

        def rank(k: int) -> tuple[bool, ...]:
            text = texts[k]
            is_other = mentions(text, *_NOT_CASES, "no_case") or (text == "N" and "P" in texts)
            is_other |= problem == _DISEASES and means(text, "total")
            return k in fractional, is_other, not mentions(text, "cases", "new"), not is_whole(text), not text

        candidates = [table.rows_with(column, texts[k]) for k in sorted(order[:1000], key=rank)]
        has_measure = any(mentions(text, "no_place") and mentions(text, *_NOT_CASES) for text in texts[:200])
        sexes = [text for text in texts[:200] if means(text, "one_sex")]
        if len(sexes) > 1 and are_ages([text for text in texts[:200] if re.search(r"\d", text)]):
            both = tuple(argument for text in sexes for argument in table.rows_with(column, text).arguments)
            candidates.insert(0, Candidate(f"{listed(map(repr, sexes))}, added up", both))
        elif problem not in _NEVER_ADDED and not (has_measure or any(map(is_whole, texts[:200]))):
            candidates.insert(min(len(texts), MOST_SHOWN - 1), table.rows_with(column, "*", "all, added up"))
            candidates = self._other_meanings(column, sums) + candidates
        rows = f"has several rows for one {self.what}" if self.what else "has a row for each case"
        return Question(
            f"{table.place} {rows if column in self._varying() else 'has rows of several kinds'}, and the column "
            f"'{name}' shows that they are {problem}.",
            candidates,
            table=table.role,
            otherwise=f"Repeat {Argument('where')} to keep several. Or name columns with {Argument('columns')}.",
        )

    def _other_meanings(self, column: int, sums: pd.Series) -> list[Candidate]:
        """The column as the days of reports, as the regions, or as groups of which one lies within another."""
        table, name, texts = self.table, self.table.names[column], self._levels(column)[1]
        if not self.is_cases or not self.what:
            return []
        if lag := self._lag(column):
            [own] = [table.names[k] for k in self.used if table.kinds[k] == Kind.DATE]
            date, later = (own, name) if lag > 0 else (name, own)
            meanings = {"reported": "adds its cases", "as_of": "replaces the earlier ones"}
            return [
                answer(f"a row {meanings[role]} on '{later}'", columns={"date": date, role: later})
                for role in (("as_of", "reported") if lag > 0 and self._are_alike() else meanings)
            ]
        if table.kinds[column] != Kind.TEXT:
            return []
        if mentions(name, "setting"):
            # Two counts of like size would now and then change places, unless one is a part of the other.
            wide, levels = sums.unstack().fillna(0).to_numpy().T, range(len(texts) if 2 < len(texts) < 30 else 0)
            shares = {
                (k, j): wide[k].sum() / max(1, wide[j].sum())
                for k, j in permutations(levels, 2)
                if (wide[j] >= wide[k]).all()
            }
            inner = [texts[k] for k, _ in sorted(shares, key=shares.__getitem__)[-1:]]
            rest = tuple(Argument("where", {name: text}) for text in texts if text not in inner)
            return [Candidate(f"all but '{text}', which may lie within another", rest) for text in inner]
        known = ("disease", "disease_name", "measure", "revised", "cases", "no_case", "date", "stratum", *_NOT_CASES)
        is_unknown = not any(mentions(text, *known) for text in (name, *texts[:3]))
        is_finer = self._lies_within_regions(column) if is_about_regions(name) else not np.any(self.regions)
        as_regions = replace(table.candidate("region", column), label="they are the regions")
        return [as_regions] if is_unknown and is_finer else []


def _is_blank(text: str) -> bool:
    return is_missing(text) or mentions(text, "unknown")


def _overlap(ages: list[str]) -> bool:
    bands = sorted(set(filter(None, bands_of([text for text in ages if not text.isdigit()]))))
    return any(later[0] < earlier[1] for earlier, later in pairwise(bands))
