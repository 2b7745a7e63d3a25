"""Stocks, delays, waning and leaks against equations by hand; costs; triggers on observations."""

from dataclasses import replace

import numpy as np
import pytest
from support.reference import dop853, random_network
from support.user_models import sketch

import pendula
from pendula import InputError, Measure, Plan, Tables

EXACT = pendula.Ode(tolerance=1e-9)
NETWORK = random_network(3)
WATCHED = sketch(
    "S I R",
    "S>I: 0.4 * contact(I); I>R: 0.2",
    '[observations]\nbeds = { of = "I", share = 0.1 }\n'
    'admissions = { of = "flow0", share = 0.1, delay = "gamma(6, 2)" }',
)


def run(*measures, tables=None, **options):
    defaults = {"model": "sir", "engine": EXACT, "days": 150, "initial": {"I": 10}}
    return pendula.scenarios(tables, Plan(measures), **defaults | ({} if tables else {"population": 1e5}) | options)


def cases(result):
    """The total, and then each region's."""
    return result.data["cases"].sel(quantile=0.5)[-1].values


@pytest.mark.parametrize("leaky", [False, True])
@pytest.mark.parametrize(("delay", "waning"), [(0, 0), (12, 0), (5, 0.01)])
def test_a_vaccine_matches_a_model_that_tracks_who_has_had_a_dose(leaky, delay, waning):
    taken, leak = (1, 0.3) if leaky else (0.7, 0)

    def slope(t, waiting, exposed, protected, I, cases):
        rate, risk = 0.02 / (1 - 0.02 * (t - delay)) if delay <= t < delay + 20 else 0, 0.4 * I / 100_000
        new, lost = risk * (waiting + exposed + leak * protected), waning * protected
        return (
            -(rate + risk) * waiting,
            (1 - taken) * rate * waiting + lost - risk * exposed,
            taken * rate * waiting - lost - leak * risk * protected,
            new - 0.2 * I,
            new,
        )

    measure = Measure("vaccination", doses=2000, stock=40_000, efficacy=0.7, delay=delay, waning=waning, leaky=leaky)
    assert cases(run(measure))[0] == pytest.approx(dop853(slope, [99_988, 1, 1, 10, 0], 150)[-1, -1], rel=3e-3)


@pytest.mark.parametrize("engine", ["stochastic", "agents"])
def test_random_engines_agree_on_a_leaky_vaccine_that_wanes(engine):
    measure = Measure("vaccination", stock=4000, efficacy=0.7, leaky=True, waning=0.02)
    options = {"model": "seirs", "population": 5000, "initial": {"I": 150}, "days": 50}
    ours, theirs = (run(measure, **options, **own) for own in ({"engine": engine, "runs": 100}, {}))
    assert ours.data["averted_mean"].values == pytest.approx(theirs.data["averted_mean"].values, rel=0.03)


@pytest.mark.parametrize(
    "model",
    [
        "seifdr",
        sketch("S I R", "S>I= 0.5; S>I= 0.4 * S * I / N; I>R: 0.2; R>S: 0.02"),
        sketch(
            "S I R X",
            "S>I: 0.4 * contact(I); >X= 0.4 * contact(I) * S; X>: 0.5; I>R: 0.2",
            'observed = "flow2"\n[roles]\nnot_people = ["X"]',
        ),
    ],
    ids=["timed", "imports and waning", "a queue of reports"],
)
def test_a_vaccine_that_leaks_all_changes_nothing(model):
    result = run(Measure("vaccination", share=0.05, efficacy=0, leaky=True, waning=0.02), model=model)
    assert cases(result) == pytest.approx(result.data["cases"].sel(quantile=0.5)[0].values, rel=1e-5)


def test_a_stock_by_region_is_a_campaign_in_each():
    tables, stock = Tables(regions=NETWORK.regions, commuting=NETWORK), {"r0": 3000, "r2": 1500}
    apart = [Measure("vaccination", doses=doses / 10, until=10, regions=[k]) for k, doses in stock.items()]
    together = run(Measure("vaccination", doses=450, stock=stock, cost=2), tables=tables)
    np.testing.assert_allclose(cases(together), cases(run(*apart, tables=tables)), rtol=1e-6)
    assert together.data["cost"].values == pytest.approx([0, 9000])


def test_a_cost_is_paid_for_each_day_and_unit_of_share():
    brake = run(Measure("fewer-contacts", share=0.5, above=500, cost=3))
    assert brake.data["cost"][1] == pytest.approx(1.5 * brake.data["days_in_force"].values[1, 0])
    assert run(Measure("quarantine", share=0.2, since=11, until=30, cost=10)).to_frame()["cost"][1] == 40


@pytest.mark.parametrize(("name", "window"), [("beds", 1), ("admissions", 7)])
def test_a_trigger_watches_an_observation_after_its_delay(name, window):
    result = run(Measure("fewer-contacts", share=0.8, above=200, below=0, of=name), model=WATCHED)
    without = result.observations[name]["daily_cases"].sel(quantile=0.5, region="total")[0].to_series()
    first = (without.rolling(window).sum() > 200).idxmax() + 1
    assert result.data["days_in_force"][1, 0] == 150 - first + 1
    by_date = run(Measure("fewer-contacts", share=0.8, since=first), model=WATCHED)
    assert cases(result) == pytest.approx(cases(by_date), rel=1e-6)


def test_cases_reach_a_trigger_after_their_delay_too():
    model = replace(WATCHED, observations={"cases": WATCHED.observations["admissions"]})
    brake = Measure("fewer-contacts", share=0.8, above=200, below=100)
    ours, theirs = run(brake, model=model), run(replace(brake, of="admissions"), model=WATCHED)
    assert cases(ours) == pytest.approx(cases(theirs.of("admissions")))


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ([Measure("vaccination", share=0.1, waning=180)], "waning: it is a rate"),
        ([Measure("vaccination", stock={"al": 5})], "stock: 'al' is no region's id or age group. Did you mean 'all'"),
        ([Measure("quarantine", share=0.1, above=1, of="bed")], "of: .*Did you mean 'beds'"),
        (
            [Measure("vaccination", share=0.1, waning=rate) for rate in (0, 0.1)],
            "measure 2 .vaccination., waning: an earlier",
        ),
    ],
)
def test_mistakes_are_explained(measures, message):
    with pytest.raises(InputError, match=message):
        run(*measures, model=WATCHED)
