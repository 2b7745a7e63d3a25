"""From the rows of a table of cases to a value for each date and region."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pendula import limits
from pendula.data import Cases, Floats, Regions
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.absences import are_zeros
from pendula.io.cases.age_column import FOR_ALL_AGES, rows_by_age
from pendula.io.cases.case_layouts import FEW_LOST, OneTotal, Records, read_records
from pendula.io.cases.checks import without_resets
from pendula.io.cases.counts import as_cases
from pendula.io.cases.dating.calendars import Calendar, calendar_of, in_whole_weeks
from pendula.io.formats.grid import Ints, Mask
from pendula.io.options import NO_SUMS
from pendula.io.parsing.labels import Label
from pendula.io.parsing.repeats import Combined, Repeats
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.questions import answer
from pendula.io.regions.matching import Directory, larger_areas
from pendula.io.regions.summing import summed_series
from pendula.io.regions.totals import TotalsCheck


def read_cases(table: Table, directory: Directory, regions: Regions | None, order: Sequence[str]) -> Cases:
    records = read_records(table, directory, order)
    records, ids, unassigned = in_regions(records, records, directory, regions)
    calendar = calendar_of(records)
    values, found = values_of(records, calendar, ids)
    bounds = [values_of(each, calendar, ids)[0] for each in extremes(records)]
    cases = as_cases(values, found, calendar, records, regions, bounds)
    if unassigned := on_calendar(unassigned, calendar, records):
        with left_out_if_few(unassigned, records):
            values = values_of(unassigned, calendar, list(map(str, range(len(unassigned.labels)))))[0]
            cases = with_unassigned(cases, unassigned_cases(values, calendar.dates, table.log.counts), records.table)
    return with_ages(cases, records, calendar, lambda own: values_of(own, calendar, ids)[0])


def extremes(records: Records) -> list[Records]:
    """The records with each censored count at its least and at its most; none if no count is censored."""
    if records.most is None or records.table.options.counts not in (None, "new", "prevalence"):
        return []
    is_censored, table = ~np.isnan(records.most), records.table.settled()
    return [
        replace(records, table=table, values=np.where(is_censored, limit, records.values), most=None)
        for limit in (0, records.most)
    ]


def unassigned_cases(values: Floats, dates: pd.DatetimeIndex, counts: str | None) -> pd.Series:
    """By date, from `values[date, label]` of the labels that stand for an unknown region."""
    frame = pd.DataFrame(without_resets(values)[0] if counts == "cumulative" else values, dates[: len(values)])
    return (frame.ffill().fillna(0).diff() if counts == "cumulative" else frame).sum(axis=1)


def on_calendar(unassigned: Records | None, calendar: Calendar, assigned: Records) -> Records | None:
    """The records of unassigned cases that fall on the regions' dates, if they are counts that add up with theirs."""
    if unassigned is None or assigned.table.log.counts not in ("new", "cumulative"):
        return None
    positions = calendar.positions(unassigned.days)
    within = (positions >= 0) & (positions < len(calendar.dates))
    _leave_out(unassigned, np.nansum(unassigned.values * ~within), assigned, "No region has their dates.")
    if not within.any():
        return None
    return replace(unassigned, table=unassigned.table.settled()).kept(within)


@contextmanager
def left_out_if_few(unassigned: Records, assigned: Records) -> Iterator[None]:
    """A fault in the rows of no known region stops the reading only if they matter."""
    try:
        yield
    except InputError as fault:
        _leave_out(unassigned, np.nansum(unassigned.values), assigned, str(fault))


def _leave_out(unassigned: Records, lost: float, assigned: Records, cause: str) -> None:
    problem = f"rows of no known region, with values that sum to {lost:,.0f}, cannot count in the total."
    if lost > FEW_LOST * np.nansum(assigned.values):
        way_out = f"Fill in their regions, or leave them out with {Argument('where')}."
        raise InputError(f"{unassigned.table.at(0)}: {problem} {cause} {way_out}")
    if lost:
        assigned.table.note(f"{problem} {cause}")


def with_unassigned(cases: Cases, unassigned: pd.Series, table: Table) -> Cases:
    if unassigned.any():
        table.note(f"the {counted(unassigned.sum(), 'case')} of no known region count in the total of all regions.")
    return cases.with_details(unassigned=unassigned)


