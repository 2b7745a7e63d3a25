"""Distributions as a model writes them: durations, reporting delays and priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pendula.errors import InputError, require_known
from pendula.model.expressions import ARITY, Call, Expression, Number, call, contacts_in, evaluate, names_in, walk
from pendula.model.parsing import expanded, parse

ARGUMENTS = {
    "fixed": ("length",),
    "uniform": ("shortest", "longest"),
    "gamma": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "exponential": ("mean",),
}
PRIORS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "exponential": ("mean",),
    "uniform": ("low", "high"),
    "beta": ("a", "b"),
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


def parse_duration(text: str, derived: Mapping[str, Expression] | None = None) -> Duration:
    tree = _parse_distribution(text, ARGUMENTS, "a duration")
    return Duration(tree.function, tuple(expanded(argument, derived or {}) for argument in tree.arguments))


def parse_prior(text: str) -> Call:
    """A distribution from `PRIORS`, whose arguments are expressions in the parameters."""
    return _parse_distribution(text, PRIORS, "a prior")


def prior_at(text: str, parameters: Mapping[str, float]) -> tuple[str, tuple[float, ...]]:
    """The name of a prior's distribution, and its arguments at these `parameters`. Impossible ones are refused."""
    tree = parse_prior(text)
    if contacts_in(tree):
        raise InputError(f'the prior "{text}" holds contact(...). Give it numbers or parameters.')
    for name in sorted(names_in(tree)):
        require_known(name, parameters, "a parameter")
    values = tuple(float(evaluate(argument, parameters)) for argument in tree.arguments)
    if not all(map(math.isfinite, values)):
        raise InputError(f'the prior "{text}" has an argument that is no finite number. Correct it.')
    if tree.function == "uniform" and values[0] >= values[1]:
        raise InputError(f'the prior "{text}" leaves no room. Put the lower number first.')
    for name, value in zip(PRIORS[tree.function], values, strict=True):
        if value <= 0 and tree.function != "uniform" and (tree.function, name) != ("normal", "mean"):
            raise InputError(f'the prior "{text}" has {name} = {value:g}. Give a number above 0.')
    return tree.function, values


def support_of(distribution: str, arguments: tuple[float, ...]) -> tuple[float, ...]:
    ranges = {"normal": (-math.inf, math.inf), "uniform": arguments, "beta": (0.0, 1.0)}
    return ranges.get(distribution, (0.0, math.inf))


def scipy_form(distribution: str, *arguments: Any) -> tuple[Any, dict[str, Any]]:
    """The family in `scipy.stats` and its keywords, for a duration or a prior whose arguments may be arrays."""
    from scipy import stats  # slow to import

    first, last = arguments[0], arguments[-1]
    if distribution == "lognormal":
        variance = np.log1p((last / first) ** 2)
        return stats.lognorm, {"s": np.sqrt(variance), "scale": first * np.exp(-variance / 2)}
    if distribution == "gamma":
        return stats.gamma, {"a": (first / last) ** 2, "scale": last**2 / first}
    return {
        "normal": (stats.norm, {"loc": first, "scale": last}),
        "exponential": (stats.expon, {"scale": first}),
        "uniform": (stats.uniform, {"loc": first, "scale": last - first}),
        "beta": (stats.beta, {"a": first, "b": last}),
    }[distribution]


def _parse_distribution(text: str, known: Mapping[str, tuple[str, ...]], what: str) -> Call:
    tree = parse(text, ARITY | {name: len(arguments) for name, arguments in known.items()})
    distributions = [node for node in walk(tree) if isinstance(node, Call) and node.function in known]
    if distributions != [tree]:
        forms = ", ".join(f"{name}({', '.join(arguments)})" for name, arguments in known.items())
        raise InputError(f'"{text}" is not {what}. Write one of: {forms}.')
    return distributions[0]
