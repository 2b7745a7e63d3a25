"""The one error that bad input raises, and the wording that its messages share."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeAlias


class InputError(ValueError):
    """Something the user gave cannot be used. The message has the place, the cause and the way out.

    `argument` is the keyword of the argument that would settle it, if there is one.
    """

    def __init__(self, *args: object, argument: str | None = None) -> None:
        super().__init__(*args)
        self.argument = argument


_FLAGS = {
    "since": "from",
    "parameters": "set",
    "commuting": "commuters",
    "contacts_file": "age-contacts",
    "steps": "max-steps",
    "changes": "over-time",
    "span": "vary",
    "folder": "out",
    "kind": "format",
}
"""Where the flag is not the keyword."""


@dataclass(frozen=True)
class Argument:
    """An argument by its Python keyword, perhaps with a value, to name in an error or a note.

    It prints as the front in use words it: a keyword, a flag or a control. So print it when the message is made,
    never into a constant. A value of `...` is for the user to fill in. `python` is how a caller writes it, where
    that takes more than the keyword and this value.
    """

    name: str
    value: object = None
    python: str | None = None

    @property
    def flag(self) -> str:
        return "--" + _FLAGS.get(self.name, self.name.replace("_", "-"))

    def __str__(self) -> str:
        return WORDING.get()(self)


Wording: TypeAlias = Callable[[Argument], str]

_OWNERS = {
    "read_tables": "cases regions commuters shapes counts columns sheet start where aliases merge dates decimal "
    "layout encoding absent drop_unmatched project weeks merge_prefix as_of delay incomplete holidays "
    "missing disease stay thresholds population_unit commuter_unit drop_withheld",
    "Free": "bounds by_region changes",
    "fit": "free method steps",
}
"""Keywords that messages name although the user may have called something else."""


def as_keyword(argument: Argument) -> str:
    def literal(value: object) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
        return "..." if value is ... else f'"{value}"' if isinstance(value, str) else str(value)

    name, value = argument.name, argument.value
    if argument.python:
        return f"`{argument.python}`"
    for owner, keywords in _OWNERS.items():
        if name in keywords.split():
            return f"`{owner}({name}={literal(... if value is None else value)})`"
    return f"`{name}`" if value is None else f"`{name}={literal(value)}`"


WORDING: ContextVar[Wording] = ContextVar("wording", default=as_keyword)


@contextmanager
def worded(wording: Wording) -> Iterator[None]:
    """A front says how the messages made inside this block name arguments."""
    token = WORDING.set(wording)
    try:
        yield
    finally:
        WORDING.reset(token)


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
