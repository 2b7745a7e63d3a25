"""The counts from which trends, R(t) and forecasts start: seven-day sums for every date, as reported and estimated."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula.data import MODELLED, TOTAL, Cases, Commuting, Floats, Mixing, Regions, Tables, gravity_commuting, per_head
from pendula.errors import InputError, listed
from pendula.io import counted
from pendula.observation.aggregation import people_per_value, reported_so_far, reported_weeks, with_total
from pendula.observation.artefacts.estimates import Estimates, estimates_of, with_unassigned_shared
from pendula.observation.artefacts.holiday_effects import MOST_WEEKS, holiday_effects
from pendula.observation.smoothing import lagged_sums

SHORTEST_HISTORY = 3
"""In weeks."""


@dataclass(frozen=True, eq=False)
class History:
    """People in the seven days up to each date, `[date, region]`. Percentages and levels are scaled to count likewise.

    The source has a row every `step` days, and the dates between are interpolated.

    `reported` is the file's sum, NaN unless the week is whole. `so_far` adds up whatever the file has, with the total
    as a first region. `final` is the count to expect: the reported one, with what is missing or still to come, and
    `variance` is that of its estimates for what is missing. `dated` has the same cases with backlogs moved to their
    days and freed of the effect of holidays, with the variance `doubt`. `daily` holds those by day, if the source does.
    `usual`, `lumps` and `scatter` are as in `Estimates`.
    `allotted` is the part of `final` that was reported without a region.
    `holidays_ahead[week]` is the effect of holidays on the weeks to come.

    `commuting` holds the flows of the last week, steady, and `mixing` follows from them; `mixing_by_date` has each
    date's mobility. `neighbours` tells whose cases help to predict a region's. Without commuters it rests on nearness,
    and moves nobody.
    """

    dates: pd.DatetimeIndex
    step: int
    regions: Regions
    reported: Floats
    so_far: Floats
    final: Floats
    variance: Floats
    dated: Floats
    doubt: Floats
    scatter: Floats
    daily: Floats | None
    usual: Floats
    usual_daily: Floats | None
    lumps: Floats
    allotted: Floats
    holidays_ahead: Floats
    per_unit: Floats
    commuting: Commuting | None
    mixing: Mixing
    mixing_by_date: Mixing
    neighbours: Mixing
    notes: tuple[str, ...]

    def in_unit(self, people: Floats) -> Floats:
        """From `[..., region]` to counts, percentages or levels, with the total as a first region."""
        return with_total(people) * per_head(self.per_unit)


def history_of(tables: Tables, away: float, weeks: int, expected: Cases | None = None) -> History:
    """Refuses tables with fewer than `weeks` weeks of cases. `expected` are the final counts that a nowcast expects."""
    cases, regions = tables.require_cases(), tables.require_regions()
    if (enough := first_origin(cases, weeks)) > cases.dates[-1]:
        raise InputError(
            f"This needs at least {weeks} weeks ({7 * weeks} days) of cases, but up to {cases.dates[-1]:%Y-%m-%d} "
            f"there are {7 * weeks - (enough - cases.dates[-1]).days} days. Add earlier cases, or use cases up to "
            f"{enough:%Y-%m-%d} or later."
        )
    start = first_report(cases)
    cases, expected, per_value = (
        cases.between(start),
        (expected or cases).between(start),
        people_per_value(cases, regions),
    )
    if cases.period == "day" and not cases.is_of_people:
        expected = replace(expected, values=reported_weeks(expected, regions) * per_head(per_value))
    found, is_daily = estimates_of(expected, per_value, regions.population), _is_daily(cases)
    factors, ahead = _holidays(cases, found.final, tables.first.holidays)
    dates = cases.dates[6:] if is_daily else pd.date_range(cases.dates[0], cases.dates[-1], name="date")

    def weekly(values: Floats) -> Floats:
        return lagged_sums(values, np.ones(7))[6:] if is_daily else on_each_day(values)

    def on_each_day(sums: Floats) -> Floats:
        return _between_weeks(sums) if cases.period == "week" else sums[len(sums) - len(dates) :]

    people, table = regions.population, tables.commuting
    commuting, nearby = table and table.as_of(dates[-1]), table
    if table is None and (places := tables.places) and len(places.regions) > 1:
        nearby = gravity_commuting(regions, places)
    return History(
        dates=dates,
        step=7 if cases.period == "week" else 1,
        regions=regions,
        reported=on_each_day(reported_weeks(cases, regions)),
        so_far=on_each_day(reported_so_far(cases, regions)),
        final=weekly(found.final),
        variance=weekly(found.variance),
        dated=weekly(found.dated / factors),
        doubt=weekly(found.doubt),
        scatter=weekly(found.scatter),
        daily=(found.dated / factors)[6:] if is_daily else None,
        usual=weekly(found.usual / factors),
        usual_daily=(found.usual / factors)[6:] if is_daily else None,
        lumps=(found.lumps / factors)[6:] if is_daily else on_each_day(found.lumps),
        allotted=weekly(np.nan_to_num(with_unassigned_shared(expected).values - expected.values) * per_value),
        holidays_ahead=ahead,
        per_unit=np.ones(len(regions) + 1) if cases.is_of_people else with_total(per_value),
        commuting=commuting,
        mixing=(mixing := Mixing.of(people, commuting, away)),
        mixing_by_date=mixing if commuting is table else Mixing.of(people, table, away, dates),
        neighbours=mixing if commuting is nearby else Mixing.of(people, nearby, away),
        notes=tuple(_notes(tables, cases, found)),
    )


def _holidays(cases: Cases, counts: Floats, code: str | None) -> tuple[Floats, Floats]:
    """The factor on each row, as a column, and on each of the weeks to come."""
    if code is None:
        return np.ones((len(counts), 1)), np.ones(MOST_WEEKS)
    totals = np.where(np.isnan(cases.values).all(axis=1), np.nan, counts.clip(0).sum(axis=1))
    factors, ahead = holiday_effects(cases, totals, code)
    return factors[:, None], ahead


def _notes(tables: Tables, cases: Cases, found: Estimates) -> list[str]:
    notes, recent = [], cases.dates > cases.dates[-1] - pd.Timedelta(weeks=2)
    if tables.first.holidays is not None:
        notes.append(f"Trends and R allow for the public holidays of {tables.first.holidays}.")
    if lacking := [cases.ids[k] for k in np.flatnonzero(found.variance[recent].any(axis=0))]:
        notes.append(
            f"In the last two weeks, values that are missing or censored were estimated for {listed(lacking)}."
        )
    if moved := round((found.final - found.dated)[recent].clip(0).sum()):
        notes.append(f"For trends and R, backlogs and corrections moved {counted(moved, 'case')} to other days.")
    if (lumps := found.lumps * recent[:, None]).any():
        day = lumps.sum(axis=1).argmax()
        extra, places = counted(round(lumps[day].sum()), "case"), listed(np.compress(lumps[day] > 0, cases.ids))
        notes.append(
            f"{cases.dates[day]:%Y-%m-%d} has about {extra} more than the days around it, in {places}. They stay in "
            "the counts. They may be old cases reported at once, and the intervals and the forecast allow for that."
        )
    if unassigned := round(cases.unassigned[recent].sum()):
        notes.append(
            f"The last two weeks have {counted(unassigned, 'case')} of no known region. They are in the total, and "
            "the regions' estimates and forecasts include their likely shares."
        )
    if tables.commuting and tables.commuting.is_modelled:
        notes.append(MODELLED)
    return notes


def first_origin(cases: Cases, weeks: int) -> pd.Timestamp:
    """The date by which there are `weeks` weeks of cases. Refuses cases from which no forecast can be made."""
    if cases.period == "month" or cases.counts == "prevalence":
        given = "monthly" if cases.period == "month" else "of people infectious at a time (prevalence)"
        raise InputError(
            f"This needs new cases by day or by week, but these counts are {given}. "
            "Give such cases, or fit a model to these."
        )
    if TOTAL in cases.ids:
        raise InputError(f"A region has the id '{TOTAL}', which stands for the sum of all. Leave it out or rename it.")
    return first_report(cases) + pd.Timedelta(days=7 * weeks - (1 if _is_daily(cases) else 7))


def _is_daily(cases: Cases) -> bool:
    return cases.period == "day" and cases.counts == "new"


def first_report(cases: Cases) -> pd.Timestamp:
    if not (is_told := cases.is_told.any(axis=1)).any():
        raise InputError(f"All case values up to {cases.dates[-1]:%Y-%m-%d} are missing. Choose a later date.")
    return cases.dates[is_told.argmax()]


def _between_weeks(weekly: Floats) -> Floats:
    """A row for each day, with steady growth from one week's sum to the next."""
    logs = np.log1p(np.maximum(weekly, 0))
    daily = np.expm1(logs[:-1, None] + np.diff(logs, axis=0)[:, None] * np.arange(7)[:, None] / 7)
    daily = np.vstack([daily.reshape(-1, weekly.shape[1]), weekly[-1:]])
    daily[::7] = weekly
    return daily
