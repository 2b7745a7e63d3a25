"""Sums and means along time, the first axis, in which each row sees only itself and earlier ones."""

import numpy as np

from pendula.data import Floats


def fading_sums(values: Floats, half_life: float) -> Floats:
    """A row's weight halves every `half_life` rows."""
    sums, kept = values.astype(float), 0.5 ** (1 / half_life)
    for row in range(1, len(sums)):
        sums[row] += kept * sums[row - 1]
    return sums


def fading_means(values: Floats, half_life: float) -> Floats:
    """For `values[time, series]`."""
    return fading_sums(values, half_life) / fading_sums(np.ones((len(values), 1)), half_life)


def lagged_sums(values: np.ndarray, weights: Floats) -> Floats:
    """The row k back has `weights[k]`."""
    sums = np.zeros(values.shape)
    for lag, weight in enumerate(weights[: len(values)]):
        sums[lag:] += weight * values[: len(values) - lag]
    return sums
