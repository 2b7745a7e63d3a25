from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.forecasting.network.adapting import Prediction, adapted
from pendula.forecasting.network.panel import Panel
from pendula.forecasting.network.trend import STEPS, trend_of
from pendula.forecasting.network.weights import SCORES


def panel_of(values, **known):
    return Panel(values, pd.date_range("2020-01-04", periods=len(values), freq="7D"), np.ones(values.shape[1]), **known)


def test_the_trend_learns_that_regions_follow_their_neighbours():
    rng = np.random.default_rng(0)
    nearby = 1000 * np.exp(rng.normal(0, 0.3, (120, 30)))
    values = np.vstack([nearby[:1], nearby[:-1]])
    expected = trend_of(panel_of(values, nearby=nearby), np.array([118])).values[0, 1:, 0]
    assert np.corrcoef(expected, values[119])[0, 1] > 0.95
    assert np.corrcoef(trend_of(panel_of(values), np.array([118])).values[0, 1:, 0], values[119])[0, 1] < 0.5


def test_the_trend_reads_nothing_later_even_where_weeks_are_missing():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((90, 5)) < 0.1, np.nan, rng.poisson(100, (90, 5)))
    changed = np.where(np.arange(90)[:, None] > 50, 9 * values, values)
    same, other = (trend_of(panel_of(each), np.array([50, 80])).values for each in (values, changed))
    np.testing.assert_array_equal(same[0], other[0])
    assert not np.allclose(same[1], other[1], equal_nan=True)


def test_the_forecast_follows_whichever_of_network_and_trend_has_been_right():
    panel = panel_of(np.full((80, 3), 1000.0))

    def prediction(origins, network, trend):
        ones = np.ones((len(origins), 4, len(STEPS)))
        level = np.log(panel.ahead(origins, np.array([0])) + 10)
        quantiles = (network * ones)[..., None] + 0.2 * SCORES
        return Prediction(panel, origins, STEPS, quantiles, level, 10 * ones[..., :1], 0 * ones, trend * ones)

    for errors in ((0.3, 0.03), (0.03, 0.3)):
        now, past = (prediction(origins, *errors) for origins in (np.array([79]), np.arange(2, 79)))
        for latest in (None, panel.values):
            both = (replace(each, panel=replace(panel, latest=latest)) for each in (now, past))
            assert np.abs(adapted(*both)[0].medians).max() < 0.035
