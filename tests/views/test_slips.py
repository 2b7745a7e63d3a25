import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pendula
from pendula.views import Figure, cases_chart
from pendula.views.slips import without_slips


def series(**values):
    dates = pd.date_range("2024-01-01", periods=len(values["reported"]))
    return xr.Dataset({name: ("date", np.array(each, float)) for name, each in values.items()}, {"date": dates})


@pytest.mark.parametrize(("slip", "height"), [(5000, 110), (-5000, 0)])
def test_a_slip_is_set_aside_with_its_value(slip, height):
    data = without_slips(series(reported=[80, slip, 100, 90], fitted=[85, 90, 95, 90]), "reported")
    np.testing.assert_array_equal(data["reported"], [80, np.nan, 100, 90])
    assert (data["slip"][1], data["slip_at"][1], data["fitted"][1]) == (slip, pytest.approx(height), 90)


@pytest.mark.parametrize(
    "values",
    [
        {"reported": [80, 900, 1000, 90]},
        {"reported": [10, 20, 60, 400]},
        {"reported": [0, 9, 1, 0]},
        {"reported": [np.nan] * 4},
        {"reported": [80, 400, 100, np.nan], "high": [np.nan, np.nan, 100, 900]},
    ],
    ids=["a wave", "the last date", "few cases", "nothing", "within the forecast's band"],
)
def test_these_are_no_slips(values):
    assert "slip" not in without_slips(series(**values), "reported")


def test_the_axis_ignores_the_slip_and_the_chart_names_it():
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=4), ["a"], [[80], [5000], [100], [90]])
    svg = Figure("f", cases_chart(cases, pendula.Regions(["a"], [1e5])), "").images()["figures/f.svg"]
    assert "5,000, off the scale" in svg
    assert 100 <= max(int(tick.replace(",", "")) for tick in re.findall(r">([\d,]+)</text>", svg)) <= 150
