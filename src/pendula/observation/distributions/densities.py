"""The distributions of a report around its mean, with all their constants.

`spread` is the negative binomial's size, the normal's sd, or the binomial's number of trials, whose chance is then
mean / trials. Gamma functions stand for factorials, since an ODE's trials are not whole.
"""

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.observation.distributions.negative_binomial import NegativeBinomial

_LARGEST_SIZE = 1e9
"""Beyond it the gamma functions lose more digits than the negative binomial differs from the Poisson."""


def log_density(distribution: str, reports: Floats, mean: Floats, spread: Floats) -> Floats:
    """The arrays broadcast against each other. A report that cannot be has -inf."""
    with np.errstate(all="ignore"):
        if distribution == "normal":
            return -0.5 * ((reports - mean) / spread) ** 2 - np.log(spread * np.sqrt(2 * np.pi))
        if distribution == "binomial":
            chance, rest = _chance(mean, spread), np.maximum(spread - reports, 0)
            ways = special.gammaln(spread + 1) - special.gammaln(reports + 1) - special.gammaln(rest + 1)
            density = ways + special.xlogy(reports, chance) + special.xlog1py(rest, -chance)
            return np.where(reports <= spread + 1e-6, density, -np.inf)
        positive = np.maximum(mean, 1e-200)
        if distribution == "negbin":
            size = np.minimum(spread, _LARGEST_SIZE)
            density = NegativeBinomial(size).log_probability(reports, positive)
        else:
            density = reports * np.log(positive) - positive - special.gammaln(reports + 1)
        return np.where((mean <= 0) & (reports > 0), -np.inf, density)


def drawn(distribution: str, mean: Floats, spread: Floats, random: np.random.Generator) -> Floats:
    """Reports around each `mean`, or NaN where that is."""
    is_known, mean, spread = np.isfinite(mean), np.nan_to_num(mean), np.nan_to_num(spread, nan=1.0)
    reports: np.ndarray
    if distribution == "normal":
        reports = random.normal(mean, spread)
    elif distribution == "binomial":
        reports = random.binomial((spread + random.random(mean.shape)).astype(int), _chance(mean, spread))
    elif distribution == "negbin":
        size = np.minimum(spread, _LARGEST_SIZE)
        reports = random.poisson(random.gamma(size, mean / size))
    else:
        reports = random.poisson(mean)
    return np.where(is_known, reports, np.nan)


def _chance(mean: Floats, trials: Floats) -> Floats:
    return np.clip(mean / np.maximum(trials, 1e-200), 0, 1)
