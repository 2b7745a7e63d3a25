import pytest
import xarray as xr

from pendula import AgeGroups, Regions, simulate

REGIONS = Regions(["a", "b"], [900, 500])


@pytest.mark.parametrize("ages", [None, AgeGroups({"young": 1, "old": 2})], ids=["plain", "ages"])
def test_a_result_equals_the_one_that_xarray_checks(ages):
    result = simulate("sir", REGIONS, ages=ages, days=2.5, parameters={"beta": [0.3, 0.4, 0.5]})
    labels = {"run": [0, 1, 2], "time": [0, 1, 2, 2.5], "region": ["a", "b"]} | (
        {"group": ["young", "old"]} if ages else {}
    )
    checked = xr.Dataset({name: (tuple(labels), result[name].values) for name in "SIR"}, labels, result.attrs)
    xr.testing.assert_identical(result, checked)
    assert list(result.sizes.items()) == list(checked.sizes.items())
    assert result.sel(region="b", time=2.5).to_dataframe().equals(checked.sel(region="b", time=2.5).to_dataframe())


def test_editing_a_result_leaves_the_next_one_alone():
    first = simulate("sir", 1000, days=3)
    expected = first.copy(deep=True)
    first["time"].attrs["units"] = "days"
    first["region"] = ["elsewhere"]
    first["S"].values[:] = 0
    first.attrs["notes"].append("mine")
    xr.testing.assert_identical(simulate("sir", 1000, days=3), expected)
