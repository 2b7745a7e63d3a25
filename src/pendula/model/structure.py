"""The parts of a model, as written down."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

from pendula.model.distributions import Duration, parse_duration, parse_prior
from pendula.model.expressions import (
    MEAN,
    POPULATION,
    Expression,
    Name,
    Number,
    as_text,
    call,
    factors_of,
    has_jumps,
    is_linear,
    names_in,
    walk,
)
from pendula.model.names import NAME, base_of, members_of, summands
from pendula.model.parsing import expanded, parse


class FrozenDict(dict[str, Any]):
    """Unlike a mapping proxy, it can be pickled and copied."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A model cannot be changed. Make another, with Model.with_values or dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


@dataclass(frozen=True)
class Parameter:
    """A default value, and the range in which a fit looks for a better one.

    `prior`, such as `"lognormal(2, 0.5)"`, is cut to the bounds. Without one, a posterior starts from a uniform one.
    Its arguments may be other parameters.
    `by_age` gives age groups, by name, a value of their own, or a `Parameter` with its own bounds and prior.
    """

    value: float
    bounds: tuple[float, float] | None = None
    about: str = ""
    prior: str | None = None
    by_age: "Mapping[str, Parameter | float] | None" = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if isinstance(self.bounds, list):
            object.__setattr__(self, "bounds", tuple(self.bounds))
        if self.by_age is not None:
            by_age = {k: each if isinstance(each, Parameter) else Parameter(each) for k, each in self.by_age.items()}
            object.__setattr__(self, "by_age", FrozenDict(by_age) or None)

    @property
    def hyperparameters(self) -> frozenset[str]:
        """The parameters that its priors name."""
        priors = (self.of_group(group).prior for group in (None, *(self.by_age or ())))
        return frozenset().union(*(names_in(parse_prior(prior)) for prior in priors if prior))

    def of_group(self, group: str | None) -> "Parameter":
        """The parameter as it holds in one age group: its own entries, and for the rest those of all ages."""
        own: Any = (self.by_age or {}).get(group or "", self)
        return Parameter(own.value, own.bounds or self.bounds, own.about or self.about, own.prior or self.prior)

    def with_value(self, value: float) -> "Parameter":
        """With this value in every age group. Bounds and priors stay."""
        by_age = {group: replace(self.of_group(group), value=value) for group in self.by_age or ()}
        return replace(self, value=value, by_age=by_age)


class _Written:
    """A part with expressions, in which a model writes out its derived values.

    An observation also learns the names of the model's flows and compartments, its `counts`, and of its `parameters`.
    """

    _derived: Mapping[str, Expression] = FrozenDict()
    _counts: frozenset[str] = frozenset()
    _parameters: frozenset[str] = frozenset()

    def _among(
        self, derived: Mapping[str, Expression], counts: Iterable[str] = (), parameters: Iterable[str] = ()
    ) -> Self:
        if not (derived or self._derived or counts):
            return self
        copy = replace(self)  # type: ignore[type-var]
        vars(copy).update(_derived=derived, _counts=frozenset(counts), _parameters=frozenset(parameters))
        return copy

    def _parsed(self, text: str | float) -> Expression:
        return expanded(parse(str(text)), self._derived)


@dataclass(frozen=True)
class Flow(_Written):
    """People moving from `source` to `target`. Births have no source, and deaths no target.

    Give one of `rate` (per person in the source), `total` (people per unit of time, while any are left) or
    `duration` (such as `"gamma(5, 2)"`). Timed flows out of one compartment are branches, each taken with
    its `probability`. `stages` sets how many stages stand in for a duration outside the agent engine.
    With `noise`, the stochastic engine multiplies a rate or a total by a gamma variate with mean 1 and this sd, drawn
    for each region and unit of time.
    """

    source: str | None = None
    target: str | None = None
    rate: str | float | None = None
    _: KW_ONLY
    total: str | float | None = None
    duration: str | None = None
    probability: str | float | None = None
    stages: int | None = None
    noise: str | float | None = None

    def resized(self, size: Expression) -> Self:
        """With this rate, or this total if it has one."""
        return replace(self, rate=as_text(size)) if self.per_person else replace(self, total=as_text(size))

    @cached_property
    def per_person(self) -> Expression | None:
        return None if self.rate is None else self._parsed(self.rate)

    @cached_property
    def amount(self) -> Expression | None:
        """People per unit of time, or None for a timed flow."""
        if self.per_person is not None:
            return call("*", self.per_person, Name(str(self.source)))
        return None if self.total is None else self._parsed(self.total)

    @cached_property
    def timing(self) -> Duration | None:
        return None if self.duration is None else parse_duration(str(self.duration), self._derived)

    @cached_property
    def chance(self) -> Expression:
        return Number(1.0) if self.probability is None else self._parsed(self.probability)

    @cached_property
    def noise_sd(self) -> Expression | None:
        return None if self.noise is None else self._parsed(self.noise)

    @cached_property
    def names(self) -> frozenset[str]:
        """All that its size depends on."""
        parts = [self.chance, *(self.timing.arguments if self.timing else ()), self.amount or Number(0)]
        return frozenset().union(*map(names_in, parts))


