"""Who works where."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pendula.data.regions import Regions
from pendula.data.travel.mobility import Mobility
from pendula.data.values import Floats, frozen_floats
from pendula.errors import Argument, InputError

DEFAULT_AWAY = 1 / 3
"""The share of the day that a commuter spends at work."""

MODELLED = "The commuter flows are modelled from populations and places, not counted."

_ROUNDING = 1 + 1e-9


def check_away(away: float) -> None:
    if not 0 <= away <= 1:
        raise InputError(
            f"{Argument('away')} is {away:g}, but it is a share of the day. Give a number from 0 to 1.", argument="away"
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Commuting:
    """Who works where: `flows[i, j]` people live in region i and work in region j.

    The diagonal is not travel and is dropped.
    `mobility` scales the flows by date. Flows that are `is_modelled` were not counted, and so can prove nothing.
    """

    regions: Regions
    flows: sparse.csr_array
    mobility: Mobility | None
    is_modelled: bool

    def __init__(
        self, regions: Regions, flows: Any, *, mobility: Mobility | None = None, is_modelled: bool = False
    ) -> None:
        """`flows` is a dense or sparse matrix in the order of `regions`, or a frame labelled with their ids."""
        if isinstance(flows, pd.DataFrame):
            given = sparse.coo_array(frozen_floats(flows, "Commuters"))
            cells = regions.positions(flows.index)[given.row], regions.positions(flows.columns)[given.col]
            flows = sparse.coo_array((given.data, cells), shape=(len(regions), len(regions)))
        entries = sparse.coo_array(flows, dtype=float)
        if entries.shape != (len(regions), len(regions)):
            raise InputError(f"The commuter matrix needs a row and a column for each of {len(regions)} regions.")
        for k in np.flatnonzero(~(np.isfinite(entries.data) & (entries.data >= 0))):
            raise InputError(
                f"{entries.data[k]:g} people commute from {regions.ids[entries.row[k]]} to "
                f"{regions.ids[entries.col[k]]}. Give a number of 0 or more."
            )
        travel = (entries.row != entries.col) & (entries.data > 0)
        matrix = sparse.csr_array(
            (entries.data[travel], (entries.row[travel], entries.col[travel])), shape=entries.shape
        )
        sent = matrix.sum(axis=1)
        for i in np.flatnonzero(sent > regions.population * _ROUNDING):
            raise InputError(
                f"{regions.ids[i]} sends {sent[i]:,.0f} commuters but has {regions.population[i]:,.0f} "
                "residents. Origins must be where people live, and destinations where they work."
            )
        if mobility is not None:
            mobility = mobility.select(regions.ids)
            for day, i in np.argwhere(mobility.factors * sent > regions.population * _ROUNDING):
                raise InputError(
                    f"On {mobility.dates[day]:%Y-%m-%d} {Argument('mobility')} is {mobility.factors[day, i]:g} in "
                    f"{regions.ids[i]}, which would send more commuters than it has residents. Give factors, with 1 "
                    "for the commuter table as it is and 0.6 for 40% fewer.",
                    argument="mobility",
                )
        matrix.data.flags.writeable = False
        vars(self).update(regions=regions, flows=matrix, mobility=mobility, is_modelled=is_modelled)

    @classmethod
    def from_pairs(cls, regions: Regions, pairs: Iterable[tuple[str, str, float]]) -> "Commuting":
        """From (origin id, destination id, commuters). Repeated pairs add up."""
        rows = list(pairs)
        cells = regions.positions(row[0] for row in rows), regions.positions(row[1] for row in rows)
        commuters = frozen_floats([row[2] for row in rows], "Commuters")
        return cls(regions, sparse.coo_array((commuters, cells), shape=(len(regions), len(regions))))

    def __repr__(self) -> str:
        return f"Commuting({self.flows.sum():,.0f} people on {self.flows.nnz:,} links)"

    def shares(self) -> sparse.csr_array:
        """The share of each region's residents who work in each other region."""
        people = self.regions.population
        per_head = np.divide(1, people, out=np.zeros(len(people)), where=people > 0)
        return sparse.csr_array(sparse.diags_array(per_head) @ self.flows)

    def residence(self, away: float = DEFAULT_AWAY) -> sparse.csr_array:
        """P[i, j]: the share of their time that residents of i spend in j. Rows sum to 1."""
        check_away(away)
        abroad = away * self.shares()
        return sparse.csr_array(abroad + sparse.diags_array(np.maximum(1 - abroad.sum(axis=1), 0)))

    def for_regions(self, regions: Regions) -> "Commuting":
        """The flows among `regions`, matched by id and put in their order."""
        if regions is self.regions:
            return self
        kept = self.regions.positions(regions.ids)
        return Commuting(regions, self.flows[kept][:, kept], mobility=self.mobility, is_modelled=self.is_modelled)

    def scaled(self, factors: Floats | float) -> "Commuting":
        """Steady flows: these, times a factor of mobility for each region of residence."""
        flows = self.flows.copy()
        flows.data *= np.broadcast_to(factors, len(self.regions)).repeat(np.diff(flows.indptr))
        flows.eliminate_zeros()
        return self._with(flows=flows, mobility=None)

    def after(self, origin: pd.Timestamp, until: pd.Timestamp | None = None) -> "Commuting":
        """For a run whose time 0 is the end of `origin`, and which may know the mobility `until` that day only."""
        if self.mobility is None:
            return self
        return self._with(mobility=(self.mobility if until is None else self.mobility.until(until)).after(origin))

    def as_of(self, day: pd.Timestamp) -> "Commuting":
        """Steady flows, at the mean mobility of the week up to `day`."""
        return self if self.mobility is None else self.scaled(self.mobility.mean_until(pd.DatetimeIndex([day]))[0])

    def _with(self, **changes: Any) -> "Commuting":
        """Without the checks, which cost more than a day's simulation."""
        changed = copy(self)
        vars(changed).update(changes)
        changed.flows.data.flags.writeable = False
        return changed

    def to_frame(self) -> pd.DataFrame:
        entries, ids = self.flows.tocoo(), np.array(self.regions.ids, dtype=object)
        return pd.DataFrame({"origin": ids[entries.row], "destination": ids[entries.col], "commuters": entries.data})
