"""Reporting anomalies: gaps, skipped days, holidays, negative corrections and dumps of backlog.

Outlier detection against a one-step prediction: a day's expected count is last week's sum · the weekday's share ·
√(weekly growth). An outlier must be abrupt and passing, since a gradual or lasting change is the epidemic's own.
The rules are heuristics. Their thresholds were chosen by trial on German COVID-19 cases and synthetic series.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Floats, per_head
from pendula.observation.artefacts.day_of_week import WeekdayEffects, days_off

_SKIPPED_BELOW = 0.1
_HOLIDAY_BELOW = 0.6
_HOLIDAY_MADE_UP = 0.5
"""A low day may also be the start of a real fall, so only this share of its shortfall is made up in advance."""
_STEEPEST = 1.4
"""Faster weekly growth than this may end at any time, so a day that fails to keep it up is no holiday."""
_CLEARLY = 10
"""No report is called too low unless this many cases were expected: chance then gives none once in 22,000."""
_LONGEST_GAP = 14
"""The rows after which a backlog is no longer moved back."""
_BACKLOG_HALF_LIFE = 4
"""In ordinary reports, each of which makes it less likely that the backlog is still to come."""
_EARLY_SPIKE = {7: 5, 1: 50}
"""By cycle: how many times all its neighbours a value must be to be a dump before there is a prediction."""
_NOTABLE = 0.1


@dataclass(frozen=True, eq=False)
class Repaired:
    """`values[date, region]` without gaps, what had been `expected`, and how many were replaced, by cause."""

    values: Floats
    expected: Floats
    causes: dict[str, int]


def repair(reports: Floats, cycle: int) -> Repaired:
    """`cycle` is 7 for daily counts, and 1 for weekly sums, which have no weekday pattern.

    A value that is missing, negative or far too low is replaced by the one expected. A clear surplus in the next
    reports is moved back to such days, so that late cases are not doubled. Any other vast surplus is capped.
    """
    capped, off = _early_spikes(reports, cycle), days_off(reports) & (cycle > 1)
    known = (reports >= 0) & ~capped
    given, usable = known | off, np.where(known, reports, np.where(off, 0, np.nan))
    counted, filled = np.nan_to_num(usable), ~given
    counted[:cycle] = pd.DataFrame(usable[: 2 * cycle]).interpolate(limit_direction="both").fillna(0)[:cycle]
    # `presumed` makes up for a holiday in full, to predict the days after it. `counted` gains the late cases.
    values, presumed, expectations, owed = counted.copy(), counted.copy(), counted.copy(), np.zeros(reports.shape)
    weekdays, totals, holiday = WeekdayEffects(cycle, reports.shape[1]), counted.sum(axis=1), 0.0
    for now in range(cycle, len(reports)):
        week, recent = slice(now - cycle, now), slice(max(now - _LONGEST_GAP, 0), now)
        report, last_week, is_settled = counted[now], presumed[week].sum(axis=0), now >= 2 * cycle
        expected = expectations[now] = last_week * weekdays.share(now) * (_growth(totals, now) if cycle > 1 else 1)

        skipped = given[now] & (expected >= _CLEARLY) & (report < _SKIPPED_BELOW * expected) & is_settled
        if len(low := np.flatnonzero(skipped)):
            past, ahead = presumed[max(now - cycle - 2, 0) : now, low], usable[now : now + 2 * cycle + 1, low]
            skipped[low] = ~_is_real_fall(past, ahead, expected[low], filled[now - 1, low], cycle)
        absent = ~given[now] | skipped
        repaired = np.maximum(
            report, absent * expected * (_common_factor(report, expected, ~absent) if absent.any() else 0)
        )
        totals[now] = repaired.sum()
        holiday = _shortfall(totals, now, holiday > 0) if cycle > 1 else 0.0
        held_back, filled[now] = holiday * expected / max(expected.sum(), 1e-9), absent | (holiday > 0)
        owed[now] = repaired + held_back - report

        paid = np.where(filled[now], 0, _backlog_paid(report, expected, owed[recent].sum(axis=0)))
        if len(paying := np.flatnonzero(paid)):
            late = owed[recent, paying] * paid[paying]
            counted[recent, paying] += late
            repaired[paying] = (repaired[paying] - late.sum(axis=0)).clip(0)
            values[recent, paying] = np.maximum(values[recent, paying], np.where(late > 0, counted[recent, paying], 0))
        owed[recent] *= np.where(filled[now] | (paid > 0), np.maximum(1 - paid, 0), 0.5 ** (1 / _BACKLOG_HALF_LIFE))

        if is_settled and (dumps := repaired > 3 * expected + last_week + 5 * _CLEARLY).any():
            capped[now] = dumps & ~_is_real_rise(presumed[:now], usable[now:], expected, cycle)
            # On the last day it may yet prove to be an outbreak.
            cap = 1.5 * expected + _CLEARLY if now == len(reports) - 1 else expected
            repaired = np.where(capped[now], cap, repaired)
        values[now], presumed[now] = repaired + _HOLIDAY_MADE_UP * held_back, repaired + held_back
        totals[now] = presumed[now].sum()
        # A weekday that is anomalous twice running, outside one long gap, shows a new habit.
        is_habit = (presumed[now - cycle] != usable[now - cycle]) & ~filled[week].all(axis=0) & ~capped[now]
        pattern = np.minimum(np.where(is_habit, report, presumed[now]), 2 * last_week)
        weekdays.learn(now, given[now] * pattern, given[now] * last_week)
    causes = {
        "missing": np.isnan(reports) & filled,
        "negative": reports < 0,
        "on skipped days or holidays": known & filled,
        "that looked like dumps of backlog": capped,
    }
    return Repaired(values, expectations, {cause: int(found.sum()) for cause, found in causes.items()})


def is_notable_repair(reported: Any, repaired: Any) -> Any:
    """Whether the reader is told that a week's total was repaired: by over a tenth, and by more than rounding."""
    return np.abs(repaired - reported) > np.maximum(_NOTABLE * np.abs(reported), 0.5)


