"""From a file to the table in it: the sheet, the header, and the rows that the user wants."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from pendula.errors import Argument, InputError, listed, suggestion
from pendula.io.formats.grid import Grid, Mask
from pendula.io.formats.sources import Source, name_of, sheets_of
from pendula.io.formats.workbooks import HiddenSheet, Sheets
from pendula.io.options import ROLES, Options, ReadingLog, aim_of
from pendula.io.parsing.dates import month_number, week_number
from pendula.io.parsing.headers import find_frame
from pendula.io.parsing.labels import is_about_regions
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import counted, folded, means, mentions, names_no_date
from pendula.io.questions import Candidate, Question, answer

_SHEET_WORDS = {"cases": ("cases",), "regions": ("region", "population"), "commuters": ("commuters",)}


def load_table(source: Source, role: str, options: Options, log: ReadingLog, *, may_be_bare: bool = False) -> Table:
    """With `may_be_bare`, the table is only labels, and a first row without a usual name is not a header."""
    place = name_of(source, role)
    sheets = sheets_of(source, place, options.encoding, log)
    if role in ROLES:
        log.choose(role, "sheet", None, list(filter(None, sheets)))
    sheet, grid = _choose_sheet(sheets, place, role, options, log)
    if role in ROLES:
        log.choices[role]["sheet"].chosen = sheet or None
        if grid.encoding:
            log.choose(role, "encoding", grid.encoding)
    sheet = sheet if len(sheets) > 1 else ""
    place += f", sheet '{sheet}'" if sheet else ""
    if options.missing and role == "cases":  # not as blanks, which may stand for 0
        grid = replace(
            grid, texts=np.where(np.isin(grid.texts, options.missing) & (grid.texts != ""), "[missing]", grid.texts)
        )
    elif options.missing and role != "aliases":
        grid = replace(grid, codes=np.where(np.isin(grid.texts, options.missing)[grid.codes], 0, grid.codes))
    frame = find_frame(grid, place, may_be_bare)
    if not len(frame.rows):
        raise InputError(f"{place} has a header but no rows of data. Give the whole table.")
    codes, names = grid.codes[frame.rows], frame.names or [""] * grid.codes.shape[1]
    kept = [k for k, used in enumerate(np.count_nonzero(codes, axis=0)) if used or names[k] or (may_be_bare and k < 2)]
    table = Table(
        place=place,
        role=role,
        names=_distinct_names([names[k] or f"column {k + 1}" for k in kept]),
        codes=codes if len(kept) == len(names) else codes[:, kept],
        texts=grid.texts,
        lines=grid.lines[frame.rows],
        has_header=frame.names is not None,
        title=f"{sheet} {frame.title}".strip(),
        caption=frame.caption,
        separator=grid.separator,
        options=replace(options, counts_from_1904=grid.counts_from_1904),
        log=log,
    )
    if frame.names is None and Kind.TEXT in table.kinds and not may_be_bare:
        table.note(f"found no header, so line {table.lines[0]} was read as data.")
    if frame.left_out:
        table.note(f"skipped {listed(frame.left_out)}.")
    if (short := grid.lengths[frame.rows] <= kept[-1]).any():
        table.note(
            f"{counted(short.sum(), 'row')} with fewer cells than there are columns, first on line "
            f"{table.lines[short.argmax()]}. The last cells count as missing; check that the file is whole."
        )
    log.headers[role] = table.names
    table = _with_split_column(_filled_down(table) if grid.form == "sheet" or _are_dated_blocks(table) else table)
    table = _with_whole_codes(_with_joined_columns(_with_periods_down(table) if role == "cases" else table))
    for column_role in ROLES.get(role, ()):
        log.choose(role, column_role, None, table.names)
    return table


def plain_table(source: Source, role: str) -> Table:
    """One that no flag for reading applies to."""
    return load_table(source, role, Options(), ReadingLog())


def requested_sheets(names: Collection[str], place: str, role: str, options: Options) -> tuple[list[str], str]:
    """Those of the `names` that the user asked for, and what to say if a name was given and none fits."""
    aimed = [text.partition("=")[2] for text in options.sheets if aim_of(text) == role]
    texts = aimed or [text for text in options.sheets if not aim_of(text)]
    found = [name for name in names if name in texts] or [
        name for name in names if {folded(name), folded(PurePosixPath(name).stem)} & set(map(folded, texts))
    ]
    what = "layer" if role == "shapes" else "sheet"
    fault = f"{place} has no {what} '{texts[0]}'. {suggestion(texts[0], names)}" if texts and not found else ""
    if aimed and fault and len(names) > 1:
        raise InputError(fault, argument="sheet")
    return found, fault


def _choose_sheet(sheets: Sheets, place: str, role: str, options: Options, log: ReadingLog) -> tuple[str, Grid]:
    wanted, fault = requested_sheets(sheets, place, role, options) if len(sheets) > 1 else (list(sheets), "")
    if len(wanted) == 1:
        return wanted[0], sheets[wanted[0]]()
    hidden = [name for name in sheets if isinstance(sheets[name], HiddenSheet)]
    grids = tables_among(sheets, wanted or [name for name in sheets if name not in hidden])
    tables = list(grids := grids or tables_among(sheets, hidden))
    if len(tables) > 1 and role in ROLES:
        tables = [name for name in tables if means(PurePosixPath(name).stem, *_SHEET_WORDS[role])] or tables
    if len(tables) == 1:
        name, which = tables[0], "hidden sheet" if tables[0] in hidden else "sheet"
        log.notes.append(f"{place}: read the {which} '{name}' of {len(sheets)} for the {role}.")
        return name, grids[name] or sheets[name]()
    if fault or not tables:
        raise InputError(fault or f"{place} has no sheet with a table. Give a table with a header and rows of data.")
    answers = [replace(answer(f"'{name}'", sheet=f"{role}={name}"), sample=_top_row(grids[name])) for name in tables]
    problem = f"{place} has several tables. Which holds the {role}?"
    raise Question(problem, answers, table=role, otherwise="Or save what is to be read as one table in one file.")


def tables_among(sheets: Sheets, names: Sequence[str]) -> dict[str, Grid | None]:
    """Those that hold a table. One that cannot be read may hold one too, and has no grid."""
    grids: dict[str, Grid | None] = {}
    for name in names:
        try:
            if _holds_table(grid := sheets[name]()):
                grids[name] = grid
        except InputError:
            grids[name] = None
    return grids


def _top_row(grid: Grid | None) -> tuple[str, ...]:
    if grid is None:
        return ()
    row = grid.codes[np.count_nonzero(grid.codes[:20], axis=1).argmax()]
    return tuple(grid.texts[row[row != 0][:4]])


def _holds_table(grid: Grid) -> bool:
    top = grid.codes[:200]
    rows = top[np.count_nonzero(top, axis=1) > 1]
    return len(rows) > 1 and any(re.fullmatch(r"[\d., ]+", text) for text in grid.texts[np.unique(rows)])


def _distinct_names(names: list[str]) -> tuple[str, ...]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in (re.sub(r"\s*\n\s*", " ", name) for name in names):
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} (#{seen[name]})")
    return tuple(numbered)


def given_name(name: str) -> str:
    """A column's header as the file has it, without the number that tells equal ones apart."""
    return re.sub(r" \(#\d+\)$", "", name)


