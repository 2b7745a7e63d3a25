"""A model in the form that equations need: every flow an amount, every duration a chain of Erlang stages.

The linear chain trick: k stages, each left at the rate k / mean, give a gamma distributed stay with
sd = mean / √k, so k = (mean / sd)² rounded (Lloyd 2001, Theoretical Population Biology 60, 59-71).
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from pendula import limits
from pendula.model.definition import Model
from pendula.model.expressions import (
    Call,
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

_COUNTS = np.array([*range(1, 13), 16, 20, 25, 30, 36, 42, 50])
"""The numbers of stages to choose from. A batch of runs needs a chain for each in use, so the long ones are few.

A fixed duration would need infinitely many. With 50, an epidemic's peak is about 1% too low.
"""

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

    def mask(self, compartments: Collection[str]) -> np.ndarray:
        """For each state, whether it belongs to one of `compartments`."""
        return np.array([name in compartments for name, states in self.states_of.items() for _ in states])

    @cached_property
    def people(self) -> tuple[str, ...]:
        """The states that add up to N."""
        return tuple(state for name in self.model.roles.people for state in self.states_of[name])

    @cached_property
    def contacts(self) -> tuple[Call, ...]:
        """Each distinct `contact(...)`."""
        return tuple(dict.fromkeys(met for step in self.transitions for met in contacts_in(step.amount)))

    @cached_property
    def is_closed(self) -> bool:
        """Whether nobody joins or leaves the people, so that N never changes."""
        people = set(self.people)
        return all((step.source in people) == (step.target in people) for step in self.transitions)


def stage_count(flow: Flow, values: Mapping[str, Any]) -> Any:
    """The stages that a timed flow states, or else those that match its sd at `values`, which may be arrays."""
    assert flow.timing is not None
    mean, sd = evaluate(flow.timing.mean, values), evaluate(flow.timing.sd, values)
    with np.errstate(all="ignore"):
        return flow.stages or _COUNTS[np.searchsorted((_COUNTS[:-1] + _COUNTS[1:]) / 2, np.divide(mean, sd) ** 2)]


def stage_counts_between(fewest: int, most: int) -> list[int]:
    """All that a duration takes as its parameters glide from one of these numbers to the other."""
    return sorted({fewest, most, *(count for count in _COUNTS.tolist() if fewest < count < most)})


def chains_in(states: Sequence[str]) -> list[tuple[str, ...]]:
    """Stages are named COMPARTMENT.FLOW.NUMBER, since users' names hold no dot. Any other state stands alone."""
    return [tuple(chain) for _, chain in groupby(states, lambda state: state.rsplit(".", 1)[0])]


def equations_of(model: Model, counts: Mapping[str, Sequence[int]] | None = None) -> Equations:
    """`counts` lists, in rising order, each timed flow's numbers of stages; by default that at the default values.

    A flow with several has a chain for each, and a newcomer takes the one that matches the parameters just then.
    """
    timed = {name: flow for name, flow in model.flows.items() if flow.timing}
    counts = counts or {name: [int(stage_count(flow, model.defaults))] for name, flow in timed.items()}
    return _equations(model, tuple((name, tuple(counts[name])) for name in timed))


@lru_cache(maxsize=256)
def _equations(model: Model, counts: tuple[tuple[str, tuple[int, ...]], ...]) -> Equations:
    limits.STAGES.check(sum(sum(lengths) for _, lengths in counts), model.name)
    chains = {name: _chains(name, model.flows[name], lengths) for name, lengths in counts}
    states_of: dict[str, tuple[str, ...]] = {}
    entries: dict[str, dict[str, Expression]] = {}
    for compartment in model.compartments:
        branches = [pair for name in chains if model.flows[name].source == compartment for pair in chains[name].items()]
        states_of[compartment] = tuple(state for chain, _ in branches for state in chain) or (compartment,)
        entries[compartment] = {chain[0]: chance for chain, chance in branches} or {compartment: _CERTAIN}
    sums = {name: total_of([Name(state) for state in states]) for name, states in states_of.items()}

    transitions = []
    for name, flow in model.flows.items():
        departures = _along(chains[name], flow) if flow.timing else _departures(flow, states_of, sums)
        arrivals = entries[flow.target].items() if flow.target else [(None, _CERTAIN)]
        before, after = (states_of.get(end or "", ()) for end in (flow.source, flow.target))
        same_stage = dict(zip(before, after, strict=True)) if before[1:] and model.keeps_clock(flow) else {}
        for source, next_stage, amount in departures:
            if next_stage is not None:
                transitions.append(Transition(source, next_stage, amount, None))
                continue
            for target, chance in [(same_stage[source], _CERTAIN)] if source in same_stage else arrivals:
                share = amount if chance == _CERTAIN else call("*", chance, amount)
                stops = flow.total is not None and source is not None
                transitions.append(Transition(source, target, share, name, stops))
    return Equations(model, states_of, entries, tuple(transitions))


def _chains(name: str, flow: Flow, lengths: tuple[int, ...]) -> dict[tuple[str, ...], Expression]:
    """Each chain of a timed flow, with the chance that a newcomer to the compartment takes it."""
    assert flow.timing is not None
    if len(lengths) == 1:
        return {tuple(f"{flow.source}.{name}.{stage + 1}" for stage in range(lengths[0])): flow.chance}
    at_least: list[Expression] = [_CERTAIN]
    for shorter, longer in pairwise(lengths):
        # A step from 0 to 1 where (mean / sd)² passes the middle of two lengths.
        excess = call("-", flow.timing.mean, call("*", Number(((shorter + longer) / 2) ** 0.5), flow.timing.sd))
        at_least.append(call("max", Number(0.0), call("min", _CERTAIN, call("*", Number(1e12), excess))))
    return {
        tuple(f"{flow.source}.{name}.{length}.{k + 1}" for k in range(length)): call("*", flow.chance, call("-", *pair))
        for length, pair in zip(lengths, pairwise([*at_least, Number(0.0)]), strict=True)
    }


def _along(chains: Iterable[tuple[str, ...]], flow: Flow) -> Iterator[tuple[str | None, str | None, Expression]]:
    assert flow.timing is not None
    for chain in chains:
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
