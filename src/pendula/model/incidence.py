"""The form of a flow's amount: which compartments raise it, and which parameters scale it.

Amounts are probed with numbers, so that any way of writing a force of infection gives the same answer.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from pendula.model.expressions import (
    ARITY,
    COMPARISONS,
    POPULATION,
    TIME,
    Call,
    Expression,
    Number,
    call,
    evaluate,
    names_in,
    walk,
)
from pendula.model.structure import Flow, Structure

_SOME = 0.37
"""Any number without a special meaning."""


def multipliers(expression: Expression) -> set[str]:
    """The names outside denominators: in `b * Iv / (S + I)` only Iv can infect."""
    if not isinstance(expression, Call):
        return names_in(expression)
    parts = expression.arguments[:1] if expression.function == "/" else expression.arguments
    return set().union(*map(multipliers, parts))


def divisors(expression: Expression) -> set[str]:
    quotients = (node for node in walk(expression) if isinstance(node, Call) and node.function == "/")
    return set().union(*(names_in(node.arguments[1]) for node in quotients))


def drivers_of(model: Structure, flow: Flow) -> set[str]:
    """The other compartments that raise the flow: the dead do not in `beta * I * exp(-fear * D)`."""
    suspects = multipliers(flow.amount or Number(0)).intersection(model.compartments) - {flow.source}
    if not suspects:
        return set()
    probe, empty = _Probe(model, flow), dict.fromkeys(suspects, 0.0)
    least = probe(empty)
    alone = {
        name
        for name in suspects
        if (probe(empty | {name: 1e-3}) > least).any() or probe(empty | {name: 1e6})[least == 0].any()
    }
    # Some act only together, as in a product.
    others = dict.fromkeys(alone, 0.0)
    return alone | {name for name in suspects - alone if (probe(others | {name: 0.0}) < probe(others)).any()}


def goes_on_without(model: Structure, flow: Flow, compartments: Collection[str]) -> bool:
    """Whether some of the flow is left while these compartments are empty."""
    return not compartments or bool(_Probe(model, flow)(dict.fromkeys(compartments, 0.0)).any())


def is_scaled_by(model: Structure, flow: Flow, drivers: Collection[str], parameter: str) -> bool:
    """Whether twice the parameter doubles what a few people in `drivers` add to the flow."""
    probe = _Probe(model, flow)
    single, double = (
        probe(dict.fromkeys(drivers, 1e-6) | value)[0] - probe(dict.fromkeys(drivers, 0.0) | value)[0]
        for value in ({parameter: 0.02}, {parameter: 0.04})
    )
    return bool(single and abs(double / single - 2) < 1e-3)


class _Probe:
    """The size of a flow, with small unrelated parameters and with the defaults, either of which may hide a term."""

    def __init__(self, model: Structure, flow: Flow) -> None:
        assert flow.amount is not None
        self.amount = _switched_on(flow.amount, {*model.compartments, POPULATION})
        defaults = model.defaults
        self.values: dict[str, Any] = dict.fromkeys(model.compartments, 0.1) | {POPULATION: 1.0, TIME: _SOME}
        for k, name in enumerate(sorted(names_in(self.amount).intersection(defaults))):
            self.values[name] = np.array([np.copysign(0.05 + 0.1 / (k + np.pi), defaults[name]), defaults[name]])

    def __call__(self, changes: dict[str, float]) -> np.ndarray:
        return np.abs(np.nan_to_num(evaluate(self.amount, self.values | changes) * np.ones(2)))


def _switched_on(expression: Expression, counts: set[str]) -> Expression:
    """With a constant for each function of time, which may be 0 on most days."""
    if not isinstance(expression, Call) or TIME not in (names := names_in(expression)):
        return expression
    if expression.function in (*ARITY, *COMPARISONS) and names.isdisjoint(counts):
        return Number(_SOME)
    return call(expression.function, *(_switched_on(part, counts) for part in expression.arguments))
