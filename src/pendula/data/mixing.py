"""Whom residents meet, for arrays of cases. It is the `contact(...)` of the engines with populations at rest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pendula.data.commuting import Commuting
from pendula.data.regions import Regions
from pendula.data.values import Floats

_DENSE_ADVANTAGE = 16


@dataclass(frozen=True, eq=False)
class Mixing:
    regions: Regions
    commuting: Commuting | None
    away: float

    def met(self, cases: Floats) -> Floats:
        """The share of `cases[..., region]` among the people whom a resident of each region meets."""
        rows = cases.reshape(-1, len(self.regions))
        for matrix in self._trips:
            rows = rows @ matrix
        return (rows if self._trips else rows * per_head(self.regions.population)).reshape(cases.shape)

    @cached_property
    def own(self) -> Floats:
        """The share of a resident's contacts that are with residents of the same region."""
        people = self.regions.population
        if self.commuting is None:
            return np.ones(len(people))
        residence = self.commuting.residence(self.away)
        return residence**2 @ per_head(people @ residence) * people

    @cached_property
    def _trips(self) -> tuple[Any, ...]:
        if self.commuting is None:
            return ()
        residence = self.commuting.residence(self.away)
        outward = residence.multiply(per_head(self.regions.population @ residence)).tocsr()
        if len(self.regions) ** 2 > _DENSE_ADVANTAGE * residence.nnz:
            return outward, residence.T
        return (outward.toarray() @ residence.toarray().T,)


def per_head(people: Floats) -> Floats:
    """1 / `people`, or 0 where there are none."""
    return np.divide(1, people, out=np.zeros(people.shape), where=people > 0)
