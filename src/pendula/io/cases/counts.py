"""What the values of a table of cases are, and what is wrong with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats, Regions, bounded_sums
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.case_layouts import Records
from pendula.io.cases.checks import are_fractions, are_weekly_sums, false_zeros, rises_and_falls, without_resets
from pendula.io.cases.dating.calendars import Calendar
from pendula.io.cases.proposals.headings import kind_named, plainly_names_cases
from pendula.io.formats.grid import Ints, Mask
from pendula.io.options import COUNTS, NO_SUMS
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.questions import Question, Unsound, answer

_CALLED = {
    "cumulative": "cumulative counts",
    "incidence7": "an incidence, which Pendula takes as cases in 7 days per 100,000",
    "sum7": "sums or averages over several days, of which Pendula takes 7-day sums",
    "prevalence": "people ill at the time",
    "percent": "percentages, but some values lie outside 0 to 100",
}
_ANSWERS = {
    "new": "new cases",
    "cumulative": "running totals",
    "incidence7": "cases in 7 days per 100,000",
    "sum7": "cases in 7 days",
    "prevalence": "people ill at the time",
    "percent": "percentages",
    "level": "a level, such as a viral load",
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
    counts = _kind(values, records, calendar)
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
    elif counts == "sum7":
        if people is None:
            problem = f"{Argument('counts', 'sum7')} needs the populations, to give an incidence."
            raise InputError(f"{problem} Add {Argument('regions')}.", argument="regions")
        values = values * 100_000 / np.where(people > 0, people, np.nan)
        table.note("the 7-day sums were divided by the populations, to give the incidence per 100,000.")
    if people is not None and table.options.counts in (None, "cumulative"):
        _require_plausible(values, people, records)
    if (negative := values < 0).any():
        if counts not in ("new", "cumulative"):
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
    kind: Any = {"cumulative": "new", "sum7": "incidence7"}.get(counts, counts)
    cases = Cases(dates, ids, values, kind, calendar.period)
    return cases.with_details(pd.concat(bounded)) if bounded else cases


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
    table, heading = records.table, records.heading
    years = max(1, np.ptp(records.days).astype(int) / 365)
    may_recur = mentions(heading, "activity", "effort", "other_measure")
    too_many = (values > people).any(axis=0) if may_recur else np.nansum(values, axis=0) / years > people
    if not people.any() or np.compress(people > 0, too_many).mean() <= 0.5:
        return
    problem = (
        f"most regions would have more cases than residents: {np.nansum(values):,.0f} among {people.sum():,.0f}. "
        "If the populations are in thousands, add 'in thousands' to their header."
    )
    way_out = f"Or name another column with {Argument('columns', {'cases': ...})}."
    if table.options.counts:
        raise InputError(f"{table.place}: {problem} {way_out}")
    if plainly_names_cases(heading) or records.is_line_list or np.median(people) < 1000:
        raise InputError(f"{table.place}: {problem} If not, say what the values are, like {Argument('counts', 'new')}.")
    raise _which_kind(table, problem, "incidence7", "prevalence", "new", otherwise=way_out)


def _kind(values: Floats, records: Records, calendar: Calendar) -> str:
    """The kind that the user gave. Without one, only values that seem to be new cases are taken as such."""
    table, given, called = records.table, records.table.options.counts, kind_named(records.heading)
    heading, (rises, falls) = f"'{records.heading.strip()[:100]}'", rises_and_falls(without_resets(values)[0])
    course = f"they rise {rises:,} times and fall {falls:,} times."
    steady = falls <= (0.1 if rises > 50 else 0.05) * rises
    # Sparse daily counts also drop to 0 and come back, but cumulative ones seldom do.
    looks_cumulative = len(values) > 4 and rises > 4 and steady and false_zeros(values).sum() <= 0.25 * rises
    table.log.choose("cases", "counts", given, COUNTS)
    if given is None:
        if called in _CALLED:
            raise _which_kind(
                table, f"{heading} speaks of {_CALLED[called]}.", "level" if called == "percent" else called, "new"
            )
        if looks_cumulative and called != "new":
            # A running total is corrected now and then, but past a peak new cases fall several times in a row.
            is_falling = np.diff(values, axis=0) < 0
            has_peaked = (is_falling[1:] & is_falling[:-1]).sum() > falls / 4
            kinds = ("new", "cumulative") if has_peaked else ("cumulative", "new")
            raise _which_kind(table, f"the values look cumulative: {course}", *kinds)
        if _seem_rates(values, records):
            fitting = [] if (values > 100).any() else ["percent"]
            raise _which_kind(
                table, "many values have decimals, as a rate has.", "incidence7", *fitting, "level", "new"
            )
        if calendar.period == "day" and are_weekly_sums(values):
            problem = "the values are far too smooth for the counts of single days."
            raise _which_kind(table, problem, "sum7", "incidence7", "prevalence", "new")
        if (np.nan_to_num(values) % 1).any():
            table.note("some of the new cases are not whole numbers.")
    if given == "cumulative" and falls > 20 and falls > 0.6 * rises:
        raise table.unsound(
            f"the values do not look cumulative: {course} They may be {Argument('counts', 'new')}.", "cases"
        )
    counts = given or "new"
    if counts == "new" and looks_cumulative:
        table.note("the values look cumulative, as they hardly ever fall, but were read as new cases.")
    elif called and called != counts:
        table.note(f"the values were read as {counts}, although {heading} suggests {called}.")
    is_other = mentions(records.heading, "other_measure") and not mentions(records.heading, "cases")
    if is_other and counts not in ("percent", "level") and not table.options.is_further:
        table.note(f"{heading} was read as the cases, although it seems to count something else.")
    table.log.choose("cases", "counts", counts, COUNTS)
    return counts


def _seem_rates(values: Floats, records: Records) -> bool:
    """Offices round their rates. A wide table of unrounded fractions is more likely the output of a model."""
    if plainly_names_cases(records.heading) or not are_fractions(values.ravel()):
        return False
    return records.values.shape[1] == 1 or np.allclose(values, values.round(2), rtol=0, equal_nan=True)


def _weekly_stretch(values: Floats, calendar: Calendar, table: Table) -> Ints:
    """The rows that hold a week's sum. Offices often went from daily to weekly reports within one file."""
    weekly, none = np.diff(calendar.given).astype(int) == 7, np.zeros(0, int)
    if calendar.period != "day" or weekly.sum() < 3:
        return none
    in_runs = np.convolve(np.convolve(weekly, np.ones(3), "valid") == 3, np.ones(3)) > 0
    rows = calendar.positions(calendar.given[1:][in_runs])
    if table.options.absent or np.isnan(values[rows]).all() or not np.isnan(values[rows - 1]).all():
        return none
    table.note(
        f"from {calendar.dates[rows[0]]:%Y-%m-%d}, {counted(len(rows), 'date')} are a week apart. Their counts seem "
        "weekly, not daily, and were kept as sums over the seven days up to them."
    )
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