def _are_dated_blocks(table: Table) -> bool:
    """Outside sheets, an empty label may mean that it is not known. Not so if all blocks of cases are equally long."""
    if table.role != "cases" or table.codes[:, 0].all() or Kind.DATE not in table.kinds[:2]:
        return False
    return len(set(np.diff([*np.flatnonzero(table.codes[:, 0]), len(table)]))) == 1


def _filled_down(table: Table) -> Table:
    """Repeat labels that stand once for a block of rows, as merged cells leave them."""
    filled = table.codes[:, :6] != 0
    sparse = int(np.argmin([*(filled[0] & (filled.mean(axis=0) <= 0.5)), False]))
    if not 0 < sparse < len(table.names) - 1:
        return table
    inner = table.codes[:, sparse]
    within_blocks = group_numbers(np.cumsum(filled[:, :sparse].any(axis=1)), inner)
    if within_blocks.max() + 1 < len(table) or len(pd.unique(inner)) > 0.8 * len(table):
        return table
    codes = table.codes.copy()
    for column in range(sparse):
        codes[:, column] = codes[np.maximum.accumulate(np.where(filled[:, column], np.arange(len(table)), 0)), column]
    table.note(f"repeated the labels of {listed(table.names[:sparse])} in the empty cells below them.")
    return replace(table, codes=codes)


