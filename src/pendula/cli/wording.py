"""The library's arguments as flags."""

import re
from collections.abc import Mapping

from pendula.errors import Argument
from pendula.shells import quoted

_BLANKS = {"columns": "NAME", "sheet": "NAME", "initial": "PEOPLE", "population": "N"}


def as_flag(argument: Argument) -> str:
    flag, *value = flag_words(argument)
    return " ".join([flag, *map(_word, value)])


def flag_words(argument: Argument) -> list[str]:
    flag, value = argument.flag, argument.value
    if value is None or value is True:
        return [flag]
    blank = _BLANKS.get(argument.name, "...")
    if not isinstance(value, Mapping):
        return [flag, _typed(value, blank)]
    if any(isinstance(item, Mapping) for item in value.values()):
        value = {f"{name}@{region}": each for name, item in value.items() for region, each in item.items()}
    pairs = ",".join(f"{key}={_typed(item, blank if len(value) == 1 else '...')}" for key, item in value.items())
    return [flag, pairs]


def _word(text: str) -> str:
    """Within a word, commas, @ and letters beyond ASCII mean nothing to a shell, and advice reads better bare."""
    return text if re.fullmatch(r"[\w.][\w=,.+/@:-]*", text) else quoted(text)


def _typed(value: object, blank: str) -> str:
    return blank if value is ... else ":".join(map(str, value)) if isinstance(value, tuple) else str(value)
