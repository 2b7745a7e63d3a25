"""Spreads by the Laplace approximation to the marginal likelihood, and values by penalised Fisher scoring.

With the information H = JᵀWJ of the reports and the precision Q of the prior, the values θ integrate out to

    −2 log p(reports | φ) ≈ −2 log L(θ) + θᵀQθ − gᵀ(H + Q)⁻¹g + log |H + Q| − log |Q|,

where g is the gradient of the log posterior (Wood 2011, Journal of the Royal Statistical Society B 73, 3-36). The
hyperparameters φ are the spreads and the noise of the reports. Each round takes one Jacobian, finds the most probable
φ without a further run, and steps towards the best θ. The doubt about φ widens the intervals (Kass and Steffey 1989).
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize, special

from pendula.data import Floats
from pendula.inference.optimize import Search, StoppingRule, least_squares
from pendula.inference.problem import Problem
from pendula.inference.search.jacobian import jacobian_at, objective_of
from pendula.inference.uncertainty.immunity import with_immunity
from pendula.inference.uncertainty.intervals import NORMAL_QUANTILE, Uncertainty, dispersion_of
from pendula.parallel import report_progress

_ROUNDS = 40
_SETTLED = 1e-3
"""The search ends when a step gains less than this for each unknown. Fitting noise would gain about 1."""
_FLATTEST = 0.4
"""The curvature of a logit that only its uniform prior holds."""


class Laplace:
    """The posterior around `point`. Hyperparameters are given as logits between their bounds."""

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.problem, self.point, self.hyper, self.latent = problem, point, problem.noise, ~problem.noise
        self.jacobian = jacobian_at(Problem.means, problem, point, self.latent)
        self.moments = problem.moments(point[None])
        self.low, self.range = (
            problem.unknowns.low[self.hyper],
            (problem.unknowns.high - problem.unknowns.low)[self.hyper],
        )
        self._of_reports = lru_cache(maxsize=4)(self._reports_at)

    def tuned(self) -> Floats:
        """The point with the most probable hyperparameters."""
        first = self._logits(self.point)
        options = {"eps": 1e-4, "gtol": 0.05, "ftol": 0.0, "maxiter": 25}
        found = optimize.minimize(self._cost, first, bounds=[(-16, 8)] * len(first), options=options)
        return self._point(found.x)

    def normal_equations(self, point: Floats, _: np.ndarray | None = None) -> tuple[Floats, Floats]:
        """H + Q and −g, with the hyperparameters of `point`."""
        prior, unknowns = self.problem.prior, self.problem.unknowns
        information, score, _loss = self._reports(point)
        precision = prior.precision(point)[np.ix_(self.latent, self.latent)]
        vague = np.diag(unknowns.widest_sds[self.latent] ** -2.0)
        return information + precision + vague, precision @ (point - prior.centre)[self.latent] - score

    def uncertainty(self, point: Floats) -> tuple[Uncertainty, float]:
        """Also the effective number of values, tr H(H + Q)⁻¹."""
        problem, logits = self.problem, self._logits(point)
        inverse = linalg.inv(self.normal_equations(point)[0])
        effective = float((inverse * self._reports(point)[0]).sum())
        scores, information = problem.scores(point)
        residuals = scores / np.sqrt(np.maximum(information, 1e-300)) * problem.streams.is_exact
        axes = self._axes(logits)
        shifts = np.array([self._step(logits + axis)[0] - self._step(logits - axis)[0] for axis in axes.T]) / 2
        covariance = np.zeros((len(point), len(point)))
        covariance[np.ix_(self.latent, self.latent)] = (
            inverse * dispersion_of(problem, residuals, information, effective) + shifts.T @ shifts
        )
        sides = NORMAL_QUANTILE * np.array([[-1], [1]])
        plain = problem.unknowns.clip(point + sides * np.sqrt(np.diag(covariance)))
        low, high = with_immunity(problem, point, covariance, plain)
        ends = [self._point(each)[self.hyper] for each in logits + sides * np.linalg.norm(axes, axis=1)]
        low[self.hyper], high[self.hyper] = ends
        covariance[self.hyper, self.hyper] = ((ends[1] - ends[0]) / (2 * NORMAL_QUANTILE)) ** 2
        return Uncertainty(
            method="Laplace approximation, widened by the doubt about the spreads",
            low=low,
            high=high,
            covariance=covariance,
            edges=point[None],
            chance=np.zeros(covariance.shape),
            slack=2 * special.chdtri(len(point), 0.01),
        ), effective

    def _cost(self, logits: Floats) -> float:
        """−2 log posterior of the hyperparameters."""
        point, prior = self._point(logits), self.problem.prior
        of_prior = prior.penalties(point[None])[0] + sum(each.cost_of_spreads(point) for each in prior.hierarchies)
        of_logits = -2 * (special.log_expit(logits) + special.log_expit(-logits)).sum()
        return self._reports(point)[2] + of_prior + of_logits + self._step(logits)[1]

    def _step(self, logits: Floats) -> tuple[Floats, float]:
        """Newton's step to the best values, and log |H + Q| − gᵀ(H + Q)⁻¹g."""
        matrix, gradient = self.normal_equations(self._point(logits))
        factor = linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        step = -linalg.cho_solve(factor, gradient, check_finite=False)
        return step, 2 * np.log(np.diag(factor[0])).sum() + gradient @ step

    def _axes(self, logits: Floats) -> Floats:
        """Columns of one sd along each principal axis of the hyperparameters' posterior."""
        width, level, count = 0.3, self._cost(logits), len(logits)
        units, bends = width * np.eye(count), np.zeros((count, count))
        for i, j in zip(*np.tril_indices(count), strict=True):
            way = np.maximum(units[i], units[j])
            bends[i, j] = bends[j, i] = (self._cost(logits + way) + self._cost(logits - way) - 2 * level) / width**2
        own = np.diag(bends)
        curvature = np.where(np.eye(count, dtype=bool), bends, (bends - own - own[:, None]) / 2) / 2
        values, vectors = np.linalg.eigh(curvature)
        return vectors / np.sqrt(np.maximum(values, _FLATTEST))

    def _reports(self, point: Floats) -> tuple[Floats, Floats, float]:
        """H, the gradient of log L, and −2 log L. They do not change with the spreads, and take longest."""
        return self._of_reports(tuple(np.where(self.problem.unknowns.of_role("spread"), self.point, point)[self.hyper]))

    def _reports_at(self, hyperparameters: tuple[float, ...]) -> tuple[Floats, Floats, float]:
        point, streams = self.point.copy(), self.problem.streams
        point[self.hyper] = hyperparameters
        terms = streams.terms(streams.with_spreads(self.moments, self.problem.tracks(point[None])))
        scores, information = streams.scores(terms)
        loss = -2 * float(streams.log_likelihoods(terms).sum())
        return self.jacobian.gram(np.sqrt(information)), self.jacobian.times(scores), loss

    def _logits(self, point: Floats) -> Floats:
        return special.logit(((point[self.hyper] - self.low) / self.range).clip(1e-7, 0.999))

    def _point(self, logits: Floats) -> Floats:
        point = self.point.copy()
        point[self.hyper] = self.low + special.expit(logits) * self.range
        return point


def most_probable(problem: Problem, first: Floats, stopping: StoppingRule) -> tuple[Search, Laplace]:
    """All losses on the path are those with the last hyperparameters."""
    path, objective, settled = [first], objective_of(problem), (stopping.tolerance or _SETTLED) * max(len(first), 20)
    for done in range(rounds := stopping.steps or _ROUNDS):
        report_progress("Fitting", done, rounds)
        laplace = Laplace(problem, path[-1])
        scoring = replace(objective, normal_equations=laplace.normal_equations)
        step = least_squares(scoring, laplace.tuned(), StoppingRule(1e-12, 1), laplace.latent)
        path.append(step.point)
        if converged := bool(step.losses[0] - step.loss < settled):
            break
    report_progress("Fitting", rounds, rounds)
    return Search(np.array(path), problem.losses(np.where(problem.noise, path[-1], path)), converged), laplace
