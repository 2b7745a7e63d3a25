"""What was observed."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pendula import limits
from pendula.data.values import DateLike, Floats, as_day, frozen_floats, in_order_of, unique_labels
from pendula.errors import Argument, InputError, listed, require_known

Counts: TypeAlias = Literal["new", "incidence7", "prevalence", "percent", "level"]
Period: TypeAlias = Literal["day", "week", "month"]

TOTAL = "total"
"""The id of all regions together."""


def bounded_sums(first: Any, last: Any, region: Any, low: Any, high: Any) -> pd.DataFrame:
    """A table for `Cases.bounded`, from its columns."""
    days = {"first": pd.DatetimeIndex(first), "last": pd.DatetimeIndex(last)}
    limits = {"low": np.asarray(low, float), "high": np.asarray(high, float)}
    return pd.DataFrame({**days, "region": pd.array(region, "str"), **limits})


_NO_BOUNDS = bounded_sums([], [], [], [], [])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Cases:
    """Counts by date and region, as `values[date, region]` on evenly spaced dates.

    Missing is NaN, and negative corrections are kept.

    `counts` says what a value is: `new` cases in the period, `incidence7` (cases in the seven days up to
    the date, per 100,000), `prevalence` (people infectious on the date), a `percent` from 0 to 100, or a `level`
    (any measure of 0 or more, such as a viral load). A week is dated by its last day, and a month by its first.

    `values` may also map the names of age groups to such arrays. `by_age` then holds each group's cases, and `values`
    their sum. Only fits and likelihoods look at ages.

    `bounded` tells what is known of missing values: the sum of a `region`'s from the date `first` to `last` lies from
    `low` to `high`. A censored count such as <5 is one date with 0 to 4, and a gap in a running total is several with
    one exact sum. `unassigned[date]` are the cases in none of the regions, which count in their total.
    """

    dates: pd.DatetimeIndex
    ids: tuple[str, ...]
    values: Floats
    counts: Counts
    period: Period
    by_age: Mapping[str, "Cases"] = field(init=False)
    bounded: pd.DataFrame = field(init=False)
    unassigned: Floats = field(init=False)

    def __init__(
        self,
        dates: Any,
        ids: Iterable[str],
        values: ArrayLike | Mapping[str, ArrayLike],
        counts: Counts = "new",
        period: Period = "day",
    ) -> None:
        require_known(counts, get_args(Counts), "a kind of count")
        require_known(period, get_args(Period), "a period")
        days, labels = pd.DatetimeIndex(dates, name="date").normalize(), unique_labels(ids, "region ids")
        limits.DATES.check(len(days))
        parts = {}
        if isinstance(values, Mapping):
            parts = {str(name): Cases(days, labels, each, counts, period) for name, each in values.items()}
            values = np.sum([part.values for part in parts.values()], axis=0)
        numbers = frozen_floats(in_order_of(labels, in_order_of(days, values, "the cases"), "the cases", 1), "Cases")
        if not len(days) or numbers.shape != (len(days), len(labels)):
            raise InputError("Cases need a row for each date, at least one, and a column for each region.")
        if np.isinf(numbers).any():
            raise InputError("A case count is infinite. Leave a missing value empty (NaN).")
        most = {"percent": 100, "level": np.inf}.get(counts)
        if most and (beyond := (numbers < 0) | (numbers > most)).any():
            row, column = np.argwhere(beyond)[0]
            raise InputError(
                f"A {counts} cannot be {numbers[row, column]:g}, as it is in {labels[column]} on {days[row]:%Y-%m-%d}. "
                f"Correct it, or give another kind of {Argument('counts')}.",
                argument="counts",
            )
        steps = np.diff(days.year * 12 + days.month) if period == "month" else (days[1:] - days[:-1]).days
        if (uneven := np.asarray(steps) != (7 if period == "week" else 1)).any():
            row = uneven.argmax()
            raise InputError(
                f"{days[row + 1]:%Y-%m-%d} is not one {period} after {days[row]:%Y-%m-%d}. "
                f"Give every {period} in order, with NaN where a value is missing."
            )
        object.__setattr__(self, "dates", days)
        object.__setattr__(self, "ids", labels)
        object.__setattr__(self, "values", numbers)
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "period", period)
        object.__setattr__(self, "by_age", parts)
        object.__setattr__(self, "bounded", _NO_BOUNDS)
        object.__setattr__(self, "unassigned", frozen_floats(np.zeros(len(days)), "Cases"))

    def __repr__(self) -> str:
        return f"Cases({self.counts}, {len(self.ids):,} regions, each {self.period} from {self._span})"

    @property
    def _span(self) -> str:
        return f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"

    @property
    def is_of_people(self) -> bool:
        """Whether the values count people. Percentages and levels do not, and their total is a mean."""
        return self.counts not in ("percent", "level")

    @property
    def is_told(self) -> NDArray[np.bool_]:
        """`[date, region]`: whether there is a value, or a bounded sum that ends on the date."""
        told, (_, last, columns) = ~np.isnan(self.values), self.bounded_cells()
        told[last, columns] = True
        return told

    def with_details(self, bounded: pd.DataFrame | None = None, unassigned: pd.Series | None = None) -> "Cases":
        """With those of the `bounded` sums and of the cases `unassigned` by date that fall on its dates and regions."""
        detailed = copy(self)
        if bounded is not None and len(bounded):
            within = bounded["first"].isin(self.dates) & bounded["last"].isin(self.dates)
            vars(detailed)["bounded"] = bounded[within & bounded["region"].isin(self.ids)].reset_index(drop=True)
        if unassigned is not None:
            vars(detailed)["unassigned"] = frozen_floats(unassigned.reindex(self.dates).fillna(0), "Cases")
        return detailed

    def with_details_of(self, other: "Cases") -> "Cases":
        """The unassigned cases belong to all of the `other`'s regions together, so a part of them has none."""
        is_whole = other.unassigned.any() and set(other.ids) <= set(self.ids)
        return self.with_details(other.bounded, pd.Series(other.unassigned, other.dates) if is_whole else None)

    def bounded_cells(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
        """The first row, the last row and the column in `values` of each of the `bounded` sums."""
        first, last = (self.dates.get_indexer(self.bounded[end]) for end in ("first", "last"))
        return first, last, pd.Index(self.ids).get_indexer(self.bounded["region"])

    def divided(self, by_age: Mapping[str, "Cases"]) -> "Cases":
        """With these parts, which leave out the cases of unknown age."""
        whole = copy(self)
        vars(whole)["by_age"] = dict(by_age)
        return whole

    def mapped(self, change: Callable[["Cases"], "Cases"]) -> "Cases":
        """The same change to the sum and to each age group."""
        return change(self).divided({name: change(part) for name, part in self.by_age.items()})

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> "Cases":
        """The rows from `start` to `end`, both included."""
        first = self.dates[0] if start is None else as_day(start)
        last = self.dates[-1] if end is None else as_day(end)
        kept = (self.dates >= first) & (self.dates <= last)
        if kept.all():
            return self
        if not kept.any():
            raise InputError(
                f"There are no cases from {first:%Y-%m-%d} until {last:%Y-%m-%d}. "
                f"Choose {Argument('since')} and {Argument('until')} within {self._span}, the earlier one first.",
                argument="since",
            )
        return self.mapped(
            lambda own: replace(own, dates=self.dates[kept], values=own.values[kept]).with_details_of(own)
        )

    def select(self, ids: Iterable[str]) -> "Cases":
        """These regions only, in this order."""
        wanted = list(ids)
        columns = pd.Index(self.ids).get_indexer(pd.Index(wanted))
        if absent := [region for region, column in zip(wanted, columns, strict=True) if column < 0]:
            raise InputError(f"There are no cases for {listed(absent)}. Add them, or leave these regions out.")
        return self.mapped(
            lambda own: replace(own, ids=tuple(wanted), values=own.values[:, columns]).with_details_of(own)
        )

    def as_region(self, region: str) -> "Cases":
        """The cases of a single region, under another id."""

        def renamed(own: Cases) -> Cases:
            details = own.bounded.assign(region=region), pd.Series(own.unassigned, own.dates)
            return replace(own, ids=(region,)).with_details(*details)

        return self.mapped(renamed)

    def to_frame(self) -> pd.DataFrame:
        """One row for each date and region."""
        return pd.DataFrame(
            {
                "date": self.dates.repeat(len(self.ids)),
                "region": np.tile(np.array(self.ids, dtype=object), len(self.dates)),
                "cases": self.values.ravel(),
            }
        )
