"""R0 and the growth rate as numbers, for any network, age groups and batch of parameters."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from pendula.analysis.reproduction.next_generation import Linearisation, linearise
from pendula.analysis.reproduction.perron import DENSE_UP_TO, leading
from pendula.data import Floats
from pendula.engines import Setup

_ENDLESS = 1e11
"""A larger R0 comes from people who stay infectious for ever."""
_VALUES_PER_BATCH = 2_000_000


class Contributions(NamedTuple):
    """Each is [group, region].

    `share_of_r0` is the elasticity of R0 to the infections there, and `share_of_cases` says where early cases
    arise; both add up to 1. `secondary_cases` is the number of cases, anywhere, that one case there causes.
    """

    share_of_r0: Floats
    share_of_cases: Floats
    secondary_cases: Floats


def reproduction_number(setup: Setup, time: float = 0.0) -> Floats:
    """R0 of each run, with the parameters that hold at `time`: the spectral radius of F·V⁻¹."""
    cells = prod(setup.cells)
    together = max(1, _VALUES_PER_BATCH // (cells * len(setup.equations.states)) ** 2)
    batches = (range(first, min(first + together, setup.runs)) for first in range(0, setup.runs, together))
    return np.concatenate([spectral_radius(linearise(setup.of_runs(runs), time)) for runs in batches])


def spectral_radius(system: Linearisation, immune: Mapping[str | None, float] | None = None) -> Floats:
    """R0 of each run, where a share of some states may be `immune`."""
    runs, cells, kinds = system.setup.runs, prod(system.setup.cells), len(system.entries)
    matrix, size = system.next_generation(immune), kinds * cells
    if runs == 1 and size > DENSE_UP_TO:
        radii = np.array([leading(matrix, _by_population(system, kinds))[0]])
    else:
        units = np.repeat(np.eye(size).reshape(kinds, 1, cells, size), runs, axis=1).reshape(-1, size)
        blocks = (matrix @ units).reshape(kinds, runs, cells, size).swapaxes(0, 1).reshape(runs, size, size)
        radii = np.abs(np.linalg.eigvals(blocks)).max(axis=1)
    return np.where((radii > _ENDLESS) | bool(system.steep), np.inf, radii)


def growth_rate(system: Linearisation) -> float:
    """Early cases go as exp(rate · t): the leading eigenvalue of F − V, for a system of one run.

    It is the rate r at which F·(V + r)⁻¹ has a spectral radius of 1 (Euler and Lotka). Unlike F − V, that
    matrix stays small and well behaved however many stages there are.
    """
    if system.steep:
        return np.inf
    exits, cases = system.moves.diagonal(), _by_population(system, len(system.entries))

    @cache
    def shortfall(rate: float) -> float:
        nonlocal cases
        trial = replace(system, moves=sparse.csc_array(system.moves + rate * sparse.eye_array(len(exits))))
        if rate <= -exits.min() or trial.factors.solve(np.ones(len(exits))).min() <= 0:
            return -1.0  # the infected cannot dwindle faster than they leave
        radius, cases = leading(trial.next_generation(), cases)
        return 1 / max(radius, 1e-6) - 1

    low, high = (-exits.min(), 0.0) if shortfall(0.0) > 0 else (0.0, exits.min() or 1.0)
    while shortfall(high) < 0:
        low, high = high, 4 * high
    return float(brentq(shortfall, low, high, xtol=1e-15, rtol=1e-11, maxiter=500))


def contributions(system: Linearisation) -> Contributions:
    """From the left and right leading eigenvectors of the next-generation matrix, for a system of one run."""
    matrix, shape = system.next_generation(), (len(system.entries), *system.setup.cells)
    cases = leading(matrix, _by_population(system, shape[0]))[1].reshape(shape)
    weights = leading(matrix.H, np.ones(matrix.shape[0]))[1].reshape(shape) * cases
    caused = (matrix.H @ np.ones(matrix.shape[0])).reshape(shape)
    secondary = np.average(caused, axis=0, weights=cases + 1e-300)
    return Contributions(weights.sum(axis=0) / (weights.sum() or 1), cases.sum(axis=0), secondary)


def _by_population(system: Linearisation, kinds: int) -> Floats:
    """Cases in proportion to the susceptible: with the same rates everywhere, the eigenvector itself."""
    susceptible = system.dynamics.mask(system.setup.model.roles.susceptible)
    return np.tile(system.free.states[:, susceptible].sum(axis=1), kinds)
