"""The result of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula import limits
from pendula.data import Cases, DateLike, Floats, Regions, as_day
from pendula.engines import Schedule, Value
from pendula.errors import InputError, require_known
from pendula.inference.diagnostics import assumptions, data_warnings, rounded, search_warnings
from pendula.inference.fit_file import FILE_NAME
from pendula.inference.objective import Objective
from pendula.inference.optimize.result import Search
from pendula.inference.projection import DAYS_AHEAD, REPORTED, daily, days_of, quantities
from pendula.inference.saved.drawing import affordable, draws_at, forms_of, last_day
from pendula.inference.saved.draws import Draws
from pendula.inference.saved.reports import RowForm
from pendula.inference.saved.saved_fit import SavedFit
from pendula.inference.uncertainty.intervals import Uncertainty, assess, plausible_points
from pendula.io import Content, Result
from pendula.model import Model
from pendula.parallel import one_blas_thread

_MOST_LISTED = 12
_BAND_VALUES = 20_000_000
_RANDOM_POINTS, MOST_APPROXIMATED = 10, 200
"""Draws from the normal approximation. On a random engine each has all its replicates."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model. Intervals, and the warnings and bands that rest on them, are worked out on first use.

    A value for one region is labelled like `beta@07111`, one for an age group like `severe@65+`, and one from a date
    on like `beta@2022-01-15`.
    """

    _objective: Objective
    _search: Search
    method: str

    @property
    def model(self) -> Model:
        """With the fitted values as its defaults."""
        return self._saved.model

    @property
    def regions(self) -> Regions:
        return self._objective.setup.regions

    @property
    def initial(self) -> dict[str, Value]:
        """The people at time 0, as `simulate` takes them."""
        return self._saved.initial

    def parameters_for(self, regions: Regions, *, latest: bool = False) -> dict[str, Value | Schedule]:
        """As `simulate` takes them. With `latest`, the values of the fit's last day hold throughout."""
        return self._saved.parameters_for(regions, latest=latest)

    @cached_property
    def parameters(self) -> dict[str, float]:
        """What was fitted, and the fixed parameters that are the same everywhere."""
        fixed = {name: track.values.item() for name, track in self._saved.tracks.items() if track.values.size == 1}
        return fixed | self._objective.unknowns.named(self._search.point)

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% intervals of what was fitted."""
        low, high = map(self._objective.unknowns.named, (self._uncertainty.low, self._uncertainty.high))
        return {label: (low[label], high[label]) for label in low}

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each fitted value: `parameter`, `region`, `since`, `value`, `low`, `high` and `first_guess`.

        If any is that of one age group, there is also `group`.
        """
        unknowns, (low, high) = self._objective.unknowns, np.reshape(list(self.intervals.values()), (-1, 2)).T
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
        return frame.assign(value=value, low=low, high=high, first_guess=first)

    @cached_property
    def path(self) -> pd.DataFrame:
        """The steps of the search, with a column for each fitted value and the `loss`."""
        return pd.DataFrame([self._objective.unknowns.named(point) for point in self._search.path]).assign(
            loss=self._search.losses
        )

    @cached_property
    def curves(self) -> xr.Dataset:
        """`observed`, `fitted` and the curves of the `first_guess`, over `series`, `date` and `region`."""
        observations = self._objective.observations
        first, fitted = self._objective.curves(self._search.path[:1]).mean(axis=0), self._fitted_curves()
        axes = {"series": [series.name for series in observations.series], **self._axes(observations.dates)}
        values = {"observed": observations.reported, "fitted": fitted, "first_guess": first}
        labels = {"label": ("series", [series.label for series in observations.series])}
        return xr.Dataset({name: (tuple(axes), each) for name, each in values.items()}, axes | labels)

    @cached_property
    def totals(self) -> xr.Dataset:
        """`curves` for all the regions that have a value on each date."""
        observations = self._objective.observations
        weights = xr.DataArray([series.shares_in_total for series in observations.series], dims=("series", "region"))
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

    @property
    def loss(self) -> float:
        """The sum of squares, or the deviance, over all series."""
        return self._search.loss

    @cached_property
    def aic(self) -> float:
        """Akaike's criterion. It compares fits to the same data; lower is better."""
        objective = self._objective
        weekdays = sum(6 for series in objective.observations.series if series.weekdays is not None)
        count = len(objective.unknowns) + weekdays + (objective.loss.name != "poisson")
        expected = objective.at_targets(self.curves["fitted"].values[None])[0]
        return 2 * count - 2 * objective.loss.log_likelihood(objective.observed, expected)

    @cached_property
    def search_warnings(self) -> list[str]:
        """The warnings that need no intervals: no convergence, or an end on a bound."""
        return search_warnings(self._objective, self._search, self.method)

    @cached_property
    def warnings(self) -> list[str]:
        return self.search_warnings + data_warnings(self._objective, self._search, self._uncertainty)

    @cached_property
    def notes(self) -> list[str]:
        """What the fit assumes."""
        return assumptions(self._objective, self._search)

    def predict(self, until: DateLike) -> xr.DataArray:
        """The main series from the first fitted date on to `until`, if nothing changes."""
        first, last = self._objective.observations.dates[0], as_day(until)
        if last < first:
            raise InputError(f"The fit begins on {first:%Y-%m-%d}, after {last:%Y-%m-%d}. Give a later date.")
        limits.DATES.check((last - first).days)
        observations = self._objective.observations.through(last)
        curves = self._objective.curves(self._search.point[None], observations)
        return xr.DataArray(
            curves[:, : observations.main_parts].sum(axis=1).mean(axis=0), self._axes(observations.dates)
        )

    def error_on(self, cases: Cases) -> float:
        """The RMSE against other cases of the same kind, such as those held out. NaN if all are missing."""
        own = self._objective.observations.main.cases
        if (cases.counts, cases.period) != (own.counts, own.period):
            raise InputError(f"The fit is to {own.counts} values for each {own.period}. Give cases of that kind.")
        predicted = self.predict(cases.dates[-1]).reindex(date=cases.dates).values
        return root_mean_square((predicted - cases.select(self.regions.ids).values)[:, self.regions.population > 0])

    def project(self, days: int = 200) -> xr.Dataset:
        """Each compartment and the cases `reported` each day, from time 0 of the fit, if nothing changes."""
        dates, names = days_of(self._objective, days), quantities(self._objective)
        values = daily(self._objective, self._search.point[None], dates, names).mean(axis=0)
        return self._by_day(dates, dict(zip(names, values, strict=True)))

    def band(self, days: int = 200, *, of: str = REPORTED) -> xr.Dataset:
        """Around a variable of `project`, a 95% band: `low` and `high` by region.

        For all regions there are `total`, `total_low` and `total_high`.

        The band shows the doubt about the
        fitted values, and a random engine's chance, but no doubt about the model.
        """
        objective, edges = self._objective, self._uncertainty.edges
        require_known(of, quantities(objective), "a variable of the projection")
        dates = days_of(objective, days)
        count = int(np.clip(_BAND_VALUES / days / len(self.regions), 20, 400))
        points = self._plausible(_RANDOM_POINTS if objective.engine.is_random else count)
        runs, ends = (daily(objective, each, dates, (of,))[:, 0] for each in (points, edges))
        ends = ends.mean(axis=0, keepdims=True) if objective.engine.is_random else ends
        values = {"total": ends[0].sum(axis=1)}
        for prefix, drawn, outer in (("", runs, ends), ("total_", runs.sum(axis=2), ends.sum(axis=2))):
            low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
            values[f"{prefix}low"] = np.minimum(low, outer.min(axis=0))
            values[f"{prefix}high"] = np.maximum(high, outer.max(axis=0))
        return self._by_day(dates, values)

    @cached_property
    def infectious_band(self) -> xr.Dataset:
        """The `band` of the first infectious compartment, over the fitted span and `DAYS_AHEAD` more days."""
        first, last = self.curves.indexes["date"][[0, -1]]
        return self.band((last - first).days + DAYS_AHEAD, of=self.model.roles.prevalent[0])

    @cached_property
    def saved(self) -> SavedFit:
        """As `load_fit` would give it: without the data, but with draws that carry the uncertainty on."""
        setup, forms = self._objective.setup, forms_of(self._objective, self._search.point)
        with one_blas_thread():
            draws = self._draws(forms)
        return replace(
            self._saved,
            converged=self._search.converged,
            draws=draws,
            forms=forms,
            last_commuting=setup.commuting_at(draws.last.time),
            had_mobility=setup.commuting is not None and setup.commuting.mobility is not None,
        )

    def findings(self) -> list[str]:
        dates, regions = self._dates_used(), len(self.regions)
        lines = [
            f"Fitted {self.model.name} to {regions:,} region{'s' * (regions > 1)} from {dates[0]:%Y-%m-%d} "
            f"until {dates[-1]:%Y-%m-%d}. The typical miss (RMSE) is {rounded(self.rmse)}, "
            f"where the values average {rounded(float(self.observed.mean()))}."
        ]
        for block in self._objective.unknowns.blocks:
            if block.is_helper:
                continue
            values = [self.parameters[label] for label in block.labels]
            if len(values) > _MOST_LISTED:
                least, middle, most = map(rounded, np.quantile(values, [0, 0.5, 1]))
                lines.append(f"{block.name}: {len(values):,} values from {least} to {most}, with median {middle}.")
                continue
            for label, value in zip(block.labels, values, strict=True):
                low, high = map(rounded, self.intervals[label])
                lines.append(f"{label} = {rounded(value)} (95% interval {low} to {high})")
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    def summary(self) -> dict[str, Any]:
        objective = self._objective
        notes = list(self.notes)
        if self._uncertainty.autocorrelation > 0.5 and self.intervals:
            notes.append(
                "The errors are autocorrelated, so the intervals are widened. They still assume the model is right."
            )
        return {
            "model": self.model.name,
            "parameters": self.parameters,
            "intervals": self.intervals,
            "rmse": self.rmse,
            "warnings": self.warnings,
            "method": self.method,
            "converged": self._search.converged,
            "interval_method": self._uncertainty.method,
            **self._quality(),
            "rmse_by_series": self._errors,
            "weekday_effects": objective.observations.main.weekdays,
            "notes": notes,
        }

    def _quality(self) -> dict[str, Any]:
        """The keys of the summary that depend on the method."""
        loss = self._objective.loss
        return {
            "loss": {"name": loss.name, "value": self.loss},
            "dispersion": loss.size if loss.name == "negbin" else None,
            "aic": self.aic,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        curves = self.curves.drop_vars("label").to_dataframe(["series", "date", "region"]).reset_index()
        columns = ["date", "region", "observed", "fitted", "first_guess", "series"]
        return {"fit.csv": curves[columns], "estimates.csv": self.estimates}

    def files(self) -> dict[str, Content]:
        return {**self.tables(), FILE_NAME: self.saved.to_dict()}

    @cached_property
    def _errors(self) -> dict[str, float]:
        residuals = np.where(self._objective.targets, self.curves["fitted"] - self.curves["observed"], np.nan)
        return {
            series.name: root_mean_square(each)
            for series, each in zip(self._objective.observations.series, residuals, strict=True)
        }

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        with one_blas_thread():
            return assess(self._objective, self._search)

    @cached_property
    def _saved(self) -> SavedFit:
        return self._to_save()

    def _dates_used(self) -> pd.DatetimeIndex:
        observations = self._objective.observations
        opens = np.array([series.windows(observations.dates)[0] for series in observations.series])
        is_known = ~np.isnan(observations.values).all(axis=2) & (opens >= observations.clock.origin.to_datetime64())
        return observations.dates[is_known.any(axis=0).argmax() :]

    def _fitted_curves(self) -> Floats:
        return self._objective.curves(self._search.point[None]).mean(axis=0)

    def _plausible(self, count: int) -> Floats:
        return plausible_points(self._objective, self._search, self._uncertainty, count)

    def _draws(self, forms: Mapping[str, RowForm]) -> Draws:
        objective = self._objective
        if not len(objective.unknowns):
            return draws_at(objective, self._search.point[None], "none", forms)
        count = _RANDOM_POINTS if objective.engine.is_random else affordable(objective, MOST_APPROXIMATED)
        return draws_at(objective, self._plausible(count), "normal approximation", forms)

    def _to_save(self) -> SavedFit:
        candidates = self._objective.candidates(self._search.point[None])
        return SavedFit(
            definition=candidates.setup.model,
            regions=self.regions,
            groups=candidates.setup.ages.names if candidates.setup.ages else (),
            ages=candidates.setup.ages,
            known_until=candidates.setup.known_until,
            tracks=candidates.setup.parameters,
            state=candidates.setup.state,
            reporting=candidates.reporting[0],
            origin=self._objective.observations.clock.origin,
            end=last_day(self._objective),
            away=None if candidates.setup.commuting is None else candidates.setup.away,
            engine=candidates.engine,
        )

    def _main(self, curves: xr.DataArray) -> xr.DataArray:
        return curves[: self._objective.observations.main_parts].sum("series", skipna=False)

    def _axes(self, dates: pd.DatetimeIndex) -> dict[str, Any]:
        return {"date": dates, "region": np.array(self.regions.ids, dtype=object)}

    def _by_day(self, dates: pd.DatetimeIndex, values: Mapping[str, Floats]) -> xr.Dataset:
        variables = {name: (("date", "region")[: each.ndim], each) for name, each in values.items()}
        return xr.Dataset(variables, self._axes(dates) | {"day": ("date", np.arange(len(dates)))})


def saved_form(model: object) -> SavedFit | None:
    """A fit, fresh or loaded, as the latter. None for anything else, such as a model."""
    return model.saved if isinstance(model, Fit | SavedFit) else None


def root_mean_square(residuals: Floats) -> float:
    """Of those that are known."""
    known = residuals[~np.isnan(residuals)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan
