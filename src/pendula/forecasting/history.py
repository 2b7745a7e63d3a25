"""Observed cases as seven-day sums, which no weekday effect disturbs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.data import Cases, Regions, Tables
from pendula.data.values import Floats
from pendula.errors import InputError, listed
from pendula.forecasting.contacts import Contacts
from pendula.forecasting.repairs import repair

TOTAL = "total"
"""The name of all regions together."""

_REPAIRS = {
    "missing": "missing values were estimated",
    "negative": "negative corrections were set aside",
    "too low": "reports on skipped days and holidays were made up from the following ones",
    "too high": "sudden dumps of backlog were capped",
}


@dataclass(frozen=True, eq=False)
class History:
    """Cases in the seven days up to each date, `[date, region]`: as `reported` (NaN if unknown), and `repaired`.

    `daily` holds the repaired counts of the same dates, where the source has daily counts.
    """

    dates: pd.DatetimeIndex
    regions: Regions
    reported: Floats
    repaired: Floats
    daily: Floats | None
    contacts: Contacts
    notes: tuple[str, ...]


def history_of(tables: Tables, away: float, weeks: int) -> History:
    """Refuses tables with fewer than `weeks` weeks of cases."""
    cases, regions = _usable_cases(tables, weeks), tables.require_regions()
    reported = weekly_sums(cases, regions)
    if cases.period == "day" and cases.counts == "new":
        mended = repair(cases.values, 7)
        dates, reported, repaired = cases.dates[6:], reported[6:], _seven_day_sums(mended.values)[6:]
        daily = mended.values[6:]
    else:
        mended, daily = repair(reported, 1), None
        dates, repaired = pd.date_range(cases.dates[0], cases.dates[-1], name="date"), mended.values
        if cases.period == "week":
            reported, repaired = _between_weeks(reported), _between_weeks(repaired)
    counts = [f"{count:,} {_REPAIRS[cause]}" for cause, count in mended.causes.items() if count]
    notes = [f"To see the trend, {'; '.join(counts)}."] if counts else []
    if silent := [
        regions.ids[k]
        for k in np.flatnonzero(np.isnan(cases.values[cases.dates > dates[-1] - pd.Timedelta(days=14)]).all(axis=0))
    ]:
        notes.append(f"Nothing was reported in the last two weeks for {listed(silent)}; their figures are guesses.")
    return History(dates, regions, reported, repaired, daily, Contacts(regions, tables.commuting, away), tuple(notes))


def weekly_sums(cases: Cases, regions: Regions) -> Floats:
    """Reported cases in the seven days up to each of the dates. A week with a gap in it is NaN."""
    if cases.counts == "incidence7":
        return np.maximum(cases.values, 0) * regions.population / 1e5
    if cases.period == "week":
        return cases.values
    gaps = np.isnan(cases.values)
    sums = _seven_day_sums(np.where(gaps, 0, cases.values))
    sums[:6] = np.nan
    # A weekday that is also blank a week before is a day off, whose cases stand on other days.
    unusual = gaps & ~np.vstack([gaps[7:14], gaps[:-7]])[: len(gaps)]
    sums[(_seven_day_sums(unusual) > 0) | (_seven_day_sums(gaps) == 7)] = np.nan
    return sums


def _usable_cases(tables: Tables, weeks: int) -> Cases:
    cases = tables.require_cases()
    if cases.period == "month" or cases.counts == "prevalence":
        given = "monthly" if cases.period == "month" else "of people infectious at a time (prevalence)"
        raise InputError(
            f"R(t) and forecasts need new cases by day or by week, but these counts are {given}. "
            "Give such cases, or use `pendula fit` on these."
        )
    if TOTAL in cases.ids and len(cases.ids) > 1:
        raise InputError(f"A region has the id '{TOTAL}', which stands for the sum of all. Leave it out or rename it.")
    reporting = cases.dates[~np.isnan(cases.values).all(axis=1)]
    is_sums = cases.period == "week" or cases.counts == "incidence7"
    days = (cases.dates[-1] - reporting[0]).days + (7 if is_sums else 1) if len(reporting) else 0
    if days < 7 * weeks:
        enough = cases.dates[-1] + pd.Timedelta(days=7 * weeks - days)
        raise InputError(
            f"This needs at least {weeks} weeks ({7 * weeks} days) of cases, but up to {cases.dates[-1]:%Y-%m-%d} there "
            f"are {days} days. Add earlier cases, or use cases up to {enough:%Y-%m-%d} or later."
        )
    return cases.between(reporting[0])


def _seven_day_sums(values: Floats) -> Floats:
    sums = values.astype(float)
    for lag in range(1, 7):
        sums[lag:] += values[:-lag]
    return sums


def _between_weeks(weekly: Floats) -> Floats:
    """A row for each day, with steady growth from one week's sum to the next."""
    logs = np.log1p(np.maximum(weekly, 0))
    daily = np.expm1(logs[:-1, None] + np.diff(logs, axis=0)[:, None] * np.arange(7)[:, None] / 7)
    daily = np.vstack([daily.reshape(-1, weekly.shape[1]), weekly[-1:]])
    daily[::7] = weekly
    return daily
