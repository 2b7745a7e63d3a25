"""The cases that a fit must not see, and the baseline that it has to beat on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.data import Cases, DateLike, Floats, Regions
from pendula.inference.result import root_mean_square

_ROWS_HELD_OUT = {"day": 14, "week": 2, "month": 1}
_FEWEST_ROWS_SEEN = 3


@dataclass(frozen=True, eq=False)
class Split:
    """`held_out` is None where no value follows what was seen."""

    seen: Cases
    held_out: Cases | None

    def carried_forward(self) -> Floats:
        """The last known values, on the dates held out. Of daily new cases the last week is repeated.

        One day would be a straw man, since reports rise and fall with the weekday.
        """
        assert self.held_out is not None
        cycle = 7 if (self.seen.counts, self.seen.period) == ("new", "day") else 1
        last = pd.DataFrame(self.seen.values).ffill().to_numpy()[-cycle:]
        return last[np.arange(len(self.held_out.dates)) % len(last)]

    def baseline_error(self, regions: Regions) -> float:
        assert self.held_out is not None
        return root_mean_square((self.carried_forward() - self.held_out.values)[:, regions.population > 0])


def split(cases: Cases, since: DateLike | None, until: DateLike | None) -> Split:
    """Hold out up to two weeks after `until`, by default the last two; of monthly data, one month."""
    seen, rows = cases.between(since, until), _ROWS_HELD_OUT[cases.period]
    if until is None and len(seen.dates) >= rows + _FEWEST_ROWS_SEEN:
        seen = seen.between(None, seen.dates[-rows - 1])
    later = cases.dates[cases.dates > seen.dates[-1]][:rows]
    held_out = cases.between(later[0], later[-1]) if len(later) else None
    return Split(seen, None if held_out is None or np.isnan(held_out.values).all() else held_out)
