from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.forecasts import tables_of

import pendula
from pendula.nowcasting import Present
from pendula.observation import with_total
from pendula.surveillance import Prospects
from pendula.surveillance.arrival import arrival_chances


def prospects(tables, paths):
    tables = replace(tables, incomplete=0)
    return Prospects(Present.of(tables, 1 / 3), tables, with_total(np.asarray(paths, float)))


def beds(past, paths, stay):
    tables = replace(tables_of(past, period="week"), disease=pendula.Disease(stay=stay))
    return prospects(tables, paths).beds.sel(region="total")


@pytest.mark.parametrize("stay", ["gamma(6, 4)", "fixed(6)", "lognormal(6, 8)", "exponential(6)"])
def test_steady_admissions_fill_beds_by_little_s_law(stay):
    found = beds(np.full(6, 7000), np.full((400, 3, 1), 7000), stay)
    assert found.sel(level=0.5).values == pytest.approx([1000 * 6] * 3, rel=0.005)


def test_the_beds_of_one_week_s_patients_empty_as_on_paper():
    # 1,000 came on each day of the last week, and stay ten days: a week later those of its last three are still there.
    assert beds(np.full(6, 7000), np.zeros((400, 2, 1)), "fixed(10)").sel(level=0.5).values[1] == 0
    stays = beds(np.full(6, 7000), np.full((400, 2, 1), 7000), "fixed(10)").sel(level=0.5).values
    assert stays == pytest.approx([7000 + 3000] * 2, rel=0.005)


@pytest.mark.parametrize("growth", [-0.05, 0, 0.06])
def test_the_intervals_of_beds_hold_simulated_stays(growth):
    random, inside = np.random.default_rng(1), []
    rates = 8 * np.exp(growth * np.arange(-70, 28).clip(-28))
    for _ in range(40):
        daily = random.poisson(rates)
        came = np.repeat(np.arange(98), daily) + random.random(daily.sum())
        left = came + random.gamma(49 / 25, 25 / 7, len(came))
        truth = [((came < end) & (left > end)).sum() for end in (77, 84, 91, 98)]
        paths = random.poisson(rates[70:].reshape(4, 7).sum(axis=1)[:, None], (300, 4, 1))
        found = beds(daily[:70].reshape(-1, 7).sum(axis=1), paths, "gamma(7, 5)")
        inside.append((found.sel(level=0.025) <= truth) & (truth <= found.sel(level=0.975)))
    assert 0.9 <= np.mean(inside) < 1


def test_a_level_counts_as_reached_once_any_week_reaches_it():
    limits = pd.DataFrame([[10, 20, 30, 40]], ["r0"], ["epidemic", "medium", "high", "very_high"])
    tables = replace(tables_of(np.full(6, 5), period="week"), thresholds=limits)
    found = prospects(tables, np.array([[25, 5], [5, 35], [5, 5], [15, 15]])[..., None])
    chances = found.exceedance.query("region == 'r0'")["chance"].tolist()
    assert chances == [0.5, 0.25, 0, 0, 0.75, 0.5, 0.25, 0]
    assert found.of_levels() == ["The chance of passing the epidemic threshold within 2 weeks is 75%."]


def test_arrival_follows_the_commuters_and_names_its_source():
    counts = np.zeros((8, 5))
    counts[:, 1] = 40
    found = prospects(tables_of(counts, period="week"), np.tile(counts[:3], (50, 1, 1))).arrival.to_frame()
    chances = found.pivot(index="horizon", columns="region", values="chance")
    assert list(chances) == ["r0", "r2", "r3", "r4"] and (chances.diff()[1:] > 0).all(axis=None)
    assert (chances["r0"] > chances["r3"]).all() and chances["r0"][1] == chances["r2"][1]
    assert found.groupby("region")["likeliest_source"].first().fillna("").tolist() == ["r1", "r1", "", ""]


def test_the_longer_all_regions_are_silent_the_less_likely_is_a_case():
    regions, ahead = pendula.Regions("AB", [1e6, 2e6]), np.zeros((100, 4, 2))
    short, long = (arrival_chances(*np.zeros((2, weeks, 2)), ahead, regions, None).chances[-1] for weeks in (15, 60))
    assert (long < 0.6 * short).all() and (long < 4 / 60).all()


