"""Keywords of `read_tables` as plain values, and how later ones join earlier ones."""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from os import PathLike
from types import UnionType
from typing import Any, Literal, TypeAlias, Union, get_args, get_origin

from pendula.io.options import ROLES

Keywords: TypeAlias = Mapping[str, Any]

OF_ONE_SERIES = ("counts", "layout", "start", "weeks", "absent", "delay", "incomplete", "dates", "decimal", "encoding")
"""Each takes one value, or a list in which NAME=VALUE is for the series of that name."""


def texts(given: object) -> list[str]:
    if isinstance(given, Mapping):
        return [f"{name}={text}" for name, value in given.items() for text in texts(value)]
    return [] if given is None else list(map(str, given if isinstance(given, list | tuple | set) else [given]))


def aim_in(text: str) -> str | None:
    found = re.match(r"([^=()]+)=", text)
    return found[1] if found else None


def tidied(keywords: Keywords) -> dict[str, Any]:
    """Those that say something, with one form each for those that take several values."""
    tidy = {
        **keywords,
        "columns": {role: str(name) for role, name in (keywords.get("columns") or {}).items()} or None,
        "sheet": texts(keywords.get("sheet")) or None,
        "missing": list(dict.fromkeys(texts(keywords.get("missing")))) or None,
        "where": {str(name): texts(values) for name, values in (keywords.get("where") or {}).items()} or None,
    }
    for name in OF_ONE_SERIES:
        if isinstance(value := tidy.get(name), Mapping | list | tuple) or (isinstance(value, str) and aim_in(value)):
            tidy[name] = list({aim_in(text): text for text in texts(value)}.values()) or None
    return {name: value for name, value in tidy.items() if value is not None and value is not False}


def overlaid(earlier: Keywords, later: Keywords) -> dict[str, Any]:
    """`later` wins, role by role, column by column and table by table. Rows that either leaves out stay out."""
    earlier, later = tidied(earlier), tidied(later)
    columns = earlier.get("columns", {})
    if isinstance(later.get("layout"), str) and earlier.get("layout", later["layout"]) != later["layout"]:
        columns = {role: name for role, name in columns.items() if role not in ROLES["cases"]}
    where = dict(earlier.get("where", {}))
    for name, values in later.get("where", {}).items():
        if name.endswith("!"):
            where[name] = list(dict.fromkeys([*where.get(name, ()), *values]))
        else:
            where[name], where[f"{name}!"] = values, [out for out in where.get(f"{name}!", ()) if out not in values]
    aims = set(map(aim_in, later.get("sheet", ())))
    joined = {
        **{
            name: [*texts(earlier[name]), *texts(later[name])]
            for name in (*OF_ONE_SERIES, "missing")
            if name in earlier and name in later and list in (type(earlier[name]), type(later[name]))
        },
        "columns": columns | later.get("columns", {}),
        "where": {name: values for name, values in where.items() if values},
        "sheet": [*(text for text in earlier.get("sheet", ()) if aim_in(text) not in aims), *later.get("sheet", ())],
    }
    for name in ("series", "aliases", "merge"):
        if isinstance(earlier.get(name), Mapping) and isinstance(later.get(name), Mapping):
            joined[name] = {**earlier[name], **later[name]}
    return tidied(earlier | later | joined)


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def is_path(value: object, annotation: Any) -> bool:
    """Whether `value` names a file, given its keyword's annotation."""
    kinds = list(_alternatives(annotation))
    return (
        isinstance(value, str | PathLike)
        and any((get_origin(kind) or kind) is PathLike for kind in kinds)
        and not any(get_origin(kind) is Literal and value in get_args(kind) for kind in kinds)
    )


def fits(value: object, annotation: Any) -> bool:
    """Whether a value from TOML is of a type that its keyword takes. Reading checks the value itself."""
    for kind in _alternatives(annotation):
        origin, inner = get_origin(kind) or kind, get_args(kind)
        if origin is Literal:
            origin = type(inner[0])
        if isinstance(value, bool) and origin is not bool:
            continue
        if isinstance(value, int | float if origin is float else origin):
            if isinstance(value, str) or not isinstance(value, Mapping | list):
                return True
            items = value.values() if isinstance(value, Mapping) else value
            takes_lists = inner[-1:] in ((object,), (Any,))
            return all(_is_cell(item) or (takes_lists and _are_cells(item)) for item in items)
    return False


def _is_cell(value: object) -> bool:
    return isinstance(value, str | int | float | date)


def _are_cells(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(map(_is_cell, value))
