"""How a report scatters around its mean, with all constants.

A deviance residual is ±√(2 · (log P(y | best mean) − log P(y | mean μ))), so least squares on such residuals is maximum
likelihood (McCullagh and Nelder 1989, "Generalized Linear Models"). Gamma functions stand for factorials, since neither
an ODE's trials nor the cases behind an incidence are whole. All arrays broadcast against each other.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from pendula.data import Floats

_TINY = 1e-200
_FITTED_SIZES = 1e-2, 1e6
_LARGEST_SIZE = 1e9
"""Beyond it the gamma functions lose more digits than the negative binomial differs from the Poisson."""


@dataclass(frozen=True)
class Distribution(ABC):
    """`spread` is a dispersion, the binomial's number of trials, or an sd."""

    spread: Any = 1.0
    is_for_counts: ClassVar[bool] = True
    background: ClassVar[float] = 1e-4
    """What optimisers add to every mean, so that a stray case where the model has none is not impossible."""

    @abstractmethod
    def log_probability(self, reports: Floats, mean: Floats) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def drawn(self, mean: Floats, random: np.random.Generator) -> np.ndarray: ...

    @abstractmethod
    def _in_scipy(self, mean: Floats) -> tuple[str, tuple[Any, ...]]:
        """Its name and arguments in `scipy.stats`."""

    def best_mean(self, reports: Floats) -> Floats:
        """That with which each report is most likely."""
        return reports

    def deviance(self, reports: Floats, mean: Floats) -> Floats:
        return 2 * (self.log_probability(reports, self.best_mean(reports)) - self.log_probability(reports, mean))

    def residuals(self, reports: Floats, mean: Floats) -> Floats:
        return np.sign(mean - self.best_mean(reports)) * np.sqrt(np.maximum(self.deviance(reports, mean), 0))

    def scores(self, reports: Floats, mean: Floats) -> Floats:
        """The log-likelihood's derivative by the mean and its Fisher information, as quasi-likelihood has them."""
        information = 1 / self.variance(mean)
        return np.array([(reports - mean) * information, information])

    def log_likelihood(self, low: Floats, high: Floats, mean: Floats) -> Floats:
        """Of reports on the last axis that lie from `low` to `high`, which mostly agree. It is 0 where they are NaN."""
        with np.errstate(all="ignore"):
            density = self.log_probability(low, mean)
            if (is_censored := low < high).any():
                spread, mean = (np.broadcast_to(each, density.shape)[..., is_censored] for each in (self.spread, mean))
                density[..., is_censored] = type(self)(spread)._log_between(low[is_censored], high[is_censored], mean)
        return np.where(is_missing, 0.0, density) if (is_missing := np.isnan(low)).any() else density

    def _log_between(self, low: Floats, high: Floats, mean: Floats) -> Floats:
        """log P(low ≤ report ≤ high), from the nearer tail. Where that underflows, the nearer end stands for all."""
        name, arguments = self._in_scipy(mean)
        law, before = getattr(import_module("scipy.stats"), name), low - self.is_for_counts
        above = law.sf(before, *arguments) - law.sf(high, *arguments)
        chance = np.where(mean < low, above, law.cdf(high, *arguments) - law.cdf(before, *arguments))
        nearest = self.log_probability(np.clip(mean, low, high), mean)
        return np.where(chance > _TINY, np.log(np.maximum(chance, _TINY)), nearest)

    def summand(self, mean: Floats) -> Floats:
        """The function of the spread that adds up when independent reports do."""
        return self.spread + np.zeros(mean.shape)

    @staticmethod
    def spread_of_sum(mean: Floats, summands: Floats) -> Floats:
        return summands


class Poisson(Distribution):
    def log_probability(self, reports: Floats, mean: Floats) -> Floats:
        return special.xlogy(reports, mean) - mean - special.gammaln(reports + 1)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviance(self, reports: Floats, mean: Floats) -> Floats:
        return 2 * (_log_ratios(reports, mean) - (reports - mean))

    def drawn(self, mean: Floats, random: np.random.Generator) -> np.ndarray:
        return random.poisson(mean)

    def _in_scipy(self, mean: Floats) -> tuple[str, tuple[Any, ...]]:
        return "poisson", (mean,)


