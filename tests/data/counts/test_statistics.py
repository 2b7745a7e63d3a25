import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pendula.data import Cases
from pendula.data.counts.statistics import describe


def described(values):
    return describe(Cases(pd.date_range("2021-01-01", periods=len(values)), ["a"], np.array([values]).T)).iloc[0]


def test_against_scipy_without_the_missing_values():
    values = [9, 2, 30, 2, 9, 4]
    row = described([*values, np.nan])
    assert (row["count"], row["sum"], row["median"], row["mode"], row["range"]) == (6, 56, 6.5, 9, 28)
    assert row["standard_error"] == pytest.approx(stats.sem(values))
    assert row["skewness"] == pytest.approx(stats.skew(values, bias=False))
    assert row["kurtosis"] == pytest.approx(stats.kurtosis(values, bias=False))


def test_what_is_undefined_is_missing():
    assert described([5.0] * 6)[["skewness", "kurtosis"]].isna().all()
    assert described([1, 2])[["mode", "skewness"]].isna().all()
    assert described([np.nan]).drop(["region", "count"]).isna().all()
