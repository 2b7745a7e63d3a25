"""What would a measure change? Running a plan against no measures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import AgeGroups, DateLike, Regions, Tables
from pendula.engines import Engine, Schedule, Setting, Value
from pendula.errors import Argument, InputError
from pendula.forecasting import WeightsFile
from pendula.inference import Fit, SavedFit, saved_form
from pendula.interventions.baseline import Baseline, Epidemic, from_cases, from_fit, from_model
from pendula.interventions.best import optimum_of
from pendula.interventions.experiment import Effects, Experiment, Kept
from pendula.interventions.measure import BASELINE
from pendula.interventions.plan import Plan, default_plan, load_plan
from pendula.interventions.result import Scenarios
from pendula.interventions.validation import assumptions_of, idle_measures
from pendula.io import Source
from pendula.model import DEFAULT_MODEL, ModelLike, load_model
from pendula.observation import TOTAL


def scenarios(
    tables: Tables | None = None,
    plan: Plan | str | PathLike[str] | None = None,
    *,
    model: ModelLike | Fit | SavedFit | None = None,
    population: Regions | float | None = None,
    days: int | None = None,
    until: DateLike | None = None,
    weights: WeightsFile = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    ages: AgeGroups | None = None,
    engine: Engine | str | None = None,
    runs: int | None = None,
    away: float | None = None,
    seed: int = 0,
    covariates: Source | None = None,
    time_zero: DateLike | None = None,
) -> Scenarios:
    """The cases that each scenario of `plan` averts, and how it moves the peak. Without a plan, two default ones.

    If `tables` has cases, the scenarios act on the forecast's paths from `until` (the last date), for 28 `days`.
    Otherwise they act on `model` for 365 days, among the regions and commuters of `tables` or in a `population`,
    with the other arguments as in `simulate`. Random engines make 200 `runs`.

    A fit goes on from its last state, with a run for each of its draws, and its own `engine` and `away`; also beside
    cases, if these end where it does. It runs again from its start if the plan has a date that was fitted. With
    `initial` values or other regions it starts a new epidemic.

    For a plan with a goal, the scenarios are `Best` and, with a stock, `By population`.
    """
    if not isinstance(tables, Tables | None):
        raise InputError("Give the tables first and the plan second, or name them: scenarios(plan=..., model=...).")
    tables, fit = tables or Tables(), saved_form(model)
    if days is not None and not (isinstance(days, Real) and days >= 1 and days % 1 == 0):
        raise InputError(f"Scenarios cannot last {days} days. Give a whole number of 1 or more.")
    source: Any = fit.model if fit else model
    epidemic = Epidemic(
        model=load_model(source or DEFAULT_MODEL),
        weights=weights,
        setting=Setting(population, tables.commuting, away, ages, covariates, time_zero),
        days=days and int(days),
        parameters=parameters or {},
        initial=initial,
        engine=engine,
        runs=runs,
        seed=seed,
    )
    plan = None if plan is None else load_plan(plan)
    if tables.series:
        tables = tables.between(end=until)
    else:
        _require_model_alone(model, weights, until)
    return replace(compared(_start(epidemic, tables, fit, plan), plan), shapes=tables.shapes)


def _start(epidemic: Epidemic, tables: Tables, fit: SavedFit | None, plan: Plan | None) -> Baseline:
    population = epidemic.setting.population
    if tables.series:
        is_present = fit and fit.is_of(tables.regions or fit.regions) and tables.require_cases().dates[-1] == fit.end
        if not (is_present and epidemic.weights is None and population is None and not epidemic.initial):
            return from_cases(epidemic, tables, fit)
    if tables.regions is not None:
        if population is not None:
            raise InputError(
                f"{Argument('population')} is one closed region. Give either that or {Argument('regions')}.",
                argument="population",
            )
        epidemic = replace(epidemic, setting=replace(epidemic.setting, population=tables.regions))
    return from_fit(epidemic, fit, plan, bool(tables.series)) if fit else from_model(epidemic, plan)


def _require_model_alone(model: object, weights: object, until: object) -> None:
    if model is None:
        raise InputError(
            f"Scenarios start from observed cases or from a model. Give {Argument('cases')} and "
            f"{Argument('regions')}, or {Argument('model')}.",
            argument="cases",
        )
    if weights is not None:
        raise InputError(f"{Argument('weights')} continue cases. Give {Argument('cases')} too.", argument="cases")
    if until is not None:
        raise InputError(
            f"{Argument('until')} is the last date of the cases to use. Give {Argument('cases')} too, or set the "
            f"length with {Argument('days')}.",
            argument="until",
        )


def compared(start: Baseline, plan: Plan | None, kept: Kept | None = None) -> Scenarios:
    """Scenarios among those `kept` from the same `start` are not run again. It then holds this plan's."""
    plan = plan or default_plan(start.setup.commuting is not None, start.setup.model.time_unit)
    experiment, kept = Experiment.of(start, plan), {} if kept is None else kept
    if plan.goal is None:
        return _result(start, experiment, plan, list(experiment.effects(plan, kept)))
    # Each is run as a plan of its own, so that its file gives the same numbers.
    best = optimum_of(experiment, plan)
    plans = [best.plan, *filter(None, [best.by_population])]
    arms = [list(Experiment.of(start, each).effects(each, kept)) for each in plans]
    together = Plan([measure for each in plans for measure in each.measures], start=best.plan.start)
    return replace(_result(start, experiment, together, [arms[0][0], *(own for _, own in arms)]), best=best)


def _result(start: Baseline, experiment: Experiment, plan: Plan, arms: Sequence[Effects]) -> Scenarios:
    setup, days = start.setup, len(start.setup.times) - 1
    names = np.array([BASELINE, *plan.scenarios], dtype=object)
    labels: dict[str, Any] = {"scenario": names, "region": np.array([TOTAL, *setup.regions.ids], dtype=object)}
    if experiment.origin is not None:
        labels["date"] = ("day", pd.date_range(experiment.origin, periods=days + 1)[1:])
    joined = {key: xr.concat([arm[key] for arm in arms], "scenario") for key in arms[0]}
    by_name = {name: each.assign_coords(labels) for (name, axis), each in joined.items() if axis == "region"}
    by_age = {
        name: each.rename(region="group").assign_coords(scenario=names, group=list(setup.ages.names))
        for (name, axis), each in joined.items()
        if setup.ages and axis == "group"
    }
    data = by_name.pop("")
    warnings = list(idle_measures(experiment.baseline, days)) or [
        f"In no run does the incidence reach a trigger of '{name}', so it changes nothing."
        for name in plan.scenarios
        if not data["days_in_force"].sel(scenario=name, region=TOTAL)
    ]
    return Scenarios(
        data,
        plan,
        setup.regions,
        setup.runs,
        setup.model.time_unit,
        (*start.assumptions, *assumptions_of(plan, setup.model)),
        (*(start.reporter.warnings if start.reporter else ()), *warnings),
        nowcast=start.nowcast,
        counted=start.noun,
        observations=by_name,
        occupancies=start.occupancies,
        by_age=by_age,
        uncertainty=start.fit.uncertainty if start.fit else None,
        converged=start.fit.converged if start.fit else True,
    )
