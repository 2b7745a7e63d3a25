"""The result of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pendula import limits
from pendula.data import Cases, DateLike, Floats, Regions, Subject, as_day
from pendula.errors import Argument, InputError
from pendula.inference import projection
from pendula.inference.diagnostics import (
    assumptions,
    data_warnings,
    rounded,
    search_warnings,
    share_warnings,
    warnings_on_ends,
    warnings_on_last_days,
)
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.inference.filtering.states import STATES_FILE, states_table
from pendula.inference.filtering.surface import Surface
from pendula.inference.likelihoods import Likelihood, likelihood_at
from pendula.inference.optimize import Search
from pendula.inference.parameters.vector import AWAY
from pendula.inference.problem import LIKELIHOOD, Problem
from pendula.inference.saved.drawing import affordable, at_point, with_draws
from pendula.inference.saved.draws import Kind
from pendula.inference.saved.reading import FILE_NAME
from pendula.inference.saved.saved_fit import SavedFit
from pendula.inference.uncertainty.identifiability import identifiability_warnings
from pendula.inference.uncertainty.intervals import Uncertainty, assess, plausible_points
from pendula.inference.uncertainty.shortfall import Shortfall, shortfall_at
from pendula.io import Content, Result
from pendula.model import Model
from pendula.observation import OVERDISPERSION
from pendula.parallel import one_blas_thread
from pendula.texts import as_html

_MOST_LISTED = 12
_BAND_VALUES = 20_000_000
_RANDOM_POINTS = 10
"""Draws on a random engine, where each has all its replicates."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model. Intervals, and the warnings and bands that rest on them, are worked out on first use.

    A value for one region is labelled like `beta@07111`, one for an age group like `severe@65+`, and one from a date
    on like `beta@2022-01-15`.
    """

    _surface: Surface
    _search: Search
    method: str
    _drawn: ClassVar[tuple[Kind, int]] = "normal approximation", 200
    """Where the draws of the saved fit come from, and how many it keeps at most."""

    @property
    def model(self) -> Model:
        """With the fitted values as its defaults."""
        return self._without_draws.model

    @property
    def subject(self) -> Subject:
        return self._problem.subject

    @property
    def regions(self) -> Regions:
        return self._problem.setup.regions

    @cached_property
    def parameters(self) -> dict[str, float]:
        """What was fitted, and the fixed parameters that are the same everywhere."""
        tracks = self._problem.tracks(self._search.point[None])
        fixed = {
            name: tracks[name].values.item() for name in self._problem.setup.parameters if tracks[name].values.size == 1
        }
        return fixed | self._problem.unknowns.named(self._search.point)

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% intervals of what was fitted."""
        low, high = map(self._problem.unknowns.named, (self._uncertainty.low, self._uncertainty.high))
        return {label: (low[label], high[label]) for label in low}

    @cached_property
    def lower_limits(self) -> dict[str, float]:
        """Of `away`, if its interval reaches up to 1: chance biases its best value, which is then no estimate."""
        is_fitted = self._problem.unknowns.of_role(AWAY).any() and self._filter is None
        low, high = self.intervals[AWAY] if is_fitted else (0, 0)
        return {AWAY: low} if high == 1 else {}

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each fitted value: `parameter`, `region`, `since`, `value`, `low`, `high` and `first_guess`.

        If any is that of one age group, there is also `group`. One of the `lower_limits` has no value.
        """
        unknowns, (low, high) = self._problem.unknowns, np.reshape(list(self.intervals.values()), (-1, 2)).T
        rows = [
            (block.name, region, day, block.group)
            for block in unknowns.blocks
            for day in block.dates
            for region in block.regions
            if not block.is_helper
        ]
        first, value = (unknowns.natural(point)[unknowns.asked] for point in self._search.path[[0, -1]])
        frame = pd.DataFrame(rows, columns=["parameter", "region", "since", "group"]).astype({"since": "datetime64[s]"})
        frame = frame if frame["group"].notna().any() else frame.drop(columns="group")
        value = np.where(frame["parameter"].isin(self.lower_limits), np.nan, value)
        return frame.assign(value=value, low=low, high=high, first_guess=first)

    @cached_property
    def path(self) -> pd.DataFrame:
        """The steps of the search, with a column for each fitted value and the `loss`."""
        return pd.DataFrame([self._problem.unknowns.named(point) for point in self._search.path]).assign(
            loss=self._search.losses
        )

    @cached_property
    def curves(self) -> xr.Dataset:
        """`observed`, `fitted` and the curves of the `first_guess`, over `series`, `date` and `region`."""
        streams, first = self._problem.streams, self._problem.curves(self._search.path[:1])[0]
        names, labels = zip(*((stream.name, stream.label) for stream in streams.series), strict=True)
        axes = {"series": list(names), "date": streams.dates, "region": np.array(streams.columns, dtype=object)}
        values = {"observed": streams.reported, "fitted": self._fitted_curves(), "first_guess": first}
        variables = {name: (tuple(axes), each) for name, each in values.items()}
        return xr.Dataset(variables, axes | {"label": ("series", list(labels))})

    @cached_property
    def totals(self) -> xr.Dataset:
        """`curves` for all the regions that have a value on each date."""
        weights = xr.DataArray(self._problem.streams.shares_in_total, dims=("series", "region"))
        return (self.curves * weights).where(self.curves["observed"].notnull()).sum("region", min_count=1)

    @property
    def observed(self) -> xr.DataArray:
        """The main series, over `date` and `region`."""
        return self._main(self.curves["observed"])

    @property
    def fitted(self) -> xr.DataArray:
        return self._main(self.curves["fitted"])

    @property
    def rmse(self) -> float:
        """Of the main series, in its own unit."""
        return next(iter(self._errors.values()))

    @cached_property
    def likelihood(self) -> Likelihood:
        """At the fitted values. With a filter, it is that of the stochastic model."""
        with one_blas_thread():
            return likelihood_at(self._problem, self._search.point, self._filter)

    @cached_property
    def states(self) -> pd.DataFrame | None:
        """On a random engine, quantiles of each compartment by date and region.

        A filter's have seen the reports up to that date. An optimiser's are those of its runs at the fitted values.
        """
        if self._filter:
            return self.likelihood.states
        if not self._problem.engine.is_random:
            return None
        dates = self._problem.streams.clock.days(len(self._problem.streams.days) - 1)
        runs = projection.daily(self._problem, self._search.point[None], dates, self.model.compartments)
        return states_table(self._problem, dates, runs)

    @cached_property
    def log_likelihood(self) -> float:
        """Under least squares, that of normal errors with the sd that fits best."""
        problem = self._problem
        if problem.loss == LIKELIHOOD:
            return self.likelihood.log_likelihood
        terms = problem.terms(self._search.point[None])
        if problem.is_least_squares:
            sd = max(np.sqrt(self._search.loss / len(problem.streams.is_exact)), 1e-150)
            terms = [each._replace(spread=each.spread * sd) for each in terms]
        return float(problem.streams.log_likelihoods(terms).sum())

    @property
    def loss(self) -> float:
        """The sum of squares or the deviance that a `loss` names, or else −2 times the log-likelihood."""
        return -2 * self.log_likelihood if self._problem.loss == LIKELIHOOD else self._search.loss

    @property
    def aic(self) -> float:
        """Akaike's criterion. It compares fits to the same data; lower is better."""
        problem = self._problem
        weekdays = 6 * len({each.source for each in problem.streams.series if each.weekdays is not None})
        return 2 * (len(problem.unknowns) + weekdays + problem.is_least_squares - self.log_likelihood)

    @cached_property
    def search_warnings(self) -> list[str]:
        """The warnings that need no intervals: no convergence, or an end on a bound."""
        return search_warnings(self._problem, self._search, self.method)

    @cached_property
    def warnings(self) -> list[str]:
        problem, point = self._problem, self._search.point
        if self._filter:
            vague = identifiability_warnings(problem.unknowns, point, self._uncertainty)
            return [*self.search_warnings, *warnings_on_ends(problem), *vague, *self.likelihood.warnings]
        doubts = data_warnings(problem, self._search, self._uncertainty)
        return [
            *self.search_warnings,
            *doubts,
            *share_warnings(problem, point),
            *warnings_on_last_days(self._shortfall),
        ]

    @cached_property
    def notes(self) -> list[str]:
        """What the fit assumes."""
        return [*assumptions(self._problem, self._search.point), *(self.likelihood.notes if self._filter else ())]

    def predict(self, until: DateLike) -> xr.DataArray:
        """The main series' final counts from the first fitted date on to `until`, if nothing changes."""
        streams, last = self._problem.streams, as_day(until)
        if last < (first := streams.main.span[0]):
            raise InputError(f"The fit begins on {first:%Y-%m-%d}, after {last:%Y-%m-%d}. Give a later date.")
        limits.DATES.check((last - first).days)
        streams = replace(streams, series=streams.main_parts).changed(lambda each: replace(each, completeness=None))
        longer = replace(self._problem, streams=streams.through(last))
        axes = {"date": longer.streams.dates, "region": np.array(self.regions.ids, dtype=object)}
        return xr.DataArray(longer.curves(self._search.point[None])[0].sum(axis=0), axes)

    def error_on(self, cases: Cases) -> float:
        """The RMSE against other cases of the same kind, such as those held out. NaN if all are missing."""
        own = self._problem.streams.main.cases
        if (cases.counts, cases.period) != (own.counts, own.period):
            raise InputError(f"The fit is to {own.counts} values for each {own.period}. Give cases of that kind.")
        predicted = self.predict(cases.dates[-1]).reindex(date=cases.dates).values
        return root_mean_square((predicted - cases.select(self.regions.ids).values)[:, self.regions.population > 0])

    def project(self, days: int = 200) -> xr.Dataset:
        """Each compartment and the cases `reported` each day, from time 0 of the fit, if nothing changes."""
        return projection.course(self._problem, self._search.point, days)

    def band(self, days: int = 200, *, of: str = projection.REPORTED) -> xr.Dataset:
        """Around a variable of `project`, a 95% band: `low` and `high` by region.

        For all regions there are `total`, `total_low` and `total_high`. The band shows the doubt about the fitted
        values, and a random engine's chance, but no doubt about the model.
        """
        dates = projection.days_of(self._problem, days)
        count = int(np.clip(_BAND_VALUES / days / len(self.regions), 20, 400))
        points = self._plausible(_RANDOM_POINTS if self._problem.engine.is_random else count)[0]
        return projection.band(self._problem, points, self._uncertainty.edges, dates, of)

    @cached_property
    def saved(self) -> SavedFit:
        """As `load_fit` would give it: without the data, but with draws that carry the uncertainty on."""
        problem, (kind, most) = self._problem, self._drawn
        with one_blas_thread():
            if not len(problem.unknowns):
                kind, points = "none", np.zeros((2, 1, 0))
            else:
                points = self._plausible(_RANDOM_POINTS if problem.engine.is_random else affordable(problem, most))
            saved = with_draws(self._without_draws, self._surface, self._search.point, points, kind)
        return replace(saved, converged=self._search.converged)

    def findings(self) -> list[str]:
        streams, regions = self._problem.streams, len(self.regions)
        first = min(
            stream.dates[(stream.has_term.any(axis=1) | stream.gives_start).argmax()] for stream in streams.series
        )
        is_fitted = ~np.isnan(streams.values[0, :, :regions])
        lines = [
            f"Fitted {self.model.name} to {self.subject.in_full} in {regions:,} region{'s' if regions > 1 else ''} "
            f"from {first:%Y-%m-%d} until {streams.dates[-1]:%Y-%m-%d}. The typical miss (RMSE) is "
            f"{rounded(self.rmse)}, where the values average {rounded(float(self.observed.where(is_fitted).mean()))}."
        ]
        for block in self._problem.unknowns.blocks:
            if block.is_helper:
                continue
            values = [self.parameters[label] for label in block.labels]
            if len(values) > _MOST_LISTED:
                least, middle, most = map(rounded, np.quantile(values, [0, 0.5, 1]))
                lines.append(f"{block.name}: {len(values):,} values from {least} to {most}, with median {middle}.")
                continue
            for label, value in zip(block.labels, values, strict=True):
                low, high = map(rounded, self.intervals[label])
                if label in self.lower_limits:
                    lines.append(f"{label} is at least {low} (the lower end of a 95% interval that has no upper one)")
                else:
                    lines.append(f"{label} = {rounded(value)} (95% interval {low} to {high})")
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        urgent = 0 if self._search.converged else 1
        return [*warnings[:urgent], *lines, *self._on_method(), *warnings[urgent:]]

    def summary(self) -> dict[str, Any]:
        notes = list(self.notes)
        if self._shortfall and self._shortfall.may_be_late:
            notes.append(
                "The last counts fall short of the curve, perhaps because reports are late. If they are complete, give "
                f"{Argument('incomplete', 0)}; if not, {Argument('incomplete', self._shortfall.days)}."
            )
        if self._uncertainty.autocorrelation > 0.5 and self.intervals:
            notes.append(
                "The errors are autocorrelated, so the intervals are widened. They still assume the model is right."
            )
        return {
            "model": self.model.name,
            "parameters": self.parameters,
            "intervals": self.intervals,
            "lower_limits": self.lower_limits,
            "rmse": self.rmse,
            "warnings": self.warnings,
            "method": self.method,
            "converged": self._search.converged,
            "interval_method": self._uncertainty.method,
            **self._quality(),
            "rmse_by_series": self._errors,
            "weekday_effects": self._problem.streams.main.weekdays,
            "notes": notes,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return self._estimates_and_curves() | (self.likelihood.tables() if self._problem.loss == LIKELIHOOD else {})

    def files(self) -> dict[str, Content]:
        return {**self.tables(), FILE_NAME: self.saved.to_dict()}

    def _repr_html_(self) -> str:
        table = self.estimates.drop(columns="first_guess").dropna(axis=1, how="all")
        return as_html(
            f"A fit of {self.model.name}", self.findings(), table.to_html(index=False, max_rows=20, na_rep="")
        )

    def _on_method(self) -> list[str]:
        """The sentences that depend on the method."""
        return self.likelihood.findings()[:2] if self._problem.loss == LIKELIHOOD else []

    def _quality(self) -> dict[str, Any]:
        """The keys of the summary that depend on the method."""
        problem, dispersion = self._problem, None
        if problem.loss == "negbin":
            dispersion = 1 / max(problem.tracks(self._search.point[None])[OVERDISPERSION].values.mean(), 1e-6)
        quality = {"loss": {"name": problem.loss, "value": self.loss}, "dispersion": dispersion, "aic": self.aic}
        if problem.loss == LIKELIHOOD:
            quality |= {"standard_error": self.likelihood.standard_error, "benchmark": self.likelihood.benchmark}
        return quality | {"log_likelihood": self.log_likelihood}

    def _estimates_and_curves(self) -> dict[str, pd.DataFrame]:
        curves = self.curves.drop_vars("label").to_dataframe(["series", "date", "region"]).reset_index()
        columns = ["date", "region", "observed", "fitted", "first_guess", "series"]
        states = {} if self.states is None else {STATES_FILE: self.states}
        return {"fit.csv": curves[columns], "estimates.csv": self.estimates, **states}

    @property
    def _problem(self) -> Problem:
        return self._surface.problem

    @property
    def _filter(self) -> ParticleFilter | None:
        return self._surface.filter

    @cached_property
    def _errors(self) -> dict[str, float]:
        streams = self._problem.streams
        residuals = self.curves["fitted"].values - streams.values
        errors = {stream.name: root_mean_square(each) for stream, each in zip(streams.series, residuals, strict=True)}
        return {streams.main.source: root_mean_square(residuals[: len(streams.main_parts)].sum(axis=0))} | errors

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        with one_blas_thread():
            return assess(self._problem, self._search, self._shortfall)

    @cached_property
    def _shortfall(self) -> Shortfall | None:
        return shortfall_at(self._problem, self._search.point)

    @cached_property
    def _without_draws(self) -> SavedFit:
        return at_point(self._surface, self._search.point)

    def _fitted_curves(self) -> Floats:
        return self._problem.curves(self._search.point[None])[0]

    def _plausible(self, count: int) -> Floats:
        """As `plausible_points`."""
        return plausible_points(self._problem, self._search, self._uncertainty, count)

    def _main(self, curves: xr.DataArray) -> xr.DataArray:
        return curves[: len(self._problem.streams.main_parts), :, : len(self.regions)].sum("series", skipna=False)


def saved_form(model: object) -> SavedFit | None:
    """A fit, fresh or loaded, as the latter. None for anything else, such as a model."""
    return model.saved if isinstance(model, Fit | SavedFit) else None


def root_mean_square(residuals: Floats) -> float:
    """Of those that are known."""
    known = residuals[~np.isnan(residuals)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan
