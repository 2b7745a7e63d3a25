"""The Jacobian by forward differences, (f(x + h) − f(x)) / h, with column colouring (Curtis, Powell and Reid, 1974).

One run perturbs the values of all regions of one colour, which hardly touch each other, and each region's answer is
put down to the one among them that it is closest to. That is exact for isolated regions and small networks.
On large ones a fit still finds exact data's values, since only the direction of its steps is approximate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import linalg

from pendula import limits
from pendula.data import DEFAULT_AWAY, Commuting, Floats, Mixing
from pendula.inference.optimize import Objective
from pendula.inference.problem import Problem
from pendula.parallel import map_parts

_MOST_COLOURS = 40
"""For each value that regions have their own of."""


@dataclass(frozen=True, eq=False)
class Jacobian:
    """`rows[colour, target]` is the derivative by the coordinate `causes[colour, regions[target]]`, one of `count`."""

    values: Floats
    rows: Floats
    causes: np.ndarray
    regions: np.ndarray
    count: int

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray | slice]]:
        """Causes, and the targets that share them."""
        if (self.causes == self.causes[:, :1]).all():
            return [(self.causes[:, 0], slice(None))]
        members = np.split(np.argsort(self.regions, kind="stable"), np.bincount(self.regions).cumsum()[:-1])
        return list(zip(self.causes.T, members, strict=False))

    def gram(self, weights: Floats) -> Floats:
        """JᵀJ, where J[target, coordinate] holds the derivatives times `weights[target]`."""
        product = np.zeros((self.count, self.count))
        for causes, targets in self._groups:
            block = self.rows[:, targets] * weights[targets]
            product[np.ix_(causes, causes)] += block @ block.T
        return product

    def covariance(self, weights: Floats, widest_sds: Floats) -> Floats:
        """(JᵀJ)⁻¹, with the `widest_sds` in a direction that the data say nothing about."""
        information = self.gram(weights) + np.diag(widest_sds**-2.0)
        sizes = np.sqrt(np.diag(information))
        values, vectors = linalg.eigh(information / np.outer(sizes, sizes), driver="evd")
        return (vectors / np.maximum(values, 1e-14)) @ vectors.T / np.outer(sizes, sizes)

    def times(self, values: Floats) -> Floats:
        """[coordinate]: the sum of the derivatives times `values[target]`."""
        sums = np.zeros(self.count)
        for causes, targets in self._groups:
            sums[causes] += self.rows[:, targets] @ values[targets]
        return sums

    def clustered(self, values: Floats, clusters: np.ndarray) -> Floats:
        """[coordinate, cluster]: `times` within each cluster of targets."""
        width = clusters.max(initial=0) + 1
        sums = np.zeros(self.count * width)
        for row, causes in zip(self.rows, self.causes, strict=True):
            sums += np.bincount(causes[self.regions] * width + clusters, row * values, len(sums))
        return sums.reshape(self.count, width)


def objective_of(problem: Problem) -> Objective:
    """With many terms, the search ends at about a thousandth of what each unknown gains by fitting noise."""
    count, is_noisy = len(problem.streams.cells[0]), problem.engine.is_random
    tolerance = 1e-3 if is_noisy else 1e-12 if count < 200 else 1e-3 * len(problem.unknowns) / count
    equations = partial(_normal_equations, problem)
    return Objective(problem.losses, problem.unknowns, equations, tolerance, is_noisy, problem.setup.seed)


def _normal_equations(problem: Problem, point: Floats, chosen: np.ndarray) -> tuple[Floats, Floats]:
    jacobian = jacobian_at(Problem.residuals, problem, point, chosen)
    gram, gradient = jacobian.gram(np.ones(len(jacobian.values))), jacobian.times(jacobian.values)
    if not problem.prior.hierarchies:
        return gram, gradient
    precision = problem.prior.precision(point)[chosen]
    return gram + precision[:, chosen], gradient + precision @ (point - problem.prior.centre)


def jacobian_at(
    function: Callable[[Problem, Floats], Floats], problem: Problem, point: Floats, chosen: np.ndarray
) -> Jacobian:
    """Of one or two values for each term, by the `chosen` coordinates, which are numbered among themselves."""
    unknowns, random = problem.unknowns, problem.engine.is_random
    causes = np.array(list(_colours(problem, chosen)), dtype=int).reshape(-1, len(problem.setup.regions))
    regions = np.minimum(problem.streams.cells[2], causes.shape[1] - 1)
    limits.DERIVATIVES.check(len(causes) * len(regions))
    # Only a large step stands out from the chance that shared random numbers leave.
    steps = np.maximum(unknowns.scales(point) * (0.1 if random else 1e-6), unknowns.integer)
    # Another `away` runs in a batch of its own, with other time steps, whose error a tiny difference would drown in.
    steps[unknowns.of_role("away")] = 0.1 if random else 1e-3
    up, down = unknowns.high - point, point - unknowns.low
    steps = np.where(up >= np.minimum(steps, down), np.minimum(steps, up), -np.minimum(steps, down))
    steps[unknowns.held] = 0.03 if random else 1e-6
    perturbed = np.tile(point, (len(causes), 1))
    np.put_along_axis(perturbed, causes, (point + steps)[causes], axis=1)

    batches = [slice(None)] if random else problem.batches(len(causes) or 1, spare=1)
    parts, differences = [np.vstack([point, perturbed[batch]]) for batch in batches], []
    for values in map_parts(function, problem, parts, resumable=random):
        differences.append(values[1:] - values[0])
    rows, regions = np.vstack(differences), np.resize(regions, values.shape[1])
    rows /= steps[causes][:, regions]
    return Jacobian(values[0], rows, (chosen.cumsum() - 1)[causes], regions, int(chosen.sum()))


def _colours(problem: Problem, chosen: np.ndarray) -> Iterator[np.ndarray]:
    """For each colour, the perturbed coordinate that each region answers to. A total answers to all at once."""
    setup, unknowns = problem.setup, problem.unknowns
    has_total = any(stream.is_total for stream in problem.streams.series)
    for position, block in enumerate(unknowns.blocks):
        for coordinates in np.flatnonzero(unknowns.owners == position).reshape(block.first.shape):
            if len(coordinates) > 1 and chosen[coordinates].all() and not has_total:
                yield from coordinates[_nearest(setup.commuting, len(coordinates))]
            else:
                yield from (np.full(len(setup.regions), each) for each in coordinates[chosen[coordinates]])


@lru_cache(maxsize=4)
def _nearest(commuting: Commuting | None, regions: int) -> np.ndarray:
    """[colour, region]: among the regions of that colour, the one with most influence on this one."""
    if commuting is None or not commuting.flows.nnz:
        return np.arange(regions)[None]
    if regions <= _MOST_COLOURS:
        return np.tile(np.arange(regions)[:, None], regions)
    people = commuting.regions.population
    meeting = Mixing.of(people, commuting, DEFAULT_AWAY).met(np.diag(people)).T
    influence = np.linalg.matrix_power(meeting, 16)  # over so many generations of infection
    np.fill_diagonal(influence, 2.0)
    clashes, colour_of = np.zeros((_MOST_COLOURS, regions)), np.empty(regions, dtype=int)
    for region in np.argsort(-influence.sum(axis=0), kind="stable"):
        colour_of[region] = clashes[:, region].argmin()
        clashes[colour_of[region]] += influence[region] + influence[:, region] + 1e-12
    members = (np.flatnonzero(colour_of == colour) for colour in np.unique(colour_of))
    return np.array([each[influence[:, each].argmax(axis=1)] for each in members])
