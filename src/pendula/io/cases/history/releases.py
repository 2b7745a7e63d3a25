"""Counts with a history: a column that says when each row was published or reported, or a folder of downloads."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats, Regions, Releases, as_day
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.age_column import with_named_ages
from pendula.io.cases.case_layouts import Records, read_records
from pendula.io.cases.case_table import (
    extremes,
    in_regions,
    left_out_if_few,
    on_calendar,
    read_cases,
    repeats_in,
    unassigned_cases,
    values_of,
    with_ages,
    with_unassigned,
)
from pendula.io.cases.counts import as_cases
from pendula.io.cases.dating.calendars import Calendar, calendar_of
from pendula.io.cases.history.release_column import refuse_stray_days, release_column, release_days, without_column
from pendula.io.formats.grid import Ints, Mask
from pendula.io.formats.sources import Source
from pendula.io.options import Options, ReadingLog
from pendula.io.parsing.dates import parse_dates
from pendula.io.parsing.table import Kind, Table, first_rows, group_numbers
from pendula.io.parsing.vocabulary import counted, mentions
from pendula.io.questions import answer
from pendula.io.regions.matching import Directory

_DATE_IN_NAME = re.compile(r"(?<!\d)(?:(?:19|20)\d\d(?:[-_.]\d\d[-_.]|\d\d)\d\d|\d\d?[-_.]\d\d?[-_.]\d{4})")


def downloads_in(source: Source | None, options: Options, log: ReadingLog) -> dict[pd.Timestamp, Path]:
    """If `source` is a folder, its files by the date in their names, up to `as_of`; the earliest first."""
    if not isinstance(source, str | Path) or not (folder := Path(source)).is_dir():
        return {}
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith((".", "~"))]
    named = {path: found[-1] for path in files if (found := _DATE_IN_NAME.findall(path.name))}
    if not named:
        raise InputError(
            f"{folder} is a folder, and no file in it has a date in its name. Give one file, or name each download by "
            "the day of its release, like cases-2024-03-01.csv."
        )
    if others := [path.name for path in files if path not in named]:
        log.notes.append(f"{folder.name}: left out what has no date in its name: {listed(others, 4)}.")
    paths, texts = list(named), [text.replace("_", "-") for text in named.values()]
    days = parse_dates(texts, "", options, lambda k: f"The name {paths[k].name}").days
    downloads: dict[pd.Timestamp, Path] = {}
    for day, path in zip(pd.DatetimeIndex(days), paths, strict=True):
        if pd.isna(day):
            raise InputError(f"The name {path.name} holds no valid date. Write it like 2024-03-01.")
        if downloads.setdefault(day, path) != path:
            raise InputError(f"{downloads[day].name} and {path.name} are both of {day:%Y-%m-%d}. Keep one in {folder}.")
    known = _released_by(np.array(list(downloads), "datetime64[D]"), options, folder.name)
    return dict(sorted(item for item, kept in zip(downloads.items(), known, strict=True) if kept))


def read_downloads(
    downloads: dict[pd.Timestamp, Path], latest: Cases, read: Callable[[Path], Cases], log: ReadingLog
) -> Releases:
    """`latest` is the last download, already read. Dates and regions that a download lacks stand as they were."""
    *earlier, last = downloads

    def releases() -> Iterator[tuple[pd.Timestamp, Cases]]:
        for day in downloads:
            cases = latest if day == last else read(downloads[day])
            if len(cases.dates) == 1:
                cases = replace(cases, period=latest.period).with_details_of(cases)
            if cases.dates[-1] > day + pd.Timedelta(days=6) and not np.isnan(cases.values[-1]).all():
                raise InputError(
                    f"{downloads[day].name} has cases up to {cases.dates[-1]:%Y-%m-%d}, so it was not released on "
                    f"{day:%Y-%m-%d}. Name each download by the day of its release."
                )
            # The first date of running totals is empty, which withdraws nothing.
            first = cases.dates[(~np.isnan(cases.values)).any(axis=1).argmax()]
            yield day, cases.between(min([first, *cases.bounded["first"].nsmallest(1)])) if earlier else cases

    found = Releases.of(releases())
    if earlier and (gap := (last - earlier[-1]).days) > 300 and latest.dates[-1] < found.latest.dates[-1]:
        raise InputError(
            f"{downloads[last].name} is dated {gap:,} days after the other downloads, but its cases end before "
            "theirs. Name each download by the day of its release."
        )
    log.notes.append(f"{downloads[last].parent.name}: {_span(found)}. Other notes on the cases are about the last.")
    log.notes += _skipped(downloads[last].parent.name, pd.DatetimeIndex(list(downloads)), found)
    return _by_age(found, latest)


def read_with_history(
    table: Table, directory: Directory, regions: Regions | None, order: Sequence[str]
) -> tuple[Cases, Releases | None]:
    """The cases, and their releases if a column dates them."""
    table = with_named_ages(table)
    if (found := release_column(table)) is None:
        return read_cases(table, directory, regions, order), None
    role, column = found
    try:
        days = release_days(table, column)
    except InputError as fault:
        # A column that nobody asked for need not stop the reading of counts that make sense without it.
        if table.named(role) is None and table.options.layout != "line-list":
            with suppress(InputError):
                cases = read_cases(table, directory, regions, order)
                table.note(f"the column '{table.names[column]}' was not used to allow for late reports. {fault}")
                return cases, None
        raise
    releases = _read_releases(table, role, column, days, directory, regions, order)
    return releases.latest, releases


def _read_releases(
    table: Table,
    role: str,
    column: int,
    days: np.ndarray,
    directory: Directory,
    regions: Regions | None,
    order: Sequence[str],
) -> Releases:
    """The table's form, regions and kind of count are settled once, and each release is then laid out alike."""
    table.record(role, column)
    known, name = _released_by(days, table.options, table.place), table.names[column]
    table, days = table.take(known).with_options(released_on=days[known].max()), days[known]
    refuse_stray_days(table, column, days)

    def released(records: Records) -> np.ndarray:
        return days[np.searchsorted(table.lines, records.table.lines)]

    def standing(records: Records) -> Records:
        if role == "reported" or records.is_line_list:
            return records
        return _rows(records, _latest(_identities(records, released(records)), released(records)))

    records = read_records(without_column(table, column), directory, order)
    records, ids, unplaced = in_regions(records, standing(records), directory, regions)
    if records.is_line_list and role == "reported":
        records = _rows(records, repeats_in(records).people_once())
    calendar, when = calendar_of(standing(records)), released(records)
    if calendar.period == "day" and records.days.shape[1] == 1 and (early := when < records.days[:, 0]).any():
        if early.mean() > 0.5:
            raise table.unsound(f"most dates in '{name}' lie before their rows' own.", role)
        if role == "reported":
            table.note(f"in {counted(early.sum(), 'row')} '{name}' is before the date, and was taken to be the date.")
            when = np.maximum(when, records.days[:, 0])
    if role == "reported" and table.options.counts is None and _only_grow(records, when):
        raise table.ask(
            "a date's counts hardly ever fall from one report to the next, as if each held all so far.",
            answer("a row replaces the earlier ones", columns={"as_of": name}),
            answer("a row adds its cases", counts="new"),
        )
    states = _added_up if role == "reported" else _replaced

    def replayed(own: Records, days: np.ndarray, parts: list[str], every: bool) -> Iterator[_State]:
        is_netted = role == "reported" and not own.is_line_list
        return states(*(_net_of_corrections(own, days) if is_netted else (own, days)), calendar, parts, every)

    def with_limits(every: bool) -> Iterator[tuple[_State, list[Floats]]]:
        variants = (replayed(own, when, ids, every) for own in (records, *extremes(records)))
        return ((state, [each[1] for each in limits]) for state, *limits in zip(*variants, strict=True))

    *_, ((_, values, found, last), limits) = with_limits(False)
    so_far = _up_to(calendar, len(values))
    latest = as_cases(values, found, so_far, last, regions, limits)
    options = replace(table.options, counts=table.log.counts)
    unassigned: dict[np.datetime64, pd.Series] = {}
    if unplaced := on_calendar(unplaced, calendar, records):
        with left_out_if_few(unplaced, records):
            replay = replayed(unplaced, released(unplaced), list(map(str, range(len(unplaced.labels)))), True)
            unassigned = {day: unassigned_cases(each, calendar.dates, options.counts) for day, each, _, _ in replay}
            latest = with_unassigned(latest, unassigned[max(unassigned)], table)
    latest = with_ages(latest, last, so_far, lambda own: next(states(own, released(own), calendar, ids, False))[1])

    def releases() -> Iterator[tuple[pd.Timestamp, Cases]]:
        for (day, values, found, _), limits in with_limits(True):
            if day == when.max():
                yield pd.Timestamp(day), latest
            elif not np.isnan(values).all():
                earlier = replace(records.table.quiet(), options=options, place=f"{table.place}, as of {day}")
                own = replace(records, table=earlier)
                cases = as_cases(values, found, _up_to(calendar, len(values)), own, regions, limits)
                then = [each for since, each in unassigned.items() if since <= day]
                yield pd.Timestamp(day), cases.with_details(unassigned=then[-1] if then else None)
        if records.is_line_list and len(calendar.dates) > len(latest.dates) and options.as_of:
            # No new row by that day is news too: there has been no case.
            zeros = ((0, len(calendar.dates) - len(latest.dates)), (0, 0))
            longer = replace(latest, dates=calendar.dates, values=np.pad(latest.values, zeros))
            if as_day(options.as_of) > when.max():
                yield as_day(options.as_of), longer.with_details_of(latest)

    history = Releases.of(releases())
    meaning = "adds its cases on that day" if role == "reported" else "replaces earlier ones"
    table.note(f"{_span(history)} by the column '{name}': a row {meaning}.")
    if role == "as_of":
        table.log.notes += _skipped(table.place, pd.DatetimeIndex(np.unique(when)), history)
    return _by_age(history, latest)


