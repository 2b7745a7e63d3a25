"""What the numbers in a table's columns show about them, whatever their headers say."""

from contextlib import suppress

import numpy as np

from pendula.data import Floats
from pendula.errors import InputError
from pendula.io.formats.grid import Ints
from pendula.io.parsing.numbers import parse_numbers
from pendula.io.parsing.table import Table, first_rows

_SAMPLE_ROWS = 1500


def are_fractions(values: Floats) -> np.ndarray:
    """For each column, whether many of its values are not whole."""
    return (np.nan_to_num(values) % 1 != 0).sum(axis=0) > 0.3 * (np.nan_to_num(values) != 0).sum(axis=0)


def _sample(days: np.ndarray, regions: Ints) -> Ints:
    """The dated rows; of a large table, those of some regions on a run of dates."""
    rows = np.flatnonzero(~np.isnat(days))
    if len(rows) > _SAMPLE_ROWS:
        every = max(1, min(len(rows) // _SAMPLE_ROWS, int(regions.max()) // 4))
        rows = rows[regions[rows] % every == 0] if every > 1 and (regions[rows] % every == 0).any() else rows
    if len(rows) > 2 * _SAMPLE_ROWS:
        ordered, middle = np.sort(days[rows]), len(rows) // 2
        rows = rows[(days[rows] >= ordered[middle - _SAMPLE_ROWS]) & (days[rows] <= ordered[middle + _SAMPLE_ROWS])]
    return rows


class Evidence:
    """A sample of a long table, as a series for each column: a sum for each region and date, in that order.

    The shares below which a relation counts as absent are set by judgement, to allow for an office's corrections.
    """

    def __init__(self, table: Table, days: np.ndarray, regions: Ints) -> None:
        self.table, self.rows = table, _sample(days, regions)
        numbers = days[self.rows].astype(np.int64)
        numbers -= numbers.min()
        keys, self._cell = np.unique(regions[self.rows] * (numbers.max() + 1) + numbers, return_inverse=True)
        self._region, self._day = np.divmod(keys, numbers.max() + 1)
        self._follows = np.diff(self._region, prepend=-1) == 0
        self._parsed: dict[int, tuple[Floats, Floats]] = {}
        self.has_repeats = len(self.rows) > 1.1 * len(keys)
        """Whether a date and region often have several rows."""
        strides = np.diff(self._day, prepend=0)[self._follows]
        self.is_scattered = len(strides) > 3 and np.bincount(np.where(strides < 28, strides, 28)).max() < 0.6 * len(
            strides
        )
        """Whether a region's dates follow no beat."""
        self.is_full = len(self.rows) == len(keys) == len(set(self._region)) * len(set(self._day)) > 5
        """Whether each region has one row on each date, as a list of people would not."""
        sizes = np.bincount(self._cell)
        self.has_uneven_repeats = self.has_repeats and np.bincount(sizes).max() < 0.6 * len(sizes)

    def _read(self, column: int) -> tuple[Floats, Floats]:
        if column not in self._parsed:
            table = self.table
            codes, positions = np.unique(table.codes[self.rows, column], return_inverse=True)
            texts, values = table.texts[codes].tolist(), np.full(len(codes), np.nan)
            if all(text.isdecimal() and len(text) < 19 for text in texts if text):
                values = np.array([float(text or "nan") for text in texts])
            else:
                for quantity in ("people", "any", "residents"):
                    with suppress(InputError):
                        values = parse_numbers(texts, quantity, table.options.decimal, table.separator, (), str)[0]
                        break
            cells = values[positions]
            is_known = np.bincount(self._cell, ~np.isnan(cells)) > 0
            self._parsed[column] = cells, np.where(is_known, np.bincount(self._cell, np.nan_to_num(cells)), np.nan)
        return self._parsed[column]

    def cells(self, column: int) -> Floats:
        return self._read(column)[0]

    def series(self, column: int) -> Floats:
        return self._read(column)[1]

    def steps(self, column: int) -> Floats:
        return np.where(self._follows, np.diff(self.series(column), prepend=np.nan), np.nan)

    def has_fractions(self, column: int) -> bool:
        return bool(are_fractions(self.cells(column)))

    def is_flag(self, column: int) -> bool:
        return bool(np.isin(np.nan_to_num(self.cells(column)), (-9, -1, 0, 1)).all())

    def is_distinct(self, column: int) -> bool:
        cells = self.cells(column)
        cells = cells[~np.isnan(cells)]
        return len(cells) >= 5 and len(np.unique(cells)) >= 0.97 * len(cells) and not (cells % 1).any()

    def is_serial(self, column: int) -> bool:
        """Whether it numbers the rows, in their order or another. So many counts would not all differ."""
        if not self.is_distinct(column):
            return False
        cells = self.cells(column)
        is_dense = len(cells) >= 12 and np.nanmax(cells) - np.nanmin(cells) < 1.5 * len(cells)
        is_sorted = len(cells) >= 8 and abs(np.sign(np.diff(cells)).sum()) == len(cells) - 1
        return bool(is_dense or (self.has_repeats and (is_sorted or len(cells) >= 1000)))

    def is_regular(self, column: int) -> bool:
        """Whether it is fixed for each region, as a code or population is, or is a year or a count of the dates."""
        cells = self.cells(column)
        steps = np.diff(cells[first_rows(self._cell)])[self._follows[1:]]
        is_year = bool(((cells >= 1900) & (cells <= 2100)).all()) and np.isin(steps, (0, 1)).all()
        return len(steps) >= 3 and bool(is_year or (steps == steps[0]).all())

    def rises(self, column: int) -> bool:
        steps = self.steps(column)
        return bool((steps > 0).sum() >= 3 and (steps < 0).sum() <= 0.08 * (steps > 0).sum())

    def accumulates(self, total: int, part: int) -> bool:
        """Whether `total` is the running total of `part`."""
        return _agree(self.steps(total), self.series(part))

    def sums_week_of(self, total: int, part: int) -> bool:
        sums = np.convolve(self.series(part), np.ones(7))[: len(self._region)]
        whole_weeks = np.convolve(self._follows, np.ones(6))[: len(self._region)] == 6
        return _agree(self.series(total)[whole_weeks], sums[whole_weeks])

    def adds_up(self, whole: int, parts: list[int]) -> bool:
        series = [self.series(part) for part in parts]
        return all(np.nan_to_num(each).any() for each in series) and _agree(self.series(whole), np.sum(series, axis=0))

    def contains(self, whole: int, part: int) -> bool:
        more = self.series(whole) - self.series(part)
        return bool((more > 0).any() and (more < 0).sum() <= 0.05 * (more > 0).sum())

    def dwarfs(self, large: int, small: int) -> bool:
        """As tests do the cases among them."""
        return self.contains(large, small) and bool(np.nansum(self.series(large)) > 6 * np.nansum(self.series(small)))

    def is_share_of(self, part: int, whole: int) -> bool:
        """Whether it strays from one fixed share of the whole little more than counts do by chance."""
        parts, wholes = np.nan_to_num(self.series(part)), np.nan_to_num(self.series(whole))
        expected = wholes * parts.sum() / max(1, wholes.sum())
        return bool(((parts - expected) ** 2).sum() <= 1.5 * expected.sum())

    def varies_more(self, column: int, whole: int) -> bool:
        """Whether its variance within the regions, over its mean, is too large for a random part of the whole."""

        def dispersion(k: int) -> float:
            values = np.nan_to_num(self.series(k))
            means = np.bincount(self._region, values) / np.maximum(1, np.bincount(self._region))
            return float(((values - means[self._region]) ** 2).sum() / max(1, values.sum()))

        return dispersion(column) > 2 * max(1, dispersion(whole))

    def is_rate_of(self, rate: int, count: int) -> bool:
        """Whether in each region it is the count times a constant."""
        rates, counts = np.nan_to_num(self.series(rate)), np.nan_to_num(self.series(count))
        factors = np.bincount(self._region, rates) / np.maximum(1, np.bincount(self._region, counts))
        misfit = np.abs(rates - factors[self._region] * counts).sum()
        return bool(self._follows.sum() >= 3 and misfit < 0.02 * rates.sum())

    def contradicts(self, total: int, part: int) -> bool:
        """Whether the running total grows by much more, or much less, than `part` adds up to."""
        steps, added = self.steps(total), self.series(part)
        both = (steps >= 0) & ~np.isnan(added)
        grown, summed = steps[both].sum(), added[both].sum()
        return bool(abs(grown - summed) > 20 + 0.3 * max(grown, summed)) and not self.accumulates(total, part)

    def gaps_are_zeros(self, total: int, part: int) -> bool | None:
        """Whether the running total stands still over the dates without a row. None if they are too few to tell."""
        strides = np.diff(self._day, prepend=0)
        if not self._follows.any():
            return None
        after_gap = self._follows & (strides > 1.5 * strides[self._follows].min())
        if after_gap.sum() < 5:
            return None
        return bool((self.steps(total) == self.series(part))[after_gap].mean() >= 0.95)


def _agree(one: Floats, other: Floats) -> bool:
    telling = ~np.isnan(one + other) & ((one != 0) | (other != 0))
    equal = one[telling] == other[telling]
    return len(equal) > 0 and bool(equal.mean() >= 0.7) and np.abs(one[telling][equal]).sum() >= 5
