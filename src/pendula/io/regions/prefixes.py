"""Small areas grouped by the first characters of their codes. Each table may be of the areas or of the groups."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.data import TOTAL, Cases, Regions, Series
from pendula.errors import Argument, InputError, listed
from pendula.io.options import ROLES, ReadingLog
from pendula.io.parsing.labels import Label, as_code, code_and_name, is_about_regions
from pendula.io.parsing.loading import given_name
from pendula.io.parsing.repeats import ABSENT
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.questions import Question
from pendula.io.regions.matching import Directory, same_code
from pendula.io.regions.merging import Merger

_CODE = re.compile(r"[A-Za-z]{0,4}[-_.]?\d[\w.-]*|[A-Z][A-Z\d._-]+", re.ASCII)


def prefixes(texts: Iterable[str], length: int) -> dict[str, str]:
    """The group of each text that is a longer code. Numbers first regain the leading zero that a spreadsheet took."""
    codes = {text: as_code((code_and_name(text) or [text])[0]) for text in texts}
    codes = {text: code for text, code in codes.items() if _CODE.fullmatch(code) and not _is_no_area(text)}
    numbers = [code for code in codes.values() if code.isdigit()]
    width = 0 if any(code.startswith("0") for code in numbers) else max(map(len, numbers), default=0)
    short = {text for text, code in codes.items() if code.isdigit() and length <= len(code) == width - 1}
    # A code that others extend has lost nothing.
    short -= {code[:-1] for code in numbers if len(code) == width} if width == length + 1 else set()
    whole = {text: f"0{code}" if text in short else code for text, code in codes.items()}
    return {text: code[:length] for text, code in whole.items() if len(code) > length}


def _is_no_area(text: str) -> bool:
    return Label(text).is_total or Label(text).is_filler


def grouped(
    regions: Regions | None, series: Series | None, directory: Directory, length: int, log: ReadingLog
) -> tuple[Regions | None, Series | None, Directory]:
    """The same for the groups. A group has the people of all its areas, but for those whose cases are not known."""
    ids = regions.ids if regions else series.cases.ids if series else ()
    if not ids or (series and series.cases.ids == (TOTAL,)):
        return regions, series, directory
    merger, flag = _grouping(ids, length), Argument("merge_prefix", length)
    if merger.new.equals(merger.old):
        log.notes.append(f"{flag} changed none of the ids, such as {listed(ids, 3)}: none is a longer code.")
    else:
        log.notes.append(f"{flag} turned {counted(len(ids), 'region')} into {len(merger.new):,}.")
    if series is not None:
        observed, groups = set(series.cases.ids), prefixes(ids, length)
        with_cases = {groups.get(region) for region in observed} - {None}
        silent = [region for region in ids if region not in observed and groups.get(region) in with_cases]
        if regions and silent:
            shown = f"The table of cases does not mention {listed(map(directory.show, silent), 4)}"
            if _had_none(silent, regions, series.cases, shown, log):
                log.notes.append(f"{shown}. Their people count in their groups, as having no cases.")
            else:
                log.notes.append(f"{shown}. Their people were left out of their groups.")
                regions = regions.select(pd.Index(ids).drop(silent))
                merger = _grouping(regions.ids, length)
        series = merger.series(series, regions, log)
    directory = _of_groups(directory, merger, regions)
    if regions is not None:
        merged = merger.regions(regions)
        names = [next(iter(directory.spellings[region]), region) for region in merged.ids]
        regions = Regions(merged.ids, merged.population, names, latitude=merged.latitude, longitude=merged.longitude)
    return regions, series, directory


def _had_none(silent: list[str], regions: Regions, cases: Cases, problem: str, log: ReadingLog) -> bool:
    """Whether areas without any row had no case. That is asked if, at the others' rate, one would have had five."""
    if absent := log.keywords.get("absent", log.settled.get("absent")):
        return bool(absent == "zero")
    rate = np.nansum(cases.values) / max(1, regions.population[regions.positions(cases.ids)].sum())
    if cases.counts == "new" and rate * regions.population[regions.positions(silent)].max() >= 5:
        raise Question(f"{problem}, although it mentions others of their groups. What are their cases?", ABSENT)
    return True