def _only_grow(records: Records, when: np.ndarray) -> bool:
    """Late cases dwindle with the delay, whereas running totals do not."""
    order = np.argsort(when, kind="stable")
    sizes = pd.Series(np.nansum(records.values, axis=1)[order])
    steps = sizes.groupby(_identities(records, when)[order]).diff()
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(rises >= 10 and falls <= 0.1 * rises and steps.notna().mean() > 0.6)


def _by_age(history: Releases, last: Cases) -> Releases:
    """With the age groups of the `last` table, which are unknown where only earlier ones have counts."""
    whole = history.latest

    def aligned(part: Cases) -> Cases:
        values = pd.DataFrame(part.values, part.dates, list(part.ids)).reindex(index=whole.dates, columns=whole.ids)
        return replace(whole, values=values.to_numpy()).with_details_of(part)

    return replace(history, latest=whole.divided({name: aligned(part) for name, part in last.by_age.items()}))


_State = tuple[np.datetime64, Floats, list[str], Records]
"""A day, the values `[date, region]` known on it, their regions, and the rows that they came from."""


def _replaced(records: Records, when: np.ndarray, calendar: Calendar, ids: list[str], every: bool) -> Iterator[_State]:
    """The state after `every` release, without notes, or only after the last. A list of cases is whole each time."""
    identities = np.zeros(len(when), np.intp) if records.is_line_list else _identities(records, when)
    source = replace(records, table=records.table.quiet()) if every else records
    for day in np.unique(when)[0 if every else -1 :]:
        rows = np.flatnonzero(when <= day)
        state = _rows(source, rows[_latest(identities[rows], when[rows])])
        values, found = values_of(state, calendar, ids)
        yield day, values[: calendar.positions(state.days).max() + 1], found, state


