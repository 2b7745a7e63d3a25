"""What the values of a table of cases are, and what is wrong with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats, Regions, bounded_sums
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.case_layouts import Records
from pendula.io.cases.checks import are_fractions, false_zeros, rises_and_falls, without_resets
from pendula.io.cases.dating.calendars import Calendar
from pendula.io.cases.moving_sums import undone, window_of
from pendula.io.cases.proposals.headings import days_named, kind_named, plainly_names_cases
from pendula.io.formats.grid import Ints, Mask
from pendula.io.options import COUNTS, LONG_SUMS, NO_SUMS
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import counted, means, mentions
from pendula.io.questions import Question, Unsound, answer

_MOST_THOUSANDS = 100_000
"""Regions of more than a hundred million people are too rare to ask about."""
_CALLED = {
    "cumulative": "cumulative counts",
    "incidence7": "an incidence or another rate",
    "sum7": "sums or averages over several days",
    "prevalence": "people ill at the time",
    "percent": "percentages, but some values lie outside 0 to 100",
}
_ANSWERS = {
    "new": "new cases",
    "cumulative": "running totals",
    "incidence7": "cases in 7 days per 100,000",
    "sum7": "cases in 7 days",
    "sum14": "cases in 14 days",
    "sum28": "cases in 28 days",
    "prevalence": "people ill at the time",
    "percent": "percentages",
    "level": "another measure, to be taken as it is",
}


def as_cases(
    values: Floats,
    ids: list[str],
    calendar: Calendar,
    records: Records,
    regions: Regions | None,
    limits: Sequence[Floats] = (),
) -> Cases:
    """`limits` are the values with each censored count at its least and at its most, if there is any."""
    table, dates, bounded = records.table, calendar.dates, []

    def sums_over(first: Ints, last: Ints, columns: Ints, low: Floats, high: Floats | None = None) -> pd.DataFrame:
        return bounded_sums(dates[first], dates[last], np.array(ids)[columns], low, low if high is None else high)

    is_censored = np.less(*limits) if limits else np.zeros(values.shape, bool)
    if limits:
        values = np.where(is_censored, np.nan, limits[0])
        days, columns = np.nonzero(is_censored)
        bounded.append(sums_over(days, days, columns, limits[0][is_censored], limits[1][is_censored]))
        table.note(f"{counted(is_censored.sum(), 'count')} given only as below a limit, such as <5, and kept so.")
    if np.isnan(values).all() and not is_censored.any():
        raise table.unsound("it has no values. Fill them in.", "cases")

    def first(cells: Mask) -> str:
        day, region = np.unravel_index(cells.argmax(), cells.shape)
        return f"first {ids[region]} on {dates[day]:%Y-%m-%d}"

    people = None if regions is None else regions.population[regions.positions(ids)]
    counts = _kind(values, records, calendar, people)
    if calendar.question:
        raise calendar.question
    if (missing := np.isnan(values) & ~is_censored).any():
        table.note(f"{counted(missing.sum(), 'value')} of {values.size:,} missing and left empty, {first(missing)}.")
    if counts == "cumulative":
        values, resets = without_resets(values)
        if len(resets):
            table.note(f"the running totals start anew on {listed(dates[resets].strftime('%Y-%m-%d'))}.")
        if (drops := false_zeros(values)).any():
            table.note(f"the total drops to 0, and so is missing, in {counted(drops.sum(), 'value')}, {first(drops)}.")
        totals = np.where(drops, np.nan, values)
        if table.options.absent == "zero":
            totals = pd.DataFrame(totals).ffill().to_numpy()
            table.note("gaps in the cumulative counts became zeros, and their cases count on the next date.")
        table.note("the cumulative counts were differenced to new cases, which leaves the first date empty.")
        values = np.diff(totals, axis=0, prepend=np.nan)
        bounded.append(gaps := sums_over(*_gaps_in(totals, resets)))
        if len(gaps):
            table.note(f"the cases of {counted(len(gaps), 'gap')} are known only as sums: {gaps['low'].sum():,.0f}.")
    if counts in LONG_SUMS:
        values = _new_cases_in(values, LONG_SUMS[counts], calendar, table)
    if people is not None and counts not in NO_SUMS:
        _require_plausible(values, people, records)
    if counts == "sum7":
        if people is None:
            problem = f"{Argument('counts', 'sum7')} needs the populations, to give an incidence."
            raise InputError(f"{problem} Add {Argument('regions')}.", argument="regions")
        values = values * 100_000 / np.where(people > 0, people, np.nan)
        table.note("the 7-day sums were divided by the populations, to give the incidence per 100,000.")
    if (negative := values < 0).any():
        if counts not in ("new", "cumulative", *LONG_SUMS):
            raise Unsound(f"{table.place}: {counts} cannot be negative, but is, {first(negative)}. Correct it.")
        what = "the cumulative count falls" if counts == "cumulative" else "the count is negative"
        table.note(f"{what} in {counted(negative.sum(), 'value')}, {first(negative)}: kept as negative corrections.")
    if counts == "new":
        values = _without_longer_periods(values, calendar, table)
    if counts in ("new", "cumulative") and len(rows := _weekly_stretch(values, calendar, table)):
        ends, columns = np.nonzero(~np.isnan(values[rows]))
        bounded.append(sums_over(rows[ends] - 6, rows[ends], columns, values[rows[ends], columns]))
        values = np.where(np.isin(np.arange(len(values)), rows)[:, None], np.nan, values)
    if people is not None and counts not in NO_SUMS and (is_crowded := (values > people).any(axis=0)).any():
        table.note(f"more cases on one date than residents in {listed(np.compress(is_crowded, ids))}.")
    if counts == "percent" and (beyond := values > 100).any():
        raise _which_kind(table, f"a percentage cannot be above 100, but is, {first(beyond)}.", "level", "new")
    kind: Any = (dict.fromkeys(("cumulative", *LONG_SUMS), "new") | {"sum7": "incidence7"}).get(counts, counts)
    cases = Cases(dates, ids, values, kind, calendar.period)
    return cases.with_details(pd.concat(bounded)) if bounded else cases


def _new_cases_in(sums: Floats, days: int, calendar: Calendar, table: Table) -> Floats:
    way_out = f"Give the new cases, or take the values as they are with {Argument('counts', 'level')}."
    if calendar.period == "month":
        raise Unsound(f"{table.place}: monthly values cannot be sums over {days} days. {way_out}")
    values = undone(sums, days // 7 if calendar.period == "week" else days)
    if (np.isnan(values) & ~np.isnan(sums)).sum() > 0.2 * np.isfinite(sums).sum():
        raise Unsound(f"{table.place}: sums over {days} days need twice as many days without a gap. {way_out}")
    if -np.nansum(values.clip(max=0)) > 0.02 * np.nansum(values):
        raise Unsound(f"{table.place}: no counts add up to these values over {days} days. {way_out}")
    table.note(f"the sums over {days} days were turned into the new cases that add up to them most evenly.")
    return values


def _gaps_in(totals: Floats, resets: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """The first and last row, the column and the sum of each run of new cases that a running total only adds up."""
    rows = np.arange(len(totals))[:, None]
    before = np.maximum.accumulate(np.where(np.isnan(totals), -1, rows))[:-1]
    begun = np.maximum.accumulate(np.where(np.isin(rows, resets), rows - 1, 0))[1:]  # no sum is known across a reset
    last, columns = np.nonzero(~np.isnan(totals[1:]) & np.isnan(totals[:-1]) & (before >= begun))
    known = before[last, columns]
    return known + 1, last + 1, columns, totals[last + 1, columns] - totals[known, columns]


def _which_kind(table: Table, problem: str, *kinds: str, otherwise: str = "") -> Question:
    return table.ask(problem, *(answer(_ANSWERS[kind], counts=kind) for kind in kinds), otherwise=otherwise)


def _require_plausible(values: Floats, people: Floats, records: Records) -> None:
    """Most regions have fewer new cases in a year than residents. Of visits or tests, that holds only for one date."""
    table, heading, given = records.table, records.heading, records.table.options.counts
    unit = table.options.population_unit
    may_be_thousands = unit is None and np.median(people) < _MOST_THOUSANDS
    if given and (unit == "people" or table.log.is_quiet or not (may_be_thousands or given == "cumulative")):
        return
    years = max(1, np.ptp(records.days).astype(int) / 365)
    may_recur = given in ("prevalence", "sum7") or mentions(heading, "activity", "effort", "other_measure")
    too_many = (values > people).any(axis=0) if may_recur else np.nansum(values, axis=0) / years > people
    if not people.any() or np.compress(people > 0, too_many).mean() <= 0.5:
        return
    is_plain = given or plainly_names_cases(heading) or records.is_line_list
    answers = [answer(_ANSWERS[kind], counts=kind) for kind in (() if is_plain else ("incidence7", "prevalence"))]
    if may_be_thousands:
        thousands = answer("the populations are in thousands", population_unit="thousands")
        answers.insert(0 if np.median(people) < 1000 else len(answers), thousands)
    insisting = {"population_unit": "people"} if given or may_be_thousands else {}
    raise table.ask(
        f"most regions would have more cases than residents: {np.nansum(values):,.0f} among {people.sum():,.0f}.",
        *answers,
        answer("both are right", **({} if given else {"counts": "new"}), **insisting),
        otherwise=f"Or name another column with {Argument('columns', {'cases': ...})}.",
    )


def _kind(values: Floats, records: Records, calendar: Calendar, people: Floats | None) -> str:
    """The kind that the user gave. Without one, only values that seem to be new cases are taken as such."""
    table, given, called = records.table, records.table.options.counts, kind_named(records.heading)
    heading, (rises, falls) = f"'{records.heading.strip()[:100]}'", rises_and_falls(without_resets(values)[0])
    course = f"they rise {counted(rises, 'time')} and fall {counted(falls, 'time')}."
    steady = falls <= (0.1 if rises > 50 else 0.05) * rises
    # Sparse daily counts also drop to 0 and come back, but cumulative ones seldom do.
    looks_cumulative = len(values) > 4 and rises > 4 and steady and false_zeros(values).sum() <= 0.25 * rises
    looks_cumulative = looks_cumulative and not _is_share_of_new_tests(records)
    table.log.choose("cases", "counts", given, COUNTS)
    if given is None:
        if called in _CALLED:
            kinds = _kinds_called(called, days_named(records.heading), values)
            raise _which_kind(table, f"{heading} speaks of {_CALLED[called]}.", *kinds)
        if looks_cumulative and called != "new":
            # A running total is corrected now and then, but past a peak new cases fall several times in a row.
            is_falling = np.diff(values, axis=0) < 0
            has_peaked = (is_falling[1:] & is_falling[:-1]).sum() > falls / 4
            kinds = ["new", "cumulative"] if has_peaked else ["cumulative", "new"]
            raise _which_kind(table, f"the values look cumulative: {course}", *kinds)
        if _seem_rates(values, records, people):
            fitting = [] if (values > 100).any() else ["percent"]
            raise _which_kind(
                table, "many values have decimals, as a rate has.", "incidence7", *fitting, "level", "new"
            )
        if (window := window_of(values, calendar.period)) > 1:
            days = window * {"day": 1, "week": 7, "month": 30}[calendar.period]
            kinds = ["sum7", "incidence7"] if calendar.period == "day" else []
            kinds = sorted([*kinds, *LONG_SUMS], key=lambda kind: abs(LONG_SUMS.get(kind, 7) - days))
            problem = f"the values are too smooth for single {calendar.period}s, and seem sums over {window} of them."
            raise _which_kind(table, problem, *kinds, "prevalence", "level", "new")
        if (np.nan_to_num(values) % 1).any():
            table.note("some of the new cases are not whole numbers.")
    if given == "cumulative" and falls > 20 and falls > 0.6 * rises:
        raise table.unsound(
            f"the values do not look cumulative: {course} They may be {Argument('counts', 'new')}.", "cases"
        )
    counts = given or "new"
    if counts == "new" and looks_cumulative:
        table.note("the values look cumulative, as they hardly ever fall, but were read as new cases.")
    elif called and called != counts and days_named(records.heading) == 7:
        table.note(f"the values were read as {counts}, although {heading} suggests {called}.")
    is_other = mentions(records.heading, "other_measure") and not mentions(records.heading, "cases")
    if is_other and counts not in ("percent", "level") and means(table.options.series_name, "cases"):
        table.note(f"{heading} was read as the cases, although it seems to count something else.")
    table.log.choose("cases", "counts", counts, COUNTS)
    return counts


def _kinds_called(called: str, days: int, values: Floats) -> list[str]:
    """What values may be whose header speaks of this kind. A rate over more than a week is no 7-day incidence."""
    if called == "sum7":
        return ["new", "level"] if are_fractions(values.ravel()) else [f"sum{days}", "new", "level"]
    if called == "incidence7":
        return ["incidence7", "new", "level"] if days == 7 else ["level", "new"]
    return ["level" if called == "percent" else called, "new"]


def _is_share_of_new_tests(records: Records) -> bool:
    """Those found may rise for long, as a variant does. They are no running total unless those tested are one."""
    table = records.table
    if (column := table.find(table.options.columns.get("out_of", "out_of"))) is None or records.values.shape[1] > 1:
        return False
    tested = table.loose_numbers([column])
    rises, falls = rises_and_falls(pd.DataFrame(tested).groupby(records.days[:, 0]).sum().to_numpy())
    return not (records.values > tested).any() and (rises <= 4 or falls > 0.2 * rises)


def _seem_rates(values: Floats, records: Records, people: Floats | None) -> bool:
    """Fractions do, but for a model's output: in the tidy form, and not rounded, averaged or per 100,000."""
    if not are_fractions(values.ravel()):
        return False
    if not records.is_tidy or not (plainly_names_cases(records.heading) or records.values.shape[1] > 1):
        return True
    scaled = (values * scale for scale in (100, 7, None if people is None else people / 100_000) if scale is not None)
    return any(np.allclose(each, each.round(), rtol=0, atol=1e-3, equal_nan=True) for each in scaled)


