"""The best plan against exhaustive searches, and against its own file."""

import re
from datetime import date
from itertools import product

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from support.fitted_waves import fitted
from support.forecasts import tables_of, waves
from support.reference import random_network
from support.user_models import sketch

import pendula
from pendula import Commuting, InputError, Measure, Plan, Regions, Tables
from pendula.interventions import Reruns
from pendula.interventions.plan import plan_from_toml
from pendula.views import scenario_page

MODEL = sketch(
    "S I R", "S>I: beta * contact(I); I>R: 0.2", '[observations]\nbeds = { of = "I", share = 0.1 }', beta=0.4
)
TOWN = {"model": MODEL, "population": 100_000, "initial": {"I": 100}, "days": 150}
REGIONS = Regions(["a", "b", "c"], [40_000, 60_000, 100_000])
THREE = Tables(regions=REGIONS, commuting=Commuting(REGIONS, [[0, 900, 300], [500, 0, 800], [200, 400, 0]]))
CASES, CAP = {"fewest": "cases"}, {"fewest": "cost", "at_most": {"beds": 400}}
CUT = Measure("fewer-contacts", share={"between": [0, 0.8]}, cost=1)
TEXT = """format = 2

[[measures]]
kind = "fewer-contacts"
share = { between = [0, 0.8] }
cost = 1

[goal]
fewest = "cost"
at_most = { beds = 400 }
"""


def totals(result, name="cases"):
    return result.data[name].sel(region="total", quantile=0.5).to_series()


def assert_its_file_gives_the_same_numbers(result, *tables, **options):
    plan = plan_from_toml(result.files()["best-plan.toml"], "best-plan.toml")
    again = pendula.scenarios(*tables, plan=plan, **options)
    xr.testing.assert_identical(again.data, result.data.sel(scenario=["No measures", "Best"]))


@pytest.mark.parametrize("beta", [{"a": 0.3, "b": 0.35, "c": 0.7}, {"a": 0.4, "b": 0.4, "c": 0.4}], ids=str)
def test_a_stock_is_divided_as_well_as_by_trying_all_divisions(beta):
    options = {"model": "sir", "parameters": {"beta": beta}, "initial": {"I": 20}, "days": 300}
    result = pendula.scenarios(THREE, Plan([Measure("vaccination", stock=30_000)], goal=CASES), **options)
    grid = np.array([(a, b, 30 - a - b) for a, b in product(range(31), range(31)) if a + b <= 30]) * 1000.0
    # Protected from the start, which a day's campaign all but equals.
    immune = xr.DataArray(grid, {"region": list(REGIONS.ids)}, ("run", "region"))
    runs = pendula.simulate(
        **options | {"initial": {"I": 20, "R": immune}}, commuting=THREE.commuting, record=["infection"]
    )
    exhaustive = runs["infection"].isel(time=-1).sum("region").min().item()
    assert totals(result)["Best"] <= 1.005 * exhaustive < totals(result)["By population"]
    assert result.best.doses["doses"].sum() == 30_000
    assert result.best.doses["doses"].min() == 0
    assert_its_file_gives_the_same_numbers(result, THREE, **options)


def test_ages_are_served_by_what_the_goal_counts():
    model = sketch(
        "S I R", "S>I: 0.5 * contact(I); I>R: 0.2", '[observations]\ndeaths = { of = "flow1", share = "p" }', p=0
    )
    ages = pendula.AgeGroups({"young": 1, "old": 1}, contacts=[[4, 1], [1, 1]])
    options = TOWN | {"model": model, "ages": ages, "parameters": {"p": {"old": 0.05}}}
    for fewest, served in {"cases": [10_000, 0], "deaths": [0, 10_000]}.items():
        plan = Plan([Measure("vaccination", stock=10_000, doses=5000, divide=["age"])], goal={"fewest": fewest})
        result = pendula.scenarios(plan=plan, **options)
        assert result.best.doses["doses"].tolist() == served
    assert "doses-by-age" in scenario_page(result).html()


