"""Layers of contacts, such as home and school, in a model's rates."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from pendula.data import AgeGroups
from pendula.errors import Argument, InputError, suggestion
from pendula.model import (
    Call,
    Expression,
    Model,
    Name,
    Parameter,
    call,
    contact_in,
    contacts_in,
    total_of,
    with_contacts,
)


def layer_factors(model: Model, ages: AgeGroups | None) -> dict[str, Parameter]:
    """A layer is also a parameter that multiplies its contacts, unless the model uses that name for something else."""
    taken = {*model.names_in_use, *model.derived, *model.compartments}
    return {
        layer: model.parameters.get(layer) or Parameter(1.0, (0, 10), f"a factor of the contacts in the layer {layer}")
        for layer in (ages.layers if ages else ())
        if layer not in taken
    }


def with_layer_factors(model: Model, ages: AgeGroups | None, given: Collection[str]) -> Model:
    """With those of the `layer_factors` that the model declares, or that values are `given` for."""
    for name, flow in model.flows.items():
        for contact in contacts_in(flow.amount) if flow.amount else ():
            if contact.layer:
                require_layer(contact.layer, ages, f"The flow {name} of {model.name} meets people in")
    wanted = {*given, *model.parameters}
    factors = {name: factor for name, factor in layer_factors(model, ages).items() if name in wanted}
    if not (ages and factors):
        return model
    flows = {
        name: flow.resized(by_layer(size, ages.layers, {layer: layer for layer in factors}))
        for name, flow in model.flows.items()
        if (size := flow.per_person or flow.amount) and contacts_in(size)
    }
    return replace(model, parameters={**model.parameters, **factors}, flows={**model.flows, **flows})


def by_layer(size: Expression, layers: Collection[str], factors: Mapping[str, str]) -> Expression:
    """With each `contact(x)` as a sum over the `layers`, of which some are multiplied by a parameter."""

    def split(contact: Call) -> Expression:
        parts = {layer: contact_in(layer, contact.arguments[0]) for layer in layers if contact.layer in (None, layer)}
        return total_of([call("*", Name(factors[k]), part) if k in factors else part for k, part in parts.items()])

    return with_contacts(size, split)


def require_layer(layer: str, ages: AgeGroups | None, subject: str) -> None:
    known = ages.layers if ages else {}
    if layer not in known:
        way_out = Argument("contacts_file", f"{layer}=FILE", python=f'read_ages(sizes, {{"{layer}": ...}})')
        raise InputError(
            f"{subject} the layer '{layer}', but there are no such contacts. "
            + (suggestion(layer, known) if known else f"Give them with {way_out}, beside {Argument('ages')}."),
            argument="ages",
        )
