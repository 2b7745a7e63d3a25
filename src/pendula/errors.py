"""The one error that bad input raises, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave cannot be used. The message has the place, the cause and the way out."""


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, cut short where there are many."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that points from an unknown name to the nearest known one, or lists them."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {listed(by_lower_case.values(), most=12)}." if by_lower_case else "There are none."


def require_known(name: str, known: Iterable[str], what: str) -> None:
    """Refuse a `name` that is not among `known`; `what` says what it should be, as in 'a solver'."""
    known = list(known)
    if name not in known:
        raise InputError(f"'{name}' is not {what}. {suggestion(str(name), known)}")
