"""What is allowed in a model, but more often a mistake than meant."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

from pendula.errors import InputError, listed
from pendula.model.definition import Model
from pendula.model.expressions import POPULATION, Name, contacts_in, factors_of, names_in
from pendula.model.names import base_of
from pendula.model.roles import DECLARE_INFECTED


def lint(model: Model) -> Iterator[str]:
    counts = {Name(name) for name in model.compartments}
    for name, flow in model.flows.items():
        if flow.per_person is not None:
            above, below = factors_of(flow.per_person)
            if Name(str(flow.source)) in above and not any(flow.source in names_in(part) for part in below):
                yield (
                    f"The rate of {name} is already per person in {flow.source}, so {flow.source} counts twice. "
                    "If that is not meant, write 'total' for 'rate'."
                )
            if Name(POPULATION) in below and any(map(contacts_in, above)) and counts.isdisjoint(above):
                yield f"The rate of {name} divides contact(...) by N, but that is a share already. Is that meant?"
        elif name in model.roles.drivers and flow.source not in flow.names:
            yield f"The total of {name} does not grow with {flow.source}. If per person, write 'rate' for 'total'."
    roles = model.roles
    for name in roles.mirrors if model.infected is None else ():
        if model.flows[name].source:
            yield (
                f"The flow {name} follows the force of infection, so measures reduce it, but it does not count as an "
                f"infection. If it is one: {DECLARE_INFECTED}"
            )
    if idle := [name for name in model.parameters if name not in model.names_in_use]:
        yield f"No flow of {model.name} uses {listed(idle)}. Values given there change nothing."


@lru_cache(maxsize=256)
def require_people(model: Model, displacing: tuple[str, ...] = ()) -> None:
    """Ask whether what nobody moves to holds people, if N matters or if it is `displacing` others at the start."""
    roles = model.roles
    if roles.declared.get("not_people") == ():
        return
    uses_size = any(POPULATION in flow.names or roles.met_in(name) for name, flow in model.flows.items())
    for key, found in (("vectors", roles.vectors), ("not_people", roles.detached)):
        counted = [] if key in roles.declared else [name for name in found if name in roles.people]
        if counted and (uses_size or set(counted).intersection(displacing)):
            raise InputError(
                f"In {model.name}, nobody moves from {model.susceptible} to {listed(counted)}. Does that count as "
                f"people, in N and contact(...)? If not, add {key} = {json.dumps(counted, ensure_ascii=False)} under "
                f"[roles] in the model's file, with format = 2 or later. If it does, add {key} = []."
            )


def require_reported_flows(model: Model) -> None:
    """Ask which are in a table of cases, where one infection may take several courses, as with and without symptoms."""
    roles, courses = model.roles, defaultdict[object, set[str]](set)
    for flow in (model.flows[name] for name in roles.cases if not model.observed):
        strain = [name for name, infected in roles.strains.items() if flow.target in infected]
        courses[flow.source, *strain].add(base_of(str(flow.target)))
    if entered := next((sorted(each) for each in courses.values() if len(each) > 1), None):
        raise InputError(
            f"In {model.name}, an infection may lead to {listed(entered)}. Which of them are in the table of cases? "
            f'Name their flows at the top of the model\'s file: observed = "{model.case_flow}" for all, or fewer, such '
            "as those with symptoms."
        )


def notes_on_cases(model: Model) -> list[str]:
    """For results that count cases."""
    if model.observed or len(set(map(base_of, model.roles.cases))) < 2:
        return []
    return [
        f"Cases count every flow into the infectious compartments: {model.case_flow}. If only some are reported, such "
        'as those with symptoms, name them in the model\'s file: observed = "FLOW".'
    ]
