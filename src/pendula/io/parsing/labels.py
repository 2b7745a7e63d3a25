"""Columns that say which region a row is about."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pendula.io.formats.grid import Ints
from pendula.io.parsing.dates import is_year
from pendula.io.parsing.numbers import is_missing
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import is_total, means, mentions, words_for

_CODE = r"(?:[A-Z]{1,4}-?)?\d[\dA-Z]*"
_CODE_FIRST = re.compile(rf"(?:\.{{2,}}|>+ ?)?[\[(]?(?P<code>{_CODE})[\])]?(?: ?[-–:|] ?| +|_)(?P<name>[^\W\d].*)")
_CODE_LAST = re.compile(rf"(?P<name>.*[^\W\d].*?) ?[(\[<](?P<code>{_CODE})[)\]>]")
_AGES = re.compile(r"\d[a-z]? ?(?:\+|(?:[-–_~]|to|bis|a|à) ?[AY]?\d)|[<>≥] ?\d")
_NO_CODE = re.compile(r"NC|UNK|-\d+")


@dataclass(frozen=True)
class Label:
    """How a table calls a region: `text` is its cell, `name` what stands beside it, `place` where it first is.

    `is_remainder` marks a row that lacks the code which others have, or only names the larger area that they are in.
    """

    text: str
    name: str = ""
    place: str = ""
    is_remainder: bool = False

    def __str__(self) -> str:
        return f"'{self.text}' ({self.name})" if self.name and self.name != self.text else f"'{self.text}'"

    @property
    def is_total(self) -> bool:
        return is_total(self.text) or is_total(self.name)

    @property
    def is_nowhere(self) -> bool:
        """Whether it stands for an unknown region, or for the rest of some."""
        placeholder = re.fullmatch(r"|[-–.?]+|\d+[xX]{2,}", self.text)
        return bool(placeholder) or mentions(self.text, "unknown") or mentions(self.name, "unknown")

    @property
    def is_unassigned(self) -> bool:
        """Whether, if no region has this label, its cases are of some region all the same."""
        is_abroad = mentions(self.text, "elsewhere") or mentions(self.name, "elsewhere")
        return not is_abroad and (self.is_nowhere or (self.is_filler and is_missing(self.name)))

    @property
    def is_filler(self) -> bool:
        """Whether, if no region has this label, it says that the row is in none. NA may also be Naples."""
        return self.is_nowhere or self.is_remainder or is_missing(self.text) or self.is_like_no_code

    @property
    def is_like_no_code(self) -> bool:
        """As NC is, which may also be North Carolina."""
        return bool(_NO_CODE.fullmatch(self.text))


def code_and_name(text: str) -> tuple[str, str] | None:
    """The parts of '01 Stockholm' or 'Stockholm (01)', also after dots that indent it."""
    found = len(text) < 200 and (_CODE_FIRST.fullmatch(text) or _CODE_LAST.fullmatch(text))
    return (found["code"], found["name"].strip()) if found else None


def split_codes(texts: Sequence[str]) -> list[tuple[str, str]] | None:
    """The code and name in each text, if most hold both and no code has two names."""
    parts = {text: found for text in texts if (found := code_and_name(text))}
    if len(parts) <= len(set(texts)) / 2 or len({code for code, _ in parts.values()}) < len(parts):
        return None
    return [parts.get(text, (text, text)) for text in texts]


def as_code(text: str) -> str:
    """Without the '.0' that a code gets from being stored as a number."""
    return text[:-2] if re.fullmatch(r"[0-9]+\.0", text) else text


def is_about_regions(header: str) -> bool:
    measured = ("cases", "other_measure", "population", "rate", "coordinate", "age", "sex", "measure", "amount")
    return mentions(header, "region", "id", "name") and not mentions(header, *measured, "week", "year", "disease")


def is_about_time(table: Table, column: int) -> bool:
    """Whether the cells are dates, years, or periods that name their year, such as 2021Q1."""
    texts = table.distinct(column)
    if table.kinds[column] == Kind.TEXT or mentions(table.names[column], "date", "year", "month"):
        return bool(texts) and all(re.search(r"(?<!\d)(19|20)\d\d", text) for text in texts)
    return table.kinds[column] == Kind.DATE or (bool(texts) and all(map(is_year, texts)))


def names_diseases(texts: Iterable[str]) -> bool:
    """Whether the texts speak of several diseases, as 'Flu' and 'RSV' do, and 'Flu A' and 'Flu B' do not."""
    return len({words for text in set(texts) if (words := words_for(text, "disease_name"))}) > 1


def are_ages(texts: Sequence[str]) -> bool:
    """Whether the texts are like 0-4, 65+ or 20s, in any language."""
    if len(texts) > 1 and all(mentions(text, "life_stage") for text in texts):
        return True
    numbered = [text for text in texts if re.search(r"\d", text)]
    if len(numbered) < max(2, len(texts) - 2) or any(re.search(r"\d{4}", text) for text in numbered):
        return False
    endings = {re.sub(r"^\d+", "", text) for text in numbered}
    are_units = len(endings) == 1 and all(re.match(r"\d+ ?[^\W\d]+$", text) for text in numbered)
    return are_units or sum(bool(_AGES.search(text)) for text in numbered) > max(1, len(numbered) / 2 - 1)


def are_sexes(texts: Sequence[str]) -> bool:
    named = [text for text in texts if not (is_missing(text) or mentions(text, "unknown") or is_total(text))]
    return 0 < len(named) < 5 and all(means(text, "one_sex") or text.upper() in ("M", "F", "W", "U") for text in named)


def holds_labels(table: Table, column: int) -> bool:
    """Whether the cells could be names or codes, as fractions and dates cannot."""
    if table.kinds[column] != Kind.NUMBER:
        return table.kinds[column] == Kind.TEXT or mentions(table.names[column], "region")
    return not any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text) for text in table.texts[table.codes[:200, column]])


def holds_codes(table: Table, column: int) -> bool:
    if mentions(table.names[column], "name"):
        return False
    sample = [text for text in table.texts[table.codes[:200, column]] if text]
    return mentions(table.names[column], "id") or all(re.fullmatch(r"[A-Z]*[\d.]+[A-Z]?", text) for text in sample)


def finest(table: Table, columns: Sequence[int]) -> list[int]:
    """Of columns about regions, the one that tells the most apart. Codes go before names, and row numbers last."""
    sizes = {column: len(table.distinct(column)) for column in columns}
    nearly = [column for column in columns if sizes[column] >= 0.7 * max(sizes.values())]

    def rank(k: int) -> tuple[bool, bool, int, int]:
        digits = len(table.cell(0, k)) if table.kinds[k] == Kind.NUMBER else 0
        return counts_rows(table, k), not holds_codes(table, k), -sizes[k], -digits

    return sorted(nearly, key=rank)[:1]


def counts_rows(table: Table, column: int) -> bool:
    """Whether it merely numbers the rows."""
    name = table.names[column]
    if table.kinds[column] != Kind.NUMBER or mentions(name, "region", "age") or name.lower() in ("id", "code"):
        return False
    cells = table.texts[table.codes[:50, column]].tolist()
    return len(cells) > 1 and any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def names_beside(table: Table, column: int, candidates: Sequence[int]) -> int | None:
    """The column of text that names the regions of `column` most closely."""
    own = table.codes[:, column]
    labelled = own != 0
    size = len(table.distinct(column))
    fitting = [
        other
        for other in candidates
        if other != column
        and table.kinds[other] == Kind.TEXT
        and len(table.distinct(other)) >= min(2, size)
        and group_numbers(own[labelled], table.codes[labelled, other]).max(initial=0) < 1.1 * size
    ]
    return min(
        fitting,
        key=lambda k: (holds_codes(table, k), -len(table.distinct(k)), not mentions(table.names[k], "name")),
        default=None,
    )


def row_labels(table: Table, column: int, beside: int | None) -> tuple[Ints, list[Label]]:
    """Each row's position among the distinct labels, and those.

    A name stands in for an empty code, unless it is a larger area's."""
    own = table.codes[:, column]
    groups = group_numbers(own if beside is None else np.where(own != 0, own, table.codes[:, beside]))
    shared = set() if beside is None or own.all() else set(table.texts[np.unique(table.codes[own != 0, beside])])
    coded = holds_codes(table, column)
    is_coarser = coded and 0 < 2 * len(shared) < len(table.distinct(column))
    labels = []
    for row in first_rows(groups):
        name = "" if beside is None else table.cell(row, beside)
        is_remainder = not own[row] and (coded or name in shared)
        text = as_code(table.cell(row, column)) or ("" if is_coarser else name)
        labels.append(Label(text, name, table.at(row), is_remainder))
    return groups, labels
