"""Giving a parameter other values, whether it is one number or differs by region, group and time."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pendula.engines.setup import Setup
from pendula.errors import require_known


def level_of(setup: Setup, name: str, time: float = 0.0) -> float:
    """The parameter's mean over all residents, in the first run."""
    require_known(name, setup.parameters, f"a parameter of {setup.model.name}")
    values = setup.parameters[name].at(time, range(1))[0][0]
    if (values == values.flat[0]).all():
        return float(values.flat[0])
    residents = setup.age_shares[:, None] * setup.regions.population
    return float((values * residents).sum() / residents.sum())


def with_levels(setup: Setup, levels: Mapping[str, ArrayLike], time: float = 0.0) -> Setup:
    """A run for each of the `levels`. Differences by region, group and time keep their proportions."""
    tracks, runs = dict(setup.parameters), 1
    for name, given in levels.items():
        level, track = level_of(setup, name, time), tracks[name]
        wanted = np.reshape(given, (1, -1, 1, 1)).astype(float)
        tracks[name] = replace(track, values=track.values / level * wanted if level else track.values + wanted)
        runs = max(runs, wanted.size)
    return replace(setup, parameters=tracks, runs=runs)
