"""The user's tables as the network's `Panel`, and each further series on its weeks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.data import TOTAL, Cases, Floats, Regions, Series, Tables, per_head
from pendula.errors import InputError
from pendula.forecasting.network.features import total_of
from pendula.forecasting.network.panel import LATEST_DAYS, Panel, months_as_weeks
from pendula.nowcasting import Present, completed
from pendula.observation import (
    LONGEST_SILENCE,
    SHORTEST_HISTORY,
    History,
    lagged_sums,
    on_their_dates,
    people_per_value,
    regions_of,
    reported_weeks,
    uncensored,
    weeks_of,
)

_DRAWS = 200


def weekly_panel(present: Present, earlier: Floats, shares: Floats) -> Panel:
    """Weekly rows stand as reported or nowcast, but for gross backlogs, and what is missing stays so.

    Daily ones, and any with a calendar of holidays, have backlogs moved back and are freed of holidays, lumps and
    lapses. The `earlier` weeks are put before them.
    """
    history, first = present.history, present.tables.first
    dates, is_daily = weeks_of(history.dates), history.daily is not None
    is_told = lagged_sums(first.cases.is_told, np.ones(7 if first.cases.period == "day" else 1)) > 0
    weeks, final = weeks_of(history.dated), weeks_of(history.final)
    if not is_daily and not first.holidays:
        weeks = np.where(np.abs(final - weeks) > weeks / 2, weeks, final)
    if is_daily:
        weeks = weeks + weeks_of(lagged_sums(_lapsed(history) - history.lumps, np.ones(7)))
    is_known = is_told[first.cases.dates.get_indexer(dates)] & (weeks >= 0)
    is_known[-LONGEST_SILENCE:] |= is_daily  # estimates of missing days follow the other regions
    is_known[-1] |= ~is_known[-LONGEST_SILENCE:].any(axis=0)  # a region with nothing but corrections
    weeks, in_unit = weeks.clip(0), per_head(history.per_unit[1:])
    latest, nearby = _latest(history, first.cases), _nearby(history, np.vstack([earlier * history.per_unit[1:], weeks]))
    if latest is not None:
        latest = np.vstack([np.full((len(earlier) + 1, len(shares)), np.nan), latest[1:]])
    values = np.vstack([earlier, np.where(is_known, weeks * in_unit, np.nan)])
    return Panel(
        values,
        pd.date_range(end=dates[-1], periods=len(values), freq="7D"),
        shares,
        is_count=first.cases.is_of_people,
        latest=latest,
        people=history.regions.population if first.cases.is_of_people else None,
        nearby=None if nearby is None else nearby * in_unit,
        doubt=np.broadcast_to(_doubt(present), values.shape),
    )


def _lapsed(history: History) -> Floats:
    """By day, the usual cases of those with zeros, where reports have come again since. The return is no growth."""
    assert history.daily is not None and history.usual_daily is not None
    has_resumed = np.logical_or.accumulate(history.daily[::-1] > 0)[::-1]
    return history.usual_daily * (has_resumed & (history.daily == 0))


def _latest(history: History, cases: Cases) -> Floats | None:
    """As `Panel.latest`. A 7-day sum has changed in the last days by as much as those differ from a week before."""
    if history.daily is not None:
        return weeks_of(lagged_sums((history.daily + _lapsed(history) - history.lumps).clip(0), np.ones(LATEST_DAYS)))
    if history.step != 1 or not cases.is_of_people:
        return None
    sums = history.dated.clip(0)
    weeks, changes = weeks_of(sums), weeks_of(sums - np.vstack([sums[:LATEST_DAYS], sums[:-LATEST_DAYS]]))
    latest = weeks * LATEST_DAYS / 7
    for week in range(1, len(weeks)):
        # Drawn towards an even share, or the first week's guess would stay in all.
        before = 0.7 * latest[week - 1] + 0.3 * weeks[week - 1] * LATEST_DAYS / 7
        latest[week] = (before + changes[week]).clip(0, weeks[week])
    return latest


def _nearby(history: History, weeks: Floats) -> Floats | None:
    mixing, people = history.neighbours, history.regions.population
    if mixing.residence is None or len(people) == 1:
        return None
    elsewhere, known = 1 - mixing.own, np.nan_to_num(weeks)
    incidence = (mixing.met(known) - mixing.own * weeks * per_head(people)) * per_head(elsewhere)
    return np.where(elsewhere > 1e-9, incidence.clip(0) * people, np.nan)


def _doubt(present: Present) -> Floats:
    """By region, from what is missing, and from revisions of weekly rows. The network learned nothing of late days."""
    missing = np.sqrt(present.history.variance[-1]) / (present.history.final[-1].clip(0) + 1)
    if present.nowcast is None or present.history.step == 1:
        return missing.clip(max=1)
    low, high = np.quantile(np.log(present.nowcast.weekly_ratios(_DRAWS)[:, -1, 1:]), [0.16, 0.84], axis=0)
    return np.hypot(missing, (high - low) / 2).clip(max=1)


def monthly_values(tables: Tables) -> pd.DataFrame:
    """By the month's last day and region. A censored count stands at the middle of its range."""
    cases = tables.require_cases()
    if cases.counts == "prevalence" or TOTAL in cases.ids or cases.is_told.any(axis=1).sum() < SHORTEST_HISTORY:
        raise InputError(
            f"A forecast needs at least {SHORTEST_HISTORY} months of new cases, percentages or levels, and no region "
            f"with the id '{TOTAL}'. Give such values, or fit a model to these.",
            argument="cases",
        )
    values = cases.values * (people_per_value(cases, tables.regions) if cases.is_of_people else 1)
    values = on_their_dates(cases, cases.bounded[["low", "high"]].mean(axis=1).to_numpy(), values)
    values += cases.unassigned[:, None] * values * per_head(np.nansum(values, axis=1, keepdims=True))
    return pd.DataFrame(values, last_days(cases)).clip(lower=0)


