"""The parameters, compartments and flows that a plan adds to a model. Until a measure moves them they do nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pendula.engines import Setup, TimeVarying, by_layer, require_layer
from pendula.errors import InputError, listed, require_known
from pendula.interventions.contacts import ContactEnds, among_contacts, count_levels
from pendula.interventions.measure import Measure
from pendula.interventions.plan import Plan
from pendula.interventions.protection import Protection
from pendula.interventions.triggers import Trigger
from pendula.model import (
    Call,
    Expression,
    Flow,
    Model,
    ModelError,
    Name,
    Number,
    Parameter,
    at_key,
    call,
    contacts_in,
    goes_on_without,
    substitute,
)


@dataclass(frozen=True, eq=False)
class ExtendedModel:
    """`moved[position]` names the parameters of `setup.model` that the plan's measure at that position changes."""

    setup: Setup
    moved: list[tuple[str, ...]]
    ends: list[ContactEnds]


def extended_for(setup: Setup, plan: Plan, triggers: Sequence[Trigger]) -> ExtendedModel:
    extension, moved = _Extension(setup), []
    for position, measure in enumerate(plan.measures):
        with plan.at(position):
            moved.append(extension.parameters_of(measure))
    scenarios = [[triggers[position] for position in chosen] for chosen in plan.scenarios.values()]
    for layer in (None, *extension.layers):
        extension.add_ends(layer, max(count_levels(each, layer) for each in scenarios))
    model, record = extension.model(), setup.record
    if any(trigger.campaign for trigger in triggers):
        rate, leak, waning = extension.vaccination
        leaks, wanes = any(each.leaky for each in plan.measures), any(each.waning for each in plan.measures)
        protection = Protection(model, setup.model.roles, rate, leak if leaks else None, waning if wanes else None)
        model, record = protection.extended(), tuple(map(protection.with_twins, record))
    added = {name: TimeVarying(np.zeros(1), np.full((1, 1, 1, 1), value)) for name, value in extension.resting.items()}
    extended = replace(setup, model=model, record=record, parameters={**setup.parameters, **added})
    return ExtendedModel(extended, moved, list(extension.ends.values()))


def isolated_by(measure: Measure, model: Model) -> tuple[str, ...]:
    """The compartments whose people a quarantine or safe burial keeps from infecting."""
    roles = model.roles
    infectious = tuple(dict.fromkeys((*roles.spreaders, *roles.infectious)))
    if named := tuple(part for name in measure.compartments or () for part in model.parts_of(name)):
        with at_key("compartments"):
            for name in named:
                require_known(name, infectious, f"an infectious compartment of {model.name}")
        return named
    key, found = ("isolated", roles.isolated) if measure.kind == "quarantine" else ("dead", roles.buried)
    if not found:
        raise ModelError(
            "compartments",
            f"{model.name} does not show whom {measure.kind} would act on. Name them here, from {listed(infectious)}, "
            f"or as '{key}' under [roles] in the model's file"
            + (", or use a model with funerals, such as seifdr." if key == "dead" else "."),
        )
    return found


