"""Does commuting matter? One model fitted with and without it, each beside a control."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pendula.analysis import critical_value
from pendula.data import DEFAULT_AWAY, MODELLED, DateLike, Regions, Tables
from pendula.engines import Value, prepare
from pendula.errors import Argument, InputError
from pendula.inference import Fit, Projection, Split, fit, frees_of, project, rates_of_disease, rounded, split
from pendula.io import Result
from pendula.model import Model, ModelLike, load_model
from pendula.parallel import map_parts
from pendula.spatial.exchange import Exchange, exchange_of
from pendula.spatial.permutation import has_modelled_flows, network_test
from pendula.spatial.verdicts import NetworkTest

LAST_VALUE = "last-value"
_ENGINES = {"commuting": "ode", "net-flow": "net-flow"}
_NOTHING_HELD_OUT = "No cases follow the fitted span, so there is no held-out error. Choose an earlier {}."


@dataclass(frozen=True, eq=False, repr=False)
class FitComparison:
    """`scenarios` has a row each: `name`, `beta`, `rmse`, `rmse_held_out`, and the `reason` for what is missing.

    `beta` is the value of the model's parameter of transmission. `fits` holds the scenarios that could be fitted.
    """

    scenarios: pd.DataFrame
    fits: Mapping[str, Fit]
    regions: Regions
    cases: Split

    def curves(self, until: DateLike | None = None) -> xr.Dataset:
        """`observed[date, region]` and `fitted[scenario, date, region]`, by default through the days held out."""
        known = [each for each in (self.cases.seen, self.cases.held_out) if each is not None]
        observed = [xr.DataArray(each.values, {"date": each.dates, "region": list(each.ids)}) for each in known]
        predicted = {}
        for name, each in self.fits.items():
            try:
                predicted[name] = each.predict(until or known[-1].dates[-1])
            except InputError:  # the net-flow drift ends the curve with the data
                predicted[name] = each.fitted
        if self.cases.held_out is not None:
            predicted[LAST_VALUE] = observed[-1].copy(data=self.cases.carried_forward())
        fitted = xr.concat(
            list(predicted.values()), pd.Index(list(predicted), dtype=object, name="scenario"), join="outer"
        )
        curves = xr.merge([{"observed": xr.concat(observed, "date")}, {"fitted": fitted}], join="outer")
        return curves.sel(region=list(self.regions.ids))

    def fit_findings(self) -> list[str]:
        """What the fits with a constant β show."""
        rows, seen = self.scenarios.set_index("name"), self.cases.seen.dates
        rmse, model = rows["rmse"], self.fits["isolated"].model.name.upper()
        sentence = (
            f"With one constant transmission rate, {model} misses the {self.cases.tables.subject.in_full} from "
            f"{seen[0]:%Y-%m-%d} to {seen[-1]:%Y-%m-%d} by {rounded(rmse['isolated'])} (RMSE)"
        )
        if "commuting" in self.fits:
            change = rmse["commuting"] / rmse["isolated"] - 1 if rmse["isolated"] else 0.0
            sentence += f" without commuting and by {rounded(rmse['commuting'])} with it ({change:+z.1%})"
        held_out = rows["rmse_held_out"].dropna()
        if LAST_VALUE not in held_out or len(held_out) == 1:
            return [f"{sentence}."]
        best, baseline = held_out.drop(LAST_VALUE).idxmin(), held_out[LAST_VALUE]
        return [
            f"{sentence}.",
            f"On later days that it had not seen, the best fit with a constant rate ({best}) "
            f"{'beats' if held_out[best] < baseline else 'loses to'} "
            f"carrying the last value forward: RMSE {rounded(held_out[best])} against {rounded(baseline)}.",
        ]

    @property
    def warnings(self) -> list[str]:
        return [f"{name}: {warning}" for name, each in self.fits.items() for warning in each.search_warnings]

    @property
    def gaps(self) -> list[str]:
        """Why figures are missing from `scenarios`."""
        lacking = self.scenarios[self.scenarios["rmse_held_out"].isna()].groupby("reason", sort=False)["name"]
        return [f"{', '.join(names)}: {reason}" for reason, names in lacking]

    @property
    def notes(self) -> list[str]:
        modelled = [MODELLED] if has_modelled_flows(self.cases.tables) else []
        return [*self.fits["isolated"].notes, *self.cases.notes, *modelled]

    def beside(self, test: NetworkTest, exchange: Exchange | None = None) -> "Comparison":
        verdicts = {each.verdict for each in (test, test.beyond_nearness) if each}
        if exchange and (test.verdict != "matters" or "no evidence" in verdicts):
            exchange = replace(exchange, is_hypothetical=True)
        return Comparison(self.scenarios, self.fits, self.regions, self.cases, test, exchange)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(FitComparison, Result):
    """The fitted `scenarios` and their `fits`, and in `network` the permutation tests.

    `exchange` says which regions export and import infections, as far as that follows from the model. The
    `projection` runs on the fit with commuting, or else the isolated one.
    """

    network: NetworkTest
    exchange: Exchange | None = None
    projection: Projection | None = None

    def findings(self) -> list[str]:
        spread = [*self.network.findings(), *(self.exchange.findings() if self.exchange else ())]
        projected = [self.projection.finding()] if self.projection else []
        return [*spread, *self.fit_findings(), *projected, *(f"Warning: {each}" for each in self.warnings)]

    def summary(self) -> dict[str, Any]:
        return {
            "scenarios": self.scenarios.to_dict("records"),
            "network": self.network.summary(),
            "exchange": self.exchange and self.exchange.summary(),
            **({"projection": self.projection.summary()} if self.projection else {}),
            "fitted_span": list(self.cases.seen.dates[[0, -1]]),
            "held_out_span": self.cases.held_out and list(self.cases.held_out.dates[[0, -1]]),
            "warnings": self.warnings,
            "notes": self.notes,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        curves = self.curves()
        wide = curves["fitted"].to_dataset("scenario").assign(observed=curves["observed"])
        frame = wide.to_dataframe(["date", "region"]).reset_index()
        tables = {"comparison.csv": self.scenarios, "curves.csv": frame}
        for part in (self.network, self.exchange, self.projection):
            tables |= part.tables() if part else {}
        return tables


def compare(
    tables: Tables,
    *,
    model: ModelLike = "sir",
    since: DateLike | None = None,
    until: DateLike | None = None,
    r0: float | None = None,
    parameters: Mapping[str, Value] | None = None,
    loss: str = "squares",
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> Comparison:
    """Fit one β to the cases from `since` to `until` in each scenario, and test the network by permutation.

    The scenarios are `isolated` regions, `commuting` by residence time, the published `net-flow` model, and
    with `r0`, a β that is `fixed` to give that R0. Up to 14 days after `until`, by default the last 14, are
    held out; there each stands beside carrying the `last-value` forward.
    """
    test = network_test(tables, since=since, until=until, away=away, seed=seed)
    fits = compare_fits(split(tables, since, until), load_model(model), r0, parameters or {}, loss, away)
    comparison = fits.beside(test, exchange_of(tables.between(since, until), away))
    fitted = fits.fits.get("commuting") or fits.fits["isolated"]
    return replace(comparison, projection=project(fitted)) if fitted.model.roles.prevalent else comparison


def compare_fits(
    cases: Split, model: Model, r0: float | None, parameters: Mapping[str, Value], loss: str, away: float
) -> FitComparison:
    """`compare` without the permutation test."""
    if r0 is not None and not 0 <= r0 < np.inf:
        raise InputError(f"R0 cannot be {r0:g}. Give a number of 0 or more.")
    regions, job = cases.tables.require_regions(), _FitJob(cases, model, r0, parameters, loss, away)
    names = [*([] if r0 is None else ["fixed"]), "isolated", *_ENGINES]
    outcomes = dict(zip(names, map_parts(_fit_scenario, job, names, "Fitting"), strict=True))
    fits = {name: fitted for name, (_, fitted) in outcomes.items() if fitted is not None}
    # Net flow may empty a region before the last day.
    if earlier := cases.before_late_days(fitted for name, fitted in fits.items() if name != "net-flow"):
        return compare_fits(earlier, model, r0, parameters, loss, away)
    baseline = _Row(LAST_VALUE, reason=_NOTHING_HELD_OUT.format(Argument("until")))
    if cases.held_out:
        baseline = _Row(LAST_VALUE, rmse_held_out=cases.baseline_error(), reason="It has no β and fits nothing.")
    frame = pd.DataFrame([*(row for row, _ in outcomes.values()), baseline])
    return FitComparison(frame.astype(dict.fromkeys(["beta", "rmse", "rmse_held_out"], float)), fits, regions, cases)


@dataclass(frozen=True, eq=False)
class _FitJob:
    cases: Split
    model: Model
    r0: float | None
    parameters: Mapping[str, Value]
    loss: str
    away: float

    @property
    def beta(self) -> str:
        return frees_of(self.model, None)[0].name

    def fitted(self, scenario: str) -> Fit:
        commuting = self.cases.tables.require_commuting() if scenario in _ENGINES else None
        fixed = {self.beta: self._beta_for_r0()} if scenario == "fixed" else {}
        return fit(
            self.model,
            replace(self.cases.tables, commuting=commuting),
            free=() if fixed else None,
            parameters={**self.parameters, **fixed},
            since=self.cases.seen.dates[0],
            until=self.cases.seen.dates[-1],
            engine=_ENGINES.get(scenario, "ode"),
            loss=self.loss,
            away=self.away,
        )

    def _beta_for_r0(self) -> float:
        known = {name: value for name, value in self.parameters.items() if name in self.model.parameters}
        known = {**rates_of_disease(self.model, self.cases.tables.disease, known), **known}
        setup = prepare(self.model, self.cases.tables.require_regions(), days=0, parameters=known)
        if (value := critical_value(setup, self.beta, self.r0 or 0)) is None:
            raise InputError(f"No value of {self.beta} gives {self.model.name} an R0 of {self.r0:g}.")
        return value


class _Row(NamedTuple):
    name: str
    beta: float | None = None
    rmse: float | None = None
    rmse_held_out: float | None = None
    reason: str | None = None


def _fit_scenario(job: _FitJob, scenario: str) -> tuple[_Row, Fit | None]:
    row, fitted = _Row(scenario), None
    try:
        fitted = job.fitted(scenario)
        row = _Row(scenario, fitted.parameters[job.beta], fitted.rmse)
        if job.cases.held_out is None:
            return row._replace(reason=_NOTHING_HELD_OUT.format(Argument("until"))), fitted
        return row._replace(rmse_held_out=job.cases.error_of(fitted)), fitted
    except InputError as error:
        # A fault that stops the plainest fit is the user's to mend. The others only leave a gap in the table.
        if scenario == "isolated":
            raise
        return row._replace(reason=str(error)), fitted
