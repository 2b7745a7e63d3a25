from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scoringrules
from support.forecasts import tables_of, waves

import pendula
from pendula.forecasting.baseline import random_walks
from pendula.forecasting.evaluation.backtests import recent_skill
from pendula.forecasting.evaluation.scores import weighted_interval_score
from pendula.forecasting.hub import LEVELS
from pendula.nowcasting import quantiles_at

CASES = waves(140)


def test_wis_equals_scoringrules():
    rng = np.random.default_rng(0)
    quantiles, truth = np.sort(rng.gamma(2, 50, (200, 23))), rng.gamma(2, 80, 200)
    ours = weighted_interval_score(quantiles, truth)
    np.testing.assert_allclose(ours, scoringrules.crps_quantile(truth, quantiles, LEVELS, backend="numpy"))
    intervals = quantiles[:, 11], quantiles[:, :11], quantiles[:, :11:-1], 2 * LEVELS[:11]
    np.testing.assert_allclose(ours, scoringrules.weighted_interval_score(truth, *intervals, backend="numba"))


def test_the_baseline_is_a_random_walk_around_the_last_week():
    quantiles = quantiles_at(random_walks(np.array([[10.0], [20], [10], [20]]), 4, 500, np.random.default_rng(0)))[:, 0]
    assert (quantiles[:, 11] == 20).all()
    assert quantiles[:, -1].tolist() == [30, 40, 50, 60]
    assert quantiles[:, 0].tolist() == [10, 0, -10, -20]


def test_each_origin_is_the_forecast_of_that_day_on_any_workers():
    with pendula.computing(workers=2):
        result = pendula.backtest(tables_of(CASES), since="2024-04-02", until="2024-04-10", seed=3)
    with pendula.computing(workers=1):
        alone = pendula.forecast(replace(tables_of(CASES[:100]), incomplete=0), seed=3)
    assert (result.quantiles.sel(origin="2024-04-09") == alone.quantiles).all()
    assert result.observed.sel(origin="2024-04-09", horizon=2, region="r1") == CASES[107:114, 1].sum()


@pytest.mark.parametrize(
    "cases",
    [waves(350), np.random.default_rng(0).negative_binomial(5, 0.1, (350, 6)), waves(350, level=2)],
    ids=["waves", "no trend", "small counts"],
)
def test_the_baseline_is_beaten_with_honest_intervals(cases):
    skill = pendula.backtest(tables_of(cases), since="2024-05-01").skill().query("scope == 'regions'")
    assert (skill["relative_wis"] < 1).all()
    assert (skill["coverage_95"] > 0.9).all()


def test_weeks_with_gaps_or_beyond_the_data_are_not_scored():
    cases = CASES.copy()
    cases[-2, 0] = np.nan
    skill = pendula.backtest(tables_of(cases), since="2024-05-05", until="2024-05-19").skill()
    assert list(skill["forecasts"]) == [11, 5, 0, 0, 1, 0, 0, 0]


def test_weekly_origins_move_to_the_ends_of_weeks():
    result = pendula.backtest(tables_of(CASES[:20], period="week"), since="2024-03-01", until="2024-03-10")
    assert list(result.quantiles.indexes["origin"]) == list(pd.to_datetime(["2024-02-26", "2024-03-04"]))
    assert "Monday" in result.notes[0]


def test_recent_skill_takes_what_a_short_history_allows():
    assert "Tried on 2 past weeks" in recent_skill(tables_of(CASES[:35])).headline()
    with pytest.raises(pendula.InputError, match="Add more weeks"):
        recent_skill(tables_of(CASES[:25]))


def test_origins_in_the_wrong_order_are_refused():
    with pytest.raises(pendula.InputError, match="Swap"):
        pendula.backtest(tables_of(CASES), since="2024-04-01", until="2024-03-01")


def test_the_skill_on_real_data_holds(real_data):
    # Sweden's spring of 2021 has a peak, a fast fall and Easter. It is in the corpus, so this only guards the wiring.
    files = {name: real_data / "sweden" / f"{name}.csv" for name in ("cases", "regions", "commuters")}
    result = pendula.backtest(pendula.read_tables(**files), since="2021-03-06", until="2021-05-22")
    skill = result.skill().query("scope == 'regions'")
    assert (skill["relative_wis"] < [0.79, 0.76, 0.74, 0.74]).all()
    assert (skill["coverage_95"] > 0.8).all()


def test_the_gain_from_commuters_is_that_of_two_backtests():
    linked, alone = (pendula.backtest(tables_of(CASES, commuters=c), since="2024-04-02", horizon=2) for c in (0.2, 0))
    ours, theirs = (each.scores["wis"][..., 1:].sum(["origin", "region"]) for each in (linked, alone))
    assert linked.summary()["commuting_gain"] == pytest.approx((1 - ours / theirs).values, abs=1e-4)
    assert all(linked.commuting_gain) and alone.commuting_gain is None


def test_a_gross_slip_does_not_flatter_the_forecast():
    slipped = CASES.copy()
    slipped[88, 0] *= 40
    clean, other = (
        pendula.backtest(tables_of(each), since="2024-04-02", until="2024-04-09") for each in (CASES, slipped)
    )
    assert other.scores["baseline_wis"][..., 1].mean() < 1.2 * clean.scores["baseline_wis"][..., 1].mean()


def test_origins_in_a_pause_of_all_reporting_are_skipped():
    cases = CASES[:60].copy()
    cases[30:40] = np.nan
    result = pendula.backtest(tables_of(cases, period="week"), since="2024-07-01", until="2024-11-30")
    assert result.quantiles.sizes["origin"] == 22 - 7 and "7 origins gave no forecast" in " ".join(result.notes)
