"""The nowcast's error model, fitted to how far its own earlier nowcasts have since moved (as in Wolffram et al. 2023).

Where m cases are still expected to change, the error has the scale √(φ · m + c² · m²), with φ and c fitted for each
week of age by a Laplace likelihood and a factor for each region. A recent nowcast is judged by the part of m that
has come due. The scaled errors keep their own distribution, which may be skewed and heavy-tailed, and a Gaussian copula
ties them across dates and regions. All is shrunk towards priors. `benchmarks/nowcasts.py` checks the constants.
"""

import numpy as np
from scipy import linalg, special

from pendula.data import Floats
from pendula.observation import Triangle, fading

_PRIOR = 1.0, 0.25**2
"""φ and c², for the mean absolute error."""
_PRIOR_WEIGHT, _OWN_PRIOR_WEIGHT = 0.3, 6.0
"""What the priors are worth, in weeks of errors: for all regions, and for the factor of one."""
_HALF_LIFE = 14.0
_WIDENING = 1.15
"""For what past errors cannot show: changes in reporting, and the longest delays."""
_UNSEEN = 4.0
"""Releases that span w weeks have their variance raised by this share, over (1 + w)²."""
_PRIOR_COMMON, _PRIOR_PERSISTENCE = 0.4, 0.7
"""The correlation of errors between regions, and from one week to the next."""
_LEVELS = (np.arange(400) + 0.5) / 400
_SCORES = special.ndtri(_LEVELS)
_CELL = np.diff(_SCORES).min() / 2
_BELOW = _SCORES[1:].searchsorted(np.arange(_SCORES[0], _SCORES[-1] + _CELL, _CELL) - _CELL / 2)
"""For each cell, the last normal score safely below it. The cells are so narrow that this is off by at most one."""


def sample_errors(
    triangle: Triangle, final: Floats, movement: Floats, ages: int, draws: int, rng: np.random.Generator
) -> Floats:
    """Errors `[draw, age, region]` of the last release's `final`, for its first `ages` ages."""
    level = np.abs(np.nan_to_num(final)) + 0.5
    left = np.where(triangle.is_overdue, triangle.aged(movement[-1], 0), triangle.aged(movement, 0))
    due = ((movement - left).clip(0) * level)[:, :ages]
    errors, pending = (triangle.aged(final[-1]) - final)[:, :ages], (movement * level)[:, :ages]
    usable = ~np.isnan(errors + triangle.counts[:, :ages]) & (due > 0)
    # Each week of releases counts once, however many there were in it.
    per_week = (np.abs(triangle.days - triangle.days[:, None]) < 4).sum(axis=1)
    weights = (fading(triangle, _HALF_LIFE) / per_week)[:, None, None] * usable * due / np.maximum(pending, 1e-9)
    errors, due = np.where(usable, errors, 0), np.where(usable, due, 1)

    per_case, relative = _variance_components(np.abs(errors), due, weights, triangle.week)
    scaled = errors / np.sqrt(per_case * due + relative * due**2)
    own = ((weights * np.abs(scaled).clip(max=6)).mean(axis=1).sum(axis=0) + _OWN_PRIOR_WEIGHT) / (
        weights.mean(axis=1).sum(axis=0) + _OWN_PRIOR_WEIGHT
    )
    scaled /= own
    evidence = weights.mean(axis=2).sum(axis=0).max()
    scale = np.sqrt(per_case * pending[-1] + relative * pending[-1] ** 2) * own * _WIDENING
    normal = _correlated(scaled, weights, pending[-1], evidence, triangle.week, draws, rng)
    # Few releases have not shown how much reporting varies.
    scale *= np.sqrt(1 + _UNSEEN / (1 + triangle.weeks) ** 2) if len(triangle.days) > 1 else 1
    # One region's vast correction must not become a tail that all regions share.
    return scale * _at_scores(normal, _quantiles(scaled.clip(-6, 6), weights, evidence))