def with_ages(cases: Cases, records: Records, calendar: Calendar, lay_out: Callable[[Records], Floats]) -> Cases:
    """Each age group is laid out as the sum was. It has 0 without a row, where the others make up the sum."""
    table = records.table
    if table.options.ages is None:
        return cases
    if cases.counts in NO_SUMS:
        table.note(f"ages are not kept for rates, {FOR_ALL_AGES}")
        return cases
    groups, unknown = rows_by_age(records, table.options.ages)
    if not groups:
        return cases
    settled = replace(records, table=table.settled())

    def laid_out(own: Records) -> Floats:
        found = lay_out(own)
        return np.pad(found, [(0, len(cases.dates) - len(found)), (0, 0)], constant_values=np.nan)

    def read(rows: Mask) -> Cases:
        if np.isnan(records.values[rows]).all() and (records.most is None or np.isnan(records.most[rows]).all()):
            return replace(cases, values=np.full(cases.values.shape, np.nan))
        own = settled.kept(rows[:, None])
        return as_cases(laid_out(own), list(cases.ids), calendar, own, None, list(map(laid_out, extremes(own))))

    parts = [*map(read, groups.values()), read(unknown)]
    values, is_told = np.array([each.values for each in parts]), np.array([each.is_told for each in parts])
    values[~is_told & np.isclose(np.nansum(values, axis=0), cases.values)] = 0
    if (lost := np.nansum(cases.values - values[:-1].sum(axis=0))) >= 0.5:
        table.note(
            f"{counted(lost, 'case')} of unknown age or incomplete groups ({lost / np.nansum(cases.values):.1%}) "
            "count only in the sum."
        )
    filled = (replace(cases, values=own).with_details(part.bounded) for own, part in zip(values, parts, strict=True))
    return cases.divided(dict(zip(groups, filled, strict=False)))


def in_regions(
    records: Records, evidence: Records, directory: Directory, regions: Regions | None
) -> tuple[Records, list[str], Records | None]:
    """Without what `evidence` shows to be totals or in no region. `regions` become positions in the list of ids.

    Last come the records of the cases that are not assigned to any of the regions yet.
    """
    table, labels = records.table, records.labels
    limits.REGIONS.check(len(labels), table.place)
    if table.options.is_further and len(labels) == 1 < len(directory.spellings) and labels[0].is_total:
        raise OneTotal(table.place, labels[0].text)
    ids, unknown = _ids(evidence, directory, regions)
    unassigned = None
    if unknown:
        unassigned = replace(records, regions=pd.Index(unknown).get_indexer(np.arange(len(labels)))[records.regions])
        unassigned = replace(unassigned.kept(unassigned.regions >= 0), labels=[labels[k] for k in unknown])
    # An alias may join several places, whose cases then add up rather than contradict each other.
    aliased = [label.text if directory.alias_of(label.text) else "" for label in labels]
    parts: dict[tuple[str, str], int] = {}
    positions = [parts.setdefault((i, a), len(parts)) if i else -1 for i, a in zip(ids, aliased, strict=True)]
    if not parts:
        raise table.unsound("it has no cases of a known region. Check its ids.", "region")
    records = replace(records, regions=np.array(positions)[records.regions])
    return in_whole_weeks(records.kept(records.regions >= 0)), [region for region, _ in parts], unassigned


def values_of(records: Records, calendar: Calendar, parts: list[str]) -> tuple[Floats, list[str]]:
    """`values[date, region]`, and the regions. `parts` may name a region several times."""
    table = records.table
    limits.CASE_CELLS.check(len(calendar.dates) * len(parts), table.place)
    values = _laid_out(records, calendar, parts)
    columns, found = pd.factorize(np.array(parts, object))
    if len(found) < len(parts):
        if table.options.counts in NO_SUMS:
            problem = f"{table.place}: {Argument('aliases')} joins regions, but their rates cannot be summed."
            raise InputError(f"{problem} Use {Argument('merge')}.", argument="merge")
        table.note(f"summed {counted(len(parts), 'series', 'series')} to {len(found):,}, as the aliases join them.")
        values = summed_series(values, sparse.csr_array((np.ones(len(parts)), (np.arange(len(parts)), columns))))
    return values, found.tolist()


