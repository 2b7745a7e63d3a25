"""Whether the last days of a single file look as if their reports were still coming in.

Late reports bend the total down at the very end. The bend is the log growth of the 7-day sum over the last two days,
scaled to a week, less that of the week before; in weekly counts, the last week's growth less the one before. It is
judged against the bends of the file's own earlier dates. `benchmarks/late_reports.py` measures the thresholds.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from pendula.data import Cases, Floats, Regions, Series
from pendula.errors import Argument
from pendula.io import Candidate, Question
from pendula.observation.aggregation import people_per_value
from pendula.observation.artefacts.anomalies import anomalies_in
from pendula.observation.artefacts.lumps import leaps_in
from pendula.observation.smoothing import lagged_sums

_CLEAR, _POSSIBLE = (3.0, 0.25), (1.0, 0.1)
"""A bend must exceed this many standard deviations of its noise, and this size."""
_CLEAR_IN_WEEKS = 4.0, 0.5
"""A wave's own turn also takes only a week."""
_WEEKS_OF_NOISE, _SETTLED_WEEKS = 26, 1
_ADVISED_DAYS = 7, 14, 21, 28


@dataclass(frozen=True)
class LateMarks:
    """If reports are late, the last week may yet grow by `shortfall`, a factor, and the last `days` are affected."""

    is_clear: bool
    shortfall: float
    days: int


def can_bear_late_marks(series: Series) -> bool:
    cases = series.cases
    return not series.tells_completeness and cases.period != "month" and cases.counts in ("new", "incidence7")


def late_marks(series: Series, regions: Regions | None) -> LateMarks | None:
    """None where the series `tells_completeness`, or its end looks as any other date does."""
    if not can_bear_late_marks(series):
        return None
    cases = series.cases
    week = 7 if cases.period == "day" else 1
    recent = cases.between(cases.dates[-(_WEEKS_OF_NOISE + 4) * week :][0])
    values = recent.values * people_per_value(cases, regions)
    if not (marks := _marks(_weekly_totals(recent, values), week)) or cases.counts != "new":
        return marks
    # A backlog that has just come in bends the total too. That of small regions shows only in their total.
    by_region = _marks(_weekly_totals(recent, _without_backlogs(values, week)), week)
    total = values.sum(axis=1, keepdims=True)
    if by_region and by_region.is_clear and np.isfinite(total[-3 * week :]).all():
        in_total = _marks(_weekly_totals(recent, _without_backlogs(total, week)), week)
        return by_region if in_total and in_total.is_clear else in_total
    return by_region


def _without_backlogs(values: Floats, week: int) -> Floats:
    moved = anomalies_in(values, week).moved if len(values) > 2 * week else np.zeros(values.shape)
    return np.where(np.isnan(values) & (moved > 0), moved, values + moved)


def _marks(sums: Floats, week: int) -> LateMarks | None:
    step = min(week, 2)
    if len(sums) <= week + step or not sums[-1 - week - step :].max() > 0:
        return None
    logs = np.log(sums + 1)
    bends = (logs[week + step :] - logs[week:-step]) * week / step - (logs[week:-step] - logs[: -week - step])
    earlier = bends[: -_SETTLED_WEEKS * week][-_WEEKS_OF_NOISE * week :]
    # Chance alone: each of the last days against the same day a week before, and the two weeks before them.
    level = sums[-1 - step] + 1
    chance = np.sqrt((2 * week / step + 2) / level if week > 1 else 6 / level)
    noise = max(chance, 1.48 * np.median(np.abs(earlier)) if len(earlier) >= 3 else 2 * chance)

    def exceeds(limits: tuple[float, float]) -> bool:
        return bool(-bends[-1] > max(limits[0] * noise, limits[1]))

    if not exceeds(_POSSIBLE):
        return None
    growth = logs[week:] - logs[:-week]
    before = growth[-1 - 2 * week : -week].max() if len(growth) > week else 0.0
    is_clear = len(sums) > 2 * week and exceeds(_CLEAR if week > 1 else _CLEAR_IN_WEEKS)
    return LateMarks(is_clear, float(np.exp(max(before - growth[-1], -bends[-1] * step / week))), _days(growth, week))


def answers_on_completeness(days: int) -> list[Candidate]:
    return [
        Candidate(f"the last {days} days are incomplete", (Argument("incomplete", days),)),
        Candidate("all days are complete", (Argument("incomplete", 0),)),
    ]


def require_completeness(series: Series, regions: Regions | None) -> LateMarks | None:
    """Ask where the marks are clear."""
    if (marks := late_marks(series, regions)) and marks.is_clear:
        raise Question(
            f"The {series.name} drop abruptly up to {series.cases.dates[-1]:%Y-%m-%d}, as they do while reports are "
            "still coming in. One file cannot tell that from a real fall.",
            answers_on_completeness(marks.days),
            otherwise=f"Better still, give a folder of dated downloads as {Argument('cases')}, or the reporting delay "
            f"with {Argument('delay')}.",
        )
    return marks


def _weekly_totals(cases: Cases, people: Floats) -> Floats:
    """Of the seven days up to each date. A missing value is no late report, so it is taken to be as a week before."""
    is_daily = (cases.counts, cases.period) == ("new", "day")
    if not (is_usable := people >= 0).all():
        weekday = np.arange(len(people)) % (7 if is_daily else 1)
        people = pd.DataFrame(people).where(is_usable).groupby(weekday).ffill().groupby(weekday).bfill().to_numpy()
    # A dump that enters or leaves the week would bend it too.
    if (cases.counts, cases.period) == ("new", "week"):
        people = people - np.pad(leaps_in(np.nan_to_num(people))[:-1].clip(0), [(0, 1), (0, 0)])
    totals = np.nansum(people, axis=1) + cases.unassigned
    if is_daily:
        second_highest = np.sort(sliding_window_view(np.pad(totals, 7), 15))[:, -2]
        totals = np.where(totals > 2 * second_highest + 10, second_highest, totals)
        totals = lagged_sums(totals[:, None], np.ones(7))[6:, 0]
    return totals.clip(0)


def _days(growth: Floats, week: int) -> int:
    """The fewest last days before which the weekly growth was not sinking yet."""
    for days in _ADVISED_DAYS[:-1]:
        back = days * week // 7
        if len(growth) <= back + week or growth[-1 - back] > growth[-1 - back - week] - 0.03:
            return days
    return _ADVISED_DAYS[-1]
