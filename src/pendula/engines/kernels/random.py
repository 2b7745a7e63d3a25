"""Random numbers that are looked up by a key and a position, instead of drawn in turn.

A draw that has its own position (this day, this flow, this region) stays the same whatever else was drawn,
so two simulations that differ in a parameter share their luck. The mixing function is that of SplitMix64.
"""

import math
from typing import Any

import numpy as np

from pendula.engines.kernels.jit import compiled, inlined

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_LOG_2, _ROOT_OF_HALF = math.log(2), int(np.sqrt(0.5).view(np.int64))
_ABOVE = tuple(np.array([0.453642210148e-4, 0.0204231210245, 0.342242088547, 1, 0.322232431088], np.float32))
_BELOW = tuple(np.array([0.0038560700634, 0.10353775285, 0.531103462366, 0.588581570495, 0.099348462606], np.float32))


def key_of(stream: np.random.SeedSequence) -> np.uint64:
    return stream.generate_state(1, np.uint64)[0]


def scrambled(key: Any, position: Any) -> Any:
    """64 random bits, which may serve as a key in turn. This is for arrays; kernels call it as `subkey`."""
    bits = np.uint64(key) + (np.uint64(position) + np.uint64(1)) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


subkey = compiled(scrambled)


@compiled
def uniform(key: Any, position: Any) -> float:
    """A number strictly between 0 and 1."""
    odd = (subkey(key, position) >> np.uint64(11)) | np.uint64(1)
    return np.int64(odd) * 2.0**-53


@inlined
def exponential(luck: float) -> float:
    """-log(luck), by a series of ten digits, since with the library's a million agents take an eighth longer."""
    bits = np.float64(luck).view(np.int64) - _ROOT_OF_HALF
    near_one = np.int64((bits & (2**52 - 1)) + _ROOT_OF_HALF).view(np.float64)
    s = (1 - near_one) / (1 + near_one)
    q = s * s
    return 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11)))))) - (bits >> 52) * _LOG_2


@compiled
def gamma(key: Any, shape: float) -> float:
    """With mean 1, by Marsaglia and Tsang (2000), ACM Transactions on Mathematical Software 26, 363-372.

    A shape below 1 is drawn as one that is greater by 1, and then scaled down.
    """
    scale = uniform(key, 0) ** (1 / shape) / shape if shape < 1 else 1 / shape
    d = shape + (shape < 1) - 1 / 3
    for attempt in range(1, 200, 2):
        z, luck = normal_quantile(uniform(key, attempt)), uniform(key, attempt + 1)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and (luck < 1 - 0.0331 * z**4 or math.log(luck) < z * z / 2 + d * (1 - v + math.log(v))):
            break
    return d * v * scale


@inlined
def normal_quantile(u: float) -> float:
    return normal_from_log(math.log(min(u, 1 - u)), u < 0.5)


@inlined
def normal_from_log(log_tail: Any, is_lower: bool) -> Any:
    """The normal quantile from its tail's logarithm, by Odeh and Evans (1974), Applied Statistics 23, 96-97."""
    y = np.sqrt(-(log_tail + log_tail))
    z = y - polynomial(_ABOVE, y) / polynomial(_BELOW, y)
    return -z if is_lower else z


@inlined
def polynomial(coefficients: Any, x: Any) -> Any:
    """The highest power comes first."""
    value = coefficients[0] * x
    for k in range(1, len(coefficients) - 1):
        value = (value + coefficients[k]) * x
    return value + coefficients[-1]
