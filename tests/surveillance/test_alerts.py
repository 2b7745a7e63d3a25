from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.forecasts import tables_of
from support.releases import late_reports, released

import pendula


def seasonal(seed, weeks=260, regions=60, level=3):
    """Negative binomial counts of size 15, and their means."""
    random = np.random.default_rng(seed)
    season = 0.8 * np.cos(2 * np.pi * np.arange(weeks)[:, None] / 52.18) + 0.03 * np.arange(weeks)[:, None] / 52
    means = random.lognormal(level, 0.8, regions) * np.exp(season)
    return random.negative_binomial(15, 15 / (15 + means)).astype(float), means


def judged(values, weeks, column="alert"):
    tables = replace(tables_of(values, period="week", commuters=0), incomplete=0)
    table = pendula.alerts(tables, since=tables.cases.dates[-weeks]).table
    return table.pivot(index="date", columns="region", values=column)[list(tables.regions.ids)].to_numpy()


@pytest.mark.parametrize("level", [0, 3, 6])
def test_thresholds_are_those_of_the_true_model_despite_past_outbreaks(level):
    counts, means = seasonal(level, level=level)
    is_outbreak = np.random.default_rng(9).random(counts.shape) < 0.03
    counts += np.round(is_outbreak * 5 * np.sqrt(means + means**2 / 15))
    limits = judged(counts, 52, "threshold")
    assert 0.002 < stats.nbinom.sf(limits, 15, 15 / (15 + means[-52:])).mean() < 0.007
    true_limits = stats.nbinom.isf(0.005, 15, 15 / (15 + means[-52:]))
    found, findable = ((counts[-52:] > each)[is_outbreak[-52:]].sum() for each in (limits, true_limits))
    assert found > 0.9 * findable > 50


@pytest.mark.parametrize("weeks", [12, 60, 200])
def test_a_week_is_judged_by_its_past_alone(weeks):
    counts = seasonal(1, weeks, 8)[0]
    later = np.vstack([counts[:-3], 7 * counts[-3:]])
    np.testing.assert_array_equal(judged(later, 8, "threshold")[:5], judged(counts[:-3], 5, "threshold"))


def test_with_under_two_years_a_common_wave_is_no_local_alert():
    means = 20 * np.exp(0.3 * np.arange(-14, 8).clip(0))[:, None] * np.ones(30)
    counts = np.random.default_rng(0).poisson(means).astype(float)
    counts[-1, 4] *= 2
    alerts = judged(counts, 8)
    assert alerts[-1, 4] and alerts.sum() <= 4


def test_a_lasting_change_of_level_stops_being_an_alert_within_a_year():
    counts = seasonal(2, regions=10)[0]
    counts[-52:, 0] *= 4
    alerts = judged(counts, 52)[:, 0]
    assert alerts[0] and not alerts[-8:].any()


def test_one_case_where_there_were_few_is_no_alert_but_five_are():
    counts = np.random.default_rng(3).poisson(0.15, (150, 20)).astype(float)
    counts[-1, :2] = 1, 5
    assert judged(counts, 1)[0, :2].tolist() == [False, True]


def test_a_week_that_is_half_reported_is_held_against_half():
    final = np.random.default_rng(0).poisson(100, (84, 16)).astype(float)
    final[-7:, 0] *= 1.4
    found = pendula.alerts(released(late_reports(final.round(), (0.1,) * 10), range(40, 84)))
    last = found.table[found.table["date"] == found.table["date"].max()].set_index("region")
    assert last["expected"].iloc[2] == pytest.approx(0.4 * 700, rel=0.1)
    assert last["reported"].iloc[1] < 700 and last["alert"].tolist()[1:] == [True] + [False] * 15


