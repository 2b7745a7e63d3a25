"""Iterated filtering, IF2 (Ionides and others 2015, PNAS 112, 719-724), from several starts.

Each particle carries parameters that take a random walk, whose steps shrink from pass to pass. In a block filter each
region has its own copy, drawn towards the others' (Ionides, Ning and Wheeler 2024, Statistica Sinica 34, 1241-1262).
The likelihood of those passes is not the model's. So the end is refined, and its intervals are found, by a quadratic
through filters without perturbation.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.errors import Argument, InputError
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.inference.filtering.quadratic import Quadratic, Unbounded, summit
from pendula.inference.filtering.surface import Surface
from pendula.inference.optimize import Search, StoppingRule
from pendula.inference.problem import Problem
from pendula.inference.result import Fit
from pendula.inference.search.multistart import search
from pendula.inference.uncertainty.intervals import NORMAL_QUANTILE, Uncertainty
from pendula.observation import Tracks
from pendula.parallel import map_parts, report_progress

log = logging.getLogger("pendula.fitting")

_STARTS, _PASSES, _ROUNDS, MOST_UNKNOWNS = 4, 30, 6, 20
_FIRST_WALK, _LAST_WALK = 0.5, 0.03
"""The sd of a whole pass's walk, in logits between the bounds. The first is pomp's custom of 0.02 to 0.05 a row."""
_PULL = 0.1
"""The share by which regions' copies move towards their mean each day, as in the paper."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FilteredFit(Fit):
    """Its fitted curves are the filter's predictions of each row from the rows before it."""

    _top: Quadratic

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        scale, centre, covariance = Unbounded(self._problem.unknowns), self._top.centre, self._top.covariance
        reach, slopes = NORMAL_QUANTILE * np.sqrt(np.diag(covariance)), scale.slopes(centre)
        return Uncertainty(
            method="quadratic approximation of the filter's likelihood",
            low=scale.points(centre - reach),
            high=scale.points(centre + reach),
            covariance=covariance * np.outer(slopes, slopes),
            edges=self._search.point[None],
        )

    def _fitted_curves(self) -> Floats:
        surface, random = self._surface, np.random.default_rng(self._problem.setup.seed)
        count = max(100 // len(self.regions), 8)
        return self._problem.streams.curves(surface.predicted(np.tile(self._search.point, (count, 1)), random)).mean(0)

    def _plausible(self, count: int) -> Floats:
        random = np.random.default_rng(self._problem.setup.seed)
        logits = random.multivariate_normal(self._top.centre, self._top.covariance, count)
        return Unbounded(self._problem.unknowns).points(np.array([logits] * 2))


def iterated_filtering(
    problem: Problem, particle_filter: ParticleFilter, starts: int, steps: int | None
) -> FilteredFit:
    """`steps` limits the passes, and the rounds of the quadratic."""
    unknowns, seed = problem.unknowns, problem.setup.seed
    for block in unknowns.blocks:
        if block.role not in ("parameter", "compartment", "start", "history") or block.integer:
            raise InputError(f"Iterated filtering cannot fit {block.name}. Use {Argument('method', 'bayes')}.")
    if not 0 < (count := unknowns.count_for_limits) <= MOST_UNKNOWNS:
        raise InputError(f"Iterated filtering finds 1 to {MOST_UNKNOWNS} values, not {count}. Free fewer.")
    surface, scale, random = Surface(problem, particle_filter, 50), Unbounded(unknowns), np.random.default_rng(seed)
    particle_filter.run(problem.candidates(unknowns.first[None]).setup, 2, random)  # a model that cannot run says why
    passes, starts = steps or _PASSES, max(starts, _STARTS)
    log.info("Iterated filtering: %d passes from each of %d starts, and then the intervals.", passes, starts)

    # The ODE's maximum costs next to nothing, and mostly lies near. The first guess stays a start of its own.
    guide = Quadratic.around(scale.logits(search(problem, "least-squares", StoppingRule(1e-6, 30), 1).point))
    if (found := summit(Surface(problem, None), guide, _ROUNDS, random)).is_settled:
        guide = found
    firsts = [
        scale.logits(unknowns.first),
        guide.centre,
        *random.normal(guide.centre, 0.7, (starts - 2, len(unknowns))),
    ]
    paths = _climbed(surface, firsts, passes, random)
    ends = scale.points(paths[:, -1])
    log_likelihoods = replace(surface, particles=1000).spread(np.repeat(ends, 2, axis=0), (seed, 0)).reshape(-1, 2)
    path = paths[(special.logsumexp(log_likelihoods, axis=1) + scale.log_prior(paths[:, -1])).argmax()]
    top = summit(surface, Quadratic(path[-1], guide.covariance), min(passes, _ROUNDS), random)

    points = np.vstack([unknowns.first, scale.points(path[:: max(len(path) // 10, 1)]), scale.points(top.centre)])
    surface = replace(surface, particles=200)
    searched = Search(points, -2 * surface.spread(points, (seed, 2)), top.is_settled)
    return FilteredFit(surface, searched, "iterated-filtering", _top=top)


def _climbed(surface: Surface, firsts: list[Floats], passes: int, random: np.random.Generator) -> Floats:
    """[start, pass, coordinate]: the swarms' mean logits."""
    particles = int(np.clip(6000 // len(surface.problem.setup.regions), 250, 1000))
    swarms, means = [random.normal(first, _FIRST_WALK, (particles, len(first))) for first in firsts], []
    for done, walk in enumerate(np.geomspace(_FIRST_WALK, _LAST_WALK, passes), start=1):
        parts = list(zip(swarms, random.integers(2**63, size=len(swarms)), strict=True))
        swarms = list(map_parts(_after_pass, (surface, walk), parts, resumable=True))
        means.append(np.mean(swarms, axis=1))
        report_progress("Iterated filtering", done, passes)
    return np.stack(means, axis=1)


def _after_pass(job: tuple[Surface, float], part: tuple[Floats, int]) -> Floats:
    """The `logits[particle, coordinate]` of a part, after a pass in which their walk has the job's sd."""
    (surface, walk), (logits, seed) = job, part
    assert surface.filter is not None
    problem, random = surface.problem, np.random.default_rng(seed)
    swarm = _Swarm(problem, logits, len(problem.setup.regions) if surface.filter.by_blocks else 1, walk, random)
    surface.filter.run(problem.candidates(swarm.scale.points(swarm.together())).setup, 1, random, swarm=swarm)
    return swarm.together()


class _Swarm:
    """`logits[particle, region, coordinate]`. Values that only set the start move once, before the pass."""

    def __init__(self, problem: Problem, logits: Floats, copies: int, walk: float, random: np.random.Generator) -> None:
        self.problem, self.random, self.scale, unknowns = problem, random, Unbounded(problem.unknowns), problem.unknowns
        self.walks, self.step = unknowns.of_role("parameter"), walk / np.sqrt(len(problem.streams.days))
        self.is_shared = unknowns.where(lambda block: block.first.shape[1] == 1)
        self.homes = np.concatenate([np.indices(block.first.shape)[1].ravel() for block in unknowns.blocks]) % copies
        self.logits = np.repeat(random.normal(logits, np.where(self.walks, self.step, walk))[:, None], copies, axis=1)

    def together(self) -> Floats:
        """The mean of the regions' copies, or for a region's own value its own copy."""
        own = self.logits[:, self.homes, np.arange(len(self.homes))]
        return np.where(self.is_shared, self.logits.mean(axis=1), own)

    def moved(self) -> Tracks:
        unknowns, tracks = self.problem.unknowns, dict(self.problem.setup.tracks)
        for position, block in enumerate(unknowns.blocks):
            if block.role == "parameter":
                own = unknowns.owners == position
                logits = self.logits[:, :, own]
                pull = _PULL * self.is_shared[own] * (logits.mean(axis=(0, 1)) - logits.mean(axis=0))
                self.logits[:, :, own] = logits = logits + pull + self.step * self.random.standard_normal(logits.shape)
                values = self.scale.points(logits, own).reshape(*logits.shape[:2], *block.first.shape)
                regions = np.arange(max(values.shape[1], values.shape[3]))
                values = values.transpose(2, 0, 1, 3)[:, :, regions % values.shape[1], regions % values.shape[3]]
                tracks[block.name] = block.track(values, tracks, self.problem.setup)
        return tracks

    def reorder(self, ancestors: np.ndarray) -> None:
        self.logits = self.logits[ancestors, np.arange(ancestors.shape[1])]
