"""Which compartments carry the disease, and which flows are new infections."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from pendula.errors import InputError
from pendula.model import POPULATION, Links, Model, names_in, reached

DECLARE = 'Name the compartments that carry the disease at the top of the model\'s file, like infected = ["E", "I"].'


@dataclass(frozen=True)
class CheckedRoles:
    """`infected` also holds a reservoir, such as water, that the infectious shed into.

    `origins` maps each compartment that only the disease fills to the one where its people were before.
    """

    infected: tuple[str, ...]
    infections: tuple[str, ...]
    susceptible: tuple[str, ...]
    origins: Mapping[str, str | None]


@lru_cache(maxsize=256)
def roles_of(model: Model) -> CheckedRoles:
    carriers = set(model.carriers)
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
    filled = reached(carriers, [move for move in moves if move[1] not in {*susceptible, model.susceptible}])
    return CheckedRoles(
        infected=model.carriers,
        infections=tuple(infections),
        susceptible=susceptible,
        origins={name: _origin(name, moves, filled) for name in model.compartments if name in filled},
    )


def _names(model: Model, flow: str) -> set[str]:
    amount = model.flows[flow].amount
    return set() if amount is None else names_in(amount)


def _origin(compartment: str, moves: Links, filled: set[str]) -> str | None:
    behind = {compartment}
    while earlier := [start for start, end in moves if end in behind and start not in behind]:
        if outside := [name for name in earlier if name not in filled]:
            return outside[0]
        behind.update(earlier)
    return None
