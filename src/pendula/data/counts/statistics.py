"""Descriptive statistics of observed series."""

import numpy as np
import pandas as pd

from pendula.data.counts.cases import Cases
from pendula.data.values import Floats


def describe(cases: Cases) -> pd.DataFrame:
    """A row for each region, over the dates that have a value. What is undefined is NaN.

    The definitions are Excel's: the variance divides by n − 1, skewness and excess kurtosis are adjusted
    for the size of the sample, and the mode is the earliest of the most frequent values, if any repeats.
    """
    series = pd.DataFrame(cases.values)
    varies = series.max() > series.min()
    return pd.DataFrame(
        {
            "region": cases.ids,
            "count": series.count(),
            "sum": series.sum(min_count=1),
            "mean": series.mean(),
            "standard_error": series.sem(),
            "median": series.median(),
            "mode": [_mode(column) for column in cases.values.T],
            "standard_deviation": series.std(),
            "variance": series.var(),
            "kurtosis": series.kurt().where(varies),
            "skewness": series.skew().where(varies),
            "range": series.max() - series.min(),
            "minimum": series.min(),
            "maximum": series.max(),
        }
    )


def _mode(values: Floats) -> float:
    distinct, first, times = np.unique(values[~np.isnan(values)], return_index=True, return_counts=True)
    return float(distinct[np.lexsort((first, -times))[0]]) if times.max(initial=0) > 1 else np.nan
