"""The table of a backtest's origins."""

import pandas as pd

from pendula.io.cases.dating.case_dates import row_days
from pendula.io.formats.sources import Source
from pendula.io.parsing.loading import plain_table
from pendula.io.questions import without_flags


@without_flags()
def read_origins(source: Source) -> pd.Series:
    """The day `as_of` whose counts each `origin` sees, by origin."""
    table = plain_table(source, "origins")
    origins, as_of = (pd.DatetimeIndex(row_days(table, column)[0]) for column in table.required("origin", "as_of"))
    faulty = ~(origins <= as_of) | origins.duplicated()
    table.refuse(faulty, None, "give each origin once, with an as_of that is not before it.")
    return pd.Series(as_of, origins).sort_index()
