"""R0 of one closed region as a formula. This module alone imports SymPy.

Simplifying can take for ever, so every step is bounded by the size of its result, and gives up beyond that.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import islice
from math import prod
from typing import Any

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from pendula.analysis.derivatives import Dual, chained
from pendula.analysis.reproduction.linearisation import TRACE
from pendula.analysis.reproduction.next_generation import Linearisation
from pendula.analysis.stability.conservation import conserved_totals
from pendula.engines import GROUP_SHARE
from pendula.model import JUMPS, POPULATION, Expression, call, is_contact, translate

_MOST_STATES = 250
_MOST_NODES = 400
_MOST_TERMS = 100
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}
_LARGER = sympy.Function("max")
"""Unlike SymPy's own, it makes no attempt to prove which argument is larger."""

Row = dict[Any, Any]
"""The coefficients of a linear equation that are not zero, by unknown."""


class _NoFormula(Exception):
    """It would be too long to read, or has no closed form."""


def r0_formula(system: Linearisation, r0: float) -> str | None:
    """For a system of one cell. A compartment's name in it stands for its size in the disease-free state."""
    if len(system.setup.equations.states) > _MOST_STATES or not 0 < r0 < np.inf:
        return None
    symbols = _Symbols(system)
    try:
        formula = _tidy(symbols.at_rest(_radius(symbols.next_generation())))
    except _NoFormula:
        return None
    value = formula.xreplace({symbol: sympy.Float(symbols.values[symbol.name]) for symbol in formula.free_symbols})
    value = value.replace(_LARGER, lambda a, b: sympy.Max(a, b) if a.is_real and b.is_real else sympy.nan)
    if not (value.is_finite and abs(complex(value) - r0) <= 1e-8 * r0):
        return None
    return sympy.sstr(formula, full_prec=False).replace("**", "^")


