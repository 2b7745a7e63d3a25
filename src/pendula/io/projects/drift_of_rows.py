"""Whether the columns that choose the rows, or say what the cases are of, still hold what a project saw."""

import re
from collections.abc import Iterator, Sequence

from pendula.errors import Argument
from pendula.io.options import ROLES
from pendula.io.parsing.labels import is_about_regions
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import folded, mentions, quoted
from pendula.io.projects.keywords import Keywords
from pendula.io.projects.project_file import ProjectFile
from pendula.io.questions import Candidate

_MOST_VALUES = 100


def values_seen(table: Table, keywords: Keywords) -> dict[str, list[str]]:
    filters = {name: found for name, _, found in _filters(table, keywords) if len(found) <= _MOST_VALUES}
    return _subjects(table) | filters


def _filters(table: Table, keywords: Keywords) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each column that `where` names: its name there, its conditions, and its values."""
    conditions: dict[str, list[str]] = {}
    for condition in keywords.get("where", {}):
        conditions.setdefault(condition.removesuffix("!"), []).append(condition)
    for name, own in conditions.items():
        if (column := table.find(name.removeprefix(f"{table.role}:"))) is not None:
            yield name, own, table.distinct(column)


def _subjects(table: Table) -> dict[str, list[str]]:
    """The columns of the cases that say the same in every row, such as the disease. A stamp with digits may change."""
    if table.role != "cases":
        return {}
    found = {}
    for k, name in enumerate(table.names):
        is_disease = mentions(name, "disease")
        is_text = is_disease or table.kinds[k] == Kind.TEXT
        if is_text and table.codes[:, k].all() and len(texts := table.distinct(k)) == 1:
            is_named = is_disease or mentions(texts[0], "disease_name")
            is_label = is_about_regions(name) or name == table.log.choices["cases"]["region"].chosen
            if is_named or not (is_label or mentions(name, "revised") or re.search(r"\d", texts[0])):
                found[name] = texts
    return found


def check_values(table: Table, project: ProjectFile) -> None:
    keywords, remembered = project.joined(), project.seen_in(table.role, "values", {})
    for name in remembered:
        is_named = name in (condition.removesuffix("!") for condition in keywords.get("where", {}))
        if is_named and table.find(name.removeprefix(f"{table.role}:")) is None:
            raise project.changed(table.place, table.role, f"the column '{name}', which chose the rows, is gone")
    for name, conditions, now in _filters(table, keywords):
        if name not in remembered or any(condition in project.beside.get("where", {}) for condition in conditions):
            continue
        before, present = set(map(folded, remembered[name])), set(map(folded, now))
        new = [value for value in now if folded(value) not in before]
        kept, dropped = (keywords["where"].get(condition, []) for condition in (name, f"{name}!"))
        if gone := [value for value in (*kept, *dropped) if folded(value) in before - present]:
            how = f"no row has {name}={gone[0]} any more"
            candidates = [_rows(f"'{value}'", name, [value]) for value in new or now] if kept == gone else []
        elif new and kept not in ([], ["*"]):
            how = f"beside {quoted(kept)}, the column '{name}' has the new {quoted(new)}"
            candidates = [_rows("as before", name, kept), *(_rows(f"'{value}'", name, [value]) for value in new)]
        elif new and not _grows(table, name):
            how = f"the column '{name}' has the new {quoted(new)}, whose rows would be added in"
            as_before = _rows("add them", name, kept) if kept else _rows("add them", f"{name}!", dropped)
            candidates = [_rows("leave them out", f"{name}!", new), as_before]
        else:
            continue
        raise project.changed(table.place, table.role, how, candidates)


def check_subjects(table: Table, project: ProjectFile) -> None:
    chosen = {name for name, _, _ in _filters(table, project.joined())}
    for name, before in project.seen_in(table.role, "values", {}).items():
        if len(before) > 1 or name in chosen or (column := table.find(name)) is None:
            continue
        now = table.distinct(column)
        if new := [value for value in now if folded(value) not in map(folded, before)]:
            how = f"the column '{name}' said only {quoted(before)}, and now says {quoted(now)}"
            candidates = [_rows("as before", name, before), *(_rows(f"'{value}'", name, [value]) for value in new)]
            candidates.append(_rows("all together", name, ["*"]))
            raise project.changed(table.place, table.role, how, candidates if len(new) < len(now) else [])


def _grows(table: Table, name: str) -> bool:
    """Whether the column holds the dates or the regions, of which every file may have more."""
    column = table.find(name.removeprefix(f"{table.role}:"))
    labels = "+".join(table.options.columns.get(role, "") for role in ROLES[table.role]).split("+")
    return column is not None and (table.kinds[column] == Kind.DATE or set(table.names[column].split("+")) <= {*labels})


def _rows(label: str, condition: str, values: Sequence[str]) -> Candidate:
    return Candidate(label, tuple(Argument("where", {condition: value}) for value in values))
