"""Lumps: many cases on a single day, between days that are as usual. Mostly they are old cases, reported at once."""

import numpy as np
from scipy import ndimage

from pendula.data import Floats, per_head
from pendula.observation.smoothing import lagged_sums

_UNSETTLED = 21
"""The first days, in which what is expected does not know the weekdays yet."""


def stands_out(values: Floats, expected: Floats) -> np.ndarray:
    """A day with twice its usual count, beyond the region's recent noise. One such day is no trend, and several are."""
    noise = 1.48 * np.median(np.abs(values - expected)[-56:] / (expected[-56:] + 1), axis=0)
    return values > 2 * expected + 4 * np.maximum(np.sqrt(expected), noise * expected) + 3


def lumps_in(values: Floats, expected: Floats, is_odd: np.ndarray) -> Floats:
    """`[day, region]`: how many cases are in lumps. One that all regions share may stand out only in their total."""
    total, usual = (each.sum(axis=1, keepdims=True) for each in (values, expected))
    surplus = (values - expected).clip(0)
    shared = _alone(total, usual, total > 2 * usual) * surplus * per_head(surplus.sum(axis=1, keepdims=True))
    return np.maximum(_alone(values, expected, is_odd), shared)


def _alone(values: Floats, expected: Floats, is_odd: np.ndarray) -> Floats:
    """The surplus of days with a quarter of a week's cases too many, where no other of the two weeks around is high."""
    is_high = is_odd & (values > expected)
    is_alone = ndimage.convolve1d(is_high.astype(np.int8), np.ones(15), axis=0, mode="constant") == 1
    is_lump = is_high & is_alone & (values - expected > lagged_sums(expected, np.ones(7)) / 4 + 15)
    is_lump[:_UNSETTLED] = False
    return is_lump * (values - expected)
