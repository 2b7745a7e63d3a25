"""Rate expressions as trees. Every engine translates these, so no user text is ever run as code."""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

T = TypeVar("T")


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """An operator (`+ - * / ^`, `neg` or a comparison) or a function, with its arguments.

    A contact in one `layer` is the function `contact.LAYER`, so that the layer is never taken for a variable.
    """

    function: str
    arguments: tuple["Expression", ...]

    @property
    def layer(self) -> str | None:
        return self.function.partition(".")[2] or None


Expression: TypeAlias = Number | Name | Call

TIME = "t"
POPULATION = "N"
MEAN = "mean"
CONTACT = "contact"
ARITY = {
    CONTACT: 1,
    "exp": 1,
    "log": 1,
    "sqrt": 1,
    "sin": 1,
    "cos": 1,
    "tanh": 1,
    "abs": 1,
    "min": 2,
    "max": 2,
    "floor": 1,
    "mod": 2,
}
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
"""Each is 1 where it holds, and 0 elsewhere."""
JUMPS = (*COMPARISONS, "floor", "mod")


def _as_number(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: 1.0 * comparison(left, right)


_NUMPY: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "^": np.float_power,
    "neg": operator.neg,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor", "mod")},
    **{sign: _as_number(comparison) for sign, comparison in COMPARISONS.items()},
}


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def contact_in(layer: str | None, met: Expression) -> Call:
    """The tree of `contact(met, layer)`. Without a layer, it is the contact in all layers together."""
    return call(f"{CONTACT}.{layer}" if layer else CONTACT, met)


def is_contact(function: str) -> bool:
    return function.partition(".")[0] == CONTACT


def total_of(terms: Sequence[Expression]) -> Expression:
    """The sum of `terms`, as a balanced tree so that long sums stay shallow."""
    if len(terms) == 1:
        return terms[0]
    middle = len(terms) // 2
    return call("+", total_of(terms[:middle]), total_of(terms[middle:]))


def translate(
    expression: Expression,
    number: Callable[[float], T],
    name: Callable[[str], T],
    apply: Callable[[str, list[T]], T],
) -> T:
    """Rebuild the tree from its leaves up, in whatever the three functions return."""
    if isinstance(expression, Number):
        return number(expression.value)
    if isinstance(expression, Name):
        return name(expression.name)
    return apply(expression.function, [translate(part, number, name, apply) for part in expression.arguments])


def walk(expression: Expression) -> Iterator[Expression]:
    yield expression
    if isinstance(expression, Call):
        for part in expression.arguments:
            yield from walk(part)


def names_in(expression: Expression) -> set[str]:
    return {node.name for node in walk(expression) if isinstance(node, Name)}


def is_linear(expression: Expression, variables: Collection[str], varying: Set[str]) -> bool:
    """Whether it is a sum of `variables`, with factors in which nothing is `varying`."""
    if not isinstance(expression, Call):
        return isinstance(expression, Name) and expression.name in variables
    linear = [is_linear(part, variables, varying) for part in expression.arguments]
    constant = [varying.isdisjoint(names_in(part)) for part in expression.arguments]
    if expression.function in ("*", "/"):
        return (linear[0] and constant[1]) or (expression.function == "*" and constant[0] and linear[1])
    return expression.function == "+" and all(linear)


def factors_of(expression: Expression) -> tuple[list[Expression], list[Expression]]:
    """The factors of a product or quotient: those of its numerator, and those of its denominator."""
    if not (isinstance(expression, Call) and expression.function in ("*", "/")):
        return [expression], []
    (above, below), second = map(factors_of, expression.arguments)
    more_above, more_below = second if expression.function == "*" else second[::-1]
    return above + more_above, below + more_below


def has_jumps(expression: Expression) -> bool:
    return any(isinstance(node, Call) and node.function in JUMPS for node in walk(expression))


def contacts_in(expression: Expression) -> list[Call]:
    """Each `contact(...)`."""
    return [node for node in walk(expression) if isinstance(node, Call) and is_contact(node.function)]


def with_contacts(expression: Expression, changed: Callable[[Call], Expression]) -> Expression:
    """With each `contact(...)` replaced by what `changed` makes of it."""

    def apply(function: str, parts: list[Expression]) -> Expression:
        return changed(call(function, *parts)) if is_contact(function) else call(function, *parts)

    return translate(expression, Number, Name, apply)


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    def replaced(name: str) -> Expression:
        return replacements.get(name, Name(name))

    return translate(expression, Number, replaced, lambda function, parts: call(function, *parts))


def evaluate(expression: Expression, values: Mapping[str, Any], contact: Callable[..., Any] | None = None) -> Any:
    """The value for numbers or arrays. Without `contact(x, layer)` a contact is x / N, as in one closed region."""

    def apply(function: str, parts: list[Any]) -> Any:
        if not is_contact(function):
            return _NUMPY[function](*parts)
        return contact(parts[0], call(function).layer) if contact else np.divide(parts[0], values[POPULATION])

    with np.errstate(all="ignore"):
        return translate(expression, float, values.__getitem__, apply)


def as_text(expression: Expression) -> str:
    """Text that parses back to the same value."""

    def apply(function: str, parts: list[str]) -> str:
        if layer := call(function).layer:
            return f"{CONTACT}({parts[0]}, {layer})"
        if function in ARITY:
            return f"{function}({', '.join(parts)})"
        return f"(-{parts[0]})" if function == "neg" else f"({parts[0]} {function} {parts[1]})"

    return translate(expression, lambda value: f"({value!r})" if value < 0 else repr(value), str, apply)
