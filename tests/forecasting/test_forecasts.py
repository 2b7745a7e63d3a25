from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.forecasts import tables_of, waves

import pendula
from pendula.views.pages import Figure

CASES = waves(140)
SUMS = pd.DataFrame(CASES).rolling(7).sum().to_numpy()


def medians(tables):
    return pendula.forecast(tables).quantiles.sel(level=0.5)


def test_changing_or_cutting_later_data_changes_nothing():
    changed = CASES.copy()
    changed[100:] = np.where(CASES[100:] % 2, np.nan, 1e4)
    whole, *others = (
        pendula.forecast(replace(tables_of(cases), incomplete=0), until="2024-04-09")
        for cases in (CASES, changed, CASES[:100])
    )
    for other in others:
        for name, table in whole.tables().items():
            pd.testing.assert_frame_equal(other.tables()[name], table, check_exact=True)
    changed[99] += 50
    assert (
        pendula.forecast(replace(tables_of(changed), incomplete=0), until="2024-04-09").quantiles != whole.quantiles
    ).any()


def test_steady_growth_is_continued():
    cases = 100 * np.exp(0.03 * np.arange(168))[:, None] * [1, 3]
    expected = cases[140:].reshape(4, 7, 2).sum(axis=1)
    quantiles = pendula.forecast(tables_of(cases[:140], people=1e8)).quantiles[:, 1:]
    np.testing.assert_allclose(quantiles[0].sel(level=0.5), expected[0], rtol=0.05)
    np.testing.assert_allclose(quantiles[1].sel(level=0.5), expected[1], rtol=0.12)
    # Real rises end: after eight steady weeks, the corpus has a median of half the steady count four weeks later.
    assert (quantiles.sel(level=0.5).diff("horizon") > 0).all()
    assert (quantiles.sel(level=0.5) > 0.6 ** (np.arange(1, 5)[:, None] / 4) * expected).all()
    assert (quantiles.sel(level=0.975) > expected).all()


def test_shared_shocks_keep_the_totals_interval_wide():
    week = pendula.forecast(tables_of(waves(140, regions=40))).quantiles.sel(horizon=4)
    widths = week.sel(level=0.975) - week.sel(level=0.025)
    assert widths[0] > 3 * np.sqrt((widths[1:] ** 2).sum())


@pytest.mark.parametrize(
    "tables",
    [tables_of(SUMS[6::7], period="week"), tables_of(SUMS / 10, counts="incidence7"), tables_of(CASES, commuters=0)],
    ids=["weekly", "incidence", "no commuters"],
)
def test_other_forms_of_the_same_cases_give_much_the_same(tables):
    # Weekly rows lack the last days' news, so a single region may differ as far as the forecast is unsure.
    other, daily = medians(tables)[0], pendula.forecast(tables_of(CASES)).quantiles[0]
    np.testing.assert_allclose(other[0], daily[0].sel(level=0.5), rtol=0.1)
    np.testing.assert_allclose(other, daily.sel(level=0.5), rtol=0.12)
    assert ((daily.sel(level=0.1) < other) & (other < daily.sel(level=0.9))).all()


def test_a_region_with_a_gap_follows_the_others_and_one_without_reports_is_left_out():
    cases = CASES.copy()
    cases[:, 0], cases[-10:, 1] = np.nan, np.nan
    forecast = pendula.forecast(tables_of(cases))
    np.testing.assert_allclose(forecast.quantiles.sel(level=0.5)[0, 1:], medians(tables_of(CASES))[0, 2:], rtol=0.35)
    assert forecast.summary()["stopped"] == ["r0"] and "estimated for r1" in " ".join(forecast.notes)


@pytest.mark.parametrize(
    "tables",
    [
        tables_of(CASES * 0),
        tables_of(CASES[:21, 0], commuters=0),
        tables_of(waves(140, level=0.05)),
        tables_of(CASES, people=[0, 50, 1e3, 1e6, 1e6, 1e6]),
        tables_of(np.exp(0.3 * np.arange(40))),
    ],
    ids=["zeros", "short", "rare", "few residents", "explosive"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_extreme_inputs_give_ordered_counts_within_the_population(tables):
    forecast = pendula.forecast(tables)
    assert (forecast.quantiles >= 0).all()
    assert (forecast.quantiles.diff("level") >= 0).all()
    assert (forecast.quantiles[:, 1:, -1] <= tables.regions.population).all()
    assert "nan" not in str(forecast)


def test_rising_and_falling_regions_are_told_apart():
    cases = np.exp(np.arange(-60, 0)[:, None] * [0.04, -0.04, 0]) * [100, 100, 0.3]
    forecast = pendula.forecast(tables_of(cases, commuters=0))
    assert list(forecast.trends["trend"][1:]) == ["rising", "falling", "unclear"]
    assert forecast.summary()["rising"] == ["r0"]


@pytest.mark.parametrize(
    ("tables", "until", "message"),
    [
        (tables_of(CASES[:15]), None, "at least 3 weeks .* 15 days.* 2024-01-21 or later"),
        (tables_of(CASES), "2030-01-01", "The cases end on 2024-05-19"),
        (tables_of(CASES, counts="prevalence"), None, "needs new cases"),
        (tables_of(CASES[:2], period="month"), None, "at least 3 months"),
        (tables_of(CASES * np.nan), None, "are missing"),
        (replace(tables_of(CASES), regions=None), None, "regions="),
    ],
)
def test_what_cannot_be_forecast_is_refused(tables, until, message):
    with pytest.raises(pendula.InputError, match=message):
        pendula.forecast(tables, until=until)


def test_a_forecast_and_its_r_can_be_drawn():
    forecast = pendula.forecast(tables_of(CASES))
    for result, title in [(forecast, "Cases in the week"), (forecast.transmission, "R (infections")]:
        svg = Figure("f", pendula.plot(result), "").images()["figures/f.svg"]
        assert title in svg
        assert "NaN" not in svg