@dataclass(frozen=True)
class Observation(_Written):
    """A stream of reports: a `share` of an expression `of` flows or of compartments, after a `delay`, with errors.

    Flows are counted over each row's period, and compartments read at its end. `delay` is a duration, such as
    `"gamma(7, 3)"`. `distribution` is `poisson`, `negbin` (whose size is `dispersion`), `binomial`, `normal` or
    `lognormal` (with `sd`, which may use `mean`). With `out_of`, an expression like `of`, it is a share of those
    tested, such as a variant's: `binomial`, or `betabinomial` with a `dispersion`.
    Counts are used as given, unless `repairs` leaves out anomalies or `weekdays` allows for their rhythm.
    """

    of: str
    _: KW_ONLY
    out_of: str | None = None
    share: str | float = 1
    delay: str | None = None
    distribution: str = "poisson"
    dispersion: str | float | None = None
    sd: str | float | None = None
    repairs: bool = False
    weekdays: bool = False

    @cached_property
    def quantity(self) -> Expression:
        """`of`, or `of` / `out_of`. A plain sum of flows or of compartments stands as one name."""
        return self._tree(self.of) if self.out_of is None else call("/", self._tree(self.of), self._tree(self.out_of))

    def _tree(self, text: str) -> Expression:
        if not self._counts or self._counts.issuperset(summands(text)):
            return Name(text)
        # Here a flow wins over a parameter or a derived value of the same name.
        return expanded(parse(text), {name: tree for name, tree in self._derived.items() if name not in self._counts})

    @cached_property
    def recorded(self) -> tuple[str, ...]:
        """The flows or compartments, or sums of them, that a run must record for it."""
        names = dict.fromkeys(node.name for node in walk(self.quantity) if isinstance(node, Name))
        return tuple(name for name in names if not self._counts or summands(name)[0] in self._counts)

    @cached_property
    def is_plain(self) -> bool:
        """Whether it observes a plain sum of flows or of compartments, without factors or `out_of`."""
        return isinstance(self.quantity, Name)

    def is_weighted_sum(self, *, per_head: bool) -> bool:
        """Whether it is linear in its flows or compartments. With `per_head`, it may also be divided by N once."""
        populations = [node for node in walk(self.quantity) if node == Name(POPULATION)]
        is_divided = per_head and len(populations) == 1 and populations[0] in factors_of(self.quantity)[1]
        return (is_divided or not populations) and is_linear(self.quantity, self.recorded, set(self.recorded))

    @cached_property
    def uses_mean(self) -> bool:
        """Whether the spread grows with the mean."""
        return MEAN in names_in(self.spread) - self._parameters

    @cached_property
    def has_trials(self) -> bool:
        """Whether the model's events are a binomial's trials."""
        return self.distribution == "binomial" and self.out_of is None

    def with_errors(self, distribution: str, spread: float) -> Self:
        """With another distribution of the reports, whose `spread` is its dispersion or its sd."""
        sd, dispersion = (spread, None) if distribution == "normal" else (None, spread)
        changed = replace(self, distribution=distribution, dispersion=dispersion, sd=sd)
        return changed._among(self._derived, self._counts, self._parameters)

    @cached_property
    def ascertainment(self) -> Expression:
        return self._parsed(self.share)

    @cached_property
    def timing(self) -> Duration | None:
        return None if self.delay is None else parse_duration(str(self.delay), self._derived)

    @cached_property
    def spread(self) -> Expression:
        """The dispersion or the sd, or 1 for a distribution with neither."""
        return self._parsed(next(text for text in (self.dispersion, self.sd, 1) if text is not None))

    @cached_property
    def names_in_mean(self) -> frozenset[str]:
        """What its expected value depends on beside the epidemic: parameters, and perhaps t."""
        parts = [self.ascertainment, *(self.timing.arguments if self.timing else ())]
        return frozenset(names_in(self.quantity) - {*self.recorded, POPULATION}).union(*map(names_in, parts))

    @cached_property
    def names(self) -> frozenset[str]:
        return self.names_in_mean | names_in(self.spread) - ({MEAN} - self._parameters)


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
    derived: Mapping[str, str | float]
    observations: Mapping[str, Observation]
    strata: Mapping[str, tuple[str, ...]]

    @property
    def defaults(self) -> dict[str, float]:
        return {name: float(parameter.value) for name, parameter in self.parameters.items()}

    @cached_property
    def names_in_use(self) -> frozenset[str]:
        """All that flows, their noise, observations and priors depend on."""
        noises = (names_in(flow.noise_sd) for flow in self.flows.values() if flow.noise_sd)
        observed = (observation.names for observation in self.observations.values())
        in_priors = (parameter.hyperparameters for parameter in self.parameters.values())
        return frozenset().union(*(flow.names for flow in self.flows.values()), *noises, *observed, *in_priors)

    @cached_property
    def has_jumps(self) -> bool:
        """Whether a rate holds a comparison, floor or mod."""
        return any(has_jumps(flow.amount) for flow in self.flows.values() if flow.amount)

    def parts_of(self, recorded: str) -> list[str]:
        """The compartments or flows in a sum such as "I[new] + E". A name that is unknown stays."""
        known = [*self.compartments, *self.flows]
        return [k for name in summands(recorded) for k in (NAME.fullmatch(name) and members_of(name, known)) or [name]]

    def timed_from(self, compartment: str | None) -> list[str]:
        """The timed flows out of a compartment: its branches."""
        return [name for name, flow in self.flows.items() if flow.timing and flow.source == compartment]

    def keeps_clock(self, flow: Flow) -> bool:
        """Whether it moves people between levels of a compartment with the same timed flows, so their stay goes on."""
        before, after = (
            [(each.timing, each.chance, each.stages) for each in map(self.flows.__getitem__, self.timed_from(end))]
            for end in (flow.source, flow.target)
        )
        is_within = base_of(flow.source or "") == base_of(flow.target or "")
        return is_within and not flow.timing and bool(before) and before == after
