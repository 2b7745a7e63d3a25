"""An engine's numerical settings, such as its number of places, as things to fit."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, get_args, get_type_hints


def settings_of(engine: Any) -> dict[str, type]:
    """Whether each is an int or a float."""
    if not is_dataclass(engine):
        return {}
    hints = get_type_hints(type(engine))
    kinds = {field.name: get_args(hints[field.name]) or (hints[field.name],) for field in fields(engine)}
    return {name: kind for name, allowed in kinds.items() for kind in (int, float) if kind in allowed}


def with_setting(engine: Any, name: str, value: float) -> Any:
    return replace(engine, **{name: settings_of(engine)[name](value)})
