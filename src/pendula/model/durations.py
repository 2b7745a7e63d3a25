"""How long a timed flow takes."""

from dataclasses import dataclass

from pendula.errors import InputError
from pendula.model.expressions import ARITY, Call, Expression, Number, call, names_in, walk
from pendula.model.parsing import parse

ARGUMENTS = {
    "fixed": ("length",),
    "uniform": ("shortest", "longest"),
    "gamma": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "exponential": ("mean",),
}


@dataclass(frozen=True)
class Duration:
    """A distribution from `ARGUMENTS`, whose arguments are expressions in the parameters."""

    distribution: str
    arguments: tuple[Expression, ...]

    @property
    def parameters(self) -> set[str]:
        return set().union(*map(names_in, self.arguments))

    @property
    def mean(self) -> Expression:
        if self.distribution == "uniform":
            return call("/", call("+", *self.arguments), Number(2))
        return self.arguments[0]

    @property
    def sd(self) -> Expression:
        if self.distribution == "uniform":
            return call("/", call("-", self.arguments[1], self.arguments[0]), Number(12**0.5))
        return Number(0) if self.distribution == "fixed" else self.arguments[-1]


def parse_duration(text: str) -> Duration:
    tree = parse(text, ARITY | {name: len(arguments) for name, arguments in ARGUMENTS.items()})
    distributions = [node for node in walk(tree) if isinstance(node, Call) and node.function in ARGUMENTS]
    if distributions != [tree]:
        forms = ", ".join(f"{name}({', '.join(arguments)})" for name, arguments in ARGUMENTS.items())
        raise InputError(f'"{text}" is not a duration. Write one of: {forms}.')
    return Duration(distributions[0].function, distributions[0].arguments)
