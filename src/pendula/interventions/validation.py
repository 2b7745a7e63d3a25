"""What to refuse, and what to tell the reader, about a plan in the simulation that it is meant for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from pendula.engines import AXES, Labels, Setup, resolve_parameters
from pendula.errors import Argument
from pendula.interventions.controller import Controller
from pendula.interventions.interventions import ON_COMMUTING
from pendula.interventions.model_extension import isolated_by
from pendula.interventions.plan import Plan
from pendula.interventions.triggers import Trigger
from pendula.model import Model, ModelError, at_key

_TRAVEL_ALONE = (
    "Those who stop commuting meet as many people at home as they did at work, so infections mostly move from one "
    "region to another. If they also meet fewer, use home-working with contacts_lost."
)
_FEWER_AT_HOME = (
    "Only commuters to other regions work from home, and they lose the stated share of their contacts in working "
    "hours. Those who work in their own region go on as before."
)
_ASSUMED = {
    **dict.fromkeys(ON_COMMUTING, _TRAVEL_ALONE),
    "fewer-contacts": "Every contact that a resident takes part in becomes rarer by the share, at home and at work.",
    "vaccination": "Each resident is vaccinated at most once, whether or not already immune. Those whom the vaccine "
    "protects are protected fully, at once and for good.",
    "quarantine": "A case in isolation infects nobody for the whole time in {}, and is still counted. If cases are "
    "found late, give a smaller share.",
    "safe-burial": "A safe burial infects nobody for the whole time in {}.",
}


def check_plan(plan: Plan, baseline: Controller, setup: Setup) -> None:
    for position, trigger in enumerate(baseline.triggers):
        with plan.at(position):
            if trigger.measure.kind in ON_COMMUTING:
                _check_commuters(trigger, setup)
            for name, observation in setup.model.observations.items():
                if observation.timing and trigger.measure.parameter in observation.timing.parameters:
                    raise ModelError("parameter", f"the delay of {name} cannot change over time. Choose another.")
    for chosen in plan.scenarios.values():
        changes = [position for position in chosen if plan.measures[position].kind == "parameter"]
        for position in changes:
            with plan.at(position), at_key("factor" if plan.measures[position].value is None else "value"):
                _check_values(replace(baseline, chosen=changes), setup, baseline.triggers[position].opens)


def _check_commuters(trigger: Trigger, setup: Setup) -> None:
    if setup.commuting is None:
        raise ModelError(
            "kind", f"{trigger.measure.kind} needs commuter flows. Give their table with {Argument('commuters')}."
        )
    ends = np.flatnonzero(trigger.regions)
    if trigger.measure.kind == "close-link" and not setup.commuting.flows[ends][:, ends].nnz:
        raise ModelError("regions", "nobody commutes between them, so there is no link to close. Name others.")


def _check_values(scenario: Controller, setup: Setup, time: int) -> None:
    """The parameters at `time`, with every trigger pulled, must be ones that `simulate` would take."""
    pulled = [
        replace(trigger, measure=replace(trigger.measure, above=None, below=None, watch=None, every=None))
        for trigger in scenario.triggers
    ]
    review = replace(scenario, triggers=pulled).start(setup, range(1))
    values = review(setup.conditions_at(scenario.since + time, range(1)), np.zeros((1, 1, 1, *setup.cells))).parameters
    labels = Labels(("all",) if setup.ages is None else setup.ages.names, setup.regions)
    coordinates = {"group": list(labels.groups), "region": list(setup.regions.ids)}
    given = {
        name: xr.DataArray(row, coordinates, AXES) for name, row in zip(setup.model.parameters, values, strict=True)
    }
    resolve_parameters(setup.model, given, labels)


def assumptions_of(plan: Plan, model: Model) -> list[str]:
    sentences = []
    for measure in plan.measures:
        isolated = isolated_by(measure, model) if measure.kind in ("quarantine", "safe-burial") else ()
        assumed = _FEWER_AT_HOME if measure.contacts_lost else _ASSUMED.get(measure.kind, "")
        if measure.layers:
            assumed = "Contacts become rarer only in the layers named, and nobody makes up for them elsewhere."
        sentences.append(assumed.format(" or ".join(isolated)))
        if any(flow.timing and measure.parameter in flow.timing.parameters for flow in model.flows.values()):
            sentences.append(
                f"Outside the agent engine, a change of {measure.parameter} moves the mean of a duration only: its sd "
                "keeps its share of the mean."
            )
        if measure.above is not None:
            sentences.append("A trigger sees the simulated cases without delay, and acts from the next day.")
    sentences.append("Measures take full effect on their first day, and people behave as before once they end.")
    return list(dict.fromkeys(filter(None, sentences)))


def idle_measures(baseline: Controller, days: int) -> Iterator[str]:
    for position, trigger in enumerate(baseline.triggers):
        if trigger.opens >= days:
            yield (
                f"Measure {position + 1} starts after the last simulated day. Change its "
                f"dates, or give more {Argument('days')}."
            )
        elif trigger.closes <= trigger.opens:
            yield (
                f"Measure {position + 1} ends before the first simulated day. Change its dates, or {Argument('until')}."
            )
