"""Flows that depend on numbers of people, not on shares, in a population that is divided into age groups.

A group with the share s of the people holds that share of everything, water and vectors too. An amount f(x) that was
written for a whole region therefore becomes s·f(x / s), and groups that are alike add up to the undivided region.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pendula.data import AgeGroups, Floats
from pendula.engines.values import Labels, TimeVarying, Value
from pendula.errors import Argument, listed, require_known
from pendula.model import (
    POPULATION,
    TIME,
    Call,
    Expression,
    Flow,
    Model,
    Name,
    Parameter,
    at_key,
    call,
    evaluate,
    is_contact,
    names_in,
)

GROUP_SHARE = "share_of_age_group"
"""The added parameter. It is no property of the disease, so analyses do not vary it."""


def default_of(name: str, parameter: Parameter, labels: Labels, is_split: bool) -> tuple[Value, Floats | float]:
    """The model's own value: as a user would give it, and as an array where it differs by age."""
    if not (parameter.by_age and labels.groups):
        return parameter.value, parameter.value
    with at_key(f"parameters.{name}"):
        for group in parameter.by_age:
            require_known(group, labels.groups, "an age group")
    by_age = {group: parameter.of_group(group).value for group in parameter.by_age}
    return by_age, labels.array(name, by_age, parameter.value, is_split)


def births_of(model: Model) -> list[str]:
    """The flows by which people join who are not infected."""
    healthy = set(model.roles.people) - {*model.roles.infected, *model.roles.vectors}
    return [name for name, flow in model.flows.items() if flow.source is None and flow.target in healthy]


def about_ages(model: Model, ages: AgeGroups | None) -> Iterator[str]:
    if ages is None and (unused := [name for name, each in model.parameters.items() if each.by_age]):
        yield f"Without {Argument('ages')}, the model's values by age of {listed(unused)} are not used."
    if ages and not np.isclose(ages.divisor, 1):
        yield (
            f"The contacts were rescaled: divided by {ages.divisor:.4g}, their leading eigenvalue, so they say only "
            f"who meets whom. To use them as they are, give {Argument('contacts_as_published', True)}."
        )
    if ages and ages.ageing:
        yield "People move up the age groups, and " + (
            f"those who join by {listed(births)} enter {ages.names[0]}."
            if (births := births_of(model))
            else f"{model.name} has no births, so {ages.names[0]} shrinks."
        )


def in_age_groups(model: Model, parameters: Mapping[str, TimeVarying]) -> tuple[Model, list[str]]:
    """The model with these flows rescaled, by a parameter of 1 that is `split_by_age`, and notes."""
    roles, split = model.roles, model.roles.split_by_age
    by_group = {name for name, each in parameters.items() if each.values.shape[2] > 1}
    sized = []
    for name, flow in model.flows.items():
        # A flow with values by group is already sized for its group, except an infection, driven by the region.
        if (
            name in roles.declared.get("per_age_group", ())
            or flow.names.intersection(split)
            or (flow.names & by_group and name not in roles.drivers)
        ):
            continue
        if depends_on_size(model, flow, parameters):
            sized.append(name)
    notes = list(_unmixed(model))
    if not sized:
        return model, notes
    rescaled = replace(
        model,
        parameters={**model.parameters, GROUP_SHARE: Parameter(1.0)},
        flows={**model.flows, **{name: _rescaled(model, model.flows[name]) for name in sized}},
        roles={**roles.declared, "split_by_age": list(dict.fromkeys([*split, GROUP_SHARE]))},  # type: ignore[arg-type]
    )
    return rescaled, [f"In {listed(sized)}, sizes are those of a whole region. Each age group has its share.", *notes]


def depends_on_size(model: Model, flow: Flow, parameters: Mapping[str, TimeVarying]) -> bool:
    """Whether twice the people fail to make the flow twice as large, as with mass action or a fixed total."""
    if flow.amount is None:
        return False
    single, double = (_amount(model, flow, parameters, size) for size in (1, 2))
    return not np.allclose(double, 2 * single, rtol=1e-9, atol=0)


def _amount(model: Model, flow: Flow, parameters: Mapping[str, TimeVarying], size: float) -> Floats:
    """At made-up states times `size`, as [state, time]. A parameter of 0 is replaced, or it would hide its term."""
    assert flow.amount is not None
    names, scales = (*model.compartments, POPULATION), size * np.array([[1e-6], [1e-3], [1]])
    values = {name: count * scales for name, count in zip(names, np.linspace(1e6, 3e6, len(names)), strict=True)}
    values |= {name: each.values.max() or 0.37 for name, each in parameters.items()} | {TIME: np.arange(0.1, 1000, 0.5)}
    return np.nan_to_num(evaluate(flow.amount, values) * np.ones_like(scales))


def _rescaled(model: Model, flow: Flow) -> Flow:
    share = Name(GROUP_SHARE)

    def whole(node: Expression) -> Expression:
        if isinstance(node, Call):
            return node if is_contact(node.function) else call(node.function, *map(whole, node.arguments))
        return call("/", node, share) if names_in(node) & {*model.compartments, POPULATION} else node

    assert flow.amount is not None
    return flow.resized(whole(flow.per_person) if flow.per_person else call("*", share, whole(flow.amount)))


def _unmixed(model: Model) -> Iterator[str]:
    roles = model.roles
    apart = sorted({each for name, by in roles.drivers.items() for each in by - roles.met_in(name)})
    if apart:
        yield (
            f"Each age group is infected only by its own share of {listed(apart)}, which is exact while the groups are "
            f"alike. To reach other groups and regions, write N * contact({apart[0]}) for {apart[0]}."
        )