def _weekly_stretch(values: Floats, calendar: Calendar, table: Table) -> Ints:
    """The rows that hold a week's sum. Offices often went from daily to weekly reports within one file."""
    weekly, none = np.diff(calendar.given).astype(int) == 7, np.zeros(0, int)
    if calendar.period != "day" or weekly.sum() < 3:
        return none
    in_runs = np.convolve(np.convolve(weekly, np.ones(3), "valid") == 3, np.ones(3)) > 0
    rows = calendar.positions(calendar.given[1:][in_runs])
    if table.options.absent or np.isnan(values[rows]).all() or not np.isnan(values[rows - 1]).all():
        return none
    apart = f"from {calendar.dates[rows[0]]:%Y-%m-%d}, {counted(len(rows), 'date')} are a week apart"
    daily, totals = np.setdiff1d(calendar.positions(calendar.given), rows), np.nansum(values, axis=1)
    distances = np.abs(daily[:, None] - rows[[0, -1]])
    end = int(distances[1:].min(axis=0, initial=len(values)).argmin())
    # A week has seven times the cases of the days beside it. On a log scale, the root is halfway there.
    are_larger = totals[rows[-end]] > np.sqrt(7) * np.median(totals[daily[distances[:, end].argsort()[:7]]])
    if not (are_larger or table.options.weeks == "ending" or table.log.is_quiet):
        sums, days = answer("the seven days up to them", weeks="ending"), answer("single days", absent="missing")
        raise table.ask(
            f"{apart}, but their counts are hardly larger than the daily ones. What do they cover?", sums, days
        )
    table.note(f"{apart}. Their counts are weekly, not daily, and were kept as sums over the seven days up to them.")
    return rows


def _without_longer_periods(values: Floats, calendar: Calendar, table: Table) -> Floats:
    """Early years are often given as one sum each. Such a date is a year or month from the next, and far larger."""
    steps = np.diff(calendar.given).astype(int)
    is_long = np.isin(steps, (365, 366) if calendar.period == "month" else (28, 29, 30, 31, 365, 366))
    if not is_long.any() or (calendar.period != "month" and is_long.sum() < 2):
        return values
    rows = calendar.positions(calendar.given)
    beside = np.append(is_long, False) | np.append(False, is_long)
    sizes = np.nansum(values[rows], axis=1)
    if (~beside).sum() < 3 or not (odd := beside & (sizes > 20 + 3 * np.quantile(sizes[~beside], 0.75))).any():
        return values
    table.note(
        f"left {counted(odd.sum(), 'date')} empty, first {calendar.given[odd][0]}, with "
        f"{counted(sizes[odd].sum(), 'case')}: they seem to be sums over more than a {calendar.period}."
    )
    values = values.copy()
    values[rows[odd]] = np.nan
    return values
