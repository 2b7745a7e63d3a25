from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.forecasts import tables_of

import pendula
from pendula.surveillance.levels import thresholds_of

WAVE = 0.02 + np.exp(-(((np.arange(52) - 26) / 4) ** 2))


def waves(peaks, weeks_of_last=27):
    values = np.concatenate([peak * WAVE / WAVE.max() for peak in peaks]).round()
    return values[: len(values) - 52 + weeks_of_last]


def levels(values, **keywords):
    return pendula.alerts(replace(tables_of(values, period="week"), incomplete=0, **keywords)).levels


def test_the_limits_are_those_of_a_lognormal_prediction_of_the_next_peak():
    peaks = np.array([1000, 2000, 4000, 1500])
    row = levels(waves([*peaks, 2500])).table.iloc[0]
    logs = np.log(peaks)
    expected = np.exp(stats.t.ppf([0.4, 0.9, 0.975], 3, logs.mean(), logs.std(ddof=1) * (1 + 1 / 4) ** 0.5))
    assert row[["medium", "high", "very_high"]].tolist() == pytest.approx(expected, rel=0.002)
    assert (row["value"], row["level"]) == (2500, "medium") and 80 < row["epidemic"] < 600


@pytest.mark.parametrize("seasons", [3, 8])
def test_peaks_pass_the_levels_as_often_as_they_should(seasons):
    peaks = np.random.default_rng(seasons).lognormal(7, 0.5, (seasons + 1, 1, 4000))
    limits = thresholds_of((peaks * WAVE[:, None] / WAVE.max())[:-1])
    assert (limits[:, 1:] <= peaks[-1].T).mean(axis=0) == pytest.approx([0.6, 0.1, 0.025], rel=0.25, abs=0)


def test_two_seasons_give_no_level_and_say_so():
    found = levels(waves([1000, 2000, 1500]))
    assert not found.tables() and "the table has 2 seasons" in found.headline()


def test_a_season_whose_peak_is_missing_does_not_count():
    values = waves([1000, 2000, 4000, 1500, 2500])
    values[52 + 20 : 52 + 32] = np.nan
    expected = levels(waves([1000, 4000, 1500, 2500])).table["high"][0]
    assert levels(values).table["high"][0] == pytest.approx(expected)


@pytest.mark.parametrize("shift", [10, 26, 40])
def test_the_time_of_year_of_the_wave_does_not_matter(shift):
    values = waves([1000, 2000, 4000, 2500])
    moved = np.concatenate([np.full(shift, np.nan), values])
    assert levels(moved).table["high"][0] == levels(values).table["high"][0]


def read(thresholds):
    tables = tables_of(np.tile([5, 50, 500], (10, 1)), period="week")
    frames = {"cases": tables.cases.to_frame(), "regions": tables.regions.to_frame()}
    columns = ["region", "epidemic", "medium", "high", "very high"]
    return pendula.read_tables(**frames, thresholds=pd.DataFrame(thresholds, columns=columns))


def test_an_office_s_own_thresholds_need_no_seasons():
    tables = read([["r1", 10, 50, 100, 200], ["Total", 1, 2, 3, 4], ["r0", 10, 50, 100, 200]])
    assert pendula.alerts(tables).levels.table["level"].fillna("").tolist() == ["very high", "baseline", "medium", ""]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ([["r9", 1, 2, 3, 4]], "row 1, column 'region': 'r9' is not a region"),
        ([["r0", 1, 3, 2, 4]], "rise"),
        ([["r0", 1, None, 3, 4]], "four numbers"),
        ([["r0", 1, 2, 3, 4], ["r0", 1, 2, 3, 5]], "twice"),
    ],
)
def test_bad_thresholds_are_refused(rows, fault):
    with pytest.raises(pendula.InputError, match=fault):
        read(rows)


def test_a_rare_disease_has_no_levels():
    assert levels(waves([0, 1, 0, 2, 1])).headline() == "Earlier seasons were too low to give a level."


def test_a_total_that_lacks_a_region_is_not_held_against_thresholds_for_all():
    values = np.tile([500.0, 500, 1000], (12, 1))
    values[-5:, 2] = np.nan
    limits = pd.DataFrame([[1, 900, 1500, 3000]] * 2, ["total", "r0"], ["epidemic", "medium", "high", "very_high"])
    found = levels(values, thresholds=limits)
    assert found.table["level"].fillna("").tolist() == ["", "low", ""] and "r2" in found.lacking()[0]
