"""Binomial and Poisson counts by inversion, a whole array at a time.

Each count rises with its own uniform number, so nearby parameters give nearby counts. The two main loops
have no branches and call no library, which lets the compiler work on several cells at once.
"""

import math
from typing import Any

import numpy as np

from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.random import uniform

_LARGE_MEAN = 8.0
_TERMS = 18
"""The counts that the vectorised sum covers. Larger ones are rare below `_LARGE_MEAN`."""
_UNFINISHED = -1.0


@njit_no_refcount
def draw_counts(key: Any, trials: Any, means: Any, out: Any, spare: Any) -> None:
    """Binomial counts with these means; Poisson where `trials` is infinite. `spare` has three rows."""
    luck, mean, chance = spare[0], spare[1], spare[2]
    small = large = 0
    for i in range(len(out)):
        # Count the failures where those are fewer.
        most, given, number = trials[i], means[i], uniform(key, i)
        fewer, number = min(given, most - given), 1 - number if 2 * given > most else number
        luck[i], mean[i], chance[i], out[i] = number, fewer, fewer / max(most, 1.0), 0.0
        large += fewer >= _LARGE_MEAN
        small += (fewer < _LARGE_MEAN) & (number > 1 - fewer)  # the chance of none is at least 1 - mean
    if small and _sum_terms(luck, mean, chance, out):
        for i in range(len(out)):
            if out[i] == _UNFINISHED:
                out[i] = _search(luck[i], mean[i], chance[i])
    if large:
        _expand(luck, mean, chance, out)
    for i in range(len(out)):
        count = min(out[i], trials[i])
        out[i] = trials[i] - count if 2 * means[i] > trials[i] else count


@njit_no_refcount
def _sum_terms(luck: Any, means: Any, chances: Any, out: Any) -> int:
    """Exact inversion for small means. Returns the number of cells left unfinished."""
    unfinished = 0
    for i in range(len(out)):
        mean, chance = min(means[i], _LARGE_MEAN), chances[i]
        odds = 1 / (1 - chance)
        term = _chance_of_none(mean, chance)
        left, count, factor = luck[i] - term, 0.0, mean * odds
        for k in range(_TERMS):
            count += 1.0 if left > 0 else 0.0
            term *= factor * (1 / (k + 1))
            factor -= chance * odds
            left -= term
        is_open = (left > 0) & (means[i] < _LARGE_MEAN)
        out[i] = _UNFINISHED if is_open else count
        unfinished += is_open
    return unfinished


@njit_no_refcount
def _search(luck: float, mean: float, chance: float) -> float:
    term, count = _chance_of_none(mean, chance), 0.0
    while luck > term > 1e-17:
        luck -= term
        term *= (mean - count * chance) / ((count + 1) * (1 - chance))
        count += 1
    return count


@njit_no_refcount
def _expand(luck: Any, means: Any, chances: Any, out: Any) -> None:
    """The Cornish-Fisher expansion of the quantile for large means, to the term in 1 / variance."""
    for i in range(len(out)):
        mean, p = max(means[i], _LARGE_MEAN), chances[i]
        skew, both = 1 - 2 * p, p * (1 - p)
        sd, z = math.sqrt(mean * (1 - p)), normal_quantile(luck[i])
        square, per_sd = z * z, 1 / sd
        first = (2 + 2 * p + skew * square) * (1 / 6)
        second = z * (14 * both - 2 - (1 + 2 * both) * square) * (1 / 72)
        third = skew * (2 + both) * ((3 * square + 7) * square - 16) * (1 / 1620)
        count = max(np.floor(mean + sd * z + first + (second + third * per_sd) * per_sd), 0.0)
        out[i] = count if means[i] >= _LARGE_MEAN else out[i]


@njit_no_refcount
def _chance_of_none(mean: float, chance: float) -> float:
    """(1 - chance) ^ (mean / chance), for a chance up to 1/2 and a small mean."""
    scale = 1 / (2 - chance)
    x = -mean * scale * _atanh_ratio(chance * scale) * (2 / 64)
    root = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))))
    for _ in range(6):
        root *= root
    return root


@njit_no_refcount
def _atanh_ratio(s: float) -> float:
    """atanh(s) / s, for s up to 1/3."""
    q = s * s
    return 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q * (1 / 13 + q * (1 / 15)))))))


@njit_no_refcount
def fast_log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    mantissa = np.int64((bits & (2**52 - 1)) | (1023 << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return ((bits >> 52) - 1023) * 0.6931471805599453 + 2 * s * _atanh_ratio(s)


@njit_no_refcount
def normal_quantile(u: float) -> float:
    """By Peter Acklam's rational approximation."""
    centre, outer = u - 0.5, min(u, 1 - u)
    r, t = centre * centre, math.sqrt(-2 * fast_log(outer))
    top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.3577518672690
    top = ((top * r - 30.66479806614716) * r + 2.506628277459239) * centre
    bottom = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972
    bottom = (bottom * r - 13.28068155288572) * r + 1
    tail_top = ((-0.007784894002430293 * t - 0.3223964580411365) * t - 2.400758277161838) * t - 2.549732539343734
    tail_top = ((tail_top * t + 4.374664141464968) * t + 2.938163982698783) * (1.0 if centre < 0 else -1.0)
    tail_bottom = ((0.007784695709041462 * t + 0.3224671290700398) * t + 2.445134137142996) * t + 3.754408661907416
    in_tail = outer < 0.02425
    return (tail_top if in_tail else top) / (tail_bottom * t + 1 if in_tail else bottom)
