"""The network's inputs, the same in training and in use. Each origin reads its last four years and nothing later.

A series enters as log(value + offset) relative to its present level, so that one network serves any size and unit.
What is unknown or does not apply is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.forecasting.network.panel import YEAR, Panel, windows
from pendula.forecasting.network.trend import latest_excess, trend_of

FEATURES = 307
_LEAD = 10
"""The weeks before the origin's date in the earliest year that is read."""
WEEKS_READ = 4 * YEAR + _LEAD
_SPANS = (4, 8), (8, 12), (12, 18), (18, 26), (26, 38), (38, 52), (52, 104)
_WAVES = (0, 13), (13, 39), (39, 91), (91, WEEKS_READ)
_AROUND = np.array([0, -8, -4, -2, -1, 1, 2, 3, 4, 6, 9, 13, 19, 25])
"""Weeks from the origin's date in earlier years."""
_NEW_YEAR = 362


class Inputs(NamedTuple):
    """The `parts` broadcast to `[view, origin, 1 + region, feature]`, the total first, and join to the `features`.

    The network predicts log(value + offset) − level, and the `trend[origin, 1 + region, step]` is on that scale too.
    """

    parts: list[Floats]
    level: Floats
    offset: Floats
    trend: Floats

    @property
    def features(self) -> Floats:
        return joined(self.parts)


@dataclass(frozen=True, eq=False)
class _Past:
    """`values[origin, series, weeks back]`, and their `logs` relative to the `level`, the mean of the last two."""

    values: Floats
    logs: Floats
    recent: Floats
    level: Floats
    offset: Floats

    @classmethod
    def of(cls, values: Floats, is_count: bool) -> "_Past":
        offset = np.nan_to_num(0.01 * _mean(values[..., : 2 * YEAR])) + np.float32(1 if is_count else 1e-9)
        recent = _filled(values[..., :26])
        level = np.log(recent[..., :2].mean(axis=-1, keepdims=True) + offset)
        return cls(values, np.log(values + offset) - level, np.log(recent + offset) - level, level, offset)

    def of_last(self, weeks: int) -> "_Past":
        return replace(self, values=self.values[..., :weeks], logs=self.logs[..., :weeks])

    def mean_of(self, first: int, last: int) -> Floats:
        return np.log(_mean(self.values[..., first:last]) + self.offset) - self.level

    def growth(self, weeks: int) -> Floats:
        return self.logs[..., :weeks] - self.logs[..., 1 : weeks + 1]


@dataclass(frozen=True, eq=False)
class OwnInputs:
    """The features that follow from the values alone. Panels that differ only in their other evidence share them."""

    origins: np.ndarray
    past: _Past
    parts: list[Floats]

    @classmethod
    def of(cls, panel: Panel, origins: np.ndarray, years: Sequence[int]) -> "OwnInputs":
        """At the weeks with the positions `origins`. Each view has so many of the earlier `years`."""
        regions, seen = panel.as_first_reported(origins, WEEKS_READ), [each * YEAR + _LEAD for each in years]
        values = np.concatenate([total_of(regions, panel.weights), regions], axis=1)
        past = _Past.of(values[..., : max(*seen, 2 * YEAR)], panel.is_count)
        size = (past.level / 3 - 1.5) * panel.is_count
        views = [past.of_last(weeks) for weeks in seen]
        own = np.stack([_squashed([*_present(one), *_record(one), *_earlier_years(one), size]) for one in views])
        return cls(origins, past, [own, own[:, :, :1], _squashed(_crowd(past))])

    def with_evidence(self, panel: Panel) -> Inputs:
        origins, past = self.origins, self.past
        latest, trend = 8 * latest_excess(panel, origins), trend_of(panel, origins)
        expected = np.log(trend.values + past.offset) - past.level
        parts = [_nearby(panel, origins, past), latest, latest[:, :1]]
        parts += [_when(panel, origins), *_doubt(panel, origins, past), *_further(panel, origins, past)]
        parts += [2 * expected, 2 * expected[:, :1], 1.5 * trend.coefficients, *_arrivals(panel, origins, past)]
        return Inputs([*self.parts, *(_squashed([part]) for part in parts)], past.level, past.offset, expected)


