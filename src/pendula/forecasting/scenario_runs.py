"""What would a measure change? Running a plan against no measures."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import AgeGroups, Regions, Tables
from pendula.data.values import DateLike
from pendula.engines.ode.engine import Ode
from pendula.engines.ode.net_flow import NetFlow
from pendula.engines.preparing import prepare, regions_for
from pendula.engines.running import run
from pendula.engines.setup import Engine
from pendula.engines.simulating import as_engine
from pendula.engines.values import Schedule, Value
from pendula.errors import InputError
from pendula.fitting.saved import SavedFit, away_for, left_behind
from pendula.forecasting.effects import Course, effects
from pendula.forecasting.growth import WEEKS
from pendula.forecasting.history import TOTAL
from pendula.forecasting.levers import with_levers
from pendula.forecasting.measures import BASELINE
from pendula.forecasting.outlook import MODEL, outlook
from pendula.forecasting.plan_checks import assumptions_of, check_plan, idle_measures
from pendula.forecasting.plans import Plan, default_plan, load_plan
from pendula.forecasting.policies import Scenario
from pendula.forecasting.scenario_results import Scenarios
from pendula.forecasting.starts import Start, dated_by_fit, from_model, from_outlook, is_replay
from pendula.forecasting.switches import Switch
from pendula.model import Model
from pendula.model.catalog import ModelLike, load_model
from pendula.model.validation import ModelError

_MODEL_DAYS = 365


def scenarios(
    tables: Tables | None = None,
    plan: Plan | str | PathLike[str] | None = None,
    *,
    model: ModelLike | SavedFit | None = None,
    population: Regions | float | None = None,
    days: int | None = None,
    until: DateLike | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    ages: AgeGroups | None = None,
    engine: Engine | str = "ode",
    runs: int | None = None,
    away: float | None = None,
    seed: int = 0,
) -> Scenarios:
    """The cases that each scenario of `plan` averts, and how it moves the peak. Without a plan, two default ones.

    If `tables` has cases, the scenarios act on the forecast from `until` (the last date), for 28 `days`.
    Otherwise they act on `model` for 365 days, among the regions and commuters of `tables` or in a `population`,
    with the other arguments as in `simulate`. Random engines make 200 `runs`. A saved fit
    runs again from its own start, unless it is given `initial` values or other regions. `away` is 1/3,
    or that of the fit.
    """
    if not isinstance(tables, Tables | None):
        raise InputError("Give the tables first and the plan second, or name them: scenarios(plan=..., model=...).")
    tables, engine = tables or Tables(), as_engine(engine)
    if days is not None and not (isinstance(days, Real) and days >= 1 and days % 1 == 0):
        raise InputError(f"Scenarios cannot last {days} days. Give a whole number of 1 or more.")
    fit, model = (model, model.model) if isinstance(model, SavedFit) else (None, model)
    unit = load_model(model or MODEL).time_unit
    plan = default_plan(tables.commuting is not None, unit) if plan is None else load_plan(plan)
    if tables.cases is not None:
        others = {"population": population, "initial": initial or None, "ages": ages}
        _refuse_beside_cases(others | {"engine": None if engine == Ode() else engine})
        ahead = outlook(
            tables.between(end=until),
            days=int(days or 7 * WEEKS),
            model=model or MODEL,
            parameters=parameters,
            away=away_for(fit, away),
            runs=runs,
            seed=seed,
        )
        return _compared(from_outlook(ahead), plan)
    if model is None:
        raise InputError("Scenarios start from observed cases or from a model. Give --cases and --regions, or --model.")
    if until is not None:
        raise InputError(
            "--until is the last date of the cases to use. Give --cases too, or set the length with --days."
        )
    if isinstance(engine, NetFlow):
        raise InputError("The net-flow engine runs only the plain sir model, without measures. Use --engine ode.")
    regions = regions_to_run(fit or load_model(model), tables, population)
    replayed = fit if fit and is_replay(fit, regions, initial) else None
    setup = prepare(
        model,
        regions,
        days=days or _MODEL_DAYS,
        commuting=tables.commuting,
        away=away_for(fit, away),
        ages=ages,
        parameters={**(fit.parameters_for(regions, latest=not replayed) if fit else {}), **(parameters or {})},
        initial=replayed.initial if replayed else initial,
        runs=runs,
        seed=seed,
    )
    notes = left_behind(fit, regions, tables.commuting, ages is not None)
    start = from_model(replace(setup, notes=(*setup.notes, *notes)), engine, runs)
    return _compared(dated_by_fit(start, replayed) if replayed else start, plan)


def regions_to_run(model: Model | SavedFit, tables: Tables, population: Regions | float | None) -> Regions:
    if population is not None and tables.regions is not None:
        raise InputError("--population is one closed region. Give either that or --regions.")
    if isinstance(model, SavedFit):
        return regions_to_run(
            model.model, tables, model.regions if population is tables.regions is None else population
        )
    return regions_for(model, tables.regions or population, tables.commuting)


def _refuse_beside_cases(options: Mapping[str, object]) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"With --cases the scenarios start from the forecast, which takes no --{name}. Leave that out, or "
                "leave out --cases and give a --model."
            )


def _compared(start: Start, plan: Plan) -> Scenarios:
    setup, days, switches = start.setup, int(start.setup.times[-1]), []
    if TOTAL in setup.regions.ids:
        raise InputError(f"'{TOTAL}' stands for all regions together in the results. Give that region another id.")
    with plan.at(None):
        origin = _origin(start, plan)
    for position, measure in enumerate(plan.measures):
        with plan.at(position):
            switches.append(Switch.of(measure, setup, origin))
    levers = with_levers(setup, plan)
    baseline = Scenario(switches, levers.moved, start.reporting)
    check_plan(plan, baseline, levers.setup)
    arms = _effects_of_each(replace(start, setup=levers.setup), baseline, plan)
    data = xr.concat(list(arms), "scenario").assign_coords(
        scenario=np.array([BASELINE, *plan.scenarios], dtype=object),
        region=np.array([TOTAL, *setup.regions.ids], dtype=object),
    )
    if origin is not None:
        data = data.assign_coords(date=("day", pd.date_range(origin, periods=days + 1)[1:]))
    assumptions = (*start.assumptions, *assumptions_of(plan, setup.model))
    warnings = list(idle_measures(baseline, days)) or [
        f"In no run does the incidence reach a trigger of '{name}', so it changes nothing."
        for name in plan.scenarios
        if not data["days_in_force"].sel(scenario=name, region=TOTAL)
    ]
    return Scenarios(data, plan, setup.regions, setup.runs, setup.model.time_unit, assumptions, tuple(warnings))


def _origin(start: Start, plan: Plan) -> pd.Timestamp | None:
    """The date before day 1."""
    if plan.start is None:
        return start.origin
    if (unit := start.setup.model.time_unit) != "day":
        raise ModelError("start", f"dates need a model in days, not in {unit}s. Leave it out, and number the {unit}s.")
    origin = pd.Timestamp(plan.start) - pd.Timedelta(days=1)
    if start.origin not in (None, origin):
        raise ModelError("start", f"this run has its own dates; day 1 follows {start.origin:%Y-%m-%d}. Leave it out.")
    return origin


def _effects_of_each(start: Start, baseline: Scenario, plan: Plan) -> Iterator[xr.Dataset]:
    """One scenario at a time, so that only its own runs are held in memory."""
    without, window = None, 7 if start.setup.model.time_unit == "day" else 1
    for name, chosen in {BASELINE: [], **plan.scenarios}.items():
        scenario = replace(baseline, chosen=chosen)
        flow = run(replace(start.setup, policy=scenario), start.engine, f"Simulating: {name}")[:, 0]
        daily = start.reporting.cases(flow)
        daily = np.concatenate([daily.sum(axis=2, keepdims=True), daily], axis=2)
        course = Course.of(daily, window)
        without = without or course
        yield effects(daily, course, without).assign(
            days_in_force=("region", scenario.days_in_force(flow).mean(axis=0))
        )
