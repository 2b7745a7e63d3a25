"""Proposals that are learned from earlier draws, so that nobody has to tune them.

One kind is independent of the present point: a mixture of Student's t, fitted by expectation maximisation. The other
adds the difference of two earlier draws (ter Braak and Vrugt 2008, Statistics and Computing 18, 435-446).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from pendula.data import Floats

_MOST_DRAWS, _ITERATIONS = 2000, 15


@dataclass(frozen=True, eq=False)
class Proposal:
    """`roots[component]` are the Cholesky factors of the covariances. `archive` holds the draws it was learned from."""

    weights: Floats
    means: Floats
    roots: Floats
    archive: Floats

    @classmethod
    def learned(cls, draws: Floats, random: np.random.Generator, may_mix: bool = False) -> "Proposal":
        """With as many components as best predict the second half of `draws` from the first."""
        draws = draws[:: -(-len(draws) // _MOST_DRAWS)]
        first, second = np.array_split(draws, 2)
        counts = [count for count in (2, 4, 8) if may_mix and 10 * count * draws.shape[1] <= len(first)]
        scores = {count: _mixture(first, count, random).log_density(second).mean() for count in (1, *counts)}
        return _mixture(draws, max(scores, key=lambda count: scores[count] - 0.01 * count), random)

    @property
    def freedom(self) -> int:
        """Tails heavier than the posterior's keep a chain from sticking, but cost more with more dimensions."""
        return 4 + self.means.shape[1]

    def fresh(self, count: int, random: np.random.Generator) -> Floats:
        chosen = random.choice(len(self.weights), count, p=self.weights)
        steps = np.einsum("kij,kj->ki", self.roots[chosen], random.standard_normal((count, self.means.shape[1])))
        return self.means[chosen] + steps * np.sqrt(self.freedom / random.chisquare(self.freedom, (count, 1)))

    def near(self, points: Floats, random: np.random.Generator) -> Floats:
        """Symmetric steps, from a tenth of the best length for a normal posterior to half as long again."""
        one, other = self.archive[random.integers(len(self.archive), size=(2, len(points)))]
        lengths = 2.38 / np.sqrt(2 * points.shape[1]) * 10 ** random.triangular(-1, 0, 0.2, (len(points), 1))
        return points + lengths * (one - other + 0.1 * random.standard_normal(points.shape) @ self.roots[0].T)

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self.by_component(points), axis=0)

    def by_component(self, points: Floats) -> Floats:
        size, freedom = points.shape[1], self.freedom
        distances = (((points - self.means[:, None]) @ self._whitening) ** 2).sum(axis=2)
        constant = (
            special.gammaln((freedom + size) / 2) - special.gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        )
        log_peaks = np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1) + constant
        return log_peaks[:, None] - (freedom + size) / 2 * np.log1p(distances / freedom)

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(self.roots).swapaxes(1, 2)


def _mixture(draws: Floats, count: int, random: np.random.Generator) -> Proposal:
    size = draws.shape[1]
    whole: Any = np.atleast_2d(np.cov(draws.T))
    whole = whole + np.diag(1e-9 * np.diag(whole) + 1e-18)
    if count == 1:
        return Proposal(np.ones(1), draws.mean(axis=0)[None], np.linalg.cholesky(whole)[None], draws)
    roots = np.tile(np.linalg.cholesky(whole / count), (count, 1, 1))
    mixture = Proposal(np.full(count, 1 / count), random.choice(draws, count, replace=False), roots, draws)
    for _ in range(_ITERATIONS):
        shares = special.softmax(mixture.by_component(draws), axis=0) + 1e-12
        totals = shares.sum(axis=1)
        means = shares @ draws / totals[:, None]
        offsets = draws - means[:, None]
        # Some draws' worth of the whole covariance keeps a component from closing in on a point that was held long.
        scatter = (shares[:, :, None] * offsets).swapaxes(1, 2) @ offsets + (size + 2) * whole
        roots = np.linalg.cholesky(scatter / (totals + size + 2)[:, None, None])
        mixture = Proposal(totals / totals.sum(), means, roots, draws)
    return mixture
