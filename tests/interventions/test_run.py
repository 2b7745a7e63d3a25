"""Each measure against a second way to the same numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support.reference import dop853, random_network
from support.user_models import sketch

import pendula
from pendula import InputError, Measure, Plan, Schedule, Tables
from pendula.interventions.impact import CaseOutcomes, effects
from pendula.interventions.plan import plan_from_toml

EXACT = pendula.Ode(tolerance=1e-9)
NETWORK = random_network(4)
LINKED = Tables(regions=NETWORK.regions, commuting=NETWORK)
SEEDS = {"I": {"r0": 20}}


def on_sir(*measures, tables=None, **options):
    defaults = {"model": "sir", "engine": EXACT, "days": 150}
    defaults |= {"initial": SEEDS} if tables else {"initial": {"I": 10}, "population": 100_000}
    return pendula.scenarios(tables, Plan(measures), **defaults | options)


def daily(result, scenario=-1):
    """The median as [day, region], without the total."""
    return result.data["daily_cases"].sel(quantile=0.5).isel(scenario=scenario).values[:, 1:]


def total(result, name, scenario=-1):
    return result.data[name].sel(region="total").isel(scenario=scenario).sel(quantile=0.5).item()


def simulated(model="sir", population=None, flow="infection", **options):
    defaults = {"days": 150, "engine": EXACT, "initial": {"I": 10} if population else SEEDS}
    return np.diff(pendula.simulate(model, population, record=[flow], **defaults | options)[flow].values[0], axis=0)


def assert_same(ours, expected):
    np.testing.assert_allclose(ours, expected, atol=1e-5 * np.max(expected))


def final_size(r0):
    return brentq(lambda z: 1 - z - np.exp(-r0 * z), 1e-6, 1)


@pytest.mark.parametrize(
    "measure",
    [
        Measure("fewer-contacts", share=0.25),
        Measure("quarantine", share=0.25),
        Measure("parameter", parameter="beta", value=0.3),
        Measure("parameter", parameter="gamma", factor=4 / 3),
    ],
    ids=repr,
)
def test_cases_averted_follow_the_final_size_equation(measure):
    averted = total(on_sir(measure, days=500), "averted")
    assert averted / 100_000 == pytest.approx(final_size(2) - final_size(1.5), abs=3e-4)


def test_a_span_holds_on_both_of_its_days_and_dates_are_days():
    expected = simulated(population=100_000, parameters={"beta": Schedule({0: 0.4, 9: 0.2, 20: 0.4})})
    assert_same(daily(on_sir(Measure("fewer-contacts", share=0.5, since=10, until=20))), expected)
    plan = Plan([Measure("fewer-contacts", share=0.5, since="2024-01-10", until="2024-01-20")], start="2024-01-01")
    dated = pendula.scenarios(plan=plan, model="sir", population=100_000, initial={"I": 10}, days=150, engine=EXACT)
    assert_same(daily(dated), expected)
    assert dated.data["days_in_force"].values[:, 0].tolist() == [0, 11]


def test_factors_multiply_a_moving_parameter_in_the_chosen_regions():
    def ramp(kept):
        ends = {time: dict.fromkeys(NETWORK.regions.ids, b) | {"r1": b * kept} for time, b in ((0, 0.6), (99, 0.3))}
        return {"beta": Schedule(ends, smooth=True)}

    measures = [Measure("parameter", parameter="beta", factor=factor, regions=["r1"]) for factor in (0.5, 0.8)]
    result = on_sir(*measures, tables=LINKED, parameters=ramp(1))
    assert_same(daily(result), simulated(commuting=NETWORK, parameters=ramp(0.4)))
    assert_same(daily(result, 0), simulated(commuting=NETWORK, parameters=ramp(1)))


def test_home_working_everywhere_is_less_time_away():
    result = on_sir(Measure("home-working", share=0.6), tables=LINKED)
    assert_same(daily(result), simulated(commuting=NETWORK, away=0.4 / 3))


def test_contacts_lost_at_home_lower_the_risk_of_each_regions_own_commuters():
    commuters = NETWORK.flows.sum(axis=1) / NETWORK.regions.population
    beta = pd.Series(0.4 * (1 - commuters * 0.6 * 0.5 / 3), NETWORK.regions.ids)
    result = on_sir(Measure("home-working", share=0.6, contacts_lost=0.5), tables=LINKED)
    assert_same(daily(result), simulated(commuting=NETWORK, away=0.4 / 3, parameters={"beta": beta}))


def test_a_region_whose_commuters_all_stay_at_home_is_cut_off():
    cases = daily(on_sir(Measure("home-working", share=1, regions=["r2"]), tables=LINKED)).sum(axis=0)
    assert cases[2] == 0
    assert (np.delete(cases, 2) > 1000).all()


def test_closing_a_link_removes_both_directions_and_nothing_else():
    flows = NETWORK.flows.toarray()
    flows[0, 1] = flows[1, 0] = 0
    result = on_sir(Measure("close-link", regions=["r0", "r1"]), tables=LINKED)
    assert_same(daily(result), simulated(commuting=pendula.Commuting(NETWORK.regions, flows)))


def test_vaccination_matches_a_model_that_tracks_who_has_had_a_dose():
    def slope(t, waiting, failed, I, cases):
        rate, risk = 0.02 / (1 - 0.02 * t) if t < 30 else 0, 0.4 * I / 100_000
        new = risk * (waiting + failed)
        return -(rate + risk) * waiting, 0.3 * rate * waiting - risk * failed, new - 0.2 * I, new

    expected = dop853(slope, [99_990, 0, 10, 0], 150)[-1, -1]
    for pace in ({"doses": 2000}, {"share": 0.02}):
        result = on_sir(Measure("vaccination", efficacy=0.7, coverage=0.6, **pace))
        assert total(result, "cases") == pytest.approx(expected, rel=2e-3)


def test_a_perfect_vaccine_for_everyone_ends_the_epidemic():
    assert daily(on_sir(Measure("vaccination", doses=1e9, since=20)))[20:].sum() < 1


def test_the_vaccinated_still_die_of_other_causes():
    result = on_sir(
        Measure("vaccination", share=0.5, coverage=0.5), model="sir-vital", parameters={"mu": 0.05}, days=600
    )
    assert daily(result)[-1] == pytest.approx(daily(result, 0)[-1], rel=1e-3)


def test_safe_burial_and_quarantine_act_on_the_dead_and_the_living():
    def ebola(kind):
        plan = Plan([Measure(kind, share=0.5)])
        return daily(pendula.scenarios(plan=plan, model="seifdr", days=150, engine=EXACT))

    def by_hand(**parameters):
        return simulated("seifdr", flow="onset", initial=None, parameters=parameters)

    assert_same(ebola("safe-burial"), by_hand(funeral=0.5))
    assert_same(ebola("quarantine"), by_hand(beta=0.099 / 2, funeral=2))


def test_quarantine_leaves_denominators_and_a_models_own_names_alone():
    flows = {
        "infection": pendula.Flow("S", "I", total="at_large_I * S * I / (S + I + V)"),
        "recovery": pendula.Flow("I", "V", "contacts_kept"),
    }
    model = pendula.Model("odd", ["S", "I", "V"], {"at_large_I": 0.4, "contacts_kept": 0.2}, flows)
    measures = Measure("quarantine", share=0.2), Measure("fewer-contacts", share=0.1), Measure("vaccination", doses=0)
    assert_same(daily(on_sir(*measures, model=model)), simulated(population=100_000, parameters={"beta": 0.288}))


def test_a_measure_for_one_age_group_spares_that_group():
    ages = pendula.AgeGroups({"young": 3, "old": 1})
    result = on_sir(Measure("fewer-contacts", share=1, groups=["old"]), ages=ages, days=500)
    assert total(result, "cases") / 75_000 == pytest.approx(final_size(1.5), abs=1e-3)


@pytest.mark.parametrize(("watch", "every"), [("region", 1), ("total", 7)])
def test_a_trigger_is_pulled_and_lifted_where_the_incidence_says(watch, every):
    brake = Measure("fewer-contacts", share=0.7, above=500, below=100, watch=watch, every=every)
    result, people = on_sir(brake, tables=LINKED), NETWORK.regions.population
    on, rates = np.zeros(4, bool), {}
    for day in range(150):
        week = daily(result)[max(day - 7, 0) : day].sum(axis=0)
        incidence = 1e5 * (week / people if watch == "region" else week.sum() / people.sum())
        on = on if day % every else incidence > np.where(on, 100, 500)
        rates[day] = np.where(on, 0.12, 0.4)
    assert (np.diff([rate[0] for rate in rates.values()]) != 0).sum() >= 3
    days = [(day + 1, region) for day, rate in rates.items() for region in np.array(NETWORK.regions.ids)[rate < 0.4]]
    by_hand = [Measure("fewer-contacts", share=0.7, since=day, until=day, regions=[region]) for day, region in days]
    assert_same(daily(result), daily(on_sir(*by_hand, tables=LINKED)))
    assert result.data["days_in_force"].values[1, 1] == sum(rate[0] < 0.4 for rate in rates.values())


def test_runs_of_a_batch_each_have_their_own_trigger():
    brake = Measure("home-working", share=1, above=50, watch="total")
    alone = [total(on_sir(brake, tables=LINKED, parameters={"beta": b}, days=40), "cases") for b in (0.3, 0.6)]
    both = on_sir(brake, tables=LINKED, parameters={"beta": [0.3, 0.6]}, days=40)
    assert total(both, "cases") == pytest.approx(np.mean(alone))


@pytest.mark.parametrize("engine", ["stochastic", "agents"])
def test_random_engines_share_their_numbers_and_agree_with_the_equations(engine):
    kinds = {"fewer-contacts": 0.2, "quarantine": 0.3, "vaccination": 0.02}
    measures = [Measure(kind, share=share, since=8, scenario=kind) for kind, share in kinds.items()]
    measures += [Measure("fewer-contacts", share=0.9, above=1e9, scenario="never")]
    measures += [Measure("home-working", share=1, scenario="cut off")]
    regions = pendula.Regions(["r0", "r1"], [4000, 4000])
    tables = Tables(regions=regions, commuting=pendula.Commuting(regions, [[0, 1000], [1000, 0]]))
    options = {"tables": tables, "days": 40, "initial": {"I": {"r0": 60}}}
    result, expected = on_sir(*measures, engine=engine, runs=24, **options), on_sir(*measures, **options)
    assert (result.data["daily_cases"].sel(day=slice(7)).drop_sel(scenario="cut off").diff("scenario") == 0).all()
    assert (result.data["averted"].sel(scenario="never") == 0).all()
    assert (result.data["cases"].sel(scenario="cut off", region="r1") == 0).all()
    assert "'never'" in result.warnings[0]
    ours, theirs = (each.data["averted_mean"].sel(region="total") for each in (result, expected))
    np.testing.assert_allclose(ours, theirs, rtol=0.1)


def test_workers_do_not_change_the_result():
    frames = []
    for workers in (1, 2):
        with pendula.computing(workers=workers):
            brake = Measure("home-working", share=0.5, above=50)
            frames.append(on_sir(brake, tables=LINKED, engine="stochastic", runs=4, days=20, seed=5).to_frame())
    pd.testing.assert_frame_equal(*frames)


def test_the_peak_shifts_as_in_two_separate_simulations():
    peaks = [simulated(population=100_000, parameters={"beta": beta}).argmax() for beta in (0.4, 0.3)]
    assert total(on_sir(Measure("fewer-contacts", share=0.25)), "peak_shift") == pytest.approx(np.diff(peaks)[0], abs=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"days": 60}, "without measures cases peak around day 42; with them the peak lies beyond the horizon"),
        ({"days": 20}, "with or without measures, the peak lies beyond the horizon"),
        ({"parameters": {"beta": 0.1}}, "with or without measures, cases are highest at the start"),
        ({"parameters": {"beta": 0}}, "there are no cases"),
    ],
)
def test_a_peak_outside_the_horizon_has_no_shift(options, words):
    result = on_sir(Measure("fewer-contacts", share=0.25), **options)
    assert np.isnan(total(result, "peak_shift"))
    assert words in result.outcomes()[0]
    assert "peak" not in result.headlines()[0]


def test_cases_that_return_after_lifting_are_called_postponed():
    assert "%. Cases end higher than without measures, so some of those averted are only postponed" in str(
        on_sir(Measure("fewer-contacts", share=0.6, since=20, until=70), days=90)
    )
    assert "only postponed" not in str(on_sir(Measure("fewer-contacts", share=0.6, since=20), days=90))


def test_more_cases_from_less_travel_are_explained():
    beta = dict.fromkeys(NETWORK.regions.ids, 0.1) | {"r0": 0.4}
    result = on_sir(Measure("home-working", share=1), tables=LINKED, parameters={"beta": beta}, days=25)
    assert "more cases" in result.headlines()[0]
    assert "where they spread fastest" in result.headlines()[0]


def test_differences_are_taken_within_each_run():
    without = np.array([[1, 9, 2, 0], [100, 900, 200, 0]], float)[..., None]
    under = np.array([[1, 2, 4, 0], [100, 500, 595, 0]], float)[..., None]
    data = effects(under, CaseOutcomes.of(under, 1), CaseOutcomes.of(without, 1))
    assert (data["averted"] == 5).all()
    assert (data["peak_shift"] == 1).all()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            'kind = "quarantine"\nregions = ["r7"]',
            "line 4, measure 1 .quarantine., regions: 'r7' is not a region's id or name",
        ),
        ('kind = "quarantine"\nfrom = 2024-01-01', "line 4, measure 1 .quarantine., from: this run has no dates"),
        ('kind = "quarantine"\ngroups = ["old"]', "`ages`"),
        ('kind = "quarantine"\ncompartments = ["R"]', "'R' is not an infectious compartment"),
        ('kind = "safe-burial"', "such as seifdr"),
        ('kind = "home-working"', "commuters="),
    ],
)
def test_a_plan_that_does_not_fit_the_run_is_refused_at_its_line(lines, message):
    plan = plan_from_toml(f"[[measures]]\nshare = 0.5\n{lines}", "my.toml")
    with pytest.raises(InputError, match=rf"my\.toml.*{message}"):
        pendula.scenarios(replace(LINKED, commuting=None), plan, model="sir")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameter": "betta", "value": 1}, "Did you mean 'beta'"),
        ({"parameter": "beta", "value": -1, "above": 5}, "cannot be negative"),
        ({"parameter": "fatality", "factor": 2, "since": 9}, "probabilities"),
    ],
)
def test_impossible_parameters_are_refused(change, message):
    with pytest.raises(InputError, match=f"measure 1.*{message}"):
        pendula.scenarios(plan=Plan([Measure("parameter", **change)]), model="seifdr")


def test_a_prevented_wave_is_not_said_to_peak_earlier():
    said = str(on_sir(Measure("fewer-contacts", share=0.7), model="seir", days=300))
    assert "The wave is prevented" in said and "earlier" not in said


def test_a_measure_outside_the_horizon_gets_a_warning():
    assert "starts after the last" in str(on_sir(Measure("quarantine", share=0.5, since=151)))


def test_imports_count_as_cases_and_go_on_under_fewer_contacts():
    model = sketch("S I R", "S>I= 0.5; S>I: 0.1 * contact(I); I>R: 0.2")
    result = on_sir(Measure("fewer-contacts", share=0.5), model=model, initial={"I": 0}, days=365)
    assert (total(result, "cases", 0), total(result, "cases")) == pytest.approx((359, 242), abs=0.5)
    assert "every flow into the infectious compartments: flow0 + flow1" in " ".join(result.assumptions)


@pytest.mark.parametrize(
    ("flows", "header", "measure", "r0"),
    [
        ("S>I: 0.2 * contact(I) + 0.04 * X / N; >X= I; X>: 0.2", "", Measure("quarantine", share=0.25), 1.5),
        (
            "S>I: 0.4 * contact(I); >X= 0.4 * contact(I) * S; X>: 0.5",
            'observed = "flow2"',
            Measure("fewer-contacts", share=0.25),
            1.5,
        ),
    ],
    ids=["shedding", "a queue of reports"],
)
def test_measures_reach_side_compartments(flows, header, measure, r0):
    model = sketch("S I R X", f"{flows}; I>R: 0.2", f'{header}\n[roles]\nnot_people = ["X"]')
    assert total(on_sir(measure, model=model, days=600), "cases") / 1e5 == pytest.approx(final_size(r0), abs=1e-3)


def test_the_vaccinated_stay_in_a_written_out_population_and_clash_with_no_name():
    model = sketch("S I V", "S>I: protection * I / (S + I + V); I>V: V_", protection=0.4, V_=0.2)
    campaign = Measure("vaccination", share=0.01, coverage=0.3)
    assert_same(daily(on_sir(campaign, model=model)), daily(on_sir(campaign)))


@pytest.mark.parametrize("kind", ["quarantine", "safe-burial"])
@pytest.mark.parametrize("flows", ["S>I: contact(I + F); I>F: 1; F>: 1", "S>F: contact(I + F); S>I: contact(I + F)"])
def test_the_plan_is_asked_where_only_a_name_or_an_order_could_tell(kind, flows):
    with pytest.raises(InputError, match=r"measure 1 .*, compartments: .* under \[roles\]"):
        on_sir(Measure(kind, share=0.5), model=sketch("S I F", flows))


def test_cases_averted_in_a_wave_that_still_rises_may_be_postponed():
    assert "may only be postponed" in on_sir(Measure("fewer-contacts", share=0.1), days=10).headlines()[0]