def monthly_panel(tables: Tables, shares: Floats) -> Panel:
    months = monthly_values(tables)
    weeks = months_as_weeks(months.to_numpy())
    dates = pd.date_range(end=months.index[-1], periods=len(weeks), freq="7D")
    return Panel(weeks, dates, shares, is_count=tables.subject.is_of_people, is_monthly=True)


def last_days(cases: Cases) -> pd.DatetimeIndex:
    """When each row had closed. A month is dated by its first day."""
    return cases.dates + pd.offsets.MonthEnd(0) if cases.period == "month" else cases.dates


def further_weeks(series: Series, regions: Regions, panel: Panel) -> Floats:
    """As `Panel.further`. Each week takes the last row that had closed by then, with late reports allowed for."""
    cases = series.cases
    if series.tells_completeness and cases.period != "month":
        nowcast = completed(Tables(regions=regions_of(cases, regions), series={series.name: series}))
        cases = nowcast.expected if nowcast else cases
    if len(cases.bounded):
        cases = replace(cases, values=uncensored(cases, 7 if cases.period == "day" else 1).values)
    rows = pd.DataFrame(reported_weeks(cases, regions), last_days(cases), list(cases.ids))
    rows = rows.where(rows >= 0).loc[: panel.dates[-1]]
    if panel.is_monthly:
        months = pd.date_range(end=panel.dates[-1], periods=len(panel.dates), freq="ME")
        weeks = months_as_weeks(rows.resample("ME").mean().reindex(months).to_numpy())[-len(panel.dates) :]
    else:
        tolerance = pd.Timedelta(days=30 if cases.period == "month" else 6)
        weeks = rows.dropna(how="all").reindex(panel.dates, method="ffill", tolerance=tolerance).to_numpy()
    by_region = pd.DataFrame(weeks, columns=list(cases.ids)).reindex(columns=list(regions.ids))
    return np.column_stack([_total(weeks), by_region])


def _total(weeks: Floats) -> Floats:
    """A region that is missing counts with its latest share. Its usual one would show a fall where it leads a rise."""
    usual = total_of(weeks.T, np.ones(weeks.shape[1]))[0]
    latest = pd.DataFrame(weeks * per_head(usual)[:, None]).ewm(halflife=1, ignore_na=True).mean()
    present = np.average(~np.isnan(weeks), axis=1, weights=latest.bfill().fillna(0).to_numpy() + 1e-9)
    return np.nansum(weeks, axis=1) / np.where(present > 0.05, present, np.nan)
