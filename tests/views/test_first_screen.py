from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pendula
from pendula.forecasting import recent_skill
from pendula.spatial import NetworkTest
from pendula.views import briefing, outlook_tiles


@pytest.fixture(scope="module")
def falling():
    regions = pendula.Regions(["a", "b"], [900_000, 600_000])
    values = np.outer(0.96 ** np.arange(63), [3000, 2000]).round()
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=63), regions.ids, values)
    tables = pendula.Tables(
        regions=regions, cases=cases, commuting=pendula.Commuting.from_pairs(regions, [("a", "b", 900)])
    )
    return tables, pendula.forecast(tables), recent_skill(tables)


def test_a_fall_that_may_be_late_reports_is_not_called_one(falling):
    tables, forecast, _ = falling
    assert briefing(tables, forecast, None, None)["Which way"][0].startswith("Cases are falling: -25%")
    values = tables.cases.values.copy()
    values[-2:] *= 0.75
    doubtful = pendula.forecast(tables.with_cases(replace(tables.cases, values=values)))
    course, doubt = briefing(tables, doubtful, None, None)["Which way"]
    assert course.startswith("Cases show no clear trend") and "reports are late" in doubt


def test_a_forecast_against_r_keeps_its_reason(falling):
    tables, forecast, _ = falling
    assert briefing(tables, replace(forecast, drivers="Why."), None, None)["What comes"][1:] == ["Why."]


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


def test_the_tile_shows_what_was_reported_with_any_estimate_beside_it(falling):
    tables, clean, _ = falling
    slipped, lacking = tables.cases.values.copy(), tables.cases.values.copy()
    slipped[-3, 0] *= 40
    lacking[-3, 0] = np.nan
    for values in (slipped, lacking):
        tile = outlook_tiles(pendula.forecast(tables.with_cases(replace(tables.cases, values=values))))[0]
        assert tile.number == f"{np.nansum(values[-7:]):,.0f}" and ("expect" in tile.detail) == (values is lacking)
    assert "Reproduction number R" not in [tile.title for tile in outlook_tiles(clean)]


def test_sentences_name_the_disease_and_the_series(falling):
    tables = replace(falling[0], series={"admissions": falling[0].cases}, disease="covid-19")
    text = " ".join(pendula.forecast(tables).findings())
    assert "COVID-19 admissions are falling" in text and "4.7 days (Hart" in text and "cases" not in text


def test_a_trial_on_weeks_that_the_forecaster_may_have_learned_says_so(falling):
    tables, _, skill = falling
    later = tables.with_cases(replace(tables.cases, dates=tables.cases.dates + pd.Timedelta(weeks=104)))
    assert "may flatter" in briefing(tables, None, skill, None)["How far to trust it"][0]
    assert "flatter" not in briefing(later, None, recent_skill(later), None)["How far to trust it"][0]
