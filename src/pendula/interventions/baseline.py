"""Where scenarios start from: the forecast on observed cases, a model with initial values, or a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from pendula.data import Floats, Tables
from pendula.engines import Engine, NetFlow, Ode, RunOptions, Schedule, Setting, Setup, Value, as_engine, prepare
from pendula.errors import Argument, InputError
from pendula.forecasting import ENGINE, WEEKS, Outlook, WeightsFile, outlook_of, refuse_transmission_rate
from pendula.inference import NOT_CONVERGED, Reporter, SavedFit, Start, streams_in
from pendula.interventions.plan import Plan
from pendula.model import Model, Observation, notes_on_cases, summands
from pendula.nowcasting import Nowcast, nowcast_of, still_reporting
from pendula.observation import REPORTING, Stream, reported_cases

_MODEL_DAYS = 365
_RANDOM_RUNS = 200


@dataclass(frozen=True, eq=False)
class Reporting:
    """`scale[run, day, region]` of the case flow is reported. `recent[run, day, region]` are the week's cases before
    day 1. Either has one run if all are alike.
    """

    scale: Floats
    recent: Floats

    def of_runs(self, runs: Sequence[int]) -> "Reporting":
        return Reporting(*(each[list(runs)] if len(each) > 1 else each for each in (self.scale, self.recent)))

    def last_week(self, flow: Floats) -> Floats:
        """[run, region]: the cases in the week up to the end of the running total `flow[run, time, group, region]`."""
        now = flow.shape[1] - 1
        since = max(now - 7, 0)
        daily = reported_cases(flow[:, since:].sum(axis=2), self.scale[:, since:now])
        return daily.sum(axis=1) + self.recent[:, now:].sum(axis=1)


@dataclass(frozen=True, eq=False)
class Baseline:
    """`setup` records the case flow first. `origin` is the date before day 1, if there is one.

    The `reporter` gives the model's observations. If one of them is of `cases`, it stands in for `reporting` in the
    results. `fit` is the one behind it all, if any.
    """

    setup: Setup
    engine: Engine
    reporting: Reporting
    assumptions: tuple[str, ...]
    origin: pd.Timestamp | None = None
    reporter: Reporter | None = None
    cases: Stream | None = None
    fit: SavedFit | None = None
    nowcast: Nowcast | None = None
    noun: str = "cases"

    @property
    def streams(self) -> dict[str, Stream]:
        return {stream.name: stream for stream in (self.reporter.streams if self.reporter else ())}

    @property
    def occupancies(self) -> tuple[str, ...]:
        """The observations of compartments, such as beds: people at a moment, not events."""
        return tuple(name for name, stream in self.streams.items() if not stream.is_flow)


@dataclass(frozen=True, eq=False, kw_only=True)
class Epidemic:
    """The arguments of `scenarios` that say what happens without measures. The `setting` has the tables' commuters."""

    model: Model
    weights: WeightsFile
    setting: Setting
    days: int | None
    parameters: Mapping[str, Value | Schedule]
    initial: Mapping[str, Value] | None
    engine: Engine | str | None
    runs: int | None
    seed: int


def from_cases(epidemic: Epidemic, tables: Tables, fit: SavedFit | None) -> Baseline:
    """The runs follow the forecast of the cases. A fit gives only the values of its parameters, and not its state."""
    model, setting, parameters = epidemic.model, epidemic.setting, epidemic.parameters
    unwanted = {name: getattr(setting, name) for name in ("population", "ages", "covariates", "time_zero")}
    unwanted["initial"] = epidemic.initial or None
    unwanted["engine"] = None if as_engine(epidemic.engine or "ode") == Ode() else epidemic.engine
    if name := next((name for name, value in unwanted.items() if value is not None), None):
        raise InputError(
            f"With {Argument('cases')} the scenarios start from the forecast, which takes no {Argument(name)}. "
            f"Leave that out, or leave out {Argument('cases')} and give a {Argument('model')}.",
            argument="cases",
        )
    refuse_transmission_rate(parameters, model)
    if fit:
        parameters = fit.without_ages.parameters_under(parameters, Setting(tables.require_regions()), latest=True)
        setting = replace(setting, away=fit.away if setting.away is None else setting.away)
    outlook = outlook_of(
        tables,
        days=epidemic.days or 7 * WEEKS,
        model=model,
        weights=epidemic.weights,
        parameters=parameters,
        away=setting.share_away,
        runs=epidemic.runs,
        seed=epidemic.seed,
    )
    nowcast = nowcast_of(outlook.nowcast, still_reporting(tables)[0]) if outlook.nowcast else None
    start = replace(from_outlook(outlook), nowcast=nowcast, noun=tables.subject.noun)
    if fit and fit.end is not None:
        said = f"The fit, which ends on {fit.end:%Y-%m-%d}, gives only its values. To go on from its last state, "
        start = replace(start, assumptions=(f"{said}leave out {Argument('cases')}.", *start.assumptions))
    return replace(start, fit=fit and replace(fit, draws=None))


