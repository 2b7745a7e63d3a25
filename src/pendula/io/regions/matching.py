"""Which region a label means. A label that fits two is never guessed."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property

import numpy as np
import pandas as pd

from pendula.data import Regions
from pendula.errors import Argument, InputError, listed, suggestion
from pendula.io.formats.grid import Ints
from pendula.io.parsing.labels import Label, as_code, code_and_name, finest, row_labels, split_codes
from pendula.io.parsing.numbers import is_missing
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import counted, folded, without
from pendula.io.questions import Candidate, Question, answer

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe"})
_IN_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:[.,\s][0-9]{3})+")


def same_code(text: str) -> str:
    """Equal for 09001, 9001, 9,001 and 9001.0, and in any letter case."""
    code = re.sub(r"\D", "", text) if _IN_THOUSANDS.fullmatch(text) else as_code(text)
    return code.lstrip("0") or "0" if re.fullmatch("[0-9]+", code) else " ".join(code.casefold().split())


def _loosely(text: str) -> str:
    return folded(text) if re.search(r"[^\W\d]", text) else same_code(text)


def _transliterated(text: str) -> str:
    return _loosely(text.lower().translate(_UMLAUTS))


def _proper_name(text: str) -> str:
    """'Kiel' for 'SK Kiel' and 'Kiel, Stadt'."""
    return without(text, "region", "cases") or text


def larger_areas(ids: Iterable[str | None]) -> Callable[[Label], bool]:
    """A test for codes that others extend, as 09001 does 09 and 09000."""
    codes = [region for region in ids if region and re.search(r"\d", region)]
    stems = {code[:k] for code in codes for k in range(1, len(code) - code.isdigit())}
    stems |= {""} if codes else set()
    return lambda label: label.text in stems or re.sub("0{2,}$", "", label.text) in stems


def _parts_of(whole: str, codes: Iterable[str]) -> list[str]:
    """Those that extend the code of `whole`, if several do."""
    stem = re.sub("0{2,}$", "", whole)
    parts = sorted(code for code in codes if code.startswith(stem) and stem.isdigit())
    return parts if len(parts) > 1 else []


_KEYS: tuple[Callable[[str], str], ...] = (str, same_code, _loosely, _transliterated, _proper_name)


@dataclass(frozen=True)
class Directory:
    """The regions that the other tables must refer to.

    `spellings` are their ids, names and other labels. `outside` holds the ids that `where` left out, and `unpeopled`
    the place of those without a population. An alias for '' leaves its rows out. `require_apart` asks about
    those of some regions that their table shows to lie within each other, given whether it had sums of regions.
    """

    place: str
    spellings: Mapping[str, Sequence[str]]
    aliases: Mapping[str, str] = field(default_factory=dict)
    outside: frozenset[str] = frozenset()
    unpeopled: Mapping[str, str] = field(default_factory=dict)
    require_apart: Callable[[Regions, bool], None] = lambda *_: None

    @cached_property
    def _indexes(self) -> dict[tuple[int, bool], dict[str, list[str]]]:
        return {}

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return {_loosely(alias): target for alias, target in self.aliases.items()}

    def alias_of(self, text: str) -> str | None:
        return self.aliases.get(text, self._aliases.get(_loosely(text))) if self.aliases else None

    def _fitting(self, text: str, level: int, by_id: bool) -> list[str]:
        if (level, by_id) not in self._indexes:
            index = defaultdict(list)
            for region, others in self.spellings.items():
                for key in {_KEYS[level](spelling) for spelling in ([region] if by_id else others) if spelling}:
                    index[key].append(region)
            self._indexes[level, by_id] = index
        return self._indexes[level, by_id].get(_KEYS[level](text), [])

    def lookup(self, text: str) -> tuple[list[str], int]:
        """The regions that fit `text` under the strictest comparison that any does, and that comparison's rank."""
        if not self.spellings:
            return [], 0
        parts = code_and_name(text)
        for level in range(len(_KEYS)):
            if found := self._fitting(text, level, True) or self._fitting(text, level, False):
                return found, level
            if parts and level == 1 and (found := self._fitting(parts[0], level, True)):
                return found, level
        # Where the regions have codes too, a name must not overrule a code that differs.
        has_codes = any(character.isdigit() for character in next(iter(self.spellings), ""))
        return self.lookup(parts[1]) if parts and not has_codes else ([], 0)

    def coverage(self, texts: Iterable[str]) -> int:
        """How many regions these texts refer to."""
        found = (self.lookup(self.alias_of(text) or text)[0] for text in texts)
        return len({regions[0] for regions in found if len(regions) == 1})

    def match(self, labels: Sequence[Label], table: Table) -> list[str | None]:
        """The id for each label: '' where it is to be left out, None where no region fits."""
        if not self.spellings:
            return self._own_ids(labels, table)
        ids: list[str | None] = []
        claims: dict[str, dict[str, tuple[Label, int]]] = defaultdict(dict)
        for label in labels:
            if (region := self._by_alias(label)) is None:
                found, level = self.lookup(label.text)
                if label.is_remainder and level == len(_KEYS) - 1:
                    found = []  # New York City has no code because it is not New York County
                if len(found) > 1:
                    problem = f"{label.place}: {label} fits several regions of {self.place}."
                    raise self._which(problem, label, found, table)
                if region := next(iter(found), None):
                    claims[region][_transliterated(label.text)] = label, level
            ids.append("" if region in self.outside else region)
        self._review(claims, table)
        return ids

    def _by_alias(self, label: Label) -> str | None:
        target = self.alias_of(label.text)
        if target is None and label.name and not self.lookup(label.text)[0]:
            target = self.alias_of(label.name)
        if not target:
            return target
        found, _ = self.lookup(target)
        if len(found) != 1:
            raise InputError(
                f"The alias '{label.text}' stands for '{target}', which is not an id in {self.place}. "
                f"{suggestion(target, self.spellings)}"
            )
        return found[0]

    def _review(self, claims: Mapping[str, Mapping[str, tuple[Label, int]]], table: Table) -> None:
        inexact = []
        for region, rivals in claims.items():
            # A name that also stands beside the region's code is no other place.
            names = {label.name for label, level in rivals.values() if level < 2 and label.name != label.text}
            apart = [(label, level) for label, level in rivals.values() if label.text not in names]
            if len(apart) > 1 and any(level == len(_KEYS) - 1 for _, level in apart):
                (one, _), (other, _), *_ = apart
                problem = f"{other.place}: {one} and {other} both resemble {self.show(region)} of {self.place}."
                raise self._which(f"{problem} What is {other}?", other, [region], table)
            inexact += [
                f"'{label.text}' to {self.show(region)}"
                for label, level in rivals.values()
                if level and (code_and_name(label.text) or [""])[0] != region
            ]
        if inexact:
            table.note(
                f"matched {counted(len(inexact), 'region')} despite leading zeros, case, accents or words like "
                f"'county': {listed(inexact, most=4)}."
            )

    def _own_ids(self, labels: Sequence[Label], table: Table) -> list[str | None]:
        """Without a table of regions, the labels are the ids, in their fullest spelling."""
        texts = [label.text for label in labels]
        codes = [code for code, _ in parts] if (parts := split_codes(texts)) else texts
        fullest = {same_code(code): code for code in sorted(codes, key=lambda code: (len(code), not code.isupper()))}
        ids: list[str | None] = []
        short = {text for text in texts if text.isalpha() and len(text) <= 3}
        abbreviations = short if 2 * sum(text in short for text in texts) > len(texts) else set()  # as NA is for Naples
        for label, code in zip(labels, codes, strict=True):
            alias = self.alias_of(label.text)
            is_mark = is_missing(label.text) or label.is_like_no_code
            is_nowhere = label.is_nowhere or (is_mark and label.text not in abbreviations)
            is_doubtful = label.is_like_no_code and not (is_nowhere or label.name) and alias is None
            if is_doubtful and len(set(map(len, abbreviations))) > 1:  # among codes of one length, it is one of them
                raise table.ask(
                    f"{label} may be a region's code, or say that the region is not known.",
                    answer("it is not known", missing=label.text),
                    answer("it is a region", aliases={label.text: label.text}),
                )
            is_region = not (label.is_total or is_nowhere) or (len(labels) == 1 and bool(code))
            ids.append(alias if alias is not None else fullest[same_code(code)] if is_region else None)
        return ids

    def show(self, region: str) -> str:
        return str(Label(region, next(iter(self.spellings.get(region, ())), "")))

    def unused(self, ids: Iterable[str | None]) -> list[str]:
        """The regions that should be among `ids`, and are not."""
        accounted = {*ids, *self.outside, *self.unpeopled}
        return [region for region in self.spellings if region not in accounted]

    def require_wider_area(self, unmatched: Sequence[Label], ids: Iterable[str | None], table: Table) -> None:
        """Many labels that fit no region are a wider area, unless one may be meant for a region that nothing fits.

        One or two are more likely typing errors. Codes that begin differently are taken to be of different states.
        """
        unused = self.unused(ids)
        beginnings = {region[:2] for region in unused}
        texts = [label.text for label in unmatched]
        are_apart = len(unused) < len(self.spellings) / 20 and all(map(str.isdigit, (*unused, *texts)))
        width, are_few = max(map(len, unused), default=0), len(unmatched) < 3
        near = [label for label in unmatched if not are_apart or label.text.zfill(width)[:2] in beginnings]
        doubtful = unmatched if are_few else near if unused else []
        if not doubtful or table.options.drop_unmatched:
            return
        label, among = doubtful[0], unused or self.spellings
        known = {_loosely(text): region for region in among for text in (region, *self.spellings[region]) if text}
        cutoff = 0.55 if 0 < len(unused) < 20 else 0.75  # among many names, some are alike by chance
        close = [known[key] for key in get_close_matches(_loosely(label.text), known, cutoff=cutoff)]
        problem = (
            f"{label.place}: {label} has {table.role} but is not among the regions and populations of {self.place}."
        )
        problem += f" Nor {'are' if doubtful[2:] else 'is'} {listed(doubtful[1:], most=5)}." if doubtful[1:] else ""
        problem += f" Did you mean {self.show(close[0])}?" if close else ""
        likely, mergers = close + (unused if len(unused) < 4 else []), self._mergers(label, doubtful, unused)
        raise self._which(problem, label, likely, table, *mergers)

    def _mergers(self, label: Label, unmatched: Sequence[Label], unused: Sequence[str]) -> list[Candidate]:
        """Where one table has a whole, like 11000, and the other its parts, like 11001 to 11012."""
        for whole in unused:
            if label.text in (parts := _parts_of(whole, [each.text for each in unmatched])):
                meaning = f"add up {listed(parts, 3)} as {self.show(whole)}"
                return [answer(meaning, merge=dict.fromkeys(parts, whole))]
        if not (parts := _parts_of(label.text, unused)):
            return []
        # The tables are merged after they are read, so until then the whole stands for one of its parts.
        meaning = f"add up {listed(parts, 3)} as {label}"
        return [answer(meaning, merge=dict.fromkeys(parts, label.text), aliases={label.text: parts[0]})]

    def _which(self, problem: str, label: Label, regions: Sequence[str], table: Table, *first: Candidate) -> Question:
        meanings = {region: f"it is {self.show(region)}" for region in regions} | {"": "leave it out"}
        answers = [*first, *(answer(meaning, aliases={label.text: region}) for region, meaning in meanings.items())]
        if not self.lookup(label.text)[0]:
            answers.append(answer("leave out all that fit no region", drop_unmatched=True))
        way_out = f"Or correct the tables, or match it in a table alias,id given with {Argument('aliases')}."
        return Question(problem, answers, table=table.role, otherwise=way_out, argument="aliases")

    def with_people(self, ids: Sequence[str | None], amounts: np.ndarray, table: Table) -> list[str | None]:
        """With '' for the regions that have no population. One that has any of the table's `amounts` is asked about."""
        for region in (region for region, amount in zip(ids, amounts, strict=True) if region and amount):
            if region in self.unpeopled and not table.options.drop_unmatched:
                raise self.no_population(region, table.role)
        return ["" if region in self.unpeopled else region for region in ids]

    def no_population(self, region: str, what: str) -> Question:
        problem = f"{self.unpeopled[region]}: {self.show(region)} has {what} but no population."
        without = answer("leave out the regions without one", drop_unmatched=True)
        return Question(problem, [without], table="regions", otherwise="Or fill it in.")


