"""Counts of any kind as weekly sums, which no day-of-week effect disturbs, and as totals over regions."""

from typing import TypeVar

import numpy as np
import pandas as pd

from pendula.data import TOTAL, Cases, Floats, Regions, per_head
from pendula.errors import Argument, InputError
from pendula.observation.artefacts.day_of_week import days_off
from pendula.observation.smoothing import lagged_sums

_Rows = TypeVar("_Rows", np.ndarray, pd.DatetimeIndex)


def seven_day_sums(daily: Floats) -> Floats:
    """Up to each date. A week is NaN unless it is whole, but for regular days off."""
    sums = lagged_sums(np.where(days_off(daily), 0, daily), np.ones(7))
    sums[:6] = np.nan
    return sums


def people_per_value(cases: Cases, regions: Regions | None) -> Floats:
    """By region: what turns an incidence into people. Counts stay as they are.

    Percentages and levels become some hundreds for 100,000 residents, so that their sums are weighted by population.
    """
    if cases.counts in ("new", "prevalence"):
        return np.ones(len(cases.ids))
    if regions is None:
        raise InputError(
            f"Values of the kind {cases.counts} need the regions' populations. Give their table with "
            f"{Argument('regions')}.",
            argument="regions",
        )
    is_total = cases.ids == (TOTAL,) and TOTAL not in regions.ids
    people = regions.population.sum(keepdims=True) if is_total else regions.select(cases.ids).population
    if cases.is_of_people:
        return people / 100_000
    positive = cases.values[cases.values > 0]
    return people / 100 / 10 ** np.ceil(np.log10(np.median(positive) if len(positive) else 1))


def reported_weeks(cases: Cases, regions: Regions) -> Floats:
    """People in the seven days up to each of the dates. Weekly and monthly counts stay as they are.

    A 7-day incidence becomes the cases behind it, and a prevalence its mean over the week. Percentages and levels
    become the mean of the week's known values, scaled by `people_per_value`.
    """
    values = cases.values * people_per_value(cases, regions)
    if cases.period != "day" or cases.counts == "incidence7":
        return values
    if not cases.is_of_people:
        return pd.DataFrame(values).rolling(7, min_periods=1).mean().to_numpy()
    if cases.counts == "prevalence":
        return seven_day_sums(values) / 7
    is_exact = (cases.bounded["low"] == cases.bounded["high"]).to_numpy()
    sums, days = _bounded_weeks(cases, is_exact)
    blank = lagged_sums(np.isnan(values), np.ones(7))
    whole = np.where((days > 0) & (days == blank), lagged_sums(np.nan_to_num(values), np.ones(7)) + sums, np.nan)
    whole[:6] = np.nan
    return np.where(days > 0, whole, seven_day_sums(values))


def reported_so_far(cases: Cases, regions: Regions) -> Floats:
    """As `reported_weeks`, but in the series' own unit, with the total first, and with whatever a week has.

    Of a censored count that is its least. The total has the cases that are in no region yet.
    """
    if not cases.is_of_people:
        weeks, weights = reported_weeks(cases, regions), people_per_value(cases, regions)
        known = with_total(~np.isnan(weeks) * weights)
        return with_total(np.nan_to_num(weeks)) / np.where(known > 0, known, np.nan)
    window = np.ones(7 if (cases.counts, cases.period) == ("new", "day") else 1)
    least, days = _bounded_weeks(cases, np.ones(len(cases.bounded), bool), len(window))
    sums = with_total(lagged_sums(np.nan_to_num(cases.values * people_per_value(cases, regions)), window) + least)
    sums[:, 0] += lagged_sums(cases.unassigned, window)
    return np.where(with_total(lagged_sums(~np.isnan(cases.values), window) + days) > 0, sums, np.nan)


def blank_weeks(cases: Cases, so_far: Floats, rows: np.ndarray) -> np.ndarray:
    """Where `reported_so_far` is 0 on these rows only because all counts are like <5. Nobody reported that 0."""
    told = pd.DataFrame(~np.isnan(cases.values)).rolling(7 if cases.period == "day" else 1, min_periods=1).sum()
    return np.pad(told.to_numpy()[rows] == 0, [(0, 0), (1, 0)]) & (so_far == 0)


def _bounded_weeks(cases: Cases, wanted: np.ndarray, rows: int = 7) -> tuple[Floats, Floats]:
    """Of the `wanted` bounded sums that lie wholly within the `rows` up to each date: their least, and their dates."""
    first, last, columns = (each[wanted] for each in cases.bounded_cells())
    changes = np.zeros((2, len(cases.dates) + rows, len(cases.ids)))
    for change, amounts in zip(changes, (cases.bounded["low"].to_numpy()[wanted], last - first + 1), strict=True):
        np.add.at(change, (last, columns), amounts)
        np.add.at(change, (np.maximum(first + rows, last), columns), -amounts)
    least, days = (changes.cumsum(axis=1) if len(first) else changes)[:, : len(cases.dates)]
    return least, days


def weeks_of(daily: _Rows) -> _Rows:
    """The rows of the last date and of every seventh day before it."""
    return daily[(len(daily) - 1) % 7 :: 7]


def week_rows(cases: Cases) -> np.ndarray:
    """The rows on which whole weeks end, up to the last. Of weeks or months, all."""
    rows = np.arange(len(cases.dates))
    return weeks_of(rows[6 if cases.counts == "new" else 0 :]) if cases.period == "day" else rows


def has_total(is_missing: np.ndarray, population: Floats) -> np.ndarray:
    """By week. A total would jump as regions come and go, so it may lack only a twentieth of those still reporting."""
    people = population * ~is_missing[-4:].all(axis=0)
    return is_missing @ people <= people.sum() / 20


def regions_of(cases: Cases, regions: Regions) -> Regions:
    """Those of a further series, which may be one total."""
    return (
        Regions([TOTAL], regions.population.sum(keepdims=True)) if cases.ids == (TOTAL,) else regions.select(cases.ids)
    )


def weekly_totals(cases: Cases, regions: Regions) -> Cases:
    """`reported_weeks` without overlap: daily rows become the weeks that end on the last date."""
    values, counts = reported_weeks(cases, regions), "new" if cases.counts == "incidence7" else cases.counts
    if not cases.is_of_people:
        values = np.minimum(values * per_head(people_per_value(cases, regions)), np.nanmax(cases.values))
    if cases.period != "day":
        return Cases(cases.dates, cases.ids, values, counts, cases.period)
    return Cases(weeks_of(cases.dates), cases.ids, weeks_of(values), counts, "week")


def with_regions(cases: Cases, regions: Regions) -> Cases:
    """In the order of `regions`, and missing in those that it lacks."""

    def filled(own: Cases) -> Cases:
        values = pd.DataFrame(own.values, columns=own.ids).reindex(columns=regions.ids).to_numpy()
        return Cases(own.dates, regions.ids, values, own.counts, own.period).with_details_of(own)

    return cases.mapped(filled)


def with_total(values: Floats) -> Floats:
    """`values[..., region]` with their sum as a first region."""
    return np.concatenate([values.sum(axis=-1, keepdims=True), values], axis=-1)
