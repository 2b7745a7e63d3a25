"""Whether the files still are as a project saw them. More rows and more dates are no change.

`seen[table]` holds its `columns` other than dates, its `sheet` among several `sheets`, and the `values` of each column
that `where` names or that says what the cases are of. For the cases it adds their `layout`, their `period` and some
signs of their kind: see `_signs`. A keyword given beside the project answers the question about it.
"""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pendula.data import Cases
from pendula.errors import Argument
from pendula.io.formats.sources import Source, name_of, sheets_of
from pendula.io.options import COUNTS, ROLES, UNITS, Options, ReadingLog, aim_of
from pendula.io.parsing.headers import are_dates
from pendula.io.parsing.labels import is_about_regions
from pendula.io.parsing.loading import given_name, load_table, tables_among
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import counted, folded, mentions, quoted
from pendula.io.projects.keywords import Keywords
from pendula.io.projects.project_file import ProjectFile
from pendula.io.questions import Candidate, answer

_MOST_VALUES = 100
_STILL_REVISED = 14
"""Days. Offices add to the counts of the latest dates for about so long."""
_OTHER_LEVEL = 2.5
"""Revisions of older counts stay far below this factor, and 7-day sums or running totals exceed it."""


def seen_of(log: ReadingLog, keywords: Keywords) -> dict[str, dict[str, Any]]:
    """What to remember of a reading that succeeded, whose choices `keywords` spell out."""
    seen: dict[str, dict[str, Any]] = {}
    for role, table in log.tables.items():
        facts = seen[role] = {"columns": _columns(table)}
        if (sheet := log.choices[role]["sheet"]).chosen:
            facts |= {"sheet": sheet.chosen, "sheets": list(sheet.candidates)}
        if values := _subjects(table) | _filters(table, keywords):
            facts["values"] = values
    if log.people and "population_unit" in keywords:
        seen["regions"]["total"] = round(log.people)
    if log.cases is not None:
        seen["cases"] |= {"layout": log.settled["layout"], "period": log.cases.period, **_signs(log.cases, keywords)}
    return seen


def _columns(table: Table) -> list[str]:
    own = [name for name in table.names if "+" not in name or name in table.log.headers[table.role]]
    if table.role != "cases":
        return own
    if not table.has_header and table.log.settled.get("layout") == "wide":
        return []
    return [name for name, is_date in zip(own, are_dates(list(map(given_name, own))), strict=True) if not is_date]


def _filters(table: Table, keywords: Keywords) -> dict[str, list[str]]:
    """The values of each column that `where` names, by its name there."""
    names = (condition.removesuffix("!") for condition in keywords.get("where", {}))
    columns = {name: table.find(name.removeprefix(f"{table.role}:")) for name in names}
    values = {name: table.distinct(k) for name, k in columns.items() if k is not None}
    return {name: own for name, own in values.items() if len(own) <= _MOST_VALUES}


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


