"""Whole people and a random key for each run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.layout import layout_of
from pendula.engines.kernels.random import key_of, scrambled
from pendula.engines.setup import Setup
from pendula.errors import Argument, InputError

_MOST_PEOPLE = 1e15
"""Doubles hold every whole number up to here."""
_ROUNDING = 2**41
"""Among the subkeys of a run, beyond those of its cells and its noise."""


def random_keys(setup: Setup, keys: Sequence[int]) -> Any:
    """For the runs with these keys of a `State`: the same alone, in any batch and on any worker."""
    return scrambled(key_of(np.random.SeedSequence(setup.seed)), np.array(keys, np.uint64))


def headcounts(setup: Setup, expected: Floats) -> Floats:
    """Of each run in `expected[row, run, group, region]`."""
    people = expected[layout_of(setup.equations, setup.record).people].sum(axis=(0, 2, 3))
    if people.max() > _MOST_PEOPLE:
        raise InputError(f"The stochastic engine cannot count {people.max():g} people. Use the engine 'ode'.")
    if people.min() < 2 and (setup.initial % 1).any():
        raise InputError(
            f"The stochastic engine moves whole people, but {setup.model.name} starts with shares of a population "
            f"of {people.min():g}. Use a model for counts with {Argument('population', ...)}, or the engine 'ode'.",
            argument="population",
        )
    return people


def whole_people(expected: Floats, keys: Any) -> Floats:
    """Round `expected[row, run, group, region]` without bias. A whole number in a compartment of a region is kept."""
    if (expected == np.floor(expected)).all():
        return expected
    rows, runs, groups, regions = expected.shape
    running = expected.swapaxes(0, 1).reshape(runs, -1, regions).cumsum(axis=1)
    running = np.where(np.abs(running - running.round()) < 1e-6, running.round(), running)
    luck = (scrambled(keys[:, None, None], _ROUNDING + np.arange(regions)) >> 11) / 2**53
    rounded = np.diff(np.floor(running + luck), axis=1, prepend=0.0)
    return np.ascontiguousarray(rounded.reshape(runs, rows, groups, regions).swapaxes(0, 1))
