"""A model as the tables of its file."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from pendula.model.structure import Flow, Observation, Parameter, Structure

FORMAT = 3
"""Format 2 added priors, values by age, noise, comparisons, floor and mod."""
NEW_TABLES = {"roles": 2, "derived": 2, "observations": 2, "strata": 3}
"""The format that added each."""
IN_PYTHON = {"from": "source", "to": "target"}


def content_of(model: Structure, roles: Mapping[str, Any]) -> dict[str, Any]:
    """What `model_from_dict` turns back into an equal model with these declared `roles`."""
    in_file = {python: key for key, python in IN_PYTHON.items()}

    def plain(value: Any) -> Any:
        if isinstance(value, Structure | Flow | Parameter | Observation):
            items = ((field.name, getattr(value, field.name)) for field in fields(value))
            return {in_file.get(key, key): plain(item) for key, item in items if item is not None}
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, tuple):
            return list(map(plain, value))
        return value.item() if isinstance(value, np.generic) else value

    content = plain(model) | {"roles": plain(roles)}
    content = {key: value for key, value in content.items() if value or key not in NEW_TABLES}
    entries = (*content["parameters"].values(), *content["flows"].values())
    has_new_keys = any(
        key in table for table in (content, *entries) for key in (*NEW_TABLES, "prior", "noise", "by_age")
    )
    has_formulas = any(parameter.hyperparameters for parameter in model.parameters.values()) or any(
        not each.is_plain or each.uses_mean or each.distribution == "lognormal" for each in model.observations.values()
    )
    if model.strata or has_formulas or "per_age_group" in roles:
        return {"format": 3, **content}
    return {"format": 2 if has_new_keys or model.has_jumps or "+" in (model.observed or "") else 1, **content}
