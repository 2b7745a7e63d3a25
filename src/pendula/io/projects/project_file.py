"""`pendula.toml`: keywords of `read_tables`, and under `[seen]` what the files looked like."""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pendula.errors import Argument, InputError, listed, suggestion
from pendula.io.formats.sources import ZIP, file_content
from pendula.io.options import ROLES, aim_of
from pendula.io.parsing.vocabulary import folded
from pendula.io.projects.aims import as_written, with_named_files
from pendula.io.projects.keywords import Keywords, fits, is_path, overlaid, tidied
from pendula.io.questions import Candidate, Question
from pendula.io.regions.ages import AGE_KEYS
from pendula.texts import decoded, parsed_toml

PROJECT_FILE = "pendula.toml"

_FORMAT = 2
_FIT_KEYS = dict.fromkeys(("walk", "pool"), str | Sequence[str])
_OPENING = f"""\
# How Pendula reads these tables. Give this file as the project to any command that reads tables.
# Each key is a flag, and flags given beside it win. Paths are relative to this file.
# Under [seen] stands what the files looked like, so that a change in their layout is noticed.
format = {_FORMAT}
"""
_BY_NAME = ("series", "age_contacts")
"""The keys that may hold a path for each of several names."""
_LARGEST = 2**22
_SEEN = (
    dict.fromkeys(("columns", "sheets", "span"), list)
    | dict.fromkeys(("sheet", "layout", "period", "reading", "course"), str)
    | {"values": dict, "regions": int, "total": int, "whole_numbers": bool}
)


@dataclass(frozen=True)
class ProjectFile:
    """`keywords` hold whole paths. `seen[table]` is as `drift.py` describes it, and so is `seen["series"][name]`.

    `ages` are its values for `AGE_KEYS`, `fitting` those for `_FIT_KEYS`, and `beside` the keywords that win.
    """

    path: Path
    text: str
    keywords: Keywords
    seen: Mapping[str, Mapping[str, Any]]
    ages: Keywords = field(default_factory=dict)
    fitting: Keywords = field(default_factory=dict)
    beside: Keywords = field(default_factory=dict)

    def joined(self) -> dict[str, Any]:
        """Its keywords under those beside it. A sheet named for no table takes the place of the first that it can."""
        sheets = self.keywords.get("sheet", [])
        for given in (given for given in self.beside.get("sheet", ()) if not aim_of(given)):
            named = [table for table in ROLES if table in map(aim_of, sheets)]
            having = [table for table in named if folded(given) in map(folded, self.seen_in(table, "sheets", ()))]
            sheets = [sheet for sheet in sheets if aim_of(sheet) not in (having or named)[:1]]
        return overlaid({**self.keywords, "sheet": sheets}, self.beside)

    def changed(self, place: str, role: str, how: str, answers: Sequence[Candidate] = ()) -> InputError:
        problem = f"{place} has changed since {self.path.name} was written: {how}."
        anew = f"check the files without {Argument('project')}, and save the project anew."
        if not answers:
            return InputError(f"{problem} If that is right, {anew}", argument="project")
        return Question(problem, answers, table=role, otherwise=f"Or {anew}")

    def seen_in(self, table: str, what: str, otherwise: Any = None) -> Any:
        return self.seen.get(table, {}).get(what, otherwise)