def _grouping(ids: Sequence[str], length: int) -> Merger:
    groups = prefixes(ids, length)
    if region := min(set(ids) & set(groups.values()), default=None):
        parts = listed((part for part in groups if groups[part] == region), 3)
        raise InputError(
            f"{Argument('merge_prefix', length)} would add {region} to its own parts {parts}. Leave it out with "
            f"{Argument('where')}, or give it an empty id with {Argument('aliases')}.",
            argument="where",
        )
    return Merger.into(ids, groups)


def _labels(table: Table) -> Iterable[list[str]]:
    """The headers, and each column that may hold regions."""
    if table.role == "commuters" or Kind.DATE in table.kinds or "date" in table.options.columns:
        yield [given_name(name) for name in table.names if re.search(r"\d", name)]
    named = {table.find_or_count(table.options.columns.get(role, "")) for role in ("region", *ROLES["commuters"][:2])}
    for column, name in enumerate(table.names):
        is_end = mentions(name, "origin", "destination") and not mentions(name, "commuters", "amount")
        is_first = column == 0 and table.kinds[0] != Kind.DATE
        if column in named or is_first or is_end or is_about_regions(name) or table.kinds[column] == Kind.TEXT:
            yield table.distinct(column)


def is_of_areas(table: Table, areas: Directory, length: int) -> bool:
    """Whether the table speaks of the small areas themselves."""
    small = prefixes(areas.spellings, length)
    found = (areas.lookup(areas.alias_of(text) or text)[0] for texts in _labels(table) for text in texts[:2000])
    return any(len(regions) == 1 and regions[0] in small for regions in found)


def _of_groups(areas: Directory, merger: Merger, regions: Regions | None) -> Directory:
    """The directory of the groups, in which each area's id and names stand for its group."""
    group_of = dict(zip(merger.old, merger.new[merger.shares.indices], strict=True))
    spellings = {group: areas.spellings.get(group, ()) for group in merger.new}
    spellings |= {region: areas.spellings.get(region, ()) for region in areas.outside if region not in group_of}
    meanings: dict[str, set[str]] = {}
    for region, group in group_of.items():
        for text in (region, *areas.spellings.get(region, ())) if region != group else ():
            meanings.setdefault(text, set()).add(group)
    aliases = {text: groups.pop() for text, groups in meanings.items() if len(groups) == 1}
    aliases |= {alias: group_of.get(target, target) for alias, target in areas.aliases.items()}
    return replace(areas, spellings={} if regions is None else spellings, aliases=aliases)


def with_areas(groups: Directory, columns: Iterable[Iterable[str]], length: int) -> Directory:
    """In which the longer codes of each column stand for their groups."""
    known = {same_code(region): region for region in groups.spellings}
    aliases: dict[str, str] = {}
    for texts in map(list, columns):
        found = {text: group for text, group in prefixes(texts, length).items() if same_code(text) not in known}
        if known:
            # Where every code has lost its leading zero, the groups still show it.
            shifted = {text: f"0{group[:-1]}" for text, group in found.items() if group.isdigit()}
            found = max(found, shifted, key=lambda each: sum(same_code(group) in known for group in each.values()))
            found = {text: known[same_code(group)] for text, group in found.items() if same_code(group) in known}
        found = {as_code(text): group for text, group in found.items()}
        # Beside its areas, a group's own code is a total, also where zeros fill it up.
        filled = {text for text, group in found.items() if re.fullmatch(f"0*{re.escape(group.lstrip('0'))}00+", text)}
        summed = {same_code(group) for text, group in found.items() if text not in filled}
        totals = [text for text in texts if same_code(found[text] if text in filled else text) in summed]
        aliases |= found | dict.fromkeys(totals, "")
    return replace(groups, aliases={**aliases, **groups.aliases})


def with_areas_of(groups: Directory, table: Table, length: int | None) -> Directory:
    return groups if length is None else with_areas(groups, _labels(table), length)