class _Symbols:
    def __init__(self, system: Linearisation) -> None:
        self.system, self.dynamics, self.state = system, system.dynamics, system.free.states[0]
        self.equations, self.infections = system.setup.equations, system.setup.model.roles.incidence
        self.values = self.dynamics.values((self.state + TRACE * self.state.sum() * self.dynamics.infected)[None])
        states = np.array([sympy.Symbol(name) for name in self.equations.states])
        self.infected, self.filled = list(states[self.dynamics.infected]), list(states[self.state > 0])
        self.people = list(states[(self.state > 0) & self.dynamics.people])
        self.empty = dict.fromkeys(states[self.state == 0], sympy.S.Zero)

    def of(self, expression: Expression) -> Any:
        """Each part carries its value along, which picks the side of min, max and abs that holds."""

        def named(name: str) -> tuple[Any, float]:
            if name == GROUP_SHARE:
                return _number(1)
            return sympy.Add(*self.people) if name == POPULATION else sympy.Symbol(name), self.values[name]

        def apply(function: str, parts: list[tuple[Any, float]]) -> tuple[Any, float]:
            if is_contact(function):
                weight = self.dynamics.contacts.get(call(function).layer, 1.0)
                return apply("*", [_number(weight), apply("/", [parts[0], named(POPULATION)])])
            if function in ("min", "max"):
                return sorted(parts, key=lambda part: part[1])[0 if function == "min" else 1]
            if function == "abs":
                return parts[0] if parts[0][1] >= 0 else apply("neg", parts)
            value = float(chained(function, *(Dual(part[1], {}) for part in parts)).value)
            if not np.isfinite(value) or (function == "^" and parts[1][0].is_number and abs(parts[1][1]) > 12):
                raise _NoFormula
            if function == "mod":
                return parts[0][0] - int(parts[0][1] // parts[1][1]) * parts[1][0], value
            if function in JUMPS:
                return _number(value)
            return _bounded(_FUNCTIONS[function](*(part[0] for part in parts))), value

        with np.errstate(all="ignore"):
            return translate(expression, _number, named, apply)[0]

    def next_generation(self) -> Any:
        new: dict[Any, Row] = {}
        moves: dict[Any, Row] = {state: {} for state in self.infected}
        for step in self.equations.transitions:
            source, target = (end and sympy.Symbol(end) for end in (step.source, step.target))
            if step.flow in self.infections:
                rows = [(new.setdefault(target, {}), 1)]
            elif not (rows := [(moves[end], sign) for end, sign in ((source, 1), (target, -1)) if end in moves]):
                continue
            amount = self.of(step.amount)
            for state in filter(amount.has, self.infected):
                derivative = _bounded(amount.diff(state).xreplace(self.empty))
                for row, sign in rows:
                    row[state] = row.get(state, 0) + sign * derivative
        stays = [_solve(moves, {entry: sympy.S.One}) for entry in new]
        entries = [
            [sum(derivative * stay[state] for state, derivative in row.items()) for stay in stays]
            for row in new.values()
        ]
        return sympy.Matrix(entries).applyfunc(_tidy)

    def at_rest(self, formula: Any) -> Any:
        """`formula` with the disease-free state solved for, where its equations are linear."""
        if not formula.has(*self.filled):
            return formula
        if not self.system.free.settled[0]:
            return formula.xreplace({self.people[0]: sympy.Symbol(POPULATION)}) if len(self.people) == 1 else formula
        balance = dict.fromkeys(self.filled, sympy.S.Zero)
        for step in self.equations.transitions:
            for end, sign in ((step.source, -1), (step.target, 1)):
                if end and sympy.Symbol(end) in balance and step.flow not in self.infections:
                    balance[sympy.Symbol(end)] += sign * self.of(step.amount).xreplace(self.empty)
        totals = conserved_totals(self.dynamics, self.state, self.state > 0)
        for weights, replaced in zip(totals.weights, totals.replaced, strict=True):
            state = self.filled[replaced]
            if (weights == self.dynamics.people[self.state > 0]).all():
                balance[state] = sympy.Add(*self.people) - sympy.Symbol(POPULATION)
            else:  # one of several populations, such as hosts and vectors: its size stays in the formula
                balance[state] = state - sympy.Dummy(state.name)
        rows = {
            state: {other: rate.diff(other) for other in filter(rate.has, self.filled)}
            for state, rate in balance.items()
        }
        if any(entry.has(*self.filled) for row in rows.values() for entry in row.values()):
            return formula
        nobody = dict.fromkeys(self.filled, sympy.S.Zero)
        solved = formula.xreplace(_solve(rows, {state: -rate.xreplace(nobody) for state, rate in balance.items()}))
        return solved.xreplace({dummy: sympy.Symbol(dummy.name) for dummy in solved.atoms(sympy.Dummy)})


def _number(value: float) -> tuple[Any, float]:
    fraction = sympy.Rational(value).limit_denominator(1000)
    return fraction if abs(value) < 1e9 and abs(fraction - value) <= 1e-14 * abs(value) else sympy.Float(value), value


def _solve(equations: Mapping[Any, Row], wanted: Row) -> Row:
    """Gauss–Jordan elimination down the diagonal, where each state's own exits stand."""
    rows = {unknown: {**row, None: wanted.get(unknown, sympy.S.Zero)} for unknown, row in equations.items()}
    for unknown, row in rows.items():
        if (pivot := row.pop(unknown, 0)) == 0:
            raise _NoFormula
        row.update({other: _bounded(entry / pivot) for other, entry in row.items()})
        for other_row in rows.values():
            if (factor := other_row.pop(unknown, 0)) != 0:
                for other, entry in row.items():
                    other_row[other] = _bounded(other_row.get(other, 0) - factor * entry)
    return {unknown: row[None] for unknown, row in rows.items()}


def _radius(matrix: Any) -> Any:
    """The largest over the groups that infect one another, such as strains."""
    links = np.array([entry != 0 for entry in matrix]).reshape(matrix.shape)
    count, labels = connected_components(links, connection="strong")
    radii = []
    for members in (np.flatnonzero(labels == label).tolist() for label in range(count)):
        block = matrix.extract(members, members)
        minors = (block[i, j] * block[0, 0] - block[i, 0] * block[0, j] for i, j in np.ndindex(block.shape))
        if len(members) == 1 or (block[0, 0] != 0 and all(_tidy(minor) == 0 for minor in minors)):
            radii.append(_tidy(block.trace()))
        elif len(members) == 2:
            half_gap = _tidy((block[0, 0] - block[1, 1]) / 2)
            radii.append(_tidy(block.trace() / 2) + sympy.sqrt(half_gap**2 + _tidy(block[0, 1] * block[1, 0])))
        else:
            raise _NoFormula
    radii = list(dict.fromkeys(radius for radius in radii if radius != 0)) or [sympy.S.Zero]
    return reduce(_LARGER, radii)


def _bounded(expression: Any) -> Any:
    nodes = list(islice(sympy.preorder_traversal(expression), _MOST_NODES + 1))
    if len(nodes) > _MOST_NODES or any(node.is_Rational and max(abs(node.p), node.q) > 1e40 for node in nodes):
        raise _NoFormula
    return expression


def _tidy(expression: Any) -> Any:
    """The shortest of a few forms. Only an expression with few terms is factored."""
    if _bounded(expression).is_Function or (expression.is_Pow and not expression.exp.is_Integer):
        return expression.func(*map(_tidy, expression.args))
    forms = [sympy.factor_terms(expression), expression]
    if max(_terms(expression)) <= _MOST_TERMS and len(expression.free_symbols) <= 16:
        forms.insert(0, sympy.factor(expression))
    shortest = min(forms, key=sympy.count_ops)
    factors = list(sympy.Mul.make_args(shortest))
    if shortest.could_extract_minus_sign() and (sums := [factor for factor in factors if factor.is_Add]):
        factors.remove(sums[0])
        return sympy.Mul(-1, -sums[0], *factors)
    return shortest


def _terms(expression: Any) -> tuple[float, float]:
    """At most how many terms its numerator and its denominator have once multiplied out."""
    if expression.is_Atom:
        return (np.inf if expression.is_Float else 1.0), 1.0
    tops, bottoms = zip(*map(_terms, expression.args), strict=True)
    if expression.is_Add:
        return prod(bottoms) * sum(tops), prod(bottoms)
    if expression.is_Mul:
        return prod(tops), prod(bottoms)
    if not (expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= 4):
        return np.inf, 1.0
    top, bottom = (min(count, 1e9) ** abs(int(expression.exp)) for count in (tops[0], bottoms[0]))
    return (top, bottom) if expression.exp > 0 else (bottom, top)
