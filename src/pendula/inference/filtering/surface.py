"""The log-likelihood at many points at once: exact on the ODE, or as a particle filter estimates it."""

from dataclasses import dataclass, replace

import numpy as np

from pendula.data import Floats
from pendula.inference.declared.objective import StreamObjective
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.observation import Moments
from pendula.parallel import check_cancelled, map_parts

_REPEATS, _POINTS_PER_PART = 24, 24
_MOST_PARTICLES, _MOST_CELLS = 5000, 400_000


@dataclass(frozen=True, eq=False)
class Surface:
    objective: StreamObjective
    filter: ParticleFilter | None
    particles: int = 1

    def at(self, points: Floats, random: np.random.Generator) -> Floats:
        """-inf where the model cannot be run, or cannot give the data."""
        check_cancelled()
        objective, particle_filter = self.objective, self.filter
        if particle_filter is None:
            return objective.log_likelihoods(points)

        def filtered(batch: Floats) -> Floats:
            return particle_filter.run(objective.setup_for(batch), self.particles, random).log_likelihood.sum((1, 2))

        return objective.for_each(filtered, points, self.particles)

    def spread(self, points: Floats, seed: tuple[int, ...]) -> Floats:
        """As `at`, in parts for the workers."""
        firsts = range(0, len(points), _POINTS_PER_PART)
        parts = [(points[first : first + _POINTS_PER_PART], (*seed, first)) for first in firsts]
        return np.concatenate(list(map_parts(_at, self, parts, resumable=True)))

    def steadied(self, point: Floats, seed: tuple[int, ...], variance: float) -> "Surface":
        """With particles enough for about this variance of the log-likelihood at `point`, as far as limits allow."""
        surface, most = self, min(_MOST_PARTICLES, max(_MOST_CELLS // int(np.prod(self.objective.setup.cells)), 200))
        while surface.filter and surface.particles < most:
            heights = surface.spread(np.tile(point, (_REPEATS, 1)), (*seed, surface.particles))
            is_known = np.isfinite(heights)
            found = heights[is_known].var(ddof=1) if is_known.mean() > 0.7 else np.inf
            if found <= 1.5 * variance:
                break
            surface = replace(surface, particles=min(int(surface.particles * min(found / variance, 4)), most))
        return surface

    def predicted(self, points: Floats, random: np.random.Generator) -> Moments:
        """For each point, the moments of the reports. A filter predicts each row from those before it."""
        objective, moments = self.objective, []
        for batch in objective.side_by_side(len(points), self.particles):
            if self.filter:
                setup = objective.setup_for(points[batch])
                found = self.filter.run(setup, self.particles, random, keeps=True).predicted
                assert found is not None
            else:
                found = objective.moments(points[batch])
            moments.append(found)
        return Moments(*np.concatenate(moments, axis=1))


def _at(surface: Surface, part: tuple[Floats, tuple[int, ...]]) -> Floats:
    return surface.at(part[0], np.random.default_rng(part[1]))
