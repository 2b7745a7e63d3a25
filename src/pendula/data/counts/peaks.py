"""The peak of a curve: how high it is, and when it comes."""

from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from pendula.data.values import Floats


def peak_of(curves: Floats, axis: int = -1) -> tuple[Floats, Any]:
    """The highest value along `axis`, and the first row that reaches it, so that rounding cannot tip a plateau."""
    highest = curves.max(axis=axis, keepdims=True)
    return highest.squeeze(axis), (curves >= highest - 1e-9 * np.abs(highest)).argmax(axis=axis)


def interpolated_peak(times: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """Height and time for `curves[curve, time]` at evenly spaced times, by a quartic through five rows.

    Both then change smoothly with a model's parameters.
    """
    highest = peak_of(curves)[1]
    middle, offsets = np.clip(highest, 2, len(times) - 3), np.arange(-2, 3)
    around = np.take_along_axis(curves, middle[:, None] + offsets, axis=1)
    quartic = polynomial.polyfit(offsets, around.T, 4)
    slope, bend = polynomial.polyder(quartic), polynomial.polyder(quartic, 2)
    nearest = offset = (highest - middle).astype(float)
    for _ in range(6):
        rise, curvature = (polynomial.polyval(offset, part, tensor=False) for part in (slope, bend))
        step = np.divide(rise, curvature, out=np.zeros_like(rise), where=curvature < 0)
        offset = np.clip(offset - step, np.maximum(nearest - 1, -2), np.minimum(nearest + 1, 2))
    moments = np.interp(middle + offset, np.arange(len(times)), times)
    return polynomial.polyval(offset, quartic, tensor=False), moments
