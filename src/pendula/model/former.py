"""Models as the saved fits of earlier formats ran them, so that those replay as they were made."""

from dataclasses import replace

from pendula.model.catalog import with_builtin_roles
from pendula.model.definition import Model


def with_former_cases(model: Model) -> Model:
    """Counting cases as saved fits of format 1 do: by the first flow into those whom an infection's rate names.

    Where a rate has `contact(...)`, only the names inside it count.
    """
    model = with_builtin_roles(model)
    roles = model.roles
    infectious = set().union(*(by & roles.met_in(name) or by for name, by in roles.drivers.items()))
    first = next((name for name, flow in model.flows.items() if flow.target in infectious), None)
    return model if model.observed or first == model.case_flow else replace(model, observed=first)


def with_former_roles(model: Model, has_ages: bool) -> Model:
    """As saved fits before format 3 ran: everything undeclared counts as people, and totals hold in each age group."""
    roles = model.roles
    former: dict[str, list[str]] = {"not_people": []} if roles.detached or roles.vectors else {}
    if roles.vectors and roles.declared.get("not_people"):
        former["vectors"] = []
    if has_ages:
        former["per_age_group"] = list(model.flows)
    return replace(model, roles={**former, **roles.declared})  # type: ignore[arg-type]
