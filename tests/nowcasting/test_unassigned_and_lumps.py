from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.forecasts import tables_of
from support.outbreaks import noisy, outbreak, with_values

import pendula

FALLING = (np.exp(-0.03 * np.arange(84))[:, None] * [400, 200, 600, 300]).round()


def with_unassigned(values, unassigned):
    tables = replace(tables_of(values), incomplete=0)
    return tables.with_cases(tables.cases.with_details(unassigned=pd.Series(unassigned, tables.cases.dates)))


def test_cases_of_no_region_make_no_falling_region_rise():
    forecast = pendula.forecast(with_unassigned(FALLING, np.arange(84) // 77 * 90.0))
    local = forecast.trends.iloc[1:]
    assert "rising" not in set(local["trend"]) and (local["growth_low"] < 0.85).all()
    assert (local["cases_low"] == local["reported"]).all() and (local["cases_high"] > local["cases"]).all()
    assert "630 have no known region" in forecast.findings()[0]


def test_a_fit_counts_the_cases_of_no_region():
    run = pendula.simulate("sir", 1e6, days=50, initial={"I": 50}, parameters={"beta": 0.3}, record=["infection"])
    cases = np.diff(run["infection"].values.ravel())[:, None] * [1, 1]
    lost = 0.4 * (np.arange(50) >= 30)[:, None] * cases
    tables = with_unassigned((cases - lost).round(), lost.sum(axis=1).round())
    assert pendula.fit("sir", tables, loss="poisson").parameters["beta"] == pytest.approx(0.3, rel=0.01)


def test_a_lump_that_has_passed_stays_reported_and_leaves_the_forecast_alone():
    values = FALLING.copy()
    values[-3, 0] += 1500
    clean, lumpy = (pendula.forecast(replace(tables_of(each), incomplete=0)) for each in (FALLING, values))
    assert lumpy.trends["cases"][1] == values[-7:, 0].sum()
    np.testing.assert_allclose(lumpy.trends["expected_next_week"], clean.trends["expected_next_week"], rtol=0.05)
    shared = pendula.forecast(with_unassigned(FALLING, 600.0 * (np.arange(84) == 81)))
    np.testing.assert_allclose(shared.trends["expected_next_week"], clean.trends["expected_next_week"], rtol=0.1)


def test_a_region_without_any_case_has_no_r_and_no_growth():
    empty = pendula.forecast(replace(tables_of(FALLING * [1, 1, 1, 0]), incomplete=0)).trends.iloc[-1]
    assert empty[["r", "growth", "growth_high"]].isna().all() and empty["incidence"] == 0


@pytest.mark.parametrize("dump", [500, 5000])
def test_a_lump_on_the_last_day_may_be_a_rise_or_nothing(dump):
    values = FALLING.copy()
    values[-1, 0] += dump
    clean, lumpy = (replace(tables_of(each), incomplete=0).with_timing(5) for each in (FALLING, values))
    usual, r = (pendula.estimate_transmission(each).data.isel(date=-1, region=1) for each in (clean, lumpy))
    assert r["r_low"] < usual["r"] < 1 < r["r_high"]
    usual, forecast = (pendula.forecast(each) for each in (clean, lumpy))
    low, middle, high = forecast.quantiles.isel(horizon=0, region=1).sel(level=[0.025, 0.5, 0.975]).values
    assert forecast.trends["reported"][1] == values[-7:, 0].sum()
    assert low < usual.trends["expected_next_week"][1] and high > dump
    assert middle == pytest.approx(usual.trends["expected_next_week"][1], rel=0.1)
    assert f"{forecast.origin:%Y-%m-%d} has about" in str(forecast.notes)


def test_a_fit_leaves_out_a_lump_on_the_last_day():
    tables = noisy(outbreak("seir", {"beta": 0.47}, days=42), size=50)
    values = tables.cases.values.copy()
    values[-1] += values[-7:].sum()
    clean, lumpy = (pendula.fit("seir", each).parameters["beta"] for each in (tables, with_values(tables, values)))
    assert lumpy == pytest.approx(clean, rel=0.05)


def test_a_skipped_week_of_a_fall_is_no_rise():
    weeks = (3000 * 0.7 ** np.arange(-5, 7).clip(0)[:, None] * [1, 2]).round()
    weeks[-1], weeks[-2] = weeks[-2:].sum(axis=0), 0
    cases = pendula.Cases(pd.date_range("2024-01-07", periods=12, freq="7D"), ["A", "B"], weeks, period="week")
    tables = pendula.Tables(regions=pendula.Regions(["A", "B"], [1e6, 2e6]), cases=cases, incomplete=0)
    total = pendula.forecast(tables.with_timing(7)).trends.iloc[0]
    assert total["growth"] == pytest.approx(0.7, abs=0.15) and total["r"] < 1


@pytest.mark.parametrize(("growth", "leap", "may_be_level"), [(1, 3, True), (2.5, 1, False)])
def test_r_allows_for_a_week_that_leaps_but_not_for_a_steady_rise(growth, leap, may_be_level):
    weeks = (200 * growth ** np.arange(-7, 5).clip(0)[:, None]).round()
    weeks[-1] *= leap
    cases = pendula.Cases(pd.date_range("2024-01-07", periods=12, freq="7D"), ["A"], weeks, period="week")
    tables = pendula.Tables(regions=pendula.Regions(["A"], [1e7]), cases=cases, incomplete=0)
    total = pendula.forecast(tables.with_timing(7)).trends.iloc[0]
    assert total["trend"] == "rising" and total["r"] > 2
    assert (total["r_low"] < 1) == may_be_level


def test_r_allows_for_a_week_that_doubles_amid_noise():
    """A level of 1,000 that scatters by a tenth, so R is 1."""
    dates, regions = pd.date_range("2024-01-07", periods=30, freq="7D"), pendula.Regions(["A"], [1e7])
    weeks = np.random.default_rng(0).negative_binomial(100, 100 / 1100, (20, 30, 1)) * np.r_[np.ones(29), 2][:, None]
    tables = (pendula.Tables(regions=regions, cases=pendula.Cases(dates, ["A"], each, period="week")) for each in weeks)
    lows = [pendula.estimate_transmission(each, generation_time=5).summary()["r_low"] for each in tables]
    assert np.mean(np.less(lows, 1)) >= 0.7


def test_counts_that_are_all_censored_are_forecast_with_their_noise(tmp_path):
    counts = np.random.default_rng(0).poisson([2, 40], (30, 2))
    frame = pd.DataFrame(counts, pd.date_range("2024-01-07", periods=30, freq="7D", name="date"), ["A", "B"])
    frame.astype(str).where(counts >= 5, "<5").to_csv(tmp_path / "cases.csv")
    regions = pd.DataFrame({"id": ["A", "B"], "population": [1e4, 1e5]})
    forecast = pendula.forecast(pendula.read_tables(cases=tmp_path / "cases.csv", regions=regions, incomplete=0))
    low, high = forecast.quantiles.sel(horizon=1, region="A", level=[0.025, 0.975]).values
    assert low == 0 and high >= 4


@pytest.mark.parametrize(("gap", "is_exact"), [(slice(-9, -5), False), (slice(-5, -2), True)])
def test_a_gap_in_a_running_total_leaves_the_week_exact_only_if_it_lies_within(gap, is_exact):
    totals = pd.DataFrame(FALLING.cumsum(axis=0)[:, :2], pd.date_range("2024-01-01", periods=84, name="date"), [*"AB"])
    totals.iloc[gap, 0] = np.nan
    regions = pd.DataFrame({"id": ["A", "B"], "population": [1e6, 1e6]})
    row = pendula.forecast(pendula.read_tables(cases=totals, regions=regions, counts="cumulative")).trends.iloc[1]
    assert row["cases_low"] <= FALLING[-7:, 0].sum() <= row["cases_high"]
    assert (row["cases_low"] == row["cases_high"]) == is_exact
