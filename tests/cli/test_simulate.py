import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.user_models import VARIANTS

import pendula

ONE_REGION = ("simulate", "sir", "--population", 5000, "--initial", "I=10", "--days", 30)


@pytest.fixture
def network(tmp_path):
    (tmp_path / "regions.csv").write_text('id,name,population\n01,Alpha,4000\n"b,c",Beta,6000\n')
    (tmp_path / "commuters.csv").write_text('origin,destination,commuters\n01,"b,c",900\n')
    return "--regions", tmp_path / "regions.csv", "--commuters", tmp_path / "commuters.csv"


def table(ran, name="trajectories.csv"):
    assert ran.status == 0, ran.stderr
    return pd.read_csv(ran.out / name, dtype={"region": str})


def test_one_region_is_written_as_the_library_computes_it(cli):
    ran = cli(*ONE_REGION)
    assert (ran.out / "trajectories.csv").read_text().startswith("run,time,region,S,I,R\n0,0,all,4990,10,0\n")
    expected = pendula.simulate("sir", 5000, days=30, initial={"I": 10}).I.values.ravel()
    assert table(ran).I.tolist() == pytest.approx(expected, rel=1e-4)
    assert ran.summary["median"]["peak_time"] == expected.argmax()


@pytest.mark.parametrize("engine", ["stochastic", "agents"])
def test_the_same_seed_gives_the_same_file_on_one_and_two_workers(cli, network, engine):
    command = ("simulate", "seir", *network, "--initial", "I@01=20", "--days", 20, "--engine", engine, "--runs", 40)
    one, two, other = (table(cli(*command, *more)) for more in (["--workers", 1], ["--workers", 2], ["--seed", 1]))
    assert one.equals(two)
    assert not one.equals(other)
    assert one.iloc[:2].values.tolist() == [[0, 0, "01", 3980, 0, 20, 0], [0, 0, "b,c", 6000, 0, 0, 0]]
    assert len(one) == 40 * 21 * 2


def test_every_format_holds_the_same_numbers(cli, network):
    command = ("simulate", "sir", *network, "--days", 9, "--engine", "stochastic", "--runs", 5)
    text = table(cli(*command))
    parquet = pd.read_parquet(cli(*command, "--format", "parquet").out / "trajectories.parquet")
    netcdf = xr.load_dataset(cli(*command, "--format", "netcdf").out / "trajectories.nc", engine="scipy")
    assert parquet.values.tolist() == text.values.tolist() == netcdf.to_dataframe().reset_index().values.tolist()
    reduced = cli(*command, "--quantiles")
    medians = table(reduced, "quantiles.csv").query("quantile == 0.5")
    assert medians.I.tolist() == text.groupby(["time", "region"]).I.median().tolist()
    assert not (reduced.out / "trajectories.csv").exists()


def test_a_recorded_flow_counts_up_from_zero(cli):
    rows = table(cli(*ONE_REGION, "--record", "infection"))
    assert rows.infection.tolist() == pytest.approx(4990 - rows.S)


def test_a_change_holds_from_its_day_and_in_its_region(cli, network):
    flags = ("--set", "beta=0.5", "--change", "10:beta@01=0", "--change", "20:beta=0", "--days", 30)
    left = table(cli("simulate", "sir", *network, *flags)).pivot(index="time", columns="region", values="S")
    assert (left.diff() < -1e-9).sum().to_dict() == {"01": 10, "b,c": 20}


def test_a_smooth_change_moves_in_a_straight_line(cli):
    rows = table(cli(*ONE_REGION, "--set", "beta=0", "--set", "gamma=0", "--change", "20:gamma=0.1", "--smooth"))
    assert rows.I[20] == pytest.approx(10 * np.exp(-1), rel=1e-4)


def test_age_groups_are_summed_and_also_written_apart(cli, tmp_path):
    (tmp_path / "ages.csv").write_text("group,population\nyoung,1\nold,3\n")
    ran = cli(*ONE_REGION, "--ages", tmp_path / "ages.csv", "--engine", "stochastic")
    assert table(ran).I.tolist() == table(ran, "trajectories-by-age.csv").groupby("time").I.sum().tolist()


def test_a_saved_fit_brings_its_regions_start_and_values(cli, tmp_path, network):
    regions = pendula.Regions(["01", "b,c"], [4000, 6000])
    truth = pendula.simulate("sir", regions, days=30, initial={"I": 20}, parameters={"beta": 0.33})
    cases = truth.I.to_dataframe("cases").reset_index()
    cases["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(cases["time"], "D")
    cases[["date", "region", "cases"]].to_csv(tmp_path / "cases.csv", index=False)
    fitted = cli("fit", "sir", *network[:2], "--cases", tmp_path / "cases.csv", "--counts", "prevalence")
    assert table(cli("simulate", fitted.out, "--days", 30)).I.tolist() == pytest.approx(cases["cases"], rel=0.01)


def test_figures_are_drawn_only_when_asked(cli):
    command = (*ONE_REGION, "--engine", "stochastic", "--runs", 5)
    assert not (cli(*command).out / "figures").exists()
    assert "Share of runs" in (cli(*command, "--figures").out / "figures/density.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--engine stochastic --tolerance 1e-3", "has no --tolerance"),
        ("--step 0.5", "adaptive has no --step"),
        ("--solver rk4 --tolerance 1e-3", "rk4 has no --tolerance"),
        ("--engine agents --solver exact", "has no --solver"),
        ("--home-size 4", "has no --home-size"),
        ("--solver exact", "not a solver"),
        ("--engine stochastik", "Did you mean 'stochastic'"),
        ("--format xls", "not a file format"),
        ("--record infektion", "Did you mean 'infection'"),
        ("--change beta=0.2", "DAY:NAME=VALUE"),
        ("--change 31:beta=0.2", "days 0 to 30"),
        ("--change 3:beta=-1", "cannot be negative"),
        ("--change 3:betta=1", "Did you mean 'beta'"),
        ("--smooth", "--change"),
        ("--age-contacts contacts.csv", "--ages"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(cli, flags, message):
    ran = cli(*ONE_REGION, *flags.split())
    assert (ran.status, message in ran.stderr, ran.out.exists()) == (2, True, False), ran.stderr


def test_a_population_beside_regions_is_refused(cli, network):
    assert "Keep one" in cli(*ONE_REGION, *network).stderr


def test_names_with_commas_keep_their_columns(cli, tmp_path):
    (tmp_path / "m.toml").write_text(VARIANTS, "utf-8")
    ran = cli("simulate", tmp_path / "m.toml", "--population", "1000", "--days", "3")
    assert ran.status == 0, ran.stderr
    table = pd.read_csv(ran.out / "trajectories.csv")
    assert "I[old,none]" in table and table["I[old,none]"].notna().all()