def _added_up(records: Records, when: np.ndarray, calendar: Calendar, ids: list[str], every: bool) -> Iterator[_State]:
    """As `_replaced`, for rows that add to those before them."""
    source, total, length = replace(records, table=records.table.quiet()), np.zeros(1), 0
    for day in np.unique(when):
        news = _rows(source, when == day)
        added, found = values_of(news, calendar, ids)
        total, length = total + np.nan_to_num(added), max(length, calendar.positions(news.days).max() + 1)
        if records.is_line_list and calendar.period == "day":
            length = max(length, int(calendar.dates.searchsorted(day, side="right")))
        if every or day == when.max():
            yield day, total[:length], found, records


def _net_of_corrections(records: Records, when: np.ndarray) -> tuple[Records, np.ndarray]:
    """One row for the reports and corrections of a day that differ in nothing but their counts."""
    table = records.table
    if (records.values == 1).all():
        return records, when  # perhaps a list of cases, which is asked about later
    measures = [k for k in table.columns_of(Kind.NUMBER) if mentions(table.names[k], "cases", "other_measure")]
    labels = [table.codes[:, k] for k in range(len(table.names)) if k not in (*records.used, *measures)]
    keys = group_numbers(when.view(np.int64), *records.in_rows().values(), *labels)
    if len(first := first_rows(keys)) == len(keys):
        return records, when
    once = np.isin(np.arange(len(keys)), first_rows(group_numbers(keys, *table.codes.T)))
    # Where unequal rows of one day are common, equal ones are batches too, and no copies.
    once |= once.sum() - len(first) >= max(3, 0.2 * (~once).sum())
    if not once.all():
        line = table.lines[once.argmin()]
        table.note(f"left out {counted((~once).sum(), 'repeated row')} (duplicates), first on line {line}.")
    if len(further := np.setdiff1d(np.flatnonzero(once), first)):
        table.note(
            f"added {counted(len(further), 'row')} to another of the same date, region and day of report, first on "
            f"line {table.lines[further[0]]}."
        )
    sums = pd.DataFrame(records.values[once]).groupby(keys[once]).sum(min_count=1).to_numpy(copy=True)
    return replace(_rows(records, first), values=sums), when[first]