def best_labels(table: Table, columns: Sequence[int], directory: Directory) -> list[int]:
    """Of columns about regions, the one that refers to the most known ones."""
    if len(columns) < 2:
        return list(columns)
    covered = {k: directory.coverage(table.distinct(k)[:20_000]) for k in columns}
    best = [k for k in columns if covered[k] >= 0.9 * max(covered.values())]
    if max(covered.values()):  # of the columns that fit, those with the fewest other labels
        share = {k: covered[k] / len(table.distinct(k)) for k in best}
        best = [k for k in best if share[k] >= 0.5 * max(share.values())]
    return finest(table, best)


def region_rows(table: Table, column: int, regions: Regions, *, with_total: bool = False) -> Ints:
    """Each row's position among regions that are settled already. Their total, if it is allowed, has −1."""
    spellings = {region: (name,) for region, name in zip(regions.ids, regions.names, strict=True)}
    rows, labels = row_labels(table, column, None)
    found = Directory("the regions", spellings).match(labels, table)
    for k, label in enumerate(labels):
        if not (found[k] or (with_total and label.is_total)):
            table.refuse(
                rows == k, column, f"{label} is not a region of this run. {suggestion(label.text, regions.ids)}"
            )
    return pd.Index(regions.ids).get_indexer(pd.Index([region or "" for region in found]))[rows]
