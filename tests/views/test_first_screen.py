from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pendula
from pendula.forecasting import recent_skill
from pendula.spatial import NetworkTest
from pendula.views import briefing, forecast_sections, outlook_tiles


@pytest.fixture(scope="module")
def falling():
    regions = pendula.Regions(["a", "b"], [900_000, 600_000])
    values = np.outer(0.96 ** np.arange(63), [3000, 2000]).round()
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=63), regions.ids, values)
    tables = pendula.Tables(
        regions=regions, cases=cases, commuting=pendula.Commuting.from_pairs(regions, [("a", "b", 900)])
    )
    return tables, pendula.forecast(tables), recent_skill(tables)


@pytest.mark.parametrize("assumes_complete", [True, False])
def test_a_fall_keeps_its_caveat_unless_late_reports_are_allowed_for(falling, assumes_complete):
    tables, forecast, _ = falling
    forecast = replace(forecast, assumes_complete=assumes_complete)
    (sentence,) = briefing(tables, forecast, None, None)["What is happening"]
    assert sentence.startswith("Cases are falling")
    assert ("are late" in sentence) == ("are late" in outlook_tiles(forecast)[-1].detail) == assumes_complete


def test_a_forecast_against_r_keeps_its_reason(falling):
    tables, forecast, _ = falling
    assert briefing(tables, replace(forecast, disagreement="Why."), None, None)["What comes"][1:] == ["Why."]


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ([0.011, 0.03, np.nan], "1–3% better"),
        ([0.001, 0.02], "up to 2% better"),
        ([-0.02, -0.021], "2% worse"),
        ([-0.01, 0.04], "between 1% worse and 4% better"),
        ([-0.004, 0.004], "no better or worse"),
    ],
)
def test_the_gain_from_commuters_is_told_whatever_its_sign(falling, gains, words):
    tables, _, skill = falling
    topics = briefing(tables, None, replace(skill, commuting_gain=gains), NetworkTest("no evidence", ""))
    assert topics["What commuting does"][0].endswith(f"made recent forecasts {words}.")


def test_a_forecast_that_lost_to_the_baseline_comes_with_a_warning(falling):
    tables, _, skill = falling
    lost = replace(skill, scores=skill.scores.assign(wis=1000 * skill.scores["wis"]))
    (sentence,) = briefing(tables, None, lost, None)["How far to trust it"]
    assert sentence.startswith("Use it with care") and "more than assuming no change" in sentence


@pytest.mark.parametrize(
    ("reported", "repaired", "is_told"),
    [(1000, 905, False), (1000, 895, True), (1000, 1105, True), (40, 30, True), (2.4, 2, False), (np.nan, 50, False)],
)
def test_the_headline_and_the_tile_tell_of_the_same_repairs(falling, reported, repaired, is_told):
    _, forecast, _ = falling
    observed = forecast.observed.copy(data=np.full(forecast.observed.shape, float(reported)))
    forecast = replace(forecast, observed=observed, trends=forecast.trends.assign(cases=float(repaired)))
    for text in (forecast.headlines()[0], outlook_tiles(forecast)[0].detail):
        assert ("without reporting anomalies" in text) == is_told


def test_a_slip_in_the_last_week_is_told_beside_the_total_and_under_the_chart(falling):
    tables, clean, _ = falling
    values = tables.cases.values.copy()
    values[-3, 0] *= 40
    slipped = replace(tables, cases=replace(tables.cases, values=values))
    for each, forecast in ((tables, clean), (slipped, pendula.forecast(slipped))):
        repaired = f"{forecast.trends['cases'].iloc[0]:,.0f} without reporting anomalies"
        (sentence,) = briefing(each, forecast, None, None)["What is happening"]
        caption = forecast_sections(forecast, cases=each.cases)[1].blocks[0].caption
        assert (repaired in sentence) == (repaired in outlook_tiles(forecast)[0].detail) == (each is slipped)
        assert ("The week up to 2024-03-03 holds" in caption) == (each is slipped)
