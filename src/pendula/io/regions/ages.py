"""Age groups from a table of their sizes and one of their contacts."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from os import PathLike
from typing import Any

import numpy as np

from pendula.data import AgeGroups
from pendula.errors import InputError, listed, suggestion
from pendula.io.formats.grid import Ints
from pendula.io.formats.sources import Source
from pendula.io.parsing.loading import plain_table
from pendula.io.parsing.table import Kind, Table, are_repeats, first_rows, group_numbers
from pendula.io.parsing.vocabulary import first_meaning, folded, is_total, mentions
from pendula.io.questions import without_flags

AGE_KEYS = {
    "ages": str | PathLike[str],
    "age_contacts": str | PathLike[str] | Mapping[str, str],
    "contacts_as_published": bool,
    "ageing": bool,
}
"""What a project holds of the age groups: the arguments of `read_ages`, by the names of their flags."""


def ages_of(keys: Mapping[str, Any]) -> AgeGroups | None:
    """From values for `AGE_KEYS`."""
    if "ages" not in keys:
        return None
    switches = {name: keys.get(name, False) for name in ("contacts_as_published", "ageing")}
    return read_ages(keys["ages"], keys.get("age_contacts"), **switches)


@without_flags()
def read_ages(
    sizes_file: Source,
    contacts_file: Source | Mapping[str, Source] | None = None,
    *,
    contacts_as_published: bool = False,
    ageing: bool = False,
) -> AgeGroups:
    """Age groups from files or data frames.

    `sizes_file` has a row for each group, or for each `region` and group, with its people or its share, and perhaps a
    column `factor`. `contacts_file` says how often a person of one group meets people of another, either in the
    columns `person,contact,contacts`, or as a matrix whose corner says what its rows are: `person\\contact` or
    `contact\\person`. A mapping from names to such files gives layers of contacts. The rest is as in `AgeGroups`.
    """
    table = plain_table(sizes_file, "age groups")
    names, every = table.names, range(len(table.names))
    numeric = table.columns_of(Kind.NUMBER)
    factor = [k for k in every if mentions(names[k], "factor")][:1]
    called = [k for k in every if mentions(names[k], "age") and not mentions(names[k], "factor", "share", "population")]
    places = [k for k in every if mentions(names[k], "region", "id") and k not in called and len(table.distinct(k)) > 1]
    labelling = table.columns_of(Kind.TEXT, Kind.DATE)
    group = (called or [k for k in labelling if k not in places] or labelling or [0])[0]
    table = table.take(~table.rows_where(group, is_total))
    rows, groups = table.levels(group)
    places = [k for k in places if k != group and len(groups) < len(table)]
    amounts = [k for k in numeric if k not in (group, *factor, *places)]
    people = [k for k in amounts if mentions(names[k], "population", "amount", "total")]
    shares = [k for k in amounts if mentions(names[k], "share")]
    size = table.choose("population", people if len(people) == 1 else [], shares, people, amounts)
    # Of an id and a name, the id has more values or stands first.
    place = max(places, key=lambda k: len(table.distinct(k)), default=None)
    columns, regions = (0 * rows, [""]) if place is None else table.levels(place)
    is_faulty = are_repeats(group_numbers(rows, columns)) | (table.codes[:, group] == 0)
    table.refuse(is_faulty, group, "the age group is empty or stands twice. Give it one row, or one for each 'region'.")
    sizes = np.full((len(groups), len(regions)), np.nan)
    sizes[rows, columns] = _filled(table, [size], size not in shares)[:, 0]
    if np.isnan(sizes).any():
        k, column = np.argwhere(np.isnan(sizes))[0]
        raise InputError(f"{table.place} has no row for {groups[k]} in {regions[column]}. Add one, if only with 0.")
    is_kept = [not is_total(region) for region in regions]
    by_region = (dict(compress(zip(regions, row, strict=True), is_kept)) for row in sizes)
    contacts: Mapping[str, object] | None = None
    if isinstance(contacts_file, Mapping):
        contacts = {layer: _contacts(file, groups) for layer, file in contacts_file.items()} or None
    elif contacts_file is not None:
        contacts = _contacts(contacts_file, groups)
    return AgeGroups(
        dict(zip(groups, sizes[:, 0] if place is None else by_region, strict=True)),
        factors=dict(zip(groups, _factors(table, factor[0], rows), strict=True)) if factor else None,
        contacts=contacts,
        contacts_as_published=contacts_as_published,
        ageing=ageing,
    )


def _factors(table: Table, column: int, groups: Ints) -> np.ndarray:
    factors = _filled(table, [column], False)[:, 0]
    differs = factors != factors[first_rows(groups)[groups]]
    table.refuse(differs, column, "this group has another factor above. Give one for all regions.")
    return factors[first_rows(groups)]


def _filled(table: Table, columns: Sequence[int], are_people: bool) -> np.ndarray:
    values = table.numbers(columns, "residents" if are_people else "any")
    for column, own in zip(columns, values.T, strict=True):
        table.refuse(~(own >= 0), column, "this cell is empty or negative. Give a number of 0 or more.")
    return values


def _key(group: str) -> tuple[int, ...] | str:
    """Equal for '0-4', '00 to 04' and '0–4 years'."""
    return tuple(map(int, re.findall(r"[0-9]{1,4}", group))) or folded(group)


def _contacts(source: Source, groups: Sequence[str]) -> dict[str, dict[str, float]]:
    table = plain_table(source, "contacts")
    table = table.take(~table.rows_where(0, is_total))

    def group_of(text: str, place: str) -> str:
        alike = [text] if text in groups else [group for group in groups if _key(group) == _key(text)]
        if len(alike) != 1:
            raise InputError(f"{place}: '{text}' is not one of the age groups. {suggestion(text, groups)}")
        return alike[0]

    keys = set(map(_key, groups))
    across = [k for k, name in enumerate(table.names) if _key(name) in keys]
    labelling = [k for k in range(len(table.names)) if k not in across and set(map(_key, table.distinct(k))) & keys]
    sides = [first_meaning(table.names[k], "person", "contact") for k in labelling]
    cells = []
    if across and sides[:1] not in ([], [None]):
        columns = [k for k in table.columns_of(Kind.NUMBER) if k != labelling[0] and not is_total(table.names[k])]
        for (row, k), value in np.ndenumerate(_filled(table, columns, False)):
            ends = (table.cell(row, labelling[0]), table.names[columns[k]])
            cells.append((row, ends if sides[0] == "person" else ends[::-1], value))
    elif not across and {"person", "contact"} <= set(sides):
        person, contact = labelling[sides.index("person")], labelling[sides.index("contact")]
        amount = table.choose("contacts", [k for k in table.columns_of(Kind.NUMBER) if k not in (person, contact)])
        for row, value in enumerate(_filled(table, [amount], False)[:, 0]):
            cells.append((row, (table.cell(row, person), table.cell(row, contact)), value))
    else:
        raise InputError(
            f"{table.place} does not say who meets whom among {listed(groups)}, and published matrices differ in that. "
            "Label its rows and columns with the groups, and write person\\contact in its corner if each row holds "
            "one person's contacts, or contact\\person if each column does. "
            "Or give the columns person,contact,contacts."
        )
    matrix: dict[str, dict[str, float]] = {group: {} for group in groups}
    for row, labels, value in cells:
        if any(is_total(text) and text not in groups for text in labels):
            continue
        one, other = (group_of(text, table.at(row)) for text in labels)
        if other in matrix[one]:
            raise InputError(f"{table.at(row)}: the contacts of {one} with {other} stand twice. Keep one.")
        matrix[one][other] = value
    if lacking := [f"{one} with {other}" for one in groups for other in groups if other not in matrix[one]]:
        raise InputError(f"{table.place} lacks the contacts of {lacking[0]}. Give every pair of groups.")
    return matrix