def test_chances_of_arrival_learn_a_hazard_unlike_the_prior():
    random, size = np.random.default_rng(0), 300
    regions = pendula.Regions(range(size), random.lognormal(11.5, 0.6, size).round())
    commuting = pendula.Commuting(regions, sparse.random_array((size, size), density=0.02, rng=random).power(3) * 3000)
    flows, is_source = commuting.flows + commuting.flows.T, np.arange(size) < 30
    chances = -np.expm1(-(0.002 + flows @ is_source / 1e4)) * ~is_source
    weekly = (random.random((60, size)) < chances) + is_source * regions.population / 100
    found = arrival_chances(weekly, weekly, np.tile(weekly[-1], (40, 1, 1)), regions, commuting).chances[0]
    is_quiet = ~np.isnan(found)
    assert np.abs(found - chances)[is_quiet].mean() < 0.25 * chances[is_quiet].mean()


def test_the_chance_that_an_outbreak_is_over_grows_with_the_quiet_weeks():
    def chance(quiet):
        tables = tables_of([1, 3, 6, 4, 2, *[0] * quiet], period="week").with_timing(12)
        return prospects(tables, np.zeros((5, 1, 1))).chance_of_end

    assert chance(0) is None and chance(1) < 0.5 < chance(3) < chance(6) <= 1 and chance(6) > 0.99


def test_an_age_groups_censored_counts_are_estimated_and_not_taken_for_0():
    counts = np.random.default_rng(0).poisson([[[2], [20]]], (10, 2, 30))
    index = [pd.date_range("2024-01-07", periods=10, freq="7D"), ["0-14", "15+"], [f"R{k}" for k in range(30)]]
    cells = np.where(counts < 5, "<5", counts.astype(str)).ravel()
    tables = pendula.read_tables(
        cases=pd.DataFrame(
            {"cases": cells}, pd.MultiIndex.from_product(index, names=["date", "age", "region"])
        ).reset_index(),
        regions=pd.DataFrame({"id": index[2], "population": 1e5}),
        ages=pendula.AgeGroups({"0-14": 0.2, "15+": 0.8}),
    )
    young, truth = prospects(tables, np.zeros((5, 1, 30))).ages.iloc[0], counts[-1, 0]
    assert young["reported"] == truth[truth >= 5].sum() < truth.sum() / 2
    assert young["cases_low"] < truth.sum() < young["cases_high"] and young["trend"] == "unclear"


def test_age_groups_have_their_own_last_week_and_trend():
    dates = pd.date_range("2024-01-07", periods=8, freq="7D")
    rows = [
        (date, region, age, round(200 * growth**week))
        for week, date in enumerate(dates)
        for region in "ab"
        for age, growth in {"0-14": 1.5, "15+": 0.7}.items()
    ]
    tables = pendula.read_tables(
        cases=pd.DataFrame(rows, columns=["date", "region", "age", "cases"]),
        regions=pd.DataFrame({"id": ["a", "b"], "population": 1e6}),
        ages=pendula.AgeGroups({"0-14": 0.2, "15+": 0.8}),
        counts="new",
    )
    ages = prospects(tables, np.zeros((5, 1, 2))).ages.set_index("age")
    assert ages["reported"].tolist() == [2 * round(200 * 1.5**7), 2 * round(200 * 0.7**7)]
    assert ages["growth"].tolist() == pytest.approx([1.5, 0.7], rel=0.1) and ages["trend"]["0-14"] == "rising"


def test_a_region_is_no_source_before_it_is_reached():
    counts = np.zeros((8, 5))
    counts[:, 1] = 40
    tables = tables_of(counts, period="week")
    plain, seeded = (prospects(tables, np.tile(np.fmax(counts[:3], floor), (50, 1, 1))).arrival for floor in (0, 5))
    np.testing.assert_array_equal(plain.chances, seeded.chances)


def test_cases_that_keep_coming_back_are_no_outbreak_that_ends():
    tables = tables_of([1, 0, 0, 0, 2, 0, 0, 1, 0, 0, 0, 1, 0, 0], period="week").with_timing(3)
    assert prospects(tables, np.zeros((5, 1, 1))).chance_of_end is None
