"""The table of regions and their populations."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from pendula import limits
from pendula.data import Regions, bands_of
from pendula.errors import listed
from pendula.io.formats.grid import Mask
from pendula.io.options import UNITS
from pendula.io.parsing.dates import is_year, year_in
from pendula.io.parsing.headers import are_dates
from pendula.io.parsing.labels import (
    Label,
    counts_rows,
    finest,
    holds_labels,
    is_about_regions,
    is_about_time,
    names_beside,
    row_labels,
    split_codes,
)
from pendula.io.parsing.repeats import Repeats
from pendula.io.parsing.table import Kind, Table, group_numbers, spread
from pendula.io.parsing.vocabulary import counted, is_total, means, mentions, unit_named
from pendula.io.questions import answer
from pendula.io.regions.levels import require_apart
from pendula.io.regions.matching import Directory
from pendula.io.regions.places import read_places
from pendula.io.regions.totals import totals_of_population


def read_regions(table: Table, wanted: Mask, aliases: Mapping[str, str]) -> tuple[Regions, Directory]:
    """The `wanted` rows as regions, and what is needed to match the other tables' labels to them."""
    if is_unlabelled_matrix(table):
        return regions_on_diagonal(table, aliases)
    id_column, name_column, others = _label_columns(table)
    numeric = [k for k in table.columns_of(Kind.NUMBER, Kind.EMPTY) if k != id_column and k not in others]
    if "population" not in table.options.columns and (ages := _age_columns(table, numeric)):
        table.note(f"summed {len(ages)} columns of ages, from '{table.names[ages[0]]}' to '{table.names[ages[-1]]}'.")
        people_column = len(table.names)
        table = table.with_sum("+".join(str(k + 1) for k in ages), ages)
        table.record("population", people_column)
    else:
        people_column = amount_column(table, "population", numeric)
    table = _with_coarser_ids(table, id_column, [k for k in range(len(table.names)) if k != name_column])
    positions, labels = row_labels(table, id_column, name_column)
    limits.REGIONS.check(len(labels), table.place)
    named = _codes_and_names(labels, may_split=table.names[id_column] != "id")
    is_region = np.array([bool(label.text) and not label.is_total for label in labels]) | (len(labels) == 1)
    kept = is_region[positions] & ((table.codes[:, id_column] != 0) | ((table.codes[:, id_column] != 0).mean() < 0.5))
    if not (kept & wanted).any():
        raise table.unsound(f"'{table.names[id_column]}' names no region.", "id")
    if (dropped := wanted & ~kept).any():
        if name_column is not None:
            _require_redundant(table.take(wanted & is_region[positions]), id_column, name_column, people_column)
        shown = listed((labels[k] for k in np.unique(positions[dropped])), most=4)
        table.note(f"left out {counted(dropped.sum(), 'row')} of totals or without an id: {shown}.")
    unwanted = [named[k] for k in np.unique(positions[kept & ~wanted])]
    table, positions = table.take(kept & wanted), positions[kept & wanted]

    keys = group_numbers(np.unique([code for code, _ in named], return_inverse=True)[1][positions])
    used = [id_column, people_column, *([] if name_column is None else [name_column])]
    unit = unit_of(table, people_column, table.options.population_unit)
    people = table.numbers([people_column], "any" if unit > 1 else "residents")
    table.refuse(people[:, 0] < 0, people_column, "{cell} is negative. Give 0 or more.")
    found = Repeats(table, keys, people, used, "region", [keys]).combined()
    population = found.values[:, 0] * unit
    ids, names = zip(*(named[k] for k in positions[found.rows]), strict=True)
    further = [k for k in others if table.kinds[k] == Kind.TEXT]
    spellings = {
        region: [name, labels[positions[row]].text, *(table.cell(row, k) for k in further)]
        for region, name, row in zip(ids, names, found.rows, strict=True)
    }
    outside = {code: [name] for code, name in unwanted if code not in spellings}
    nowhere = np.array([not population[k] > 0 and Label(ids[k], names[k]).is_nowhere for k in range(len(ids))])
    if unplaced := {ids[k]: [names[k]] for k in np.flatnonzero(nowhere)}:
        outside |= unplaced
        table.note(f"left out what is no region and has no people: {listed(name for [name] in unplaced.values())}.")
    known = ~np.isnan(population) & ~nowhere
    unpeopled = {ids[k]: table.at(found.rows[k]) for k in np.flatnonzero(~known & ~nowhere)}
    if not known.any():
        raise table.unsound(f"'{table.names[people_column]}' is empty. Fill it in.", "population")
    if unpeopled:
        table.note(f"left out {counted(len(unpeopled), 'region')} without a population: {listed(unpeopled)}.")
    doubted_below = 20_000 if unit_named(table.title) > 1 else 1000 if (population[known] % 1 > 0).mean() > 0.5 else 0
    if unit == 1 and not table.options.population_unit and np.median(population[known]) < doubted_below:
        units = (answer(f"they are in {name}", population_unit=name) for name in ("thousands", "millions", "people"))
        raise table.ask(f"populations like {population[known][0]:g} may be in thousands.", *units)
    if empty := [ids[k] for k in np.flatnonzero(known & (population == 0))]:
        table.note(f"{counted(len(empty), 'region')} with a population of 0: {listed(empty)}.")
    places = read_places(table, keys, people[:, 0])
    north, east = (None, None) if places is None else places[keys[found.rows[known]]].T
    kept_ids, kept_names = (np.array(texts, object)[known].tolist() for texts in (ids, names))
    regions = Regions(kept_ids, population[known], kept_names, latitude=north, longitude=east)
    check = partial(require_apart, table.take(found.rows), id_column, ids)
    return regions, Directory(table.place, spellings | outside, aliases, frozenset(outside), unpeopled, check)


