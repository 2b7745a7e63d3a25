"""The log-likelihood at many points at once: exact on the ODE, or as a particle filter estimates it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pendula.data import Floats
from pendula.engines import Ode
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.inference.problem import Problem, where_possible
from pendula.observation import Moments
from pendula.parallel import check_cancelled, map_parts

_REPEATS, _POINTS_PER_PART = 24, 24
_MOST_PARTICLES, _MOST_CELLS = 5000, 400_000


@dataclass(frozen=True, eq=False)
class Surface:
    problem: Problem
    filter: ParticleFilter | None
    particles: int = 1

    def at(self, points: Floats, random: np.random.Generator) -> Floats:
        """-inf where the model cannot be run, or cannot give the data."""
        check_cancelled()

        def log_likelihoods(batch: Floats) -> Floats:
            if self.filter is None:
                return self.problem.log_likelihoods(batch)
            return self.filter.run(self.problem.candidates(batch).setup, self.particles, random).log_likelihood.sum(
                (1, 2)
            )

        batches = self.problem.side_by_side(len(points), self.particles)
        return np.concatenate([where_possible(log_likelihoods, points[batch], -np.inf) for batch in batches])

    def spread(self, points: Floats, seed: tuple[int, ...]) -> Floats:
        """As `at`, in parts for the workers."""
        firsts = range(0, len(points), _POINTS_PER_PART)
        parts = [(points[first : first + _POINTS_PER_PART], (*seed, first)) for first in firsts]
        return np.concatenate(list(map_parts(_at, self, parts, resumable=True)))

    def steadied(
        self, point: Floats, seed: tuple[int, ...], variance: float, most: int = _MOST_PARTICLES
    ) -> tuple["Surface", float]:
        """With particles enough for about this variance of the log-likelihood at `point`, and the variance reached."""
        surface, found = self, 0.0
        most = min(max(min(most, _MOST_CELLS // int(np.prod(self.problem.setup.cells))), 200), _MOST_PARTICLES)
        while surface.filter:
            estimates = surface.spread(np.tile(point, (_REPEATS, 1)), (*seed, surface.particles))
            is_known = np.isfinite(estimates)
            found = estimates[is_known].var(ddof=1) if is_known.mean() > 0.7 else np.inf
            if found <= 1.5 * variance or surface.particles >= most:
                break
            surface = replace(surface, particles=min(int(surface.particles * min(found / variance, 4)), most))
        return surface, found

    def loosened(self, tolerance: float) -> "Surface":
        """With an ODE solved to no more than this `tolerance`."""
        if not isinstance(engine := self.problem.engine, Ode) or self.filter or tolerance <= engine.tolerance:
            return self
        return replace(self, problem=replace(self.problem, engine=replace(engine, tolerance=tolerance)))

    def predicted(self, points: Floats, random: np.random.Generator) -> list[Moments]:
        """For each stream [point, row, column]. A filter predicts each row from those before it."""
        problem, moments = self.problem, []
        for batch in problem.side_by_side(len(points), self.particles):
            if self.filter:
                setup = problem.candidates(points[batch]).setup
                found = self.filter.run(setup, self.particles, random, keeps=True).predicted
                assert found is not None
            else:
                found = problem.moments(points[batch])
            moments.append(found)
        return one_after_another(moments)


def one_after_another(batches: Iterable[list[Moments]]) -> list[Moments]:
    by_stream = zip(*batches, strict=True)
    return [Moments(*np.concatenate([np.broadcast_arrays(*each) for each in own], axis=1)) for own in by_stream]


def _at(surface: Surface, part: tuple[Floats, tuple[int, ...]]) -> Floats:
    return surface.at(part[0], np.random.default_rng(part[1]))
