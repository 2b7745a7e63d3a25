"""The top of a noisy log-likelihood and its curvature, by quadratic regression in a trust region.

Each round draws points where the last quadratic puts the likelihood, and fits the next one to them: response surface
methodology (Box and Wilson 1951). The Monte Carlo error of the top widens the intervals, as in Ionides and others 2017,
Journal of the Royal Society Interface 14, 20170126.
"""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.inference.filtering.surface import Surface
from pendula.inference.parameters.vector import Unknowns
from pendula.parallel import report_progress

_JOB = "Finding the intervals"
_FIRST_SD, _WIDEST_SD = 0.05, 3.0
"""In logits. The latter, for a direction without curvature, spans the bounds."""
_VARIANCE = 0.05
"""Of the filter's log-likelihood. Its bias is half that and grows away from the top: at 0.25 intervals are 5% short."""
_CURVATURE_ERROR = 0.05
"""A design is so wide that the filter's noise moves a term of the curvature by about this share."""
_WORK_PER_ROUND = 6e7
"""Points × particles × cells × days: some four seconds."""


@dataclass(frozen=True, eq=False)
class Unbounded:
    """Points as logits between their bounds. A factor on the start keeps its logarithm."""

    unknowns: Unknowns

    def points(self, logits: Floats, chosen: np.ndarray | slice = np.s_[:]) -> Floats:
        low, high, is_logarithm = (
            self.unknowns.low[chosen],
            self.unknowns.high[chosen],
            self.unknowns.logarithmic[chosen],
        )
        return np.where(is_logarithm, logits.clip(low, high), low + special.expit(logits) * (high - low))

    def logits(self, point: Floats) -> Floats:
        """A point on a bound moves a little way in, from where it can still move."""
        shares = (point - self.unknowns.low) / (self.unknowns.high - self.unknowns.low)
        return np.where(
            self.unknowns.logarithmic, point, special.logit(np.where(shares > 1e-6, shares, 0.02).clip(0, 0.99))
        )

    def slopes(self, logits: Floats) -> Floats:
        ranges = self.unknowns.high - self.unknowns.low
        return np.where(self.unknowns.logarithmic, 1, special.expit(logits) * special.expit(-logits) * ranges)

    def log_prior(self, logits: Floats) -> Floats:
        """Factors on the start that nobody asked for have their prior, since imports can leave one without a top."""
        sds = np.array([block.log_sd for block in self.unknowns.blocks])[self.unknowns.owners]
        return -((logits / sds) ** 2).sum(axis=-1, where=self.unknowns.logarithmic & self.unknowns.inner) / 2


class Quadratic(NamedTuple):
    """In logits: its top, and the inverse of its curvature."""

    centre: Floats
    covariance: Floats
    is_settled: bool = False

    @property
    def root(self) -> Floats:
        """Helpers come last, so a step in any other value takes them along to their best."""
        return np.asarray(np.linalg.cholesky(self.covariance), float)

    @classmethod
    def around(cls, centre: Floats) -> "Quadratic":
        return cls(centre, _FIRST_SD**2 * np.eye(len(centre)))


def summit(surface: Surface, first: Quadratic, rounds: int, random: np.random.Generator) -> Quadratic:
    """Under a filter's noise, helpers such as the regions' starts keep the correlations that they have in `first`."""
    problem, scale, size = surface.problem, Unbounded(surface.problem.unknowns), len(first.centre)
    is_held = problem.unknowns.inner & bool(surface.filter)
    pairs = np.nonzero(np.triu(~np.outer(is_held, is_held)) | np.eye(size, dtype=bool))
    count = 2 * max(40, 3 * len(pairs[0]))
    affordable = int(_WORK_PER_ROUND / (count * prod(problem.setup.cells) * len(problem.streams.days)))
    surface, variance = surface.steadied(scale.points(first.centre), (problem.setup.seed, 1), _VARIANCE, affordable)
    width = max(min(variance, 1e4) / count / _CURVATURE_ERROR**2, 1) ** 0.25

    top, logits, found = first._replace(is_settled=False), np.empty((0, size)), np.empty(0)
    for done in range(rounds):
        if surface.filter:
            report_progress(_JOB, done, rounds)
        steps = width * random.standard_normal((count // 2, size)) @ top.root.T
        design = top.centre + np.vstack([steps, -steps])
        latest = surface.spread(scale.points(design), (problem.setup.seed, 3 + done)) + scale.log_prior(design)
        if (is_known := np.isfinite(latest)).mean() < 0.7:
            top = top._replace(covariance=top.covariance / 9)
            continue
        logits, found = np.vstack([logits, design[is_known]]), np.append(found, latest[is_known])
        if (top := _refitted(top, logits, found, pairs, width)).is_settled:
            break
    report_progress(_JOB, rounds, rounds)
    return top


def _refitted(top: Quadratic, logits: Floats, found: Floats, pairs: tuple[np.ndarray, ...], width: float) -> Quadratic:
    """From the points of all rounds. They count less if far from the `top`, or far off, as when a filter fails."""
    size, offsets = len(top.centre), np.linalg.solve(top.root, (logits - top.centre).T).T
    terms = np.column_stack([np.ones(len(offsets)), offsets, offsets[:, pairs[0]] * offsets[:, pairs[1]]])
    weights = nearness = 1 / (1 + ((offsets**2).sum(axis=1) / (width**2 * (size + 3 * size**0.5))) ** 4)
    for _ in range(4):
        fitted = np.linalg.lstsq(terms * weights[:, None], found * weights)[0]
        misses = np.abs(found - terms @ fitted)
        usual = np.average(misses, weights=weights**2) + 1e-9
        weights = nearness / np.sqrt(1 + (misses / (3 * usual)) ** 2)
    half = np.zeros((size, size))
    half[pairs] = -fitted[size + 1 :]
    values, vectors = np.linalg.eigh(half + half.T)
    # The design may grow threefold in a round, and the centre move as far as the design reaches.
    scaled = vectors / np.sqrt(np.maximum(values, 1 / 9))
    step = scaled.T @ fitted[1 : size + 1]
    shift = scaled @ step / max(1, np.abs(scaled @ step).max() / (3 * width))
    monte_carlo = np.average(misses**2, weights=weights**2) / ((weights**2).sum() * width**2)
    axes, sds, _ = np.linalg.svd(top.root @ scaled * np.sqrt(1 + monte_carlo))
    covariance = (axes * np.minimum(sds, _WIDEST_SD) ** 2) @ axes.T
    change = np.abs(np.log(np.diag(covariance) / np.diag(top.covariance))).max() / 2
    return Quadratic(top.centre + top.root @ shift, covariance, bool(np.abs(step).max() < 0.7 and change < 0.3))
