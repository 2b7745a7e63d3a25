"""A visitor's files, and all that she has said about how to read them, as one value."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pendula.app.display.wording import CHOICES, CONTROLS, column_control
from pendula.errors import Argument
from pendula.io import ROLES, Request, request_of, texts, with_named_files

FILES = ("cases", "regions", "commuters", "shapes", "series", "thresholds", "aliases", "merge", "mobility")

_MAPPINGS = ("columns", "where", "aliases", "merge", "series", "without")
_OF_CONTENTS = ("columns", "where", "counts", "layout", "start", "absent")
"""These speak of one sheet."""
_OF_A_FILE = (*_OF_CONTENTS, "sheet", "weeks", "missing", "dates", "decimal", "encoding", "drop_unmatched")
_OF_ONE_TABLE = {"population_unit": "regions", "commuter_unit": "commuters", "drop_withheld": "commuters"}
_OF_REPORTING = ("incomplete", "delay")


@dataclass(frozen=True)
class ProjectSetting:
    """One thing said with the keyword `name` of `read_tables`.

    `part` is the key in a mapping, or the table that a value is aimed at. `table` is the one that the setting is about,
    if any. Two names are no keywords: `name` is that of the first series, and `without` skips a project's file.
    """

    name: str
    part: str
    value: Any
    table: str = ""

    @property
    def label(self) -> str:
        if self.name == "columns":
            return column_control(self.part)
        title = CONTROLS.get(self.name, self.name.replace("_", " ").capitalize())
        return f"{title} ({CONTROLS.get(self.part, self.part)})" if self.part and not self._is_pair else title

    @property
    def text(self) -> str:
        value = "yes" if self.value is True else CHOICES.get(self.name, {}).get(str(self.value), str(self.value))
        if self.name == "where":
            return f"{self.part}={value}"
        return f"{self.part} → {value or 'left out'}" if self._is_pair else value

    @property
    def _is_pair(self) -> bool:
        return self.name in ("where", "aliases", "merge")

    def replaces(self, earlier: "ProjectSetting") -> bool:
        if {self.name, earlier.name} == set(_OF_REPORTING):
            return self.part == earlier.part
        adds_up = self.name == "missing" or (self.name == "where" and self.value != "*" != earlier.value)
        return (self.name, self.part) == (earlier.name, earlier.part) and (not adds_up or self == earlier)

    def unsettles(self, other: "ProjectSetting") -> bool:
        """Whether a change of this setting leaves the other one without the values that it was said of."""
        if other.table != self.table:
            return False
        if self.name == "sheet":
            return other.name in _OF_CONTENTS
        picks_values = self.name == "where" or (self.name == "columns" and self.part.rpartition(":")[2] == "cases")
        return picks_values and other.name == "counts"


def settings_in(argument: Argument, further: Collection[str]) -> Iterator[ProjectSetting]:
    """`further` are the names of the further series."""
    name, value, tables = argument.name, argument.value, (*ROLES, *further)
    pairs: list[tuple[str, object]] = []
    if isinstance(value, Mapping):
        pairs += [(str(key), item) for key, items in value.items() for item in texts(items)]
    else:
        for item in value if isinstance(value, list) else [value]:
            aim, sign, rest = str(item).partition("=")
            pairs.append((aim, rest) if sign and aim in tables else ("", item))
    for part, item in pairs:
        owners = [table for table, roles in ROLES.items() if name == "columns" and part in roles]
        table = next((each for each in (*owners, part.partition(":")[0]) if each in tables), "cases")
        yield ProjectSetting(
            name, part, item, table if name in (*_OF_A_FILE, *_OF_REPORTING) else _OF_ONE_TABLE.get(name, "")
        )


@dataclass(frozen=True)
class Project:
    """`files` are by their drop zone, and `own` settings win over those of a project file.

    `seen` holds the file and the headers that a table's settings were said of, and `dropped` the settings that the last
    change has ended.
    """

    files: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)
    own: tuple[ProjectSetting, ...] = ()
    seen: Mapping[str, tuple[Path, tuple[str, ...]]] = field(default_factory=dict, compare=False)
    dropped: tuple[ProjectSetting, ...] = field(default=(), compare=False)

    @cached_property
    def _stored(self) -> Mapping[str, Any]:
        if "project" not in self.files:
            return {}
        file = request_of({"project": self.files["project"][0]}, project_names_files=False).stored
        return {} if file is None else file.keywords

    @cached_property
    def settings(self) -> list[ProjectSetting]:
        """All that hold. A path in a project file is none: it would lead to this machine's files."""
        further = {name: Path(str(file)).name for name, file in self._stored.get("series", {}).items()}
        keywords = {
            name: value
            for name, value in self._stored.items()
            if name not in FILES
            or (name not in self.files and name in ("aliases", "merge") and isinstance(value, Mapping))
            or (name not in self.files and (name, value) == ("commuters", "gravity"))
        }
        arguments = [Argument(name, value) for name, value in (keywords | {"series": further}).items()]
        stored = [setting for argument in arguments for setting in settings_in(argument, further)]
        return [*(each for each in stored if not any(own.replaces(each) for own in self.own)), *self.own]

    @cached_property
    def further(self) -> dict[str, Path]:
        known = {each.part: each.value for each in self.settings if each.name == "series"}
        return dict(with_named_files({"series": self.files.get("series")}, known).get("series", {}))

    @property
    def paths(self) -> dict[str, Path]:
        """By table. A further series goes by its name."""
        return {role: self.files[role][0] for role in FILES if role in self.files and role != "series"} | self.further

    def awaited(self) -> dict[str, str]:
        """The names of the files that the project file lists, and that are neither here nor skipped."""
        named = {**self._stored, **self._stored.get("series", {})}
        settled = {*self.paths, *(each.part for each in self.own if each.name == "without"), "shapes"}
        return {table: path.name for table, path in named.items() if isinstance(path, Path) and table not in settled}

    def value(self, name: str, part: str = "") -> str:
        return next((str(each.value) for each in self.settings if (each.name, each.part) == (name, part)), "")

    def with_files(self, files: Mapping[str, tuple[Path, ...]]) -> "Project":
        return replace(self, files=files, dropped=())

    def answered(self, arguments: Sequence[Argument]) -> "Project":
        new = [setting for argument in arguments for setting in settings_in(argument, self.further)]
        # An answer on the rows to keep stands in for earlier ones.
        chosen = {each.part for each in new if each.name == "where" and not each.part.endswith("!")}
        kept = [
            old
            for old in self.own
            if not any(each.replaces(old) for each in new) and not (old.name == "where" and old.part in chosen)
        ]
        return replace(self, own=(*kept, *new), dropped=())

    def changed(self, setting: ProjectSetting) -> "Project":
        """With this setting, or without the one that it replaces if its value is empty."""
        is_filter = setting.name == "where" and not self.value("where", setting.part)
        ended = [each for each in self.settings if setting.unsettles(each) and not is_filter]
        rest = self.without([each for each in self.settings if setting.replaces(each)]).without(ended)
        return replace(rest, own=(*rest.own, setting) if setting.value != "" else rest.own, dropped=tuple(ended))

    def removed(self, setting: ProjectSetting) -> "Project":
        ended = tuple(each for each in self.settings if setting.unsettles(each))
        return replace(self.without([setting, *ended]), dropped=ended)

    def without(self, ended: Collection[ProjectSetting]) -> "Project":
        """If one of them is the project file's, its other settings go on as the visitor's own."""
        if all(each in self.own for each in ended):
            return replace(self, own=tuple(each for each in self.own if each not in ended))
        files = {role: paths for role, paths in self.files.items() if role != "project"}
        return replace(self, files=files, own=tuple(each for each in self.settings if each not in ended))

    def _aim_of(self, setting: ProjectSetting) -> str:
        """What the first series' values are says nothing of a further one's."""
        return setting.part or ("cases" if self.further and setting.name in _OF_CONTENTS else "")

    def request(self) -> Request:
        keywords: dict[str, Any] = {}
        for each in self.own:
            part = self._aim_of(each)
            if each.name == "where":
                keywords.setdefault("where", {}).setdefault(part, []).append(each.value)
            elif each.name in _MAPPINGS:
                keywords.setdefault(each.name, {})[part] = each.value
            elif part or each.name in keywords:
                keywords[each.name] = [*texts(keywords.get(each.name)), f"{part}={each.value}" if part else each.value]
            else:
                keywords[each.name] = each.value
        keywords |= {role: paths[0] for role, paths in self.files.items()} | {"series": self.further}
        keywords.pop("without", None)
        if (name := keywords.pop("name", None)) and "cases" in keywords:
            keywords["cases"] = {name: keywords["cases"]}
        return request_of(keywords, project_names_files=False)

    def flags(self) -> Iterator[tuple[str, str, object]]:
        """The table, flag and value that read the same from the folder that holds the files."""
        for table, path in self.paths.items():
            name = table if table in self.further else self.value("name") if table == "cases" else ""
            yield table, "series" if table in self.further else table, f"{name}={path.name}" if name else path.name
        for each in self.settings:
            if each.name not in ("name", "series", "without") and (not each.table or each.table in self.paths):
                part = self._aim_of(each)
                yield each.table, each.name.replace("_", "-"), f"{part}={each.value}" if part else each.value