def _require_redundant(table: Table, ids: int, names: int, people: int) -> None:
    """Named rows without an id are left out only if they are sums of others, or stand for no region."""
    table = table.take((table.codes[:, ids] != 0) | ~table.rows_where(names, lambda text: Label(text).is_nowhere))
    codes, called = table.texts[table.codes[:, [ids, names]]].T
    sizes = (
        pd.Series(table.loose_numbers([people])[:, 0]).groupby(np.where(codes == "", called, codes), sort=False).sum()
    )
    sums = totals_of_population(dict(zip(sizes.index, sizes, strict=True)))
    lost = [name for name in pd.unique(called[codes == ""]) if sizes[name] > 0 and name not in sums]
    if lost and (codes != "").mean() >= 0.5:
        raise table.ask(
            f"{listed(map(repr, lost), 4)} has people but no id, and is no sum of others.",
            answer("it is a region; go by the names", columns={"id": table.names[names]}),
            answer("leave it out", where={f"regions:{table.names[ids]}!": ""}),
        )


def _label_columns(table: Table) -> tuple[int, int | None, list[int]]:
    """The columns of the id and of the name, and the others that label each region by itself."""
    people = table.named("population")
    labelling = [k for k in range(len(table.names)) if k != people and holds_labels(table, k)]
    about = [k for k in labelling if is_about_regions(table.names[k]) and table.kinds[k] != Kind.EMPTY]
    about = _without_row_ids(table, about)
    texts = [k for k in labelling if table.kinds[k] == Kind.TEXT]
    texts = [k for k in texts if not mentions(table.names[k], "age", "sex", "measure")]
    first = [k for k in labelling if not counts_rows(table, k) or len(table.names) == 2][:1]
    if not first or mentions(table.names[first[0]], "population", "year", "total") or len(table.names) < 2:
        first = []
    unnamed = [k for k in first if texts and k < texts[0] and table.names[k].startswith("column ") and not about]
    hinted = table.find(table.options.columns.get("region", ""))
    id_column = table.choose(
        "id",
        [k for k in about if table.names[k].lower() == "id" and not (counts_rows(table, k) and about[1:])],
        [] if hinted is None or "region" not in table.options.columns else [hinted],
        finest(table, sorted({*about, *unnamed, *texts[:1]})) if about or texts else first,
        quietly=True,
    )
    name_column = table.named("name")
    if name_column is None:
        unexplained = [k for k in texts if len(table.distinct(k)) > 1 and abs(k - id_column) == 1]
        name_column = names_beside(table, id_column, about)
        if name_column is None or not _is_as_fine(table, name_column, id_column):
            name_column = names_beside(table, id_column, unexplained)
        if name_column is not None and not _is_as_fine(table, name_column, id_column):
            name_column = None
    table.record("name", name_column)
    return id_column, name_column, [k for k in about if k != id_column and _is_as_fine(table, k, id_column)]


