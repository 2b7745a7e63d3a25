import pandas as pd
import pytest
from support.user_models import HOST_VECTOR

import pendula


def test_a_model_alone_gives_the_promised_keys(cli):
    summary = cli("analyze", "sis", "--set", "beta=0.8").summary
    assert (summary["r0"], summary["folds"]) == (pytest.approx(4), [])
    endemic = summary["equilibria"][1]
    assert (endemic["state"], endemic["stable"]) == (pytest.approx({"S": 0.25, "I": 0.75}), True)
    assert endemic["eigenvalues"] == [pytest.approx([-0.6, 0])]


def test_vary_and_sensitivity_write_their_tables_and_figures(cli):
    ran = cli("analyze", "seirs-treatment", "--vary", "beta=0.1:0.3", "--sensitivity", "--samples", 8)
    [fold] = ran.summary["folds"]
    assert (fold["value"], fold["r0"]) == pytest.approx((0.18337150, 0.80889931))
    assert ran.summary["sensitivity"]["indices"]["r0"]["beta"]["elasticity"] == pytest.approx(1)
    assert set(pd.read_csv(ran.out / "branches.csv").stable) == {True, False}
    assert "Hopf" in (ran.out / "figures/bifurcation.svg").read_text("utf-8")


def test_regions_commuters_and_age_groups(cli, tmp_path):
    tables = {
        "regions": "id,population\n01,1000\n02,3000\n",
        "commuters": "origin,destination,commuters\n01,02,300\n",
        "ages": "group,share\nyoung,0.4\nold,0.6\n",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    flags = [part for name in tables for part in (f"--{name}", tmp_path / f"{name}.csv")]
    ran = cli("analyze", "sir", *flags, "--set", "beta@01=0.8")
    assert 2.5 < ran.summary["r0"] < 4
    shares = pd.read_csv(ran.out / "contributions.csv", dtype={"region": str}).groupby("region").share_of_r0.sum()
    assert shares.sum() == pytest.approx(1)
    assert shares.idxmax() == "01"


def test_a_users_file(cli, tmp_path):
    (tmp_path / "dengue.toml").write_text(HOST_VECTOR)
    assert cli("analyze", tmp_path / "dengue.toml").summary["infected"] == ["Ih", "Ev", "Iv"]


def test_a_saved_fit_brings_its_values_and_its_people(cli, tmp_path):
    curve = pendula.simulate("sis", 5000, days=30, parameters={"beta": 0.5}, initial={"I": 10})["I"].values[0]
    cases = pendula.Cases(pd.date_range("2022-01-01", periods=31), ["all"], curve, "prevalence")
    pendula.fit("sis", pendula.Tables(regions=pendula.Regions.single(5000), cases=cases)).save(tmp_path / "fitted")
    summary = cli("analyze", tmp_path / "fitted").summary
    assert (summary["r0"], summary["equilibria"][1]["state"]["I"]) == pytest.approx((2.5, 3000), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("sir --vary beta", "NAME=VALUE"),
        ("sir --vary beta=0.1", "NAME=LOW:HIGH"),
        ("sir --vary beta=0.1:0.1", "two different"),
        ("sir --vary beta=-1:1", "cannot be negative"),
        ("sir --vary betta=0:1", "Did you mean 'beta'"),
        ("seifdr --vary fatality=0:2", "At fatality = 2"),
        ("sir --population 0", "no people"),
        ("sir --time nan", "time"),
        ("sir --days 10", "belongs to --sensitivity"),
        ("sir --sensitivity", "Give --population"),
        ("seifdr --sensitivity --spread 2", "between 0 and 1"),
        ("seifdr --sensitivity --samples 1", "8 or more"),
    ],
)
def test_bad_input_is_refused_with_a_way_out(cli, arguments, words):
    ran = cli("analyze", *arguments.split())
    assert ran.status == 2
    assert words in ran.stderr