def joined(parts: Sequence[Floats]) -> Floats:
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], -1, dtype=np.float32)


def _squashed(parts: Sequence[Floats]) -> Floats:
    return 3 * np.tanh(_known(joined(parts)) / 3)


def total_of(regions: Floats, weights: Floats) -> Floats:
    """`[..., 1, week]` from `[..., region, week]`. A region that is missing is taken to have had its usual share."""
    weighted = regions * weights[:, None].astype(np.float32)
    usual = np.nan_to_num(_mean(weighted)) + np.float32(1e-9)
    present = (usual * ~np.isnan(regions)).sum(axis=-2, keepdims=True) / usual.sum(axis=-2, keepdims=True)
    return np.nansum(weighted, axis=-2, keepdims=True) / np.where(present > 0.05, present, np.nan)


def _present(past: _Past) -> list[Floats]:
    """The last weeks, where they stand in the recent waves, and how noisy they are."""
    recent, growth = past.recent, past.growth(27)
    bends = np.abs(np.diff(growth))
    waves = [past.logs[..., first:last] for first, last in _WAVES]
    return [
        -4 * np.diff(recent[..., :8]),
        2 * recent[..., [2, 3]],
        *(past.mean_of(*span) for span in _SPANS),
        *(end.reduce(wave, -1, keepdims=True, initial=np.nan) / 2 for wave in waves for end in (np.fmax, np.fmin)),
        *(np.log(_mean(bends[..., :weeks]) + 0.03) + 1 for weeks in (6, 26)),
        np.isnan(past.values[..., [0, 1, 2, 4, 9]]),
    ]


def _record(past: _Past) -> list[Floats]:
    """How the series has behaved: how long ago it turned, how far growth has carried on, and how much it moves."""
    growth = past.growth(YEAR + 4).clip(-1, 1)
    months = past.logs[..., :YEAR] - past.logs[..., 4 : YEAR + 4]
    return [
        past.recent.argmax(axis=-1, keepdims=True) / 13,
        past.recent.argmin(axis=-1, keepdims=True) / 13,
        *(2 * _correlation(growth[..., :YEAR], growth[..., lag : YEAR + lag]) for lag in (1, 2, 4)),
        np.log(_mean(np.abs(months)) + 0.03) + 1,
        (past.values[..., :13] == 0).mean(axis=-1, keepdims=True),
        *(1 - _count(past.values[..., :weeks]) / weeks for weeks in (26, YEAR, WEEKS_READ)),
    ]


def _earlier_years(past: _Past) -> list[Floats]:
    """What followed this date last year and in the mean of four years, and how well the years have repeated."""
    back = YEAR * np.arange(1, 5)[:, None] - _AROUND
    # Only the slow course repeats: three weeks' mean keeps one year's noise out of the next.
    padded = np.concatenate([past.logs, np.full_like(past.level, np.nan)], axis=-1)
    around = (back + np.array([-1, 0, 1])[:, None, None]).clip(max=past.logs.shape[-1])
    years = _mean(padded[..., around], axis=-3)[..., 0, :, :]
    course = years[..., 1:] - years[..., :1]
    usual = _mean(course, axis=-2)[..., 0, :]
    months = past.logs[..., :-4] - past.logs[..., 4:]
    return [
        course[..., 0, :],
        1.5 * usual,
        _mean(np.abs(course - usual[..., None, :]), axis=-2)[..., 0, [7, 10]],
        years[..., :2, 0] / 2,
        _mean(years[..., 0]) / 2,
        np.isnan(years[..., :3, 0]),
        2 * _correlation(months[..., :26], months[..., YEAR : YEAR + 26]),
        2 * _correlation(months[..., :-YEAR], months[..., YEAR:]),
        2 * _correlation(months[..., :-26], months[..., 26:]),
    ]