def _with_split_column(table: Table) -> Table:
    r"""Split a first column such as `sex,age,geo\time`, which holds several labels."""
    names = table.names[0].partition("\\")[0].split(",")
    if "\\" not in table.names[0] or len(names) < 2:
        return table
    positions, texts = table.levels(0)
    parts = [text.split(",") for text in texts]
    if any(len(part) != len(names) for part in parts):
        return table
    local, cells = pd.factorize(np.array(parts, dtype=object).ravel())
    codes = (local.reshape(len(parts), -1)[positions] + len(table.texts)).astype(np.int32)
    return replace(
        table,
        names=(*names, *table.names[1:]),
        codes=np.column_stack([codes, table.codes[:, 1:]]),
        texts=np.append(table.texts, cells),
    )


def _with_periods_down(table: Table) -> Table:
    """Headers that run through weeks or months, like W1 or 'Jan deaths', are no dates yet. They become a column."""
    headers = [_period_and_measure(given_name(name)) for name in table.names]
    for unit, number_of in (("week", week_number), ("month", month_number)):
        numbers = {k: number for k, (period, _) in enumerate(headers) if (number := number_of(period))}
        measures = [headers[k][1] for k in numbers]
        steps = np.diff([number for k, number in numbers.items() if headers[k][1] == measures[0]])
        if len(steps) < 2 or (steps == 1).mean() < 0.7 or not table.codes[:, list(numbers)].any():
            continue
        is_labelled = Kind.TEXT in table.kinds or any(map(is_about_regions, table.names))
        is_dated = Kind.DATE in table.kinds or any(means(name, "date", "week", "month") for name in table.names)
        if is_dated or not is_labelled:
            break
        later = [table.names[k] for k in table.columns_of(Kind.NUMBER) if k > min(numbers) and k not in numbers]
        if odd := [name for name in later if not names_no_date(name)]:
            raise InputError(
                f"{table.place}: the header '{odd[0]}' is no {unit} like the others. Correct or remove it."
            )
        if (steps < 0).any() and any(mentions(name, "year") for name in table.names):
            raise InputError(f"{table.place}: its {unit}s run into another year. Head each column by its date.")
        table.note(f"the columns from '{table.names[min(numbers)]}' to '{table.names[max(numbers)]}' are {unit}s.")
        labels = {unit: list(map(str, numbers.values()))} | ({"measure": measures} if any(measures) else {})
        table = table.without_dashes(list(numbers)).stacked(list(numbers), labels)
        return replace(table, names=_distinct_names(list(table.names[::-1]))[::-1]).with_options(layout="long")
    return table


def _period_and_measure(header: str) -> tuple[str, str]:
    period, _, measure = header.rpartition(" ")
    return (period, measure) if period and means(measure, "cases", "other_measure") else (header, "")


def _with_joined_columns(table: Table) -> Table:
    """Add the columns that the user asks for as STATE+COUNTY or MEN+WOMEN."""
    for role in ROLES.get(table.role, ()):
        name = table.options.columns.get(role, "")
        parts = [column for part in name.split("+") if (column := table.find_or_count(part)) is not None]
        if len(parts) == name.count("+") + 1 > 1 and name not in table.names:
            if role in ("cases", "population", "commuters"):
                table = table.with_sum(name, parts)
            else:
                table = table.with_joined(name, parts, "-" if role == "date" else "")
    return table


