"""Giving a parameter other values, whether it is one number or differs by region, group and time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pendula.data import Floats
from pendula.engines import Setup
from pendula.errors import require_known


def level_of(setup: Setup, name: str, time: float = 0.0) -> float:
    """The parameter's mean over all residents, in the first run."""
    require_known(name, setup.parameters, f"a parameter of {setup.model.name}")
    values = setup.parameters[name].at(time, range(1))[0][0]
    if (values == values.flat[0]).all():
        return float(values.flat[0])
    residents = setup.local_shares * setup.regions.population
    return float((values * residents).sum() / residents.sum())


def with_levels(setup: Setup, levels: Mapping[str, ArrayLike], time: float = 0.0) -> Setup:
    """A run for each of the `levels`. Differences by region, group and time keep their proportions."""
    parameters, runs = dict(setup.parameters), 1
    for name, given in levels.items():
        level, each = level_of(setup, name, time), parameters[name]
        wanted = np.reshape(given, (1, -1, 1, 1)).astype(float)
        parameters[name] = replace(each, values=each.values / level * wanted if level else each.values + wanted)
        runs = max(runs, wanted.size)
    return replace(setup, parameters=parameters, runs=runs)


def elasticities(
    setup: Setup, names: Sequence[str], outcomes: Callable[[Setup], Floats], nudge: float, time: float = 0.0
) -> Floats:
    """d log(outcome) / d log(parameter) by central differences, as [parameter, ...] for `outcomes[run, ...]`.

    A parameter on one of its bounds, such as a probability of 1, is nudged inwards only.
    """
    factors = np.ones((len(names), len(names), 2))
    levels = {}
    for row, name in enumerate(names):
        level, bounds = level_of(setup, name, time), setup.model.parameters[name].bounds or (-np.inf, 1.0)
        pair = np.array([1 - nudge, 1 + nudge])
        is_outside = (level * pair < bounds[0]) | (level * pair > bounds[1])
        factors[row, row] = np.where(is_outside & (is_outside.sum() == 1), 1, pair)
        levels[name] = level * factors[row].ravel()
    values = outcomes(with_levels(setup, levels, time))
    lower, higher = values[0::2], values[1::2]
    steps = np.diff(factors).sum(axis=1).reshape(-1, *[1] * (values.ndim - 1))
    with np.errstate(all="ignore"):
        return np.asarray((higher - lower) / steps / ((higher + lower) / 2))