def _signs(cases: Cases, keywords: Keywords) -> dict[str, Any]:
    """The `total` is that of a `span` of dates which should change no more. `reading` is a digest of the keywords
    that the signs depend on: once the user edits those, the signs say nothing."""
    columns = keywords.get("columns", {})
    said = [columns.get("cases"), *(keywords.get(name) for name in ("counts", "where", "sheet", "start", "as_of"))]
    settled = cases.dates[: -min(_STILL_REVISED if cases.period == "day" else 3, len(cases.dates) // 3) or None][-56:]
    span = [str(day.date()) for day in settled[[0, -1]]]
    changes = np.diff(cases.values, axis=0)
    rises, falls, negative = (changes > 0).sum(), (changes < 0).sum(), (cases.values < 0).sum()
    rising = len(cases.dates) > 4 and rises > 4 and falls <= 0.05 * rises
    signed = negative > max(2, (cases.values > 0).sum() / 3)
    return {
        "reading": hashlib.sha256(json.dumps(said, sort_keys=True, default=str).encode()).hexdigest()[:12],
        "regions": len(cases.ids),
        "course": "rising" if rising else "often negative" if signed else "up and down",
        "whole_numbers": not (np.nan_to_num(cases.values) % 1).any(),
        "span": span,
        "total": _total(cases, span) or 0,
    }


def _total(cases: Cases, span: Sequence[str]) -> int | None:
    days = np.datetime_as_string(cases.dates.to_numpy(), "D")
    if days[0] > span[0] or days[-1] < span[1]:
        return None
    return round(np.nansum(cases.values[(days >= span[0]) & (days <= span[1])]))


def load_watched(source: Source, role: str, options: Options, log: ReadingLog, project: ProjectFile | None) -> Table:
    """`load_table`, unless the sheets or the columns are not as the project saw them."""
    try:
        log.tables[role] = table = load_table(source, role, options, log)
    finally:
        if project and role in project.seen and "sheet" in log.choices.get(role, {}):
            _check_sheets(source, role, options, log, project)
    if project and role in project.seen:
        _check_columns(table, project)
        for name, before in project.seen_in(role, "values", {}).items():
            _check_values(table, name, before, project)
        if options.drop_unmatched and (new := _new_series(table, project)):
            table.note(f"left out the new {quoted(new)}.")
            log.tables[role] = table = table.without(list(map(table.names.index, new)))
    return table


def _new_series(table: Table, project: ProjectFile) -> list[str]:
    """The new columns of a table with one for each region, where no table of regions says what they are."""
    if table.role != "cases" or table.options.layout != "wide" or project.joined().get("regions") is not None:
        return []
    known = set(map(folded, project.seen_in("cases", "columns", [])))
    new = [name for name in _columns(table) if known and folded(name) not in known]
    is_across = len(table.log.headers["cases"]) - len(_columns(table)) > 2 and "date" not in table.options.columns
    return [] if is_across else [name for name in new if table.kinds[table.names.index(name)] == Kind.NUMBER]


def _check_sheets(source: Source, role: str, options: Options, log: ReadingLog, project: ProjectFile) -> None:
    before, now = project.seen_in(role, "sheets", []), log.choices[role]["sheet"].candidates
    if set(before) == set(now) or max(len(before), len(now)) < 2:
        return
    if any(aim_of(text) == role or folded(text) in map(folded, now) for text in project.beside.get("sheet", ())):
        return
    place, chosen = name_of(source, role), project.seen_in(role, "sheet")
    sheets = sheets_of(source, place, options.encoding, ReadingLog())
    rivals = list(tables_among(sheets, [name for name in now if name not in before]))
    if chosen in now and not rivals:
        return
    if not now:
        raise project.changed(place, role, f"it is one table now, without the sheet '{chosen}'")
    if chosen in now or not chosen:
        how, names = f"it has new sheets with tables: {quoted(rivals)}", [*filter(None, [chosen]), *rivals]
    else:
        how, names = f"the sheet '{chosen}' is gone", rivals or list(now)
    candidates = [answer(f"'{name}'", sheet=f"{role}={name}") for name in names]
    raise project.changed(place, role, how, candidates)


def _check_columns(table: Table, project: ProjectFile) -> None:
    before, now = project.seen_in(table.role, "columns"), _columns(table)
    if before is None or before == now or (not before and not table.has_header):
        return
    known = set(map(folded, before))
    new = [name for name in now if folded(name) not in known]
    gone = [name for name in before if table.find(name) is None]
    if table.role == "cases" and "layout" not in project.beside:
        _check_layout(table, project, new, gone)
    for role in ROLES[table.role]:
        name = table.options.columns.get(role)
        if name in (None, "rows", "columns") or role in project.beside.get("columns", {}):
            continue
        if name not in table.names and re.fullmatch(r"[0-9+]+", name) and name not in before:
            raise project.changed(table.place, table.role, f"its columns differ, and the {role} is given by number")
        if table.find(name) is None:
            how, names = f"the column '{name}' for the {role} is gone", _rivals(table, role, new) or new or now
        elif rivals := _rivals(table, role, new):
            how, names = f"beside '{name}', the new {quoted(rivals)} could hold the {role}", [name, *rivals]
        else:
            continue
        raise project.changed(table.place, table.role, how, [table.candidate(role, k) for k in table.required(*names)])
    for fate, names in (("new", new), ("gone", gone)):
        if names:
            table.note(f"{counted(len(names), 'column')} {fate} since {project.path.name}: {quoted(names)}.")


def _check_layout(table: Table, project: ProjectFile, new: list[str], gone: list[str]) -> None:
    layout, before = table.options.layout, project.seen_in("cases", "columns")
    dates_across = len(table.log.headers["cases"]) - len(_columns(table)) > 2
    had_dates_across = layout == "wide" and "date" not in table.options.columns and not table.options.start
    is_other = len(gone) > len(before) / 2 and (layout == "wide" or len(new) != len(gone))
    if table.options.columns.get("region") in gone and project.seen["cases"].get("regions", 1) > 1:
        dates = table.find(table.options.columns.get("date", ""))
        is_other |= dates is not None and len(table.distinct(dates)) == len(table)
    if is_other or (dates_across and not had_dates_across):
        how = f"it has another layout, with the columns {quoted(table.log.headers['cases'])}"
    elif had_dates_across and not dates_across and Kind.DATE in table.kinds:
        how = "it has another layout, with its dates in a column"
    elif layout == "line-list" and (counts := [name for name in new if mentions(name, "cases", "amount")]):
        how = f"each row was one case, but the new {quoted(counts)} could count them"
    else:
        return
    raise project.changed(table.place, "cases", how)


def _rivals(table: Table, role: str, new: Sequence[str]) -> list[str]:
    """Those of the new columns that could be taken for `role`, or that none has been taken for."""

    def could_hold(name: str) -> bool:
        kind = table.kinds[table.names.index(name)]
        if role == "date":
            return bool(kind == Kind.DATE)
        if role in ("cases", "population", "commuters"):
            others = ("other_measure", "coordinate", "id", "age", "sex", "year", "week", "month", "population", "rate")
            is_other = mentions(name, *(word for word in others if word != role)) and not mentions(name, role)
            return bool(kind == Kind.NUMBER) and not is_other
        if role in ("origin", "destination"):
            return mentions(name, role)
        return role in ("region", "id") and is_about_regions(name) and not mentions(name, "name")

    taken = table.options.columns.values()
    return [name for name in new if name not in taken and could_hold(name)]


def _check_values(table: Table, name: str, before: list[str], project: ProjectFile) -> None:
    """Of a column that chooses the rows, or that says what the cases are of."""

    def rows(label: str, values: Sequence[str], condition: str = name) -> Candidate:
        return Candidate(label, tuple(Argument("where", {condition: value}) for value in values))

    kept, dropped = (project.joined().get("where", {}).get(condition, []) for condition in (name, f"{name}!"))
    column = table.find(name.removeprefix(f"{table.role}:"))
    if column is None and (kept or dropped):
        raise project.changed(table.place, table.role, f"the column '{name}', which chose the rows, is gone")
    if column is None or {name, f"{name}!"} & project.beside.get("where", {}).keys():
        return
    now, known = table.distinct(column), set(map(folded, before))
    new = [value for value in now if folded(value) not in known]
    each_new = [rows(f"'{value}'", [value]) for value in new]
    # Every file may have more dates and regions.
    labels = "+".join(table.options.columns.get(role, "") for role in ROLES[table.role]).split("+")
    grows = table.kinds[column] == Kind.DATE or set(table.names[column].split("+")) <= set(labels)
    if gone := [value for value in (*kept, *dropped) if folded(value) in known - set(map(folded, now))]:
        how = f"no row has {name}={gone[0]} any more"
        answers = [rows(f"'{value}'", [value]) for value in new or now] if kept == gone else []
    elif new and not (kept or dropped) and len(before) == 1:
        how = f"the column '{name}' said only {quoted(before)}, and now says {quoted(now)}"
        answers = [rows("as before", before), *each_new, rows("all together", ["*"])] if len(new) < len(now) else []
    elif new and kept not in ([], ["*"]):
        how = f"beside {quoted(kept)}, the column '{name}' has the new {quoted(new)}"
        answers = [rows("as before", kept), *each_new]
    elif new and (kept or dropped) and not grows:
        how = f"the column '{name}' has the new {quoted(new)}, whose rows would be added in"
        as_before = rows("add them", kept) if kept else rows("add them", dropped, f"{name}!")
        answers = [rows("leave them out", new, f"{name}!"), as_before]
    else:
        return
    raise project.changed(table.place, table.role, how, answers)


def check_unit(log: ReadingLog, project: ProjectFile) -> None:
    """The unit that a project gives its populations need not be that of a newer table."""
    before = project.seen_in("regions", "total")
    if before and log.people and "population_unit" not in project.beside and not 0.01 < log.people / before < 100:
        how = f"it had {before:,} residents, and would have {log.people:,.0f}"
        units = [answer(f"it is in {unit}", population_unit=unit) for unit in UNITS]
        raise project.changed(log.tables["regions"].place, "regions", how, units)


def check_cases(cases: Cases, log: ReadingLog, project: ProjectFile) -> None:
    """Refuse cases of another layout, period or kind than the project saw."""
    seen: Mapping[str, Any] = project.seen.get("cases", {})
    place, keywords = log.tables["cases"].place, project.joined()
    if (layout := log.settled["layout"]) not in (seen.get("layout", layout), keywords.get("layout")):
        raise project.changed(place, "cases", f"its layout was {seen['layout']}, and is {layout}")
    if cases.period != seen.get("period", cases.period) and "date" not in project.beside.get("columns", {}):
        now = f"one for each {cases.period}" if len(cases.dates) > 1 else "only one date, which does not show that"
        raise project.changed(place, "cases", f"it had a value for each {seen['period']}, and has {now}")
    if "layout" not in project.beside:
        _check_series(cases, log.tables["cases"], project)
    signs = _signs(cases, keywords)
    if "counts" in project.beside or signs["reading"] != seen.get("reading") or not signs.keys() <= seen.keys():
        return
    counts, before = keywords.get("counts", "new"), seen["total"]
    total = _total(cases, seen["span"]) if abs(len(cases.ids) - seen["regions"]) <= seen["regions"] / 5 else None
    low, high = (0, 0) if total is None else sorted([before, total])
    is_as_before = total is not None and high <= 1.25 * low
    if before and high >= 30 and high > _OTHER_LEVEL * low:
        how = f"from {' to '.join(seen['span'])} its values came to {before:,}, and now come to {total:,}"
    elif signs["course"] not in (seen["course"], "up and down") and not is_as_before:
        how = "its values hardly ever fall now" if signs["course"] == "rising" else "its values often fall now"
    elif seen["whole_numbers"] and not signs["whole_numbers"] and counts in ("new", "cumulative"):
        how = "its values were whole numbers, and now are not"
    else:
        return
    likeliest = "cumulative" if signs["course"] == "rising" else "new" if signs["whole_numbers"] else "incidence7"
    kinds = dict.fromkeys([likeliest, counts, *COUNTS])
    candidates = [answer(f"{kind} (as before)" if kind == counts else kind, counts=kind) for kind in kinds]
    raise project.changed(place, "cases", f"{how}. They may be another kind of count", candidates)


def _check_series(cases: Cases, table: Table, project: ProjectFile) -> None:
    if not (new := _new_series(table, project)):
        return
    gone = [name for name in project.seen_in("cases", "columns") if table.find(name) is None]
    if len(cases.ids) > project.seen["cases"].get("regions", 0) - len(gone):
        candidates = [answer("no region, leave it out", drop_unmatched=True), answer("a region", layout="wide")]
        how = f"it has the new {quoted(new)}, which may or may not be a region"
        raise project.changed(table.place, "cases", how, candidates[::-1] if gone else candidates)
