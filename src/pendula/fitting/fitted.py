"""The result of a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Cases, Regions
from pendula.data.values import DateLike, Floats, as_day
from pendula.fitting.optimisers import Search
from pendula.fitting.problem import Problem
from pendula.model import Model
from pendula.results import Result


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model."""

    problem: Problem
    search: Search
    method: str

    @property
    def model(self) -> Model:
        return self.problem.setup.model

    @property
    def regions(self) -> Regions:
        return self.problem.setup.regions

    @cached_property
    def parameters(self) -> dict[str, float]:
        tracks = self.problem.trial(self.search.point[None]).setup.parameters
        fixed = {name: float(track.values.item()) for name, track in tracks.items() if track.values.size == 1}
        return fixed | self.problem.unknowns.named(self.search.point)

    @cached_property
    def observed(self) -> xr.DataArray:
        return self._labelled(self.problem.observations.values[0], self.problem.observations.dates)

    @cached_property
    def fitted(self) -> xr.DataArray:
        return self.predict(self.problem.observations.dates[-1])

    @cached_property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean((self.fitted - self.observed).values[self.problem.targets[0]] ** 2)))

    @property
    def search_warnings(self) -> list[str]:
        return [] if self.search.converged else ["The search did not converge."]

    @property
    def warnings(self) -> list[str]:
        return self.search_warnings

    def predict(self, until: DateLike) -> xr.DataArray:
        observations = self.problem.observations.through(as_day(until))
        return self._labelled(
            self.problem.curves(self.search.point[None], observations)[:, 0].mean(axis=0), observations.dates
        )

    def error_on(self, cases: Cases) -> float:
        predicted = self.predict(cases.dates[-1]).reindex(date=cases.dates).values
        return float(np.sqrt(np.nanmean((predicted - cases.select(self.regions.ids).values) ** 2)))

    def project(self, days: int = 200) -> xr.Dataset:
        clock, model = self.problem.observations.clock, self.model
        dates = clock.days(days)
        values, reporting = self.problem.outputs(
            self.search.point[None], clock.times(dates), (*model.compartments, model.case_flow)
        )
        *people, cases = values.mean(axis=0)
        data = dict(zip(model.compartments, people, strict=True)) | {
            "reported": np.diff(cases, axis=0, prepend=np.nan) * reporting
        }
        return xr.Dataset(
            {name: self._labelled(each, dates) for name, each in data.items()}, {"day": ("date", np.arange(days + 1))}
        )

    def _labelled(self, values: Floats, dates: pd.DatetimeIndex) -> xr.DataArray:
        return xr.DataArray(values, {"date": dates, "region": np.array(self.regions.ids, dtype=object)})

    def findings(self) -> list[str]:
        return [f"{self.parameters}, RMSE {self.rmse:.4g}", *self.warnings]

    def summary(self) -> dict[str, Any]:
        return {"parameters": self.parameters, "rmse": self.rmse, "warnings": self.warnings}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"fit.csv": xr.Dataset({"observed": self.observed, "fitted": self.fitted}).to_dataframe().reset_index()}
