"""Each variant's own R0, and its invasion number: its reproduction number where the others are resident.

Both are spectral radii of the next-generation matrix with only that variant's compartments counted as infected (see
Diekmann, Heesterbeek and Britton 2013, "Mathematical Tools for Understanding Infectious
Disease Dynamics").
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pendula.analysis.dynamics import Dynamics
from pendula.analysis.reproduction.disease_free import DiseaseFree, before_disease
from pendula.analysis.reproduction.next_generation import Linearisation, linearise
from pendula.analysis.reproduction.numbers import spectral_radius
from pendula.analysis.stability.equilibria import Rest
from pendula.data import Floats
from pendula.engines import Setup, State, run_with_state

_SEED = 1e-6
"""The share of the people with which the wave of the other variants begins."""
_WAVE = np.linspace(0, 5000, 501)
"""Long enough for a wave to pass, unless its R0 is very near 1."""


class VariantNumbers(NamedTuple):
    r0: float
    invasion_number: float


def variants_of(system: Linearisation, pooled: Setup, rests: Sequence[Rest], time: float) -> dict[str, VariantNumbers]:
    """R0 is that of the whole `system`. Invasion is into the one region `pooled`, whose equilibria are the `rests`."""
    found, as_analyzed = {}, replace(pooled, model=system.setup.model)
    for name, infected in pooled.model.roles.strains.items():
        endemic = [rest.states for rest in rests if rest.equilibrium.endemic]
        if endemic := [states for states in endemic if not states[pooled.equations.mask(infected)].any()]:
            invasion = _reproduction(pooled, infected, endemic[-1][None], time)
        else:
            invasion = _reproduction(as_analyzed, infected, _after_wave(as_analyzed, infected, time), time)
        found[name] = VariantNumbers(_reproduction(system.setup, infected, system.free.states, time), invasion)
    return found


def _reproduction(setup: Setup, infected: Sequence[str], states: Floats, time: float) -> float:
    alone = replace(setup, model=replace(setup.model, infected=tuple(infected)))
    return float(spectral_radius(linearise(alone, time, DiseaseFree(states, np.ones(len(states), bool))))[0])


def _after_wave(pooled: Setup, absent: Sequence[str], time: float) -> Floats:
    """[1, state], once an epidemic of all the infected but the `absent` is over."""
    from pendula.engines import Ode  # loads Numba, which R0 alone does not need

    dynamics = Dynamics.of(pooled, time)
    start, seeded = before_disease(pooled, dynamics), dynamics.infected & ~dynamics.mask(absent)
    people = (start + _SEED * start.sum() * seeded)[..., None, None]
    state = State(time=0.0, people=people, stages=pooled.equations.states)
    last = run_with_state(replace(pooled, state=state, times=_WAVE), Ode(tolerance=1e-8))[1]
    return np.maximum(last.people[..., 0, 0], 0) * ~dynamics.infected
