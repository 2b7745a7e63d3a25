"""What would a measure change? Running a plan against no measures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import AgeGroups, DateLike, Regions, Tables
from pendula.engines import Engine, NetFlow, Ode, Schedule, Value, as_engine, prepare, regions_for, run
from pendula.errors import Argument, InputError
from pendula.forecasting import WEEKS, outlook_of, refuse_transmission_rate
from pendula.inference import SavedFit, away_for, left_behind
from pendula.interventions.baseline import Baseline, dated_by_fit, from_model, from_outlook, is_replay
from pendula.interventions.controller import Controller
from pendula.interventions.impact import CaseOutcomes, effects
from pendula.interventions.interventions import BASELINE
from pendula.interventions.model_extension import extended_for
from pendula.interventions.plan import Plan, default_plan, load_plan
from pendula.interventions.result import Scenarios
from pendula.interventions.triggers import Trigger
from pendula.interventions.validation import assumptions_of, check_plan, idle_measures
from pendula.model import DEFAULT_MODEL, Model, ModelError, ModelLike, load_model
from pendula.nowcasting import nowcast_of
from pendula.observation import TOTAL

_MODEL_DAYS = 365


def scenarios(
    tables: Tables | None = None,
    plan: Plan | str | PathLike[str] | None = None,
    *,
    model: ModelLike | SavedFit | None = None,
    population: Regions | float | None = None,
    days: int | None = None,
    until: DateLike | None = None,
    forecasters: str | Sequence[str] | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    ages: AgeGroups | None = None,
    engine: Engine | str = "ode",
    runs: int | None = None,
    away: float | None = None,
    seed: int = 0,
) -> Scenarios:
    """The cases that each scenario of `plan` averts, and how it moves the peak. Without a plan, two default ones.

    If `tables` has cases, the scenarios act on the `forecasters`' paths from `until` (the last date), for 28 `days`.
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
    definition, given = load_model(model or DEFAULT_MODEL), parameters or {}
    plan = default_plan(tables.commuting is not None, definition.time_unit) if plan is None else load_plan(plan)
    if tables.cases is not None:
        others = {"population": population, "initial": initial or None, "ages": ages}
        _refuse_beside_cases(others | {"engine": None if engine == Ode() else engine})
        refuse_transmission_rate(given, definition)
        ahead = outlook_of(
            tables.between(end=until),
            days=int(days or 7 * WEEKS),
            model=definition,
            forecasters=forecasters,
            parameters=fit.parameters_under(given, tables.require_regions(), latest=True) if fit else given,
            away=away_for(fit, away),
            runs=runs,
            seed=seed,
        )
        nowcast = nowcast_of(ahead.nowcast, tables) if ahead.nowcast else None
        return replace(_compared(from_outlook(ahead), plan), nowcast=nowcast)
    if model is None:
        raise InputError(
            f"Scenarios start from observed cases or from a model. Give {Argument('cases')} and "
            f"{Argument('regions')}, or {Argument('model')}.",
            argument="cases",
        )
    if forecasters is not None:
        raise InputError(f"{Argument('forecasters')} continue cases. Give {Argument('cases')} too.", argument="cases")
    if until is not None:
        raise InputError(
            f"{Argument('until')} is the last date of the cases to use. Give {Argument('cases')} too, or set the "
            f"length with {Argument('days')}.",
            argument="until",
        )
    if isinstance(engine, NetFlow):
        raise InputError(
            f"The net-flow engine runs only the plain sir model, without measures. Use {Argument('engine', 'ode')}.",
            argument="engine",
        )
    regions = _regions_to_run(fit or definition, tables, population)
    replayed = fit if fit and is_replay(fit, regions, initial) else None
    commuting = tables.commuting
    if commuting and replayed:
        commuting = commuting.after(replayed.origin)
    if commuting and plan.start is not None and not replayed:
        commuting = commuting.after(pd.Timestamp(plan.start) - pd.Timedelta(days=1))
    setup = prepare(
        definition,
        regions,
        days=days or _MODEL_DAYS,
        commuting=commuting,
        away=away_for(fit, away),
        ages=ages,
        parameters=fit.parameters_under(given, regions, latest=not replayed) if fit else given,
        initial=replayed.initial if replayed else initial,
        runs=runs,
        seed=seed,
    )
    notes = left_behind(fit, regions, tables.commuting, ages is not None)
    start = from_model(replace(setup, notes=(*setup.notes, *notes)), engine, runs)
    return _compared(dated_by_fit(start, replayed) if replayed else start, plan)


def _regions_to_run(model: Model | SavedFit, tables: Tables, population: Regions | float | None) -> Regions:
    if population is not None and tables.regions is not None:
        raise InputError(
            f"{Argument('population')} is one closed region. Give either that or {Argument('regions')}.",
            argument="population",
        )
    if isinstance(model, SavedFit):
        return _regions_to_run(
            model.model, tables, model.regions if population is tables.regions is None else population
        )
    return regions_for(model, tables.regions or population, tables.commuting)


def _refuse_beside_cases(options: Mapping[str, object]) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"With {Argument('cases')} the scenarios start from the forecast, which takes no {Argument(name)}. "
                f"Leave that out, or leave out {Argument('cases')} and give a {Argument('model')}.",
                argument="cases",
            )


def _compared(start: Baseline, plan: Plan) -> Scenarios:
    setup, days, triggers = start.setup, int(start.setup.times[-1]), []
    if TOTAL in setup.regions.ids:
        raise InputError(f"'{TOTAL}' stands for all regions together in the results. Give that region another id.")
    with plan.at(None):
        origin = _origin(start, plan)
    for position, measure in enumerate(plan.measures):
        with plan.at(position):
            triggers.append(Trigger.of(measure, setup, origin))
    extended = extended_for(setup, plan)
    baseline = Controller(triggers, extended.moved, start.reporting)
    check_plan(plan, baseline, extended.setup)
    arms = _effects_of_each(replace(start, setup=extended.setup), baseline, plan)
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


def _origin(start: Baseline, plan: Plan) -> pd.Timestamp | None:
    """The date before day 1."""
    if plan.start is None:
        return start.origin
    if (unit := start.setup.model.time_unit) != "day":
        raise ModelError("start", f"dates need a model in days, not in {unit}s. Leave it out, and number the {unit}s.")
    origin = pd.Timestamp(plan.start) - pd.Timedelta(days=1)
    if start.origin not in (None, origin):
        raise ModelError("start", f"this run has its own dates; day 1 follows {start.origin:%Y-%m-%d}. Leave it out.")
    return origin


def _effects_of_each(start: Baseline, baseline: Controller, plan: Plan) -> Iterator[xr.Dataset]:
    """One scenario at a time, so that only its own runs are held in memory."""
    without, window = None, 7 if start.setup.model.time_unit == "day" else 1
    for name, chosen in {BASELINE: [], **plan.scenarios}.items():
        scenario = replace(baseline, chosen=chosen)
        flow = run(replace(start.setup, policy=scenario), start.engine, f"Simulating: {name}")[:, 0]
        daily = start.reporting.cases(flow)
        daily = np.concatenate([daily.sum(axis=2, keepdims=True), daily], axis=2)
        outcomes = CaseOutcomes.of(daily, window)
        without = without or outcomes
        yield effects(daily, outcomes, without).assign(
            days_in_force=("region", scenario.days_in_force(flow).mean(axis=0))
        )
