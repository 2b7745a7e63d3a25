from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.forecasts import seasons

from pendula.forecasting.network.features import FEATURES, OwnInputs, total_of
from pendula.forecasting.network.panel import MIDDLES_OF_MONTHS, Panel, months_as_weeks

WINTERS = seasons()
DATES = pd.date_range("2020-01-04", periods=len(WINTERS), freq="7D")


def inputs_of(panel, origins, years=(4,)):
    return OwnInputs.of(panel, origins, years).with_evidence(panel)


def full_panel(values):
    further = np.column_stack([values.sum(axis=1), values]) ** 0.9
    return Panel(values, DATES, np.ones(8), latest=0.4 * values, nearby=values[:, ::-1], further=further)


@pytest.mark.parametrize("origin", [2, 60, 150])
def test_an_origin_reads_nothing_later(origin):
    changed = WINTERS.copy()
    changed[origin + 1 :] = 1e5
    same, other = (inputs_of(full_panel(values), np.array([origin])).features for values in (WINTERS, changed))
    np.testing.assert_array_equal(same, other)
    assert same.shape == (1, 1, 9, FEATURES) and np.isfinite(same).all()
    changed[origin] *= 2
    assert (inputs_of(full_panel(changed), np.array([origin])).features != same).any()


def test_the_unit_of_a_level_does_not_matter():
    small, large = (Panel(WINTERS * unit, DATES, np.full(8, 1 / 8), is_count=False) for unit in (1e-4, 1e7))
    np.testing.assert_allclose(*(inputs_of(each, np.array([150])).features for each in (small, large)), atol=2e-3)


def test_a_missing_region_has_its_usual_share_of_the_total():
    regions = np.array([[10, 10, 20], [30, 50, np.nan]])
    np.testing.assert_allclose(total_of(regions, np.ones(2)), [[40, 60, 20 * (40 / 3 + 40) / (40 / 3)]], rtol=1e-6)


def test_months_fill_a_year_of_weeks_and_their_middles_fall_within_them():
    weeks = months_as_weeks(np.arange(36.0))
    assert len(weeks) == 156 and set(np.bincount(weeks.astype(int))) == {4, 5}
    for last in np.flatnonzero(np.diff(weeks))[:24]:
        np.testing.assert_array_equal(weeks[last + MIDDLES_OF_MONTHS], weeks[last] + np.arange(1, 7))


def test_a_further_series_that_has_stopped_is_as_none():
    panel = full_panel(WINTERS)
    panel.further[-6:] = np.nan
    last = np.array([len(DATES) - 1])
    np.testing.assert_array_equal(
        inputs_of(panel, last).features, inputs_of(replace(panel, further=None), last).features
    )


def test_a_view_of_one_year_is_blind_to_the_years_before():
    changed = WINTERS.copy()
    changed[:100] = WINTERS[:100][::-1]
    same, other = (
        inputs_of(Panel(each, DATES, np.ones(8)), np.array([208]), (1, 4)).features for each in (WINTERS, changed)
    )
    own = slice(2 * 79)  # the region's and the total's own past; the trend still learns from three years
    np.testing.assert_allclose(same[0, ..., own], other[0, ..., own], atol=1e-5)
    assert np.abs(same[1, ..., own] - other[1, ..., own]).max() > 0.5
