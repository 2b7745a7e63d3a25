"""The column of ages in a table of cases, and the age groups that its labels belong to."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pendula.data import AgeGroups, Band, bands_of
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.case_layouts import Records
from pendula.io.formats.grid import Mask
from pendula.io.parsing.labels import are_ages
from pendula.io.parsing.numbers import is_missing
from pendula.io.parsing.repeats import is_whole
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import folded, mentions
from pendula.io.questions import Candidate, Question

_MARK = " (age)"


def with_named_ages(table: Table) -> Table:
    """A column that the user named for the ages is called so, and is thus never taken for regions or counts."""
    name = table.options.columns.get("age")
    if name is None or (table.options.is_further and table.find_or_count(name) is None):
        return table
    column = table.named("age")
    table.record("age", column)
    names = [own + _MARK * (k == column and not mentions(own, "age")) for k, own in enumerate(table.names)]
    return replace(
        table,
        names=tuple(names),
        options=replace(table.options, columns={**table.options.columns, "age": names[column or 0]}),
    )


def rows_by_age(records: Records, ages: AgeGroups) -> tuple[dict[str, Mask], Mask]:
    """The rows of each group, or of a band that spans whole groups; and those of unknown age."""
    table = records.table
    if (column := _column(records)) is None:
        return {}, np.zeros(len(table), bool)
    rows, texts = table.levels(column)
    names = {folded(name): name for name in ages.names if not any(map(str.isdigit, name))}
    names |= {name: name for name in ages.names}
    found: dict[str, list[int]] = {}
    unknown, bands = [], _bands(records, texts)
    for k, (text, band) in enumerate(zip(texts, bands, strict=True)):
        if name := names.get(text) or names.get(folded(text)):
            found.setdefault(name, []).append(k)
        elif is_whole(text):
            continue
        elif band is None and (is_missing(text) or mentions(text, "unknown") or text.startswith("-")):
            unknown.append(k)
        else:
            found.setdefault(_group(table, int((rows == k).argmax()), column, band, ages), []).append(k)
    _check_cover(table, column, {name: [bands[k] for k in own] for name, own in found.items()}, ages)
    # They are summed too, but that is no repair here.
    table.log.notes[:] = [note for note in table.log.notes if f" rows over '{table.names[column]}', to one" not in note]
    if joined := [f"{name} from {listed((texts[k] for k in own), 4)}" for name, own in found.items() if len(own) > 1]:
        table.note(f"added up the age groups {'; '.join(joined)}.")
    order = sorted(found, key=lambda name: ages.covered_by(name)[0])
    return {name: np.isin(rows, found[name]) for name in order}, np.isin(rows, unknown)


def _column(records: Records) -> int | None:
    table = records.table
    if (named := table.find(table.options.columns.get("age", "\n"))) is not None:
        return named
    free = [k for k in range(len(table.names)) if k not in records.used and table.distinct(k)]
    called = [k for k in free if mentions(table.names[k], "age") and not mentions(table.names[k], "cases", "rate")]
    ages = table.options.ages
    alike = [
        k
        for k in free
        if table.kinds[k] != Kind.NUMBER
        and (are_ages(texts := table.distinct(k)[:200]) or set(texts) <= set(ages.names if ages else ()))
    ]
    if not (called or alike):
        return None
    return table.choose("age", [k for k in called if k in alike], called, alike)


def _bands(records: Records, texts: list[str]) -> list[Band | None]:
    """Bare numbers are years of age, unless all stand apart: then each begins a band."""
    bands = bands_of(texts)
    firsts = sorted(int(text) for text, band in zip(texts, bands, strict=True) if band and text.isdigit())
    if records.is_line_list or len(firsts) < max(sum(map(bool, bands)), 2) or 1 in np.diff(firsts[1:] or firsts):
        return bands
    records.table.note(f"took the ages {listed(firsts, 4)} for the first years of their bands.")
    ends = dict(pairwise([*firsts, np.inf]))
    return [band and (band[0], ends[band[0]]) for band in bands]


def _group(table: Table, row: int, column: int, band: Band | None, ages: AgeGroups) -> str:
    text, own = table.cell(row, column), dict(zip(ages.names, bands_of(ages.names), strict=True))
    touched = {name: each for name, each in own.items() if band and each and each[0] < band[1] and band[0] < each[1]}
    if band and len(touched) == 1 and all(each[0] <= band[0] and band[1] <= each[1] for each in touched.values()):
        return next(iter(touched))
    if band and ages.within(band):
        return f"{band[0]:g}+" if band[1] == np.inf else f"{band[0]:g}-{band[1] - 1:g}"
    problem = f"{table.at(row, column)}: '{text}' "
    if touched:
        raise InputError(
            f"{problem}reaches across the edge of {listed(touched)}, and its cases cannot be divided. Give "
            f"{Argument('ages')} groups whose edges this table has, or add up its ages and remove the column.",
            argument="ages",
        )
    raise Question(
        f"{problem}is in none of the age groups {listed(ages.names)}.",
        [Candidate("leave it out", (Argument("where", {table.names[column].removesuffix(_MARK) + "!": text}),))],
        otherwise="Or call it as its group is called, by its years like 5-14, or 'unknown'.",
    )


def _check_cover(table: Table, column: int, found: dict[str, list[Band | None]], ages: AgeGroups) -> None:
    covered = {ages.names[k] for name in found for k in ages.covered_by(name)}
    if found and (lacking := [name for name in ages.names if name not in covered]):
        if all(text.isdigit() and int(text) <= 20 for text in table.distinct(column)):
            raise InputError(
                f"{table.place}: the column '{table.names[column]}' seems to number its groups, since nobody in it "
                f"is {listed(lacking)}. Write their names or years instead, like {ages.names[0]}."
            )
        table.note(f"no rows for {listed(lacking)}, so a fit sees nothing of them. If they had no cases, add zeros.")
    for name, whole in zip(ages.names, bands_of(ages.names), strict=True):
        parts = sorted({band for band in found.get(name, ()) if band})
        if whole and parts and all(last - first > 1 for first, last in parts[1:] or parts):
            edges = [whole[0], *(edge for part in parts for edge in part), min(whole[1], max(parts[-1][1], 85))]
            if gaps := [f"{a:g}-{b - 1:g}" for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]:
                table.note(f"no rows for the ages {listed(gaps)} of {name}, which count as having no cases.")