def _crowd(past: _Past) -> list[Floats]:
    """The regions, each counting alike, and how closely each has followed the total."""
    growth = past.growth(YEAR).clip(-1, 1)
    local = growth[:, 1:, :5]
    mean = _mean(local, axis=1)
    return [
        4 * mean,
        4 * _mean(np.abs(local - mean), axis=1)[..., :2],
        _mean(np.sign(local), axis=1)[..., :2],
        np.full((1, 1, 1), np.log(min(local.shape[1], 50)) / 2),
        (past.level - past.level[:, :1]).clip(-5, 0) / 2,
        2 * _correlation(growth, growth[:, :1]),
        2 * _correlation(growth[..., :-1], growth[:, :1, 1:]),
        8 * (growth - growth[:, :1])[..., :3],
    ]


def _nearby(panel: Panel, origins: np.ndarray, past: _Past) -> Floats:
    """How the course among each region's neighbours departs from the total's."""
    departures: np.ndarray = np.zeros((*past.level.shape[:2], 6), np.float32)
    if panel.nearby is not None:
        near = windows(panel.nearby, origins, past.recent.shape[-1])
        gaps = np.log(near + 0.02 * np.where(_mean(near) > 0, _mean(near), np.nan)) - past.recent[:, :1]
        earlier = [gaps[..., 1:4], *(_mean(gaps[..., first:last]) for first, last in ((4, 8), (8, 14), (14, 26)))]
        departures[:, 1:] = 4 * (gaps[..., :1] - np.concatenate(earlier, axis=-1))
    return departures


def _arrivals(panel: Panel, origins: np.ndarray, past: _Past) -> list[Floats]:
    """For counts: the weeks without a case, the cases nearby, and how often empty regions have lately got one."""
    if not panel.is_count:
        return [np.zeros((1, 1, 5))]
    has_cases = past.values[..., :26] > 0
    was_empty = ~(has_cases[:, 1:, 1:7] | has_cases[:, 1:, 2:8] | has_cases[:, 1:, 3:9])
    empty = was_empty & ~np.isnan(past.values[:, 1:, :6] + past.values[:, 1:, 1:7])
    arrived, exposed = (each.sum(axis=(1, 2), keepdims=True) for each in (empty & has_cases[:, 1:, :6], empty))
    near = np.zeros_like(past.level)
    if panel.nearby is not None:
        near[:, 1:] = np.log(panel.nearby[origins, :, None] + 0.001).clip(max=2) / 3 - 1
    return [
        np.log1p(np.cumprod(~has_cases, axis=-1).sum(axis=-1, keepdims=True)) / 2,
        np.log((arrived + 0.5) / (exposed + 0.5)) / 3,
        (past.values[:, 1:, :1] == 0).mean(axis=1, keepdims=True),
        np.log(_mean(past.values[..., :26]) + 0.02).clip(max=1) / 3 - 1 / 3,
        near,
    ]


def _doubt(panel: Panel, origins: np.ndarray, past: _Past) -> list[Floats]:
    """How far off the last week may be, and with it how far that has fallen below the other regions' course."""
    if panel.doubt is None:
        return [np.zeros((1, 1, 5))]
    local = 4 * np.sqrt(panel.doubt[origins, :, None]) + 0 * past.values[:, 1:, :1]
    own, growth = np.concatenate([_mean(local, axis=1), local], axis=1), past.growth(2).clip(-1, 1)
    surprise = growth[..., :1] - _mean(growth[:, 1:, :1], axis=1)
    bend = _mean(growth[:, 1:, :1] - growth[:, 1:, 1:], axis=1)
    return [own, own[:, :1], 3 * own * surprise.clip(max=0), 3 * own * surprise.clip(0), 5 * own[:, :1] * bend]


