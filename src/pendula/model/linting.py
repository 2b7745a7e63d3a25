"""What is allowed in a model, but more often a slip than meant."""

from collections.abc import Iterator

from pendula.errors import listed
from pendula.model.definition import Model
from pendula.model.expressions import POPULATION, Call, Expression, Name, contacts_in, names_in
from pendula.model.structure import Flow


def lint(model: Model) -> Iterator[str]:
    counts = {Name(name) for name in model.compartments}
    for name, flow in model.flows.items():
        if flow.per_person is not None:
            above, below = _factors(flow.per_person)
            if Name(str(flow.source)) in above and not any(flow.source in names_in(part) for part in below):
                yield (
                    f"The rate of {name} is already per person in {flow.source}, so {flow.source} counts twice. "
                    "If that is not meant, write 'total' for 'rate'."
                )
            if Name(POPULATION) in below and any(map(contacts_in, above)) and counts.isdisjoint(above):
                yield f"The rate of {name} divides contact(...) by N, but that is a share already. Is that meant?"
        elif name in model.infections and flow.source not in _names(flow):
            yield f"The total of {name} does not grow with {flow.source}. If per person, write 'rate' for 'total'."
    if model.susceptible in model.infectious and "S" not in model.compartments:
        yield f"Everyone starts in {model.susceptible}, the first compartment, which infects. List the healthy first."
    used = set().union(*map(_names, model.flows.values()))
    if idle := [name for name in model.parameters if name not in used]:
        yield f"No flow of {model.name} uses {listed(idle)}. Values given there change nothing."


def _factors(expression: Expression) -> tuple[list[Expression], list[Expression]]:
    """Those of the numerator and those of the denominator."""
    if not (isinstance(expression, Call) and expression.function in ("*", "/")):
        return [expression], []
    (above, below), second = map(_factors, expression.arguments)
    more_above, more_below = second if expression.function == "*" else second[::-1]
    return above + more_above, below + more_below


def _names(flow: Flow) -> set[str]:
    parts = [flow.chance, *(flow.timing.arguments if flow.timing else ()), *([flow.amount] if flow.amount else [])]
    return set().union(*map(names_in, parts))
