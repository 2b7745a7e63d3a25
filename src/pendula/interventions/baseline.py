"""Where scenarios start from: the forecast on observed cases, a model with initial values, or a fit's own start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula.data import Floats, Regions
from pendula.engines import Engine, Setup
from pendula.errors import Argument, InputError
from pendula.forecasting import ENGINE, Outlook
from pendula.inference import SavedFit
from pendula.model import notes_on_cases
from pendula.observation import reported_cases

_RANDOM_RUNS = 200


@dataclass(frozen=True, eq=False)
class Reporting:
    """`scale[day, region]` of the case flow is reported. `recent[day, region]` are the week's cases before day 1."""

    scale: Floats
    recent: Floats

    def cases(self, flow: Floats, since: int = 0) -> Floats:
        """Cases [run, day, region] after time `since`, from the running total `flow[run, time, group, region]`."""
        return reported_cases(flow[:, since:].sum(axis=2), self.scale[since : flow.shape[1] - 1])

    def last_week(self, flow: Floats) -> Floats:
        """The cases [run, region] in the seven days up to the last time of `flow`."""
        now = flow.shape[1] - 1
        return self.cases(flow, max(now - 7, 0)).sum(axis=1) + self.recent[now:].sum(axis=0)


@dataclass(frozen=True, eq=False)
class Baseline:
    """`setup` records the case flow alone. `origin` is the date that ends at time 0, if there is one."""

    setup: Setup
    engine: Engine
    reporting: Reporting
    assumptions: tuple[str, ...]
    origin: pd.Timestamp | None = None


def from_outlook(outlook: Outlook) -> Baseline:
    assumptions = (
        *outlook.assumptions,
        *outlook.setup.notes,
        *["The runs start from the nowcast of the latest cases, with its uncertainty."] * (outlook.nowcast is not None),
        "The plan's measures come on top of those that already act.",
        "The intervals show the forecast's uncertainty, not doubt about how well a measure is followed.",
    )
    return Baseline(
        outlook.setup, ENGINE, Reporting(outlook.scale[:, None], outlook.recent), assumptions, outlook.origin
    )


def from_model(setup: Setup, engine: Engine, runs: int | None) -> Baseline:
    model, is_random = setup.model, engine.is_random
    if model.case_flow is None:
        raise InputError(f'{model.name} does not show which flow counts cases. Name it in its file: observed = "FLOW".')
    if is_random and runs is None and setup.runs == 1:
        setup = replace(setup, runs=_RANDOM_RUNS)
    varies = any(parameter.values.shape[1] > 1 for parameter in setup.parameters.values()) or len(setup.initial) > 1
    if not (is_random or varies):
        setup = replace(setup, runs=1)
    sources = ["chance"] * is_random + ["the values given for each run"] * varies
    assumptions = (
        f"The epidemic follows {model.name}, with its parameters taken as known. Cases count '{model.case_flow}'.",
        *notes_on_cases(model),
        *setup.notes,
        *[f"Without {Argument('commuters')} the regions are isolated."]
        * (setup.commuting is None and len(setup.regions) > 1),
        f"The intervals show only {' and '.join(sources)}, over {setup.runs:,} runs."
        if setup.runs > 1
        else (
            "One run gives no intervals. For those, use "
            f"{Argument('engine', 'stochastic')} with many {Argument('runs')}."
        ),
    )
    reporting = Reporting(np.ones((len(setup.times), 1)), np.zeros((7, len(setup.regions))))
    return Baseline(replace(setup, record=(model.case_flow,)), engine, reporting, assumptions)


def is_replay(fit: SavedFit, regions: Regions, initial: Mapping[str, object] | None) -> bool:
    """Whether scenarios run the fitted epidemic again. Otherwise they start a new one with its latest values."""
    return not initial and sorted(regions.ids) == sorted(fit.regions.ids)


def dated_by_fit(start: Baseline, fit: SavedFit) -> Baseline:
    scale = start.reporting.scale * fit.reporting[fit.regions.positions(start.setup.regions.ids)]
    said = f"It starts as the fit does, on {fit.origin:%Y-%m-%d}, and cases are counted as the fit reports them."
    return replace(
        start,
        reporting=replace(start.reporting, scale=scale),
        assumptions=(start.assumptions[0], said, *start.assumptions[1:]),
        origin=fit.origin if fit.model.time_unit == "day" else None,
    )
