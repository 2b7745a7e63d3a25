"""Metapopulation mixing by residence time (Bichara and others, 2015), in NumPy.

With P[i, j] the share of their time that residents of i spend in j, they meet the people x at the prevalence
P · ((Pᵀ · x) / (Pᵀ · N)). This is the `contact(x)` that the engines compile, for populations at rest.
Mobility f scales the time away: P(f) = 1 + f · (P − 1), with 1 the identity and f by region of residence.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pendula.data.travel.commuting import Commuting
from pendula.data.values import Floats

_DENSE_ADVANTAGE = 16
"""About how many entries of a dense matrix BLAS multiplies in the time of one stored sparse entry."""
_FOLDED_FROM = 16
"""Folding pays for a 16th as many rows as there are regions, since such calls come many times."""


@dataclass(frozen=True, eq=False)
class Mixing:
    """Among `people[..., region]`, where `residence` is P, or None for isolated regions.

    With `mobility[date, region]`, whatever is mixed has those axes last.
    """

    people: Floats
    residence: sparse.csr_array | None = None
    mobility: Floats | None = None

    @classmethod
    def of(
        cls, people: Floats, commuting: Commuting | None, away: float, weeks: pd.DatetimeIndex | None = None
    ) -> "Mixing":
        """By the commuter table as it is, or with the mobility behind the cases reported in each of `weeks`."""
        if commuting is None:
            return cls(people)
        mobility = None if weeks is None or commuting.mobility is None else commuting.mobility.behind(weeks)
        return cls(people, commuting.residence(away), mobility)

    def met(self, residents: Floats) -> Floats:
        """The share of `residents[..., region]` among the people whom a resident of each region meets."""
        if _FOLDED_FROM * residents.size > residents.shape[-1] ** 2 and self._folded is not None:
            return _times(residents, self._folded)
        return self.at_home(self.present(residents) * self.per_present)

    def present(self, residents: Floats) -> Floats:
        """Pᵀ · x: how many of them are in each region, on average over the day."""
        if self.mobility is None:
            return _times(residents, self._matrix)
        moving = self.mobility * residents
        return residents - moving + _times(moving, self._matrix)

    def at_home(self, prevalence: Floats) -> Floats:
        """P · y: the mean of `prevalence[..., region]` over the places where each region's residents are."""
        usual = _times(prevalence, None if self.residence is None else self._matrix.T)
        return usual if self.mobility is None else prevalence + self.mobility * (usual - prevalence)

    @cached_property
    def per_present(self) -> Floats:
        return per_head(self.present(self.people))

    @cached_property
    def own(self) -> Floats:
        """The share of a resident's contacts that are with residents of the same region."""
        if self.residence is None:
            return np.ones(self.people.shape)
        usual = _times(self.per_present, (self._matrix**2).T)
        if self.mobility is None:
            return usual * self.people
        home, factor = self.residence.diagonal(), self.mobility
        elsewhere = usual - home**2 * self.per_present
        return (factor**2 * elsewhere + (1 - factor * (1 - home)) ** 2 * self.per_present) * self.people

    @cached_property
    def _matrix(self) -> Any:
        """P, dense where that is quicker."""
        if self.residence is None or self.residence.shape[0] ** 2 > _DENSE_ADVANTAGE * self.residence.nnz:
            return self.residence
        return self.residence.toarray()

    @cached_property
    def _folded(self) -> Floats | None:
        """Both trips as one dense matrix, where they stay the same."""
        if self.mobility is not None or self.people.ndim > 1 or not isinstance(self._matrix, np.ndarray):
            return None
        return (self._matrix * self.per_present) @ self._matrix.T


def _times(values: Floats, matrix: Any) -> Floats:
    return values if matrix is None else (values.reshape(-1, values.shape[-1]) @ matrix).reshape(values.shape)


def per_head(people: Floats) -> Floats:
    """1 / `people`, or 0 where there are none."""
    return np.divide(1, people, out=np.zeros(people.shape), where=people > 0)
