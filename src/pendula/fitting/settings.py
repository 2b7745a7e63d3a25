"""An engine's numerical settings, such as its number of places, as things to fit."""

from dataclasses import fields, is_dataclass, replace
from typing import Any


def settings_of(engine: Any) -> dict[str, float]:
    """By the names of its fields, and of the fields of its parts."""
    found: dict[str, float] = {}
    for field in fields(engine) if is_dataclass(engine) else ():
        value = getattr(engine, field.name)
        found |= {field.name: value} if type(value) in (int, float) else settings_of(value)
    return found


def with_setting(engine: Any, name: str, value: float) -> Any:
    for field in fields(engine):
        present = getattr(engine, field.name)
        if field.name == name and type(present) in (int, float):
            return replace(engine, **{name: int(value) if isinstance(present, int) else value})
        if name in settings_of(present):
            return replace(engine, **{field.name: with_setting(present, name, value)})
    raise KeyError(name)
