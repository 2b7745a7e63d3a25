"""What it takes to bring R0 to a given value."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.optimize import brentq

from pendula.analysis.reproduction.next_generation import Linearisation
from pendula.analysis.reproduction.numbers import reproduction_number, spectral_radius
from pendula.analysis.varying import level_of, with_levels
from pendula.engines import Setup
from pendula.errors import InputError

_FACTORS = (2.0, 8.0, 100.0, 1e4, 1e7)


def critical_value(setup: Setup, name: str, r0: float = 1.0, time: float = 0.0) -> float | None:
    """The value of a parameter, near its present one, at which R0 is `r0`; None if there is none.

    A parameter that differs by region or group is scaled as a whole, and the result is its mean.
    """
    level, bounds = level_of(setup, name, time), setup.model.parameters[name].bounds

    @cache
    def excess(value: float) -> float:
        try:
            reached = reproduction_number(with_levels(setup, {name: value}, time), time)[0]
        except InputError:  # such as a probability above 1
            return np.nan
        return min(reached, 1e12) - r0

    if excess(level) == 0:
        return level
    # 0 and 1 are where shares end, beyond which the model may have no meaning.
    probes = {0.0, 1.0, *(bound for bound in bounds or () if np.isfinite(bound))}
    probes.update((level or 0.01) * factor**power for factor in _FACTORS for power in (1, -1))
    sides = [sorted((p for p in probes if p < level), reverse=True), sorted(p for p in probes if p > level)]
    sides.sort(key=lambda side: np.nan_to_num(excess(side[0]) / excess(level), nan=1) if side else np.inf)
    for side in sides:
        for near, far in zip([level, *side], side, strict=False):
            if excess(near) * excess(far) <= 0:
                value = brentq(lambda x: np.nan_to_num(excess(x)), near, far, xtol=1e-300, rtol=1e-11, disp=False)
                if abs(excess(value)) <= 1e-7 * r0:  # or else R0 jumps here
                    return float(value)
    return None


def immunity_needed(system: Linearisation, compartments: Sequence[str]) -> float | None:
    """The share of these susceptible compartments whose immunity brings R0 to 1; None if none does."""

    def excess(share: float) -> float:
        states = (state for name in compartments for state in system.setup.equations.states_of[name])
        immune: dict[str | None, float] = dict.fromkeys(states, share)
        return float(spectral_radius(system, immune)[0]) - 1

    return float(brentq(excess, 0, 1, xtol=1e-12)) if excess(1) <= 0 < excess(0) < np.inf else None


def present_in(system: Linearisation) -> list[str]:
    """The susceptible compartments that hold anyone."""
    names = system.setup.model.roles.susceptible
    return [name for name in names if system.free.states[:, system.dynamics.mask([name])].any()]


def herd_immunity(system: Linearisation, r0: float) -> float:
    if r0 <= 1:
        return 0.0
    if None not in system.infections:
        return 1 - 1 / r0
    return immunity_needed(system, present_in(system)) or np.nan  # immunity does not stop infection at birth
