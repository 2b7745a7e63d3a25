"""What a date and region without a row mean, or a blank in a wide table."""

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.io.formats.grid import Mask
from pendula.io.parsing.repeats import ABSENT, ONES_WITHOUT_ZERO
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import counted

_SURELY_NOT_ZERO, _PERHAPS_ZERO = 20, 3
"""The counts on either side of a gap above which a 0 would be out of place, and up to which it would be usual."""


def are_zeros(table: Table, values: Floats, absent: Mask, small: int) -> bool:
    """For new cases `values[date, region]` that list no 0, and of which so many are `small`: 1, or below a limit.

    Many small counts show that the table leaves out its zeros, and a gap amid large counts that it has missing values.
    If it shows both, or neither although several gaps lie amid small counts, that is asked.
    """
    known = pd.DataFrame(values)
    begins_gap = np.diff(absent, axis=0, prepend=False) & absent
    nearest = np.fmin(known.ffill().to_numpy(), known.bfill().to_numpy())[begins_gap]
    is_large = nearest > _SURELY_NOT_ZERO
    omits_zeros, lacks_large = small >= ONES_WITHOUT_ZERO and not is_large.all(), is_large.any()
    is_unsure = lacks_large if omits_zeros else not lacks_large and (nearest <= _PERHAPS_ZERO).sum() >= 5
    if is_unsure and not table.log.is_quiet:
        problem = f"it lists no 0, and has nothing for {counted(absent.sum(), 'pair')} of a date and a region."
        raise table.ask(f"{problem} What are their cases?", *ABSENT)
    return omits_zeros