def _ids(records: Records, directory: Directory, populated: Regions | None) -> tuple[list[str | None], list[int]]:
    """The id for each label, or none for totals and for what is in no region; and the labels of unassigned cases."""
    table, labels = records.table, records.labels
    ids = directory.match(labels, table)
    amounts = np.nan_to_num(records.values)
    regions = np.broadcast_to(records.regions, amounts.shape).ravel()
    sizes = np.bincount(regions, np.abs(amounts).ravel(), len(labels))
    is_present = np.bincount(regions, minlength=len(labels)) > 0
    is_larger = larger_areas(ids)
    is_called_total = [label.is_total or (is_larger(label) and not label.is_filler) for label in labels]
    totals = [k for k, region in enumerate(ids) if region is None and is_called_total[k]]
    series = _series(records)
    if table.options.counts not in NO_SUMS and not records.is_line_list:
        totals += _sums_of_others(records, np.where(np.isin(np.arange(len(ids)), totals), 0, series), ids, populated)
        if populated is None and not totals and len(series) < 3:
            _require_no_sum(series * np.array(list(map(bool, ids))), labels, directory, table)
    for k in totals:
        ids[k] = None
    ids = directory.with_people(ids, sizes, table)
    rest = sorted({k for k in range(len(labels)) if not ids[k] and is_present[k]} - set(totals))
    unmatched = [labels[k] for k in rest if ids[k] is None and sizes[k] and not labels[k].is_filler]
    directory.require_wider_area(unmatched, ids, table)
    # Where the table is of a wider area, so are its cases of unknown region.
    is_whole = not directory.outside and all(labels[k].is_filler or not sizes[k] for k in rest)
    unassigned = [k for k in rest if is_whole and ids[k] is None and sizes[k] and labels[k].is_unassigned]
    if totals:
        table.note(f"left out {listed(labels[k] for k in totals)}: a total is not a region.")
    if rest:
        amount = "values that sum to"
        if table.options.counts == "cumulative":
            reported = pd.DataFrame(np.where(series > 0, series, np.nan)).ffill().to_numpy()
            amount, sizes = "running totals that grow by", np.nan_to_num(reported[-1]) - series[0]
        verb = "found" if unassigned else "left out"
        table.note(
            f"{verb} {counted(len(rest), 'series', 'series')} in none of the regions, with {amount} "
            f"{sizes[rest].sum():,.0f} ({sizes[rest].sum() / max(1, sizes.sum() - sizes[totals].sum()):.1%} of all): "
            f"{listed((labels[k] for k in rest), most=5)}."
        )
    return [region if present else None for region, present in zip(ids, is_present, strict=True)], unassigned


def _require_no_sum(series: Floats, labels: Sequence[Label], directory: Directory, table: Table) -> None:
    """On a date or two, small counts may add up to another by chance. So that proves no total, and is asked about."""
    whole = int(series.sum(axis=0).argmax())
    is_sum = np.count_nonzero(series.any(axis=0)) > 3 and np.array_equal(2 * series[:, whole], series.sum(axis=1))
    if is_sum and directory.alias_of(text := labels[whole].text) is None:
        total, region = answer("it is their total", aliases={text: ""}), answer("it is a region", aliases={text: text})
        raise table.ask(f"{labels[whole]} has just as many cases as all others together.", total, region)


def repeats_in(records: Records) -> Repeats:
    ends = records.in_rows()
    regions = [ends["region"]] if "region" in ends else []
    if records.is_line_list:
        return Repeats(records.table, np.zeros(len(records.values), np.intp), records.values, records.used, "", regions)
    keys = group_numbers(*ends.values())
    return Repeats(records.table, keys, records.values, records.used, " and ".join(ends), regions)


def _series(records: Records) -> Floats:
    """`series[date, label]`, with all parts added up and 0 for what is missing."""
    if len(records.used) < len(records.table.names) and len(records.values) > 1 and not records.is_line_list:
        repeats = repeats_in(replace(records, table=records.table.quiet()))
        repeats.keep_wholes()
        records = records.kept(np.isin(np.arange(len(records.values)), repeats.rows)[:, None])
    numbers, days = pd.factorize(records.days.ravel().view(np.int64), sort=True)
    count = len(records.labels)
    limits.CASE_CELLS.check(len(days) * count, records.table.place)
    cells = numbers.reshape(records.days.shape) * count + records.regions
    cells = np.broadcast_to(cells, records.values.shape).ravel()
    sums = np.bincount(cells, np.nan_to_num(records.values).ravel(), len(days) * count)
    return np.asarray(sums, float).reshape(-1, count)


