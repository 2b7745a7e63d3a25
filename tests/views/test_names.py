"""Names that mean something in JavaScript are drawn like any other."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pendula
from pendula.views import Figure, next_week_figure, trajectory_figure
from pendula.views.analysis.reproduction import contributions_figure
from pendula.views.forecasting.scenarios import averted_figure, daily_cases_figure

NAMES = ["toString", "constructor", "__proto__"]


def labels(chart):
    return re.findall(r">([^<]+)</text>", Figure("f", chart, "").images()["figures/f.svg"])


@pytest.fixture(scope="module")
def tables():
    regions = pendula.Regions(NAMES, [30_000, 20_000, 10_000])
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=70), NAMES, np.tile([90, 40, 10], (70, 1)))
    return pendula.Tables(regions=regions, cases=cases)


def test_a_ranking_lists_them_in_order(tables):
    drawn = labels(next_week_figure(pendula.forecast(tables), None).chart)
    assert [text for text in drawn if text in NAMES] == NAMES


def test_an_image_names_the_region_that_its_menu_would_show(tables):
    assert "All regions" in labels(pendula.plot(pendula.forecast(tables)))


def test_contributions_to_r0_list_them(tables):
    assert set(NAMES) <= set(labels(contributions_figure(pendula.analyze("sir", tables.regions))))


def test_scenarios_may_bear_them_too(tables):
    plan = pendula.Plan([pendula.Measure("fewer-contacts", scenario=name, share=0.2) for name in NAMES])
    result = pendula.scenarios(tables, plan, days=7)
    for figure in (averted_figure, daily_cases_figure):
        assert [text for text in labels(figure(result)) if text in NAMES] == NAMES


@pytest.mark.parametrize("others", [0, 9], ids=["as lines", "from a menu"])
def test_panels_keep_the_order_of_the_compartments(others):
    regions = [*NAMES, *map(str, range(others))]
    values = xr.DataArray(np.ones((2, len(regions))), {"time": [0, 1], "region": regions})
    drawn = labels(trajectory_figure(xr.Dataset(dict.fromkeys(["valueOf", "S", "I", "R"], values))))
    assert [text for text in drawn if text in ("valueOf", "S", "I", "R")] == ["valueOf", "S", "I", "R"]
    assert others or set(NAMES) <= set(drawn)
