"""The usual count of each region and week: a seasonal log-linear model, pooled over the regions.

log μ[t, r] = β[r] · (1, t, sin and cos of four harmonics of the year), fitted by iteratively reweighted least squares.
Each region's coefficients scatter around common ones, by variances that are learned too (MacKay 1992). Past outbreaks
are a second component of a mixture, so they raise neither the baseline nor the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.ndimage import uniform_filter1d

from pendula.data import Floats

WEEKS_A_YEAR = 365.25 / 7
OUTLYING = 3.0
"""The Pearson residual beyond which a week counts as an outbreak."""

_PRIOR_SD = np.array([10, 0.3, 1, 1, 0.5, 0.5, 0.25, 0.25, 0.15, 0.15])
"""Of the common level, the trend a year, and the harmonics: round values under which sharper seasons are rarer."""
_ITERATIONS = 7
_POWERS = 1.0, 1.5, 2.0
_ROUNDS = 3
_USUAL_SHARE, _PRIOR_REGIONS, _LARGEST_SHARE, _WEEKS_AROUND = 0.003, 2.0, 0.1, 27
"""The shares of small and of large outbreaks are learned from the weeks around. The prior counts as two regions."""


@dataclass(frozen=True, eq=False)
class Noise:
    """A count of mean μ has the variance μ + `excess[region]` · μ ** `power`."""

    excess: Floats
    power: float

    @classmethod
    def of(cls, counts: Floats, means: Floats) -> "Noise":
        """From `[week, region]`, NaN where unknown. Outbreaks are set aside."""
        is_known = ~np.isnan(counts)
        squares = np.where(is_known, counts - means, 0) ** 2
        first = means + (0.1 * means) ** 2 + np.median(squares, axis=0) / 0.45
        capped = np.minimum(squares, (OUTLYING + 1) ** 2 * first)

        def misfit(noise: Noise) -> float:
            variances = noise.variance(means)
            return (is_known * (np.log(variances) + np.minimum(squares / variances, (OUTLYING + 1) ** 2))).sum()

        noise = min((cls._fitted(capped, means, first, is_known, power) for power in _POWERS), key=misfit)
        return noise.refitted(counts, means, _ROUNDS)[0]

    def refitted(self, counts: Floats, means: Floats, rounds: int) -> tuple["Noise", Floats]:
        """After more rounds of expectation and maximisation, with the chance that each week is a usual one."""
        is_known, counts = ~np.isnan(counts), np.nan_to_num(counts)
        noise, weeks = self, uniform_filter1d(is_known.sum(axis=1, dtype=float), _WEEKS_AROUND) + _PRIOR_REGIONS
        shares = np.full((2, len(counts), 1), _USUAL_SHARE)
        for _ in range(rounds):
            variances = noise.variance(means)
            ratios = _likelihood_ratios(counts, means, variances)
            for _ in range(3):
                odds = ratios * (shares / (1 - shares.sum(axis=0)))
                usual = is_known / (1 + odds.sum(axis=0))
                found = uniform_filter1d((odds * usual).sum(axis=2), _WEEKS_AROUND)
                shares = ((found + _USUAL_SHARE * _PRIOR_REGIONS) / weeks).clip(max=_LARGEST_SHARE)[..., None]
            noise = self._fitted((counts - means) ** 2, means, variances, usual, self.power)
        return noise, usual

    @classmethod
    def _fitted(cls, squares: Floats, means: Floats, variances: Floats, usual: Floats, power: float) -> "Noise":
        """One step of Fisher scoring. A region's excess is shrunk towards that of all."""
        scales = means**power
        weights = usual * scales / variances**2
        information = (weights * scales).sum(axis=0) + 1e-12
        excess = (weights * (squares - means)).sum(axis=0) / information
        return cls(_shrunk(excess, 2.5 / information, np.maximum(usual.sum(axis=0), 1)).clip(0), power)

    def variance(self, means: Floats) -> Floats:
        return means + self.excess * means**self.power


