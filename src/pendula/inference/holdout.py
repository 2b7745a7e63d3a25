"""The cases that a fit must not see, and the baseline that it has to beat on them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pendula.data import Cases, DateLike, Floats, Tables
from pendula.inference.late_reports import without_late_days
from pendula.inference.result import Fit, root_mean_square
from pendula.observation import Screened, reported_share, screen

_ROWS_HELD_OUT = {"day": 14, "week": 2, "month": 1}
_FEWEST_ROWS_SEEN = 3


@dataclass(frozen=True, eq=False)
class Split:
    """`held_out` is None where no value follows what was seen. The `tables` have only the first series.

    A prediction of a count that is not complete yet is scaled to the share that is in by now.
    """

    seen: Cases
    held_out: Cases | None
    tables: Tables
    until: DateLike | None = None
    doubts: tuple[str, ...] = ()

    @cached_property
    def scored(self) -> Cases:
        """The cases held out, less their reporting anomalies."""
        assert self.held_out is not None
        return self.screened_through(self.held_out).trusted.between(self.held_out.dates[0])

    @property
    def notes(self) -> list[str]:
        count = 0 if self.held_out is None else (np.isnan(self.scored.values) & ~np.isnan(self.held_out.values)).sum()
        unscored = [f"Reporting anomalies among the cases held out are not scored: {count:,}."] if count else []
        return [*self.doubts, *unscored]

    def before_late_days(self, fits: Iterable[Fit]) -> "Split | None":
        """An earlier split, if the cases held out end as late reports do and none of the `fits` follows them."""
        since = self.seen.dates[0]
        if not (late := self.held_out and without_late_days(self.tables, fits, since, self.held_out.dates[-1])):
            return None
        return replace(split(late[0], since, self.until), doubts=(late[1],))

    def screened_through(self, last: Cases) -> Screened:
        return screen(self.tables.require_cases().between(None, last.dates[-1]), self.tables.require_regions())

    def carried_forward(self) -> Floats:
        """The last known values, on the dates held out. Of daily new cases the last week is repeated.

        One day would be a straw man, since reports rise and fall with the weekday.
        """
        assert self.held_out is not None
        cycle = 7 if (self.seen.counts, self.seen.period) == ("new", "day") else 1
        seen = self.screened_through(self.seen).repaired.between(self.seen.dates[0]).values / self._shares(self.seen)
        last = pd.DataFrame(seen).ffill().to_numpy()[-cycle:]
        return last[np.arange(len(self.held_out.dates)) % len(last)]

    def baseline_error(self) -> float:
        return self._error(self.carried_forward())

    def error_of(self, fit: Fit) -> float:
        dates = self.scored.dates
        return self._error(fit.predict(dates[-1]).reindex(date=dates).values)

    def _error(self, predicted: Floats) -> float:
        inhabited = self.tables.require_regions().population > 0
        return root_mean_square((predicted * self._shares(self.scored) - self.scored.values)[:, inhabited])

    def _shares(self, part: Cases) -> Floats | float:
        """[date, region], and NaN where a count is distrusted."""
        if (shares := reported_share(self.tables.first, self.tables.regions)) is None:
            return 1.0
        return np.where(shares > 0, shares, np.nan)[self.tables.require_cases().dates.get_indexer(part.dates)]


def split(tables: Tables, since: DateLike | None, until: DateLike | None) -> Split:
    """Hold out up to two weeks after `until`, by default the last two that are not distrusted; or else one month."""
    cases, tables = tables.require_cases(), replace(tables, series={tables.first.name: tables.first})
    if (shares := reported_share(tables.first, tables.regions)) is not None and shares.any():
        cases = cases.between(None, cases.dates[shares.any(axis=1)][-1])
    seen, rows = cases.between(since, until), _ROWS_HELD_OUT[cases.period]
    if until is None and len(seen.dates) >= rows + _FEWEST_ROWS_SEEN:
        seen = seen.between(None, seen.dates[-rows - 1])
    later = cases.dates[cases.dates > seen.dates[-1]][:rows]
    held_out = cases.between(later[0], later[-1]) if len(later) else None
    return Split(seen, None if held_out is None or np.isnan(held_out.values).all() else held_out, tables, until)
