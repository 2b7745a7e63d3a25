"""Fits to a single file whose last days bear the marks of late reports.

A sharp wave's own turn bears them too, so the fitted models are the judge. If none follows the drop, or the counts
fall clearly short of them all, the fit is repeated without those days, which is right whether they are late or not.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pendula.data import Cases, DateLike, Regions, Series, Tables
from pendula.errors import Argument
from pendula.inference.result import Fit
from pendula.observation import late_marks, require_completeness

_EXPLAINED = 1.1
"""A model follows the drop if its last counts are at most this many times the reported ones."""
_FEWEST_DAYS_LEFT = 14


def without_late_days(
    tables: Tables, fits: Iterable[Fit], since: DateLike | None, until: DateLike | None
) -> tuple[Tables, str] | None:
    """The tables with their last days distrusted, and a note; None if they can stay. Asks if too few would be left."""
    seen = tables.first if until is None else tables.first.between(end=until)
    if not (days := _late_days(seen, tables.regions, list(fits))):
        return None
    dates = seen.cases.between(since).dates
    if (dates[-1] - dates[0]).days - days < _FEWEST_DAYS_LEFT:
        require_completeness(seen, tables.regions)
        return None
    note = (
        f"The {tables.subject.noun} fall short of the model up to {dates[-1]:%Y-%m-%d}, as they do while reports are "
        f"still coming in, so the last {days} days are taken as incomplete. If they are complete, give "
        f"{Argument('incomplete', 0)}."
    )
    return tables.with_first(replace(seen, incomplete=days)), note


def _late_days(series: Series, regions: Regions | None, fits: Sequence[Fit]) -> int:
    if (marks := late_marks(series, regions)) and marks.is_clear:
        return 0 if any(_follows(fit, series.cases) for fit in fits) else marks.days
    shortfalls = (fit._shortfall for fit in fits)
    return min((each.days if each and each.is_clear else 0 for each in shortfalls), default=0)


def _follows(fit: Fit, cases: Cases) -> bool:
    last = cases.between(cases.dates[-2 if cases.period == "day" else -1])
    predicted = fit.predict(last.dates[-1]).reindex(date=last.dates).values
    return bool(np.nansum(predicted * ~np.isnan(last.values)) <= _EXPLAINED * np.nansum(last.values))