def negative_binomial(means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The size and the chance of success of the negative binomial distribution with these moments."""
    chance = np.minimum(means / variances, 1 - 1e-6)
    return means * chance / (1 - chance), chance


def _likelihood_ratios(counts: Floats, means: Floats, variances: Floats) -> Floats:
    """How much likelier each count is with a small outbreak, of 2 to 3 standard deviations, and with any larger one."""
    residuals, ratios = (counts - means) / np.sqrt(variances), np.zeros((2, *counts.shape))
    high = residuals > 0.5
    counts, residuals, variances, means = counts[high], residuals[high], variances[high], means[high]
    size, chance = negative_binomial(means, variances)
    usual = size * np.log(chance) + counts * np.log1p(-chance) - special.betaln(size, counts) - np.log(counts)
    small = special.ndtr(residuals - 2) - special.ndtr(residuals - 3)
    large = special.ndtr(residuals - 4) / 5 / np.maximum(residuals / 6, 1) ** 3
    ratios[:, high] = np.array([small, large]) * np.exp(-usual.clip(-200)) / np.sqrt(variances)
    return ratios


def _shrunk(estimates: Floats, variances: Floats, weeks: Floats) -> Floats:
    """The estimates, shrunk to their mean as far as chance explains their spread (DerSimonian and Laird 1986)."""
    variances = np.maximum(variances, 2.5 * np.median(estimates) ** 2 / weeks)
    mean = np.average(estimates, weights=1 / variances)
    spread = max(np.average((estimates - mean) ** 2 - variances, weights=1 / variances), 0)
    return mean + (estimates - mean) * spread / (spread + variances)


def seasonal_means(counts: Floats, weeks: int) -> tuple[Floats, Noise]:
    """`[week, region]` for so many `weeks`, which begin with those of the `counts`; and the noise around them."""
    years = (np.arange(weeks) - len(counts) / 2) / WEEKS_A_YEAR
    waves = [wave(2 * np.pi * order * years) for order in range(1, 5) for wave in (np.sin, np.cos)]
    whole = np.column_stack([np.ones(weeks), years, *waves])
    design, reported, usual, counts = whole[: len(counts)], counts, 1.0 * ~np.isnan(counts), np.nan_to_num(counts)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    level = (counts.sum(axis=0) + 0.5) / np.maximum(usual.sum(axis=0), 1)
    means, spread, noise = (counts + level) / 2, _PRIOR_SD**2 / 4, Noise(np.full(counts.shape[1], 0.1), 2.0)
    for iteration in range(_ITERATIONS):
        if iteration == 2:
            noise = Noise.of(reported, means)
        elif iteration > 2:
            noise, usual = noise.refitted(reported, means, 1)
        weights = usual * means**2 / noise.variance(means)
        working = np.log(means / level) + np.minimum(counts / means - 1, 20)
        information = (weights.T @ products).reshape(-1, *2 * design.shape[1:])
        coefficients, spread = _pooled(information, (weights * working).T @ design, spread)
        means = level * np.exp((design @ coefficients.T).clip(-12, 6))
    return level * np.exp((whole @ coefficients.T).clip(-12, 6)), noise


def _pooled(information: Floats, scores: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The regions' coefficients from their normal equations, and a better variance of them around the common ones."""
    covariances = np.linalg.inv(information + np.diag(1 / spread))
    precision = (covariances @ information).sum(axis=0) / spread[:, None] + np.diag(_PRIOR_SD**-2)
    common = np.linalg.solve(precision, (covariances @ scores[..., None]).sum(axis=0)[:, 0] / spread)
    coefficients = (covariances @ (scores + common / spread)[..., None])[..., 0]
    determined = (1 - np.diagonal(covariances, axis1=1, axis2=2) / spread).sum(axis=0)
    squares = ((coefficients - common) ** 2).sum(axis=0)
    return coefficients, np.append(spread[0], (squares / np.maximum(determined, 1e-9)).clip(1e-5, 1)[1:])
