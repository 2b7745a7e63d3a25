"""Times that no step may cross, because a rate that depends on t has a kink, a jump or a pulse there.

A solver sees a rate only where it evaluates it, so a long step can miss a campaign altogether. These are the
`tstops` of other solvers, read off the expressions. Working from t outwards, each part is sampled where the parts
inside it turn or cross zero, which is where its own peaks lie, however narrow they are.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from pendula.data import Floats
from pendula.engines.setup import Conditions
from pendula.model import (
    COMPARISONS,
    JUMPS,
    TIME,
    Call,
    Expression,
    Model,
    Name,
    Number,
    call,
    contacts_in,
    evaluate,
    is_contact,
    names_in,
)

MARGIN = 2.0**-30
"""Rates are taken this far inside a step that ends at a breakpoint: at a jump itself they may have no value."""
NO_BREAKPOINTS = np.array([-np.inf, np.inf])

_SPAN, _SAMPLES = 1024, 256
"""Time is searched in fixed spans, so that the breakpoints do not depend on where a run is stopped."""
_BEND = 0.004
"""Between breakpoints a term is straight to within this share of its range: a midpoint rule errs by less."""
_MOST_SAMPLES = 200_000
_BLIND_STEP = 0.25

_Function: TypeAlias = Callable[[Any, Floats], Floats]
"""From cases (distinct sets of parameter values) and times to values."""


def breakpoints(model: Model, conditions: Conditions, until: float, runs: slice = slice(None)) -> Floats:
    """Rising from -inf to inf, and complete at least from `conditions.since` to `until`."""
    if not (terms := _terms(model)):
        return NO_BREAKPOINTS
    found, spans = [NO_BREAKPOINTS], range(int(conditions.since // _SPAN), int(until // _SPAN) + 1)
    for term, rows in terms:
        values = conditions.parameters[list(rows), runs]
        slopes = 0 * values if conditions.slopes is None else conditions.slopes[list(rows), runs]
        lines = np.stack([values - slopes * conditions.since, slopes]).reshape(2 * len(rows), -1 if rows else 1)
        cases = lines[:, :1] if (lines == lines[:, :1]).all() else np.unique(lines, axis=1)
        names = tuple(list(model.parameters)[row] for row in rows)
        found += [_within(term, names, cases.tobytes(), span * _SPAN) for span in spans]
    return np.unique(np.concatenate(found))


def moving_breakpoints(model: Model) -> set[str]:
    """The parameters on which the breakpoints depend."""
    return {list(model.parameters)[row] for _, rows in _terms(model) for row in rows}


@lru_cache(maxsize=256)
def _terms(model: Model) -> list[tuple[Expression | None, tuple[int, ...]]]:
    """The terms in t and the parameters that could hide from a solver, each with the rows of its parameters."""
    known = {TIME, *model.parameters}

    def parts(node: Expression) -> Iterator[Expression | None]:
        if not isinstance(node, Call) or TIME not in names_in(node):
            yield from [node] if node == Name(TIME) else []
            return
        inner = [list(parts(argument)) for argument in node.arguments]
        is_linear = node.function in ("+", "-", "neg", "*") or is_contact(node.function)
        is_linear |= node.function == "/" and not inner[1]
        if not is_linear and _is_given(node, known):
            yield node
            return
        yield from (part for each in inner for part in each)
        if node.function == "*":
            yield from (call("*", left, right) for left, right in product(*inner) if left and right)
        elif not is_linear and any(Name(TIME) in each for each in inner):
            yield None  # the state decides when it turns

    terms = dict.fromkeys(term for flow in model.flows.values() if flow.amount for term in parts(flow.amount))
    return [
        (term, tuple(row for row, name in enumerate(model.parameters) if term and name in names_in(term)))
        for term in terms
        if term is None or not _is_wave(term)
    ]


def _is_given(node: Expression, known: set[str]) -> bool:
    return names_in(node) <= known and not contacts_in(node)


def _is_wave(node: Expression) -> bool:
    """Sums and products of t, sines and cosines are nowhere flat, so error control follows them unaided."""
    if not isinstance(node, Call) or TIME not in names_in(node):
        return True
    is_scaled = node.function == "/" and TIME not in names_in(node.arguments[1])
    return (is_scaled or node.function in ("+", "-", "neg", "*", "sin", "cos")) and all(map(_is_wave, node.arguments))


@lru_cache(maxsize=1024)
def _within(term: Expression | None, names: tuple[str, ...], cases: bytes, start: int) -> Floats:
    """The breakpoints of one span. `cases` holds [intercept | slope, parameter, case]."""
    if term is None:
        return np.arange(start, start + _SPAN + _BLIND_STEP, _BLIND_STEP)
    lines = np.frombuffer(cases).reshape(2, len(names), -1 if names else 1)

    def function(node: Expression) -> _Function:
        return lambda case, time: evaluate(
            node,
            {TIME: time}
            | {name: a[case] + (b[case] * time if b.any() else 0) for name, a, b in zip(names, *lines, strict=True)},
        )

    # A point is time · 1j + case: complex numbers sort by case, then by time.
    grid = np.arange(lines.shape[2])[:, None] + 1j * np.linspace(start, start + _SPAN, _SAMPLES + 1)
    samples, kinks, turns = grid.ravel(), grid[:, [0, -1]].ravel(), grid[:0, 0]
    with np.errstate(all="ignore"):
        for node in _inside_out(term):
            if angle := _angle(node):
                samples = _through_each_turn(samples, function(angle))
            if sign := _switch(node, function):
                roots = _roots(samples, sign)
                samples, turns = _merged(samples, roots), np.append(turns, roots)
                kinks = np.append(kinks, roots if node.function in ("abs", "min", "max", "/", *JUMPS) else [])
                if node.function in JUMPS:  # what is built on a jump must be seen on both of its sides
                    samples = _merged(samples, np.append(roots - 1j * MARGIN, roots + 1j * MARGIN))
        points = _straightened(_merged(kinks, turns), function(term))
    # Any time nearby serves for a smooth bend, and round ones are shared by the cases.
    gaps = np.abs(np.diff(points.imag, prepend=np.inf, append=np.inf))
    unit = 2 ** np.floor(np.log2(np.maximum(np.minimum(gaps[:-1], gaps[1:]), MARGIN)))
    return _merged(kinks.imag, np.round(points.imag / unit) * unit)


def _merged(some: Any, more: Any) -> Any:
    """As `np.union1d`, but quick for arrays that are sorted already."""
    both = np.sort(np.append(some, more), kind="stable")
    return both[np.append(True, both[1:] != both[:-1])]


def _inside_out(node: Expression) -> Iterator[Call]:
    if isinstance(node, Call) and TIME in names_in(node):
        for argument in node.arguments:
            yield from _inside_out(argument)
        yield node


def _angle(node: Call) -> Expression | None:
    """For what repeats itself: an angle that moves by π from one turn or jump to the next."""
    if node.function in ("floor", "mod"):
        return call("*", Number(np.pi), node.arguments[0] if node.function == "floor" else call("/", *node.arguments))
    return node.arguments[0] if node.function in ("sin", "cos") else None


def _switch(node: Call, function: Callable[[Expression], _Function]) -> _Function | None:
    """What changes its sign where `node` has a jump, a kink, a pole, a turn or the middle of a rise."""
    moving = [TIME in names_in(argument) for argument in node.arguments]
    if node.function in ("min", "max", *COMPARISONS):
        return function(call("-", *node.arguments))
    if angle := _angle(node):
        return function(call("cos" if node.function == "sin" else "sin", angle))
    if node.function in ("abs", "exp", "tanh", "^", "/"):
        position = int(node.function == "/" or not moving[0])
        return function(node.arguments[position]) if moving[position] else None
    if moving != [True, True]:
        return None
    value = function(node)
    return lambda case, time: value(case, time + 1e-5) - (before := value(case, time - 1e-5)) - 1e-13 * abs(before)


def _roots(points: Any, function: _Function) -> Any:
    """Where the sign changes between neighbours, narrowed 8-fold in each round."""
    case, time = points.real.astype(int), points.imag
    is_above = function(case, time) > 0
    at = np.flatnonzero((is_above[:-1] != is_above[1:]) & (case[:-1] == case[1:]))
    low, width = time[at], time[at + 1] - time[at]
    for _ in range(13 if len(at) else 0):
        width = width / 8
        tried = function(case[at, None], low[:, None] + width[:, None] * np.arange(1, 8)) > 0
        low = low + width * np.logical_and.accumulate(tried == is_above[at, None], axis=1).sum(axis=1)
    return case[at] + 1j * np.round(low * 2**32) / 2**32


def _through_each_turn(points: Any, angle: _Function) -> Any:
    """More points, where the angle would move by over one radian between two."""
    case = points.real.astype(int)
    moved = np.nan_to_num(np.abs(np.diff(angle(case, points.imag))) * (case[:-1] == case[1:]), posinf=0)
    if moved.max() <= 1:
        return points
    passed = np.append(0, np.minimum(moved, _MOST_SAMPLES).cumsum())
    wanted = np.arange(0, passed[-1], max(1, passed[-1] / _MOST_SAMPLES))
    cases = case[passed.searchsorted(wanted, side="right") - 1]
    return _merged(points, cases + 1j * np.interp(wanted, passed, points.imag))


def _straightened(points: Any, function: _Function) -> Any:
    """Halve the intervals over which the function bends."""
    shares = np.array([[0.25], [0.5], [0.75]])
    while len(points) < _MOST_SAMPLES:
        at = np.flatnonzero((np.diff(points.real) == 0) & (np.diff(points.imag) > 1000 * MARGIN))
        case, low, high = points.real[at].astype(int), points.imag[at], points.imag[at + 1]
        values = function(case, np.vstack([low + MARGIN, high - MARGIN, low + shares * (high - low)]))
        values[~np.isfinite(values)] = np.nan
        firsts = np.flatnonzero(np.diff(case, prepend=-1))
        ranges = np.fmax.reduceat(np.fmax(*values[:2]), firsts) - np.fmin.reduceat(np.fmin(*values[:2]), firsts)
        bends = np.abs(values[2:] - values[0] - shares * (values[1] - values[0])).max(axis=0)
        if not (bent := bends > _BEND * ranges[case] + 1e-9 * np.abs(values[2])).any():
            break
        points = _merged(points, (case + 0.5j * (low + high))[bent])
    return points