def _identities(records: Records, when: np.ndarray) -> Ints:
    """A number that a row shares with those that it replaces: of its date, its region and its part, such as an age."""
    table = records.table
    identities = group_numbers(np.zeros(len(table), np.intp), *records.in_rows().values())
    others = [k for k in range(len(table.names)) if k not in records.used]
    strata = [k for k in others if mentions(table.names[k], "age", "sex", "stratum", "region")]
    are_named = {k: table.is_summable(k) or mentions(table.names[k], "id") for k in others}
    labels = [k for k in others if table.kinds[k] != Kind.NUMBER or are_named[k]]
    # Only as many columns as tell a release's rows apart: a status or a remark may change when a row is revised.
    for column in [*strata, *sorted(labels, key=lambda k: mentions(table.names[k], "measure", "revised"))]:
        keys = group_numbers(when.view(np.int64), identities)
        if (table.codes[:, column] != table.codes[first_rows(keys)[keys], column]).any():
            identities = group_numbers(identities, table.codes[:, column])
    return identities


def _latest(identities: Ints, when: np.ndarray) -> Mask:
    return np.asarray(pd.Series(when).groupby(identities).transform("max") == when)


def _released_by(days: np.ndarray, options: Options, place: str) -> Mask:
    known = days <= (days.max() if options.as_of is None else np.datetime64(as_day(options.as_of).date()))
    if not known.any():
        raise InputError(
            f"{place}: nothing had been released by {options.as_of}. The releases run from {days.min()} to "
            f"{days.max()}: choose a later {Argument('as_of')}.",
            argument="as_of",
        )
    return np.asarray(known)


def _rows(records: Records, rows: Mask | Ints) -> Records:
    kept = np.zeros((len(records.values), 1), bool)
    kept[rows] = True
    return records.kept(kept)


def _up_to(calendar: Calendar, count: int) -> Calendar:
    return replace(
        calendar, dates=calendar.dates[:count], given=calendar.given[calendar.positions(calendar.given) < count]
    )


def _skipped(place: str, days: pd.DatetimeIndex, releases: Releases) -> list[str]:
    if (same := days.difference(releases.days)).empty:
        return []
    return [f"{place}: skipped {counted(len(same), 'release')} with nothing new, the last on {same[-1]:%Y-%m-%d}."]


def _span(releases: Releases) -> str:
    return f"{counted(len(releases), 'release')} from {releases.days[0]:%Y-%m-%d} to {releases.days[-1]:%Y-%m-%d}"
