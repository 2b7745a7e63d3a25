"""What nearness alone would predict, and placebo networks that keep distance and size.

Gravity flows G keep each region's outflow and inflow, and the total in each class of pairs: a band of distance, with
or without a shared border. They come from iterative proportional fitting (Deming and Stephan 1940). What the real flows
M hold beyond that is M / G. A placebo lets like pairs trade this ratio, and restores the margins.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pendula.data import Commuting, Floats, Places, per_head
from pendula.spatial.regression import ShareRegression

_RANGES = (0.35, 0.9, 2.2)
"""Of the exponential kernels, in widths of a typical region. Among Germany's districts, about 10, 25 and 60 km."""
_POWERS = (2, 4)
_CORE = 0.3
"""In the same unit. It keeps a town at the centre of its district from being infinitely near."""
_STRONGEST = (1, 0.5, 2)
"""Links taken for borders, as multiples of the number of borders. With the first alone, a third of the epidemics that
cross Germany's true borders passed for commuting."""
_MOST_BANDS = 24
_TRADING_GROUP = 12
"""Ratios are traded among so many pairs of one class with similar G, since those of small flows scatter more."""
_MOST_ROUNDS, _TOLERANCE = 100, 1e-3


@dataclass(frozen=True, eq=False)
class Nearness:
    """For the same regions, in the same order. All flows are [direction, pair], over the pairs of `places`."""

    places: Places
    commuting: Commuting

    def guesses(self, regression: ShareRegression, away: float) -> tuple[Floats, ...]:
        """Last week's incidence across borders, under each kernel of distance, and through gravity flows."""
        pairs, people = self.places.pairs, regression.population
        alike = people.mean() / people[pairs.origins[::-1]]  # each neighbour counts the same, whatever its size
        kernels: list[Any] = [
            *(border * weight for border in self._borders for weight in (1.0, alike)),
            *(np.exp(-self._distance / reach) for reach in _RANGES),
            *(self._distance**-power for power in _POWERS),
        ]
        around = (regression.around(pairs.matrix(kernel)) for kernel in kernels)
        gravity = self.residence(self.gravity, away)
        return (*around, regression.met(gravity), regression.met(gravity, by_amount=True))

    def residence(self, flows: Floats, away: float) -> sparse.csr_array:
        return Commuting(self.commuting.regions, self.places.pairs.matrix(flows)).residence(away)

    @cached_property
    def real(self) -> Floats:
        origins = self.places.pairs.origins
        return self.commuting.flows[origins.ravel(), origins[::-1].ravel()].reshape(origins.shape)

    @cached_property
    def gravity(self) -> Floats:
        return self._balanced(np.ones_like(self.real))

    def placebo(self, random: np.random.Generator) -> Floats:
        """Both directions of a pair move together."""
        ranked, groups = self._trading_groups
        givers = ranked[np.argsort(groups + random.random(len(ranked)))]
        ratios = self.real * per_head(self.gravity)
        ratios[:, ranked] = ratios[:, givers]
        # A trace of gravity lets a region that drew only empty links regain its commuters.
        return self._balanced(self.gravity * (ratios + 1e-6))

    @cached_property
    def _distance(self) -> Floats:
        """In widths of a typical region."""
        return np.hypot(self.places.pairs.distance / np.median(self.places.spacings), _CORE)

    @cached_property
    def _borders(self) -> list[NDArray[np.bool_]]:
        """Commuter flows reveal which regions share a border, and that must count as nearness, not as commuting.

        So without outlines, the links that are strongest for their regions' size are further guesses at the borders.
        """
        pairs, flows = self.places.pairs, self.commuting.flows
        if self.places.has_borders:
            return [pairs.is_border]
        strength = (self.real * per_head(flows.sum(axis=0) + flows.sum(axis=1))[pairs.origins]).prod(axis=0)
        shares = np.minimum(np.multiply(_STRONGEST, pairs.is_border.mean()), 1)
        return [pairs.is_border, *(strength > least for least in np.quantile(strength, 1 - shares))]

    @cached_property
    def _classes(self) -> NDArray[np.intp]:
        """Bands are equally wide on a log scale. Few regions get few, or G would repeat the real flows."""
        logs, count = np.log(self._distance), min(_MOST_BANDS, len(self.places.regions) // 3)
        bands = np.digitize(logs, np.linspace(logs.min(), logs.max(), count + 1)[1:-1])
        return 4 * bands + sum(2**k * border for k, border in enumerate(self._borders[:2]))

    @cached_property
    def _trading_groups(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The pairs that have gravity flows, by class and size, and a rising number for each one's group."""
        size = self.gravity.sum(axis=0)
        ranked = np.lexsort((size, self._classes))
        ranked = ranked[size[ranked] > 0]
        classes = self._classes[ranked]
        first, count = classes.searchsorted(classes), np.bincount(classes)[classes]
        return ranked, first + (np.arange(len(ranked)) - first) * np.maximum(count // _TRADING_GROUP, 1) // count

    @cached_property
    def _margins(self) -> list[tuple[NDArray[np.intp], sparse.csr_array, Floats]]:
        """By class, destination and origin: each flow's label, a matrix that sums by label, and the real totals."""
        origins, ones = self.places.pairs.origins, np.ones(self.real.size)
        labels = [np.tile(self._classes, 2), origins[::-1].ravel(), origins.ravel()]
        sums = [sparse.csr_array((ones, (each, np.arange(len(ones))))) for each in labels]
        return [(each, summing, summing @ self.real.ravel()) for each, summing in zip(labels, sums, strict=True)]

    def _balanced(self, seed: Floats) -> Floats:
        """`seed`, scaled to the real margins. The last holds exactly."""
        flows, allowed = seed.flatten(), _TOLERANCE * self.real.sum()
        for _ in range(_MOST_ROUNDS):
            misplaced = 0.0
            for labels, summing, totals in self._margins:
                sums = summing @ flows
                flows *= (totals * per_head(sums)).take(labels, mode="clip")
                misplaced += np.abs(sums - totals).sum()
            if misplaced <= allowed:
                break
        return flows.reshape(seed.shape)
