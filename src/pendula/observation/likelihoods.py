"""How far expected values lie from observed ones. Each loss is a sum of squared residuals, its deviance."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from pendula.data import Floats
from pendula.errors import require_known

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
        return mean + mean**2 / self.size if self.name == "negbin" else mean

    def residuals(self, observed: Floats, expected: Floats) -> Floats:
        if not self.is_for_counts:
            return expected - observed
        mean = _mean(expected)
        excess = observed - mean
        if self.name == "negbin":
            excess = (observed + self.size) * np.log1p(excess / (mean + self.size))
        return np.sign(mean - observed) * np.sqrt(2 * np.maximum(special.xlogy(observed, observed / mean) - excess, 0))

    def slopes(self, observed: Floats, expected: Floats) -> Floats:
        """The derivative of each residual by its expected value."""
        variance, residuals = self.variance(expected), self.residuals(observed, expected)
        gap = (_mean(expected) if self.is_for_counts else expected) - observed
        return np.divide(gap, variance * residuals, out=variance**-0.5, where=np.abs(residuals) > 1e-3)

    def log_likelihood(self, observed: Floats, expected: Floats) -> float:
        """For squares, that of normal errors with the variance that fits best."""
        if not self.is_for_counts:
            variance = max(float(np.mean((observed - expected) ** 2)), np.finfo(float).tiny)
            return -len(observed) / 2 * float(np.log(2 * np.pi * variance) + 1)
        mean, size = _mean(expected), self.size
        if self.name == "poisson":
            terms = observed * np.log(mean) - mean
        else:
            terms = special.gammaln(observed + size) - special.gammaln(size) - size * np.log1p(mean / size)
            terms += observed * np.log(mean / (mean + size))
        return float(np.sum(terms - special.gammaln(observed + 1)))

    def tuned(self, observed: Floats, expected: Floats) -> "Loss":
        """The same loss with the most likely `size`."""
        best = optimize.minimize_scalar(
            lambda log_size: -Loss(self.name, np.exp(log_size)).log_likelihood(observed, expected),
            bounds=np.log([1e-2, 1e6]),
            options={"xatol": 1e-3},
        )
        return Loss(self.name, float(np.exp(best.x)))


def _mean(expected: Floats) -> Floats:
    return np.maximum(expected, 0) + _BACKGROUND
