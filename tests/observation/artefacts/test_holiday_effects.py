from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.forecasts import START, tables_of

import pendula
from pendula.data import public_holidays

DAYS = pd.date_range(START, "2026-01-31")
IS_HOLIDAY = public_holidays("DE-RP", DAYS)[0]
BETWEEN = (DAYS.month == 12) & (DAYS.day > 26) & (DAYS.day_of_week < 5)
CASES = np.outer(
    np.where(DAYS.day_of_week > 4, 500, np.where(IS_HOLIDAY, 350, 1000)) * np.where(BETWEEN, 0.7, 1), [1, 2]
)
WEEKS = pd.Series(CASES.sum(axis=1), DAYS).rolling(7).sum()


def test_a_part_of_a_country_has_holidays_of_its_own():
    days = pd.to_datetime(["2025-06-19", "2025-12-25", "2025-12-27"])  # Corpus Christi, Christmas, a Saturday
    assert public_holidays("de-rp", days)[0].tolist() == [True, True, False]
    assert [each.tolist() for each in public_holidays("DE", days)] == [[False, True, False], [False, False, True]]


@pytest.mark.parametrize(("code", "message"), [("Germany", "ISO code of a country"), ("DE-XX", "a part of DE")])
def test_an_unknown_calendar_is_refused(code, message):
    with pytest.raises(pendula.InputError, match=message):
        replace(tables_of(CASES), holidays=code)


@pytest.mark.parametrize("until", ["2025-12-21", "2025-12-28", "2026-01-04"])
def test_christmas_is_expected_and_is_no_trend(until):
    plain, aware = (pendula.forecast(replace(tables_of(CASES), holidays=code), until=until) for code in (None, "DE-RP"))
    came = WEEKS[aware.origin + pd.to_timedelta([7, 14, 21], "D")]
    errors = [
        np.abs(each.quantiles.sel(region="total", level=0.5)[:3].values / came - 1).max() for each in (plain, aware)
    ]
    assert errors[1] < min(0.08, errors[0] / 2)
    assert aware.transmission.data["r"][-1, 0] == pytest.approx(1, abs=0.04)
    assert aware.observed[-1, 0] == WEEKS[until]


def test_weekly_counts_and_scenarios_expect_it_too():
    tables = replace(tables_of(WEEKS[6::7], period="week", commuters=0), holidays="DE-RP")
    tables = replace(tables, cases=replace(tables.cases, dates=DAYS[6::7])).between(end="2025-12-21")
    forecast = pendula.forecast(tables)
    medians = forecast.quantiles.sel(region="total", level=0.5).values
    np.testing.assert_allclose(medians, WEEKS["2025-12-28"::7][:4], rtol=0.1)
    assert "in week 1" in forecast.notes[-1]
    days = pendula.scenarios(tables, runs=100).data["daily_cases"].sel(region="total", quantile=0.5)[0]
    np.testing.assert_allclose(days.values.reshape(4, 7).sum(axis=1), medians, rtol=0.03)
