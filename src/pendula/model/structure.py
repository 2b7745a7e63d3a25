"""The parts of a model, as written down."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NoReturn

from pendula.model.durations import Duration, parse_duration
from pendula.model.expressions import Expression, Name, Number, call, names_in
from pendula.model.parsing import parse


class FrozenDict(dict[str, Any]):
    """Unlike a mapping proxy, it can be pickled and copied."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A model cannot be changed. Make another, with Model.with_values or dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


@dataclass(frozen=True)
class Parameter:
    """A default value, and the range in which a fit looks for a better one."""

    value: float
    bounds: tuple[float, float] | None = None
    about: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.bounds, list):
            object.__setattr__(self, "bounds", tuple(self.bounds))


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

    @cached_property
    def names(self) -> frozenset[str]:
        """All that its size depends on."""
        parts = [self.chance, *(self.timing.arguments if self.timing else ()), self.amount or Number(0)]
        return frozenset().union(*map(names_in, parts))


@dataclass(frozen=True, init=False)
class Structure:
    """What a `Model` is given, before it is checked and its roles are derived."""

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

    @property
    def defaults(self) -> dict[str, float]:
        return {name: float(parameter.value) for name, parameter in self.parameters.items()}


def summands(name: str) -> tuple[str, ...]:
    """The flows in a name such as "imports + onset", which may stand wherever a flow is recorded or observed."""
    return tuple(part.strip() for part in name.split("+"))
