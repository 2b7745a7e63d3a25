"""The negative binomial distribution of overdispersed counts, with mean μ, size k and variance μ + μ²/k.

log P(y) = log Γ(y + k) − log Γ(k) − log y! + y · log(μ/k) − (y + k) · log(1 + μ/k). The size is estimated by
maximum likelihood at given means (Lawless 1987, "Negative binomial and mixed Poisson regression").
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from pendula.data import Floats

_SIZES = 1e-2, 1e6


@dataclass(frozen=True)
class NegativeBinomial:
    size: Any
    """A number, or an array that broadcasts against the counts."""

    @classmethod
    def fitted(cls, counts: Floats, mean: Floats) -> "NegativeBinomial":
        distinct, repeats = np.unique(counts, return_counts=True)

        def loss(log_size: float) -> float:
            candidate = cls(np.exp(log_size))
            return -(repeats @ candidate._log_coefficient(distinct) + candidate.log_kernel(counts, mean).sum())

        return cls(float(np.exp(optimize.minimize_scalar(loss, bounds=np.log(_SIZES), options={"xatol": 1e-4}).x)))

    def variance(self, mean: Floats) -> Floats:
        return mean + mean**2 / self.size

    def log_probability(self, counts: Floats, mean: Floats) -> Floats:
        return self._log_coefficient(counts) + self.log_kernel(counts, mean)

    def log_kernel(self, counts: Floats, mean: Floats) -> Floats:
        """The part of the log probability that depends on the mean."""
        return counts * np.log(mean / self.size) - (counts + self.size) * np.log1p(mean / self.size)

    def _log_coefficient(self, counts: Floats) -> Floats:
        return special.gammaln(counts + self.size) - special.gammaln(self.size) - special.gammaln(counts + 1)
