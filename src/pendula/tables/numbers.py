"""Numbers with a decimal point or comma, and the marks for a value that is missing."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pendula.data.values import Floats
from pendula.errors import InputError
from pendula.tables.grid import Mask, Texts

Quantity: TypeAlias = Literal["residents", "people", "any"]
"""Residents are never fractions, and other people seldom are. That can settle what 1.234 means."""

_MISSING = (
    r"(?i)(?:|na|n/a|n\.a\.?|nan|null|none|nd|n\.d\.?|k\.a\.?|#n/a|#nv|н/д|[-–—.…*/x?]+|:(?: ?[a-z]+)?|\[[a-z]\])"
)
_SUPPRESSED = r"[<≤] ?[0-9]+"
_FOOTNOTE = r" [bdeprsu]{1,3}$| ?\*+$"
_MARKS = {"point": (r"\.", ","), "comma": (",", r"\.")}


def _spelling(decimal: str) -> str:
    point, other = _MARKS[decimal]
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{3}})+|(?:[ '’][0-9]{{3}})+))"
    return rf"[-+]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"


def _tidied(texts: Texts) -> pd.Series:
    return pd.Series(texts, dtype="str").str.replace("−", "-").str.replace(_FOOTNOTE, "", regex=True)


def _fit(texts: pd.Series, pattern: str) -> Mask:
    return texts.str.fullmatch(pattern).to_numpy(bool)


def are_numbers(texts: Texts) -> Mask:
    return _fit(_tidied(texts), f"(?:{_spelling('point')}|{_spelling('comma')})")


def are_missing(texts: Texts) -> Mask:
    cells = pd.Series(texts, dtype="str")
    return _fit(cells, _MISSING) | _fit(cells, _SUPPRESSED)


def parse_numbers(
    texts: Texts, quantity: Quantity, decimal: str | None, separator: str, others: Texts, where: Callable[[int], str]
) -> tuple[Floats, str | None]:
    """The values of `texts`, all read with one decimal mark, and a sentence if that took judgement.

    `others` are the rest of the file's cells, and `where(k)` is the place of text k.
    """
    cells, missing = _tidied(texts), are_missing(texts)
    fits = {mark: _fit(cells, _spelling(mark)) & ~missing for mark in _MARKS}
    for k in np.flatnonzero(~(missing | fits["point"] | fits["comma"])):
        raise InputError(f"{where(k)}: '{texts[k][:60]}' is not a number. Correct it, or leave the cell empty.")
    remark = None
    if decimal is None:
        only = {mark: int((fit & ~(fits["point"] & fits["comma"])).sum()) for mark, fit in fits.items()}
        decimal = "comma" if only["comma"] > only["point"] else "point"
        marked = cells.str.contains(r"[.,]").to_numpy(bool) & ~missing
        if not any(only.values()) and marked.any():
            k = int(marked.argmax())
            settled = _settle(cells[marked], cells[~marked & ~missing], quantity, separator, others)
            if settled is None:
                mark, other = ("point", "comma") if "." in texts[k] else ("comma", "point")
                raise InputError(
                    f"{where(k)}: '{texts[k]}' is ambiguous: the {mark} may mark decimals or thousands, and no other "
                    f"number settles it. Give --decimal {mark} for decimals, or --decimal {other} for thousands."
                )
            decimal = settled
            meaning = "decimals" if ("." in texts[k]) == (decimal == "point") else "thousands"
            remark = f"the mark in numbers like {texts[k]} was read as marking {meaning}. If not, give --decimal."
    for k in np.flatnonzero(~(missing | fits[decimal])):
        raise InputError(
            f"{where(k)}: '{texts[k]}' is not a number with a decimal {decimal}, as the others are read. "
            "Write all numbers in one way."
        )
    plain = cells.where(~missing, "nan").str.replace(rf"[ '’+]|{_MARKS[decimal][1]}", "", regex=True)
    values = plain.str.replace(",", ".").to_numpy(object).astype(float)
    for k in np.flatnonzero(np.abs(values) > 1e15):
        raise InputError(f"{where(k)}: '{texts[k][:60]}' is too large to be a count. Correct it.")
    return values, remark


def _settle(marked: pd.Series, unmarked: pd.Series, quantity: Quantity, separator: str, others: Texts) -> str | None:
    """The decimal mark, where every number that has a mark has three digits after it."""
    if marked.str.contains(",").any() and marked.str.contains(".", regex=False).any():
        return None
    as_decimals, as_thousands = ("point", "comma") if "." in marked.iloc[0] else ("comma", "point")
    if unmarked.str.contains("[0-9]{4}").any():
        return None if quantity != "any" else as_decimals
    # Whoever writes 20 rather than 20.000 would write 19.62 rather than 19.620.
    padded = marked.str.endswith("0").any() and len(unmarked) > 0
    if quantity != "any":
        several = len(marked) + len(unmarked) >= 5 and (len(unmarked) > 0 or quantity == "residents")
        if padded or (as_thousands == "point" if separator == "," else several):
            return as_thousands
    rest = pd.Series(others, dtype="str")
    seen = [mark for mark, (point, _) in _MARKS.items() if _fit(rest, rf"-?[0-9]+{point}[0-9]{{1,2}}").any()]
    if len(seen) == 1 and (quantity == "any" or seen[0] == as_thousands):
        return seen[0]
    return as_decimals if quantity == "any" and separator == "," and as_decimals == "point" and not padded else None
