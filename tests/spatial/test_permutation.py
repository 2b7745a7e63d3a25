from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support.placebos import alarm_rate, one_wave, simulated, with_relabelled_commuters

import pendula
from pendula.observation import weekly_totals
from pendula.spatial.permutation import PERMUTATIONS, network_test
from pendula.spatial.regression import ShareRegression
from pendula.views.pages import Report
from pendula.views.spatial.permutation import permutation_sections


@pytest.fixture(scope="module")
def linked():
    """Synthetic weekly cases that spread along the links."""
    return simulated(np.random.default_rng(0), away=1.0, regions=60)


@pytest.fixture(scope="module")
def found(linked):
    return network_test(linked)


def with_values(tables, values, counts="new", period="week"):
    dates = pd.date_range(end=tables.cases.dates[-1], periods=len(values), freq="7D" if period == "week" else "D")
    return replace(tables, cases=pendula.Cases(dates, tables.cases.ids, values, counts, period))


def test_spread_along_the_links_is_found(found):
    summary = found.summary()
    assert summary["verdict"] == "matters"
    assert len(summary["placebo_gains"]) == PERMUTATIONS >= 19
    assert summary["gain"] > max(summary["placebo_gains"])
    assert summary["p_value"] == 1 / 40
    assert "nearness" in str(found)
    assert "nearness" in found.headline()


def test_one_wave_from_the_stochastic_engine_shows_its_network():
    assert alarm_rate(one_wave, 4) >= 3 / 4


def test_relabelled_commuters_rarely_matter(linked):
    assert alarm_rate(lambda random: with_relabelled_commuters(random, linked), 10) <= 1 / 10


def test_a_shared_trend_in_regions_of_different_size_rarely_matters():
    assert alarm_rate(lambda random: simulated(random, urban=0.1, imported=0.2), 10) <= 1 / 10


def test_links_between_regions_of_similar_size_do_not_turn_size_into_an_effect_of_commuting():
    regions = simulated(np.random.default_rng(0), regions=150, weeks=1).regions
    people = regions.population
    is_near_in_size = np.abs(np.log(people[:, None] / people) + np.random.default_rng(0).normal(0, 1, (150, 150))) < 0.2
    commuting = pendula.Commuting(regions, 0.005 * people[:, None] * is_near_in_size)
    assert alarm_rate(lambda random: simulated(random, commuting=commuting, urban=0.2, imported=0.3), 8) <= 1 / 8


def test_a_network_that_links_all_alike_is_its_own_placebo(linked):
    people = linked.regions.population
    everywhere = pendula.Commuting(linked.regions, np.outer(people, np.full(len(people), 0.005)))
    assert network_test(replace(linked, commuting=everywhere)).verdict == "no evidence"


def test_every_kind_of_count_gives_the_same_answer(linked, found):
    weekly = linked.cases.values
    daily = np.repeat(weekly, 7, axis=0)
    for tables in (
        with_values(linked, daily / 7, period="day"),
        with_values(linked, daily, "prevalence", "day"),
        with_values(linked, daily / linked.regions.population * 1e5, "incidence7", "day"),
    ):
        assert network_test(tables).gain == pytest.approx(found.gain, rel=1e-4)


def test_weeks_end_on_the_last_date_and_are_missing_unless_whole():
    values = np.arange(16.0)[:, None].repeat(2, axis=1)
    values[3, 1] = np.nan
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=16), ["a", "b"], values)
    weeks = weekly_totals(cases, pendula.Regions(["a", "b"], [10, 10]))
    assert list(weeks.dates.day) == [2, 9, 16]
    np.testing.assert_array_equal(weeks.values, [[np.nan, np.nan], [35, np.nan], [84, 84]])


def test_gaps_corrections_and_silent_regions_do_no_harm(linked):
    values = linked.cases.values.copy()
    values[np.random.default_rng(1).random(values.shape) < 0.05] = np.nan
    values[:, 0], values[:, 1], values[7], values[20, 5] = np.nan, 0, np.nan, -30
    assert network_test(with_values(linked, values)).verdict == "matters"


def test_46_days_give_a_verdict_with_a_reason(linked):
    daily = with_values(linked, np.repeat(linked.cases.values, 7, axis=0)[-46:] / 7, period="day")
    result = network_test(daily)
    assert result.verdict in ("matters", "no evidence")
    assert "5 held-out weeks" in result.reason


def test_too_little_data_says_what_is_needed(linked):
    two = linked.regions.select(linked.regions.ids[:2])
    few_cases = np.zeros_like(linked.cases.values)
    few_cases[:, :5] = 1
    for tables, needed in (
        (replace(linked, regions=two, cases=linked.cases.select(two.ids)), "at least 5 regions"),
        (with_values(linked, linked.cases.values[:4]), "at least 5 whole weeks"),
        (with_values(linked, linked.cases.values[:3], period="day"), "at least 5 whole weeks"),
        (with_values(linked, few_cases), "at least 200 cases"),
        (replace(linked, commuting=None), "commuters="),
    ):
        result = network_test(tables)
        assert (result.verdict, result.gain, result.placebo_gains) == ("too little data", None, [])
        assert needed in result.reason


def test_neither_workers_nor_cases_after_the_span_change_the_result(linked):
    values = linked.cases.values.copy()
    values[20:] = values[20:, ::-1]
    with pendula.computing(workers=1):
        first = network_test(linked, until=linked.cases.dates[19], seed=3)
    with pendula.computing(workers=2):
        second = network_test(with_values(linked, values), until=linked.cases.dates[19], seed=3)
    assert first.summary() == second.summary()


def test_the_scores_are_those_of_a_general_optimiser_on_scipys_distribution(linked):
    problem = ShareRegression.of(linked.cases, linked.regions.population)

    def log_score(x, weeks):
        mean, size = np.tensordot(x[1:], problem._predictors[:, weeks], 1) + 0.05, np.exp(x[0])
        return stats.nbinom.logpmf(problem.counts[weeks], size, size / (size + mean)).sum()

    def held_out_score(fold):
        best = optimize.minimize(lambda x: -log_score(x, fold.training), [2, *[0.25] * 4], bounds=[(0, 10)] * 5).x
        return log_score(best, fold.held_out)

    assert problem.base_score() == pytest.approx(sum(map(held_out_score, problem.folds)), abs=0.1)


def test_the_page_shows_the_real_network_among_its_placebos(linked, found):
    assert "Relabelled networks" in Report("", "", [], permutation_sections(found)).html()
    assert len(found.tables()["network_test.csv"]) == 3 + PERMUTATIONS
    assert len(permutation_sections(network_test(replace(linked, commuting=None)))[0].blocks) == 1


def test_commuting_matters_in_germany(real_data):
    files = {name: real_data / "germany" / f"{name}.csv" for name in ("cases", "regions", "commuters")}
    result = network_test(pendula.read_tables(**files), since="2020-03-14", until="2021-06-30")
    assert result.verdict == "matters"
    assert result.gain > 10 * max(result.placebo_gains)