def test_the_command_ranks_its_alerts_and_writes_the_counts_as_reported(cli, tmp_path):
    counts = seasonal(4, regions=12, level=4)[0]
    counts[-1, [3, 7]] *= 4, 9
    tables = tables_of(counts, period="week", start="2019-01-06")
    tables.cases.to_frame().to_csv(tmp_path / "cases.csv", index=False)
    tables.regions.to_frame().to_csv(tmp_path / "regions.csv", index=False)
    ran = cli("alerts", "--cases", tmp_path / "cases.csv", "--regions", tmp_path / "regions.csv")
    assert [each["region"] for each in ran.summary["alerts"] if each["region"] != "total"][:2] == ["r7", "r3"]
    table = pd.read_csv(ran.out / "alerts.csv", dtype={"alert": str})
    assert list(table) == ["date", "region", "reported", "expected", "threshold", "alert"]
    assert table.query("region == 'r7'")["reported"].tolist() == counts[-8:, 7].tolist()
    assert ((table["alert"] == "true") == (table["reported"] > table["threshold"])).all()
    assert list(pd.read_csv(ran.out / "levels.csv")) == [
        "region",
        "value",
        "level",
        "epidemic",
        "medium",
        "high",
        "very_high",
    ]


def test_too_few_weeks_are_refused():
    with pytest.raises(pendula.InputError, match="3 whole weeks"):
        pendula.alerts(tables_of(np.ones((20, 2))))


@pytest.mark.parametrize(("factors", "alerts"), [([1, 1, 0, 1], [0, 0, 0, 0]), ([1.6, 5, 1, 1], [1, 1, 0, 0])])
def test_a_lapse_or_an_outbreak_in_one_region_does_not_move_the_others(factors, alerts):
    counts = np.random.default_rng(0).poisson([420, 210, 630, 315], (20, 4)).astype(float)
    counts[-1] = (counts[-1] * factors).round()
    assert judged(counts, 1)[0].tolist() == alerts
    assert judged(counts, 1, "expected")[0] == pytest.approx([420, 210, 630, 315], rel=0.2)


def test_an_incidence_stays_one():
    values = np.random.default_rng(0).poisson(300, (12, 2)) / 10
    table = pendula.alerts(replace(tables_of(values, period="week", counts="incidence7"), incomplete=0)).table
    assert table["reported"].tolist()[-2:] == values[-1].tolist() and 30 < table["threshold"].iloc[-1] < 45


def censored_tables(counts):
    dates, ids = pd.date_range("2021-01-03", periods=len(counts), freq="7D"), [f"R{k}" for k in range(counts.shape[1])]
    cells = np.where(counts < 5, "<5", counts.astype(str)).ravel()
    cases = pd.DataFrame({"date": dates.repeat(len(ids)), "region": ids * len(dates), "cases": cells})
    return pendula.read_tables(cases=cases, regions=pd.DataFrame({"id": ids, "population": 1e5}), counts="new")


def test_censored_counts_neither_raise_false_alerts_nor_hide_a_high_total():
    random = np.random.default_rng(0)
    counts = random.negative_binomial(3, 3 / (3 + np.geomspace(2, 12, 60)), (160, 60))
    plain, censored = (
        pendula.alerts(each, since=each.cases.dates[-30]).table["alert"].mean()
        for each in (tables_of(counts, period="week", commuters=0), censored_tables(counts))
    )
    assert censored < max(1.5 * plain, 0.01)
    counts[-1] = random.poisson(1.45 * np.geomspace(2, 12, 60))
    total = pendula.alerts(censored_tables(counts)).table.query("region == 'total'")
    assert total["alert"].iloc[-1]
    assert total["reported"].iloc[-1] == counts[-1][counts[-1] >= 5].sum()
    assert total["expected"][:-1].mean() == pytest.approx(total["reported"][:-1].mean(), rel=0.1)


def test_an_alert_among_censored_days_names_the_threshold_and_not_0_expected():
    cases = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=84), "A": 40, "B": ["<5"] * 83 + ["60"]})
    cases.loc[:76:2, "B"] = "0"
    regions = pd.DataFrame({"id": ["A", "B"], "population": 1e5})
    found = pendula.alerts(pendula.read_tables(cases=cases, regions=regions, counts="new", incomplete=0))
    alert = found.ranked.set_index("region").loc["B"]
    assert alert["expected"] < 1
    assert f"B (60, where up to {alert['threshold']:.0f} would be usual)" in found.headline()