def test_many_regions_are_probed_together():
    network = random_network(30)
    beta = dict(zip(network.regions.ids, np.linspace(0.1, 0.6, 30), strict=True))
    plan = Plan([Measure("vaccination", stock=round(0.15 * network.regions.population.sum()))], goal=CASES)
    tables = Tables(regions=network.regions, commuting=network)
    options = {"model": "sir", "parameters": {"beta": beta}, "initial": {"I": 5}, "days": 200}
    result = pendula.scenarios(tables, plan, **options)
    assert totals(result)["Best"] < 0.97 * totals(result)["By population"]
    cheapest = Plan([*plan.measures, CUT], goal={"fewest": "cost", "at_most": {"cases": 6000}})
    best = pendula.scenarios(tables, cheapest, **options).best
    assert best.is_met
    assert best.score.mean < 0.95 * best.simple.mean


def test_a_cap_on_beds_is_met_by_the_least_cut():
    def highest(share):
        r0 = 2 * (1 - share)
        return 10_000 * (1 - (1 + np.log(r0 * 0.999)) / r0)

    result = pendula.scenarios(plan=plan_from_toml(TEXT, "my.toml"), **TOWN)
    assert result.best.plan.measures[0].share == pytest.approx(brentq(lambda k: highest(k) - 400, 0, 0.45), abs=3e-4)
    assert 399 < totals(result.of("beds"), "peak_cases")["Best"] <= 400
    assert result.names == ["Best"]
    assert "a limit is exceeded" in str(result)


def test_with_chance_the_cap_is_kept_in_nine_of_ten_runs():
    options = TOWN | {"engine": "stochastic", "runs": 50, "days": 90}
    result = pendula.scenarios(plan=Plan([CUT], goal=CAP), **options)
    assert_its_file_gives_the_same_numbers(result, **options)
    beta = 0.4 * (1 - result.best.plan.measures[0].share)
    fresh = pendula.simulate(**options | {"runs": 2000}, parameters={"beta": beta}, seed=1)
    assert 0.8 < (fresh["I"].max("time") <= 4000).mean() < 0.98


def test_dates_and_shares_are_chosen_together():
    span = {"between": [date(2024, 1, 1), date(2024, 2, 20)]}
    measure = Measure("fewer-contacts", share={"between": [0, 1]}, since=span, until=date(2024, 2, 25), cost=1)
    plan = Plan([measure], start="2024-01-01", goal=CASES | {"at_most": {"cost": 12}})
    result = pendula.scenarios(plan=plan, **TOWN)
    spent = [
        Measure("fewer-contacts", share=min(12 / (57 - k), 1), since=k, until=56, scenario=str(k)) for k in range(2, 52)
    ]
    assert totals(result)["Best"] <= 1.01 * totals(pendula.scenarios(plan=Plan(spent), **TOWN)).min()
    assert result.data["cost"][1] <= 12
    assert plan_from_toml(plan.to_toml(), "plan.toml") == plan
    assert "profile-2" in scenario_page(result).html()


def test_a_goal_that_cannot_be_met_gets_the_nearest_plan():
    result = pendula.scenarios(plan=plan_from_toml(TEXT.replace("0.8", "0.1"), "my.toml"), **TOWN)
    assert "cannot be met" in result.findings()[0]
    assert not result.summary()["best"]["is_met"]
    assert result.best.plan.measures[0].share == pytest.approx(0.1, abs=1e-4)


def test_on_a_fit_and_on_the_forecast():
    options = {"model": fitted(), "days": 21, "runs": 20}
    plan = Plan([CUT], goal={"fewest": "admissions", "at_most": {"cost": 4.2}})
    result = pendula.scenarios(plan=plan, **options)
    assert result.best.plan.measures[0].share == pytest.approx(0.2, abs=2e-4)
    assert_its_file_gives_the_same_numbers(result, **options)
    tables, plan = tables_of(waves(70)), Plan([Measure("vaccination", stock=20_000, doses=10_000)], goal=CASES)
    result = pendula.scenarios(tables, plan, days=14, runs=120)
    assert result.best.score.mean < result.best.simple.mean
    assert_its_file_gives_the_same_numbers(result, tables, days=14, runs=120)
    assert Reruns(tables).scenarios(Plan([CUT], goal=CASES), 14, only=11).best.plan.measures[0].share == 0.8


