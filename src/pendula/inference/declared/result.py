"""A fit by maximum likelihood to a model's own observations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.inference.declared.evaluating import Likelihood, assumptions_of, likelihood_at
from pendula.inference.declared.objective import StreamObjective
from pendula.inference.diagnostics import start_warnings
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.inference.optimize.derivative_free import METHODS
from pendula.inference.optimize.multistart import scanned
from pendula.inference.optimize.result import Search, StoppingRule
from pendula.inference.result import Fit, root_mean_square
from pendula.inference.saved.saved_fit import SavedFit
from pendula.inference.uncertainty.coupling import coupling_warnings
from pendula.inference.uncertainty.identifiability import identifiability_warnings
from pendula.inference.uncertainty.intervals import Uncertainty, assess_likelihood, chance_note
from pendula.io import Content
from pendula.parallel import map_parts, one_blas_thread


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodFit(Fit):
    """Its series are the model's observations. With a filter, the likelihood is that of the stochastic model."""

    _objective: StreamObjective
    _filter: ParticleFilter | None = None

    @cached_property
    def likelihood(self) -> Likelihood:
        """At the fitted values."""
        with one_blas_thread():
            return likelihood_at(self._objective, self._search.point, self._filter)

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.log_likelihood

    @property
    def loss(self) -> float:
        """−2 times the log-likelihood."""
        return -2 * self.log_likelihood

    @cached_property
    def aic(self) -> float:
        weekdays = 6 * len({each.source for each in self._objective.observations.series if each.weekdays is not None})
        return 2 * (len(self._objective.unknowns) + weekdays) + self.loss

    @cached_property
    def warnings(self) -> list[str]:
        unknowns = self._objective.unknowns
        vague = identifiability_warnings(unknowns, self._search.point, self._uncertainty) if len(unknowns) else []
        vague += [] if self._filter else coupling_warnings(self._objective, self._search.point)
        return [*self.search_warnings, *start_warnings(self._objective), *vague, *self.likelihood.warnings]

    @cached_property
    def notes(self) -> list[str]:
        objective = self._objective
        return [*assumptions_of(objective), *(self.likelihood.notes if self._filter else chance_note(objective))]

    def findings(self) -> list[str]:
        lines = super().findings()
        said = len(lines) - len(self.warnings)
        lines[said:said] = self.likelihood.findings()[:2]
        return lines if self._search.converged else [lines.pop(said + 2), *lines]

    def _quality(self) -> dict[str, Any]:
        likelihood = self.likelihood
        return super()._quality() | {
            "loss": {"name": "likelihood", "value": self.loss},
            "log_likelihood": likelihood.log_likelihood,
            "standard_error": likelihood.standard_error,
            "benchmark": likelihood.benchmark,
        }

    def files(self) -> dict[str, Content]:
        return {**super().files(), **self.likelihood.tables()}

    @cached_property
    def _errors(self) -> dict[str, float]:
        streams = self._objective.observations
        residuals = self.curves["fitted"].values - streams.values
        errors = {stream.name: root_mean_square(each) for stream, each in zip(streams.series, residuals, strict=True)}
        return {streams.main.source: root_mean_square(residuals[: streams.main_parts].sum(axis=0))} | errors

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        with one_blas_thread():
            return assess_likelihood(self._objective, self._search)

    def _to_save(self) -> SavedFit:
        saved = super()._to_save()
        return replace(saved, engine=self._filter.engine) if self._filter else saved


def maximised(objective: StreamObjective, method: str, stopping: StoppingRule, starts: int) -> Search:
    """The best search from the scanned first guess and from `starts` - 1 points spread over the bounds."""
    unknowns = objective.unknowns
    objective.expected(unknowns.first[None])  # a model that cannot run at all says why
    shares = np.random.default_rng(objective.setup.seed).random((starts - 1, len(unknowns.blocks)))[:, unknowns.owners]
    spread = np.where(unknowns.asked, unknowns.low + shares * (unknowns.high - unknowns.low), unknowns.first)
    firsts = [unknowns.first] if method == "dichotomy" else [scanned(objective), *spread]
    job = objective, method if unknowns.asked.any() else "least-squares", stopping
    searches = map_parts(_search_from, job, firsts, "Fitting from several starts", resumable=len(firsts) > 1)
    best = min(searches, key=lambda each: each.loss)
    if not np.isfinite(best.loss):
        likelihood_at(objective, best.point, None)  # says which report is impossible
    return best


def _search_from(job: tuple[StreamObjective, str, StoppingRule], first: Floats) -> Search:
    objective, method, stopping = job
    return METHODS[method](objective, first, stopping)
