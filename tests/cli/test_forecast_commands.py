import pandas as pd
import pytest
from support.forecasts import tables_of, waves

HUB = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
LEVELS = "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 0.95 0.975 0.99"


@pytest.fixture
def flags(tmp_path):
    tables, given = tables_of(waves(100, regions=3)), []
    for name, table in {"cases": tables.cases, "regions": tables.regions, "commuters": tables.commuting}.items():
        table.to_frame().to_csv(tmp_path / f"{name}.csv", index=False)
        given += [f"--{name}", tmp_path / f"{name}.csv"]
    return given


def test_forecast_writes_the_hub_format(cli, flags):
    ran = cli("forecast", *flags, "--until", "2024-03-30")
    assert ran.summary["reference_date"] == "2024-03-30"
    table = pd.read_csv(ran.out / "forecast.csv", dtype=str)
    assert ",".join(table) == HUB
    assert len(table) == 4 * 4 * 23
    assert " ".join(table["output_type_id"].unique()) == LEVELS
    assert list(table["location"].unique()) == ["total", "r0", "r1", "r2"]
    assert list(table["target_end_date"].unique()) == ["2024-04-06", "2024-04-13", "2024-04-20", "2024-04-27"]
    assert "Where cases are rising" in (ran.out / "report.html").read_text("utf-8")


def test_backtest_writes_forecasts_and_scores(cli, flags):
    ran = cli("backtest", *flags, "--from", "2024-01-06", "--until", "2024-02-03")
    assert ran.summary["origins"] == {"count": 2, "first": "2024-01-27", "last": "2024-02-03"}
    assert "3 origins were left out" in ran.stdout
    assert ",".join(pd.read_parquet(ran.out / "forecasts.parquet")) == HUB
    scores = pd.read_csv(ran.out / "scores.csv")
    assert len(scores) == 16
    assert list(scores["relative_wis"]) == pytest.approx(list(scores["wis"] / scores["baseline_wis"]), abs=1e-3)


def test_too_short_a_history_says_what_is_needed(cli, flags):
    ran = cli("forecast", *flags, "--until", "2024-01-10")
    assert ran.status == 2
    assert "at least 3 weeks" in ran.stderr


def test_missing_populations_name_both_ways_out(cli, flags):
    ran = cli("forecast", "--cases", flags[flags.index("--cases") + 1])
    assert ran.status == 2 and "--regions" in ran.stderr and "--population" in ran.stderr


def test_from_and_set_reach_the_forecast(cli, flags):
    summary = cli("forecast", *flags, "--from", "2024-03-06", "--set", "gamma=0.5").summary
    assert summary["transmission"]["generation_time"] == pytest.approx(3 + 2, abs=0.1)
    assert "With 5 weeks of cases" in " ".join(summary["notes"])
    assert "cannot be set" in cli("backtest", *flags, "--set", "beta=1").stderr
