"""Random numbers that are looked up by a key and a position, instead of drawn in turn.

A draw that has its own position (this day, this flow, this region) stays the same whatever else was drawn,
so two simulations that differ in a parameter share their luck. The mixing function is that of SplitMix64.
"""

from typing import Any

import numpy as np

from pendula.engines.kernels.jit import njit

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def key_of(stream: np.random.SeedSequence) -> np.uint64:
    return stream.generate_state(1, np.uint64)[0]


def scrambled(key: Any, position: Any) -> Any:
    """64 random bits, which may serve as a key in turn. This is for arrays; kernels call it as `subkey`."""
    bits = np.uint64(key) + (np.uint64(position) + np.uint64(1)) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


subkey = njit(scrambled)


@njit
def uniform(key: Any, position: Any) -> float:
    """A number strictly between 0 and 1."""
    odd = (subkey(key, position) >> np.uint64(11)) | np.uint64(1)
    return np.int64(odd) * 2.0**-53
