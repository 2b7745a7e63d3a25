"""Negative binomial regression of each region's share of a week's cases, with and without a network.

The mean is μ = the week's total · Σ w · predictor, with w ≥ 0. As in the endemic-epidemic model (Held, Höhle and
Hofmann 2005) there are autoregressive, endemic and neighbourhood terms. Two-fold cross-validation takes alternate
weeks, since an early and a late half would fit a wave's rise and score its fall, which hides the network.
The constants were chosen during development, and no script derives them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, sparse

from pendula.data import Cases, Floats, Mixing, Mobility, per_head
from pendula.observation import NegativeBinomial, exponential_sums

_HALF_LIFE = np.log(0.5) / np.log(0.6)
"""A region's earlier weeks keep 0.6 of their weight from one week to the next."""
_PRIOR_CASES = 5.0
"""A count of about this size says as much about a region as the mean of all regions does."""
_FLOOR = 0.05
"""Expected cases that every region has, so that a first case is not impossible."""


@dataclass(frozen=True, eq=False)
class ShareRegression:
    """`counts[week, region]` is to be predicted where `known`, from `last` week's cases and `earlier` ones.

    The weeks at the positions `parity`, `parity` + 2 and so on are held out. `mobility[week, region]` scales the
    commuting that carried last week's cases. `guesses` are incidences that the model has before any network is added.
    """

    dates: pd.DatetimeIndex
    counts: Floats
    known: NDArray[np.bool_]
    last: Floats
    earlier: Floats
    population: Floats
    period: str
    mobility: Floats | None = None
    guesses: tuple[Floats, ...] = ()
    parity: int = 0

    @classmethod
    def of(cls, weeks: Cases, population: Floats, mobility: Mobility | None = None) -> "ShareRegression":
        seen, cases = np.isfinite(weeks.values), np.maximum(np.nan_to_num(weeks.values), 0)
        # A region that did not report passes on the mean incidence, which favours no network.
        mean = cases.sum(axis=1) * per_head(seen @ population)
        filled = np.where(seen, cases, mean[:, None] * population)
        earlier = exponential_sums(filled * per_head(filled.sum(axis=1, keepdims=True)), _HALF_LIFE)
        known = seen[1:] & seen[:-1]
        counts = cases[1:] * known
        kept = (known.sum(axis=1) > 1) & (counts.sum(axis=1) > 0) & ((cases[:-1] * known).sum(axis=1) > 0)
        dates = weeks.dates[1:][kept]
        factors = None if mobility is None else mobility.behind(dates, weeks.period)
        return cls(
            dates, counts[kept], known[kept], filled[:-1][kept], earlier[:-1][kept], population, weeks.period, factors
        )

    @property
    def training(self) -> slice:
        return slice(1 - self.parity, None, 2)

    @property
    def held_out(self) -> slice:
        return slice(self.parity, None, 2)

    @cached_property
    def folds(self) -> list["ShareRegression"]:
        return [replace(self, parity=parity) for parity in (0, 1)]

    def own_score(self) -> float:
        """The log score of all weeks, each while held out, from a region's own cases alone."""
        return sum(fold._score(fold._predictors[:2], *fold._fitted(fold._predictors[:2])) for fold in self.folds)

    def base_score(self) -> float:
        """The same with uniform mixing and the `guesses`."""
        return sum(fold._score(fold._predictors, *fold._base_fit) for fold in self.folds)

    def score_with(self, incidence: Floats) -> float:
        """The same with one more predictor. The search goes on from the fit without it, and so takes few steps."""
        added, total = self._as_expected(incidence * self.population)[None], 0.0
        for fold in self.folds:
            predictors, (weights, noise) = np.concatenate([fold._predictors, added]), fold._base_fit
            weights = fold._weights(predictors, np.append(weights, 0), noise)
            total += fold._score(predictors, weights, fold._noise(predictors, weights))
        return total

    def met(self, residence: sparse.csr_array, by_amount: bool = False) -> Floats:
        """Last week's incidence among the other regions' residents whom each region meets.

        How many it meets is left out on purpose. Small regions have more commuters and noisier counts, so
        that would pull them towards the mean, and gain without any spread along the links. Only its change over time
        counts: as mobility falls, a region's own incidence takes the others' place. `by_amount` lets it all count,
        which is fair where the control and the placebos have as many commuters in each region.
        """
        mixing = Mixing(self.population, residence, self.mobility)
        own, outside = self.last * per_head(self.population), mixing.met(self.population) - mixing.own
        others = self._ratio(mixing.met(self.last) - mixing.own * own, outside)
        if (weight := outside.clip(0) if by_amount else self.mobility) is None:
            return others
        return own + (others - own) * weight / (weight.max() or 1)

    def around(self, weights: sparse.csr_array) -> Floats:
        """Last week's incidence around each region, if a resident of j counts `weights[i, j]` for region i."""
        return self._ratio(self.last @ weights.T, weights @ self.population)

    def _ratio(self, cases: Floats, people: Floats) -> Floats:
        is_linked = people > 1e-9
        return np.where(is_linked, np.maximum(cases, 0) / np.where(is_linked, people, 1), self._mean_incidence)

    @cached_property
    def _mean_incidence(self) -> Floats:
        return self.last.sum(axis=1, keepdims=True) / self.population.sum()

    @cached_property
    def _predictors(self) -> Floats:
        """A region's last week; its earlier weeks; the mean; its last week drawn to the mean if small; the guesses."""
        even = self._mean_incidence * self.population
        shrunk = even * (self.last + _PRIOR_CASES) / (even + _PRIOR_CASES)
        guessed = (incidence * self.population for incidence in self.guesses)
        return np.array([self._as_expected(each) for each in (self.last, self.earlier, even, shrunk, *guessed)])

    def _as_expected(self, predictor: Floats) -> Floats:
        predictor = predictor * self.known
        return predictor * per_head(predictor.sum(axis=1, keepdims=True)) * self.counts.sum(axis=1, keepdims=True)

    @cached_property
    def _base_fit(self) -> tuple[Floats, NegativeBinomial]:
        return self._fitted(self._predictors)

    def _fitted(self, predictors: Floats) -> tuple[Floats, NegativeBinomial]:
        """The weights and the negative binomial's size, each fitted in turn given the other."""
        weights, noise = np.full(len(predictors), 1 / len(predictors)), NegativeBinomial(10.0)
        for _ in range(4):
            weights = self._weights(predictors, weights, noise)
            noise = self._noise(predictors, weights)
        return weights, noise

    def _noise(self, predictors: Floats, weights: Floats) -> NegativeBinomial:
        return NegativeBinomial.fitted(self._in_training(self.counts), weights @ self._in_training(predictors) + _FLOOR)

    def _in_training(self, values: Floats) -> Floats:
        """The known cells of `[..., week, region]`. A mask would lay them out in an order that slows every product."""
        weeks = values[..., self.training, :]
        return weeks.reshape(*weeks.shape[:-2], -1).compress(self.known[self.training].ravel(), axis=-1)

    def _weights(self, predictors: Floats, start: Floats, noise: NegativeBinomial) -> Floats:
        """Fisher scoring: least squares weighted by 1 / variance, with no weight below 0."""
        design, counts, weights = self._in_training(predictors), self._in_training(self.counts), start

        def log_likelihood(weights: Floats) -> float:
            return noise.log_kernel(counts, weights @ design + _FLOOR).sum()

        best = log_likelihood(weights)
        for _ in range(50):
            mean = weights @ design + _FLOOR
            weighted = design / noise.variance(mean)
            information = weighted @ design.T
            root = np.linalg.cholesky(information + 1e-10 * information.trace() * np.eye(len(design)))
            step = optimize.nnls(root.T, np.linalg.solve(root, weighted @ (counts - _FLOOR)))[0] - weights
            while (reached := log_likelihood(weights + step)) < best and np.abs(step).max() > 1e-6:
                step /= 2
            weights, best = weights + step, reached
            if np.abs(step).max() < 1e-3:
                break
        return weights

    def _score(self, predictors: Floats, weights: Floats, noise: NegativeBinomial) -> float:
        counts, mean = self.counts[self.held_out], np.tensordot(weights, predictors[:, self.held_out], 1) + _FLOOR
        return float(noise.log_probability(counts, mean)[self.known[self.held_out]].sum())
