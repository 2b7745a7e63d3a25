from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.forecasts import tables_of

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
    usual, trend = (pendula.forecast(each).trends.iloc[1] for each in (clean, lumpy))
    assert trend["reported"] == values[-7:, 0].sum()
    assert usual["expected_next_week"] < trend["expected_next_week"] < trend["reported"]
