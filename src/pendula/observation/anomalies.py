"""Undoing what reporting did to a series: gaps, skipped days, holidays, corrections and dumps of backlog.

Each value is judged by earlier ones alone, so past weeks look as they did when they were the latest.
"""

from dataclasses import dataclass

import numpy as np

from pendula.data import Floats
from pendula.observation.day_of_week import days_off

_MEMORY = 0.7
"""The weight that a weekday's usual share keeps from one week to the next."""
_OWN_PATTERN_FROM = 100
"""With about this many recent cases a region's own weekday pattern counts as much as the common one."""
_SKIPPED_BELOW = 0.1
_HOLIDAY_BELOW = 0.6
_HOLIDAY_MADE_UP = 0.5
"""A low day may also be the start of a real fall, so only this share of its shortfall is made up."""
_STEEPEST = 1.4
"""Faster weekly growth than this may end at any time, so a day that fails to keep it up is no holiday."""
_CLEARLY = 10
"""No report is called too low unless this many cases were expected: chance then gives none once in 22,000."""
_BACKLOG_HALF_LIFE = 4


@dataclass(frozen=True, eq=False)
class Repaired:
    """`values[date, region]` without gaps, and how many of them were replaced, by cause."""

    values: Floats
    causes: dict[str, int]


def repair(reports: Floats, cycle: int) -> Repaired:
    """`cycle` is 7 for daily counts, and 1 for weekly sums, which have no weekday pattern.

    A value that is missing, negative or far too low is replaced by the one expected. The cases so advanced
    are taken back from a clear surplus in the next reports, so that a late report is moved and not doubled.
    """
    known, off = reports >= 0, days_off(reports) & (cycle > 1)
    counted = np.where(known, reports, 0.0)
    values, owed = counted.copy(), np.zeros(reports.shape[1])
    filled, capped = np.zeros_like(known), np.zeros_like(known)
    pattern, totals = _Pattern(cycle, reports.shape[1]), counted.sum(axis=1)
    for now in range(cycle, len(reports)):
        week, week_before = slice(now - cycle, now), slice(max(now - 2 * cycle, 0), now - cycle)
        report, is_settled = counted[now].copy(), now >= 2 * cycle
        given = known[now] | off[now]
        # Bounded by what was really counted, or one repair could feed the next without end.
        lately = counted[week].sum(axis=0)
        level = np.minimum(values[week].sum(axis=0), np.maximum(lately, counted[week_before].sum(axis=0)))
        expected = level * pattern.share(now) * (_momentum(totals, now) if cycle > 1 else 1)
        skipped = given & (expected >= _CLEARLY) & (report < _SKIPPED_BELOW * expected) & (lately > 0) & is_settled
        absent = ~given | skipped
        mended = np.where(absent, expected * _common_surprise(report, expected, ~absent), report).clip(report)
        totals[now] = mended.sum()
        if holiday := cycle > 1 and _shortfall(totals, now):
            mended += _HOLIDAY_MADE_UP * holiday * expected / max(expected.sum(), 1e-9)
        filled[now] = absent | bool(holiday)
        catches_up = ~filled[now] & (report - expected > 0.4 * np.minimum(owed, expected) + 2 * np.sqrt(expected))
        mended -= np.where(catches_up, np.minimum(report - expected, owed), 0.0)
        owed = (owed + mended - report) * 0.5 ** (1 / _BACKLOG_HALF_LIFE)
        # A second high report in a row is an outbreak.
        is_dump = (mended > 3 * expected + level + 5 * _CLEARLY) & is_settled
        capped[now] = is_dump & ~capped[week].any(axis=0)
        values[now] = np.where(capped[now], 1.5 * expected + _CLEARLY, mended)
        counted[now] = np.where(given, report, values[now])
        pattern.learn(now, given * np.where(capped[now], values[now], report).clip(max=2 * level), given * level)
    causes = {
        "missing": np.isnan(reports) & filled,
        "negative": reports < 0,
        "on skipped days or holidays": known & filled,
        "that looked like dumps of backlog": capped,
    }
    return Repaired(values, {cause: int(found.sum()) for cause, found in causes.items()})


class _Pattern:
    """The share of a week's cases that each region has lately reported on each weekday."""

    def __init__(self, cycle: int, regions: int) -> None:
        self.cycle = cycle
        self.cases, self.weeks = np.zeros((2, cycle, regions))
        self.shares = np.full((cycle, regions), 1 / cycle)

    def share(self, day: int) -> Floats:
        return self.shares[day % self.cycle] / self.shares.sum(axis=0)

    def learn(self, day: int, cases: Floats, week: Floats) -> None:
        row = day % self.cycle
        self.cases[row], self.weeks[row] = _MEMORY * self.cases[row] + cases, _MEMORY * self.weeks[row] + week
        common = (self.cases[row].sum() + 1 / self.cycle) / (self.weeks[row].sum() + 1)
        self.shares[row] = (self.cases[row] + _OWN_PATTERN_FROM * common) / (self.weeks[row] + _OWN_PATTERN_FROM)


def _momentum(totals: Floats, now: int) -> float:
    """The growth to expect from the middle of the last week to this day."""
    if now < 14:
        return 1.0
    before, last = totals[now - 14 : now].reshape(2, 7).sum(axis=1) + _CLEARLY
    return float(min(max(last / before, 0.5), 2) ** 0.5)


def _common_surprise(report: Floats, expected: Floats, ordinary: Floats) -> float:
    """By what factor the regions that reported as usual beat their expectation, if there are enough to tell."""
    if ordinary.sum() < 5:
        return 1.0
    bounded = np.minimum(report, 3 * expected + _CLEARLY)
    return float((bounded @ ordinary + _CLEARLY) / (expected @ ordinary + _CLEARLY))


def _shortfall(totals: Floats, now: int) -> float:
    """The cases that a holiday kept from the day's total: it lags both of the last two such weekdays, after growth."""
    if now < 21:
        return 0.0
    days = totals[now - 21 : now].reshape(3, 7) + 1
    growth = np.sort(days[2] / days[1])[3], np.sort(days[2] / days[0])[3]
    usual = min(days[2, 0] * min(growth[0], _STEEPEST), days[1, 0] * min(growth[1], _STEEPEST**2))
    is_low = totals[now] < min(_HOLIDAY_BELOW * usual, usual - 6 * usual**0.5)
    return float(usual - totals[now]) if is_low else 0.0