def _early_spikes(reports: Floats, cycle: int) -> np.ndarray:
    spikes = np.zeros(reports.shape, bool)
    for now in range(min(2 * cycle, len(reports) - 1)):
        others = np.vstack([reports[max(now - cycle, 0) : now], reports[now + 1 : now + cycle + 1]])
        spikes[now] = reports[now] > _EARLY_SPIKE[cycle] * (np.fmax.reduce(others).clip(0) + _CLEARLY)
    return spikes


def _backlog_paid(report: Floats, expected: Floats, backlog: Floats) -> Floats:
    """The share of the backlog that a clear surplus brings. Predictions err too, so it may be up to 1.25."""
    surplus, most = report - expected, np.minimum(np.maximum(report * per_head(backlog + expected), 1), 1.25)
    is_clear = surplus > 0.15 * np.minimum(backlog, expected) + 2 * np.sqrt(expected)
    return np.where(is_clear, np.minimum(surplus * per_head(backlog), most), 0)


def _is_real_fall(past: Floats, ahead: Floats, expected: Floats | float, in_gap: Any, cycle: int) -> np.ndarray:
    """Whether the low value `ahead[0]` continues the fall of the rows before it, or is followed by no recovery."""
    before = past[-cycle - 2 :] + _CLEARLY
    now, last = (ahead[0] + _CLEARLY) / before[-cycle], before[-1] / before[-cycle - 1]
    bend = np.minimum(last * before[0] / before[-2], 1) if cycle > 1 else 1
    is_gradual = (now >= 0.7 * last * bend) & np.logical_not(in_gap)
    lags = np.arange(cycle // 2 + 1, min(2 * cycle + 1, len(ahead)))
    later, usual = ahead[lags] + _CLEARLY, before[lags % cycle - cycle]
    # Nearer, on the log scale, to the low value than to the expected one. Zeros must last for two whole cycles.
    is_lasting = np.nansum(later, 0) < np.sqrt(now * (expected + _CLEARLY) / before[-cycle]) * (
        usual * (later > 0)
    ).sum(0)
    return is_gradual | is_lasting & ((ahead[0] > 0) | (len(ahead) > 2 * cycle))


def _is_real_rise(past: Floats, ahead: Floats, expected: Floats, cycle: int) -> np.ndarray:
    """Whether the high value `ahead[0]` continues the rise of the rows before it, or the next ones stay high."""
    now, last = (ahead[0] + 1) / (past[-cycle] + 1), (past[-1] + 1) / (past[-cycle - 1] + 1)
    is_high = ahead[1 : cycle + 1] ** 2 > ahead[0] * (expected + 1)
    return (now <= 3 * last * last.clip(1)) | is_high[:1].any(axis=0) | (2 * is_high.sum(axis=0) > len(is_high))


def _growth(totals: Floats, now: int) -> float:
    """The growth to expect from the middle of the last week to this day."""
    if now < 14:
        return 1.0
    before, last = totals[now - 14 : now].reshape(2, 7).sum(axis=1) + _CLEARLY
    return float(min(max(last / before, 0.5), 2) ** 0.5)


def _common_factor(report: Floats, expected: Floats, ordinary: Floats) -> float:
    """By what factor the regions that reported as usual beat their expectation, if there are enough to tell."""
    if ordinary.sum() < 5:
        return 1.0
    bounded = np.minimum(report, 3 * expected + _CLEARLY)
    return float((bounded @ ordinary + _CLEARLY) / (expected @ ordinary + _CLEARLY))


def _shortfall(totals: Floats, now: int, after_holiday: bool) -> float:
    """The cases that a holiday kept from the day's total: it lags both of the last two such weekdays, after growth."""
    if now < 21:
        return 0.0
    # No usual count is higher than this, so most days need no closer look.
    if totals[now] >= _HOLIDAY_BELOW * _STEEPEST * (totals[now - 7] + 1):
        return 0.0
    days = totals[now - 21 : now].reshape(3, 7) + 1
    growth = np.sort(days[2] / days[1])[3], np.sort(days[2] / days[0])[3]
    usual = min(days[2, 0] * min(growth[0], _STEEPEST), days[1, 0] * min(growth[1], _STEEPEST**2))
    is_low = totals[now] < min(_HOLIDAY_BELOW * usual, usual - 6 * usual**0.5)
    if not is_low or _is_real_fall(totals[:now], totals[now:], usual, after_holiday, 7):
        return 0.0
    return float(usual - totals[now])