def _with_coarser_ids(table: Table, id_column: int, others: list[int]) -> Table:
    """A larger area that is not divided, as a capital may not be, stands in for the id that its rows lack."""
    ids = table.codes[:, id_column]
    for column in (k for k in others[::-1] if k != id_column and mentions(table.names[k], "region") and not ids.all()):
        areas = table.codes[:, column]
        if table.kinds[column] == Kind.TEXT and len(np.unique(areas[ids != 0])) < len(np.unique(ids[ids != 0])):
            ids = np.where((ids == 0) & ~np.isin(areas, areas[ids != 0]), areas, ids)
    codes = table.codes.copy()
    codes[:, id_column] = ids
    return replace(table, codes=codes)


def _without_row_ids(table: Table, about: list[int]) -> list[int]:
    """Where regions have a row for each of several years, a label that never repeats is the row's."""
    repeating = [k for k in about if len(table.distinct(k)) < len(table)]
    if repeating in ([], about) or any(not means(table.names[k], "id") for k in about if k not in repeating):
        return about
    for time in (k for k in range(len(table.names)) if k not in about and is_about_time(table, k)):
        count = len(table.distinct(time))
        for k in repeating:
            pairs = group_numbers(table.codes[:, k], table.codes[:, time]).max() + 1
            if count > 1 and pairs == count * len(table.distinct(k)) > 2 * count:
                return repeating
    return about


def _age_columns(table: Table, numeric: list[int]) -> list[int]:
    """The columns of numbers, if they are nothing but ages from 0 up, each following the last."""
    bands = list(filter(None, bands_of([table.names[k] for k in numeric])))
    if len(bands) < max(2, len(numeric)) or bands[0][0] > 0 or bands[-1][1] <= 60:
        return []
    return numeric if all(earlier[1] == later[0] for earlier, later in pairwise(bands)) else []


def _is_as_fine(table: Table, column: int, id_column: int) -> bool:
    return len(table.distinct(column)) > 0.5 * len(table.distinct(id_column))


def _codes_and_names(labels: Sequence[Label], *, may_split: bool) -> list[tuple[str, str]]:
    is_joined = may_split and not any(label.name for label in labels)
    parts = split_codes([label.text for label in labels]) if is_joined else None
    if parts is None:
        return [(label.text, label.name or label.text) for label in labels]
    [(ending, times)] = Counter(name.rpartition(" ")[2] for _, name in parts).most_common(1)
    if times > max(1, 0.7 * len(parts)) and means(ending, "region"):
        return [(code, name.removesuffix(f" {ending}")) for code, name in parts]
    return parts


