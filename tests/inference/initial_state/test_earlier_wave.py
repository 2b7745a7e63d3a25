"""Files that begin after a wave's peak, where immunity and weak transmission look alike."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.outbreaks import network, noisy, outbreak

import pendula
from pendula.inference.initial_state.final_size import attack_rates
from pendula.io import Question

MILLION = pendula.Regions.single(1e6)
SIZES, CONTACTS = {"0-14": 1e5, "15-64": 3e5, "65+": 1e5}, np.array([[8, 5, 1], [5 / 3, 7, 1], [1, 3, 3]])


def from_day(first, model="seir", beta=0.4, days=45, **options):
    tables = outbreak(model, {"beta": beta}, days=first + days, **options)
    return tables.between(tables.cases.dates[first])


def reported(tables, seed=0):
    return replace(noisy(tables, seed, size=20), incomplete=0)


def holds(fit, beta):
    return all(low <= beta <= high for name, (low, high) in fit.intervals.items() if name.startswith("beta"))


@pytest.fixture(scope="module")
def tail():
    """80% have been infected, and under 200 a day of a million still are."""
    return reported(from_day(160, regions=MILLION))


@pytest.mark.parametrize(
    ("model", "beta", "first", "options"),
    [
        ("seir", 0.4, 140, {}),
        ("seir", 0.8, 85, {"regions": MILLION}),
        ("sir", 0.35, 90, {}),
        ("sir", 0.35, 110, {"counts": "prevalence"}),
        ("sirs", 0.6, 97, {"regions": MILLION}),
        ("sir", 0.35, 150, {"initial": {"I": {"0": 20}}, **network(5)}),
        ("seir", 0.4, 115, network(60)),
    ],
)
def test_the_interval_holds_transmission_from_a_waves_tail_or_trough(model, beta, first, options):
    exact = from_day(first, model, beta, **options)
    for tables in (replace(exact, incomplete=0), reported(exact), reported(exact, seed=1)):
        assert holds(pendula.fit(model, tables), beta)


@pytest.mark.parametrize(
    "options", [{"walk": "beta"}, {"engine": "stochastic"}, {"free": [pendula.Free("beta", changes=21)]}]
)
def test_so_does_that_of_every_kind_of_fit(tail, options):
    assert holds(pendula.fit("seir", tail, **options), 0.4)


@pytest.mark.parametrize("regions", [{}, network(60)])
def test_noise_does_not_turn_weak_transmission_into_immunity(regions):
    exact = from_day(5, "sir", 0.12, initial={"I": 1000}, **regions)
    fits = [pendula.fit("sir", reported(exact, seed)) for seed in range(5)]
    assert np.median([fit.parameters["beta"] for fit in fits]) == pytest.approx(0.12, rel=0.1)
    assert max(fit.parameters["beta"] for fit in fits) < 1


def test_the_draws_trade_transmission_for_immunity_and_foresee_the_same(tail):
    fit = pendula.fit("seir", tail)
    beta = fit.saved.draws.values["beta"]
    assert beta.quantile(0.1) < 0.1 and beta.quantile(0.9) > 0.4
    assert "how many were immune" in fit.warnings[0]
    either, known = (each.band(28).isel(date=-1) for each in (fit, pendula.fit("seir", tail, initial={"R": 0})))
    for end in ("total_low", "total_high"):
        assert either[end].item() == pytest.approx(known[end].item(), rel=0.3)


def test_the_immune_that_are_given_settle_it(tail):
    many, none = (pendula.fit("seir", tail, initial={"R": immune}) for immune in (795_000, 0))
    assert holds(many, 0.4) and many.intervals["beta"][1] < 0.6
    assert none.parameters["beta"] == pytest.approx(many.parameters["beta"] * 0.205, rel=0.02)
    assert not none.warnings


@pytest.mark.parametrize("options", [{"method": "bayes"}, {"method": "iterated-filtering", "engine": "stochastic"}])
def test_samplers_and_filters_ask(tail, options):
    with pytest.raises(Question, match=r"how many were immune(.|\n)*R"):
        pendula.fit("seir", tail, **options)


@pytest.mark.parametrize("method", ["least-squares", "bayes"])
def test_a_second_wave_tells_how_many_were_immune(method):
    fit = pendula.fit("sirs", reported(from_day(85, "sirs", days=300)), method=method)
    assert fit.intervals["beta"] == pytest.approx((0.4, 0.4), rel=0.15)


def test_a_noisy_rise_from_few_cases_is_no_tail():
    exact = from_day(0, "sir", 0.3, days=35)
    assert all(pendula.fit("sir", reported(exact, seed)).intervals["beta"][1] < 0.5 for seed in range(10))


@pytest.mark.parametrize("days", [56, 112])
@pytest.mark.parametrize("first", [130, 150])
def test_where_immunity_wanes_a_rise_from_many_cases_is_not_the_first_wave(first, days):
    exact = from_day(first, "sirs", 0.55, days, regions=MILLION)
    assert exact.cases.values[14] > 1.1 * exact.cases.values[0]
    assert holds(pendula.fit("sirs", reported(exact)), 0.55)


@pytest.mark.parametrize("days", [40, 200])
def test_nor_need_a_rise_from_few_cases_be(days):
    whole = outbreak("sirs", {"beta": 0.6, "waning": 0.003}, days=500, regions=pendula.Regions.single(2e6))
    first = 60 + whole.cases.values[60:300].argmin() + 30
    later = reported(whole.between(*whole.cases.dates[[first, first + days]]))
    assert later.cases.values[:7].mean() < 20
    assert holds(pendula.fit("sirs", later, parameters={"waning": 0.003}), 0.6)


def test_a_first_wave_keeps_its_estimate_though_immunity_wanes():
    exact = from_day(0, "sirs", 0.35, days=70)
    fits = [pendula.fit("sirs", reported(exact, seed)) for seed in range(5)]
    assert [fit.parameters["beta"] for fit in fits] == pytest.approx([0.35] * 5, rel=0.04)
    assert all(holds(fit, 0.35) and fit.intervals["beta"][1] < 0.55 and not fit.warnings for fit in fits)


@pytest.mark.parametrize("options", [{"walk": "beta"}, {"free": [pendula.Free("beta", changes=28)]}])
@pytest.mark.parametrize(("first", "change"), [(145, 180), (128, 131)])
def test_transmission_that_varies_does_not_explain_away_a_first_fall_or_many_cases(first, change, options):
    """The cases rise again as contacts treble, and three in four are immune throughout."""
    beta = pendula.Schedule({0: 0.4, change: 1.3})
    fit = pendula.fit("seir", reported(from_day(first, beta=beta, days=70, regions=MILLION)), **options)
    last = fit.estimates.query("parameter == 'beta'").iloc[-1]
    assert last["low"] < 1.3 < last["high"]


@pytest.mark.parametrize("first", [0, 150])
def test_a_random_engines_noise_does_not_pin_down_the_immune(first):
    tables = reported(from_day(first, "sirs", 0.4, days=120 if first == 0 else 250, regions=MILLION))
    (low, high), (least, most) = (
        pendula.fit("sirs", tables, engine=k).intervals["beta"] for k in ("stochastic", "ode")
    )
    assert low < 0.4 < high and high - low > (most - least) / 2


def test_the_posterior_of_a_first_wave_allows_for_nobody_immune():
    exact = from_day(0, "sirs", 0.4, days=90, regions=MILLION)
    assert holds(pendula.fit("sirs", reported(exact), method="bayes"), 0.4)


@pytest.mark.parametrize("beta", [0.55, 0.7])
def test_given_immune_are_kept_though_a_sharp_fall_is_traced_back_to_more_than_everyone(beta):
    run = pendula.simulate("seir", MILLION, days=150, parameters={"beta": beta}, initial={"I": 20}).squeeze()
    first = int(run["I"].values.argmax()) + 3
    immune = run["R"].values[first].item()
    fit = pendula.fit("seir", from_day(first, beta=beta, regions=MILLION), initial={"R": immune})
    assert fit.parameters["beta"] == pytest.approx(beta, rel=0.03)
    assert fit.saved.initial["R"]["all"] == pytest.approx(immune)


def test_the_mean_of_pooled_regions_allows_for_the_immune_too():
    fit = pendula.fit("seir", reported(from_day(150, **network(5))), pool="beta")
    assert re.search(r"Its mean over the regions is 0\.0\d+ \(95% interval 0\.0\d+ to 2\)", str(fit))


def test_noise_in_the_earlier_reports_widens_the_interval():
    """They give the few susceptible as a difference. Taken as exact, they leave β in under half of these intervals."""
    exact = outbreak("sirs", {"beta": 0.45}, days=110, regions=MILLION)
    since = exact.cases.dates[exact.cases.values.argmax() + 25]
    assert sum(holds(pendula.fit("sirs", reported(exact, seed), since=since), 0.45) for seed in range(20)) >= 17


@pytest.mark.parametrize(("beta", "first"), [(0.5, 42), (0.85, 50)])
def test_the_analysis_of_a_stored_fit_keeps_the_doubt(beta, first, tmp_path):
    pendula.fit("sir", reported(from_day(first, "sir", beta, regions=MILLION), seed=2)).save(tmp_path)
    analysis = pendula.analyze(pendula.load_fit(tmp_path))
    assert analysis.intervals["r0"][0] < beta / 0.2 < analysis.intervals["r0"][1]
    assert "how many were immune" in str(analysis.notes)


def test_a_part_of_the_draws_reaches_along_the_valley_too(tail):
    assert pendula.fit("seir", tail).saved.spread_over(50).draws.values["beta"].max() > 0.4


@pytest.mark.parametrize("after_peak", [12, 15, 25])
def test_a_fall_by_age_does_not_rule_out_the_immune(after_peak):
    ages, town = pendula.AgeGroups(SIZES, contacts=CONTACTS), pendula.Regions.single(5e5)
    options = {"parameters": {"beta": 0.45}, "initial": {"I": 30}, "record": ["infection"], "ages": ages}
    events = np.diff(pendula.simulate("sir", town, days=150, **options)["infection"].values.reshape(151, 3), axis=0)
    counts = np.random.default_rng(0).poisson(events[events.sum(axis=1).argmax() + after_peak :][:35].clip(0))
    days = pd.date_range("2024-01-01", periods=35)
    frame = pd.DataFrame({"date": days.repeat(3), "age": list(SIZES) * 35, "cases": counts.ravel()})
    fit = pendula.fit("sir", frame, population=5e5, ages=ages)
    low, high = fit.saved.draws.values["beta"].quantile([0.025, 0.975])
    assert holds(fit, 0.45) and low < 0.45 < high


@pytest.mark.parametrize("beta", [0.25, 0.45, 1.0])
def test_the_final_size_by_age_is_that_of_a_run(beta):
    ages = pendula.AgeGroups(SIZES, contacts=CONTACTS)
    run = pendula.simulate("sir", 5e5, days=600, parameters={"beta": beta}, initial={"I": 3}, ages=ages)
    immune, people = run["R"].values.reshape(601, 3)[-1], np.array([*SIZES.values()])
    rates = attack_rates(ages.mixing, people[:, None], np.full((1, 1, 1), immune.sum() / 5e5))
    assert rates.ravel() == pytest.approx(immune / people, rel=0.005)


def test_a_real_lockdown_that_levels_off_is_not_taken_for_waning_immunity(real_data):
    """Under 1% had been reported by then. With three in four immune the curve fits better, but still badly."""
    tables = pendula.read_tables(**{name: real_data / "germany" / f"{name}.csv" for name in ("cases", "regions")})
    fit = pendula.fit("sirs", replace(tables.between("2020-04-07", "2020-06-29"), incomplete=0))
    assert fit.parameters["beta"] < 0.2 and fit.saved.initial["S"]["02000"] > 0.9 * 1.8e6
