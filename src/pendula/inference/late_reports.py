"""Fits to a single file whose last days bear the marks of late reports.

A sharp wave's own turn bears them too, so the fitted models are the judge. If none follows the drop, the fit is
repeated without those days, which is right whether they are late or not.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pendula.data import Cases, DateLike, Tables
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
    marks = late_marks(seen, tables.regions)
    if marks is None or not marks.is_clear or any(_follows(fit, seen.cases) for fit in fits):
        return None
    dates = seen.cases.between(since).dates
    if (dates[-1] - dates[0]).days - marks.days < _FEWEST_DAYS_LEFT:
        require_completeness(seen, tables.regions)
    note = (
        f"The {tables.subject.noun} drop abruptly up to {dates[-1]:%Y-%m-%d}, as they do while reports are still "
        f"coming in, so the last {marks.days} days are taken as incomplete. If they are complete, give "
        f"{Argument('incomplete', 0)}."
    )
    return tables.with_first(replace(seen, incomplete=marks.days)), note


def _follows(fit: Fit, cases: Cases) -> bool:
    last = cases.between(cases.dates[-2 if cases.period == "day" else -1])
    predicted = fit.predict(last.dates[-1]).reindex(date=last.dates).values
    return bool(np.nansum(predicted * ~np.isnan(last.values)) <= _EXPLAINED * np.nansum(last.values))
