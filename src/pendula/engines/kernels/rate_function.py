"""The one piece of code generated for each model: its amounts, cell by cell.

A cell is one age group of one region in one run. Arrays are [row, cell]. The generated text holds only
positions and numbers, never a user's words, and models of the same shape share it.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from numba import types

from pendula.engines.kernels.jit import address_of, compiled
from pendula.engines.kernels.spans import call
from pendula.model import (
    COMPARISONS,
    POPULATION,
    TIME,
    Call,
    Equations,
    Expression,
    Name,
    Number,
    is_contact,
    names_in,
    total_of,
)

MET, AMOUNTS = 0, 1
"""The kernel's parts: the argument of each contact(...), and the amount of each transition."""

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.void(types.intp, types.float64, *[_POINTER] * 5, types.intp)
_OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", "^": "**", "mod": "%"}
_BUILT_INS = ("min", "max", "abs")
_MANY_STATES = 100
"""Beyond this, sums over stages are written as loops, which run a little slower but compile much faster."""


@lru_cache(maxsize=256)
def kernel_address(equations: Equations) -> int:
    """The address to give to `evaluate`. It is valid in this process only."""
    writer, amounts = _Writer(equations), [step.amount for step in equations.transitions]
    met = [contact.arguments[0] for contact in equations.contacts]
    lines = ["    if part == 0:", *writer.loops(met), "    else:", *writer.loops(amounts)]
    return _compile("\n".join(lines))


@cache
def _compile(body: str) -> int:
    # Machine code is linked by name, so each body needs its own.
    name = f"model_{hashlib.sha256(body.encode()).hexdigest()[:24]}"
    source = f"def {name}(part, t, state, people, contact, parameters, out, cells):\n{body}\n"
    namespace: dict[str, Any] = {"__name__": __name__, "math": math}
    exec(source, namespace)  # noqa: S102 - written by _Writer from a checked tree
    return address_of(namespace[name], _SIGNATURE, source)


class _Writer:
    def __init__(self, equations: Equations) -> None:
        self.contacts = {met: row for row, met in enumerate(equations.contacts)}
        self.varying = {*equations.states, POPULATION}
        self.names: Mapping[str, str] = {
            TIME: "t",
            POPULATION: "people[i]",
            # A trial step may dip below zero, where a root or a logarithm has no value.
            **{name: f"max(state[{row} * cells + i], 0.0)" for row, name in enumerate(equations.states)},
            **{name: f"parameters[{row} * cells + i]" for row, name in enumerate(equations.model.parameters)},
        }
        self.statements: list[str] = []
        self.rows = {Name(name): row for row, name in enumerate(equations.states)}
        long = [stages for stages in equations.states_of.values() if len(stages) > 2 and len(self.rows) > _MANY_STATES]
        self.sums = {total_of([*map(Name, stages)]): (self.rows[Name(stages[0])], len(stages)) for stages in long}

    def loops(self, expressions: Sequence[Expression]) -> list[str]:
        """A loop for each row: with few arrays in it, the compiler can rule out overlap and vectorise.

        Rows that apply one rate to successive stages share their text, so long chains compile as fast as short ones.
        """
        lines = []
        for (_, offset), alike in groupby(enumerate(expressions), lambda pair: self.pattern(*pair)):
            (first, expression), *others = alike
            self.statements = []
            if others:
                assert isinstance(expression, Call)
                value = f"{self.code(expression.arguments[0])} * max(state[(row + {offset}) * cells + i], 0.0)"
            else:
                value = self.code(expression)
            body = [*self.statements, f"out[{'row' if others else first} * cells + i] = {value}"]
            loop = ["for i in range(cells):", *(f"    {line}" for line in body)]
            if others:
                loop = [f"for row in range({first}, {first + len(others) + 1}):", *(f"    {line}" for line in loop)]
            lines += [f"        {line}" for line in loop]
        return lines or ["        pass"]

    def pattern(self, row: int, node: Expression) -> tuple[object, int]:
        """For rate × state: the rate, and how far the state's row is from this one."""
        if (
            isinstance(node, Call)
            and node.function == "*"
            and isinstance(state := node.arguments[1], Name)
            and state in self.rows
        ):
            return node.arguments[0], self.rows[state] - row
        return row, 0

    def code(self, node: Expression) -> str:
        if isinstance(node, Number):
            return f"({float(node.value)!r})"
        if isinstance(node, Name):
            return self.names[node.name]
        if self.sums and node in self.sums:
            name, (first, length) = f"sum_{len(self.statements)}", self.sums[node]
            self.statements += [f"{name} = 0.0", f"for k in range({first}, {first + length}):"]
            self.statements += [f"    {name} += max(state[k * cells + i], 0.0)"]
            return name
        if is_contact(node.function):
            return f"contact[{self.contacts[node]} * cells + i]"
        return self.applied(node, [self.code(argument) for argument in node.arguments])

    def applied(self, node: Call, parts: list[str]) -> str:
        if node.function == "/" and names_in(node.arguments[1]) & self.varying:
            # A share of nobody is zero, so that an empty region gives no NaN.
            name = f"divisor_{len(self.statements)}"
            self.statements.append(f"{name} = {parts[1]}")
            return f"({parts[0]} / ({name} + ({name} == 0.0)) * ({name} != 0.0))"
        if node.function in _OPERATORS:
            return f"({parts[0]} {_OPERATORS[node.function]} {parts[1]})"
        if node.function in COMPARISONS:
            if names_in(node) & self.varying:  # a leap leaves a trace in an empty state, where I > 0 must not hold
                name = f"difference_{len(self.statements)}"
                self.statements.append(f"{name} = {parts[0]} - {parts[1]}")
                parts = [f"{name} * (abs({name}) > 1e-50)", "0.0"]
            return f"(1.0 * ({parts[0]} {node.function} {parts[1]}))"
        if node.function == "floor":
            return f"({parts[0]} // 1.0)"
        if node.function == "neg":
            return f"(-{parts[0]})"
        return f"{'' if node.function in _BUILT_INS else 'math.'}{node.function}({', '.join(parts)})"


@compiled
def evaluate(
    address: int, part: int, time: float, state: Any, people: Any, contact: Any, parameters: Any, out: Any
) -> None:
    """Write `part` (MET or AMOUNTS) into `out`. Arrays are C-ordered float64."""
    call(address, (np.intp(part), np.float64(time), state, people, contact, parameters, out, len(people)))
