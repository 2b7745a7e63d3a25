"""A plan set up in a simulation, and what its scenarios change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd
import xarray as xr

from pendula.data import Floats
from pendula.engines import run
from pendula.errors import InputError
from pendula.interventions.baseline import Baseline
from pendula.interventions.controller import Controller
from pendula.interventions.impact import CaseOutcomes, effects
from pendula.interventions.measure import BASELINE
from pendula.interventions.model_extension import extended_for
from pendula.interventions.plan import Plan
from pendula.interventions.triggers import Trigger
from pendula.interventions.validation import check_plan
from pendula.model import ModelError
from pendula.observation import TOTAL, Stream, reported_cases, with_total

Effects: TypeAlias = dict[tuple[str, str], xr.Dataset]
"""By observation, with "" for the cases, and by whether the last axis is that of the regions or of the age groups."""
Kept: TypeAlias = dict[object, tuple[Effects, dict[tuple[str, str], CaseOutcomes]]]
"""Scenarios that were run from one start: the effects of each, and the outcomes without measures."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """The `start` has the model that the plan has extended, and the `baseline` its triggers, with none chosen.

    `origin` is the date before day 1, if there is one.
    """

    start: Baseline
    baseline: Controller
    origin: pd.Timestamp | None

    @classmethod
    def of(cls, start: Baseline, plan: Plan) -> "Experiment":
        setup, triggers = start.setup, []
        if TOTAL in setup.regions.ids:
            raise InputError(f"'{TOTAL}' stands for all regions together in the results. Give that region another id.")
        with plan.at(None):
            origin = _origin(start, plan)
        for position, measure in enumerate(plan.measures):
            with plan.at(position):
                triggers.append(Trigger.of(measure, setup, origin))
        extended = extended_for(setup, plan, triggers)
        delayed = start.cases if start.cases and start.cases.observation.timing else None
        baseline = Controller(
            triggers, extended.moved, start.reporting, start.reporter, delayed, setup.state.time, ends=extended.ends
        )
        check_plan(plan, baseline, extended.setup)
        return cls(replace(start, setup=extended.setup), baseline, origin)

    def of_runs(self, runs: Sequence[int]) -> "Experiment":
        """The experiment on these runs alone, without the fit and the nowcast, which workers do not need."""
        start, baseline = replace(self.start, fit=None, nowcast=None), self.baseline.of_runs(runs)
        reporter = start.reporter and start.reporter.of_runs(runs)
        start = replace(start, setup=start.setup.of_runs(runs), reporting=baseline.reporting, reporter=reporter)
        return Experiment(start, baseline, self.origin)

    def outputs(self, scenario: Controller, job: str | None = None) -> Floats:
        return run(replace(self.start.setup, policy=scenario), self.start.engine, job)

    def counts(self, stream: Stream | None, scenario: Controller, outputs: Floats) -> Floats:
        """[run, day, group, region]: the reports to expect, by default of cases. A measure may change their share."""
        start = self.start
        if stream is None or start.reporter is None:
            return reported_cases(outputs[:, 0], start.reporting.scale[:, : outputs.shape[2] - 1, None])
        return start.reporter.expected(stream, outputs, scenario.tracks(start.setup, outputs, stream.observation.names))

    def effects(self, plan: Plan, kept: Kept) -> Iterator[Effects]:
        """Of no measures and then of each scenario. One at a time, so that only its own runs are held in memory."""
        start, without = self.start, dict[tuple[str, str], CaseOutcomes]()
        streams = {"": start.cases} | {name: each for name, each in start.streams.items() if each is not start.cases}
        arms = {name: replace(self.baseline, chosen=own) for name, own in {BASELINE: [], **plan.scenarios}.items()}
        keys = {name: (start.setup.model, scenario.signature) for name, scenario in arms.items()}
        for outdated in kept.keys() - keys.values():
            del kept[outdated]
        for name, scenario in arms.items():
            found, without = kept.get(keys[name], ({}, without))
            if found:
                yield found
                continue
            outputs = self.outputs(scenario, f"Simulating: {name}")
            days_in_force = scenario.days_in_force(outputs).mean(axis=0)
            for observed, stream in streams.items():
                counts = self.counts(stream, scenario, outputs)
                sums = {"region": with_total(counts.sum(axis=2))}
                sums |= {"group": counts.sum(axis=3)} if start.setup.ages else {}
                window = 7 if start.setup.model.time_unit == "day" and observed not in start.occupancies else 1
                for axis, daily in sums.items():
                    outcomes = CaseOutcomes.of(daily, window)
                    found[observed, axis] = effects(daily, outcomes, without.setdefault((observed, axis), outcomes))
                found[observed, "region"]["days_in_force"] = "region", days_in_force
            found["", "region"]["cost"] = scenario.costs(outputs).mean()
            kept[keys[name]] = found, without
            yield found


def _origin(start: Baseline, plan: Plan) -> pd.Timestamp | None:
    unit = start.setup.model.time_unit
    if plan.origin in (None, start.origin):
        return start.origin if unit == "day" else None
    if unit != "day":
        raise ModelError("start", f"dates need a model in days, not in {unit}s. Leave it out, and number the {unit}s.")
    if start.origin is not None:
        raise ModelError("start", f"this run has its own dates; day 1 follows {start.origin:%Y-%m-%d}. Leave it out.")
    return plan.origin
