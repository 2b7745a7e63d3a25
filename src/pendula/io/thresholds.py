"""An office's own levels: a table `region,epidemic,medium,high,very_high`."""

import numpy as np
import pandas as pd

from pendula.data import THRESHOLDS, TOTAL, Regions
from pendula.errors import InputError, suggestion
from pendula.io.formats.sources import Source
from pendula.io.options import Options, ReadingLog
from pendula.io.parsing.labels import row_labels
from pendula.io.parsing.loading import load_table
from pendula.io.parsing.vocabulary import is_total
from pendula.io.regions.matching import Directory


def read_thresholds(source: Source, regions: Regions, log: ReadingLog) -> pd.DataFrame:
    """By region id, and `total` for all together. They are in the unit of the first series, for a week."""
    table = load_table(source, "thresholds", Options(), log)
    columns = []
    for name in ("region", *THRESHOLDS):
        if (column := table.find(name)) is None:
            raise InputError(
                f"{table.place} has no column {name}. Give the columns region,{','.join(THRESHOLDS)}.",
                argument="thresholds",
            )
        columns.append(column)
    limits, (rows, labels) = table.numbers(columns[1:], "any"), row_labels(table, columns[0], None)
    found, ids = Directory.of(regions).match(labels, table), []
    for row, k in enumerate(rows):
        text, place = labels[k].text, table.at(row)
        if (region := found[k] or (TOTAL if is_total(text) else None)) is None:
            hint = suggestion(text, [TOTAL, *regions.ids])
            raise InputError(f"{place}: '{text}' is not one of the regions. {hint}", argument="thresholds")
        if region in ids:
            raise InputError(f"{place}: '{text}' stands twice. Keep one row.", argument="thresholds")
        if not (np.diff(limits[row], prepend=0) >= 0).all():
            raise InputError(
                f"{place} needs four numbers of 0 or more that rise from epidemic to very_high.", argument="thresholds"
            )
        ids.append(region)
    return pd.DataFrame(limits, ids, list(THRESHOLDS))
