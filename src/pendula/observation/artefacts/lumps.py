"""Lumps: many cases in a single row, between rows that are as usual. Mostly they are old cases, reported at once."""

import numpy as np
from scipy import ndimage

from pendula.data import Floats, per_head
from pendula.observation.smoothing import lagged_sums

_UNSETTLED = 21
"""The first days, in which what is expected does not know the weekdays yet."""


def stands_out(values: Floats, expected: Floats) -> np.ndarray:
    """A day with twice its usual count, beyond the region's recent noise. One such day is no trend, and several are."""
    return values > 2 * expected + 4 * _noise(values, expected) + 3


def _noise(values: Floats, expected: Floats) -> Floats:
    relative = 1.48 * np.median(np.abs(values - expected)[-56:] / (expected[-56:] + 1), axis=0)
    return np.maximum(np.sqrt(expected), relative * expected)


def leaps_in(weeks: Floats) -> Floats:
    """`[week, region]`: how far a week lies off the course of the two before, if the next returns towards it.

    The last week counts if it is high. A low one is a matter of late reports.
    """
    course = weeks.copy()
    course[2:] = weeks[1:-1] * ((weeks[1:-1] + 5) / (weeks[:-2] + 5)).clip(0.7, 4)
    surplus = weeks - course
    returns = np.vstack([surplus[:-1] * (weeks[1:] ** 2 - weeks[:-1] * course[:-1]) < 0, surplus[-1] > 0])
    share = np.maximum(0.25, 2.5 * _noise(weeks, course) * per_head(course))
    return surplus * (returns & (np.abs(surplus) > share * np.minimum(weeks, course) + 10))


def lumps_in(values: Floats, expected: Floats, is_odd: np.ndarray) -> Floats:
    """`[day, region]`: how many cases are in lumps. One that all regions share may stand out only in their total."""
    own = _alone(values, expected, is_odd)
    total, usual = (each.sum(axis=1, keepdims=True) for each in (values - own, expected))
    surplus = (values - own - expected).clip(0)
    return own + _alone(total, usual, total > 2 * usual) * surplus * per_head(surplus.sum(axis=1, keepdims=True))


def _alone(values: Floats, expected: Floats, is_odd: np.ndarray) -> Floats:
    """The surplus of days with a quarter of a week's cases too many, where no other of the two weeks around is high."""
    is_high = is_odd & (values > expected)
    is_alone = ndimage.convolve1d(is_high.astype(np.int8), np.ones(15), axis=0, mode="constant") == 1
    is_lump = is_high & is_alone & (values - expected > lagged_sums(expected, np.ones(7)) / 4 + 15)
    is_lump[:_UNSETTLED] = False
    return is_lump * (values - expected)
