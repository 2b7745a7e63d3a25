"""The weighted interval score (Bracher and others 2021), the coverage of prediction intervals, and the baseline."""

import numpy as np
import xarray as xr

from pendula.data import Floats
from pendula.forecasting.hub import LEVELS
from pendula.forecasting.trend.regression import WEEKS

_WALKS = 500


def weighted_interval_score(quantiles: Floats, truth: Floats) -> Floats:
    """The mean over the levels τ, on the last axis, of 2 · max(τ · (truth − q), (1 − τ) · (q − truth))."""
    error = truth[..., None] - quantiles
    return 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=-1)


def flat_baseline(weeks: Floats, rng: np.random.Generator) -> Floats:
    """The forecast hubs' baseline, `[horizon, region, level]`, from the counts `weeks[week, region]`.

    It carries the last week forward, and spreads it by a random walk of the past weekly changes and their negatives.
    """
    changes = np.diff(weeks, axis=0).T
    picks, signs = rng.integers(changes.shape[1], size=(WEEKS, _WALKS)), rng.choice([-1, 1], (WEEKS, _WALKS))
    distances = np.sort(np.abs((changes[:, picks] * signs).cumsum(axis=1)), axis=-1)
    offsets = np.sign(LEVELS - 0.5) * distances[..., (np.abs(2 * LEVELS - 1) * _WALKS).astype(int)]
    return np.maximum(weeks[-1, :, None] + offsets.swapaxes(0, 1), 0)


def score(quantiles: Floats, baseline: Floats, truth: Floats) -> dict[str, Floats]:
    """Each forecast's scores, which are NaN where the truth is."""

    def covered(share: float) -> Floats:
        low, high = (quantiles[..., np.abs(LEVELS - 0.5 - side * share / 2).argmin()] for side in (-1, 1))
        return np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))

    return {
        "wis": weighted_interval_score(quantiles, truth),
        "baseline_wis": weighted_interval_score(baseline, truth),
        "log_wis": weighted_interval_score(np.log1p(quantiles), np.log1p(truth)),
        "baseline_log_wis": weighted_interval_score(np.log1p(baseline), np.log1p(truth)),
        "coverage_50": covered(0.5),
        "coverage_95": covered(0.95),
    }


def summarise(scores: xr.Dataset, over: list[str]) -> xr.Dataset:
    """Mean scores, their ratios to the baseline's, and the number of forecasts behind them."""
    count = scores["wis"].count(over)
    means = scores.sum(over) / count.where(count > 0)
    ratios = {
        f"relative_{name}": means[name] / means[f"baseline_{name}"].where(means[f"baseline_{name}"] > 0)
        for name in ("wis", "log_wis")
    }
    return means.assign(ratios | {"forecasts": count})
