"""An office's own levels: a table `region,epidemic,medium,high,very_high`."""

import numpy as np
import pandas as pd

from pendula.data import THRESHOLDS, TOTAL, Regions
from pendula.io.formats.sources import Source
from pendula.io.parsing.loading import plain_table
from pendula.io.questions import without_flags
from pendula.io.regions.matching import region_rows


@without_flags()
def read_thresholds(source: Source, regions: Regions) -> pd.DataFrame:
    """By region id, and `total` for all together. They are in the unit of the first series, for a week."""
    table = plain_table(source, "thresholds")
    region, *columns = table.required("region", *THRESHOLDS)
    limits, rows = table.numbers(columns, "any"), region_rows(table, region, regions, with_total=True)
    table.refuse(pd.Index(rows).duplicated(), region, "'{cell}' stands twice. Keep one row.")
    do_rise = (np.diff(limits, prepend=0) >= 0).all(axis=1)
    table.refuse(np.asarray(~do_rise), None, "it needs four numbers of 0 or more that rise from epidemic to very_high.")
    return pd.DataFrame(limits, np.array([*regions.ids, TOTAL])[rows], list(THRESHOLDS))
