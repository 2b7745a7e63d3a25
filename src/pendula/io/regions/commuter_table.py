"""The table of commuters, as pairs or as a matrix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from pendula.data import Floats, Regions
from pendula.errors import Argument, InputError, listed
from pendula.io.formats.grid import Ints
from pendula.io.options import UNITS
from pendula.io.parsing.labels import Label, holds_labels, names_beside, row_labels
from pendula.io.parsing.loading import given_name
from pendula.io.parsing.readings import Reader
from pendula.io.parsing.repeats import Repeats
from pendula.io.parsing.table import Kind, Table, group_numbers
from pendula.io.parsing.vocabulary import counted, first_meaning, means, mentions
from pendula.io.questions import Candidate, Proposals, Question, Unsound, answer
from pendula.io.regions.matching import Directory, best_labels, larger_areas
from pendula.io.regions.region_table import amount_column, is_unlabelled_matrix, unit_of, whole_and_parts

_ENDS = ("origin", "destination")
_SIDES = ("rows", "columns")
_SMALL_FLOW = 100
_MOST_WORKING = 0.7
_OTHER_END = dict(zip(_ENDS, _ENDS[::-1], strict=True))


@dataclass(frozen=True)
class _Flows:
    """`values` with the positions in `labels` of their two ends, which broadcast against them."""

    labels: list[Label]
    origins: Ints
    destinations: Ints
    values: Floats
    used: list[int]


def read_commuters(table: Table, directory: Directory, regions: Regions | None) -> pd.DataFrame:
    """The columns origin, destination and commuters, without the diagonal."""
    return Reader(lambda own: _read(own, directory, regions), lambda pairs: float(pairs.commuters.sum())).read(table)


def _read(table: Table, directory: Directory, regions: Regions | None) -> pd.DataFrame:
    if is_unlabelled_matrix(table) and regions is not None:
        flows = _unlabelled(table, regions)
    else:
        flows = _matrix(table, directory) or _pairs(table, directory)
    table.refuse(np.asarray((flows.values < 0).any(axis=1)), None, "a number of commuters is negative. Give 0 or more.")
    if np.isnan(flows.values).all():
        raise table.unsound("it has no numbers of commuters. Fill them in.", "commuters")
    ids = _ids(table, flows, directory)
    positions, known = pd.factorize(np.array([region or None for region in ids], object))
    origins, destinations = (np.broadcast_to(end, flows.values.shape) for end in (flows.origins, flows.destinations))
    rows, columns = np.nonzero((positions[origins] >= 0) & (positions[destinations] >= 0) & ~np.isnan(flows.values))
    if not len(rows):
        raise table.unsound("it has no flow between two known regions. Check its ids.", "origin")
    _leave_out_withheld(table, flows, positions[origins], positions[destinations])
    # An alias may join several places, whose flows then add up rather than contradict each other.
    parts = np.where([directory.alias_of(label.text) is None for label in flows.labels], positions, -1)
    parts = np.where(parts < 0, len(known) + pd.factorize(pd.Series([label.text for label in flows.labels]))[0], parts)
    origins, destinations, cells = origins[rows, columns], destinations[rows, columns], table
    if flows.values.shape[1] > 1:  # a matrix's rows are not copied once for each of their cells
        labelling = sorted(set(range(len(table.names))) - set(flows.used))
        cells = replace(table, names=tuple(table.names[k] for k in labelling), codes=table.codes[:, labelling])
    ends = parts[origins], parts[destinations]
    used = flows.used if cells is table else []
    values = flows.values[rows, columns][:, None]
    found = Repeats(cells.take(rows), group_numbers(*ends), values, used, "origin and destination", ends).combined()
    homes, workplaces = (known[positions[end[found.rows]]] for end in (origins, destinations))
    pairs = pd.DataFrame({"origin": homes, "destination": workplaces, "commuters": found.values[:, 0]})
    pairs["row"] = rows[found.rows]
    if regions is not None and not table.options.commuter_unit:
        _require_people(table, pairs, regions)
    if (home := pairs.origin == pairs.destination).any() and pairs.commuters[home].any():
        table.note(f"left out the diagonal, {counted(home.sum(), 'value')}: working where one lives is not travel.")
    pairs = pairs[~home & (pairs.commuters > 0)]
    if regions is not None:
        _check_residents(table, pairs, regions)
    return pairs.groupby(list(_ENDS), sort=False, as_index=False).commuters.sum()


def _leave_out_withheld(table: Table, flows: _Flows, origins: Ints, destinations: Ints) -> None:
    """A flow without a number is small if it is marked - or <5, or if few travel the other way. Else it is asked.

    A matrix that lists no 0 between regions leaves its zeros blank.
    """
    is_trip = (np.minimum(origins, destinations) >= 0) & (origins != destinations)
    rows, columns = np.nonzero(is_trip & np.isnan(flows.values))
    if not len(rows):
        return
    sums = pd.Series(flows.values[is_trip]).groupby([origins[is_trip], destinations[is_trip]]).sum()
    ends = [origins[rows, columns], destinations[rows, columns]]
    own, back = (sums.reindex(way, fill_value=0).to_numpy() for way in (ends, ends[::-1]))
    columns = np.array(flows.used[-flows.values.shape[1] :])[columns]
    cells = table.texts[table.codes[rows, columns]]
    is_withheld = np.array([not re.match("[-–—<≤]", text) for text in cells])
    is_large = is_withheld & (back > _SMALL_FLOW + 3 * own)
    blank_is_zero = flows.values.shape[1] > 1 and flows.values[is_trip].all()
    is_unknown = is_withheld & (own == 0) & ~(blank_is_zero & (cells == ""))
    is_unknown &= pd.MultiIndex.from_arrays(ends[::-1]).isin(pd.MultiIndex.from_arrays(ends)[is_unknown])
    if (is_large | is_unknown).any() and not table.options.drop_withheld:
        k = int(np.argmax(back * is_large + is_unknown))
        other_way = f"although {back[k]:,.0f} commute" if is_large[k] else "and nor has the flow"
        problem = f"{table.at(rows[k], columns[k])} has no number, {other_way} the other way."
        without = answer(f"leave out the {counted(len(rows), 'flow')} without one", drop_withheld=True)
        raise Question(problem, [without], table=table.role, otherwise="Or fill it in.")
    if flows.values.shape[1] == 1 or any(cells):
        table.note(f"left out {counted(len(rows), 'flow')} without a number of commuters.")


def _require_people(table: Table, pairs: pd.DataFrame, regions: Regions) -> None:
    """Flows may be in thousands if a thousand times as many would still be no more than work."""
    sent = pairs.groupby("origin").commuters.sum()
    residents = regions.population[regions.positions(sent.index.tolist())]
    if len(sent) and (1000 * sent <= residents).all() and 1000 * sent.sum() <= _MOST_WORKING * residents.sum():
        raise table.ask(
            f"it would have only {counted(sent.sum(), 'worker')} among {residents.sum():,.0f} residents.",
            *(answer(f"the numbers are {unit}", commuter_unit=unit) for unit in ("thousands", "people")),
            otherwise="If they are shares, give numbers of people instead.",
        )


def _check_residents(table: Table, pairs: pd.DataFrame, regions: Regions) -> None:
    residents = regions.population[regions.positions(pairs.origin.tolist())]
    sent = pairs.groupby("origin").commuters.cumsum().to_numpy()
    if (are_too_many := sent > residents * (1 + 1e-9)).any():
        origin = pairs.origin.iloc[k := int(are_too_many.argmax())]
        raise Unsound(
            f"{table.at(pairs.row.iloc[k])}: {origin} sends {pairs.commuters[pairs.origin == origin].sum():,.0f} "
            f"commuters but has {residents[k]:,.0f} residents.\nIf rows are workplaces, name the columns with "
            f"{Argument('columns', {'origin': ..., 'destination': ...})} (for a matrix, origin=columns). "
            f"If the populations are in thousands, give {Argument('population_unit', 'thousands')}.",
            argument="columns",
        )


def _pairs(table: Table, directory: Directory) -> _Flows:
    labelling = [k for k in range(len(table.names)) if holds_labels(table, k) and table.kinds[k] != Kind.EMPTY]
    amounts = ("commuters", "amount", "total", "population")
    counting = [k for k in table.columns_of(Kind.NUMBER) if mentions(table.names[k], *amounts)]
    counting += whole_and_parts(table, table.columns_of(Kind.NUMBER))
    called = {
        k: first_meaning(table.names[k], *_ENDS) for k in labelling if k not in (*counting, table.named("commuters"))
    }
    speaking = {end: [k for k in called if called[k] == end] for end in _ENDS}
    for end, other in (_ENDS, _ENDS[::-1]):
        if not speaking[end] and speaking[other] and table.named(end) is None:
            rest = [k for k in labelling if mentions(table.names[k], "id", "region") and k not in speaking[other]]
            speaking[end] = rest if len(rest) == 1 else []
    named = {end: column for end in _ENDS if (column := table.named(end)) is not None}
    if named:
        families = [columns for columns in speaking.values() if not set(columns) & set(named.values())]
        speaking = {
            end: next((columns for columns in speaking.values() if named[end] in columns), [named[end]])
            if end in named
            else (families[0] if len(families) == 1 else [])
            for end in _ENDS
        }
    if not all(speaking.values()):
        raise Question(
            f"{table.place}: the headers do not say which column is the home and which the workplace.",
            [] if named else _directions(table, labelling),
            table=table.role,
            otherwise=f"Name them with {Argument('columns', {'origin': 'HOME', 'destination': 'WORK'})}; there are "
            f"{listed(map(repr, table.names))}.",
            argument="columns",
        )
    speaking = _with_codes_beside(table, speaking)
    labels: list[Label] = []
    ends = []
    for end, columns in speaking.items():
        column = table.choose(end, best_labels(table, columns, directory), quietly=True)
        beside = names_beside(table, column, columns)
        if end in named and len(columns) > 1 and directory.spellings and beside is None:
            column, beside = best_labels(table, columns, directory)[0], column
        positions, found = row_labels(table, column, None if beside == column else beside)
        ends.append((column, positions[:, None] + len(labels)))
        labels += found
    if ends[0][0] == ends[1][0]:
        raise table.unsound("origin and destination are the same column.", "destination")
    used = [column for column, _ in ends]
    labelled = {k for columns in speaking.values() for k in columns}
    amount = amount_column(table, "commuters", [k for k in table.columns_of(Kind.NUMBER) if k not in labelled])
    values = table.numbers([amount], "people") * unit_of(table, amount, table.options.commuter_unit)
    return _Flows(labels, ends[0][1], ends[1][1], values, [*used, amount])


def _directions(table: Table, labelling: Sequence[int]) -> list[Candidate]:
    """Both ways between the first two columns that hold much the same labels."""
    labels = {k: set(table.distinct(k)) for k in labelling[:12]}
    for one, other in combinations(labels, 2):
        if len(labels[one] & labels[other]) > max(1, min(len(labels[one]), len(labels[other])) / 2):
            names = table.names[one], table.names[other]
            ways = (dict(zip(_ENDS, way, strict=True)) for way in (names, names[::-1]))
            return [answer(f"from '{way['origin']}' to '{way['destination']}'", columns=way) for way in ways]
    return []


def _with_codes_beside(table: Table, speaking: dict[str, list[int]]) -> dict[str, list[int]]:
    """Add columns that say only 'code', where one stands on the same side of the home's and the workplace's."""
    taken = {column for columns in speaking.values() for column in columns}
    codes = {k for k, name in enumerate(table.names) if mentions(name, "id")} - taken
    for side, edge in ((1, max), (-1, min)):
        beside = {end: edge(columns) + side for end, columns in speaking.items()}
        if set(beside.values()) <= codes:
            return {end: [*columns, beside[end]] for end, columns in speaking.items()}
    return speaking


def _matrix(table: Table, directory: Directory) -> _Flows | None:
    """The flows, if the headers repeat the labels of a column."""
    sides = {end: side for end in _ENDS if (side := table.options.columns.get(end)) in _SIDES}
    if not table.has_header or (not sides and any(end in table.options.columns for end in _ENDS)):
        return None
    headers = [given_name(name) for name in table.names]
    if (shared := re.match(r"\D*(19|20)\d\d ", headers[-1])) and headers[-2 % len(headers)].startswith(shared[0]):
        headers = [name.removeprefix(shared[0]) for name in headers]  # as in 'Employed 2020 Oslo'
    for column in [k for k in (*range(min(3, len(headers))), len(headers) - 1) if holds_labels(table, k)]:
        rows = Directory("", dict.fromkeys(table.distinct(column), ())) if not directory.spellings else directory
        numeric = [k for k in table.columns_of(Kind.NUMBER, Kind.EMPTY) if k != column]
        labelled = [k for k in numeric if not means(headers[k], *_ENDS, "commuters")]
        fitting = [k for k in labelled if rows.lookup(rows.alias_of(headers[k]) or headers[k])[0]]
        if len(fitting) >= max(2, min(len(numeric), len(rows.spellings)) / 2) and rows.coverage(table.distinct(column)):
            break
    else:
        return None
    beyond = [k for k in numeric if k > column or column == len(headers) - 1]
    numeric = sorted({*fitting, *(k for k in beyond if not means(headers[k], "year", "date", "age", "sex", "id"))})
    positions, labels = row_labels(table, column, names_beside(table, column, range(min(3, len(headers)))))
    across = np.arange(len(numeric))[None, :] + len(labels)
    labels += [Label(headers[k], "", f"{table.place}, header") for k in numeric]
    if sides:
        in_rows = next(end if side == "rows" else _OTHER_END[end] for end, side in sides.items())
    else:
        in_columns = first_meaning(table.caption, *_ENDS)
        corner = (first_meaning(headers[k], *_ENDS) for k in (column, 0, *range(numeric[0])))
        in_rows = next(filter(None, corner), _OTHER_END.get(in_columns or "", ""))
    if not in_rows:
        # Titles mostly name the rows before the columns.
        likeliest = _SIDES[::-1] if first_meaning(table.title, *_ENDS) == "destination" else _SIDES
        both = [answer(f"the {side} are the homes", columns={"origin": side}) for side in likeliest]
        way_out = "Or write home\\work in its corner."
        raise Proposals(f"{table.place}: the matrix does not say its direction.", both, [], way_out)
    table.log.choose("commuters", "origin", "columns" if in_rows == "destination" else "rows", _SIDES)
    ends = (across, positions[:, None]) if in_rows == "destination" else (positions[:, None], across)
    values = table.numbers(numeric, "people") * UNITS[table.options.commuter_unit or "people"]
    return _Flows(labels, ends[0], ends[1], values, numeric)


def order_on_diagonal(table: Table, regions: Regions) -> list[str]:
    """The region of each row of a matrix without labels, known by its population."""
    diagonal = table.numbers(range(len(table)), "people").diagonal()
    if np.array_equal(diagonal, regions.population):
        return list(regions.ids)
    by_population = dict(zip(regions.population, regions.ids, strict=True))
    if len(by_population) < len(regions) or len(set(diagonal) & by_population.keys()) < len(diagonal):
        raise InputError(
            f"{table.place}: the matrix has no labels, and its diagonal is not the regions' populations. "
            "Put the regions' ids in its first row and column."
        )
    return [by_population[people] for people in diagonal]


def _unlabelled(table: Table, regions: Regions) -> _Flows:
    labels = [Label(region) for region in order_on_diagonal(table, regions)]
    every = np.arange(len(labels))
    ends = (every[:, None], every[None, :])
    by_columns = table.options.columns.get("origin") == "columns"
    table.note(f"the {'columns' if by_columns else 'rows'} of the matrix were taken as homes.")
    origins, destinations = ends[::-1] if by_columns else ends
    values = table.numbers(every.tolist(), "people") * UNITS[table.options.commuter_unit or "people"]
    return _Flows(labels, origins, destinations, values, every.tolist())


def _ids(table: Table, flows: _Flows, directory: Directory) -> list[str | None]:
    ids = directory.match(flows.labels, table)
    amounts = np.nan_to_num(flows.values)
    ends = (np.broadcast_to(end, amounts.shape).ravel() for end in (flows.origins, flows.destinations))
    people = np.sum([np.bincount(end, amounts.ravel(), len(ids)) for end in ends], axis=0)
    known = {region for region in ids if region}
    coded = sum(bool(re.search(r"\d", region)) for region in known) > 0.7 * len(known)
    is_larger = larger_areas(known)

    def is_foreign(label: Label) -> bool:
        is_country = re.fullmatch(r"[A-Z]{1,3}", label.text) or mentions(f"{label.text} {label.name}", "country")
        return coded and bool(is_country)

    def is_outside(label: Label) -> bool:
        return (
            label.is_total
            or label.is_filler
            or is_foreign(label)
            or is_larger(label)
            or mentions(label.text, "country")
        )

    unmatched: dict[str, Label] = {}
    for k, label in enumerate(flows.labels):
        if not directory.spellings and is_foreign(label) and not re.search(r"\d", label.text):
            ids[k] = None
        elif ids[k] is None and people[k] and not is_outside(label):
            unmatched.setdefault(label.text, label)
    ids = directory.with_people(ids, people, table)
    directory.require_wider_area(list(unmatched.values()), known, table)
    _note_dropped(table, flows, ids)
    if unused := directory.unused(known):
        table.note(f"no commuters at all for {counted(len(unused), 'region')}: {listed(unused, most=5)}.")
    return ids


def _note_dropped(table: Table, flows: _Flows, ids: Sequence[str | None]) -> None:
    dropped = np.array([not region for region in ids])
    totals = dropped & np.array([label.is_total for label in flows.labels])
    in_totals = totals[flows.origins] | totals[flows.destinations]
    outside = (dropped[flows.origins] | dropped[flows.destinations]) & ~in_totals
    what = "row" if flows.values.shape[1] == 1 else "cell"
    for cells, labels, reason in (
        (in_totals, totals, "of totals"),
        (outside, dropped & ~totals, "outside the regions"),
    ):
        if cells.any():
            shown = listed(dict.fromkeys(str(flows.labels[k]) for k in np.flatnonzero(labels)), most=4)
            people = counted(np.nansum(flows.values[cells]), "commuter")
            table.note(f"left out {counted(cells.sum(), what)} {reason}, with {people}: {shown}.")
