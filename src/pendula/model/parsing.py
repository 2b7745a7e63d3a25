"""Text to expression trees. The grammar here is the whole whitelist."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import NoReturn

from pendula import limits
from pendula.errors import InputError, suggestion
from pendula.model.expressions import (
    ARITY,
    COMPARISONS,
    CONTACT,
    Call,
    Expression,
    Name,
    Number,
    call,
    contact_in,
    names_in,
    substitute,
    walk,
)
from pendula.model.names import NAME, WORD

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_ALLOWED = "An expression has numbers, names, + - * / ^, comparisons, brackets and functions such as exp(...)."


def parse(text: str, functions: Mapping[str, int] = ARITY) -> Expression:
    """The tree of `text`. `functions` gives the number of arguments of each function that it may call."""
    limits.EXPRESSION_LENGTH.check(len(text))
    parser = _Parser(text, functions)
    expression = parser.comparison()
    if parser.token:
        parser.refuse(f"'{parser.token}' cannot stand here", f"Is a * missing? {_ALLOWED}")
    limits.EXPRESSION_DEPTH.check(_depth(expression))
    return expression


def expanded(expression: Expression, derived: Mapping[str, Expression]) -> Expression:
    """With each derived value written out."""
    if not (used := names_in(expression).intersection(derived)):
        return expression
    sizes = {Name(name): sum(1 for _ in walk(derived[name])) for name in used}
    limits.EXPRESSION_TERMS.check(sum(sizes.get(node, 1) if isinstance(node, Name) else 1 for node in walk(expression)))
    whole = substitute(expression, derived)
    limits.EXPRESSION_DEPTH.check(_depth(whole))
    return whole


def _depth(expression: Expression) -> int:
    # Level by level, because a long sum is deeper than Python can recurse.
    level, depth = [expression], 0
    while level:
        level = [part for node in level if isinstance(node, Call) for part in node.arguments]
        depth += 1
    return depth


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, int]) -> None:
        self.text, self.functions = text, functions
        self.matches = _TOKEN.finditer(text)
        self.token, self.column, self.nesting = "", 0, 0
        self.take()

    def take(self) -> str:
        taken, match = self.token, next(self.matches, None)
        self.token, self.column = (match.group(), match.start()) if match else ("", len(self.text))
        return taken

    def refuse(self, cause: str, way_out: str) -> NoReturn:
        raise InputError(f'at character {self.column + 1} of "{self.text}", {cause}. {way_out}')

    def chain(self, operators: tuple[str, str], operand: Callable[[], Expression]) -> Expression:
        left = operand()
        while self.token in operators:
            left = call(self.take(), left, operand())
        return left

    def comparison(self) -> Expression:
        """As in mathematics, a < b < c holds where both a < b and b < c do."""
        left, links = self.sum(), []
        while self.token in COMPARISONS:
            links.append(call(self.take(), left, self.sum()))
            left = links[-1].arguments[1]
        return reduce(partial(call, "*"), links) if links else left

    def sum(self) -> Expression:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.signed))

    def signed(self) -> Expression:
        self.nesting += 1
        limits.EXPRESSION_DEPTH.check(self.nesting)
        result: Expression
        if self.token in ("+", "-"):
            result = call("neg", self.signed()) if self.take() == "-" else self.signed()
        else:
            result = self.atom()
            if self.token in ("^", "**"):
                self.take()
                result = call("^", result, self.signed())
        self.nesting -= 1
        return result

    def atom(self) -> Expression:
        if _NUMBER.fullmatch(self.token):
            if math.isinf(float(self.token)):
                self.refuse("the number is too large", "Use one below 1e308.")
            return Number(float(self.take()))
        if NAME.fullmatch(self.token):
            name = self.take()
            if self.token == "(":
                return self.function(name)
            return Number(math.pi) if name == "pi" else Name(name)
        if self.token != "(":
            self.refuse(f"'{self.token}' cannot stand here" if self.token else "a value is missing", _ALLOWED)
        self.take()
        inner = self.comparison()
        self.close()
        return inner

    def function(self, name: str) -> Expression:
        if name not in self.functions:
            self.refuse(f"'{name}' is not a function", suggestion(name, self.functions))
        self.take()
        arguments = [self.comparison()]
        if name == CONTACT and self.token == ",":
            self.take()
            if not WORD.fullmatch(self.token):
                self.refuse("a layer of contacts is missing", "Name one, as in contact(I, school).")
            layer = self.take()
            self.close()
            return contact_in(layer, arguments[0])
        while self.token == ",":
            self.take()
            arguments.append(self.comparison())
        if len(arguments) != self.functions[name]:
            self.refuse(f"{name} has {len(arguments)} arguments", f"Give it {self.functions[name]}.")
        self.close()
        return call(name, *arguments)

    def close(self) -> None:
        if self.token != ")":
            self.refuse("a bracket is still open", "Close it with ).")
        self.take()
