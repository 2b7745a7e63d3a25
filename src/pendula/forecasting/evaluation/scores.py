"""The weighted interval score (Bracher and others 2021) and the coverage of prediction intervals."""

import numpy as np
import xarray as xr

from pendula.data import Floats
from pendula.forecasting.hub import LEVELS


def weighted_interval_score(quantiles: Floats, truth: Floats) -> Floats:
    """The mean over the levels τ, on the last axis, of 2 · max(τ · (truth − q), (1 − τ) · (q − truth))."""
    error = truth[..., None] - quantiles
    return 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=-1)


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
    if "built_in_wis" in means:
        ratios["against_built_in"] = means["wis"] / means["built_in_wis"].where(means["built_in_wis"] > 0)
    return means.assign(ratios | {"forecasts": count})
