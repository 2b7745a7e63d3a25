"""Scenarios on the forecast and on a saved fit, in Python and as a command."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.forecasts import daily_cases
from support.user_models import sketch

import pendula
from pendula import InputError, Measure, Plan
from pendula.forecasting import outlook_of


@pytest.fixture(scope="module")
def tables():
    return pendula.demo_tables()


@pytest.fixture(scope="module")
def flags(tables, tmp_path_factory):
    folder, given = tmp_path_factory.mktemp("tables"), []
    for flag, table in (("cases", tables.cases), ("regions", tables.regions), ("commuters", tables.commuting)):
        table.to_frame().to_csv(folder / f"{flag}.csv", index=False)
        given += [f"--{flag}", folder / f"{flag}.csv"]
    return given


def test_no_measures_is_the_forecast_and_later_cases_play_no_part(tables):
    origin = tables.cases.dates[150]
    ahead = outlook_of(tables.between(end=origin), runs=40, seed=2)
    expected = daily_cases(ahead).sum(axis=(1, 2))
    result = pendula.scenarios(tables, until=origin, runs=40, seed=2)
    cases = result.data["cases"].sel(scenario="No measures", region="total")
    np.testing.assert_allclose(cases, np.quantile(expected, cases["quantile"]), rtol=1e-6)
    assert result.data["date"].values[0] == origin + pd.Timedelta(days=1)
    assert (result.data["averted"].isel(scenario=1) > 0).all()


def test_a_trigger_sees_the_observed_week_before_the_forecast(tables):
    incidence = 1e5 * outlook_of(tables, runs=4).recent.sum(axis=0) / tables.regions.population
    brake = Measure("fewer-contacts", share=0.5, above=float(np.median(incidence)), until=1)
    days = pendula.scenarios(tables, Plan([brake]), runs=4).data["days_in_force"].values[1, 1:]
    np.testing.assert_array_equal(days, incidence > np.median(incidence))


def test_the_forecast_takes_no_other_start(tables):
    with pytest.raises(InputError, match="no `engine`"):
        pendula.scenarios(tables, engine="stochastic")
    with pytest.raises(InputError, match="its own dates"):
        pendula.scenarios(tables, Plan([Measure("quarantine", share=0.5)], start="1999-01-01"), runs=4)


def test_the_command_writes_its_default_plan_and_runs_it_again(cli, flags):
    flags = [*flags, "--incomplete", 0]
    first = cli("scenarios", *flags, "--runs", 20)
    assert len(first.summary["scenarios"]) == 3
    assert first.summary["assumptions"][-1] in first.stdout
    frame = pd.read_csv(first.out / "scenarios.csv", dtype={"region": str})
    assert len(frame) == 3 * 31
    assert (frame["averted_low"] <= frame["averted"]).all() and (frame["averted"] <= frame["averted_high"]).all()
    sums = frame.groupby(frame["region"] == "total")["averted_mean"].sum()
    assert sums[True] == pytest.approx(sums[False])
    assert "What this assumes" in (first.out / "report.html").read_text("utf-8")
    again = cli("scenarios", *flags, "--runs", 20, "--plan", first.out / "default-plan.toml")
    assert (again.out / "scenarios.csv").read_bytes() == (first.out / "scenarios.csv").read_bytes()


def test_a_saved_fit_runs_again_if_the_plan_starts_where_it_does(cli, flags, tables, tmp_path):
    fit = pendula.fit("sir", tables, until=tables.cases.dates[40], parameters={"reporting": 0.5})
    fit.save(tmp_path / "fit")
    (tmp_path / "plan.toml").write_text(Plan(Measure("quarantine", share=0.5), start=tables.cases.dates[0]).to_toml())
    ran = cli("scenarios", "--model", tmp_path / "fit", *flags[2:], "--days", 41, "--plan", tmp_path / "plan.toml")
    # The fitted cases also have a weekly rhythm.
    assert ran.summary["scenarios"][0]["cases"] == pytest.approx(float(fit.fitted.sum()), rel=0.03)
    days = pd.read_csv(ran.out / "scenario_days.csv")
    assert days["date"][0] == f"{tables.cases.dates[0]:%Y-%m-%d}"
    anew = cli("scenarios", "--model", tmp_path / "fit", "--population", 1000, "--initial", "I=5", "--set", "beta=0")
    assert anew.summary["scenarios"][0]["cases"] == 0


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        ([], "or --model"),
        (["--model", "sir"], "--population"),
        (["--model", "seifdr", "--until", "2024-01-01"], "--days"),
        (["--model", "seifdr", "--plan", "missing.toml"], "missing.toml cannot be read"),
    ],
)
def test_the_command_says_what_is_missing(cli, arguments, way_out):
    ran = cli("scenarios", *arguments)
    assert ran.status == 2
    assert way_out in ran.stderr


def test_a_model_in_months_has_its_measures_in_months():
    monthly = replace(pendula.load_model("sir"), time_unit="month")
    text = str(pendula.scenarios(model=monthly, population=10_000, initial={"I": 10}, days=60))
    assert "two months later" in text and "from month 3" in text and "from day" not in text


def test_the_transmission_rate_comes_from_the_cases_whatever_its_name(tables):
    model = sketch("S I R", "S>I: contacts * risk * contact(I); I>R: beta", contacts=4, risk=0.1, beta=0.2)
    for source, name in (("seir", "beta"), (model, "contacts"), (model, "risk")):
        with pytest.raises(InputError, match=f"takes {name} from the cases"):
            pendula.scenarios(tables, model=source, parameters={name: 1.9})


def test_on_cases_a_saved_fit_gives_its_values_under_those_that_are_set(tables):
    fit, ids = pendula.load_fit(Path(__file__).parents[1] / "released/c68320d/fit"), tables.regions.ids
    name = next(name for name in fit.model.parameters if name != fit.model.roles.transmission)
    values = dict.fromkeys(ids, fit.model.defaults[name]) | {ids[0]: 0.5}
    ours, expected = (
        pendula.scenarios(tables, model=model, parameters={name: given}, runs=4, days=7).to_frame()
        for model, given in ((fit, {ids[0]: 0.5}), (fit.model, values))
    )
    pd.testing.assert_frame_equal(ours, expected)