def amount_column(table: Table, role: str, numeric: Sequence[int]) -> int:
    """The column with the population or the commuters: of several, the total and the latest."""
    names = table.names
    plain = [
        k
        for k in numeric
        if not mentions(names[k], "coordinate", "rate", "other_measure", "cases", "share")
        and not means(names[k], "year", "date", "age", "sex", "id", "region")
        and not (counts_rows(table, k) and len(numeric) > 1)
    ]
    plain = [k for k in plain if not mentions(names[k], "one_sex") or mentions(names[k], "all_strata")] or plain
    called = [k for k in plain if mentions(names[k], role)]
    pool = called or plain
    totals = [k for k in pool if is_total(names[k]) or mentions(names[k], "all_strata")]
    dated = {k: year for k in totals or pool if (year := year_in(names[k]))}
    estimates = [k for k in dated if dated[k] == max(dated.values())]
    latest = estimates[-1:] if all(is_year(names[k]) or all(are_dates([names[k]])) for k in estimates) else estimates
    column = table.choose(
        role,
        [k for k in called if means(names[k], role) and not dated][:1] if len(called) == 1 or not totals else [],
        latest if len(latest) == 1 else [],
        totals,
        called,
        [k for k in plain if mentions(names[k], "amount")],
        whole_and_parts(table, plain)[:1] if role == "commuters" else [],
        [k for k in plain if table.kinds[k] == Kind.NUMBER],
        [k for k, name in enumerate(names) if means(name, role)],
    )
    if column in dated and role not in table.options.columns:
        table.record_years({names[k]: table.candidate(role, k) for k in dated if len(dated) > 1})
    unqualified = ("amount", "total", "everything", "all_strata", "age", "filler")
    is_hint = not means(re.sub(r"\d", "", names[column]), *unqualified)
    if role == "population" and not called and is_hint and role not in table.options.columns and column not in dated:
        _require_largest(table, column, [k for k in plain if k != column and not is_about_regions(names[k])])
    return column


def _require_largest(table: Table, column: int, rivals: Sequence[int]) -> None:
    """A 'total' or 'number' may be of households. Few things that offices count outnumber the residents."""
    own = table.candidate("population", column)
    others = (table.candidate("population", k) for k in rivals if holds_labels(table, k))
    if larger := [other for other in others if (other.total or 0) > 1.2 * (own.total or 0)]:
        raise table.ask("several columns could hold the population.", *larger, own)


def whole_and_parts(table: Table, numeric: Sequence[int]) -> list[int]:
    """The largest of the columns that add up several right after or before them, and then those."""
    columns, found = list(numeric[:100]), []
    values = np.nan_to_num(table.take(spread(len(table), 200)).loose_numbers(columns))
    for names, cells in ((columns, values), (columns[::-1], values[:, ::-1])):
        for k, whole in enumerate(cells.T):
            fits = (cells[:, k + 1 :].cumsum(axis=1) == whole[:, None]).all(axis=0)
            if fits.any() and not fits[0] and np.ptp(whole):
                found.append((whole.sum(), names[k : k + 2 + fits.argmax()]))
    return max(found)[1] if found else []


def unit_of(table: Table, column: int, given: str | None = None) -> int:
    """What its header names, or a column that says the same in each row, or the title if the numbers are not whole.

    Where none of them does, it is the `given` one.
    """
    has_fractions = any(re.fullmatch(r"[\d ]+[.,]\d\d?", text) for text in table.texts[table.codes[:200, column]])
    scales = [k for k in table.columns_of(Kind.TEXT) if not is_about_regions(table.names[k])]
    cells = [table.cell(0, k) for k in scales if len(table.distinct(k)) == 1 < len(table)]
    units = map(unit_named, [table.names[column], *cells, table.title if has_fractions else ""])
    if (unit := next((each for each in units if each > 1), UNITS[given or "people"])) > 1:
        words = "thousands" if unit == 1000 else "millions"
        table.note(f"'{table.names[column]}' is in {words}, and was multiplied by {unit:,}.")
    return unit


def is_unlabelled_matrix(table: Table) -> bool:
    """Whether the table is a bare square of numbers with the populations on its diagonal."""
    if table.has_header or len(table) != len(table.names) or (table.kinds != Kind.NUMBER).any():
        return False
    cells = table.texts[table.codes]
    digits = np.vectorize(len)(cells)
    has_codes = any(re.match(r"0\d", text) for text in cells[:, 0])
    return not has_codes and bool((digits.diagonal() >= digits.max(axis=1)).all())


def regions_on_diagonal(table: Table, aliases: Mapping[str, str]) -> tuple[Regions, Directory]:
    population = table.numbers(range(len(table)), "people").diagonal()
    regions = Regions([str(number + 1) for number in range(len(table))], population)
    table.note("the matrix has no labels. Its diagonal was taken as the populations of regions numbered from 1.")
    return regions, Directory(table.place, dict.fromkeys(regions.ids, ()), aliases)
