"""Keywords that are aimed at one series, as in counts="deaths=cumulative" or columns={"deaths:cases": "n"}."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pendula.data import FIRST_SERIES
from pendula.errors import Argument, InputError, require_known
from pendula.io.projects.keywords import OF_ONE_SERIES, Keywords, aim_in, texts, tidied

_RESERVED = ("regions", "commuters", "shapes", "mobility", "aliases", "merge", "ages", "covariates", "project")
_NAME = re.compile(r"\w[\w +,\[\]-]{0,59}")


def with_named_files(keywords: Keywords, known: Mapping[str, Any] = {}, folder: Path = Path()) -> dict[str, Any]:
    """With the first series' `name` apart from its file `cases`, and with `series` as the further files by name.

    A file without a name gets that of a `known` one which is called alike, or else its own. Paths start from `folder`.
    """
    named = {key: value for key, value in keywords.items() if key not in ("cases", "series")}
    first = _files(keywords.get("cases"), folder)
    if len(first) > 1:
        raise InputError(f"{Argument('cases')} is one series. Give others with {Argument('series')}.", argument="cases")
    for name, file in first:
        named |= {"cases": file} if name is None else {"cases": file, "name": _checked(name)}
    further: dict[str, Any] = {}
    for name, file in _files(keywords.get("series"), folder):
        name = _checked(name or _name_after(file, known))
        if name in further or name == named.get("name", FIRST_SERIES):
            raise InputError(f"Two series are called {name}. {_naming()}", argument="series")
        further[name] = file
    return named | ({"series": further} if further else {})


def _files(given: Any, folder: Path) -> list[tuple[str | None, Any]]:
    if isinstance(given, Mapping):
        return [(str(name), file) for name, file in given.items()]
    files = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [name_and_file(file, folder) for file in files]


def name_and_file(given: Any, folder: Path = Path()) -> tuple[str | None, Any]:
    """The parts of NAME=FILE, unless a file is called just so."""
    if isinstance(given, str | os.PathLike):
        name, sign, file = str(given).partition("=")
        if sign and _NAME.fullmatch(name) and not os.path.lexists(folder / given):
            return name, file
    return None, given


def _name_after(file: Any, known: Mapping[str, Any]) -> str:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"A further series that is no file needs a name. {_naming()}", argument="series")
    alike = [name for name, other in known.items() if Path(str(other)).name == Path(file).name]
    name = alike[0] if alike else re.sub(r"[^\w -]+", "_", Path(file).name.partition(".")[0])[:60].strip(" -")
    if name in ("", FIRST_SERIES, *_RESERVED):
        raise InputError(f"The series of {Path(file).name} cannot be called after it. {_naming()}", argument="series")
    return name


def _checked(name: str) -> str:
    if name in _RESERVED or not _NAME.fullmatch(name):
        cause = "another table is" if name in _RESERVED else "a name has up to 60 letters, digits and spaces"
        raise InputError(f"A series cannot be called '{name}': {cause}. Choose another name.", argument="series")
    return name


def _naming() -> str:
    return f"Name it like {Argument('series', {'admissions': ...})}."


def by_aim(keywords: Keywords, first: Iterable[str], further: Iterable[str]) -> dict[str | None, dict[str, Any]]:
    """The keywords of each of the `further` series, of the `first` under "", and of none in particular under None."""
    aims = dict.fromkeys([FIRST_SERIES, *first], "") | {name: name for name in further}
    parts: dict[str | None, dict[str, Any]] = {aim: {} for aim in (None, *aims.values())}

    def apart(text: str, sign: str) -> tuple[str | None, str]:
        name, found, rest = text.partition(sign)
        return (aims[name], rest) if found and name in aims else (None, text)

    for keyword, value in keywords.items():
        if keyword in ("columns", "where"):
            for key, item in value.items():
                if keyword == "columns" and ":" in key:
                    require_known(key.partition(":")[0], aims, f"a series, so {Argument(keyword)} does not apply to it")
                aim, rest = apart(key, ":")
                # The prefix keeps a condition from applying to the regions or the commuters.
                parts[aim].setdefault(keyword, {})[f"cases:{rest}" if aim == "" and keyword == "where" else rest] = item
        elif keyword in ("sheet", "missing"):
            for aim, rest in (apart(text, "=") for text in value):
                is_for_table = keyword == "sheet" and aim is not None
                parts[aim].setdefault(keyword, []).append(f"cases={rest}" if is_for_table else rest)
        elif keyword in OF_ONE_SERIES and isinstance(value, list):
            for text in value:
                if (name := aim_in(text)) is not None:
                    require_known(name, aims, f"a series, so {Argument(keyword)} does not apply to it")
                aim, rest = apart(text, "=")
                parts[aim][keyword] = _number(rest) if keyword == "incomplete" else rest
        else:
            parts[None][keyword] = value
    return parts


def _number(days: str) -> int:
    if not re.fullmatch(r"-?\d{1,6}", days.strip()):
        raise InputError(f"{Argument('incomplete')} cannot be '{days}'. Give a number of days.", argument="incomplete")
    return int(days)


def aimed(keywords: Keywords, name: str) -> dict[str, Any]:
    """The reverse of `by_aim`, for those of a series' keywords that can be aimed."""
    found: dict[str, Any] = {}
    for keyword, value in keywords.items():
        if keyword in ("columns", "where"):
            found[keyword] = {f"{name}:{key.removeprefix('cases:')}": item for key, item in value.items()}
        elif keyword in ("sheet", "missing"):
            found[keyword] = [f"{name}={text.removeprefix('cases=')}" for text in texts(value)]
        elif keyword in OF_ONE_SERIES:
            found[keyword] = {name: value}
    return found


def aimed_argument(argument: Argument, name: str) -> Argument:
    """So that advice on one series does not change how the others are read."""
    if argument.value is None or argument.python:
        return argument
    value = aimed({argument.name: argument.value}, name).get(argument.name, argument.value)
    return Argument(argument.name, value[0] if isinstance(value, list) else value)


def as_written(keywords: Keywords) -> dict[str, Any]:
    """The reverse of `with_named_files`."""
    written = tidied(keywords)
    if (name := written.pop("name", FIRST_SERIES)) != FIRST_SERIES and "cases" in written:
        written["cases"] = {name: written["cases"]}
    return written
