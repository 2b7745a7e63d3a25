"""The model alone: its course on any engine, R0 and the peak, and its equilibria."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from pendula import InputError, analyze, ensemble, follow_branches
from pendula.analysis import Branches
from pendula.app.display.blocks import Part, blocks_of
from pendula.app.exploring.models import ChosenModel, slider_span
from pendula.app.inputs.datasets import Dataset, as_flags
from pendula.app.jobs import Answer
from pendula.engines import Ensemble
from pendula.views import Figure, Points, Tile, bifurcation_sections, trajectory_figure

ENGINES = {"ode": "Equations (ODE)", "stochastic": "Stochastic, 20 runs", "agents": "Agents, 5 runs"}

_RUNS = {"ode": 1, "stochastic": 20, "agents": 5}
_MOST_AGENTS = 5_000_000
_BURNS_OUT = "In this range every epidemic burns out. To see one that stays, try a model such as SIRS."
_PEOPLE, _SEEDS = 100_000, 10


def _closed_population(setting: ChosenModel) -> float:
    return setting.model.population or _PEOPLE


@dataclass(frozen=True)
class Simulate:
    """In the regions of `dataset`, from a few cases in the first of `regions`; with None, in one closed population."""

    setting: ChosenModel
    engine: str
    days: int
    dataset: Dataset | None = None
    regions: tuple[str, ...] = ()

    def inputs(self) -> Mapping[str, object]:
        place = self.dataset.inputs() if self.dataset else {}
        return {**self.setting.inputs(), "Engine": ENGINES[self.engine], "Days": self.days, **place}

    def answer(self) -> Answer[Ensemble]:
        model, dataset = self.setting.model, self.dataset
        people = float(dataset.regions.population.sum()) if dataset else _closed_population(self.setting)
        if self.engine == "agents" and people > _MOST_AGENTS:
            raise InputError(
                f"{people:,.0f} agents would take too long here. Choose the stochastic engine, or one population."
            )
        given: dict[str, Any] = {
            "population": dataset.regions if dataset else people,
            "commuting": dataset and dataset.tables.commuting,
            "away": self.setting.away,
            "parameters": dict(self.setting.values),
        }
        start, start_flags, opening = self._start()
        runs = _RUNS[self.engine]
        run = partial(ensemble, model, engine=self.engine, runs=runs, initial=start, **given)
        result = run(days=self.days, keep_runs=True)
        curves = result.totals if runs > 1 else result.totals.sel(quantile=0.5, drop=True)
        if dataset:
            names = [dataset.labels[region] for region in self.regions]
            curves = result.runs.sel(region=list(self.regions)).assign_coords(region=names)  # type: ignore[union-attr]
        figure = Figure("trajectories", trajectory_figure(curves), "Each compartment has a scale of its own.")
        notes = Points(result.mean.attrs["notes"], "Notes", caution=True)
        panels: dict[str, list[Part]] = {
            "tiles": [*_threshold_tiles(self.setting, given), *_outcome_tiles(result, run)],
            "course": [" ".join([opening, *(result.findings()[1:-1] if runs > 1 else ())]), figure, notes],
        }
        where = dataset.flags(with_cases=False) if dataset else ["--population", f"{people:.15g}"]
        own = as_flags([*start_flags, ("days", self.days), ("engine", self.engine), ("runs", runs)])
        command = ["simulate", self.setting.source, *where, *own, *self.setting.flags()]
        return Answer(result, panels, command, self.setting.needs)

    def _start(self) -> tuple[dict[str, Any] | None, list[tuple[str, object]], str]:
        """`initial`, the same as flags, and in words."""
        model, people = self.setting.model, _closed_population(self.setting)
        if not model.roles.prevalent or (model.initial and not self.dataset):
            return None, [], "It starts as the model says."
        name = model.roles.prevalent[0]
        if self.dataset:
            region = self.regions[0]
            words = f"It starts with {_SEEDS} people in {name} in {self.dataset.labels[region]}."
            return {name: {region: _SEEDS}}, [("initial", f"{name}@{region}={_SEEDS}")], words
        seeds = min(_SEEDS, people / 100)
        words = f"It starts with {seeds:g} of {people:,.0f} people in {name}."
        return {name: seeds}, [("initial", f"{name}={seeds}")], words


def _threshold_tiles(setting: ChosenModel, given: dict[str, Any]) -> list[Tile]:
    if not setting.model.roles.drivers:
        return []
    found = analyze(setting.model, **given)
    immunity = f"herd immunity at {found.herd_immunity:.0%}" if found.r0 > 1 else "a few cases die out"
    return [Tile("R0", f"{found.r0:.3g}" if isfinite(found.r0) else "infinite", immunity)]


def _outcome_tiles(result: Ensemble, run: Callable[..., Ensemble]) -> list[Tile]:
    if "peak" not in result.outcomes:
        return []
    runs = result.major_outbreaks
    size, peak, time = (float(np.median(runs[name])) for name in ("infections", "peak", "peak_time"))
    spec, end, unit = ",.0f" if result.people >= 100 else ".3g", float(result.mean["time"][-1]), result.model.time_unit
    count, of_all = runs.sizes["run"], result.outcomes.sizes["run"]
    among = f"{of_all} runs" if count == of_all else f"the {count} that took off"
    which = "" if of_all == 1 else f"; median of {among}"
    infections = f"{100 * size / result.people:,.0f} per 100 people{which}"
    infected = Tile(f"Infections by {unit} {end:.0f}", format(size, spec), infections)
    if (level := result.plateau) is not None:
        return [Tile("Peak", "none", f"the infectious level off at {level:{spec}}"), infected]
    if time >= end:
        return [Tile("Peak", f"after {unit} {end:.0f}", f"the infectious still rise{which}"), infected]
    if of_all == 1 and time > 0:  # a sharp peak lies between two recorded times
        peak = run(days=np.linspace(time - 1, time + 1, 201)).outcomes["peak"].item()
    when = "" if of_all == 1 else f" at that {unit}'s end"
    return [
        Tile("Peak", f"{unit} {time:.0f}", f"of the infectious{which}"),
        Tile("Infectious at the peak", format(peak, spec), f"{peak / result.people:.1%} of the people{when}{which}"),
        infected,
    ]


@dataclass(frozen=True)
class FollowBranches:
    setting: ChosenModel
    parameter: str

    def inputs(self) -> Mapping[str, object]:
        return {**self.setting.inputs(), "Vary": self.parameter}

    def answer(self) -> Answer[Branches]:
        model, values, people = self.setting.model, dict(self.setting.values), _closed_population(self.setting)
        low, high = slider_span(model.parameters[self.parameter])
        high = min(high, max(2 * model.defaults[self.parameter], 1.25 * values[self.parameter])) or high
        result = follow_branches(model, self.parameter, (low, high), people, parameters=values)
        figure, *_ = blocks_of(bifurcation_sections(result))
        endless = [] if result.points["infected"].any() else [_BURNS_OUT]
        parts = [figure, Points([*result.findings(), *endless]), Points(result.notes, caution=True)]
        own = as_flags([("population", f"{people:.15g}"), ("vary", f"{self.parameter}={low}:{high}")])
        command = ["analyze", self.setting.source, *own, *self.setting.flags()]
        return Answer(result, {"branches": parts}, command, self.setting.needs)
