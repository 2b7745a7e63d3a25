"""A model as data."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

from pendula.errors import require_known
from pendula.model.durations import Duration, parse_duration
from pendula.model.expressions import Expression, Name, Number, call
from pendula.model.parsing import parse
from pendula.model.transmission import Transmission, transmission_of
from pendula.model.validation import validate

_SINGULAR = {f"{unit}s": unit for unit in ("hour", "day", "week", "month", "year")}


@dataclass(frozen=True)
class Parameter:
    """A default value, and the range in which a fit looks for a better one."""

    value: float
    bounds: tuple[float, float] | None = None
    about: str = ""


@dataclass(frozen=True)
class Flow:
    """People moving from `source` to `target`. Births have no source, and deaths no target.

    Give one of `rate` (per person in the source), `total` (people per unit of time, while any are left) or
    `duration` (such as `"gamma(5, 2)"`). Timed flows out of one compartment are branches, each taken with
    its `probability`. `stages` sets how many stages stand in for a duration outside the agent engine.
    """

    source: str | None = None
    target: str | None = None
    rate: str | float | None = None
    _: KW_ONLY
    total: str | float | None = None
    duration: str | None = None
    probability: str | float | None = None
    stages: int | None = None

    @cached_property
    def per_person(self) -> Expression | None:
        return None if self.rate is None else parse(str(self.rate))

    @cached_property
    def amount(self) -> Expression | None:
        """People per unit of time, or None for a timed flow."""
        if self.per_person is not None:
            return call("*", self.per_person, Name(str(self.source)))
        return None if self.total is None else parse(str(self.total))

    @cached_property
    def timing(self) -> Duration | None:
        return None if self.duration is None else parse_duration(str(self.duration))

    @cached_property
    def chance(self) -> Expression:
        return Number(1.0) if self.probability is None else parse(str(self.probability))


@dataclass(frozen=True, init=False)
class Model:
    """Compartments, parameters and the flows between them; every engine and analysis starts from this.

    `initial` and `population` are defaults for a simulation. `observed` names the flow that reported cases
    count, and `infected` the compartments that carry the disease, where the flows alone do not show it.
    """

    name: str
    compartments: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    flows: Mapping[str, Flow]
    about: str
    time_unit: str
    initial: Mapping[str, float]
    population: float | None
    observed: str | None
    infected: tuple[str, ...] | None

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

    @property
    def defaults(self) -> dict[str, float]:
        return {name: float(parameter.value) for name, parameter in self.parameters.items()}

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """The same model with other default values."""
        for name in values:
            require_known(name, self.parameters, f"a parameter of {self.name}")
        changed = {name: replace(self.parameters[name], value=value) for name, value in values.items()}
        return replace(self, parameters={**self.parameters, **changed})

    @cached_property
    def susceptible(self) -> str:
        """Where everyone starts who is not placed elsewhere: S, or else the first compartment."""
        return "S" if "S" in self.compartments else self.compartments[0]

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
    def _transmission(self) -> Transmission:
        return transmission_of(self)

    @cached_property
    def case_flow(self) -> str | None:
        """The flow that reported cases count: `observed`, or else the first into an infectious compartment."""
        arrivals = (name for name, flow in self.flows.items() if flow.target in self.infectious)
        return self.observed or next(arrivals, None)
