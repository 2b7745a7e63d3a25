"""Which compartments carry the disease, and which flows are new infections."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from pendula.errors import InputError
from pendula.model import Model
from pendula.model.expressions import POPULATION, TIME, evaluate, names_in

Links = list[tuple[str, str]]

DECLARE = 'Name the compartments that carry the disease at the top of the model\'s file, like infected = ["E", "I"].'


@dataclass(frozen=True)
class Roles:
    """`infected` also holds a reservoir, such as water, that the infectious shed into.

    `origins` maps each compartment that only the disease fills to the one where its people were before.
    """

    infected: tuple[str, ...]
    infections: tuple[str, ...]
    susceptible: tuple[str, ...]
    origins: Mapping[str, str | None]


@lru_cache(maxsize=256)
def roles_of(model: Model) -> Roles:
    carriers = set(model.infected) if model.infected is not None else _carriers(model)
    moved_into = {flow.target for flow in model.flows.values() if flow.source}
    infections = {
        name: flow
        for name, flow in model.flows.items()
        if flow.source not in carriers and flow.target in carriers and flow.target in moved_into
    }
    driven = {name for name in infections if _names(model, name) & {*carriers, POPULATION}}
    sources = {infections[name].source for name in driven}
    if not driven:
        raise InputError(
            f"No flow of {model.name} is a new infection, so it has no R0. An infection leads into the infected "
            f'compartments at a rate that grows with them, like "beta * contact(I)". {DECLARE}'
        )
    for name, flow in infections.items():
        if flow.source not in {*sources, None, model.susceptible}:
            raise InputError(
                f"In {model.name}, people in {flow.source} become infected by the flow {name} without meeting anyone, "
                f"so {flow.source} seems to carry the disease. {DECLARE}"
            )
    susceptible = tuple(name for name in model.compartments if name in sources)
    moves = [(flow.source, flow.target) for flow in model.flows.values() if flow.source and flow.target]
    filled = _reached(carriers, [move for move in moves if move[1] not in {*susceptible, model.susceptible}])
    return Roles(
        infected=tuple(name for name in model.compartments if name in carriers),
        infections=tuple(infections),
        susceptible=susceptible,
        origins={name: _origin(name, moves, filled) for name in model.compartments if name in filled},
    )


def _names(model: Model, flow: str) -> set[str]:
    amount = model.flows[flow].amount
    return set() if amount is None else names_in(amount)


def _carriers(model: Model) -> set[str]:
    """The compartments on a way from a new infection to someone who infects."""
    drivers = {name: found for name in model.infections if (found := _drivers(model, name))}
    never = {model.susceptible}
    while True:
        links = [
            (source, flow.target)
            for name, flow in model.flows.items()
            if flow.target and flow.target not in never and name not in drivers
            for source in ([flow.source] if flow.source else _shedders(model, name))
        ]
        upstream = _reached(set().union(*drivers.values()) - never, [(end, start) for start, end in links])
        # A flow that responds to the disease without spreading it, such as vaccination, leads elsewhere.
        kept = {name: found for name, found in drivers.items() if model.flows[name].target in upstream}
        if len(kept) == len(drivers):
            return upstream & _reached((str(model.flows[name].target) for name in kept), links)
        drivers = kept


def _shedders(model: Model, name: str) -> set[str]:
    """Who feeds a flow from outside. Births into a compartment that can be infected link nothing."""
    is_infected_later = any(model.flows[other].source == model.flows[name].target for other in model.infections)
    return set() if is_infected_later else _names(model, name) & set(model.compartments)


def _drivers(model: Model, name: str) -> set[str]:
    """Of the compartments that seem to infect, those that really raise this flow."""
    flow = model.flows[name]
    assert flow.amount is not None
    suspects = _names(model, name) & set(model.infectious) - {flow.source}
    typical = {parameter: value if value not in (0, 1) else 0.37 for parameter, value in model.defaults.items()}
    state = {compartment: 1e-12 if compartment in suspects else 0.1 for compartment in model.compartments}
    values = typical | state | {POPULATION: 1.0, TIME: 0.37}
    without = evaluate(flow.amount, values)
    return {
        suspect
        for suspect in suspects
        if any(evaluate(flow.amount, values | {suspect: people}) > 2 * without for people in (1e-3, 1e3))
    }


def _reached(starts: Iterable[str], links: Links) -> set[str]:
    reached = set(starts)
    while further := {end for start, end in links if start in reached} - reached:
        reached |= further
    return reached


def _origin(compartment: str, moves: Links, filled: set[str]) -> str | None:
    behind = {compartment}
    while earlier := [start for start, end in moves if end in behind and start not in behind]:
        if outside := [name for name in earlier if name not in filled]:
            return outside[0]
        behind.update(earlier)
    return None