class NegativeBinomial(Distribution):
    """Overdispersed counts, with the mean μ, the size k and the variance μ + μ²/k.

    log P(y) = log Γ(y + k) − log Γ(k) − log y! + y · log(μ/k) − (y + k) · log(1 + μ/k).
    """

    @classmethod
    def fitted(cls, counts: Floats, mean: Floats) -> "NegativeBinomial":
        """With the most likely size at these means (Lawless 1987, "Negative binomial and mixed Poisson regression")."""
        distinct, repeats = np.unique(counts, return_counts=True)

        def loss(log_size: float) -> float:
            candidate = cls(np.exp(log_size))
            return -(repeats @ candidate._log_coefficient(distinct) + candidate.log_kernel(counts, mean).sum())

        found = optimize.minimize_scalar(loss, bounds=np.log(_FITTED_SIZES), options={"xatol": 1e-4})
        return cls(float(np.exp(found.x)))

    @property
    def size(self) -> Any:
        return np.minimum(self.spread, _LARGEST_SIZE)

    def log_probability(self, reports: Floats, mean: Floats) -> Floats:
        return self._log_coefficient(reports) + self.log_kernel(reports, mean)

    def log_kernel(self, counts: Floats, mean: Floats) -> Floats:
        """The part of the log probability that depends on the mean."""
        odds = mean / self.size
        with np.errstate(divide="ignore", invalid="ignore"):  # as `xlogy`, which is not vectorised
            return counts * np.log(odds + (counts == 0)) - (counts + self.size) * np.log1p(odds)

    def variance(self, mean: Floats) -> Floats:
        return mean + mean**2 / self.size

    def deviance(self, reports: Floats, mean: Floats) -> Floats:
        size = self.size
        return 2 * (_log_ratios(reports, mean) - (reports + size) * np.log1p((reports - mean) / (mean + size)))

    def drawn(self, mean: Floats, random: np.random.Generator) -> np.ndarray:
        return random.poisson(random.gamma(self.size, mean / self.size))

    def summand(self, mean: Floats) -> Floats:
        return mean**2 / self.size

    @staticmethod
    def spread_of_sum(mean: Floats, summands: Floats) -> Floats:
        """The size that gives the sum its variance."""
        return (mean**2 + _TINY) / (summands + _TINY)

    def _log_coefficient(self, counts: Floats) -> Floats:
        return special.gammaln(counts + self.size) - special.gammaln(self.size) - special.gammaln(counts + 1)

    def _in_scipy(self, mean: Floats) -> tuple[str, tuple[Any, ...]]:
        return "nbinom", (self.size, self.size / (self.size + mean))


class Binomial(Distribution):
    background = 1e-30

    def log_probability(self, reports: Floats, mean: Floats) -> Floats:
        chance, rest = self._chance(mean), np.maximum(self.spread - reports, 0)
        ways = special.gammaln(self.spread + 1) - special.gammaln(reports + 1) - special.gammaln(rest + 1)
        density = ways + special.xlogy(reports, chance) + special.xlog1py(rest, -chance)
        return np.where(reports <= self.spread + 1e-6, density, -np.inf)

    def variance(self, mean: Floats) -> Floats:
        return mean * np.maximum(1 - self._chance(mean), 1e-6)

    def drawn(self, mean: Floats, random: np.random.Generator) -> np.ndarray:
        return random.binomial((self.spread + random.random(mean.shape)).astype(int), self._chance(mean))

    def _chance(self, mean: Floats) -> Floats:
        return np.clip(mean / np.maximum(self.spread, _TINY), 0, 1)

    def _in_scipy(self, mean: Floats) -> tuple[str, tuple[Any, ...]]:
        return "binom", (np.ceil(self.spread), mean / np.maximum(np.ceil(self.spread), 1))