def from_outlook(outlook: Outlook) -> Baseline:
    assumptions = (
        *outlook.assumptions,
        *outlook.setup.notes,
        *(["The runs start from the nowcast of the latest cases, with its uncertainty."] if outlook.nowcast else []),
        "The plan's measures come on top of those that already act.",
        "The intervals show the forecast's uncertainty, not doubt about how well a measure is followed.",
    )
    reporting = Reporting(outlook.scale[:, :, None], outlook.recent[None])
    return Baseline(outlook.setup, ENGINE, reporting, assumptions, outlook.origin)


def from_model(epidemic: Epidemic, plan: Plan | None) -> Baseline:
    model, engine, setting = epidemic.model, as_engine(epidemic.engine or "ode"), epidemic.setting
    if setting.time_zero is None and model.time_unit == "day":
        setting = replace(setting, time_zero=plan.origin if plan else None)
    setup = prepare(
        model,
        setting,
        days=epidemic.days or _MODEL_DAYS,
        parameters=epidemic.parameters,
        initial=epidemic.initial,
        runs=epidemic.runs,
        seed=epidemic.seed,
    )
    if engine.is_random and epidemic.runs is None and setup.runs == 1:
        setup = replace(setup, runs=_RANDOM_RUNS)
    return replace(_baseline_of(setup, engine, None, "the values given for each run"), origin=setup.origin)


def from_fit(epidemic: Epidemic, fit: SavedFit, plan: Plan | None, is_present: bool) -> Baseline:
    """The fitted epidemic goes on from its last state, or runs again if the plan looks back.

    With initial values or other regions, a new one begins. `is_present` says that the user's cases end where the fit
    does; then it never runs again.
    """
    engine, setting = fit.engine_under(epidemic.engine), epidemic.setting
    start: Start = "last" if fit.end is not None and (is_present or not _looks_back(plan, fit.end)) else "first"
    if epidemic.initial or (setting.has_people and not fit.is_of(setting.regions_for(fit.model))):
        start = "new"
    usual_runs = max(len(fit.draws or ()), _RANDOM_RUNS if engine.is_random else 1)
    options = RunOptions(
        days=epidemic.days or (7 * WEEKS if is_present else _MODEL_DAYS),
        parameters=epidemic.parameters,
        initial=epidemic.initial,
        runs=usual_runs if epidemic.runs is None else epidemic.runs,
        seed=epidemic.seed,
    )
    setup = fit.prepare(setting, options, start)
    if start == "new":
        if commuting := setting.commuting and setting.commuting.for_regions(setup.regions):  # not on the fit's calendar
            setup = replace(setup, commuting=commuting.after(plan.origin) if plan and plan.origin else commuting)
        return replace(_baseline_of(setup, engine, None, "the fit's uncertainty"), fit=fit)
    if start == "last":
        origin, said = fit.end, f"It goes on from the fit's last state, on {fit.end:%Y-%m-%d}, with its latest values."
    else:
        origin, said = fit.origin, f"It starts as the fit does, on {fit.origin:%Y-%m-%d}."
    found = _baseline_of(setup, engine, fit, "the fit's uncertainty")
    units = [
        f"{name} is given as the people or events behind its {form.per_head}, so only the share averted carries over."
        for name, form in fit.forms.items()
        if form.per_head in ("percent", "level")
    ]
    assumptions = (found.assumptions[0], said, *found.assumptions[1:], *units)
    return replace(found, assumptions=assumptions, origin=origin, fit=fit)