def _at_scores(normal: Floats, quantiles: Floats) -> Floats:
    """`np.interp(normal, _SCORES, quantiles)`, with a table in place of its binary search, which is slow on noise."""
    normal = normal.clip(_SCORES[0], _SCORES[-1])
    below = _BELOW.take(((normal - _SCORES[0]) / _CELL).astype(np.intp))
    below += normal >= np.append(_SCORES[1:], np.inf).take(below)
    slopes = np.append(np.diff(quantiles) / np.diff(_SCORES), 0)
    return slopes.take(below) * (normal - _SCORES.take(below)) + quantiles.take(below)


def _variance_components(errors: Floats, due: Floats, weights: Floats, week: int) -> tuple[Floats, Floats]:
    """φ and c² as `[age, 1]`, by fixed-point iteration. Ages within a week of each other share their evidence."""
    ages = np.arange(errors.shape[1])
    near = (1 - np.abs(ages - ages[:, None]) / week).clip(0) / week
    design, weights = np.stack([due, due**2]), weights / errors.shape[2] ** 0.5
    components = prior = np.array(_PRIOR)[:, None] * np.ones(len(ages))
    for _ in range(8):
        parts = components[:, None, :, None] * design
        variance = parts.sum(axis=0)
        parts *= weights / variance
        ratios = np.einsum("csar,sar->ca", parts, np.minimum(errors / np.sqrt(variance), 6)) @ near
        weight = parts.sum(axis=(1, 3)) @ near + _PRIOR_WEIGHT
        components = components * ((ratios + _PRIOR_WEIGHT * np.sqrt(prior / components)) / weight) ** 2
    return components[0, :, None], components[1, :, None]


def _quantiles(scaled: Floats, weights: Floats, evidence: float) -> Floats:
    """Of the scaled errors around their median. The prior is Student's t with 4 degrees of freedom: mean size 1."""
    prior = special.stdtrit(4, _LEVELS)
    if not evidence:
        return prior
    order = np.argsort(values := scaled[weights > 0])
    shares = weights[weights > 0][order].cumsum()
    seen = np.interp(_LEVELS, shares / shares[-1], values[order])
    trust = evidence / (evidence + 1)
    return trust * (seen - np.median(seen)) + (1 - trust) * prior


def _correlated(
    scaled: Floats, weights: Floats, sizes: Floats, evidence: float, week: int, draws: int, rng: np.random.Generator
) -> Floats:
    """Standard normal numbers `[draw, age, region]`: a part common to all regions, and each one's own."""
    ages, regions = sizes.shape
    # Large regions decide how uncertain the total is, so their errors count for more.
    roots = np.sqrt(weights * sizes.sum(axis=0))
    errors = roots * scaled.clip(-3, 3)

    def by_lag(values: Floats) -> tuple[Floats, Floats]:
        """Sums of products within a region, and between regions."""
        flat, totals = values.swapaxes(0, 1).reshape(ages, -1), values.sum(axis=2).T
        within, overall = (
            np.array([np.trace(each, k) for k in range(ages)]) for each in (flat @ flat.T, totals @ totals.T)
        )
        return within, overall - within

    within, between = (top / (bottom + 1e-9) for top, bottom in zip(by_lag(errors), by_lag(roots), strict=True))
    trust, prior = evidence / (evidence + _PRIOR_WEIGHT), _PRIOR_PERSISTENCE ** (np.arange(ages) / week)
    common = trust * between / (within[0] + 1e-9) + (1 - trust) * _PRIOR_COMMON * prior
    local = trust * within / (within[0] + 1e-9) + (1 - trust) * prior - common
    factors = []
    for covariance in (common, local):
        values, vectors = np.linalg.eigh(linalg.toeplitz(covariance))
        factors.append(vectors * np.sqrt(values.clip(1e-9)) @ vectors.T)
    normal = factors[0] @ rng.standard_normal((draws, ages, 1))
    normal = normal + factors[1] @ rng.standard_normal((draws, ages, regions))
    return normal / np.sqrt((np.hstack(factors) ** 2).sum(axis=1, keepdims=True))
