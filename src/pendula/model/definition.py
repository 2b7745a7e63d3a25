"""A model as data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pendula.errors import require_known
from pendula.model.roles import Roles, transmission_of
from pendula.model.structure import Flow, Parameter, Structure
from pendula.model.validation import validate

_SINGULAR = {f"{unit}s": unit for unit in ("hour", "day", "week", "month", "year")}


@dataclass(frozen=True, init=False)
class Model(Structure):
    """Compartments, parameters and the flows between them; every engine and analysis starts from this.

    `initial` and `population` are defaults for a simulation. `observed` names the flow that reported cases
    count, and `infected` the compartments that carry the disease, where the flows alone do not show it.
    """

    def __init__(
        self,
        name: str,
        compartments: Sequence[str],
        parameters: Mapping[str, Parameter | float],
        flows: Mapping[str, Flow],
        *,
        about: str = "",
        time_unit: str = "day",
        initial: Mapping[str, float] | None = None,
        population: float | None = None,
        observed: str | None = None,
        infected: Sequence[str] | None = None,
    ) -> None:
        fields: dict[str, Any] = {
            "name": name,
            "compartments": tuple(compartments),
            "parameters": {k: v if isinstance(v, Parameter) else Parameter(v) for k, v in parameters.items()},
            "flows": dict(flows),
            "about": about,
            "time_unit": _SINGULAR.get(time_unit, time_unit),
            "initial": dict(initial or {}),
            "population": population,
            "observed": observed,
            "infected": None if infected is None else tuple(infected),
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)
        validate(self)

    def __hash__(self) -> int:
        # With the order in it, caches tell apart models that list the same things differently.
        return hash((self.name, self.compartments, tuple(self.defaults.items()), tuple(self.flows.items())))

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """The same model with other default values."""
        for name in values:
            require_known(name, self.parameters, f"a parameter of {self.name}")
        changed = {name: replace(self.parameters[name], value=value) for name, value in values.items()}
        return replace(self, parameters={**self.parameters, **changed})

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        """The compartments that drive the infection flows."""
        drivers = set().union(*self._transmission.drivers.values())
        return tuple(name for name in self.compartments if name in drivers)

    @cached_property
    def infections(self) -> tuple[str, ...]:
        """The flows that are new infections: those whose size depends on infected people elsewhere."""
        return tuple(name for name in self.flows if name in self._transmission.drivers)

    @cached_property
    def carriers(self) -> tuple[str, ...]:
        """`infected`, or else the compartments on a way from a new infection to someone who infects."""
        return tuple(name for name in self.compartments if name in self._transmission.carriers)

    @cached_property
    def people(self) -> tuple[str, ...]:
        """The compartments that add up to N. Others hold no people, such as water or a queue of reports."""
        return self.compartments

    @cached_property
    def _transmission(self) -> Roles:
        return transmission_of(self)

    @cached_property
    def case_flow(self) -> str | None:
        """The flow that reported cases count: `observed`, or else the first into an infectious compartment."""
        arrivals = (name for name, flow in self.flows.items() if flow.target in self.infectious)
        return self.observed or next(arrivals, None)
