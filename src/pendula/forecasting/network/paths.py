"""From quantiles for each region and week to joint sample paths, by a Gaussian copula with one common factor.

A region's normal score is √ρ · common + √(1 − ρ) · its own, each correlated over the weeks as the errors were in
training. For each week, ρ is that at which the sum of the regions varies as much as the forecast of the total does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pendula.data import Floats
from pendula.forecasting.network.weights import HORIZONS, SCORES

_LEAST_SHARED, _MOST_SHARED = 0.03, 0.95


class Sample(NamedTuple):
    """`values[run, week, region]`, and their `levels` from 0 to 1, which reach beyond the runs' resolution."""

    values: Floats
    levels: Floats


def normal_scores(quantiles: Floats, values: Floats) -> Floats:
    """Where `values[...]` fell among `quantiles[..., score]`, as far as the outermost."""
    passed = (values[..., None] - quantiles[..., :-1]) / np.maximum(np.diff(quantiles), 1e-6)
    return SCORES[0] + passed.clip(0, 1) @ np.diff(SCORES)


def between_horizons(weeks: np.ndarray) -> Floats:
    """`[week, horizon]`: the weights of linear interpolation."""
    return np.stack([np.interp(weeks, HORIZONS, unit) for unit in np.eye(len(HORIZONS))], axis=1)


def shared_variance(spreads: Floats) -> Floats:
    """ρ by week, from `spreads[1 + region, week]`: the total's, and what each region adds to it."""
    apart, together = (spreads[1:] ** 2).sum(axis=0), spreads[1:].sum(axis=0) ** 2
    return ((spreads[0] ** 2 - apart) / np.maximum(together - apart, 1e-30)).clip(_LEAST_SHARED, _MOST_SHARED)


def sampled(quantiles: Floats, shared: Floats, correlations: Floats, runs: int, rng: np.random.Generator) -> Sample:
    """From `quantiles[region, week, score]` and `correlations[common or own, week, week]`.

    Each region and week has its quantiles exactly, and a week's values do not depend on how many weeks follow.
    """
    regions, weeks, _ = quantiles.shape
    evenly = (np.arange(runs) + rng.random((regions, 1))) / runs
    steps = rng.standard_normal((weeks, 1 + regions, runs), np.float32)
    factors = np.linalg.cholesky(correlations).astype(np.float32)
    even = ndtri(np.arange(1, runs + 1) / (runs + 1))
    at_scores = np.stack([np.interp(even, SCORES, unit) for unit in np.eye(len(SCORES))])
    # Beyond the outermost quantiles, the tails go on straight.
    beyond = (even - even.clip(SCORES[0], SCORES[-1])) / (SCORES[-1] - SCORES[-2])
    at_scores[[0, 1]] += np.minimum(beyond, 0) * [[-1], [1]]
    at_scores[[-2, -1]] += np.maximum(beyond, 0) * [[-1], [1]]
    paths, levels = np.empty((2, weeks, regions, runs))
    for week in range(weeks):
        common = even[(factors[0, week, : week + 1] @ steps[: week + 1, 0]).argsort().argsort()]
        own = np.tensordot(factors[1, week, : week + 1], steps[: week + 1, 1:], axes=1)
        order = (np.sqrt(shared[week]) * common + np.sqrt(1 - shared[week]) * own).argsort(axis=1)
        np.put_along_axis(paths[week], order, quantiles[:, week] @ at_scores, axis=1)
        np.put_along_axis(levels[week], order, evenly, axis=1)
    return Sample(paths.transpose(2, 0, 1), levels.transpose(2, 0, 1))
