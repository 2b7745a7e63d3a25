"""What to refuse, and what to tell the reader, about a plan in the simulation that it is meant for."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pendula.data import Floats, capitalised
from pendula.engines import AXES, Labels, Setup, resolve_parameters
from pendula.errors import Argument, require_known
from pendula.interventions.controller import Controller
from pendula.interventions.goal import CASES
from pendula.interventions.measure import ON_COMMUTING
from pendula.interventions.model_extension import isolated_by
from pendula.interventions.plan import Plan
from pendula.interventions.triggers import Trigger
from pendula.interventions.vaccination import Campaign
from pendula.interventions.wording import named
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
    "vaccination": "Each resident is vaccinated at most once, whether or not already immune.",
    "quarantine": "A case in isolation infects nobody for the whole time in {}, and is still counted. If cases are "
    "found late, give a smaller share.",
    "safe-burial": "A safe burial infects nobody for the whole time in {}.",
}


def check_plan(plan: Plan, baseline: Controller, setup: Setup) -> None:
    observed = [stream.name for stream in baseline.reporter.streams] if baseline.reporter else []
    for position, trigger in enumerate(baseline.triggers):
        with plan.at(position):
            if trigger.measure.kind in ON_COMMUTING:
                _check_commuters(trigger, setup)
            if trigger.measure.of:
                with at_key("of"):
                    require_known(trigger.measure.of, [CASES, *observed], "an observation of this run")
            if (trigger.measure.waning or 0) > 1 and setup.model.time_unit == "day":
                raise ModelError("waning", "it is a rate: 1 / the days that protection lasts. For 200 days give 0.005.")
            for name, observation in setup.model.observations.items():
                if observation.timing and trigger.measure.parameter in observation.timing.parameters:
                    raise ModelError("parameter", f"the delay of {name} cannot change over time. Choose another.")
    for chosen in plan.scenarios.values():
        _check_vaccines(plan, {k: campaign for k in chosen if (campaign := baseline.triggers[k].campaign)})
        changes = [position for position in chosen if plan.measures[position].kind == "parameter"]
        for position in changes:
            with plan.at(position), at_key("factor" if plan.measures[position].value is None else "value"):
                _check_values(replace(baseline, chosen=changes), setup, baseline.triggers[position].opens)


def _check_vaccines(plan: Plan, campaigns: Mapping[int, Campaign]) -> None:
    """The protected of one region and age group are one class, with one leak and one rate of waning."""
    reached: dict[tuple[float, float], Floats] = {}
    for position, campaign in campaigns.items():
        if any((cells * campaign.people).any() for kind, cells in reached.items() if kind != campaign.vaccine):
            with plan.at(position):
                raise ModelError(
                    "waning" if campaign.measure.waning else "leaky",
                    "an earlier vaccination reaches the same people with another waning or leaky efficacy. Give them "
                    "the same, or write the vaccines into the model as strata.",
                )
        reached[campaign.vaccine] = reached.get(campaign.vaccine, 0) + campaign.people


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
        replace(trigger, measure=replace(trigger.measure, above=None, below=None, watch=None, every=None, of=None))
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
            watched = measure.of or CASES
            sentences.append(f"A trigger sees the {watched} as the results count them, and acts from the next day.")
    sentences.append("Measures take full effect on their first day, and people behave as before once they end.")
    return list(dict.fromkeys(filter(None, sentences)))


def idle_measures(baseline: Controller, days: int) -> Iterator[str]:
    for position, trigger in enumerate(baseline.triggers):
        name = capitalised(named(position, trigger.measure.kind))
        if trigger.opens >= days:
            yield f"{name} starts after the last simulated day. Change its dates, or give more {Argument('days')}."
        elif trigger.closes <= trigger.opens:
            yield f"{name} ends before the first simulated day. Change its dates, or {Argument('until')}."
