import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support.forecasts import tables_of, waves

import pendula
from pendula.forecasting import progression_for
from pendula.nowcasting import Present, estimate_rt


def test_a_step_in_a_simulated_epidemic_is_recovered():
    frame = tables_of(np.zeros((1, 4)), people=1e8, commuters=0.2)
    beta = pendula.Schedule({0: 0.28, 70: 0.16})
    initial = {"E": {"r0": 3000, "r2": 300}}
    run = pendula.simulate(
        "seir", commuting=frame.commuting, days=130, parameters={"beta": beta}, initial=initial, record=["onset"]
    )
    weekdays = np.where(np.arange(130) % 7 > 4, 0.5, 1.2)[:, None]
    trials = np.random.default_rng(0).poisson(np.diff(run["onset"][0], axis=0) * weekdays, (10, 130, 4))
    timing = progression_for(frame.regions, {"alpha": 1 / 3, "gamma": 0.2})
    presents = [Present.of(tables_of(cases, people=1e8, commuters=0.2), 1 / 3) for cases in trials]
    estimates = [estimate_rt(present, progression=timing).data for present in presents]
    data = xr.concat(estimates, "trial")
    for days, true in [(slice("2024-02-15", "2024-03-09"), 1.4), (slice("2024-04-05", None), 0.8)]:
        part = data.sel(date=days)
        np.testing.assert_allclose(part["r"].mean(["date", "trial"]), true, rtol=0.02)
        assert ((part["r_low"] < true) & (true < part["r_high"])).mean() > 0.9


@pytest.mark.parametrize("period", ["day", "week"])
def test_steady_growth_gives_the_r_of_lotkas_equation(period):
    days = np.arange(0, 140, 7 if period == "week" else 1)
    result = pendula.estimate_transmission(tables_of(1e4 * np.exp(0.03 * days), period=period), generation_time=5)
    assert float(result.data["r"][-1, 0]) == pytest.approx((1 + 0.03 * 5 / 4) ** 4, rel=0.003)


def test_intervals_allow_for_more_noise_than_poissons():
    cases = np.random.default_rng(0).negative_binomial(3, 3 / 103, (200, 30))
    data = pendula.estimate_transmission(tables_of(cases), since="2024-03-01", generation_time=8).data
    assert 0.92 < ((data["r_low"] < 1) & (data["r_high"] > 1)).mean() < 0.995


def test_the_imported_share_worked_on_paper():
    # Each spends 0.1 of the day in the other region, so 2 × 0.9 × 0.1 of all contacts are with its residents.
    tables = tables_of(np.tile([300, 100], (60, 1)), commuters=0.3)
    shares = pendula.estimate_transmission(tables).data["imported_share"][-1]
    first, second = 18 / (18 + 0.82 * 300), 54 / (54 + 82)
    np.testing.assert_allclose(shares, [(3 * first + second) / 4, first, second], rtol=1e-6)
    assert not pendula.estimate_transmission(tables, away=0).data["imported_share"].any()


def test_no_cases_give_no_r():
    result = pendula.estimate_transmission(tables_of(np.zeros((40, 2))))
    assert result.data["r"].isnull().all()
    assert "too few cases" in str(result)


def test_an_impossible_generation_time_is_refused():
    with pytest.raises(pendula.InputError, match="Give 1 to 60 days"):
        pendula.estimate_transmission(tables_of(waves(40)), generation_time=0)


def test_germanys_r_follows_the_official_nowcast(real_data):
    folder = real_data / "germany"
    tables = pendula.read_tables(cases=folder / "cases.csv", regions=folder / "regions.csv")
    ours = pendula.estimate_transmission(tables, generation_time=4).data["r"].sel(region="total").to_series()
    theirs = pd.read_csv(folder / "r_nowcast.csv", index_col="date", parse_dates=True)["r"]["2020-04-15":"2022-12-01"]
    assert max(theirs.corr(ours.shift(-delay)) for delay in range(10)) >= 0.9


@pytest.mark.parametrize("generation_time", [4, 2.6])
@pytest.mark.parametrize("r", [0.35, 0.6, 3])
@pytest.mark.parametrize("days", [14, 28])
def test_a_fast_fall_or_rise_is_no_reporting_anomaly(generation_time, r, days):
    weights = np.diff(stats.gamma.cdf(np.r_[0, np.arange(1, 20) + 0.5], 4, scale=generation_time / 4))
    cases = [3e5 if r < 1 else 100] * 40
    for _ in range(days):
        cases.append(r * np.dot(cases[:-20:-1], weights))
    result = pendula.estimate_transmission(tables_of(np.round(cases), people=1e9), generation_time=generation_time)
    assert result.summary()["r"] == pytest.approx(r, rel=0.02)
    assert not result.notes


def test_an_interval_that_holds_1_goes_with_no_certainty_of_growth():
    data = pendula.estimate_transmission(tables_of(waves())).data
    chances = data["chance_above_1"].where((data["r_low"] < 1) & (data["r_high"] > 1))
    assert 0.025 <= chances.min() < chances.max() <= 0.975
