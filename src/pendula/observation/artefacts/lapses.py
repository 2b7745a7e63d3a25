"""Lapses: runs of zeros and low weeks that are no chance, though no single day of them tells that."""

import numpy as np

from pendula.data import Floats, per_head
from pendula.observation.artefacts.lumps import leaps_in

_MISSED, _LONGEST = 15, 14
"""The cases that a run must lack, and the days after which its zeros count as real."""


def lapses_in(daily: Floats) -> Floats:
    """`[day, region]`: in such a run, the count of the same weekday before it. Otherwise 0."""
    rows, is_zero = np.arange(len(daily))[:, None], daily == 0
    first = np.maximum.accumulate(np.where(is_zero, 0, rows + 1))
    end = np.minimum.accumulate(np.where(is_zero, len(daily), rows)[::-1])[::-1]
    earlier = np.take_along_axis(np.nan_to_num(daily).clip(0), (first - 7 + (rows - first) % 7).clip(0), axis=0)
    earlier *= is_zero & (first >= 7) & (end - first <= _LONGEST)
    so_far = np.pad(earlier.cumsum(axis=0), [(1, 0), (0, 0)])
    missed = np.take_along_axis(so_far, end, axis=0) - np.take_along_axis(so_far, first, axis=0)
    return earlier * (missed >= _MISSED)


def without_dips(daily: Floats) -> Floats:
    """With those of the weeks up to the last day raised to their course that fell far below it, and then returned."""
    weeks = daily[len(daily) % 7 :].reshape(-1, 7, daily.shape[1]).sum(axis=1)
    lacking = -leaps_in(weeks).clip(max=0) * per_head(weeks) if len(weeks) else weeks
    return daily * (1 + np.pad(lacking.repeat(7, axis=0), [(len(daily) % 7, 0), (0, 0)]))
