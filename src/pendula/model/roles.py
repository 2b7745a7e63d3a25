"""Who infects, by which flows, and who carries the disease, as a model's flows show it."""

from collections.abc import Iterable
from typing import NamedTuple

from pendula.model.expressions import POPULATION, TIME, Expression, Name, Number, contacts_in, evaluate, names_in
from pendula.model.structure import Flow, Structure

Links = list[tuple[str, str]]


class Roles(NamedTuple):
    """`drivers` maps each flow that is a new infection to the compartments that raise it."""

    drivers: dict[str, set[str]]
    carriers: set[str]


def transmission_of(model: Structure) -> Roles:
    suspects = {name: found for name, flow in model.flows.items() if (found := _suspects(model, flow))}
    drivers = {name: found for name in suspects if (found := _raising(model, model.flows[name], suspects[name]))}
    if model.infected is not None:
        return Roles(suspects | drivers, set(model.infected))
    can_be_infected = {model.flows[name].source for name in suspects}
    while True:
        links = [
            (source, flow.target)
            for name, flow in model.flows.items()
            if flow.target and flow.target != model.susceptible and name not in drivers
            for source in _feeders(model, flow, can_be_infected)
        ]
        infectious = set().union(*drivers.values()) - {model.susceptible}
        upstream = reached(infectious, [(end, start) for start, end in links])
        # A flow that responds to the disease without spreading it, such as vaccination, leads elsewhere.
        kept = {name: found for name, found in drivers.items() if model.flows[name].target in upstream}
        if len(kept) == len(drivers):
            break
        drivers = kept
    carriers = upstream & reached((str(model.flows[name].target) for name in kept), links)
    # Where no chain of infections closes, as when all cases come from animals, the rates alone must tell.
    return Roles(kept or suspects, carriers)


def reached(starts: Iterable[str], links: Links) -> set[str]:
    found = set(starts)
    while further := {end for start, end in links if start in found} - found:
        found |= further
    return found


def _suspects(model: Structure, flow: Flow) -> set[str]:
    """The compartments that seem to infect by this flow, from the form of its rate."""
    if flow.amount is None or flow.source is None or flow.target is None:
        return set()
    if model.infected is not None and (flow.source in model.infected or flow.target not in model.infected):
        return set()
    if met := contacts_in(flow.amount):
        return set().union(*map(names_in, met)).intersection(model.compartments)
    return _multipliers(flow.amount).intersection(model.infected or model.compartments) - {flow.source}


def _multipliers(expression: Expression) -> set[str]:
    """The names outside denominators: in `b * Iv / (S + I)` only Iv infects."""
    if isinstance(expression, Number | Name):
        return names_in(expression)
    parts = expression.arguments[:1] if expression.function == "/" else expression.arguments
    return set().union(*map(_multipliers, parts))


def _raising(model: Structure, flow: Flow, suspects: set[str]) -> set[str]:
    """Those that really raise the flow: the dead do not in `beta * I * exp(-fear * D)`."""
    assert flow.amount is not None
    suspects = suspects - {flow.source}
    typical = {parameter: value if value not in (0, 1) else 0.37 for parameter, value in model.defaults.items()}
    state = {compartment: 1e-12 if compartment in suspects else 0.1 for compartment in model.compartments}
    values = typical | state | {POPULATION: 1.0, TIME: 0.37}
    without = evaluate(flow.amount, values)
    return {
        suspect
        for suspect in suspects
        if any(evaluate(flow.amount, values | {suspect: people}) > 2 * without for people in (1e-3, 1e3))
    }


def _feeders(model: Structure, flow: Flow, can_be_infected: set[str | None]) -> set[str]:
    """A flow's source, or else who sheds into its target. Births of people who can be infected link nothing."""
    if flow.source:
        return {flow.source}
    if flow.amount is None or flow.target in can_be_infected:
        return set()
    return names_in(flow.amount).intersection(model.compartments)
