"""A model as things that people do: make a contact, move on by chance, or move on when their time is up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from pendula.engines.agents.crowd import GONE, UNBORN
from pendula.model import (
    TIME,
    Call,
    Equations,
    Expression,
    Flow,
    Model,
    Name,
    Number,
    Transition,
    as_text,
    call,
    contacts_in,
    equations_of,
    is_contact,
    names_in,
)

PER_PERSON, TOTAL, MASS_ACTION, BY_CONTACT = range(4)
"""The kinds of action. In the last two the actor moves somebody else: one of the same cell, or whoever is met."""

KIND, ACTOR, SOURCE, TARGET, FLOW, INFECTS, DISTINCT, KEEPS_CLOCK, LAYER = range(9)
"""The columns of `Rules.table`. DISTINCT says whether anything tells the people of the source apart."""

_ONE = Number(1.0)

Terms: TypeAlias = dict[Expression, Expression]


@dataclass(frozen=True)
class Action:
    """People in `actor` set off `flow` at `rate × weight`.

    Where two people meet, `weight` is that of the actor's region and group, and `rate` that of the other's.
    """

    flow: str
    kind: int
    actor: str | None
    rate: Expression
    weight: Expression = _ONE
    layer: str | None = None


@dataclass(frozen=True, eq=False)
class Rules:
    model: Model
    actions: tuple[Action, ...]
    timed: tuple[str, ...]

    @cached_property
    def layers(self) -> tuple[str | None, ...]:
        """Those in which contacts are made. None stands for all together."""
        return tuple(dict.fromkeys(action.layer for action in self.actions if action.kind == BY_CONTACT)) or (None,)

    @cached_property
    def table(self) -> Any:
        """A row for each action, then one for each timed flow."""
        model, flows = self.model, list(self.model.flows)
        timed = [Action(name, PER_PERSON, model.flows[name].source, _ONE) for name in self.timed]
        with_history = {flow.target for flow in model.flows.values()} | {action.actor for action in timed}
        with_history |= {action.actor for action in self.actions if action.kind >= MASS_ACTION}
        rows = [
            (
                action.kind,
                self._position(action.actor, UNBORN),
                self._position(model.flows[action.flow].source, UNBORN),
                self._position(model.flows[action.flow].target, GONE),
                flows.index(action.flow),
                action.flow in model.roles.drivers,
                model.flows[action.flow].source in with_history,
                model.keeps_clock(model.flows[action.flow]),
                self.layers.index(action.layer) if action.kind == BY_CONTACT else 0,
            )
            for action in (*self.actions, *timed)
        ]
        return np.array(rows, dtype=np.uint32)

    @cached_property
    def branches(self) -> Any:
        """The timed flows out of compartment c are `timed[branches[c]:branches[c + 1]]`."""
        sources = self.table[len(self.actions) :, SOURCE]
        return sources.searchsorted(np.arange(len(self.model.compartments) + UNBORN + 2))

    @cached_property
    def equations(self) -> Equations:
        """For the model's kernel: every action's rate, then every action's weight."""
        parts = [action.rate for action in self.actions] + [action.weight for action in self.actions]
        states = {name: (name,) for name in self.model.compartments}
        return Equations(self.model, states, {}, tuple(Transition(None, None, part, None) for part in parts))

    @cached_property
    def timing_parameters(self) -> list[int]:
        """The positions of the parameters that durations and their probabilities depend on."""
        flows = [self.model.flows[name] for name in self.timed]
        parts = [part for flow in flows if flow.timing for part in (flow.chance, *flow.timing.arguments)]
        return [row for row, name in enumerate(self.model.parameters) if any(name in names_in(part) for part in parts)]

    @cached_property
    def has_births(self) -> bool:
        return any(action.actor is None for action in self.actions)

    @cached_property
    def is_steady(self) -> bool:
        """Whether all rates stand still while the parameters do."""
        moving = {TIME, *self.model.compartments}
        return equations_of(self.model).is_closed and all(
            moving.isdisjoint(names_in(step.amount)) for step in self.equations.transitions
        )

    def _position(self, compartment: str | None, otherwise: int) -> int:
        names = self.model.compartments
        return len(names) + otherwise if compartment is None else names.index(compartment)


@lru_cache(maxsize=256)
def rules_of(model: Model) -> Rules:
    actions = [action for name, flow in model.flows.items() for action in _actions(name, flow, model)]
    timed = [name for compartment in model.compartments for name in model.timed_from(compartment)]
    return Rules(model, tuple(actions), tuple(timed))


def _actions(name: str, flow: Flow, model: Model) -> Iterator[Action]:
    if flow.amount is None:
        return
    rate = flow.per_person
    if rate is None:
        by_head, total = _split(flow.amount, lambda part: part == Name(str(flow.source)))
        if total is not None:
            yield Action(name, TOTAL, flow.source, total)
        rate = next(iter(by_head.values()), None)

    def among(names: Any) -> Callable[[Expression], bool]:
        return lambda part: isinstance(part, Name) and part.name in names

    def weights(part: Expression) -> Terms:
        if not (isinstance(part, Call) and is_contact(part.function)):
            return {}
        terms, rest = _split(part.arguments[0], among(model.compartments))
        return terms if rest is None else {}

    if rate is not None and flow.source in model.roles.people:  # only people are met; vectors are infected at a rate
        by_contact, rate = _split(rate, lambda part: bool(weights(part)))
        for contact, factor in by_contact.items():
            for actor, weight in weights(contact).items():
                yield Action(name, BY_CONTACT, as_text(actor), factor, weight, contacts_in(contact)[0].layer)
    if rate is not None and name in model.roles.drivers and not contacts_in(rate):
        by_mass, rate = _split(rate, among(set(model.roles.infectious) - {flow.source}))
        for actor, factor in by_mass.items():
            yield Action(name, MASS_ACTION, as_text(actor), factor)
    if rate is not None:
        yield Action(name, PER_PERSON, flow.source, rate)


def _split(expression: Expression, is_key: Callable[[Expression], bool]) -> tuple[Terms, Expression | None]:
    """`expression` as the sum of key × factor, plus a rest. Differences stay whole, so no part is negative."""
    if is_key(expression):
        return {expression: _ONE}, None
    if not isinstance(expression, Call) or expression.function not in ("+", "*", "/"):
        return {}, expression
    operator, (left, right) = expression.function, expression.arguments
    terms, rest = _split(left, is_key)
    if operator == "+":
        more, other = _split(right, is_key)
        summed = {key: call("+", terms[key], more[key]) for key in terms if key in more}
        return terms | more | summed, call("+", rest, other) if rest and other else rest or other
    if operator == "*" and not terms:
        (terms, rest), right = _split(right, is_key), left
    if not terms:
        return {}, expression
    return {key: call(operator, factor, right) for key, factor in terms.items()}, rest and call(operator, rest, right)