@dataclass(frozen=True)
class BetaBinomial(Distribution):
    """Of n `trials`, each with a chance p that is beta distributed with a + b = k, the dispersion.

    The variance is n · p · (1 − p) · (k + n) / (k + 1).
    """

    trials: Any = 1.0
    background = 1e-30

    def log_probability(self, reports: Floats, mean: Floats) -> Floats:
        (a, b), rest = self._shapes(mean), self.trials - reports
        ways = -np.log1p(self.trials) - special.betaln(reports + 1, rest + 1)
        return ways + special.betaln(reports + a, rest + b) - special.betaln(a, b)

    def best_mean(self, reports: Floats) -> Floats:
        """By the fixed-point iteration of Minka (2000, "Estimating a Dirichlet distribution")."""
        mean = reports
        for _ in range(20):
            a, b = self._shapes(mean)
            found, missed = (
                k * (special.digamma(n + k) - special.digamma(k)) for k, n in ((a, reports), (b, self.trials - reports))
            )
            mean = self.trials * found / (found + missed)
        return mean

    def variance(self, mean: Floats) -> Floats:
        return Binomial(self.trials).variance(mean) * (self.spread + self.trials) / (self.spread + 1)

    def drawn(self, mean: Floats, random: np.random.Generator) -> np.ndarray:
        return random.binomial(np.rint(self.trials).astype(int), random.beta(*self._shapes(mean)))

    def _shapes(self, mean: Floats) -> tuple[Floats, Floats]:
        chance, size = np.clip(mean / np.maximum(self.trials, 1), 1e-15, 1 - 1e-15), np.minimum(self.spread, 1e7)
        return size * chance, size * (1 - chance)

    def _in_scipy(self, mean: Floats) -> tuple[str, tuple[Any, ...]]:
        return "betabinom", (self.trials, *self._shapes(mean))


class Normal(Distribution):
    is_for_counts, background = False, 0.0

    def log_probability(self, reports: Floats, mean: Floats) -> Floats:
        return -0.5 * self.residuals(reports, mean) ** 2 - np.log(self.spread * np.sqrt(2 * np.pi))

    def variance(self, mean: Floats) -> Floats:
        return self.summand(mean)

    def residuals(self, reports: Floats, mean: Floats) -> Floats:
        return (mean - reports) / self.spread

    def drawn(self, mean: Floats, random: np.random.Generator) -> np.ndarray:
        return random.normal(mean, self.spread)

    def summand(self, mean: Floats) -> Floats:
        return self.spread**2 + np.zeros(mean.shape)

    @staticmethod
    def spread_of_sum(mean: Floats, summands: Floats) -> Floats:
        return np.sqrt(summands)

    def _in_scipy(self, mean: Floats) -> tuple[str, tuple[Any, ...]]:
        return "norm", (mean, self.spread)


class LogNormal(Distribution):
    """The logarithm is normal with the sd σ, around log(mean) − σ² / 2."""

    is_for_counts, background = False, 1e-30

    def log_probability(self, reports: Floats, mean: Floats) -> Floats:
        return -0.5 * self.residuals(reports, mean) ** 2 - np.log(reports * self.spread * np.sqrt(2 * np.pi))

    def best_mean(self, reports: Floats) -> Floats:
        return reports * np.exp(self.spread**2 / 2)

    def residuals(self, reports: Floats, mean: Floats) -> Floats:
        return np.log(mean / self.best_mean(reports)) / self.spread

    def scores(self, reports: Floats, mean: Floats) -> Floats:
        slope = 1 / (self.spread * mean)
        with np.errstate(divide="ignore"):  # a censored report may reach down to 0
            return np.array([-self.residuals(reports, mean) * slope, slope**2])

    def variance(self, mean: Floats) -> Floats:
        return mean**2 * np.expm1(self.spread**2)

    def drawn(self, mean: Floats, random: np.random.Generator) -> np.ndarray:
        return mean * random.lognormal(-(self.spread**2) / 2, self.spread, mean.shape)

    def summand(self, mean: Floats) -> Floats:
        return self.variance(mean + self.background)

    @staticmethod
    def spread_of_sum(mean: Floats, summands: Floats) -> Floats:
        return np.sqrt(np.log1p(summands / (mean + LogNormal.background) ** 2))

    def _in_scipy(self, mean: Floats) -> tuple[str, tuple[Any, ...]]:
        return "lognorm", (self.spread, 0, mean * np.exp(-(self.spread**2) / 2))


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "poisson": Poisson,
    "negbin": NegativeBinomial,
    "binomial": Binomial,
    "betabinomial": BetaBinomial,
    "normal": Normal,
    "lognormal": LogNormal,
}


def _log_ratios(reports: Floats, mean: Floats) -> Floats:
    """y · log(y / μ), in a form that keeps its digits where the two are close."""
    return reports * np.log1p(np.maximum((reports - mean) / mean, -1 + 1e-15))
