"""`pendula.toml`: keywords of `read_tables`, and under `[seen]` what the files looked like."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pendula.errors import InputError, listed, suggestion
from pendula.io.formats.sources import file_content
from pendula.io.formats.text_files import encoding_of
from pendula.io.options import ROLES, ReadingLog
from pendula.io.parsing.vocabulary import folded
from pendula.io.projects.keywords import Keywords, aim_of, fits, is_path, overlaid, tidied

PROJECT_FILE = "pendula.toml"

_FORMAT = 1
_OPENING = f"""\
# How Pendula reads these tables. Give this file as the project to any command that reads tables.
# Each key is a flag, and flags given beside it win. Paths are relative to this file.
# Under [seen] stands what the files looked like, so that a change in their layout is noticed.
format = {_FORMAT}
"""
_LARGEST = 2**22
_SEEN = {
    "columns": list,
    "sheets": list,
    "sheet": str,
    "values": dict,
    "layout": str,
    "period": str,
    "reading": str,
    "regions": int,
    "course": str,
    "whole_numbers": bool,
    "span": list,
    "total": int,
}


@dataclass(frozen=True)
class ProjectFile:
    """`keywords` hold whole paths. `seen[table]` is as `drift.py` describes it. `beside` are the keywords that win."""

    path: Path
    text: str
    keywords: Keywords
    seen: Mapping[str, Mapping[str, Any]]
    beside: Keywords = field(default_factory=dict)

    def joined(self) -> dict[str, Any]:
        """Its keywords under those beside it. A sheet named for no table takes the place of the first that it can."""
        sheets = self.keywords.get("sheet", [])
        for wish in (wish for wish in self.beside.get("sheet", ()) if not aim_of(wish)):
            named = [table for table in ROLES if table in map(aim_of, sheets)]
            having = [table for table in named if folded(wish) in map(folded, self.seen_in(table, "sheets", ()))]
            sheets = [sheet for sheet in sheets if aim_of(sheet) not in (having or named)[:1]]
        return overlaid({**self.keywords, "sheet": sheets}, self.beside)

    def seen_in(self, table: str, what: str, otherwise: Any = None) -> Any:
        return self.seen.get(table, {}).get(what, otherwise)


def load_project(source: str | PathLike[str], annotations: Mapping[str, Any]) -> ProjectFile:
    """`annotations` are those of the keywords that it may hold."""
    if not isinstance(source, str | PathLike):
        raise InputError(f"Give the project as a file's path, not as {type(source).__name__}.", argument="project")
    path = Path(source, PROJECT_FILE) if Path(source).is_dir() else Path(source)
    text = _text_of(path)
    content = _parsed(text, path.name)
    version, seen = content.pop("format", _FORMAT), content.pop("seen", {})
    if type(version) is not int or not 1 <= version <= _FORMAT:
        raise InputError(
            f"{path.name} has the format {version!r}, and this Pendula reads format {_FORMAT}. "
            f"Update Pendula, or write format = {_FORMAT}."
        )
    keywords: dict[str, Any] = {}
    for key, value in content.items():
        name = key.replace("-", "_")
        if name not in annotations:
            raise InputError(f"{path.name}: '{key}' is not a key of a project. {suggestion(key, annotations)}")
        if name in keywords:
            raise InputError(f"{path.name} has '{name}' twice. Keep one.")
        if value == "" or not fits(value, annotations[name]):
            raise InputError(f"{path.name}: {key} cannot be {value!r}. Write it as the manual on input files shows.")
        keywords[name] = _whole_path(value, path) if is_path(value, annotations[name]) else value
    if not _is_as_written(seen):
        raise InputError(f"{path.name}: what stands under [seen] is damaged. Remove that part, and check it again.")
    return ProjectFile(path, text, tidied(keywords), seen)


def _text_of(path: Path) -> str:
    data = file_content(path)
    if len(data) > _LARGEST or data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError(f"{path.name} is not a project. Give the {PROJECT_FILE} that checking your tables wrote.")
    return re.sub(r"\r\n?", "\n", data.decode(encoding_of(data, None, path.name, ReadingLog(), only_unicode=True)))


def _parsed(text: str, place: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:80] if number else ""
        advice = "Write a path with /, not \\." if "\\" in line else 'Write each line like counts = "new".'
        if strange := re.search("[\xa0\u200b\u202f“”„‘’]", line):
            advice = f"It has the character {strange[0]!r}, as copied text often does. Type that line anew."
        raise InputError(f"{place} is not TOML: {error}{f', in: {line}' if line else '.'}\n{advice}") from None


def _is_as_written(seen: object) -> bool:
    def are_texts(value: object) -> bool:
        return isinstance(value, list) and all(isinstance(item, str) for item in value)

    def is_right(key: str, value: Any) -> bool:
        lists = value.values() if isinstance(value, dict) else [value] if isinstance(value, list) else []
        is_span = key != "span" or bool(re.fullmatch(r"\['\d{4}-\d\d-\d\d', '\d{4}-\d\d-\d\d'\]", str(value)))
        return type(value) is _SEEN.get(key) and all(map(are_texts, lists)) and is_span

    return isinstance(seen, dict) and all(
        table in ROLES and isinstance(facts, dict) and all(is_right(*fact) for fact in facts.items())
        for table, facts in seen.items()
    )


def _whole_path(written: str, project: Path) -> Path:
    """A project written on Windows or macOS also opens elsewhere. They differ in slashes and in accents' bytes."""
    plain = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111 - which would raise
    paths = [
        project.parent / name for name in (plain, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD")))
    ]
    return next(filter(os.path.exists, paths), paths[0])


def _written_path(path: Path, folder: Path | None) -> str:
    if folder is None:
        return path.name
    # The file itself may be a link to the latest download, and stays one.
    whole = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()


def project_text(
    keywords: Keywords,
    seen: Mapping[str, Any],
    annotations: Mapping[str, Any],
    folder: Path | None,
    earlier: ProjectFile | None,
) -> str:
    """The file for `folder`, or else for wherever the tables are. An `earlier` one keeps its comments and order."""
    import tomlkit

    document = tomlkit.parse(_OPENING if earlier is None else earlier.text)
    document.setdefault("format", _FORMAT)
    before = {} if earlier is None else earlier.keywords
    for name in annotations:
        key = name.replace("_", "-") if name.replace("_", "-") in document else name
        value = keywords.get(name)
        if is_path(value, annotations[name]):
            value, written = _written_path(Path(str(value)), folder), document.get(key)
            if folder and isinstance(written, str):
                meant = _written_path(_whole_path(written, folder / PROJECT_FILE), folder)
                value = written if meant == value else value
        elif value == before.get(name):
            continue
        if value is not None or (name in before and not is_path(before[name], annotations[name])):
            _put(document, key, value)
    _put(document, "seen", seen or None)
    try:
        return tomlkit.dumps(document).encode().decode()
    except UnicodeError:
        names = (Path(value).name for name, value in keywords.items() if is_path(value, annotations[name]))
        raise InputError(
            f"A project cannot hold a path that is not Unicode, as one of {listed(map(ascii, names))} is."
        ) from None


def _put(table: MutableMapping[str, Any], key: str, value: Any) -> None:
    """Touch only what differs, so that the comments beside the rest stay."""
    if value is None:
        table.pop(key, None)
    elif isinstance(value, Mapping) and isinstance(inner := table.get(key), MutableMapping):
        for name in dict.fromkeys([*inner, *value]):
            _put(inner, name, value.get(name))
    elif key not in table or not (table[key] == value or [str(table[key])] == value):
        table[key] = value


def loses_lines(old: str, new: str) -> bool:
    """Whether a project's new text lacks a setting or a comment of its old one."""
    settings, _, rest = old.partition("\n[seen")
    lines = [*settings.splitlines(), *re.findall(r"(?m)^\s*#.*", rest)]
    return bool({line.strip() for line in lines} - {line.strip() for line in ["", *new.splitlines()]})
