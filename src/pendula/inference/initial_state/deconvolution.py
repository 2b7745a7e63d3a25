"""Back-calculation: the infections behind the cases, by penalised deconvolution.

Cases are the infections j convolved with the model's own delay, y = K * j (Brookmeyer and Gail, 1988). Gauss–Newton
steps find log j on a grid, with a penalty on its differences (Bacchetti, Segal and Jewell, 1993): first for all
regions together, then for each region's departure from that. The number of steps is fixed, so that the result is a
smooth function of the model's parameters.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pendula.data import Floats, kept_by_content

_LONGEST = 120
"""The grid points that are deconvolved. Before them only the sum matters, and the cases are just shifted."""
_NOISE = 0.02
"""How far even large counts are taken to scatter, as a share."""
_PRIOR_SDS = (1.0, 0.1)
"""Of the first and second differences of log j: about the largest in an SEIR wave with R0 = 3."""
_LARGEST_STEP = 2.0


@kept_by_content  # the fits of a comparison ask for the same
def back_calculate(kernel: Floats, delay: Floats, cases: Floats, one_case: float) -> Floats:
    """Infections [run, region, time] from `cases[region, time]`, which are NaN where unknown.

    One unit of infections gives `kernel[run, region, lag]` cases, from one step before it on, and on average
    `delay[run, region]` steps later; both may have one region for all. `one_case` is the unit of Poisson's noise.
    """
    yields = np.maximum(kernel.sum(axis=2, keepdims=True), 1e-300)
    infections = _shifted(cases, delay) / yields
    first = max(cases.shape[1] - _LONGEST, 0)
    start, times = max(first - _LONGEST // 2, 0), np.arange(cases.shape[1])
    cases, lags = cases[:, first:] / one_case, times[first:, None] - times[start:] + 1
    convolution = np.pad(kernel / one_case, [(0, 0), (0, 0), (1, 1)])[..., np.maximum(lags + 1, 0)]
    earlier = by_region(convolution[..., : first - start], infections[..., start:first])
    convolution = convolution[..., first - start :]

    sizes = (np.nansum(cases, axis=1) + 0.5) / (np.isfinite(cases).sum(axis=1) + 0.5)
    shares = (sizes / sizes.sum())[:, None]
    covered = (shares * ~np.isnan(cases)).sum(axis=0)
    total = np.nansum(cases, axis=0, keepdims=True) / np.where(covered > 0, covered, np.nan)
    pooled = (convolution * (shares[..., None] if convolution.shape[1] > 1 else 1)).sum(axis=1, keepdims=True)
    guess = np.log(
        (_shifted(total, delay.mean(axis=1, keepdims=True)) + 0.5) * one_case / yields.mean(axis=1, keepdims=True)
    )
    logarithm = _refined(guess, 0.0, total, earlier.sum(axis=1, keepdims=True), pooled, pooled, steps=8)
    if len(cases) > 1:
        common = logarithm + np.log(shares * yields.mean(axis=1, keepdims=True) / yields)
        logarithm = _refined(common, common, cases, earlier, convolution, pooled, steps=8)
    # Late in a wave the susceptible are a small remainder. A Richardson–Lucy step makes the totals agree.
    ratios = np.nan_to_num((cases + 0.5) / (earlier + by_region(convolution, np.exp(logarithm)) + 0.5))
    matched, seen = (by_region(convolution.swapaxes(2, 3), each) for each in (ratios, np.sign(ratios)))
    infections[..., first:] = (
        np.exp(logarithm) * (matched + 1e-3 * yields / one_case) / (seen + 1e-3 * yields / one_case)
    )
    return infections


def convolved(kernel: Floats, infections: Floats) -> Floats:
    """The cases [run, region, time], with a `kernel` as for `back_calculate`."""
    length = infections.shape[-1]
    padded = np.pad(infections, [(0, 0), (0, 0), (length, 1)])
    return np.einsum("...tl,...l->...t", sliding_window_view(padded, length, axis=-1)[..., 2:, :], kernel[..., ::-1])


def corrected(kernel: Floats, infections: Floats, wanted: Floats, found: Floats, first: int) -> Floats:
    """A Richardson–Lucy step, from infections that gave the cases `found` from the time `first` on."""
    floor = 1e-6 * wanted.max(axis=-1, keepdims=True) + 1e-100
    ratios = np.clip((wanted + floor) / (np.maximum(found, 0) + floor), 0.5, 2)
    ratios = np.pad(ratios, [(0, 0), (0, 0), (first, infections.shape[-1] - first - ratios.shape[-1])], "edge")
    matched, seen = (convolved(kernel, each[..., ::-1])[..., ::-1] for each in (ratios, np.ones_like(ratios)))
    return infections * (matched + 1e-100) / (seen + 1e-100)


def _shifted(cases: Floats, delay: Floats) -> Floats:
    """[run, region, time]: the cases `delay` later. Gaps are bridged, and the ends held."""
    times = np.arange(cases.shape[1])
    filled = np.array(
        [
            np.interp(times, times[known], row[known]) if known.any() else 0 * times
            for row, known in zip(cases, ~np.isnan(cases), strict=True)
        ]
    )
    later = np.minimum(times + delay[..., None], times[-1])
    before, regions = later.astype(int), np.arange(len(cases))[:, None]
    return filled[regions, before] * (1 - later % 1) + filled[regions, np.minimum(before + 1, times[-1])] * (later % 1)


def by_region(matrices: Floats, vectors: Floats) -> Floats:
    """`matrices[..., region, row, column]` · `vectors[..., region, column]`; quick where all regions share a matrix."""
    if matrices.shape[-3] == 1:
        return vectors @ matrices[..., 0, :, :].swapaxes(-1, -2)
    return (matrices @ vectors[..., None])[..., 0]


def _refined(
    logarithm: Floats,
    prior: Floats | float,
    cases: Floats,
    earlier: Floats,
    convolution: Floats,
    pooled: Floats,
    steps: int,
) -> Floats:
    """All regions share the Jacobian and the weights of the average one, so that many cost hardly more than one."""
    size, known = cases.shape[1], ~np.isnan(cases)
    differences = np.vstack([np.diff(np.eye(size), order, axis=0) / sd for order, sd in enumerate(_PRIOR_SDS, 1)])
    penalty = differences.T @ differences
    for _ in range(steps):
        infections = np.exp(logarithm)
        expected = earlier + by_region(convolution, infections) + 0.5
        residuals = np.where(known, np.log((np.nan_to_num(cases) + 0.5) / expected), 0)
        typical = expected.mean(axis=1)[..., None]
        jacobian = pooled[:, 0] * infections.mean(axis=1, keepdims=True) / typical
        weighted = jacobian * known.T.any(axis=1, keepdims=True) / (1 / typical + _NOISE**2)
        gradient = residuals @ weighted - (logarithm - prior) @ penalty
        step = np.linalg.solve(
            jacobian.swapaxes(1, 2) @ weighted + penalty + 1e-3 * np.eye(size), gradient.swapaxes(1, 2)
        )
        logarithm = logarithm + _LARGEST_STEP * np.tanh(step.swapaxes(1, 2) / _LARGEST_STEP)
    return logarithm
