"""One-sided linear filters along time, the first axis: each row sees only itself and earlier ones.

The exponentially weighted sum is s[t] = x[t] + 2^(−1 / half-life) · s[t − 1], and the exponentially weighted
moving average (EWMA) divides it by the sum of the weights.
"""

import numpy as np

from pendula.data import Floats


def exponential_sums(values: Floats, half_life: float) -> Floats:
    """A row's weight halves every `half_life` rows."""
    sums, decay = values.astype(float), 0.5 ** (1 / half_life)
    for row in range(1, len(sums)):
        sums[row] += decay * sums[row - 1]
    return sums


def ewma(values: Floats, half_life: float) -> Floats:
    """For `values[time, series]`."""
    return exponential_sums(values, half_life) / exponential_sums(np.ones((len(values), 1)), half_life)


def lagged_sums(values: np.ndarray, weights: Floats) -> Floats:
    """The row k back has `weights[k]`."""
    sums = np.zeros(values.shape)
    for lag in np.flatnonzero(weights[: len(values)]):
        sums[lag:] += values[: len(values) - lag] if weights[lag] == 1 else weights[lag] * values[: len(values) - lag]
    return sums
