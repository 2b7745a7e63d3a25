"""The library's arguments as flags."""

from collections.abc import Mapping

from pendula.errors import Argument

_FLAGS = {"since": "from", "parameters": "set", "commuting": "commuters", "steps": "max-steps"}
"""Where the flag is not the keyword."""


def as_flag(argument: Argument) -> str:
    flag, value = "--" + _FLAGS.get(argument.name, argument.name.replace("_", "-")), argument.value
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        value = ",".join(f"{key}={'...' if item is ... else item}" for key, item in value.items())
    return f"{flag} {value}"
