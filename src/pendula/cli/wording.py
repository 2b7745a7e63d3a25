"""The library's arguments as flags."""

import re
from collections.abc import Mapping

from pendula.errors import Argument

_FLAGS = {
    "since": "from",
    "parameters": "set",
    "commuting": "commuters",
    "steps": "max-steps",
    "changes": "over-time",
    "span": "vary",
    "folder": "out",
    "kind": "format",
}
"""Where the flag is not the keyword."""
_BLANKS = {"columns": "NAME", "sheet": "NAME", "initial": "PEOPLE", "population": "N"}


def as_flag(argument: Argument) -> str:
    flag, value = "--" + _FLAGS.get(argument.name, argument.name.replace("_", "-")), argument.value
    if value is None or value is True:
        return flag
    blank = _BLANKS.get(argument.name, "...")
    if not isinstance(value, Mapping):
        typed = _typed(value, blank)
        needs_quotes = argument.name in ("sheet", "delay") and re.search(r"[^\w=.-]", typed)
        return f'{flag} "{typed}"' if needs_quotes else f"{flag} {typed}"
    if any(isinstance(item, Mapping) for item in value.values()):
        value = {f"{name}@{region}": each for name, item in value.items() for region, each in item.items()}
    pairs = ",".join(f"{key}={_typed(item, blank if len(value) == 1 else '...')}" for key, item in value.items())
    if argument.name == "columns" and re.search(r"[^\w=,.+/@:-]", pairs):
        return f'{flag} "{pairs}"'
    return f"{flag} '{pairs}'" if argument.name == "where" else f"{flag} {pairs}"


def _typed(value: object, blank: str) -> str:
    return blank if value is ... else ":".join(map(str, value)) if isinstance(value, tuple) else str(value)
