"""Numbers with a decimal point or comma, and the marks for a value that is missing."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Literal, TypeAlias

import numpy as np

from pendula.data import Floats
from pendula.errors import InputError
from pendula.io.questions import Question, answer

Quantity: TypeAlias = Literal["residents", "people", "any"]
"""Residents are never fractions, and other people seldom are. That can settle what 1.234 means."""

_MISSING = re.compile(
    r"|na|n/a|n\.a\.?|nan|null|none|nd|n\.d\.?|k\.a\.?|#n/a|#nv|н/д|[-–—.…*/x?]+|:(?: ?[a-z]+)?|\[[a-z]\]|[<≤] ?[0-9]+"
    r"|\[missing\]",
    re.IGNORECASE,
)
_FOOTNOTE = r"(?: [bdeprsu]{1,3}| ?\*+| ?\([0-9]{1,2}\))?"
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_SPELLINGS = {
    decimal: re.compile(
        rf"([-+−]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{other}][0-9]{{3}})+(?![eE])|(?:[ '’][0-9]{{3}})+))"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?){_FOOTNOTE}"
    )
    for decimal, (mark, other) in _MARKS.items()
}
_TO_PYTHON = {
    decimal: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(f"{other} '’"))
    for decimal, (mark, other) in _MARKS.items()
}


def is_number(text: str) -> bool:
    return any(spelling.fullmatch(text.rstrip(" %")) for spelling in _SPELLINGS.values())


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def upper_limit(text: str) -> float:
    """The most that a censored count such as <5 can be, and NaN for any other text."""
    found = re.fullmatch(r"([<≤]) ?([0-9]{1,9})", text)
    return max(int(found[2]) - (found[1] == "<"), 0) if found else np.nan


def _value(text: str, decimal: str) -> float:
    found = _SPELLINGS[decimal].fullmatch(text)
    return float(found[1].translate(_TO_PYTHON[decimal])) if found else np.nan


def loose_numbers(texts: Sequence[str], decimal: str | None) -> Floats:
    """With the decimal mark that reads the most of them, or else that makes them whole."""
    readings = [
        np.array([_value(text.rstrip(" %"), mark) for text in texts]) for mark in ([decimal] if decimal else _MARKS)
    ]
    return min(
        readings, key=lambda values: (np.isnan(values).sum(), (np.nan_to_num(values, posinf=0, neginf=0) % 1).any())
    ).clip(-1e18, 1e18)


def parse_numbers(
    texts: Sequence[str],
    quantity: Quantity,
    decimal: str | None,
    separator: str,
    others: Iterable[str],
    where: Callable[[int], str],
) -> tuple[Floats, str | None]:
    """The values of `texts`, all read with one decimal mark, and a sentence if that was not plain.

    `others` are the cells of the table's other columns of measures, and `where(k)` is the place of text k.
    """
    readings = {mark: np.array([_value(text, mark) for text in texts]) for mark in _MARKS}
    point, comma = (~np.isnan(values) for values in readings.values())
    for k in np.flatnonzero(~point & ~comma).tolist():
        if not is_missing(texts[k]):
            is_percent = texts[k].endswith("%") and quantity == "people"
            percent = answer("the values are percentages", counts="percent")
            raise Question(
                f"{where(k)}: '{texts[k][:60]}' is not a number.",
                [percent if is_percent else answer("it marks a missing value", missing=texts[k][:60])],
                otherwise="Or correct it.",
            )
    remark = None
    ambiguous = point & comma & (readings["point"] != readings["comma"])
    if decimal is None and ambiguous.any() and (point == comma).all():
        k = int(ambiguous.argmax())
        mark, other = ("point", "comma") if "." in texts[k] else ("comma", "point")
        marked, unmarked = (list(compress(texts, cells)) for cells in (ambiguous, point & ~ambiguous))
        if (decimal := _decimal_mark(marked, unmarked, quantity, separator, others)) is None:
            answers = [
                answer(f"thousands, {readings[other][k]:.0f}", decimal=other),
                answer(f"decimals, {readings[mark][k]:g}", decimal=mark),
            ]
            raise Question(
                f"{where(k)}: '{texts[k]}' is ambiguous: the {mark} may mark decimals or thousands, and no other "
                "number settles it.",
                answers[::-1] if quantity == "any" else answers,
                otherwise="Or write thousands without a mark, and fractions with a fourth decimal.",
            )
        remark = f"the {mark} in numbers like {texts[k]} marks {'decimals' if mark == decimal else 'thousands'}."
    decimal = decimal or ("comma" if comma.sum() > point.sum() else "point")
    values = readings[decimal]
    if (unread := (point | comma) & np.isnan(values)).any():
        k = int(unread.argmax())
        raise InputError(
            f"{where(k)}: '{texts[k]}' is not a number with a decimal {decimal}, as the others are read. "
            "Write all numbers in one way."
        )
    if (are_huge := np.abs(values) > 1e15).any():
        k = int(are_huge.argmax())
        raise InputError(f"{where(k)}: '{texts[k][:60]}' is too large to be a count. Correct it.")
    return values, remark


def _decimal_mark(
    marked: list[str], unmarked: list[str], quantity: Quantity, separator: str, others: Iterable[str]
) -> str | None:
    """Where every number that has a mark has three digits after it. None if no evidence rules out either."""
    if len({"." in text for text in marked}) > 1:
        return None
    as_decimals, as_thousands = ("point", "comma") if "." in marked[0] else ("comma", "point")
    if quantity == "residents":
        return as_thousands
    if any(re.search("[0-9]{4}", text) for text in unmarked):
        return as_decimals if quantity == "any" and (separator, as_decimals) != (",", "comma") else None
    # One fraction in a thousand is whole, but for 0. And who writes 20 rather than 20.000 would not write 19.620.
    whole = [text for text in unmarked if text.strip("0")]
    is_padded = bool(whole) and any(text.endswith("0") for text in marked)
    are_often_whole = len(marked) + len(whole) >= 5 and len(whole) > len(marked) / 50
    if quantity != "any" and (is_padded or (as_thousands == "point" if separator == "," else are_often_whole)):
        return as_thousands
    fractions = [found[1] for text in others if (found := re.fullmatch(r"-?[0-9]+([.,])[0-9]{1,2}", text))]
    if len(fractions) >= 3 and len(set(fractions)) == 1:
        elsewhere = "point" if fractions[0] == "." else "comma"
        return elsewhere if quantity == "any" or elsewhere == as_thousands else None
    return as_decimals if quantity == "any" and separator == "," and as_decimals == "point" and not is_padded else None
