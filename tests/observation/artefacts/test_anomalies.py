import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.forecasts import tables_of, waves

import pendula
from pendula.observation.artefacts.anomalies import repair

WEEK = np.array([120.0, 110, 100, 100, 90, 50, 30])


def steady(weeks=10):
    return np.tile(WEEK, weeks)[:, None]


def test_an_orderly_series_is_left_alone():
    repaired = repair(steady(), 7)
    assert (repaired.values == steady()).all()
    assert not any(repaired.causes.values())


def test_a_late_report_goes_back_to_its_day():
    reports = steady()
    reports[51], reports[52] = 0, 200
    assert repair(reports, 7).values[51:53, 0] == pytest.approx([100, 100], rel=0.2)


@pytest.mark.parametrize("reported", [np.nan, -400, 0, 9000])
def test_a_bad_last_day_hardly_moves_the_week(reported):
    reports = steady()[:-4]
    reports[-1] = reported
    repaired = repair(reports, 7)
    assert repaired.values[-7:].sum() == pytest.approx(WEEK.sum(), rel=0.11)
    assert sum(repaired.causes.values()) == 1


def test_half_of_a_holidays_shortfall_is_made_up():
    reports = steady()[:-4] * 10
    reports[-1] = 300
    assert repair(reports, 7).values[-1, 0] == pytest.approx(650, rel=0.01)


@pytest.mark.parametrize("blank", [np.nan, 0])
def test_regular_days_off_are_not_filled(blank):
    reports = np.tile([300.0, 100, 100, 100, 100, blank, blank], 10)[:, None]
    assert repair(reports, 7).values[-7:].sum() == 700


def test_an_outbreak_is_no_dump():
    reports = steady()
    reports[-7:] = 2000
    assert repair(reports, 7).values[-7:].sum() == 14000


def test_a_region_that_stops_counting_goes_to_zero():
    reports = steady(14)
    reports[-28:] = 0
    assert repair(reports, 7).values[-7:].sum() == 0


@given(seed=st.integers(0, 1000), cut=st.integers(29, 69), cycle=st.sampled_from([1, 7]))
def test_repairs_are_final_after_four_weeks(seed, cut, cycle):
    reports = waves(70, seed=seed)
    reports *= np.random.default_rng(seed).choice([1, np.nan, 0, -1, 40], reports.shape, p=[0.8, *[0.05] * 4])
    whole = repair(reports, cycle).values
    assert (whole >= 0).all()
    assert (repair(reports[:cut], cycle).values[:-28] == whole[: cut - 28]).all()


def with_gap(values, days, share, spread):
    """`share` of the cases is reported on `days` days, and the rest on the last `spread`, which follow."""
    values, gap = values.astype(float), slice(len(values) - spread - days, len(values) - spread)
    values[gap.stop :] += values[gap].sum(axis=0) * (1 - np.nan_to_num(share)) / max(spread, 1)
    values[gap] *= share
    return values


@pytest.mark.parametrize("days", [1, 3, 7, 10])
@pytest.mark.parametrize(("share", "spread"), [(0, 0), (0, 1), (0, 2), (np.nan, 1), (np.nan, 2), (0.25, 1), (0.25, 2)])
def test_a_gap_and_its_backlog_leave_a_steady_series_steady(days, share, spread):
    repaired = repair(with_gap(np.full((84, 1), 200), days, share, spread), 7).values
    assert repaired == pytest.approx(200, rel=0.02)


@pytest.mark.parametrize("spread", [0, 1, 2])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_holidays_backlog_is_no_rise(spread, is_noisy):
    values = (
        np.random.default_rng(0).poisson(steady(12) * np.ones(6) * 1400 / 600) if is_noisy else np.full((84, 1), 200)
    )
    result = pendula.forecast(tables_of(with_gap(values, 3, 0, spread)))
    next_week = result.quantiles.sel(region="total", horizon=1, level=0.5) / values.shape[1]
    assert next_week == pytest.approx(1400, rel=0.04)
    assert result.trends["r"][0] == pytest.approx(1, abs=0.03 if is_noisy else 0.005)