def _looks_back(plan: Plan | None, end: pd.Timestamp) -> bool:
    """Whether the plan asks what would have been: by its `start`, or by a measure on a date that was fitted."""
    days = [plan.start, *(when for measure in plan.measures for when in (measure.since, measure.until))] if plan else []
    days += [end for measure in plan.measures for end in measure.between.get("until", ())] if plan else []
    return any(isinstance(day, date) and day <= end.date() for day in days)


def _baseline_of(setup: Setup, engine: Engine, fit: SavedFit | None, varied_by: str) -> Baseline:
    """For a model or a fit. `varied_by` names, for a sentence, what sets the runs apart other than chance."""
    if isinstance(engine, NetFlow):
        raise InputError(
            f"The net-flow engine runs only the plain sir model, without measures. Use {Argument('engine', 'ode')}.",
            argument="engine",
        )
    model, is_random = setup.model, engine.is_random
    if model.case_flow is None:
        raise InputError(f'{model.name} does not show which flow counts cases. Name it in its file: observed = "FLOW".')
    varies = any(parameter.values.shape[1] > 1 for parameter in setup.tracks.values()) or len(setup.initial) > 1
    if not (is_random or varies):
        setup = replace(setup, runs=1)
    reporter = fit.reporter(setup) if fit else Reporter(setup, streams_in(model, {}))
    flows = [stream for stream in reporter.streams if stream.is_flow]
    cases = next((each for each in flows if each.name == "cases" or (fit and fit.counts_cases(each))), None)
    if cases is None and fit and not model.observations:  # a fit to some of the flows says which of them are cases
        own = (each for each in flows if each.name == fit.main_stream)
        cases = next((k for k in own if set(summands(k.observation.of)) <= set(model.roles.cases)), None)
    setup = replace(setup, record=tuple(dict.fromkeys([model.case_flow, *reporter.record])))
    sources = [source for source, counts in {"chance": is_random, varied_by: varies}.items() if counts]
    counted = f"'{cases.observation.of}' as reported" if cases else f"'{model.case_flow}'"
    is_isolated = setup.commuting is None and len(setup.regions) > 1
    assumptions = (
        f"The epidemic follows {model.name}{'' if varies else ', with its parameters taken as known'}. "
        f"Cases count {counted}.",
        *(() if cases else notes_on_cases(model)),
        *(note for note in setup.notes if note != NOT_CONVERGED),
        *([f"Without {Argument('commuters')} the regions are isolated."] if is_isolated else []),
        f"The intervals show only {' and '.join(sources)}, over {setup.runs:,} runs."
        if setup.runs > 1
        else (
            "One run gives no intervals. For those, use "
            f"{Argument('engine', 'stochastic')} with many {Argument('runs')}."
        ),
    )
    reporter = replace(reporter, setup=setup)
    return Baseline(setup, engine, _reporting(reporter, cases), assumptions, reporter=reporter, cases=cases)


def _reporting(reporter: Reporter, cases: Stream | None) -> Reporting:
    """If no observation counts the cases, their reported share is the fit's `reporting`, or else 1."""
    setup = reporter.setup
    plain = Observation(setup.record[0], share=REPORTING if REPORTING in setup.observing else 1)
    cases = cases or Stream(name="cases", observation=plain, is_flow=True)
    scale = np.ones((1, len(setup.times), 1)) * cases.share(setup.tracks, setup.times).mean(axis=2)
    earlier = cases.share(reporter.fitted or setup.tracks, setup.times[:1]).mean(axis=2)
    before = np.pad(reporter.before(setup.record[0]).sum(axis=2), [(0, 0), (0, 1), (0, 0)])
    recent = np.pad(reported_cases(before[:, -8:], earlier), [(0, 0), (7, 0), (0, 0)])[:, -7:]
    return Reporting(scale, recent)
