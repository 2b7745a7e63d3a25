import pandas as pd
import pytest
from support.outbreaks import as_flags, network, outbreak

from pendula.studies.kharkiv import TABLE

KHARKIV = ["--cases", TABLE, "--population", 1, "--time-unit", "month", "--from", "2021-07-01", "--free", "beta,gamma"]
KHARKIV += ["--bounds", "beta=0:20", "--bounds", "gamma=0.01:20", "--no-report"]


@pytest.fixture
def files(tmp_path):
    return as_flags(outbreak("sir", {"beta": 0.45}, days=60, regions=network(2)["regions"]), tmp_path)


def test_a_fit_is_written_and_other_commands_take_it(cli, files):
    ran = cli("fit", "sir", *files, "--free", "beta,gamma")
    assert ran.summary["parameters"] == pytest.approx({"beta": 0.45, "gamma": 0.2}, rel=1e-3)
    assert ran.summary["intervals"]["beta"][0] < 0.45 < ran.summary["intervals"]["beta"][1]
    assert ran.summary["warnings"] == []
    rows = pd.read_csv(ran.out / "fit.csv")
    assert ((rows["fitted"] - rows["observed"]) ** 2).mean() ** 0.5 == pytest.approx(ran.summary["rmse"], abs=1e-6)
    assert "If nothing changes" in (ran.out / "report.html").read_text("utf-8")
    assert cli("analyze", ran.out / "fit.json").summary["r0"] == pytest.approx(2.25, rel=1e-3)
    assert cli("simulate", ran.out, "--days", 5).status == 0


def test_values_by_region_and_over_time(cli, files):
    ran = cli("fit", "sir", *files, "--by-region", "beta", "--over-time", "beta", "--changes", "2024-02-01")
    assert list(ran.summary["intervals"]) == [f"beta@{r}@{day}" for day in ("2023-12-31", "2024-02-01") for r in "01"]


def test_columns_of_one_population(cli):
    # The study takes the immune from the table's row, and not from the earlier waves.
    alone = cli("fit", "sir", *KHARKIV, "--observe", "I", "--initial", "R=0.000426").summary
    both = cli("fit", "sir", *KHARKIV, "--observe", "I,R").summary
    assert alone["parameters"] == pytest.approx({"beta": 5.6924, "gamma": 4.3207}, rel=1e-3)
    assert "only beta − gamma" in alone["warnings"][0]
    assert (both["warnings"], both["parameters"]) == ([], pytest.approx({"beta": 1.844921, "gamma": 0.565810}))


def test_a_second_table(cli, files):
    ran = cli("fit", "sir", *files, "--series", files[1], "--observe", "infection,recovery", "--no-report")
    assert ran.summary["rmse_by_series"]["recovery"] > ran.summary["rmse"] > 0


def test_rank(cli, files):
    assert [row["model"] for row in cli("rank", "sis", "sir", *files).summary["models"]] == ["sir", "sis"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bounds", "gamma=0:1"], "--bounds does not apply"),
        (["--bounds", "beta=1"], "not a range"),
        (["--bounds", "beta=2:1"], "the lower first"),
        (["--smooth"], "--over-time"),
        (["--population", 5], "not both"),
        (["--observe", "infection,recovery"], "one for each --series"),
        (["--time-unit", "fortnight"], "time unit"),
    ],
)
def test_bad_flags(cli, files, flags, message):
    ran = cli("fit", "sir", *files, *flags)
    assert (ran.status, message in ran.stderr) == (2, True), ran.stderr
