"""Gaussian, Poisson and negative binomial likelihoods, each as a sum of squared deviance residuals.

A residual is ±√(2 · (log P(y | mean y) − log P(y | mean μ))), so least squares on them is maximum likelihood
(McCullagh and Nelder 1989, "Generalized Linear Models"). For `squares` it is μ − y.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.errors import require_known
from pendula.observation.distributions.negative_binomial import NegativeBinomial

LOSSES = ("squares", "poisson", "negbin")

_BACKGROUND = 1e-4
"""Cases expected even where the model has none, so that one stray case is not impossible."""


@dataclass(frozen=True)
class Loss:
    """`size` is the negative binomial's k: a count with mean μ has the variance μ + μ²/k."""

    name: str
    size: float = 10.0

    def __post_init__(self) -> None:
        require_known(self.name, LOSSES, "a loss")

    @property
    def is_for_counts(self) -> bool:
        return self.name != "squares"

    def variance(self, expected: Floats) -> Floats:
        """Up to a common factor."""
        if not self.is_for_counts:
            return np.ones_like(expected)
        mean = _mean(expected)
        return NegativeBinomial(self.size).variance(mean) if self.name == "negbin" else mean

    def residuals(self, observed: Floats, expected: Floats) -> Floats:
        if not self.is_for_counts:
            return expected - observed
        mean = _mean(expected)
        excess = observed - mean
        if self.name == "negbin":
            excess = (observed + self.size) * np.log1p(excess / (mean + self.size))
        return np.sign(mean - observed) * np.sqrt(2 * np.maximum(special.xlogy(observed, observed / mean) - excess, 0))

    def residual_derivatives(self, observed: Floats, expected: Floats) -> Floats:
        """The derivative of each residual by its expected value."""
        variance, residuals = self.variance(expected), self.residuals(observed, expected)
        gap = (_mean(expected) if self.is_for_counts else expected) - observed
        return np.divide(gap, variance * residuals, out=variance**-0.5, where=np.abs(residuals) > 1e-3)

    def log_likelihood(self, observed: Floats, expected: Floats) -> float:
        """For squares, that of normal errors with the variance that fits best."""
        if not self.is_for_counts:
            variance = max(float(np.mean((observed - expected) ** 2)), np.finfo(float).tiny)
            return -len(observed) / 2 * float(np.log(2 * np.pi * variance) + 1)
        mean = _mean(expected)
        if self.name == "negbin":
            return float(NegativeBinomial(self.size).log_probability(observed, mean).sum())
        return float(np.sum(observed * np.log(mean) - mean - special.gammaln(observed + 1)))

    def tuned(self, observed: Floats, expected: Floats) -> "Loss":
        """The same loss with the most likely `size`."""
        return Loss(self.name, NegativeBinomial.fitted(observed, _mean(expected)).size)


def _mean(expected: Floats) -> Floats:
    return np.maximum(expected, 0) + _BACKGROUND
