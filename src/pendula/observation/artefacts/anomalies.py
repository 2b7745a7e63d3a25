"""Reporting anomalies: gaps, skipped days, holidays, negative corrections and dumps of backlog.

Outlier detection against a one-step prediction: a day's expected count is last week's sum · the weekday's share ·
√(weekly growth). An outlier must be abrupt and passing, since a gradual or lasting change is the epidemic's own.
Nothing here changes a count: `estimates.py` and `screening.py` decide what follows from an anomaly.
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
_STEEPEST = 1.4
"""Faster weekly growth than this may end at any time, so a day that fails to keep it up is no holiday."""
_CLEARLY = 10
"""No report is called too low unless this many cases were expected: chance then gives none once in 22,000."""
_LONGEST_GAP = {7: 14, 1: 2}
"""By cycle: the rows after which the prediction is too stale to tell a backlog by."""
_PLAIN_BACKLOG = 0.7
"""Weekly counts leap by themselves, so there a surplus is a backlog only if it makes up this share of what lacked."""
_BACKLOG_HALF_LIFE = 4
"""In ordinary reports, each of which makes it less likely that the backlog is still to come."""
_EARLY_SPIKE = {7: 5, 1: 50}
"""By cycle: how many times all its neighbours a value must be to be a dump before there is a prediction."""


@dataclass(frozen=True, eq=False)
class Anomalies:
    """All are `[date, region]`. `expected` is the prediction from the dates before.

    `usual` is each count as it would have been without gaps and anomalies, and `is_odd` where a report is not that.
    `moved` takes a backlog from the day of its report to the days that lacked it, and so adds up to 0.
    """

    usual: Floats
    expected: Floats
    moved: Floats
    is_odd: np.ndarray


def anomalies_in(reports: Floats, cycle: int, *, has_backlogs: bool = True) -> Anomalies:
    """`cycle` is 7 for daily counts, and 1 for weekly sums, which have no weekday pattern.

    A value that is missing, negative or far too low leaves a debt, which a clear surplus in the next reports pays.
    Any other vast surplus is a spike.
    """
    caught_up = _after_long_gaps(reports, cycle) if has_backlogs else np.zeros(reports.shape)
    is_reported, reports = ~np.isnan(reports), np.where(caught_up > 0, caught_up, reports + caught_up)
    is_spike, off = _early_spikes(reports, cycle), days_off(reports) & (cycle > 1)
    known = (reports >= 0) & ~is_spike
    given, usable = known | off, np.where(known, reports, np.where(off, 0, np.nan))
    usual, filled = np.nan_to_num(usable), ~given
    usual[:cycle] = pd.DataFrame(usable[: 2 * cycle]).interpolate(limit_direction="both").fillna(0)[:cycle]
    expectations, (owed, moved) = usual.copy(), np.zeros((2, *reports.shape))
    weekdays, totals, holiday = WeekdayEffects(cycle, reports.shape[1]), usual.sum(axis=1), 0.0
    for now in range(cycle, len(reports)):
        week, recent = slice(now - cycle, now), slice(max(now - _LONGEST_GAP[cycle], 0), now)
        report, last_week, is_settled = usual[now].copy(), usual[week].sum(axis=0), now >= 2 * cycle
        # Growth that was itself only expected would feed on itself through a long gap.
        growth = _growth(totals, now, cycle) if given[week].any() else 1.0
        expected = expectations[now] = last_week * weekdays.share(now) * growth

        skipped = given[now] & (expected >= _CLEARLY) & (report < _SKIPPED_BELOW * expected) & is_settled
        if len(low := np.flatnonzero(skipped)):
            past, ahead = usual[max(now - cycle - 2, 0) : now, low], usable[now : now + 2 * cycle + 1, low]
            skipped[low] = ~_is_real_fall(past, ahead, expected[low], filled[now - 1, low], cycle)
        absent = ~given[now] | skipped
        count = (
            np.maximum(report, absent * expected * _common_factor(report, expected, ~absent))
            if absent.any()
            else report.copy()
        )
        totals[now] = count.sum()
        holiday = _shortfall(totals, now, holiday > 0) if cycle > 1 else 0.0
        held_back, filled[now] = holiday and holiday * expected / max(expected.sum(), 1e-9), absent | (holiday > 0)
        if has_backlogs and filled[now].any():
            owed[now] = (count + held_back - report) * ~is_spike[now]

        is_fresh = given[max(recent.start - 1, 0) : now].any(axis=0)
        if owed[recent].any():
            owed[recent] *= is_fresh
            # In a fall, the damped predictions of weekly rows are too high by this factor for each week that lacks.
            fall = min(_growth(totals, now - 1, cycle), 1) if cycle == 1 else 1
            due, backlog = expected if fall == 1 else last_week * fall**3, fall * owed[recent].sum(axis=0)
            paid = np.where(filled[now], 0, fall * _backlog_paid(report, due, backlog, cycle))
            if len(paying := np.flatnonzero(paid)):
                late = owed[recent, paying] * paid[paying]
                moved[recent, paying] += late
                moved[now, paying] -= late.sum(axis=0)
                count[paying] = (count[paying] - late.sum(axis=0)).clip(0)
            fading = 0.5 ** (1 / _BACKLOG_HALF_LIFE) if cycle > 1 else 0
            owed[recent] *= np.where(filled[now] | (paid > 0), np.maximum(1 - paid, 0), fading)

        if is_settled and (dumps := is_fresh & (count > 3 * expected + last_week + 5 * _CLEARLY)).any():
            is_spike[now] = dumps & ~_is_real_rise(usual[:now], usable[now:], expected, cycle)
            count = np.where(is_spike[now], expected, count)
        usual[now] = count + held_back
        totals[now] = usual[now].sum()
        # A weekday that is anomalous twice running, outside one long gap, shows a new habit.
        is_habit = (usual[now - cycle] != usable[now - cycle]) & ~filled[week].all(axis=0) & ~is_spike[now]
        pattern = np.minimum(np.where(is_habit, report, usual[now]), 2 * last_week)
        weekdays.learn(now, given[now] * pattern, given[now] * last_week)
    return Anomalies(usual, expectations, moved + caught_up, (filled | is_spike | (caught_up != 0)) & is_reported)


def _after_long_gaps(reports: Floats, cycle: int) -> Floats:
    """What to move back from a report that ends a long run of blanks or zeros, and is far above the weeks around."""
    moved, has_cases, rows = np.zeros(reports.shape), reports > 0, np.arange(len(reports))[:, None]
    previous = np.maximum.accumulate(np.where(has_cases, rows, -1))[:-1]
    gaps = np.where((reports[1:] > _CLEARLY) & (previous >= 0), rows[:-1] - previous, 0)
    for last, region in np.argwhere(gaps > _LONGEST_GAP[cycle]):
        own, row, gap = reports[:, region], last + 1, gaps[last, region]
        before, after, is_blank = own[: row - gap], own[row + 1 :][:cycle], np.isnan(own[row - gap : row]).all()
        if not is_blank and np.nansum(before[-cycle:]) < 3 * _CLEARLY:
            continue  # so few cases may well have ended
        levels = [np.nanmean(week) for week in (before[-cycle:], after) if not np.isnan(week).all()]
        usual, times = max(*levels, 1), (gap + 1) ** 0.5
        if cycle == 1 and len(levels) == 1:  # until it falls back, a high week may be the wave's own growth
            growth = np.fmin(before[-1] / max(before[-2:][0], 1), 2) if is_blank else 1
            times = max(1 + _PLAIN_BACKLOG * gap, 2 * growth ** (gap + 1))
        if own[row] > times * usual + _CLEARLY:
            surplus = own[row] - usual
            served = min(gap, round(surplus / usual))
            moved[row - served : row, region], moved[row, region] = surplus / served, -surplus
    return moved


def _early_spikes(reports: Floats, cycle: int) -> np.ndarray:
    spikes = np.zeros(reports.shape, bool)
    for now in range(min(2 * cycle, len(reports) - 1)):
        others = np.vstack([reports[max(now - cycle, 0) : now], reports[now + 1 : now + cycle + 1]])
        spikes[now] = reports[now] > _EARLY_SPIKE[cycle] * (np.fmax.reduce(others).clip(0) + _CLEARLY)
    return spikes


def _backlog_paid(report: Floats, expected: Floats, backlog: Floats, cycle: int) -> Floats:
    """The share of the backlog that a clear surplus brings. Predictions err too, so it may be up to 1.25."""
    surplus, most = report - expected, np.minimum(np.maximum(report * per_head(backlog + expected), 1), 1.25)
    least = 0.15 * np.minimum(backlog, expected) if cycle > 1 else _PLAIN_BACKLOG * backlog
    is_clear = surplus > least + 2 * np.sqrt(expected)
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


def _growth(totals: Floats, now: int, cycle: int) -> float:
    """The growth to expect from the middle of the last week to this row, damped where that is a whole week."""
    if now < 2 * cycle:
        return 1.0
    before, last = totals[now - 2 * cycle : now].reshape(2, cycle).sum(axis=1) + _CLEARLY
    return float(min(max(last / before, 0.5), 2) ** 0.5)


def _common_factor(report: Floats, expected: Floats, ordinary: np.ndarray) -> float:
    """By what factor the regions that reported as usual beat their expectation. A few tell little of the others."""
    if not (count := np.count_nonzero(ordinary)):
        return 1.0
    ratios = np.sort(((report + _CLEARLY) / (expected + _CLEARLY))[ordinary])
    typical = (ratios[(count - 1) // 2] + ratios[count // 2]) / 2  # `np.median` would take a fifth of the whole loop
    bounded = np.minimum(report, 1.5 * min(typical, 2) * expected + _CLEARLY)
    return float(((bounded @ ordinary + _CLEARLY) / (expected @ ordinary + _CLEARLY)) ** (count**2 / (count**2 + 6)))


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
