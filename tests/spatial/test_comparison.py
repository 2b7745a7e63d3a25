from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pendula

REGIONS = pendula.Regions(["a", "b"], [50_000, 20_000])
COMMUTING = pendula.Commuting.from_pairs(REGIONS, [("a", "b", 3000), ("b", "a", 2900)])
DATES = pd.date_range("2022-01-01", periods=45)


@pytest.fixture(scope="module")
def tables():
    truth = pendula.simulate(
        "sir", commuting=COMMUTING, initial={"I": {"a": 100, "b": 2}}, parameters={"beta": 0.3}, days=44
    )
    cases = pendula.Cases(DATES, REGIONS.ids, truth["I"][0], "prevalence")
    return pendula.Tables(regions=REGIONS, commuting=COMMUTING, cases=cases)


def rows_of(comparison):
    return comparison.scenarios.set_index("name")


def test_the_true_scenario_wins_and_recovers_beta(tables):
    comparison = pendula.compare(tables, r0=1.2)
    rows = rows_of(comparison)
    assert list(rows.index) == ["fixed", "isolated", "commuting", "net-flow", "last-value"]
    assert rows["beta"]["commuting"] == pytest.approx(0.3, abs=1e-5)
    assert rows["beta"]["fixed"] == pytest.approx(1.2 * 0.2)
    assert rows["rmse_held_out"].idxmin() == "commuting"
    values = tables.cases.values
    assert rows["rmse_held_out"]["last-value"] == pytest.approx(np.sqrt(np.mean((values[-14:] - values[-15]) ** 2)))
    assert comparison.network.verdict == "too little data"


def test_held_out_days_do_not_reach_the_fit(tables):
    changed = tables.cases.values * np.where(DATES > "2022-01-25", 5, 1)[:, None]
    other = replace(tables, cases=pendula.Cases(DATES, REGIONS.ids, changed, "prevalence"))
    first, second = (rows_of(pendula.compare(each, until="2022-01-25")) for each in (tables, other))
    pd.testing.assert_frame_equal(first[["beta", "rmse"]], second[["beta", "rmse"]])
    assert (second["rmse_held_out"] > first["rmse_held_out"]).all()


def test_what_cannot_be_computed_has_a_reason(tables):
    one_way = pendula.Commuting.from_pairs(REGIONS, [("b", "a", 5000)])
    rows = rows_of(pendula.compare(replace(tables, commuting=one_way)))
    assert np.isnan(rows["beta"]["net-flow"])
    assert "would empty it on day 4" in rows["reason"]["net-flow"]
    assert "commuters=" in rows_of(pendula.compare(replace(tables, commuting=None)))["reason"]["commuting"]
    rows = rows_of(pendula.compare(tables, until=DATES[-1]))
    assert rows["rmse_held_out"].isna().all()
    assert rows["reason"].str.contains("earlier `until`").all()
