"""What the trained forecaster makes of each kind of data."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.forecasts import seasons, tables_of, waves
from support.releases import late_reports, released

import pendula
from pendula.forecasting import Known, read_weights

WINTERS = seasons()
LAST_WINTER = {"since": "2027-05-03", "until": "2027-10-04"}


def weekly(values, **further):
    return replace(tables_of(values, period="week", commuters=0, **further), incomplete=0)


def error(backtest):
    return float(backtest.scores["wis"][..., 1:].mean())


def test_a_longer_horizon_adds_weeks_and_changes_none():
    one, four, most = (pendula.forecast(tables_of(waves(140)), horizon=weeks) for weeks in (1, 4, 26))
    assert most.quantiles[:4].equals(four.quantiles) and most.quantiles[:1].equals(one.quantiles)
    assert most.tables()["forecast.csv"]["target_end_date"].max() == most.origin + pd.Timedelta(weeks=26)
    assert "in week 26" in most.findings()[0] and "in week" not in one.findings()[0]
    with pytest.raises(pendula.InputError, match="from 1 to 26"):
        pendula.forecast(weekly(WINTERS), horizon=27)


def test_quantiles_and_the_total_come_from_the_samples():
    forecast = pendula.forecast(weekly(WINTERS[:180]), samples=1500)
    rows = forecast.tables()["samples.parquet"]
    assert list(rows) == ["sample", "horizon", "location", "value"] and len(rows) == 1500 * 4 * 9
    np.testing.assert_array_equal(forecast.paths[..., 0], forecast.paths[..., 1:].sum("region"))
    np.testing.assert_allclose(forecast.paths.median("sample"), forecast.quantiles.sel(level=0.5), atol=0.5)
    assert "samples.parquet" not in pendula.forecast(weekly(WINTERS[:180])).tables()


def test_earlier_years_help_where_there_are_seasons():
    whole, short = (pendula.backtest(weekly(WINTERS).between(first), **LAST_WINTER) for first in (None, "2027-01-04"))
    assert error(whole) < 0.8 * error(short)
    assert whole.scores["coverage_95"].mean() > 0.9
    assert "the time of year and earlier years (+" in pendula.forecast(weekly(WINTERS[:174])).drivers


def test_the_peak_is_foreseen_and_then_remembered():
    week = 156 + WINTERS[156:].sum(axis=1).argmax()
    day, size = weekly(WINTERS).cases.dates[week], WINTERS[week].sum()
    before, after = (pendula.forecast(weekly(WINTERS[: week + shift])) for shift in (-5, 12))
    assert before.peak["date"]["low"] <= day <= before.peak["date"]["high"]
    assert before.peak["size"]["low"] < size < before.peak["size"]["high"] < 4 * size
    assert (after.peak["date"]["median"], after.summary()["peak"]["size"]["median"]) == (day, size)
    assert "should peak" in str(before) and "peaked in the week" in str(after)


def test_without_seasons_there_is_no_peak():
    cycles = 300 * np.exp(np.sin(np.arange(209) * 2 * np.pi / 35))[:, None] * np.ones(8)
    assert "peak" not in pendula.forecast(weekly(np.random.default_rng(0).poisson(cycles))).summary()


def test_a_series_that_leads_helps_and_noise_does_no_harm():
    rng = np.random.default_rng(0)
    course = np.exp(np.cumsum(np.convolve(rng.normal(0, 0.07, 130), np.ones(4), "same")))[:, None] * np.ones(8)
    tables = weekly(rng.poisson(40 * course[:-1] / course.mean()))
    others = {"visits": rng.poisson(3000 * course[1:] / course.mean()), "noise": rng.lognormal(5, 0.3, (129, 8))}
    tables = tables.with_series({name: replace(tables.cases, values=values) for name, values in others.items()})
    gains = pendula.backtest(tables, since=tables.cases.dates[-25], horizon=1).series_gain
    assert gains["visits"][0] > 0.05 and gains["noise"][0] > -0.02
    assert "Visits made recent forecasts" in str(pendula.forecast(tables))


@pytest.mark.parametrize("has_releases", [True, False])
def test_nothing_released_later_changes_a_forecast_in_any_series(has_releases):
    days = pd.date_range("2024-01-01", periods=100)

    def tables(factor):
        def series(name, values):
            def release(day):
                published = values[: day + 1] * (factor if day > 80 else 1)
                return days[day], pendula.Cases(days[: day + 1], ("r0", "r1", "r2"), published)

            releases = pendula.data.Releases.of(map(release, range(60, 100)))
            return pendula.Series(name, releases.latest, releases=releases)

        later = np.where(np.arange(100) > 80, factor, 1)[:, None]
        plain = tables_of(waves(100, 3) * later)
        months = pendula.Cases(days[days.day == 1], ("total",), [[5], [6], [7 * factor], [factor]], period="month")
        further = {"visits": series("visits", waves(100, 3, seed=1)), "tests": plain.cases, "deaths": months}
        return (plain.with_first(series("cases", waves(100, 3))) if has_releases else plain).with_series(further)

    origins = pd.DataFrame({"origin": [days[80]], "as_of": [days[80]]})
    same, other = (pendula.backtest(tables(factor), origins=origins).quantiles for factor in (1, 9))
    assert same.equals(other)
    same, other = (pendula.forecast(tables(factor).as_of(days[80])).quantiles for factor in (1, 9))
    assert same.equals(other)
    assert not same.equals(pendula.forecast(tables(9).as_of(days[81]), until=days[80]).quantiles)


def test_a_nowcast_s_doubt_widens_the_intervals():
    def width(tables):
        low, high = pendula.forecast(tables).quantiles[0, 0].sel(level=[0.025, 0.975])
        return float(high / low)

    late = released(late_reports(waves(70))).cases
    assert width(replace(tables_of(late.values), incomplete=6)) > width(replace(tables_of(waves(70)), incomplete=0))


def test_months_are_forecast_and_scored_as_months():
    months = WINTERS[:208].reshape(52, 4, 8).repeat(3, axis=1).reshape(48, 13, 8).sum(axis=1) // 3
    tables = tables_of(months, period="month")
    forecast = pendula.forecast(tables, until="2027-03-01", horizon=6)
    ends = forecast.tables()["forecast.csv"]["target_end_date"].unique()
    assert list(ends) == list(pd.date_range("2027-04-30", periods=6, freq="ME"))
    assert "March 2027 had" in str(forecast) and "next month" in str(forecast) and forecast.peak
    backtest = pendula.backtest(tables, since="2026-01-01", horizon=2)
    assert backtest.observed.sel(origin="2026-01-31", horizon=2, region="r1") == months[26, 1]
    assert (backtest.skill()["relative_wis"] < 0.7).all()
    assert "next month" in str(pendula.report(tables))
    with pytest.raises(pendula.InputError, match="from 1 to 6"):
        pendula.forecast(tables, horizon=7)


def test_percentages_stay_in_their_unit_and_their_total_is_a_mean():
    people = np.arange(1, 9) * 1e5
    tables = weekly(WINTERS[:190] / WINTERS.max() * 99, counts="percent", people=people)
    forecast = pendula.forecast(tables)
    np.testing.assert_allclose(forecast.paths[..., 0], forecast.paths[..., 1:].values @ people / people.sum())
    assert forecast.paths.max() <= 100 and float(forecast.quantiles[0, 0, 11]) == pytest.approx(
        float(forecast.observed[-1, 0]), 0.4
    )
    assert "cases" not in str(forecast).lower()
    assert (pendula.backtest(tables, since="2027-05-03").skill()["relative_wis"] < 1).all()


@pytest.mark.parametrize(
    "counts",
    [
        WINTERS * 0,
        WINTERS[:, 0],
        WINTERS // 200,
        np.where(np.arange(209)[:, None] % 52 < 15, np.nan, WINTERS),
        WINTERS * 0 + 7,
        WINTERS[:3],
    ],
    ids=["zeros", "one region", "rare", "no reports in summer", "constant", "three weeks"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_years_give_finite_forecasts_near_their_counts(counts):
    quantiles = pendula.forecast(weekly(counts[:180]), horizon=8).quantiles[:, 1:]
    assert np.isfinite(quantiles).all()
    assert (quantiles.sel(level=0.5) <= 1.5 * np.nanmax(counts)).all()


def test_other_weights_give_another_forecast(tmp_path):
    own = read_weights()
    own.first(1).save(tmp_path / "one.npz")
    own.save(tmp_path / "all.npz")
    usual, same, other = (
        pendula.forecast(weekly(WINTERS[:180]), weights=file).quantiles
        for file in (None, tmp_path / "all.npz", tmp_path / "one.npz")
    )
    assert usual.equals(same) and not usual.equals(other)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: None, "Cannot read"),
        (lambda file: file.write_text("weights"), "holds no weights"),
        (lambda file: np.savez(file, format=99), "its format is 99"),
        (lambda file: np.savez(file, format=np.array([{}])), "holds no weights"),
        (lambda file: replace(read_weights(), layers=read_weights().layers[1:]).save(file), "holds no weights"),
    ],
    ids=["absent", "text", "later format", "pickled", "other shapes"],
)
def test_another_file_is_no_weights(tmp_path, write, message):
    write(tmp_path / "w.npz")
    with pytest.raises(pendula.InputError, match=message):
        pendula.forecast(weekly(WINTERS), weights=tmp_path / "w.npz")


@pytest.mark.parametrize("days", [21, 70])
def test_hundreds_of_empty_regions_add_little_to_an_outbreak_s_total(days):
    cases = np.zeros((days, 303))
    cases[:, :3] = np.random.default_rng(0).poisson(1, (days, 3))
    total = pendula.forecast(replace(tables_of(cases), incomplete=0)).quantiles.sel(region="total")
    assert (total.sel(level=0.025) < 21).all() and (total.sel(level=0.975) > 21).all()
    assert 14 < total[0].sel(level=0.5) < 32 and total[3].sel(level=0.5) < 50


def test_an_outbreak_that_is_still_spreading_is_expected_to_go_on():
    arrivals = np.sqrt(np.arange(120)) * 7  # in days
    cases = np.random.default_rng(0).poisson(np.exp(0.08 * (np.arange(84)[:, None] - arrivals) - 2))
    total = pendula.forecast(replace(tables_of(cases[:56]), incomplete=0)).quantiles.sel(region="total", level=0.5)
    assert (total > 0.6 * cases[56:].reshape(4, -1).sum(axis=1)).all()


def test_the_interval_holds_a_new_epidemic_that_goes_on_doubling():
    cases = np.random.default_rng(0).poisson(5 * 2 ** np.arange(12)[:, None] * np.ones(4))
    upper = pendula.forecast(weekly(cases[:8], people=1e8)).quantiles.sel(region="total", level=0.975)
    assert (upper > cases[8:].sum(axis=1)).all()


@pytest.mark.parametrize("counts", ["new", "percent"])
def test_only_the_last_year_is_screened_and_the_weeks_before_it_stand_as_reported(counts):
    days = waves(7 * 120) / (1 if counts == "new" else 50)
    days[100] = np.nan
    known = Known.of(replace(tables_of(days, counts=counts), incomplete=0), read_weights(), 1 / 3, 0)
    weeks = days.reshape(120, 7, -1)
    expected = weeks.sum(axis=1) if counts == "new" else np.nanmean(weeks, axis=1)
    assert len(known.present.history.dates) < 400
    np.testing.assert_allclose(known.predictor.panel.values, expected, rtol=0.1)
    np.testing.assert_allclose(known.predictor.panel.values[:60], expected[:60])


def test_weeks_of_zeros_and_then_their_backlog_move_no_forecast():
    steady = np.random.default_rng(0).poisson([400, 240, 150, 100, 60, 40], (60, 6)).astype(float)
    held = steady.copy()
    held[-4:, 0] = 0, 0, 0, steady[-4:, 0].sum()
    usual, late = (pendula.forecast(weekly(each)) for each in (steady, held))
    np.testing.assert_allclose(late.quantiles.sel(level=0.5), usual.quantiles.sel(level=0.5), rtol=0.15)
    assert "oddities in reporting" in late.drivers


def test_noise_gets_no_credit_for_merely_being_there():
    rng = np.random.default_rng(3)
    course = 500 * np.exp(np.cumsum(rng.normal(0, 0.25, (120, 1)), axis=0))
    tables = weekly(rng.poisson(course * np.ones(8)))
    gains = []
    for _ in range(4):
        noise = replace(tables.cases, values=rng.poisson(rng.gamma(5, 20, (120, 8))))
        gains.append(pendula.forecast(tables.with_series({"noise": noise})).series_gain["noise"])
    assert np.mean(gains) < 0.01


def test_a_backtest_credits_no_series_that_does_as_well_in_the_wrong_weeks():
    tables = weekly(WINTERS[:190])
    tables = tables.with_series({"steady": replace(tables.cases, values=np.full((190, 8), 50))})
    assert max(pendula.backtest(tables, since=tables.cases.dates[-12]).series_gain["steady"]) <= 0


def test_a_usual_season_drives_its_months_and_the_drivers_add_up():
    months = np.random.default_rng(0).poisson(200 * np.exp(1.3 * np.sin(np.arange(1, 73) * np.pi / 6)))
    forecast = pendula.forecast(tables_of(months, period="month"))
    whole, *parts = map(int, re.findall(r"[+-]?\d+(?=%)", forecast.drivers))
    assert whole == sum(parts) and "sum of: the time of year" in forecast.drivers
    assert re.search(r"should peak in \w+ 2030 \(95% interval \w+ 2030 to", str(forecast))
