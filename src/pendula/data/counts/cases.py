"""What was observed."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pendula import limits
from pendula.data.values import DateLike, Floats, as_day, frozen_floats, unique_labels
from pendula.errors import Argument, InputError, listed, require_known

Counts: TypeAlias = Literal["new", "incidence7", "prevalence"]
Period: TypeAlias = Literal["day", "week", "month"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Cases:
    """Counts by date and region, as `values[date, region]` on evenly spaced dates.

    Missing is NaN, and negative corrections are kept.

    `counts` says what a value is: `new` cases in the period, `incidence7` (cases in the seven days up to
    the date, per 100,000), or `prevalence` (people infectious on the date). A week is dated by its last
    day, and a month by its first.

    `values` may also map the names of age groups to such arrays. `by_age` then holds each group's cases, and `values`
    their sum. Only fits and likelihoods look at ages.
    """

    dates: pd.DatetimeIndex
    ids: tuple[str, ...]
    values: Floats
    counts: Counts
    period: Period
    by_age: Mapping[str, "Cases"] = field(init=False)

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
        numbers = frozen_floats(values, "Cases")
        if not len(days) or numbers.shape != (len(days), len(labels)):
            raise InputError("Cases need a row for each date, at least one, and a column for each region.")
        if np.isinf(numbers).any():
            raise InputError("A case count is infinite. Leave a missing value empty (NaN).")
        steps = np.diff(days.year * 12 + days.month) if period == "month" else (days[1:] - days[:-1]).days
        for row in np.flatnonzero(np.asarray(steps) != (7 if period == "week" else 1)):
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

    def __repr__(self) -> str:
        return f"Cases({self.counts}, {len(self.ids):,} regions, each {self.period} from {self._span})"

    @property
    def _span(self) -> str:
        return f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"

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
        if not kept.any():
            raise InputError(
                f"There are no cases from {first:%Y-%m-%d} until {last:%Y-%m-%d}. "
                f"Choose {Argument('since')} and {Argument('until')} within {self._span}, the earlier one first.",
                argument="since",
            )
        return self.mapped(lambda own: Cases(self.dates[kept], self.ids, own.values[kept], self.counts, self.period))

    def select(self, ids: Iterable[str]) -> "Cases":
        """These regions only, in this order."""
        wanted = list(ids)
        columns = pd.Index(self.ids).get_indexer(pd.Index(wanted))
        if absent := [region for region, column in zip(wanted, columns, strict=True) if column < 0]:
            raise InputError(f"There are no cases for {listed(absent)}. Add them, or leave these regions out.")
        return self.mapped(lambda own: Cases(self.dates, wanted, own.values[:, columns], self.counts, self.period))

    def to_frame(self) -> pd.DataFrame:
        """One row for each date and region."""
        return pd.DataFrame(
            {
                "date": self.dates.repeat(len(self.ids)),
                "region": np.tile(np.array(self.ids, dtype=object), len(self.dates)),
                "cases": self.values.ravel(),
            }
        )