class _Extension:
    def __init__(self, setup: Setup) -> None:
        self.base = model = setup.model
        self.ages = setup.ages
        self.resting: dict[str, float] = {}
        self.taken = {*model.compartments, *model.parameters, *model.derived, *model.flows}
        self.contacts = self._unused("contacts_kept")
        self.vaccination = [self._unused(name) for name in ("vaccination_rate", "vaccine_leak", "vaccine_waning")]
        self.at_large: dict[str, str] = {}
        self.layers: dict[str, str] = {}
        self.ends: dict[str | None, ContactEnds] = {}

    def _unused(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def parameters_of(self, measure: Measure) -> tuple[str, ...]:
        if measure.parameter is not None:
            return (measure.parameter,)
        controls: dict[str, float] = {}
        if measure.kind == "vaccination":
            controls = dict.fromkeys(self.vaccination, 0.0)
        elif measure.kind in ("fewer-contacts", "quarantine", "safe-burial") or measure.contacts_lost:
            if not self.base.roles.drivers:
                raise ModelError("kind", f"{self.base.name} has no flow of infection to reduce. Change a parameter.")
            if measure.layers:
                with at_key("layers"):
                    controls = {self._kept_in(layer): 1.0 for layer in measure.layers}
            elif measure.kind in ("fewer-contacts", "home-working"):
                controls = {self.contacts: 1.0}
            else:
                isolated = isolated_by(measure, self.base)
                self.at_large |= {k: self._unused("at_large") for k in isolated if k not in self.at_large}
                controls = {self.at_large[name]: 1.0 for name in isolated}
        self.resting |= controls
        return tuple(controls)

    def _kept_in(self, layer: str) -> str:
        require_layer(layer, self.ages, "it names")
        amounts = (self.base.flows[name].amount for name in self.base.roles.drivers)
        if not any(each.layer in (None, layer) for amount in amounts if amount for each in contacts_in(amount)):
            raise InputError(f"no infection of {self.base.name} uses contacts in {layer}. Write it with contact(...).")
        self.resting[self.contacts] = 1.0
        return self.layers.get(layer) or self.layers.setdefault(layer, self._unused("layer_kept"))

    def add_ends(self, layer: str | None, levels: int) -> None:
        """For a layer with measures of its own, or for all others."""
        if levels == 1:
            return
        members, weights = (
            [self._unused(f"{word}_{k}") for k in range(levels)] for word in ("in_level", "meets_level")
        )
        self.resting |= dict.fromkeys(members[1:], 0.0) | dict.fromkeys([members[0], *weights], 1.0)
        kept = [self.contacts, self.layers[layer]] if layer else [self.contacts]
        self.ends[layer] = ContactEnds(kept, members, weights)

    def _by_level(self, contact: Call) -> Expression:
        ends = self.ends.get(contact.layer) or self.ends.get(None)
        return ends.by_level(contact) if ends else contact

    def model(self) -> Model:
        base = self.base
        flows = {name: self._damped(name) for name in base.flows}
        parameters = {**base.parameters, **{name: Parameter(value) for name, value in self.resting.items()}}
        return replace(base, parameters=parameters, flows=flows, observed=base.case_flow)

    def _damped(self, name: str) -> Flow:
        """Measures act on infections and on shedding, but not on imports."""
        flow, roles = self.base.flows[name], self.base.roles
        size, drivers = flow.per_person or flow.amount, roles.drivers.get(name) or roles.mirrors.get(name)
        if size is None or not (drivers or (flow.target in roles.reservoirs and not flow.source)):
            return flow
        weighted = {key: call("*", Name(share), Name(key)) for key, share in self.at_large.items()}
        weighted.pop(str(flow.source), None)
        damped = _among_infectors(size, weighted)
        if drivers and self.contacts in self.resting:
            if self.ages and self.layers:
                damped = among_contacts(
                    damped, drivers, partial(by_layer, layers=self.ages.layers, factors=self.layers)
                )
            damped = call("*", Name(self.contacts), among_contacts(damped, roles.spreaders, self._by_level))
            if goes_on_without(self.base, flow, drivers):
                imports = _among_infectors(size, {key: call("*", Number(0.0), Name(key)) for key in drivers})
                damped = call("+", damped, call("*", call("-", Number(1.0), Name(self.contacts)), imports))
        return flow.resized(damped)


def _among_infectors(node: Expression, weighted: Mapping[str, Expression]) -> Expression:
    """Substitute, but neither in denominators nor in the factors beside a `contact(...)`."""
    if not isinstance(node, Call):
        return substitute(node, weighted)
    parts = list(node.arguments)
    for position, part in enumerate(parts[:1] if node.function == "/" else parts):
        if node.function != "*" or contacts_in(part) or not contacts_in(node):
            parts[position] = _among_infectors(part, weighted)
    return call(node.function, *parts)
