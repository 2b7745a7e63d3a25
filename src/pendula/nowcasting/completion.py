"""From the counts as they stand to the final counts to expect, with joint sample paths of the latest dates."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats, Regions, Releases, Series, Tables, per_head
from pendula.errors import WORDING, Argument, InputError, listed
from pendula.io import counted
from pendula.nowcasting.errors import sample_errors
from pendula.nowcasting.final_counts import DAMPING, final_counts
from pendula.observation import Triangle, completeness_of, people_per_value, with_total, with_unassigned_shared

_WEEKS = 5
"""The span of the sample paths."""
_PATHS, _FEWEST_DRAWS, _MOST_DRAWS = 50_000, 200, 1000
"""Draws × regions, within these bounds on the draws."""
_WEEKS_TO_LEARN = 4
_CARRIED = 0.7
"""A forecast follows last week's growth less far than `DAMPING` alone would."""


@dataclass(frozen=True, eq=False)
class Completed:
    """`expected` are the final counts of all dates, and `paths[draw, date, region]` draws of the last five weeks.

    Both are in the unit of the `reported` cases, and `per_value[region]` turns that into people. `is_corrected` is
    false where nothing could be learned yet, so that the counts stand as they are, with wide intervals.
    """

    reported: Cases
    expected: Cases
    paths: Floats
    per_value: Floats
    is_corrected: bool
    notes: tuple[str, ...]

    def weekly_ratios(self, draws: int) -> Floats:
        """`[draw, day, region]`: a draw's cases in the week up to each of the last days, over those expected.

        The first region is the total. The draws repeat if more are asked for than there are.
        """
        return self._ratios[np.arange(draws) % len(self.paths)]

    @cached_property
    def _ratios(self) -> Floats:
        cases, dates = self.expected, self.paths.shape[1]
        expected = np.nan_to_num(cases.values[-dates:]).clip(0)
        both = with_total(np.concatenate([expected[None], np.nan_to_num(self.paths).clip(0)]) * self.per_value)
        if cases.period == "week":
            both = both.repeat(7, axis=1)
        elif cases.counts != "incidence7":
            both = (np.tri(dates) - np.tri(dates, k=-7)) @ both
        return (both[1:] + 1) / (both[0] + 1)

    def carried_forward(self, draws: int, weeks: int) -> Floats:
        """`[draw, week, region]`: by what factor a draw's level and growth would move the weeks ahead."""
        ratios = self._ratios[np.arange(draws) % len(self.paths), -8:]
        growth = (ratios[:, -1:, :1] / ratios[:, -8:-7, :1]).clip(0.5, 2)
        return ratios[:, -1:, 1:] * growth ** (_CARRIED * np.cumsum(DAMPING ** np.arange(1, weeks + 1)))[:, None]


_MADE: WeakKeyDictionary[Tables, dict[object, Completed]] = WeakKeyDictionary()
"""A report's fits, forecast and scores all ask for the nowcast of the same tables. Only the last one is kept."""


def completed(tables: Tables, seed: int = 0) -> Completed | None:
    """None if the tables say nothing about late reports. A stated delay wins over releases."""
    if not tables.first.tells_completeness or tables.first.incomplete == 0:
        return None
    if (key := (seed, WORDING.get())) not in (made := _MADE.get(tables, {})):
        made = _MADE[tables] = {key: completion_of(tables.first, tables.regions, seed)}
    return made[key]