@pytest.mark.parametrize(
    ("old", "new", "place", "way_out"),
    [
        ("{ between = [0, 0.8] }", "0.2", "line 8, goal", "nothing to choose"),
        ("format = 2", "format = 1", "line 1, format", "format = 2"),
        ("[0, 0.8]", "[0.8, 0]", "line 5, measure 1, share", "the lower first"),
        ("[0, 0.8]", "[0, 80]", "line 5, measure 1, share", "0.3 for 30%"),
        ("[0, 0.8]", "0.8", "line 5, measure 1, share", "two ends"),
        ("between", "betwen", "line 5, measure 1, share", "between = [0, 0.8]"),
        ("cost = 1", "cost = { between = [1, 2] }", "line 6, measure 1, cost", "cannot choose"),
        ("cost = 1", "", "line 9, goal.fewest", "cost = 1"),
        ("cost = 1", 'cost = 1\nscenario = "A"', "line 7, measure 1, scenario", "Leave it out"),
        ("fewest", "least", "line 9, goal.least", "fewest"),
        ('fewest = "cost"', "", "line 8, goal.fewest", '"cases"'),
        ('"cost"', '"case"', "line 9, goal.fewest", "Did you mean 'cases'?"),
        ("beds", "bed", "line 10, goal.at_most", "Did you mean 'beds'?"),
        ("{ beds = 400 }", "400", "line 10, goal.at_most", "{ beds = 2000 }"),
        (TEXT[TEXT.index("[goal]") :], "", "line 5, measure 1, share", "Add a table [goal]"),
        ('"fewer-contacts"', '"vaccination"\ndivide = ["region"]', "line 5, measure 1, divide", "stock = 200000"),
        (
            '"fewer-contacts"',
            '"vaccination"\nstock = 5\ndivide = ["age"]',
            "line 6, measure 1, divide",
            "no age groups",
        ),
        ('"fewer-contacts"\nshare = { between = [0, 0.8] }', '"vaccination"\nstock = 5', "line 8, goal", "one region"),
    ],
)
def test_mistakes_are_refused_at_their_line(old, new, place, way_out):
    with pytest.raises(InputError) as error:
        pendula.scenarios(plan=plan_from_toml(TEXT.replace(old, new), "my.toml"), **TOWN)
    assert re.sub(r" \([a-z-]+\),", ",", str(error.value)).startswith(f"my.toml, {place}:")
    assert way_out in str(error.value)


def test_a_limit_that_is_only_put_off_and_doses_that_nobody_takes_are_told():
    short = pendula.scenarios(plan=Plan([CUT], goal=CAP), **TOWN | {"days": 40})
    assert "On the last day beds are still rising" in str(short)
    plan = Plan([Measure("vaccination", stock=400_000)], goal=CASES)
    plenty = pendula.scenarios(THREE, plan, model="sir", initial={"I": 20}, days=60)
    assert "doses are left over" in str(plenty) and "still rising" not in str(plenty)


@pytest.mark.parametrize(("days", "is_over"), [(40, False), (400, True)])
def test_the_gain_says_that_it_may_be_postponed_while_the_epidemic_goes_on(days, is_over):
    options = {"model": "sir", "initial": {"I": 20}, "days": days}
    result = pendula.scenarios(THREE, Plan([Measure("vaccination", stock=30_000)], goal=CASES), **options)
    caveat = r"saves [\d,.]+ \([\d.]+%\) within 40 days, of which some may only be postponed"
    assert "the choice saves" in str(result) and bool(re.search(caveat, str(result))) != is_over
