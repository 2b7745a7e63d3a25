"""Undoing what reporting did to a series: gaps, skipped days, holidays, corrections and dumps of backlog.

Each value is judged by earlier ones alone, so past weeks look as they did when they were the latest.
"""

from dataclasses import dataclass

import numpy as np

from pendula.data.values import Floats

_MEMORY = 0.7
"""The weight that a weekday's usual share keeps from one week to the next."""
_OWN_PATTERN_FROM = 100
"""With about this many recent cases a region's own weekday pattern counts as much as the common one."""
_SKIPPED_BELOW = 0.1
_HOLIDAY_BELOW = 0.7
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
    are taken back from any surplus in the next reports, so that a late report is moved and not doubled.
    """
    known = reports >= 0
    counted = np.where(known, reports, 0.0)
    values = counted.copy()
    filled, capped = np.zeros_like(known), np.zeros_like(known)
    seen, exposed = np.zeros((2, cycle, reports.shape[1]))
    owed = np.zeros(reports.shape[1])
    totals = counted.sum(axis=1)
    for now in range(cycle, len(reports)):
        weekday, report = now % cycle, counted[now].copy()
        # Bounded by what was really counted, or one repair could feed the next without end.
        most = np.maximum(*(counted[max(end - cycle, 0) : end].sum(axis=0) for end in (now, now - cycle)))
        level = np.minimum(values[now - cycle : now].sum(axis=0), most)
        # A weekday that is blank week after week is a day off, and its cases stand on other days.
        given = known[now] | (~known[now - cycle] & known[now - cycle : now].any(axis=0))
        expected = level * _usual_shares(seen, exposed)[weekday]
        holiday = _shortfall(totals, now) if cycle > 1 and given.all() else 0.0
        skipped = given & (expected >= _CLEARLY) & (report < _SKIPPED_BELOW * expected)
        skipped &= counted[now - cycle : now].any(axis=0) & (now >= 2 * cycle)
        expected *= _common_surprise(report, expected, given & ~skipped) if not holiday else 1.0
        filled[now] = ~given | skipped
        advanced = np.where(filled[now], expected - report, 0.0)
        if holiday:
            advanced = np.maximum(advanced, holiday * expected / max(expected.sum(), 1e-9))
            filled[now] = True
        advanced = np.maximum(advanced, 0)
        repaid = np.where(filled[now], 0.0, np.clip(report - expected, 0, owed))
        owed = (owed + advanced - repaid) * 0.5 ** (1 / _BACKLOG_HALF_LIFE)
        ceiling = 3 * expected + level + 5 * _CLEARLY if now >= 2 * cycle else np.inf
        mended = report + advanced - repaid
        capped[now] = (mended > ceiling) & ~capped[now - cycle : now].any(axis=0) & (level >= _CLEARLY)
        values[now] = np.where(capped[now], 1.5 * expected + _CLEARLY, mended)
        counted[now] = np.where(given, report, values[now])
        if cycle > 1:
            seen[weekday] = _MEMORY * seen[weekday] + given * np.where(capped[now], values[now], report).clip(
                max=2 * level
            )
            exposed[weekday] = _MEMORY * exposed[weekday] + given * level
    causes = {
        "missing": np.isnan(reports) & filled,
        "negative": reports < 0,
        "on skipped days or holidays": known & filled,
        "that looked like dumps of backlog": capped,
    }
    return Repaired(values, {cause: int(found.sum()) for cause, found in causes.items()})


def _usual_shares(seen: Floats, exposed: Floats) -> Floats:
    common = (seen.sum(axis=1, keepdims=True) + 1 / len(seen)) / (exposed.sum(axis=1, keepdims=True) + 1)
    shares = (seen + _OWN_PATTERN_FROM * common) / (exposed + _OWN_PATTERN_FROM)
    return shares / shares.sum(axis=0)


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