def _sums_of_others(records: Records, series: Floats, ids: Sequence[str | None], regions: Regions | None) -> list[int]:
    """The labels whose `series` add up others'."""
    table, labels = records.table, records.labels
    people = {} if regions is None else dict(zip(regions.ids, regions.population, strict=True))

    def may_be(whole: int, parts: Ints, of_all: bool) -> bool:
        """A region gives way only to other regions, and only if it has as many residents as they."""
        own, within = ids[whole], [region for k in parts if (region := ids[k])]
        if not own:
            return True
        if not within or own in within or any(not ids[k] and not labels[k].is_filler for k in parts):
            return False
        share = people.get(own, 0) / max(1, sum(people.get(region, 0) for region in within))
        return regions is None or not of_all or 0.9 <= share <= 1.5

    levels = []
    if records.regions.shape == (len(table), 1):
        rows = np.zeros(len(labels), np.intp)
        rows[records.regions[:, 0]] = np.arange(len(table))
        levels = [table.codes[rows, k] for k in table.columns_of(Kind.TEXT) if k not in records.used]
    if is_cumulative := table.options.counts == "cumulative":
        series = pd.DataFrame(series).mask(series == 0).ffill().fillna(0).to_numpy()
    if len(series) > 3 and np.count_nonzero(series[-1]) == 1:
        series = series[:-1]  # perhaps a stray date, which is asked about later
    may_be_nation = regions is None and len(labels) > 5 and len(series) > 2
    slack = [0.05 if region is None else 0.02 if may_be_nation else 0 for region in ids]
    codes = [region or label.text for region, label in zip(ids, labels, strict=True)]
    levels = [level for level in levels if len(np.unique(level)) <= 8]
    return TotalsCheck(series, codes, levels, may_be, slack, is_cumulative).totals()


def _laid_out(records: Records, calendar: Calendar, ids: list[str]) -> Floats:
    """`values[date, part]`, after rows that share a date and region are combined."""
    table, days, parts = records.table, calendar.positions(records.days), records.regions
    if records.is_line_list:
        keys = group_numbers(days[:, 0], parts[:, 0])
        counts = np.bincount(keys, repeats_in(records).people_once())
        table.note(f"counted each of {counted(counts.sum(), 'row')} as one case.")
        found = Combined(first_rows(keys), counts.astype(float)[:, None], is_register=True)
    else:
        found = repeats_in(replace(records, days=days.view("datetime64[D]"))).combined()
    for end, names in ((days, calendar.dates.strftime("%Y-%m-%d")), (parts, ids)):
        _check_columns(table, end[0], found.values, names)
    cells = tuple(end[found.rows] if len(end) > 1 else end for end in (days, parts))
    laid_out = np.full((len(calendar.dates), len(ids)), np.nan)
    absent = np.ones(laid_out.shape, bool)
    laid_out[cells], absent[cells] = found.values, False
    options = table.options
    is_new = options.counts in (None, "new")
    if absent.any() and (
        options.absent == "zero" or (not options.absent and _omits_zeros(records, found, laid_out, absent))
    ):
        if options.counts == "cumulative" or mentions(records.heading, "cumulative"):
            absent &= np.logical_and.accumulate(absent)
        elif is_new and not records.was_padded:
            table.log.settled["absent"] = "zero"
        laid_out[absent] = 0
        proof = "its running total shows" if records.omits_zeros else "the table leaves out its zeros"
        table.note(f"{counted(absent.sum(), 'value')} without a row counted as 0, as {proof}.")
    elif absent.any() and is_new:
        table.note(f"{counted(absent.sum(), 'value')} without a row counted as missing, not as 0.")
    return laid_out


def _omits_zeros(records: Records, found: Combined, laid_out: Floats, absent: Mask) -> bool:
    """A register does, and a running total shows whether a table does. One that lists a 0 before its end does not."""
    table, values = records.table, records.values
    if found.is_register or records.omits_zeros is not None:
        return found.is_register or bool(records.omits_zeros)
    lists_zeros = ((values == 0) & (records.days < records.days.max())).any()
    if values.shape[1] > 1 or table.options.counts not in (None, "new") or lists_zeros:
        return False
    small = table.rows_where(records.used[-1], lambda text: text.startswith("<")) | (values[:, 0] == 1)
    return are_zeros(table, laid_out, absent, small.sum())


def _check_columns(table: Table, keys: Ints, values: Floats, names: Sequence[str]) -> None:
    groups = group_numbers(keys)
    twins = first_rows(groups)[groups]
    for column in np.flatnonzero(twins != np.arange(len(keys))):
        if not np.array_equal(values[:, column], values[:, twins[column]], equal_nan=True):
            raise InputError(f"{table.place} has two columns for {names[keys[column]]}, and they differ. Keep one.")
        table.note(f"left out a repeated column for {names[keys[column]]}.")
