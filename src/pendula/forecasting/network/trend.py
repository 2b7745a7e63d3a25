"""The trend: what a regression on the series' own past expects of the next four weeks. The network reads it too.

One ridge regression is for the total's growth, and one for all regions' departures from it. Each origin's coefficients
come from the weeks up to it, and the older a week, the less it counts. A cue is the logarithm of a ratio.
"""

from typing import NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.forecasting.network.panel import YEAR, Panel, windows
from pendula.observation import exponential_sums

STEPS = np.arange(1, 5)
_DAMPED = np.cumsum(0.7 ** (STEPS - 1))[:, None]
"""By step, how far a week's growth carries on before anything is learned."""
_FEW_CASES = 10
_INDEPENDENT_REGIONS = 20
"""Regions share their shocks, so many of them teach no more than this many would apart."""
_WEEKS_LEARNED = 3 * YEAR


class _Prior(NamedTuple):
    """Of the coefficients for one week ahead, in the order of the cues. `scatter` is that of a week's logarithm."""

    means: tuple[float, ...]
    spreads: tuple[float, ...]
    scatter: float
    half_life: float


_COMMON = _Prior((0.65, 0.5, 0.1, -0.07, 0.3, 0), (0.07, 0.3, 0.2, 0.02, 0.2, 0.1), 0.2, 2 * YEAR)
_LOCAL = _Prior((0, 0, 0.1, 0.1, 0.03, 0.03, 0.03, 0.1, 0.3), (0.2,) * 9, 0.2, YEAR / 2)


class Trend(NamedTuple):
    """The `values[origin, 1 + region, step]` to expect, and the `coefficients[origin, 1, cue]` for two weeks ahead."""

    values: Floats
    coefficients: Floats


def trend_of(panel: Panel, origins: np.ndarray) -> Trend:
    """NaN where a region lacks its last three weeks."""
    newest = origins.max(initial=0)
    learned = np.arange(max(origins.min(initial=newest) - _WEEKS_LEARNED, 0), newest + 1)
    weeks, now = np.append(learned, origins), slice(len(learned), None)
    shares: np.ndarray = panel.weights.astype(np.float32)
    usual = _running_mean(panel.values, YEAR / 4)[weeks, :, None]
    own = np.concatenate([windows(panel.values, learned, 3), panel.as_first_reported(origins, 3)])
    total, usual_total = _total(own, usual, shares), shares @ usual
    few = np.float32(_FEW_CASES if panel.is_count else 1e-9)
    pad, total_pad = 0.02 * usual + few, 0.02 * usual_total[:, None] + few

    def ratio(values: Floats, others: Floats, pad: Floats = pad) -> Floats:
        return np.log((values + pad) / (others + pad))

    # Each region's weeks at the level of the total's last.
    growth = ratio(total[..., :2], total[..., 1:], total_pad)
    scale = (total[..., :1] + total_pad / 100) / (total + total_pad / 100)
    levelled = own * scale
    earlier = np.where(np.isnan(levelled[..., 1:2]), levelled[..., 2:], levelled[..., 1:2])
    last = np.where(np.isnan(own[..., :1]), earlier, own[..., :1])
    departure = ratio(levelled[..., :2], levelled[..., 1:])
    near = own if panel.nearby is None else windows(panel.nearby, weeks, 3)
    even = last if panel.people is None else total[..., :1] * (panel.people / panel.people.sum())[:, None]
    latest, further = latest_excess(panel, weeks), _further_growth(panel, weeks)
    common = [
        growth[..., :1],
        latest[:, :1].clip(-0.25, 0.25),
        (growth[..., :1] - growth[..., 1:]).clip(-0.25, 0.25),
        ratio(total[..., :1], usual_total[:, None], total_pad),
        further[:, :1] - growth,
    ]
    local = [
        departure,
        latest[:, 1:] - latest[:, :1],
        ratio(near[..., :1], (near * scale)[..., 1:2]),
        ratio(near[..., :1], last),
        ratio(even, last),
        ratio(usual * total[..., :1] / (usual_total[:, None] + 1e-30), last),
        (further[:, 1:] - further[:, :1])[..., :1] - departure[..., :1],
        -departure[..., :1] * (pad / (last + pad)) ** 0.5,
    ]
    common_cues, local_cues = (np.nan_to_num(np.concatenate(each, axis=-1)).clip(-1.5, 1.5) for each in (common, local))
    parts = np.nan_to_num(last[..., 0]) * shares
    local_cues -= (parts / (parts.sum(axis=1, keepdims=True) + 1e-30))[:, None] @ local_cues

    then = slice(len(learned))
    ahead = np.minimum(np.arange(len(learned))[:, None] + STEPS, len(learned) - 1)
    came, came_in_total = (each[ahead, :, 0].swapaxes(1, 2) for each in (own, total))
    changes = ratio(came_in_total, total[then, :, :1], total_pad[then])
    departures = ratio(came, last[then] * came_in_total / (total[then, :, :1] + 1e-30), pad[then])
    weights = last / (last + 5 * pad) * min(1, _INDEPENDENT_REGIONS / len(shares))
    ages = origins[:, None] - learned
    for_total = _ridge(common_cues[then], changes, (total / (total + 5 * total_pad))[then, :, :1], ages, _COMMON)
    for_regions = _ridge(local_cues[then], departures, weights[then], ages, _LOCAL)
    factor = np.exp(common_cues[now] @ for_total)
    regions = ((last + pad)[now] * np.exp(local_cues[now] @ for_regions) - pad[now]).clip(0)
    coefficients = np.concatenate([for_total, for_regions], axis=1)[:, None, :, 1]
    return Trend(np.concatenate([total[now, :, :1] * factor, regions * factor], axis=1), coefficients)


