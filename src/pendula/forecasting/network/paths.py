"""From quantiles for each region and week to joint sample paths, by a Gaussian copula with one common factor.

A region's normal score is √ρ · common + √(1 − ρ) · its own, each correlated over the weeks as the errors were in
training. For each week, ρ is that at which the sum of the regions varies as much as the forecast of the total does.
"""

import numpy as np
from scipy.special import ndtri

from pendula.data import Floats
from pendula.forecasting.network.weights import HORIZONS, SCORES

_LEAST_SHARED, _MOST_SHARED = 0.03, 0.95


def between_horizons(weeks: np.ndarray) -> Floats:
    """`[week, horizon]`: the weights of linear interpolation."""
    return np.stack([np.interp(weeks, HORIZONS, unit) for unit in np.eye(len(HORIZONS))], axis=1)


def shared_variance(spreads: Floats) -> Floats:
    """ρ by week, from `spreads[1 + region, week]`: the total's, and what each region adds to it."""
    apart, together = (spreads[1:] ** 2).sum(axis=0), spreads[1:].sum(axis=0) ** 2
    return ((spreads[0] ** 2 - apart) / np.maximum(together - apart, 1e-30)).clip(_LEAST_SHARED, _MOST_SHARED)


def evenly_spread(quantiles: Floats, runs: int) -> Floats:
    """`[..., run]` from `quantiles[..., score]`: rising values that have those quantiles exactly."""
    even = _even_scores(runs)
    at_scores = np.stack([np.interp(even, SCORES, unit) for unit in np.eye(len(SCORES))])
    # Beyond the outermost quantiles, the tails go on straight.
    beyond = (even - even.clip(SCORES[0], SCORES[-1])) / (SCORES[-1] - SCORES[-2])
    at_scores[[0, 1]] += np.minimum(beyond, 0) * [[-1], [1]]
    at_scores[[-2, -1]] += np.maximum(beyond, 0) * [[-1], [1]]
    return quantiles @ at_scores


def as_paths(values: Floats, shared: Floats, correlations: Floats, rng: np.random.Generator) -> Floats:
    """`[run, week, region]` from rising `values[week, region, run]` and `correlations[common or own, week, week]`.

    A week's values do not depend on how many weeks follow.
    """
    weeks, regions, runs = values.shape
    steps = rng.standard_normal((weeks, 1 + regions, runs), np.float32)
    factors, even = np.linalg.cholesky(correlations).astype(np.float32), _even_scores(runs)
    paths = np.empty(values.shape)
    for week in range(weeks):
        common = even[(factors[0, week, : week + 1] @ steps[: week + 1, 0]).argsort().argsort()]
        own = np.tensordot(factors[1, week, : week + 1], steps[: week + 1, 1:], axes=1)
        order = (np.sqrt(shared[week]) * common + np.sqrt(1 - shared[week]) * own).argsort(axis=1)
        np.put_along_axis(paths[week], order, values[week], axis=1)
    return paths.transpose(2, 0, 1)


def _even_scores(runs: int) -> Floats:
    return ndtri(np.arange(1, runs + 1) / (runs + 1))
