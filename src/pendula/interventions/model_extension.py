"""The parameters, compartments and flows that a plan adds to a model. Until a measure moves them they do nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pendula.engines import Setup, TimeVarying
from pendula.errors import listed, require_known
from pendula.interventions.interventions import Measure
from pendula.interventions.plan import Plan
from pendula.model import (
    CONTACT,
    Call,
    Expression,
    Flow,
    Model,
    ModelError,
    Name,
    Parameter,
    as_text,
    at_key,
    call,
    contacts_in,
    reached,
    substitute,
)

_FUNERAL = "F"
"""The customary name for the infectious dead, as S is for the susceptible."""


@dataclass(frozen=True, eq=False)
class ExtendedModel:
    """`moved[position]` names the parameters of `setup.model` that the plan's measure at that position changes."""

    setup: Setup
    moved: list[tuple[str, ...]]


def with_levers(setup: Setup, plan: Plan) -> ExtendedModel:
    extension, moved = _Extension(setup.model), []
    for position, measure in enumerate(plan.measures):
        with plan.at(position):
            moved.append(extension.levers_of(measure))
    model = extension.model()
    added = {name: TimeVarying(np.zeros(1), np.full((1, 1, 1, 1), value)) for name, value in extension.resting.items()}
    extended = replace(setup, model=model, parameters={**setup.parameters, **added})
    return ExtendedModel(extended, moved)


def silenced_by(measure: Measure, model: Model) -> tuple[str, ...]:
    """The compartments whose people a quarantine or safe burial keeps from infecting."""
    if measure.compartments:
        with at_key("compartments"):
            for name in measure.compartments:
                require_known(name, model.infectious, f"an infectious compartment of {model.name}")
        return tuple(measure.compartments)
    living = [name for name in model.infectious if name != _FUNERAL]
    if measure.kind == "quarantine" and living:
        return _from_detection_on(model, living)
    if measure.kind == "safe-burial" and _FUNERAL in model.infectious:
        return (_FUNERAL,)
    raise ModelError(
        "compartments",
        f"{model.name} does not show whom {measure.kind} would act on. Name them from its infectious compartments "
        f"({listed(model.infectious)}), or use a model with funerals, such as seifdr.",
    )


def _from_detection_on(model: Model, living: list[str]) -> tuple[str, ...]:
    """Nobody can be isolated who has not been counted as a case."""
    steps = [flow for name, flow in model.flows.items() if name not in model.infections]
    moves = [(flow.source, flow.target) for flow in steps if flow.source and flow.target]
    counted = reached((str(model.flows[name].target) for name in model.roles.cases), moves)
    return tuple(name for name in living if name in counted) or tuple(living)


class _Extension:
    def __init__(self, model: Model) -> None:
        self.base = model
        self.resting: dict[str, float] = {}
        self.contacts, self.vaccination = self._unused("contacts_kept"), self._unused("vaccination_rate")
        self.at_large: dict[str, str] = {}

    def _unused(self, name: str) -> str:
        while name in (*self.base.compartments, *self.base.parameters, *self.base.flows):
            name += "_"
        return name

    def levers_of(self, measure: Measure) -> tuple[str, ...]:
        if measure.parameter is not None:
            with at_key("parameter"):
                require_known(measure.parameter, self.base.parameters, f"a parameter of {self.base.name}")
            return (measure.parameter,)
        levers: dict[str, float] = {}
        if measure.kind == "vaccination":
            levers = {self.vaccination: 0.0}
        elif measure.kind in ("fewer-contacts", "quarantine", "safe-burial") or measure.contacts_lost:
            if not self.base.infections:
                raise ModelError("kind", f"{self.base.name} has no flow of infection to reduce. Change a parameter.")
            if measure.kind in ("fewer-contacts", "home-working"):
                levers = {self.contacts: 1.0}
            else:
                shares = {name: self._unused(f"at_large_{name}") for name in silenced_by(measure, self.base)}
                self.at_large |= shares
                levers = dict.fromkeys(shares.values(), 1.0)
        self.resting |= levers
        return tuple(levers)

    def model(self) -> Model:
        base = self.base
        flows = {name: self._damped(flow) if name in base.infections else flow for name, flow in base.flows.items()}
        compartments = base.compartments
        if self.vaccination in self.resting:
            compartments += (self._unused("V"),)
            flows |= self._vaccination_flows(compartments[-1])
        parameters = {**base.parameters, **{name: Parameter(value) for name, value in self.resting.items()}}
        return replace(base, compartments=compartments, parameters=parameters, flows=flows, observed=base.case_flow)

    def _damped(self, flow: Flow) -> Flow:
        size = flow.per_person or flow.amount
        assert size is not None
        weighted = {name: call("*", Name(share), Name(name)) for name, share in self.at_large.items()}
        weighted.pop(str(flow.source), None)
        size = _among_infectors(size, weighted, bool(contacts_in(size)))
        if self.contacts in self.resting:
            size = call("*", Name(self.contacts), size)
        return replace(flow, rate=as_text(size)) if flow.per_person else replace(flow, total=as_text(size))

    def _vaccination_flows(self, protected: str) -> dict[str, Flow]:
        """The protected die of other causes as the susceptible do."""
        susceptible = self.base.susceptible
        flows = {self._unused("protection"): Flow(susceptible, protected, self.vaccination)}
        for name, flow in self.base.flows.items():
            if flow.source == susceptible and flow.target is None and flow.amount is not None:
                total = None if flow.per_person else as_text(substitute(flow.amount, {susceptible: Name(protected)}))
                flows[self._unused(f"protected_{name}")] = replace(flow, source=protected, total=total)
        return flows


def _among_infectors(node: Expression, weighted: Mapping[str, Expression], in_contacts: bool) -> Expression:
    """Substitute inside `contact(...)`, or in a mass-action rate outside its denominators."""
    if not isinstance(node, Call):
        return node if in_contacts else substitute(node, weighted)
    in_contacts = in_contacts and node.function != CONTACT
    changed = node.arguments[:1] if node.function == "/" else node.arguments
    parts = [_among_infectors(part, weighted, in_contacts) for part in changed]
    return call(node.function, *parts, *node.arguments[len(changed) :])