def _when(panel: Panel, origins: np.ndarray) -> Floats:
    """The time of the year, the weeks around New Year, and the kind of data."""
    day = panel.dates.day_of_year.to_numpy()[origins, None]
    angle, from_new_year = 2 * np.pi * day / 365.25, ((day - _NEW_YEAR + 182) % 365 - 182) / 7
    columns = [
        np.sin(angle),
        np.cos(angle),
        2 * np.exp(-((from_new_year - np.arange(-4, 4)) ** 2)),
        np.tile([panel.is_count, 2 * panel.is_monthly], (len(origins), 1)),
    ]
    return np.concatenate(columns, axis=1)[:, None]


def _further(panel: Panel, origins: np.ndarray, past: _Past) -> list[Floats]:
    """The present of the further series, and how its growth has gone with ours: later, at once or earlier."""
    if panel.further is None:
        return [np.zeros((1, 1, 2 * 40))]
    values = panel.further_at(origins, WEEKS_READ)
    other = _Past.of(values, is_count=False)
    ours, theirs = (each.growth(YEAR + 2).clip(-1, 1) for each in (past, other))
    pairs = [(ours[..., a : YEAR + a], theirs[..., b : YEAR + b]) for a, b in ((1, 0), (0, 0), (0, 1), (0, 2))]
    together = _correlation(*(each.logs[..., :YEAR] - _mean(each.logs[..., :YEAR]) for each in (past, other)))
    gaps = past.logs[..., :9] - other.logs[..., :9]
    parts = [
        *_present(other),
        *(2 * _correlation(*pair) for pair in pairs),
        2 * together,
        4 * (gaps[..., :3] - _mean(gaps[..., 1:])),
        np.ones_like(together),
    ]
    block = np.where(np.isnan(values[..., :4]).all(axis=-1, keepdims=True), 0, np.concatenate(parts, axis=-1))
    return [block, block[:, :1]]


def relatedness(panel: Panel) -> float:
    """The correlation of the total's growth with the further series' in the last two years, at its best lead."""
    last, weeks = np.array([len(panel.dates) - 1]), 2 * YEAR
    totals = total_of(windows(panel.values, last, weeks + 4), panel.weights), panel.further_at(last, weeks + 4)[:, :1]
    logs = [_Past.of(each, is_count=False).logs for each in totals]
    ours, theirs = ((each[..., :-2] - each[..., 2:]).clip(-1, 1) for each in logs)
    return max(_correlation(ours[..., :weeks], theirs[..., lead : weeks + lead]).item() for lead in range(3))


def _filled(values: Floats) -> Floats:
    """A gap takes the value before it, or else the one after it."""
    for _ in range(2):
        values = values[..., ::-1]
        known = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
        values = np.take_along_axis(values, known, axis=-1)
    return values


def _known(values: Floats) -> Floats:
    """With 0 for NaN. Unlike `np.where` and `np.nan_to_num`, these are vectorised."""
    return np.fmax(values, 0) + np.fmin(values, 0)


def _count(values: Floats, axis: int = -1) -> Floats:
    """Of the known values. The axis is kept."""
    return (~np.isnan(values)).sum(axis=axis, keepdims=True, dtype=np.float32)


def _mean(values: Floats, axis: int = -1) -> Floats:
    """Of the known values, and NaN without any. The axis is kept."""
    count = _count(values, axis)
    return _known(values).sum(axis=axis, keepdims=True, dtype=np.float32) / np.where(count > 0, count, np.nan)


def _correlation(first: Floats, second: Floats) -> Floats:
    """About zero, not about the means, and shrunk where few weeks have both."""
    first = first[..., : second.shape[-1]]
    products = first * second
    ours, theirs = (_known(each**2 + 0 * products).sum(axis=-1, keepdims=True) for each in (first, second))
    count = _count(products)
    return _known(products).sum(axis=-1, keepdims=True) / (np.sqrt(ours * theirs) + 1e-6) * count / (count + 8)
