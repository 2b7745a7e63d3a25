"""The column of ages in a table of cases, and the age groups that its labels belong to."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pendula.data import AgeGroups, Band, bands_of
from pendula.errors import listed
from pendula.io.cases.case_layouts import Records
from pendula.io.formats.grid import Mask
from pendula.io.parsing.labels import are_ages
from pendula.io.parsing.numbers import is_missing
from pendula.io.parsing.repeats import is_whole
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import folded, mentions
from pendula.io.questions import Question, answer

FOR_ALL_AGES = "so it stands for all age groups together."
_MARK = " (age)"
_MOST_CODES = 20
"""Tables that number their age groups have about so many at most."""


def with_named_ages(table: Table) -> Table:
    """A column that the user named for the ages is called so, and is thus never taken for regions or counts."""
    name = table.options.columns.get("age")
    if name is None:
        return table
    column = table.named("age")
    table.record("age", column)
    names = [own + _MARK if k == column and not mentions(own, "age") else own for k, own in enumerate(table.names)]
    return replace(table, names=tuple(names)).with_options(columns={**table.options.columns, "age": names[column or 0]})


def rows_by_age(records: Records, ages: AgeGroups) -> tuple[dict[str, Mask], Mask]:
    """The rows of each group, and those of unknown age. Groups that share one of the table's bands are joined."""
    table = records.table
    if (column := _column(records, ages)) is None:
        table.note(f"found no column of ages, {FOR_ALL_AGES}")
        return {}, np.zeros(len(table), bool)
    (rows, texts), name = table.levels(column), table.names[column].removesuffix(_MARK)
    bands = _bands(records, texts, ages)
    reach = {k: _reach(text, bands[k], ages) for k, text in enumerate(texts)}
    reach = {k: groups for k, groups in reach.items() if groups or not is_whole(texts[k])}
    unknown = [k for k, groups in reach.items() if not (groups or bands[k]) and _is_unknown(texts[k])]
    found = _joined({k: groups for k, groups in reach.items() if groups})
    if not found or set(found) == {frozenset(range(len(ages)))}:
        table.note(f"its ages {listed(texts, 4)} do not tell the groups {listed(ages.names, 4)} apart, {FOR_ALL_AGES}")
        return {}, np.zeros(len(table), bool)
    if outside := [k for k, groups in reach.items() if not groups and k not in unknown]:
        k = outside[0]
        raise Question(
            f"{table.at(int((rows == k).argmax()), column)}: '{texts[k]}' is not within the age groups "
            f"{listed(ages.names)}.",
            [answer("leave it out", where={f"{name}!": texts[k]})],
            otherwise="Or call it as its group is called, by its years like 5-14, or 'unknown'.",
        )
    # The sum was read first, but what that took is no repair here.
    on_sum = f" rows over '{table.names[column]}', to one", f"took the rows where '{table.names[column]}' is"
    table.log.notes[:] = [note for note in table.log.notes if not any(words in note for words in on_sum)]
    parts = {ages.label_of(groups): own for groups, own in found.items()}
    covered = {ages.names[k] for label in parts for k in ages.covered_by(label)}
    if lacking := [name for name in ages.names if name not in covered]:
        table.note(f"no rows for {listed(lacking)}, so a fit sees nothing of them. If they had no cases, add zeros.")
    if not (records.is_line_list or table.settled().options.absent == "zero"):
        wholes = dict(zip([*parts, *ages.names], [*bands_of(list(parts)), *bands_of(ages.names)], strict=True))
        for label in list(parts):
            if gaps := _gaps(wholes[label], sorted({band for k in parts[label] if (band := bands[k])})):
                table.note(f"no rows for the ages {listed(gaps)} of {label}, so a fit sees nothing of that group.")
                del parts[label]
    if added := [f"{label} from {listed((texts[k] for k in own), 4)}" for label, own in parts.items() if own[1:]]:
        table.note(f"added up the ages {'; '.join(added)}.")
    if shared := [texts[k] for k, groups in reach.items() if len(groups) > 1]:
        table.note(
            f"the cases at {listed(shared)} cannot be divided among the age groups, so a fit compares the sums for "
            f"{listed(label for label in parts if label not in ages.names)}."
        )
    return {label: np.isin(rows, own) for label, own in parts.items()}, np.isin(rows, unknown)


