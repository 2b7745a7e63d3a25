"""The Gaussian prior that ties a parameter's values together: a random walk, partial pooling, or both.

The logarithm of the value in week k and region r is m(k) + u(r) + d(k, r). The common part m is a random walk whose
weekly steps have the sd `step`, and the correlation `momentum` from one to the next. A region's lasting offset u has
the sd `spread`. Its passing deviation d has the sd `deviation`, and over w weeks the powered exponential correlation
persistence^(w^(1 + smoothness)). Without pooling, each region has a walk of its own. A parameter that may be negative
is taken as it is, not by its logarithm.

With m, u and d integrated out, the mean over R regions and the regions' differences from it are independent. So the
covariance is A ⊗ P + B ⊗ (I − P), where P = 11ᵀ / R, and A and B have a row for each week.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.inference.parameters.vector import SPREAD, START, Block, Unknowns

_LEVEL_SD = 3.0
"""Around the first guess: a factor of 20, which leaves the level to the data."""
_USUAL_SD = 0.5
"""The mean of each sd's exponential prior (Simpson and others 2017, Statistical Science 32, 1-28)."""
_SDS = {"step": 0.15, "spread": 0.15, "deviation": 0.05}
_CORRELATIONS = {"momentum": 0.3, "persistence": 0.5, "smoothness": 0.3}
"""With their first guesses. The correlations have uniform priors."""


def spreads_of(block: Block) -> list[Block]:
    """The hyperparameters of a block, as further unknowns such as `step_of_beta`."""
    kinds, unit = ["step", "momentum"] if block.walk else [], _unit(block)
    if block.pool:
        kinds += ["spread", "deviation", "persistence", "smoothness"] if len(block.knots) > 1 else ["spread"]
    return [
        Block(
            name=f"{kind}_of_{block.name}",
            role=SPREAD,
            first=np.full((1, 1), _SDS[kind] * unit if kind in _SDS else _CORRELATIONS[kind]),
            bounds=(1e-3 * unit, 10 * unit) if kind in _SDS else (0.0, 0.98),
            is_helper=kind in _CORRELATIONS,
            group=block.group,
        )
        for kind in kinds
    ]


def _unit(block: Block) -> float:
    """What counts as a large change."""
    low, high = block.bounds
    return 1.0 if block.is_logarithmic else max(min(high - low, 1.0), float(np.abs(block.first).max()))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The prior of one `block`, whose `own[knot, region]` coordinates and `spreads` are positions in a point."""

    block: Block
    own: np.ndarray
    spreads: dict[str, int]
    centre: float

    @cached_property
    def weeks(self) -> Floats:
        """Of the knots, since the first."""
        dates = pd.DatetimeIndex(self.block.dates)
        return np.asarray((dates - dates[0]).days) / 7 if len(dates) > 1 else np.zeros(1)

    def covariances(self, point: Floats, weeks: Floats) -> tuple[Floats, Floats]:
        """A and B, at these times."""
        given = dict.fromkeys(_SDS | _CORRELATIONS, 0.0) | {kind: point[k] for kind, k in self.spreads.items()}
        level, lags = (_LEVEL_SD * _unit(self.block)) ** 2, np.abs(np.subtract.outer(weeks, weeks))
        steps = given["step"] * np.sqrt(np.diff(weeks, prepend=0))
        walk = (np.outer(steps, steps) * given["momentum"] ** lags).cumsum(axis=0).cumsum(axis=1)
        changes = walk if self.block.walk else level * np.eye(len(weeks))
        if not self.block.pool:
            return level + changes, level + changes
        passing = given["persistence"] ** lags ** (1 + given["smoothness"])
        regional = given["spread"] ** 2 + given["deviation"] ** 2 * passing
        return self.own.shape[1] * (level + changes) + regional, regional

    def penalty(self, point: Floats) -> float:
        """−2 log density, but for the determinant."""
        pairs = zip(self.covariances(point, self.weeks), _parts(point[self.own] - self.centre), strict=True)
        return sum(float((part * np.linalg.solve(covariance, part)).sum()) for covariance, part in pairs)

    def precision(self, point: Floats) -> Floats:
        regions = self.own.shape[1]
        # By way of the root, the inverse stays positive definite even where one spread dwarfs another.
        roots = np.linalg.inv(np.linalg.cholesky(self.covariances(point, self.weeks)))
        of_mean, of_differences = roots.swapaxes(1, 2) @ roots
        averaging = np.full((regions, regions), 1 / regions)
        return np.kron(of_mean, averaging) + np.kron(of_differences, np.eye(regions) - averaging)

    def cost_of_spreads(self, point: Floats) -> float:
        """The rest of −2 log density: the covariance's log determinant, and the spreads' own prior."""
        of_mean, of_differences = (np.linalg.slogdet(each)[1] for each in self.covariances(point, self.weeks))
        sds = sum(point[position] for kind, position in self.spreads.items() if kind in _SDS)
        return of_mean + (self.own.shape[1] - 1) * of_differences + 2 * sds / (_USUAL_SD * _unit(self.block))

    def onward(self, point: Floats, values: Floats, weeks: Floats, random: np.random.Generator) -> Floats:
        """[run, week, region]: draws for later `weeks`, given the fitted `values[run, knot, region]`."""
        known, past = len(self.weeks), _parts(self.block.encode(values) - self.centre)
        innovations = _parts(random.standard_normal((len(values), len(weeks), values.shape[2])))
        ahead = np.full(innovations[0].shape, self.centre)
        for covariance, before, new in zip(
            self.covariances(point, np.append(self.weeks, weeks)), past, innovations, strict=True
        ):
            root = np.linalg.cholesky(covariance)
            ahead += root[known:, :known] @ np.linalg.solve(root[:known, :known], before) + root[known:, known:] @ new
        return self.block.decode(ahead).clip(*self.block.bounds)


def _parts(values: Floats) -> tuple[Floats, Floats]:
    """The mean over the regions on the last axis, and the differences from it."""
    differences = values - values.mean(axis=-1, keepdims=True)
    return values - differences, differences


class JointPrior:
    """Of all the unknowns. Without walks or pooling it is flat. With them, the start has the prior of a posterior."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.hierarchies, self.centre = [], np.zeros(len(unknowns))
        for position, block in enumerate(unknowns.blocks):
            if spreads := spreads_of(block):
                own = np.flatnonzero(unknowns.owners == position).reshape(block.first.shape)
                places = {each.name.partition("_")[0]: unknowns.labels.index(each.labels[0]) for each in spreads}
                self.centre[own] = centre = float(unknowns.first[own].mean())
                self.hierarchies.append(Hierarchy(block, own, places, centre))
        weights = [block.log_sd**-2 if block.role == START and self.hierarchies else 0.0 for block in unknowns.blocks]
        self._of_starts = np.array(weights)[unknowns.owners]

    def penalties(self, points: Floats) -> Floats:
        tied = [sum(each.penalty(point) for each in self.hierarchies) for point in points]
        return points**2 @ self._of_starts + tied

    def precision(self, point: Floats) -> Floats:
        precision = np.diag(self._of_starts)
        for each in self.hierarchies:
            precision[np.ix_(each.own.ravel(), each.own.ravel())] = each.precision(point)
        return precision
