"""Fits to a single file whose last days bear the marks of late reports.

A sharp wave's own turn bears them too, so the fitted models are the judge. If none follows the drop, the reports are
late or transmission has changed, and only the user knows which. A slight shortfall widens the intervals instead.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.data import Cases, DateLike, Series, Tables
from pendula.errors import Argument
from pendula.inference.result import Fit
from pendula.io import Question
from pendula.observation import answers_on_completeness, can_bear_late_marks, late_marks, require_completeness

_EXPLAINED = 1.1
"""A model follows the drop if its last counts are at most this many times the reported ones."""
_HARMLESS = 0.02
"""A share of all fitted counts. Last days with so few, as at a wave's end, hardly move an estimate."""
_FEWEST_DAYS_LEFT = 14


def require_followed(tables: Tables, fit: Fit | None, until: DateLike | None) -> None:
    """Ask about last days that drop beyond doubt, unless the `fit` follows them."""
    seen = tables.first.between(end=until)
    if not can_bear_late_marks(seen):
        return
    days = _unexplained_days(seen, tables, [fit] if fit else [])
    if fit and fit._shortfall and fit._shortfall.is_clear:
        days = max(days, fit._shortfall.days)
    if days and (fit is None or _share_in_last(fit, days) > _HARMLESS):
        raise Question(
            f"The {tables.subject.noun} up to {seen.cases.dates[-1]:%Y-%m-%d} fall short of their course, as they do "
            "while reports are still coming in. One file cannot tell that from a real fall in transmission.",
            answers_on_completeness(days),
            otherwise=f"If they are complete, let transmission vary with {Argument('walk')} or {Argument('changes')}.",
        )


def without_late_days(
    tables: Tables, fits: Iterable[Fit], since: DateLike | None, until: DateLike | None
) -> tuple[Tables, str] | None:
    """To compare models on earlier days, which is fair whether the last are late or not.

    The tables with their last days distrusted, and a note; None if they can stay. Asks if too few would be left.
    """
    seen = tables.first.between(end=until)
    if not (days := _unexplained_days(seen, tables, fits)):
        return None
    dates = seen.cases.between(since).dates
    if (dates[-1] - dates[0]).days - days < _FEWEST_DAYS_LEFT:
        require_completeness(seen, tables.regions)
    note = (
        f"The {tables.subject.noun} drop abruptly up to {dates[-1]:%Y-%m-%d}, as they do while reports are still "
        f"coming in, so the last {days} days are taken as incomplete. If they are complete, give "
        f"{Argument('incomplete', 0)}."
    )
    return tables.with_first(replace(seen, incomplete=days)), note


def _unexplained_days(series: Series, tables: Tables, fits: Iterable[Fit]) -> int:
    marks = late_marks(series, tables.regions)
    return marks.days if marks and marks.is_clear and not any(_follows(fit, series.cases) for fit in fits) else 0


def _share_in_last(fit: Fit, days: int) -> float:
    fitted = fit.totals["fitted"][0].to_series().dropna()
    return float(fitted[fitted.index > fitted.index[-1] - pd.Timedelta(days=days)].sum() / max(fitted.sum(), 1e-9))


def _follows(fit: Fit, cases: Cases) -> bool:
    last = cases.between(cases.dates[-2 if cases.period == "day" else -1])
    predicted = fit.predict(last.dates[-1]).reindex(date=last.dates).values
    return bool(np.nansum(predicted * ~np.isnan(last.values)) <= _EXPLAINED * np.nansum(last.values))
