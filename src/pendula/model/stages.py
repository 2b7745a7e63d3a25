"""A model in the form that equations need: every flow an amount, every duration a chain of stages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from pendula.model.definition import Model
from pendula.model.expressions import (
    Expression,
    Name,
    Number,
    call,
    contacts_in,
    evaluate,
    substitute,
    total_of,
)
from pendula.model.structure import Flow

MOST_STAGES = 12
"""A fixed duration would need infinitely many; with 12 its standard deviation is 29% of its mean."""

_CERTAIN = Number(1.0)


@dataclass(frozen=True)
class Transition:
    """`amount` people per unit of time, in terms of states, parameters, N and t.

    `flow` is the model's flow that it belongs to, or None for a move from one stage to the next.
    `stops_when_empty` marks an amount that does not itself vanish with its source.
    """

    source: str | None
    target: str | None
    amount: Expression
    flow: str | None
    stops_when_empty: bool = False


@dataclass(frozen=True, eq=False)
class Equations:
    """`states_of` lists each compartment's states, and `entries` where a newcomer to it starts, with the chance."""

    model: Model
    states_of: Mapping[str, tuple[str, ...]]
    entries: Mapping[str, Mapping[str, Expression]]
    transitions: tuple[Transition, ...]

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(state for states in self.states_of.values() for state in states)

    @cached_property
    def contacts(self) -> tuple[Expression, ...]:
        """The distinct arguments of `contact(...)`."""
        return tuple(dict.fromkeys(met for step in self.transitions for met in contacts_in(step.amount)))

    @cached_property
    def is_closed(self) -> bool:
        """Whether nobody is born or leaves, so that N never changes."""
        return all(step.source and step.target for step in self.transitions)


@lru_cache(maxsize=256)
def equations_of(model: Model) -> Equations:
    chains = {name: _chain(name, flow, model) for name, flow in model.flows.items() if flow.timing}
    states_of: dict[str, tuple[str, ...]] = {}
    entries: dict[str, dict[str, Expression]] = {}
    for compartment in model.compartments:
        branches = [name for name in chains if model.flows[name].source == compartment]
        states_of[compartment] = tuple(state for name in branches for state in chains[name]) or (compartment,)
        entries[compartment] = {chains[name][0]: model.flows[name].chance for name in branches} or {
            compartment: _CERTAIN
        }
    sums = {name: total_of([Name(state) for state in states]) for name, states in states_of.items()}

    transitions = []
    for name, flow in model.flows.items():
        departures = _along(chains[name], flow) if flow.timing else _departures(flow, states_of, sums)
        arrivals = entries[flow.target].items() if flow.target else [(None, _CERTAIN)]
        for source, next_stage, amount in departures:
            if next_stage is not None:
                transitions.append(Transition(source, next_stage, amount, None))
                continue
            for target, chance in arrivals:
                share = amount if chance == _CERTAIN else call("*", chance, amount)
                stops = flow.total is not None and source is not None
                transitions.append(Transition(source, target, share, name, stops))
    return Equations(model, states_of, entries, tuple(transitions))


def _chain(name: str, flow: Flow, model: Model) -> tuple[str, ...]:
    """As many stages as match the duration's spread at the default values. Users' names hold no dot."""
    assert flow.timing is not None
    mean, sd = (float(evaluate(part, model.defaults)) for part in (flow.timing.mean, flow.timing.sd))
    matching = MOST_STAGES if sd * MOST_STAGES**0.5 <= mean else max(1, round((mean / sd) ** 2))
    return tuple(f"{flow.source}.{name}.{stage + 1}" for stage in range(flow.stages or matching))


def _along(chain: tuple[str, ...], flow: Flow) -> Iterator[tuple[str | None, str | None, Expression]]:
    assert flow.timing is not None
    rate = call("/", Number(float(len(chain))), flow.timing.mean)
    for state, following in zip(chain, (*chain[1:], None), strict=True):
        yield state, following, call("*", rate, Name(state))


def _departures(
    flow: Flow, states_of: Mapping[str, tuple[str, ...]], sums: Mapping[str, Expression]
) -> Iterator[tuple[str | None, str | None, Expression]]:
    assert flow.amount is not None
    if flow.source is None or len(states_of[flow.source]) == 1:
        yield flow.source and states_of[flow.source][0], None, substitute(flow.amount, sums)
        return
    rate = substitute(flow.per_person or call("/", flow.amount, Name(flow.source)), sums)
    for state in states_of[flow.source]:
        yield state, None, call("*", rate, Name(state))
