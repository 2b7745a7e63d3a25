"""Finding the table in a sheet: its header below any titles, and its last row above any footnotes."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pendula.errors import InputError
from pendula.io.formats.grid import Grid, Ints, Mask
from pendula.io.parsing.dates import is_date, is_serial, is_year
from pendula.io.parsing.table import Kind, column_kinds, kinds_of, spread
from pendula.io.parsing.vocabulary import counted, means, mentions, unit_named

_MOST_TITLE_ROWS, _MOST_FOOTER_ROWS = 100, 500
_LABEL_WORDS = ("date", "week", "month", "year", "id", "name", "region", "origin", "destination", "age", "sex", "into")
_HEADER_WORDS = (*_LABEL_WORDS, "cases", "population", "commuters", "amount", "total", "one_sex")
_SIX_DIGITS = re.compile("[0-9]{6}")
_PROSE = re.compile(r"^[#*©_(`]|^\d\)|:$|: |://|(\S+ ){5}")


@dataclass(frozen=True)
class Frame:
    """The names of a grid's columns (none if it has no header), its rows of data, and what was left out."""

    names: list[str] | None
    rows: Ints
    title: str = ""
    left_out: tuple[str, ...] = ()
    caption: str = ""


def are_dates(names: list[str]) -> list[bool]:
    """Which headers are dates. Bare numbers count only as a run of days or weeks, which region codes seldom are."""
    spelled = [not _SIX_DIGITS.fullmatch(name) and bool(re.search(r"\d\d", name)) and is_date(name) for name in names]
    if any(spelled):
        return spelled
    if _are_numbered_periods(names):
        return [bool(_SIX_DIGITS.fullmatch(name)) for name in names]
    serials = [int(float(name)) for name in names if is_serial(name)]
    in_step = len(serials) > 2 and set(np.diff(serials)) in ({1}, {7})
    return [in_step and is_serial(name) for name in names]


def _are_numbered_periods(names: list[str]) -> bool:
    """Like 202101, beside a column of regions and none of time. A week 14 or a new year tells weeks from months."""
    numbers = list(filter(_SIX_DIGITS.fullmatch, names))
    if len(numbers) < 3 or not all(map(is_date, numbers)):
        return False
    others = " ".join(name for name in names if not name.isdigit())
    is_plain = max(number[4:] for number in numbers) > "13" or numbers[0][:4] != numbers[-1][:4]
    return is_plain and mentions(others, "region") and not mentions(others, "date", "week", "month", "year")


def find_frame(grid: Grid, place: str, may_be_bare: bool) -> Frame:
    rows = np.flatnonzero(grid.codes.any(axis=1))
    if not len(rows):
        raise InputError(f"{place} is empty. Give a table with a header and rows of data.")
    if grid.form == "frame":
        return Frame(grid.texts[grid.codes[0]].tolist(), rows[rows > 0])
    if may_be_bare and not any(
        means(cell, *_LABEL_WORDS, "alias") for cell in grid.texts[grid.codes[rows[:5]]].ravel().tolist()
    ):
        return Frame(None, rows)
    return _Sheet(grid, rows).frame(place)