def _with_whole_codes(table: Table) -> Table:
    """Join a code to the one before it where it is unique only within that, as county 001 is within its state."""
    if table.role not in ROLES:
        return table
    for parts in pairwise(range(len(table.names))):
        names = [table.names[k] for k in parts]
        if not all(is_about_regions(table.names[k]) and table.kinds[k] == Kind.NUMBER for k in parts):
            continue
        inner = table.distinct(parts[1])
        is_padded = len(set(map(len, inner))) == 1 and any(re.fullmatch(r"0\d+", code) for code in inner)
        ends = {(mentions(name, "origin"), mentions(name, "destination")) for name in names}
        if not (is_padded or _only_both_tell_apart(table, parts)) or len(ends) > 1 or "+".join(names) in table.names:
            continue
        outer, own = table.codes[table.codes[:, parts[1]] != 0][:, parts].T
        if group_numbers(outer, own).max() + 1 > 1.1 * max(len(inner), len(pd.unique(outer))):
            table = table.with_joined("+".join(names), parts, "")
    return table


def _only_both_tell_apart(table: Table, parts: tuple[int, int]) -> bool:
    if table.role != "regions" or not all(mentions(table.names[k], "region") for k in parts):
        return False
    labels = [k for k, name in enumerate(table.names) if is_about_regions(name)]
    is_unique = group_numbers(*(table.codes[:, k] for k in parts)).max() + 1 == len(table)
    return is_unique and all(len(table.distinct(k)) < len(table) for k in labels)


def rows_wanted(table: Table, where: Mapping[str, Sequence[str]]) -> Mask:
    """The rows that have one of the values in each column, or none of them where its name ends in '!'."""
    kept = np.ones(len(table), bool)
    for name, values in where.items():
        column = table.find(name.removesuffix("!"))
        assert column is not None
        positions, texts = table.levels(column)
        key = _unpadded if table.kinds[column] == Kind.NUMBER else folded
        chosen = np.zeros(len(texts), bool)
        keeps_all = "*" in values and "*" not in texts
        chosen |= keeps_all
        for value in () if keeps_all else values:
            alike = [text == value for text in texts] if value in texts else [key(t) == key(value) for t in texts]
            if not any(alike):
                shown = [table.cell(row, column) for row in first_rows(positions)[:2000]]
                raise InputError(f"{table.place}: no row has {table.names[column]}={value}. {suggestion(value, shown)}")
            chosen |= alike
        if (keeps_all or len(values) > 1) and not name.endswith("!"):
            table.log.summable.add((table.role, table.names[column]))
        kept &= chosen[positions] != name.endswith("!")
    if not kept.any():
        raise InputError(
            f"{table.place}: no row meets all the conditions of {Argument('where')}. Leave one out.", argument="where"
        )
    if not kept.all():
        table.note(f"{Argument('where')} kept {kept.sum():,} of {counted(len(table), 'row')}.")
    return kept


def with_answer(table: Table, candidate: Candidate) -> Table | None:
    """The table as it would be had the user given this too. None if it must be loaded anew, or lacks such rows."""
    keywords = candidate.keywords
    where, columns = keywords.pop("where", {}), keywords.pop("columns", {})
    if keywords.keys() - {"counts", "layout", "absent", "dates", "weeks", "decimal", "commuter_unit"}:
        return None
    table = _with_joined_columns(table.with_options(columns={**table.options.columns, **columns}, **keywords))
    with suppress(InputError):
        if all(table.find(name.removesuffix("!")) is not None for name in where):
            return table.take(rows_wanted(table, where))
    return None


def _unpadded(text: str) -> str:
    return text.removesuffix(".0").lstrip("0")