def latest_excess(panel: Panel, origins: np.ndarray) -> Floats:
    """`[origin, 1 + region, 1]`: by how much the last days grew faster than their week. A few cases say little."""
    if panel.latest is None:
        return np.zeros((len(origins), 1 + len(panel.weights), 1), np.float32)
    parts = np.stack([windows(each, origins, 2) for each in (panel.latest, panel.values)])
    parts = np.where(np.isnan(parts).any(axis=(0, 3), keepdims=True), 0, parts)
    parts = np.concatenate([parts.sum(axis=2, keepdims=True), parts], axis=2)
    shares = np.log((parts[0] + 10) / (parts[1] + 23))
    return shares[..., :1] - shares[..., 1:]


def _further_growth(panel: Panel, weeks: np.ndarray) -> Floats:
    """`[week, 1 + region, weeks back]`."""
    if panel.further is None:
        return np.full((len(weeks), 1 + len(panel.weights), 2), np.nan, np.float32)
    logs = np.log(panel.further_at(weeks, 3) + 0.05 * _running_mean(panel.further, YEAR / 4)[weeks, :, None] + 1e-9)
    return logs[..., :2] - logs[..., 1:]


def _running_mean(values: Floats, half_life: float) -> Floats:
    """Of the known values up to each week, and 0 before any."""
    sums, counts = exponential_sums(np.stack([np.nan_to_num(values), ~np.isnan(values)], 1), half_life).swapaxes(0, 1)
    return (sums / (counts + 1e-30)).astype(np.float32)


def _total(regions: Floats, usual: Floats, shares: Floats) -> Floats:
    """`[week, 1, weeks back]`. A region that is missing is taken to have had its usual share."""
    usual = usual + np.float32(1e-9)
    present = shares @ (usual * ~np.isnan(regions)) / (shares @ usual)
    return (shares @ np.nan_to_num(regions) / np.where(present > 0.05, present, np.nan))[:, None]


def _ridge(cues: Floats, changes: Floats, weights: Floats, ages: np.ndarray, prior: _Prior) -> Floats:
    """`[origin, cue, step]` from `cues[week, series, cue]`, `changes[week, series, step]` and `ages[origin, week]`.

    Huber's weights keep a single outbreak or slip from setting the rule.
    """
    means, scatter = _DAMPED * prior.means, (prior.scatter * STEPS**0.75).astype(np.float32)
    residuals = changes - cues @ means.T.astype(np.float32)
    weights = np.nan_to_num(weights / np.maximum(np.abs(residuals) / scatter, 1)) / scatter**2
    coefficients = []
    for k, step in enumerate(STEPS):
        weighted = (cues * weights[..., k, None]).swapaxes(1, 2)
        products = np.concatenate([weighted @ cues, weighted @ np.nan_to_num(residuals[..., k, None])], axis=-1)
        counted = ((ages >= step) & (ages <= _WEEKS_LEARNED)) * 0.5 ** (ages / prior.half_life)
        sums = np.tensordot(counted, products, axes=1)
        precision = sums[..., :-1] + np.diag((_DAMPED[k] * prior.spreads) ** -2.0)
        coefficients.append(means[k] + np.linalg.solve(precision, sums[..., -1:])[..., 0])
    return np.stack(coefficients, axis=-1)