def _column(records: Records, ages: AgeGroups) -> int | None:
    table, given = records.table, records.table.options.columns.get("age")
    if given is not None and (named := table.find(given)) is not None:
        return named
    free = [k for k in range(len(table.names)) if k not in records.used and table.distinct(k)]
    called = [k for k in free if mentions(table.names[k], "age") and not mentions(table.names[k], "cases", "rate")]
    texts = {k: table.distinct(k)[:200] for k in free if table.kinds[k] != Kind.NUMBER}
    alike = [k for k, own in texts.items() if are_ages(own) or set(own) <= set(ages.names)]
    preferences = [k for k in called if k in alike], called, alike
    return table.with_options(columns={}).choose("age", *preferences) if called or alike else None


def _bands(records: Records, texts: list[str], ages: AgeGroups) -> list[Band | None]:
    """Bare numbers are years of age, or where all stand apart the first years of bands. A few small ones are codes."""
    bands = bands_of(texts)
    firsts = sorted(int(text) for text, band in zip(texts, bands, strict=True) if band and text.isdigit())
    if len(firsts) < max(sum(map(bool, bands)), 2):
        return bands
    if not records.is_line_list and np.mean(np.mod(firsts, 5) == 4) > 0.6:
        return [None] * len(texts)  # 9, 19, 29 end their bands, or are codes
    if not (records.is_line_list or 1 in np.diff(firsts[1:] or firsts)):
        records.table.note(f"took the ages {listed(firsts, 4)} for the first years of their bands.")
        ends = dict(pairwise([*firsts, np.inf]))
        return [band and (band[0], ends[band[0]]) for band in bands]
    is_for_children = all(band and band[0] <= firsts[-1] for band in bands_of(ages.names))
    return bands if firsts[-1] > _MOST_CODES or is_for_children else [None] * len(texts)


def _reach(text: str, band: Band | None, ages: AgeGroups) -> frozenset[int]:
    """The groups that a label's people may be in, or none if they may be elsewhere too."""
    named = [k for k, name in enumerate(ages.names) if name == text or (folded(name) == folded(text) and not band)]
    if named or band is None or is_whole(text):
        return frozenset(named[:1])
    touched = [own for own in bands_of(ages.names) if own and own[0] < band[1] and band[0] < own[1]]
    edges = [*band, *(edge for own in touched for edge in own)]
    return frozenset(ages.within((min(edges), max(edges))))


def _is_unknown(text: str) -> bool:
    return is_missing(text) or mentions(text, "unknown") or text.startswith("-")


def _joined(reach: dict[int, frozenset[int]]) -> dict[frozenset[int], list[int]]:
    """The finest sets of groups that no label reaches across, each with its labels."""
    sets: list[frozenset[int]] = []
    for groups in reach.values():
        sets = [*(each for each in sets if not each & groups), groups.union(*(each for each in sets if each & groups))]
    return {each: [k for k, groups in reach.items() if groups <= each] for each in sorted(sets, key=min)}


def _gaps(whole: Band | None, parts: list[Band]) -> list[str]:
    """The ages of the `whole` that its sorted `parts` leave out. Single years and the oldest may be absent."""
    if not (whole and parts and all(last - first > 1 for first, last in parts[1:] or parts)):
        return []
    edges = [whole[0], *(edge for part in parts for edge in part), min(whole[1], max(parts[-1][1], 85))]
    return [f"{first:g}-{end - 1:g}" for first, end in zip(edges[::2], edges[1::2], strict=True) if first < end]
