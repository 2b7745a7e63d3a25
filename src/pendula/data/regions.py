"""Who lives where."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pendula import limits
from pendula.data.values import Floats, frozen_floats, unique_labels
from pendula.errors import InputError, suggestion


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Regions:
    """Regions with their residents. Ids are text; a region may be empty."""

    ids: tuple[str, ...]
    population: Floats
    names: tuple[str, ...]

    def __init__(self, ids: Iterable[str], population: ArrayLike, names: Sequence[str] | None = None) -> None:
        labels = unique_labels(ids, "region ids")
        limits.REGIONS.check(len(labels))
        people = frozen_floats(population, "Populations")
        if people.shape != (len(labels),) or (names is not None and len(names) != len(labels)):
            raise InputError(f"Give one population, and one name or none, for each of {len(labels)} regions.")
        for position in np.flatnonzero(~(np.isfinite(people) & (people >= 0))):
            raise InputError(
                f"The population of {labels[position]} is {people[position]:g}. Give a number of 0 or more."
            )
        object.__setattr__(self, "ids", labels)
        object.__setattr__(self, "population", people)
        object.__setattr__(self, "names", labels if names is None else tuple(map(str, names)))

    @classmethod
    def single(cls, population: float) -> "Regions":
        """One closed region, called `all`."""
        return cls(["all"], [population])

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Regions({len(self):,} with {self.population.sum():,.0f} residents)"

    @cached_property
    def _position_of(self) -> dict[str, int]:
        return {region: position for position, region in enumerate(self.ids)}

    def positions(self, ids: Iterable[str]) -> NDArray[np.intp]:
        """Where each of `ids` stands in this table."""
        try:
            return np.array([self._position_of[str(region)] for region in ids], dtype=np.intp)
        except KeyError as error:
            unknown = error.args[0]
            raise InputError(f"'{unknown}' is not a region id. {self._way_to(unknown)}") from None

    def _way_to(self, unknown: str) -> str:
        if unknown in self.names:
            return f"The id of that region is '{self.ids[self.names.index(unknown)]}'."
        return suggestion(unknown, self.ids)

    def select(self, ids: Iterable[str]) -> "Regions":
        """These regions only, in this order."""
        kept = self.positions(ids)
        return Regions([self.ids[i] for i in kept], self.population[kept], [self.names[i] for i in kept])

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"id": self.ids, "name": self.names, "population": self.population})
