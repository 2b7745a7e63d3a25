"""A model's likelihood at given values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, InputError, listed
from pendula.inference.benchmark import benchmark
from pendula.inference.diagnostics import assumptions, share_warnings
from pendula.inference.filtering.estimate import Estimate, estimated
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.inference.filtering.states import STATES_FILE, filtered_states
from pendula.inference.problem import Problem
from pendula.io import Result

_FEW_EFFECTIVE = 10
BLOCK_NOTE = "Small blocks of regions are resampled apart (a block filter), which can bias the likelihood a little."


@dataclass(frozen=True, eq=False, repr=False)
class Likelihood(Result):
    """The log-likelihood of a model's observations, with all constants, beside that of a statistical benchmark."""

    _problem: Problem
    _estimate: Estimate
    method: str
    _point: Floats
    _filter: ParticleFilter | None
    notes: tuple[str, ...] = ()

    @property
    def log_likelihood(self) -> float:
        return self._estimate.total

    @property
    def standard_error(self) -> float:
        """Of the filter's chance. 0 for the ODE."""
        return self._estimate.standard_error

    @cached_property
    def by_date(self) -> pd.DataFrame:
        """Each `date`'s `log_likelihood` given the earlier ones, the `benchmark`'s, and the `effective_sample_size`.

        For a block filter that is the smallest among the regions.
        """
        streams, estimate = self._problem.streams, self._estimate
        columns = {
            "date": streams.dates,
            "log_likelihood": estimate.by_date.sum(axis=1),
            "effective_sample_size": estimate.effective.min(axis=1),
            "benchmark": benchmark(streams),
        }
        return pd.DataFrame(columns).iloc[np.unique(streams.cells[1])].reset_index(drop=True)

    @cached_property
    def states(self) -> pd.DataFrame | None:
        """On the stochastic engine, quantiles of each compartment by date and region, given the reports up to then."""
        return self._filter and filtered_states(
            self._problem, self._filter, self._point[None], self._estimate.particles
        )

    @property
    def benchmark(self) -> float:
        return float(self.by_date["benchmark"].sum())

    @cached_property
    def warnings(self) -> list[str]:
        rows, warnings = self.by_date, share_warnings(self._problem, self._point)
        if len(thin := rows["date"][rows["effective_sample_size"] < _FEW_EFFECTIVE]):
            warnings.append(
                f"Fewer than {_FEW_EFFECTIVE} particles explain the reports of "
                f"{listed(thin.dt.strftime('%Y-%m-%d'), most=4)}, so the estimate is probably too low. Look for an "
                f"outlier there, allow for more noise, or raise {Argument('particles')}."
            )
        elif not self.standard_error <= 1:
            warnings.append(f"The passes of the filter disagree. Raise {Argument('particles')}.")
        return warnings

    def findings(self) -> list[str]:
        estimate, gain = self._estimate, self.log_likelihood - self.benchmark
        how = self.method
        if estimate.passes:
            how += f", {estimate.passes} × {estimate.particles:,} particles, standard error {self.standard_error:.2g}"
        return [
            f"The log-likelihood of {self._problem.setup.model.name} is {self.log_likelihood:,.3f} for "
            f"{len(self._problem.streams.is_exact):,} reports ({how}).",
            f"A benchmark that predicts each report from the one before has {self.benchmark:,.3f}, so the model is "
            f"{abs(gain):,.1f} {'better' if gain >= 0 else 'worse'} at these values.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def summary(self) -> dict[str, Any]:
        return {
            "model": self._problem.setup.model.name,
            "log_likelihood": self.log_likelihood,
            "standard_error": self.standard_error,
            "benchmark": self.benchmark,
            "method": self.method,
            "particles": self._estimate.particles or None,
            "passes": self._estimate.passes or None,
            "warnings": self.warnings,
            "notes": [*self.notes, *assumptions(self._problem, self._point)],
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"by_date.csv": self.by_date} | ({} if self.states is None else {STATES_FILE: self.states})


def likelihood_at(
    problem: Problem, point: Floats, particle_filter: ParticleFilter | None, particles: int | None = None
) -> Likelihood:
    streams, method, notes = problem.streams, "exact", []
    if particle_filter:
        estimate = estimated(particle_filter, problem.candidates(point[None]).setup, particles)
        method = "block particle filter" if particle_filter.by_blocks else "particle filter"
        if particle_filter.by_blocks:
            notes.append(BLOCK_NOTE)
    else:
        by_date = np.zeros(streams.values.shape[1:])
        terms = streams.terms(problem.moments(point[None]), with_background=False)
        np.add.at(by_date, streams.cells[1:], streams.log_likelihoods(terms)[0])
        estimate = Estimate(by_date, 0.0, np.full(by_date.shape, np.nan), 0, 0)
    if len(impossible := np.argwhere(~np.isfinite(estimate.by_date))):
        date, block = impossible[0]
        is_local = estimate.by_date.shape[1] == len(streams.columns) > 1
        pairs = zip(streams.series, streams.reported[:, date, [block] if is_local else slice(None)], strict=True)
        reports = listed(f"{each.name} = {np.nansum(own):,g}" for each, own in pairs if not np.isnan(own).all())
        where = f"on {streams.dates[date]:%Y-%m-%d}" + (f" in {streams.columns[block]}" if is_local else "")
        more = f"raise {Argument('particles')}, " if particle_filter else ""
        raise InputError(
            f"{'All particles have weight zero' if particle_filter else 'The likelihood is zero'} {where}: at these "
            f"values the model cannot give {reports or 'what is known of that row'}. Check that row, "
            f"{Argument('initial')} and {Argument('time_zero')}; {more}change the parameters, or let imports or wider "
            "errors explain it."
        )
    return Likelihood(problem, estimate, method, point, particle_filter, tuple(notes))
