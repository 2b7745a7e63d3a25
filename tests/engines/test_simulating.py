from dataclasses import replace

import pytest
import xarray as xr

from pendula import AgeGroups, Commuting, Flow, InputError, Regions, load_model, simulate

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


def test_a_given_start_keeps_the_others_whom_the_model_places():
    model = replace(load_model("sir"), initial={"I": 1, "R": 600})
    for given, expected in [({"I": 5}, [395, 5, 600]), ({"I": 5, "R": 0}, [995, 5, 0])]:
        start = simulate(model, 1000, days=0, initial=given)
        assert [start[name].item() for name in "SIR"] == expected


def test_a_model_in_shares_runs_on_counts_only_if_its_flows_scale():
    with pytest.raises(InputError, match="wrong for counts: birth, infection, recovery"):
        simulate("seirs-treatment", 1000, days=5)
    shares = replace(load_model("sir"), population=1)
    counts = simulate(shares, 1000, days=50, initial={"I": 10})["R"][0, -1].item()
    assert counts == pytest.approx(1000 * simulate(shares, days=50, initial={"I": 0.01})["R"][0, -1].item())


def test_commuters_that_a_model_ignores_are_pointed_out():
    commuting, usual = Commuting.from_pairs(REGIONS, [("a", "b", 100)]), load_model("sir")
    local = replace(usual, flows={**usual.flows, "infection": Flow("S", "I", "beta * I / N")})
    for model, is_ignored in [(usual, False), (local, True)]:
        run = simulate(model, commuting=commuting, initial={"I": {"a": 10}}, days=30)
        assert (run["R"].sel(region="b").max() == 0) == is_ignored
        assert ("commuters carry no infections" in " ".join(run.attrs["notes"])) == is_ignored