class _Sheet:
    def __init__(self, grid: Grid, rows: Ints) -> None:
        self.grid, self.rows = grid, rows
        self.filled = np.count_nonzero(grid.codes, axis=1)
        several = rows[self.filled[rows] > 1]
        usual = np.quantile(self.filled[several], 0.75, method="higher") if len(several) else 1
        self.wide: Mask = self.filled >= max(min(2, usual), 0.55 * usual)
        body = np.flatnonzero(self.wide)
        body = body[min(max(1, len(body) // 3), _MOST_TITLE_ROWS, len(body) - 1) :]
        self.kinds = column_kinds(kinds_of(grid.texts, grid.codes[body[spread(len(body), 200)]]))
        self.typed: Mask = np.isin(self.kinds, (Kind.NUMBER, Kind.DATE))
        ends = np.union1d(rows[: _MOST_TITLE_ROWS + 5], rows[-_MOST_FOOTER_ROWS:])
        self.kinds_in = dict(zip(ends.tolist(), kinds_of(grid.texts, grid.codes[ends]), strict=True))

    def cells(self, row: int) -> list[str]:
        return self.grid.texts[self.grid.codes[row]].tolist()

    def first_cell(self, row: int) -> str:
        return next(cell for cell in self.cells(row) if cell)

    def values_in(self, row: int) -> list[str]:
        """The cells that are of their column's kind, among the columns of numbers and dates."""
        return self.grid.texts[self.grid.codes[row, self.typed & (self.kinds_in[row] == self.kinds)]].tolist()

    def has_strangers(self, row: int) -> bool:
        return bool((self.typed & (self.kinds_in[row] != self.kinds) & (self.kinds_in[row] != Kind.EMPTY)).any())

    def score(self, row: int) -> int:
        cells = list(dict.fromkeys(cell for cell in self.cells(row) if cell))[:50]
        if _PROSE.search(cells[0]) and len(cells) < 4:
            return -1
        return sum(mentions(cell, *_HEADER_WORDS) for cell in cells) + sum(are_dates(cells))

    def frame(self, place: str) -> Frame:
        header = self.header()
        above, below = self.rows[self.rows < header], self.rows[self.rows > header]
        titles = " ".join(cell for row in above for cell in self.cells(row) if cell)
        if self.is_data(header):
            names, below, extra = None, self.rows[self.rows >= header], []
        else:
            extra = self.subheaders(below)
            below = below[len(extra) :]
            names = self.names(header, [int(row) for row in above[-2:] if self.filled[row] > 1], extra)
            self.check_lengths(header, below, place)
        data = below[: self.end(below)]
        footers = len(below) - len(data)
        repeated = np.zeros(len(data), bool)
        if names is not None:
            leading = int(self.grid.codes[header].astype(bool).argmax())
            alike = np.flatnonzero(self.grid.codes[data, leading] == self.grid.codes[header, leading])
            repeated[alike] = (self.grid.codes[data[alike]] == self.grid.codes[header]).all(axis=1)
        comments = np.zeros(len(data), bool)
        for k in np.flatnonzero(self.filled[data] == 1):
            comments[k] = self.first_cell(data[k]).startswith("#")
        skipped = {
            "title row": len(above),
            "further header row": len(extra) + repeated.sum(),
            "comment": comments.sum(),
            "footer row": footers,
        }
        left_out = tuple(counted(number, what) for what, number in skipped.items() if number)
        caption = " ".join(self.first_cell(row) for row in above[-1:] if not self.grid.codes[row, 0])
        return Frame(names, data[~repeated & ~comments], titles, left_out, caption)

    def header(self) -> int:
        """The first row as wide as the data, unless a later one holds no data and more of the usual names."""
        top = [int(row) for row in self.rows[:_MOST_TITLE_ROWS]]
        wide = [row for row in top if self.wide[row] or self.heads_values(row)] or top
        later = [row for row in wide[1:-1] if self.is_only_names(row)]
        best = max([wide[0], *later], key=self.score)
        after = next((row for row in wide if row > best), None)
        if self.score(best) < 0 and after is not None and self.has_strangers(after):
            return after
        return best

    def heads_values(self, row: int) -> bool:
        """Whether the row names every column of values, and leaves the labels before them without a name."""
        texts = np.flatnonzero(self.kinds == Kind.TEXT)
        if not len(texts) or self.grid.codes[row, : texts[-1] + 1].any():
            return False
        values = texts[-1] + np.flatnonzero(self.typed[texts[-1] :])
        return len(values) > 1 and bool(self.grid.codes[row, values].all()) and self.is_only_names(row)

    def is_only_names(self, row: int) -> bool:
        values = self.values_in(row)
        if sum(means(cell, *_LABEL_WORDS) for cell in self.cells(row)[:10]) > 1 and self.has_strangers(row):
            return True
        return all(map(is_year, values)) and (self.has_strangers(row) or bool(values))

    def is_data(self, row: int) -> bool:
        cells, values = self.cells(row), self.values_in(row)
        labels = [cell for cell, kind in zip(cells, self.kinds, strict=True) if kind == Kind.TEXT]
        corner = next((cell for cell, kind in zip(cells, self.kinds, strict=True) if kind != Kind.EMPTY), "")
        if not values or self.has_strangers(row) or not corner or any(means(cell, *_LABEL_WORDS) for cell in labels):
            return False
        years = all(map(is_year, values)) and (
            len(values) > 1 or any(mentions(cell, *_HEADER_WORDS) for cell in labels)
        )
        return not (years or (all(are_dates(values)) and Kind.DATE not in self.kinds))

    def subheaders(self, below: Ints) -> list[int]:
        """Rows of units or of further names. A row of data with a misspelt number has a label, and is not one."""
        found: list[int] = []
        for row in below[:3].tolist()[: len(below) - 1]:
            cells = self.cells(row)
            labels = [cell for cell, kind in zip(cells, self.kinds, strict=True) if kind == Kind.TEXT]
            unlabelled = all(not re.search(r"^[^#(\[]*\w", cell) or means(cell, *_LABEL_WORDS) for cell in labels)
            renames = self.has_strangers(row) and self.score(row) > max(1, self.filled[row] / 2)
            has_data = self.values_in(row) and not (
                labels and not any(labels) and all(map(is_year, filter(None, cells)))
            )
            heads_block = ((self.kinds == Kind.EMPTY) & (self.kinds_in[row] == Kind.NUMBER))[0]
            if has_data or heads_block or not (unlabelled or renames or self.heads_rows(row)) or not self.typed.any():
                break
            found.append(row)
        return found

    def heads_rows(self, row: int) -> bool:
        """Whether it says only 'place of work' or the like. The corner of a matrix above it then heads the columns."""
        cell = self.first_cell(row)
        return (
            self.filled[row] == 1 and mentions(cell, "origin", "destination") and means(cell, *_LABEL_WORDS, "filler")
        )

    def names(self, header: int, above: list[int], below: list[int]) -> list[str]:
        names = self.cells(header)
        names[0] = names[0].removeprefix("# ")
        for row in [*below, *(row for row in above[::-1] if header - row <= 2)]:
            times, group, spanning = Counter(names), "", ""
            for column, cell in enumerate(self.cells(row)):
                group = cell or group
                spanning = names[column] or spanning
                if row > header and is_year(cell):
                    names[column] = f"{spanning} {cell}".strip()
                elif not names[column] or (cell and row > header and self.heads_rows(row)):
                    names[column] = cell
                elif times[names[column]] > 1 and row < header and not _PROSE.search(self.first_cell(row)):
                    names[column] = f"{group} {names[column]}".strip()
                elif cell and row > header and (unit_named(cell) > 1 or mentions(cell, "total")):
                    names[column] += f" {cell}"
        return names

    def check_lengths(self, header: int, below: Ints, place: str) -> None:
        """A separator inside a cell moves the cells after it."""
        length = self.grid.lengths[header]
        if self.grid.form == "text" and (long := below[self.grid.codes[below, length:].any(axis=1)]).size:
            row = long[0]
            if not _PROSE.search(self.first_cell(row)):
                raise InputError(
                    f"{place}, line {self.grid.lines[row]} has {self.grid.lengths[row]} cells, but the header has "
                    f"{length}. Give each column a name, and put quotes around a cell that holds "
                    f"'{self.grid.separator}'."
                )

    def end(self, below: Ints) -> int:
        """How many of the rows come before the footnotes, which start with prose or after an empty row."""
        end = len(below)
        for k in range(len(below) - 1, max(0, len(below) - _MOST_FOOTER_ROWS), -1):
            row = int(below[k])
            first = self.first_cell(row)
            prose = bool(_PROSE.search(first))
            is_label = first.endswith(":") or (prose and not self.wide[row])
            if (self.values_in(row) and not is_label) or (self.wide[row] and not self.typed.any()):
                break
            if prose or (below[k] - below[k - 1] > 1 and not self.wide[row]):
                end = k
        return end
