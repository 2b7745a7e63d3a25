"""A model as data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import tomli_w

from pendula.errors import require_known
from pendula.model.display import model_html
from pendula.model.names import base_of
from pendula.model.roles import CUSTOMARY_START, Roles
from pendula.model.strata import Expansion
from pendula.model.structure import Flow, FrozenDict, Observation, Parameter, Structure
from pendula.model.validation import at_key, validate, written_out
from pendula.model.writing import FORMAT, content_of

_SINGULAR = {f"{unit}s": unit for unit in ("hour", "day", "week", "month", "year")}


@dataclass(frozen=True, init=False)
class Model(Structure):
    """Compartments, parameters and the flows between them; every engine and analysis starts from this.

    `initial` and `population` are defaults for a simulation. `observed` names the flow, or the sum of flows, that
    reported cases count, and `infected` the compartments that carry the disease, where the flows do not show it.
    `roles` declares other roles, as the `[roles]` table of a file does, like `{"not_people": ["W"]}`.
    With `strata`, like `{"variant": ["old", "new"]}`, names such as `I[variant]` are written out for each level.
    `derived` names expressions for others to use, and `observations` says how the model shows in the data.
    """

    roles: Roles

    def __init__(
        self,
        name: str,
        compartments: Sequence[str],
        parameters: Mapping[str, Parameter | float | Mapping[str, Any]],
        flows: Mapping[str, Flow],
        *,
        about: str = "",
        time_unit: str = "day",
        initial: Mapping[str, float] | None = None,
        population: float | None = None,
        observed: str | None = None,
        infected: Sequence[str] | None = None,
        roles: Mapping[str, Any] | Roles | None = None,
        derived: Mapping[str, str | float] | None = None,
        observations: Mapping[str, Observation] | None = None,
        strata: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        flat = Expansion(strata or {}, compartments, parameters, derived or {}, flows, observations or {})
        trees = FrozenDict(written_out(flat.derived, [*flat.parameters, *flat.compartments]))
        with at_key("observed"):
            observed = observed and flat.counted(observed)
        counts = [*flat.flows, *flat.compartments]
        given: dict[str, Any] = {
            "name": name,
            "compartments": flat.compartments,
            "parameters": FrozenDict(flat.parameters),
            "flows": FrozenDict({k: flow._among(trees) for k, flow in flat.flows.items()}),
            "about": about,
            "time_unit": _SINGULAR.get(time_unit, time_unit),
            "initial": FrozenDict({flat.named(f"initial.{k}", k): people for k, people in (initial or {}).items()}),
            "population": population,
            "observed": observed,
            "infected": None if infected is None else flat.named("infected", tuple(infected)),
            "derived": FrozenDict(flat.derived),
            "observations": FrozenDict(
                {k: each._among(trees, counts, flat.parameters) for k, each in flat.observations.items()}
            ),
            "strata": FrozenDict({k: tuple(levels) for k, levels in flat.strata.items()}),
        }
        for key, value in given.items():
            object.__setattr__(self, key, value)
        declared = roles.declared if isinstance(roles, Roles) else roles or {}
        object.__setattr__(self, "roles", Roles(self, {k: flat.named(f"roles.{k}", v) for k, v in declared.items()}))
        validate(self, self.roles.declared)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # With the order in it, caches tell apart models that list the same things differently.
        return hash((self.name, self.compartments, tuple(self.defaults.items()), tuple(self.flows.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        # The roles refer back to the model, and a checkpoint's fingerprint cannot follow a circle.
        given: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        given["roles"] = self.roles.declared
        return partial(Model, **given), ()

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """The same model with other default values."""
        for name in values:
            require_known(name, self.parameters, f"a parameter of {self.name}")
        changed = {name: self.parameters[name].with_value(value) for name, value in values.items()}
        return replace(self, parameters={**self.parameters, **changed})

    def to_toml(self) -> str:
        """The text of a model file that loads as an equal model. Strata are written out."""
        return tomli_w.dumps(content_of(self, self.roles.declared) | {"format": FORMAT})

    def _repr_html_(self) -> str:
        return model_html(self)

    @cached_property
    def susceptible(self) -> str:
        """Where everyone starts who is not placed elsewhere. If there are several such, `roles.rest` picks."""
        return min(self.roles.starts, key=lambda name: (base_of(name) != CUSTOMARY_START, name in self.initial))

    @property
    def case_flow(self) -> str | None:
        """What reported cases count: a flow, or a sum of flows such as "imports + onset"."""
        return " + ".join(self.roles.cases) or None
