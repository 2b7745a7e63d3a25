"""The final counts to expect: the scaled-up reports, weighed against the trend (Bornhuetter and Ferguson 1972).

A count C of completeness p points to C / p, with the relative variance (1 − p) · (1 / E + b² · (1 − p)) / p. The
earlier dates point to E, with the relative variance s² + 1 / E. The two are averaged by their precisions, from the
oldest date to the latest: first for the total, then for each region at its recent share of it.
`benchmarks/nowcasts.py` checks the constants.
"""

import numpy as np

from pendula.data import Floats
from pendula.observation import LONGEST_SILENCE

_REPORTING_SD = 0.15
"""b: how much the pace of reporting varies."""
_TREND_SD, _SHARE_SD = 0.15, 0.15
"""s, for the total and for a region's share."""
DAMPING = 0.7
"""The share of last week's growth that is expected to last."""


def final_counts(counts: Floats, completeness: Floats, week: int) -> Floats:
    """All are `[release, age, region]`, and a week has `week` ages. A region's missing last dates are filled in."""
    missing = np.isnan(counts)
    is_late = np.logical_and.accumulate(missing, axis=1)
    is_late &= ~is_late[:, LONGEST_SILENCE * week - 1, None]
    completeness = np.where(missing, 0, completeness)
    reported = np.nan_to_num(counts).clip(0)
    final = reported / np.where(completeness > 0.05, completeness, 1)
    has_value = ~np.asarray(missing.all(axis=2, keepdims=True))
    for age in reversed(range(counts.shape[1] // 2)):
        last, before = (final[:, age + 1 + k * week : age + 1 + (k + 1) * week].sum(axis=1) for k in (0, 1))
        growth = ((_total(last) + 10) / (_total(before) + 10)).clip(0.5, 2) ** DAMPING
        trend = (_total(final[:, age + week]) + 0.5) * np.where(has_value[:, age + 2 * week], growth, 1)
        shares = last + 0.3 * before + 0.5
        shares /= _total(shares)
        count, share = reported[:, age], completeness[:, age]
        telling = np.where(share > 0, count, 0)  # a distrusted count is only a lower bound
        total = _weighed(_total(telling), _total(share * shares), trend, _TREND_SD)
        estimate = np.maximum(_weighed(telling, share, total * shares, _SHARE_SD), np.where(share <= 1, count, 0))
        is_wanted = ~missing[:, age] | is_late[:, age] & ~missing[:, age + week] | is_late[:, age + week]
        final[:, age] = np.where(has_value[:, age + week], estimate * is_wanted, final[:, age])
    is_filled = is_late & (final > 0)
    return np.where(missing & ~is_filled, np.nan, final + np.nan_to_num(counts).clip(max=0))


def _weighed(count: Floats, completeness: Floats, expected: Floats, sd: float) -> Floats:
    """The mean of count / completeness and of `expected`, weighted by their precisions. `sd` is s above."""
    expected, to_come = np.maximum(expected, 1e-6), (1 - completeness).clip(0)
    doubt, prior_doubt = to_come * (1 / expected + _REPORTING_SD**2 * to_come), sd**2 + 1 / expected
    return (prior_doubt * count + doubt * expected) / (prior_doubt * completeness + doubt)


def _total(values: Floats) -> Floats:
    return values.sum(axis=-1, keepdims=True)
