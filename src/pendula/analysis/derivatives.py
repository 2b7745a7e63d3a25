"""Exact derivatives of rate expressions, for numbers or arrays, by the chain rule.

This is forward-mode automatic differentiation with dual numbers: f(a + b·ε) = f(a) + f'(a)·b·ε.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from pendula.model import COMPARISONS, Call, Expression, Name, Number, is_contact


class Dual(NamedTuple):
    """A value, and its derivative by each variable that it depends on."""

    value: Any
    slopes: Mapping[Any, Any]


def _quotient(top: Any, bottom: Any) -> tuple[Any, ...]:
    # A share of nobody is zero, as in the engines.
    inverse = (bottom != 0) / (bottom + (bottom == 0))
    return top * inverse, inverse, -top * inverse * inverse


def _power(base: Any, exponent: Any) -> tuple[Any, ...]:
    value = np.float_power(base, exponent)
    by_base = np.where(exponent == 0, 0.0, exponent * np.float_power(base, exponent - 1))
    return value, by_base, np.where(value == 0, 0.0, value * np.log(base))


def _step(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], tuple[Any, ...]]:
    return lambda a, b: (1.0 * comparison(a, b), 0.0, 0.0)


_RULES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "+": lambda a, b: (a + b, 1.0, 1.0),
    "-": lambda a, b: (a - b, 1.0, -1.0),
    "*": lambda a, b: (a * b, b, a),
    "/": _quotient,
    "^": _power,
    "neg": lambda a: (-a, -1.0),
    "exp": lambda a: (np.exp(a), np.exp(a)),
    "log": lambda a: (np.log(a), np.divide(1.0, a)),
    "sqrt": lambda a: (np.sqrt(a), np.divide(0.5, np.sqrt(a))),
    "sin": lambda a: (np.sin(a), np.cos(a)),
    "cos": lambda a: (np.cos(a), -np.sin(a)),
    "tanh": lambda a: (np.tanh(a), 1 - np.tanh(a) ** 2),
    "abs": lambda a: (np.abs(a), np.copysign(1.0, a)),
    "min": lambda a, b: (np.minimum(a, b), 1.0 * (a <= b), 1.0 * (a > b)),
    "max": lambda a, b: (np.maximum(a, b), 1.0 * (a >= b), 1.0 * (a < b)),
    "floor": lambda a: (np.floor(a), 0.0),
    "mod": lambda a, b: (np.mod(a, b), 1.0, -np.floor_divide(a, b)),
    **{sign: _step(comparison) for sign, comparison in COMPARISONS.items()},
}
"""Each function's value, followed by its derivative by each argument."""


def chained(function: str, *arguments: Dual) -> Dual:
    value, *partials = _RULES[function](*(argument.value for argument in arguments))
    slopes: dict[Any, Any] = {}
    for partial, argument in zip(partials, arguments, strict=True):
        for variable, derivative in argument.slopes.items():
            slopes[variable] = slopes[variable] + partial * derivative if variable in slopes else partial * derivative
    return Dual(value, slopes)


def differentiate(
    expression: Expression,
    values: Mapping[str, Any],
    variables: Collection[str],
    contact: Callable[[Call], Dual],
) -> Dual:
    """`expression` with its derivatives by `variables`. `contact` gives the same for each `contact(...)`."""
    if isinstance(expression, Number):
        return Dual(expression.value, {})
    if isinstance(expression, Name):
        return Dual(values[expression.name], {expression.name: 1.0} if expression.name in variables else {})
    if is_contact(expression.function):
        return contact(expression)
    parts = (differentiate(part, values, variables, contact) for part in expression.arguments)
    return chained(expression.function, *parts)