def load_project(source: str | PathLike[str], annotations: Mapping[str, Any]) -> ProjectFile:
    """`annotations` are those of the keywords that it may hold."""
    if not isinstance(source, str | PathLike):
        raise InputError(f"Give the project as a file's path, not as {type(source).__name__}.", argument="project")
    path = Path(source, PROJECT_FILE) if Path(source).is_dir() else Path(source)
    text, annotations = _text_of(path), {**annotations, **AGE_KEYS, **_FIT_KEYS}
    content = parsed_toml(text, path.name, 'Write each line like counts = "new".')
    version, seen = content.pop("format", _FORMAT), content.pop("seen", {})
    if type(version) is not int or not 1 <= version <= _FORMAT:
        raise InputError(
            f"{path.name} has the format {version!r}, and this Pendula reads formats up to {_FORMAT}. "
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
        keywords[name] = value
    try:
        # In format 1, a path with = in it was only a path.
        keywords = with_named_files(keywords, folder=path.parent) if version > 1 or "series" in keywords else keywords
    except InputError as error:
        raise InputError(f"{path.name}: {error}", argument="project") from None
    keywords = with_paths(keywords, annotations, lambda _, written: _whole_path(str(written), path))
    if not _is_as_written(seen):
        raise InputError(f"{path.name}: what stands under [seen] is damaged. Remove that part, and check it again.")
    ages, fitting = ({name: keywords.pop(name) for name in keys if name in keywords} for keys in (AGE_KEYS, _FIT_KEYS))
    return ProjectFile(path, text, tidied(keywords), seen, ages, fitting)


def with_paths(keywords: Keywords, annotations: Mapping[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    """With `change(table, path)` in place of each path. It leaves a file out by returning None."""

    def changed(files: Keywords, keyword: str | None = None) -> dict[str, Any]:
        found = {
            name: change(name, value) if is_path(value, annotations.get(keyword or name)) else value
            for name, value in files.items()
        }
        return {name: value for name, value in found.items() if value is not None}

    named = {key: changed(keywords[key], "cases") or None for key in _BY_NAME if isinstance(keywords.get(key), Mapping)}
    return changed({**keywords, **named})


def _text_of(path: Path) -> str:
    data = file_content(path)
    if len(data) > _LARGEST or data.startswith((ZIP, b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError(f"{path.name} is not a project. Give the {PROJECT_FILE} that checking your tables wrote.")
    return re.sub(r"\r\n?", "\n", decoded(data, path.name)[0])


def _is_as_written(seen: object) -> bool:
    def are_texts(value: object) -> bool:
        return isinstance(value, list) and all(isinstance(item, str) for item in value)

    def is_right(key: str, value: Any) -> bool:
        lists = value.values() if isinstance(value, dict) else [value] if isinstance(value, list) else []
        is_span = key != "span" or bool(re.fullmatch(r"\['\d{4}-\d\d-\d\d', '\d{4}-\d\d-\d\d'\]", str(value)))
        return type(value) is _SEEN.get(key) and all(map(are_texts, lists)) and is_span

    def are_facts(facts: object) -> bool:
        return isinstance(facts, dict) and all(is_right(*fact) for fact in facts.items())

    if not isinstance(seen, dict) or not isinstance(further := seen.get("series", {}), dict):
        return False
    tables = [facts for table, facts in seen.items() if table in ROLES]
    return set(seen) <= {*ROLES, "series"} and all(map(are_facts, [*tables, *further.values()]))


def _whole_path(written: str, project: Path) -> Path:
    """A project written on Windows or macOS also opens elsewhere. They differ in slashes and in accents' bytes."""
    plain = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111 - which would raise
    spellings = (plain, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD")))
    paths = [project.parent / name for name in spellings]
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

    annotations = {**annotations, **AGE_KEYS}
    document = tomlkit.parse(_OPENING if earlier is None else earlier.text)
    _put(document, "format", _FORMAT)
    before = {} if earlier is None else as_written({**earlier.keywords, **earlier.ages})
    spellings = {} if earlier is None or folder is None else _spellings(document.unwrap(), folder)
    paths: list[Path] = []

    def written(_: str, path: Any) -> str:
        paths.append(Path(path))
        return spellings.get(text := _written_path(paths[-1], folder), text)

    now, unwritten = as_written(with_paths(keywords, annotations, written)), as_written(keywords)
    for name in annotations:
        key, value = name.replace("_", "-") if name.replace("_", "-") in document else name, now.get(name)
        has_path = name in ("cases", *_BY_NAME) or is_path(unwritten.get(name, before.get(name)), annotations[name])
        # A file that was not at hand, as in the app, stays in the project.
        if (value is not None) if has_path else (value != before.get(name)):
            _put(document, key, value)
    _put(document, "seen", seen or None)
    try:
        return tomlkit.dumps(document).encode().decode()
    except UnicodeError:
        names = listed(ascii(path.name) for path in paths)
        raise InputError(f"A project cannot hold a path that is not Unicode, as one of {names} is.") from None


def _spellings(content: Keywords, folder: Path) -> dict[str, str]:
    """How the user wrote each path, by how it would be written now."""
    values = [
        *content.values(),
        *(each for own in content.values() if isinstance(own, Mapping) for each in own.values()),
    ]
    texts = (value for value in values if isinstance(value, str) and "\0" not in value)
    return {_written_path(_whole_path(text, folder / PROJECT_FILE), folder): text for text in texts}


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
