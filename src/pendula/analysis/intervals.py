"""How sure a fit is of R0 and what follows from it: central 95% intervals over the draws of its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from pendula.analysis.reproduction.next_generation import linearise
from pendula.analysis.reproduction.numbers import growth_rate, spectral_radius
from pendula.analysis.reproduction.thresholds import herd_immunity
from pendula.engines import Labels, Setup, resolve_parameters
from pendula.parallel import map_parts

NAMES = "r0", "growth_rate", "herd_immunity"
_CELLS, _FEWEST, _MOST = 10_000, 50, 400
"""Draws × groups × regions, within these bounds on the draws."""


def affordable_draws(setup: Setup) -> int:
    return int(np.clip(_CELLS // prod(setup.cells), _FEWEST, _MOST))


def intervals_of(setup: Setup, drawn: Mapping[str, Any], time: float) -> dict[str, tuple[float, float]]:
    """`drawn` are the parameters as `simulate` takes them, with a value for each run where they are in doubt."""
    parameters = resolve_parameters(setup.model, drawn, Labels.of(setup.ages, setup.regions))
    runs = max((each.values.shape[1] for each in parameters.values()), default=1)
    job = replace(setup, parameters=parameters, runs=runs), time
    values = list(map_parts(_numbers, job, range(runs), "Analyzing the draws"))
    # Interpolating between draws would turn an infinite R0 into no number.
    low, high = np.quantile(values, [0.025, 0.975], axis=0, method="inverted_cdf").tolist()
    return dict(zip(NAMES, zip(low, high, strict=True), strict=True))


def _numbers(job: tuple[Setup, float], run: int) -> tuple[float, float, float]:
    setup, time = job
    system = linearise(setup.of_runs([run]), time)
    r0 = float(spectral_radius(system)[0])
    return r0, growth_rate(system), herd_immunity(system, r0)