def completion_of(series: Series, regions: Regions | None, seed: int) -> Completed:
    reported = series.cases
    if reported.unassigned.any():
        # Shared out in every release, they are not expected twice: as they are, and as the regions' late reports.
        series = series.mapped(with_unassigned_shared)
    cases, releases = series.cases, series.releases
    if cases.period == "month":
        raise InputError("A nowcast needs counts by day or by week, but these are monthly. Give such counts.")
    per_value, found, notes = people_per_value(cases, regions), completeness_of(series, regions), []
    triangle, movement, is_stated, is_corrected = found.triangle, found.movement, found.is_stated, found.is_corrected
    if is_stated and series.incomplete != 0:
        given = Argument("delay" if series.delay else "incomplete")
        notes.append(
            f"The nowcast rests on {given}, which {'overrules the releases' if releases else 'no releases check'}."
        )
    week = triangle.week
    final = final_counts(triangle.counts, found.share, week)
    dates, shown = min(final.shape[1], len(cases.dates)), min(_WEEKS * week, len(cases.dates))
    # A date that a region has not reported yet is wholly to come.
    movement = np.where(np.isnan(triangle.counts), 1, movement)
    draws = int(np.clip(_PATHS // len(cases.ids), _FEWEST_DRAWS, _MOST_DRAWS))
    rng = np.random.default_rng([seed, cases.dates[-1].toordinal(), 2])
    paths = final[-1, :shown] + sample_errors(triangle, final, movement, shown, draws, rng)
    # Counts fall only where releases have shown that they can.
    may_fall = not is_corrected or bool((triangle.later < triangle.counts - 1e-6).any())
    standing = np.nan_to_num(triangle.counts[-1, :shown])
    paths = np.maximum(paths, standing.clip(max=0) if may_fall else standing)
    if is_corrected and not is_stated:
        # Revisions are skewed, so the regions' medians add up to less than the total's.
        medians = np.nansum(final[-1, :shown], axis=1)
        final[-1, :shown] *= ((np.median(np.nansum(paths, axis=2), axis=0) + 10) / (medians.clip(0) + 10))[:, None]
    if releases is not None and not is_stated:
        notes += _few_releases(releases, triangle, is_corrected, paths)
        notes += _silent_regions(releases, triangle)
    is_filled = ~cases.is_told[-1] & ~np.isnan(final[-1, 0]) & ~triangle.is_overdue
    if late := [cases.ids[k] for k in np.flatnonzero(is_filled)]:
        notes.append(f"The last dates have no value for {listed(late)}. The nowcast fills them in from the trend.")
    expected = cases.values.copy()
    expected[-dates:] = final[-1, :dates][::-1] * per_head(per_value)
    paths = paths[:, ::-1] * per_head(per_value)
    for first, last, region in zip(*cases.bounded_cells(), strict=True):
        expected[first : last + 1, region] = np.nan  # the bounds tell more than the trend does
    paths = np.where(np.isnan(expected[-shown:]), np.nan, paths)
    if not cases.is_of_people:
        expected = expected.clip(0, 100 if cases.counts == "percent" else None)
    final_cases = replace(cases, values=expected).with_details(cases.bounded)
    return Completed(reported, final_cases, paths, per_value, is_corrected, tuple(notes))


def _few_releases(releases: Releases, triangle: Triangle, is_corrected: bool, paths: Floats) -> list[str]:
    """`paths[draw, age, region]` show whether any doubt is left."""
    if is_corrected and triangle.weeks >= _WEEKS_TO_LEARN:
        return []
    days = (releases.days[-1] - releases.days[0]).days
    span = f"{len(releases):,} releases over {counted(days, 'day')}" if days else "one release"
    advice = f"Add earlier releases, or give {Argument('delay')}."
    if not np.ptp(np.quantile(np.nansum(paths[:, 0].round(), axis=1), [0.05, 0.95])):
        age = counted((releases.days[-1] - releases.latest.dates[-1]).days, "day")
        return [f"The counts are taken as final: nothing in {span} shows that they change once {age} old. {advice}"]
    if is_corrected:
        return [f"With only {span} to learn from, the nowcast is unsure, and its intervals were widened."]
    return [
        f"From {span}, nothing can be learned yet about late reports. The counts stand as they are, with wide "
        f"intervals. {advice}"
    ]


def _silent_regions(releases: Releases, triangle: Triangle) -> list[str]:
    silence, notes = triangle.days[triangle.heard], []
    for which, meaning in (
        (triangle.is_overdue, "The nowcast takes the reports as overdue, and estimates them from the trend of all."),
        ((silence > 0) & ~triangle.is_overdue, "That is too long to estimate what is missing."),
    ):
        if names := [
            f"{releases.latest.ids[k]} since {releases.days[-1] - pd.Timedelta(days=silence[k]):%Y-%m-%d}"
            for k in np.flatnonzero(which)
        ]:
            notes.append(f"No reports have come from {listed(names)}. {meaning}")
    return notes
