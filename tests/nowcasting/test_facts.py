"""What was reported stays a fact, however an office has damaged its reports. PENDULA_DAMAGED=1000 tries that many."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.damaged_reports import damaged
from support.forecasts import tables_of

import pendula
from pendula.nowcasting import Companion, Present, estimate_rt

ONCE_WRONG = 518, 974, 1312, 1690, 2114, 2746
"""Rare kinds: a dip in part of a merged region, slow backlogs of few cases, and unassigned cases in a gap."""


@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("PENDULA_DAMAGED", 60))), *ONCE_WRONG}))
def test_reports_stay_facts_and_no_fall_is_called_a_rise(seed):
    case = damaged(seed)
    present = Present.of(pendula.read_tables(**case.keywords), 1 / 3)
    trends, file = present.trends.set_index("region"), case.file
    week = file[file.index > file.index[-1] - pd.Timedelta(weeks=1)]
    assert not [region for region in case.fell & set(trends.index) if trends["trend"][region] == "rising"]

    heard = [part for region in trends.index[1:] for part in case.parts[region]]
    if "running" in case.faults:
        # A gap that reaches into the week from before it has a sum, but none for this week.
        before = file[: week.index[0]].iloc[-2]
        if week.isna().any(axis=None) or before.isna().any():
            assert np.nan_to_num(trends["reported"]["total"]) <= np.nansum(week.clip(lower=0))
            return
    for region in trends.index[1:]:
        assert np.nan_to_num(trends["reported"][region]) == np.nansum(week[case.parts[region]])
        if week[case.parts[region]].notna().all(axis=None) and "unassigned" not in case.faults:
            assert trends["cases"][region] == trends["reported"][region]
    assert trends["reported"]["total"] == np.nansum(week[[*heard, *week.columns.intersection(["Unknown"])]])
    assert (trends["cases_low"] >= trends["reported"].fillna(-np.inf)).all()

    history = present.history
    weeks = slice((len(history.dates) - 1) % 7, None, 7)
    covered = file[file.index > history.dates[weeks][0] - pd.Timedelta(weeks=1)]
    in_file = np.nansum(covered[heard]) + np.nansum(covered.get("Unknown", 0))
    assert min(history.final[weeks].sum(), history.dated[weeks].sum()) >= in_file - 1e-6


@pytest.mark.parametrize(("size", "period"), [(np.inf, "day"), (5, "day"), (20, "week")])
def test_chance_seldom_gives_one_of_many_level_regions_a_trend(size, period):
    dates = pd.date_range("2024-01-01", periods=56 if period == "day" else 26, freq="D" if period == "day" else "7D")
    regions, called = pendula.Regions(range(100), np.full(100, 1e5)), []
    for random in map(np.random.default_rng, range(20)):
        noise = 1 if np.isinf(size) else random.gamma(size, 1 / size, (len(dates), 100))
        counts = random.poisson(random.lognormal(3, 1, 100) * noise, (len(dates), 100))
        tables = pendula.Tables(
            regions=regions, cases=pendula.Cases(dates, regions.ids, counts, period=period), incomplete=0
        )
        trends = Present.of(tables, 1 / 3).trends[1:]
        called.append((trends["trend"] != "unclear").sum())
        assert ((trends["growth_low"] <= 1) & (trends["growth_high"] >= 1)).mean() > 0.85
    assert np.count_nonzero(called) <= 4


@pytest.mark.parametrize("seed", range(24))
def test_a_merger_that_nobody_declared_is_no_rise(seed):
    random, rows = np.random.default_rng(seed), 7 if seed % 2 else 1
    dates = pd.date_range("2024-01-01", periods=12 * rows, freq=f"{7 // rows}D")
    regions = pendula.Regions(range(count := random.integers(2, 12)), np.full(count, 1e5))
    counts = random.poisson(random.uniform(300, 900, count) / rows, (len(dates), count)).astype(float)
    since, truth = random.integers(max(rows // 2, 1), 3 * rows + 1), counts[-rows:].sum()
    counts[-since:, 0] += counts[-since:, 1]
    counts[-since:, 1] = np.nan
    cases = pendula.Cases(dates, regions.ids, counts, period="day" if rows > 1 else "week")
    present = Present.of(pendula.Tables(regions=regions, cases=cases, incomplete=0), 1 / 3)
    assert "rising" not in present.trends["trend"].tolist()
    assert present.trends["cases_low"][0] <= truth
    assert "1 may be counted in 0" in present.last_week()
    with pytest.raises(pendula.InputError, match="they are one region"):
        pendula.forecast(pendula.Tables(regions=regions, cases=cases))
    counts[-since:, 0] = counts[-since - 3 * rows : -3 * rows, 0]
    assert not Present.of(pendula.Tables(regions=regions, cases=replace(cases, values=counts), incomplete=0), 0).mergers


def test_an_outbreak_after_another_region_fell_silent_is_no_merger():
    counts = np.full((12, 8), 30.0)
    counts[-2:, 1], counts[-1, 0] = np.nan, 95
    assert not Present.of(tables_of(counts, period="week", commuters=0), 0).mergers


@pytest.mark.parametrize("level", [6, 110])
def test_a_region_that_lapses_into_zeros_is_named_and_makes_no_fall(level):
    counts = np.random.default_rng(0).poisson(level, (70, 3)).astype(float)
    counts[-9:, 1] = 0
    present = Present.of(replace(tables_of(counts), incomplete=0), 0)
    assert present.trends["reported"][2] == 0 and "falling" not in present.trends["trend"].tolist()
    assert f"Counts in {present.history.regions.names[1]} have dropped" in present.last_week()


def test_a_week_after_a_weekly_dump_is_no_fall():
    counts = np.array([275, 293, 308, 306, 391, 497, 682, 2343, 1030.0])[:, None]
    assert (
        Present.of(replace(tables_of(counts, period="week", commuters=0), incomplete=0), 0).growth.trend[0] == "unclear"
    )


def test_a_week_after_a_weekly_dump_is_not_taken_for_late():
    counts = np.random.default_rng(0).poisson(400, (16, 3)).astype(float)
    counts[-2, 0] += 2000
    assert Present.of(tables_of(counts, period="week"), 0).late is None


def test_r_and_the_forecast_take_no_return_for_growth():
    counts = np.random.default_rng(0).poisson(100, (84, 2)).astype(float)
    lapsed, dipped = counts.copy(), counts.copy()
    lapsed[-13:-8, 0], dipped[-14:-7] = 0, (0.6 * counts[-14:-7]).round()
    assert pendula.forecast(tables_of(lapsed)).trends["expected_next_week"][0] == pytest.approx(1400, rel=0.1)
    assert pendula.estimate_transmission(tables_of(dipped), generation_time=5).summary()["r_low"] < 1


def test_a_further_series_is_compared_over_the_same_regions_and_says_what_is_censored():
    dates, regions = pd.date_range("2024-01-07", periods=3, freq="7D"), pendula.Regions(["A", "B"], [9e5, 1e5])

    def finding(counts, **columns):
        table = pendula.read_tables(cases=pd.DataFrame({"date": dates, **columns}), counts=counts, layout="wide")
        return Companion.of(table.first, regions).finding()

    assert "2% in the week up to 2024-01-21, after 2%" in finding("percent", A=[7, 7, None], B=2)
    assert "at least 30 in the week up to 2024-01-21, after 36" in finding("new", A=30, B=[7, 6, "<5"])
    assert "only values below a limit in the week" in finding("new", A=[9, 6, "<5"], B=[7, 6, "<5"])


def test_growth_that_differs_from_the_files_says_why():
    counts = np.full((70, 2), 50.0)
    counts[-11:-7, 0], counts[-7, 0] = 0, 250
    assert "+0% on the week before, allowing for backlogs" in Present.of(tables_of(counts), 0).course()


def test_a_dump_is_put_down_to_its_own_region():
    counts = np.random.default_rng(0).poisson(50, (70, 4)).astype(float)
    counts[-3, 1] += 1500
    assert np.flatnonzero(Present.of(tables_of(counts), 0).history.lumps.sum(axis=0)).tolist() == [1]


def test_censored_counts_are_no_silence_before_a_merger():
    dates, ids = pd.date_range("2024-01-07", periods=12, freq="7D"), list("ABCD")
    table = pd.DataFrame({"date": dates, "A": [20] * 9 + ["<5"] * 3, "B": [5] * 9 + [25] * 3, "C": 20, "D": 20})
    tables = pendula.read_tables(cases=table, regions=pd.DataFrame({"id": ids, "population": 1e5}))
    assert not Present.of(tables, 0).mergers


def test_a_gap_in_a_further_series_is_no_fall_and_less_than_5_no_zero():
    dates, ids = pd.date_range("2024-01-07", periods=12, freq="7D"), list("ABC")
    regions, leading = pd.DataFrame({"id": ids, "population": 1e5}), [10] * 8 + [40, 80, 80]

    def tables(last):
        visits = pd.DataFrame({"date": dates, "A": 30, "B": [*leading, last], "C": ["<5"] + [6] * 11})
        return pendula.read_tables(
            cases=pd.DataFrame({"date": dates, "A": 90, "B": 90, "C": 90}), regions=regions, series={"visits": visits}
        )

    gapped, whole = (pendula.forecast(tables(last)) for last in (None, 80))
    (companion,), rows = gapped.present.companions, gapped.tables()["series.csv"].set_index(["date", "region"]).index
    assert "36 in the week up to 2024-03-24, after 36" in companion.finding() and "leaves out B" in companion.finding()
    assert (dates[0], "C") not in rows and (dates[-1], "total") not in rows and (dates[0], "total") in rows
    medians = (each.quantiles.sel(region="total", level=0.5).values for each in (gapped, whole))
    assert next(medians) == pytest.approx(next(medians), rel=0.02)


def test_an_estimate_is_not_rounded_to_below_the_report():
    counts = np.full((12, 2), [2402.0, 1.0])
    counts[-1, 1] = np.nan
    assert "expect 2,403 (95% interval 2,402 to" in Present.of(tables_of(counts, period="week"), 0).last_week()


def test_a_week_given_as_less_than_5_has_no_reported_number():
    dates = pd.date_range("2024-01-07", periods=8, freq="7D")
    table = pd.DataFrame({"date": dates, "A": 40, "B": [6, 7, 5, 6, 8, 5, 6, "<5"]})
    tables = pendula.read_tables(cases=table, regions=pd.DataFrame({"id": ["A", "B"], "population": 1e5}))
    trends = Present.of(tables, 1 / 3).trends.set_index("region")
    assert trends["reported"].isna().tolist() == [False, False, True]
    assert 0 < trends["cases"]["B"] < 5
    assert pendula.alerts(tables).table["reported"].isna().tolist()[-6:] == [False] * 5 + [True]


@pytest.mark.parametrize(
    ("rows", "gap", "since"), [(7, 16, 0), (7, 20, 3), (7, 26, 8), (7, 50, 5), (1, 3, 0), (1, 3, 1), (1, 6, 2)]
)
@pytest.mark.parametrize("meanwhile", [np.nan, 0])
def test_a_backlog_after_a_long_gap_moves_neither_the_trend_nor_r(rows, gap, since, meanwhile):
    dates = pd.date_range("2024-01-01", periods=16 * rows, freq=f"{7 // rows}D")
    regions = pendula.Regions(range(3), np.full(3, 1e5))
    counts, row = np.random.default_rng(gap).poisson(350 / rows, (len(dates), 3)).astype(float), len(dates) - 1 - since
    counts[row, 0] += counts[row - gap : row, 0].sum()
    counts[row - gap : row, 0] = meanwhile
    cases = pendula.Cases(dates, regions.ids, counts, period="day" if rows > 1 else "week")
    present = Present.of(pendula.Tables(regions=regions, cases=cases).with_timing(4), 1 / 3)
    assert present.trends["trend"][:2].tolist() == ["unclear", "unclear"]
    assert present.trends["reported"][1] == np.nansum(counts[-rows:, 0])
    last = estimate_rt(present).data.isel(date=-1, region=1)
    assert last["r_low"] < 1 < last["r_high"]


def test_the_note_on_a_backlog_counts_all_that_was_moved():
    weeks = np.append(np.full(30, 600), [0, 0, 0, 2400])
    notes = pendula.estimate_transmission(tables_of(weeks, period="week", commuters=0)).notes
    assert "For trends and R, backlogs and corrections moved 1,800 cases to other days." in notes


@pytest.mark.parametrize(("lowest", "highest"), [(0.05, 1), (0.5, 8)])
@pytest.mark.parametrize("shows_zeros", [False, True])
def test_the_total_of_many_censored_counts_holds_the_truth(lowest, highest, shows_zeros):
    dates, ids = pd.date_range("2024-01-01", periods=35), [f"R{k}" for k in range(100)]
    counts = np.random.default_rng(0).poisson(np.geomspace(lowest, highest, len(ids)), (len(dates), len(ids)))
    cells = np.where((counts < 5) & (counts >= shows_zeros), "<5", counts.astype(str)).ravel()
    cases = pd.DataFrame({"date": dates.repeat(len(ids)), "region": ids * len(dates), "cases": cells})
    regions = pd.DataFrame({"id": ids, "population": 1e5})
    total = Present.of(pendula.read_tables(cases=cases, regions=regions, counts="new", incomplete=0), 0).trends.iloc[0]
    assert total["cases_low"] <= counts[-7:].sum() <= total["cases_high"]
    if shows_zeros:  # they tell the level, so the interval is far within the bounds of 0 to 4
        assert total["cases_high"] - total["cases_low"] < (cells[-7 * len(ids) :] == "<5").sum()


@pytest.mark.parametrize("since", [0, 2, 9])
@pytest.mark.parametrize(("gap", "dump"), [(21, 0), (0, 1000)])
def test_after_a_large_backlog_or_dump_growth_may_be_none_but_is_not_minus_100_percent(gap, dump, since):
    counts, row = np.random.default_rng(1).poisson(50, (70, 4)).astype(float), 69 - since
    counts[row] += counts[row - gap : row].sum(axis=0) + dump
    counts[row - gap : row] = 0
    present = Present.of(tables_of(counts), 0)
    assert present.trends["growth_low"].between(0.05, 1).all() and (present.trends["growth_high"] > 1).all()
    last = estimate_rt(present).data.isel(date=-1, region=0)
    assert last["r_low"] < 1 < last["r_high"]
