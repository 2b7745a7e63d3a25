"""The final counts behind reports with gaps, backlogs and censoring. No reported case is removed or changed in size.

What is missing is estimated, a backlog moves back to the days that lacked it, and a negative correction to the days
before it. Every other anomaly stays as it was reported, and only adds to the doubt about a trend.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats
from pendula.observation.artefacts.anomalies import anomalies_in
from pendula.observation.artefacts.censoring import on_their_dates, uncensored
from pendula.observation.artefacts.day_of_week import days_off
from pendula.observation.artefacts.lapses import lapses_in, without_dips
from pendula.observation.artefacts.lumps import leaps_in, lumps_in, stands_out
from pendula.observation.artefacts.mergers import likely_mergers

_MISSING_SD = 0.15
"""Of a missing week, relative to its estimate. It grows with the square root of the weeks to the nearest report."""
_MOVED_SD = 0.3
"""Of a backlog that was moved back, relative to its size."""
_CORRECTED_WEEKS = 8
"""A negative correction is taken from the cases of so many weeks before it, or of all if those are too few."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """All are `[date, region]`, in people.

    `final` is each count as reported, and an estimate where there is none; `variance` is that of the estimates. `dated`
    has the same cases on the days on which they would have come without backlogs and corrections. `doubt` is the
    variance of that, with the anomalies that may be slips in reporting or may be real. `usual` is `dated` if they
    are slips. `lumps` are those that came on one day, and did not last as far as is known.
    `scatter` is the part of both variances that is independent from region to region.
    """

    final: Floats
    variance: Floats
    dated: Floats
    doubt: Floats
    usual: Floats
    lumps: Floats
    scatter: Floats


def estimates_of(cases: Cases, per_value: Floats, people: Floats) -> Estimates:
    """`per_value[region]` turns a value into people, and `people[region]` are the residents."""
    is_daily = (cases.counts, cases.period) == ("new", "day")
    cycle, week = 7 if is_daily else 1, 7 if cases.period == "day" else 1
    told, least = uncensored(with_unassigned_shared(cases), week), cases.bounded["low"].to_numpy().clip(0)
    # On a date without any exact count, the residents divide the cases that are in no region.
    unshared = np.outer(cases.unassigned * np.isnan(cases.values).all(axis=1), people / people.sum())
    reports, least = told.values * per_value + unshared, on_their_dates(cases, least) * per_value + unshared
    scatter, variance = told.scatter * per_value**2, (told.scatter + told.level_variance) * per_value**2
    is_missing = np.isnan(reports) & ~(days_off(reports) & is_daily)
    found = anomalies_in(_with_imputed_start(reports, people), cycle, has_backlogs=cases.counts == "new")

    is_bridged = is_missing & (found.moved <= 0)
    guesses, distance = _bridged(found.usual, found.expected, is_missing, cycle)
    final = np.where(is_missing, np.maximum(guesses * is_bridged, least), np.nan_to_num(reports))
    variance += is_bridged * (final + cycle * (1 + distance / week) * (_MISSING_SD * final) ** 2)
    taken_over = np.zeros(final.shape)
    for silent, gaining, since in likely_mergers(reports, cycle):
        # The silent region's estimate may be wholly wrong, and the other's gain no rise.
        taken_over[since:, gaining] = cycle * final[since:, silent] ** 2 / 2
        variance[since:, silent] += is_bridged[since:, silent] * taken_over[since:, gaining]

    dated = _without_negatives(final + found.moved, _CORRECTED_WEEKS * week)
    is_odd = ~is_missing & (found.is_odd | is_daily & stands_out(dated, found.expected))
    oddness = np.where(found.is_odd, found.usual, found.expected) - dated
    if not is_daily:
        oddness[-1] = oddness[-1].clip(0)  # until it falls back, nothing speaks against a week that jumps
    doubt = variance + taken_over + is_odd * oddness**2 + (_MOVED_SD * (dated - final)) ** 2
    lumps = lumps_in(dated, found.expected, is_odd) if is_daily else np.zeros(dated.shape)
    usual = np.where(lumps > 0, dated - lumps, dated + is_odd * oddness).clip(0)
    if is_daily:
        usual = without_dips(np.where(is_odd, usual, np.maximum(usual, lapses_in(reports))))
    elif (cases.counts, cases.period) == ("new", "week"):
        usual -= leaps_in(usual)
    return Estimates(final, variance, dated, doubt, usual, lumps, scatter)


def with_unassigned_shared(cases: Cases) -> Cases:
    """The cases that are in no region yet go to the regions, as those of the same week did."""
    if not cases.unassigned.any():
        return cases
    known = ~np.isnan(cases.values)
    week = 7 if cases.period == "day" else 1
    around = pd.DataFrame(cases.values).clip(lower=0).rolling(week, center=True, min_periods=1).mean().to_numpy()
    weights = np.where(known, around + 1e-9, 0)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    values = cases.values + shares * cases.unassigned[:, None]
    return Cases(cases.dates, cases.ids, values, cases.counts, cases.period).with_details(cases.bounded)


def _with_imputed_start(values: Floats, people: Floats) -> Floats:
    """Until its first report, a region is taken to have had the incidence of the others."""
    started, known = np.logical_or.accumulate(~np.isnan(values)), values >= 0
    incidence = np.where(known, values, 0).sum(axis=1) / np.maximum(known @ people, 1e-300)
    return np.where(started, values, incidence[:, None] * people)


def _bridged(usual: Floats, expected: Floats, is_missing: np.ndarray, cycle: int) -> tuple[Floats, Floats]:
    """Within a gap, the predictions bend to meet the reports after it. Also the rows to the nearest report."""
    if not is_missing.any():
        return usual, np.zeros(usual.shape)
    rows, count = np.arange(len(usual))[:, None], len(usual)
    before = np.maximum.accumulate(np.where(is_missing, -1, rows))
    after = np.minimum.accumulate(np.where(is_missing, count, rows)[::-1])[::-1]
    came, foreseen = (
        pd.DataFrame(np.where(is_missing, 0, each)[::-1]).rolling(cycle, min_periods=1).sum().to_numpy()[::-1]
        for each in (usual, expected)
    )
    miss = np.take_along_axis(np.log((came + 3) / (foreseen + 3)), after.clip(max=count - 1), axis=0)
    is_closed = (before >= 0) & (after < count)
    bend = np.where(is_closed, miss * (rows - before) / np.maximum(after - before, 1), 0)
    return usual * np.exp(bend), np.where(is_closed, np.minimum(rows - before, after - rows), rows - before)


def _without_negatives(values: Floats, rows: int) -> Floats:
    values = values.copy()
    for row, region in np.argwhere(values < 0):
        owed, values[row, region] = -values[row, region], 0
        recent = values[max(row - rows, 0) : row, region]
        earlier = recent if recent.sum() > 2 * owed else values[:row, region]
        earlier *= max(1 - owed / max(earlier.sum(), 1e-9), 0)
    return values
