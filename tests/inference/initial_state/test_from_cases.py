import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support.outbreaks import TOWN, network, noisy, outbreak, with_values
from support.user_models import host_vector, sketch

import pendula
from pendula import Flow, Model, limits
from pendula.inference.search.initial_guess import solve_last_rows

STAGED = Model(
    "staged",
    "SEIR",
    {"beta": 0.4},
    {
        "infection": Flow("S", "E", "beta * contact(I)"),
        "onset": Flow("E", "I", duration="gamma(4, 2)"),
        "recovery": Flow("I", "R", duration="gamma(6, 3)"),
    },
    observed="onset",
)
HOST_VECTOR = Model(
    "host-vector",
    ["S", "I", "R", "Sv", "Iv"],
    {"beta": 0.3, "back": 0.2, "gamma": 0.15, "mu": 0.1},
    {
        "infection": Flow("S", "I", "beta * Iv / (S + I + R)"),
        "recovery": Flow("I", "R", "gamma"),
        "bite": Flow("Sv", "Iv", "back * I / (S + I + R)"),
        "renewal": Flow("Iv", "Sv", "mu"),
    },
    initial={"Sv": 50_000, "I": 5},
    infected=["I", "Iv"],
    roles={"vectors": ["Sv", "Iv"]},
)


@pytest.mark.parametrize(
    ("model", "beta"), [("sir", 0.3), ("seir", 0.4), ("sirs", 0.3), ("sis", 0.3), ("seifdr", 0.2), (HOST_VECTOR, 0.3)]
)
def test_the_state_in_mid_epidemic_is_recovered(model, beta):
    initial = pendula.load_model(model).initial or {"I": 2}
    tables = outbreak(model, {"beta": beta}, days=130, initial=initial)
    result = pendula.fit(model, tables, since="2024-02-10")
    truth = pendula.simulate(model, TOWN, days=[40], parameters={"beta": beta}, initial=initial).squeeze()
    assert result.parameters["beta"] == pytest.approx(beta, rel=0.005)
    assert result.saved.initial["S"]["all"] == pytest.approx(truth["S"].item(), rel=0.002)
    assert result.saved.initial["I"]["all"] == pytest.approx(truth["I"].item(), rel=0.03)


def test_a_prevalence_starts_from_its_first_row():
    tables = outbreak("sir", counts="prevalence")
    result, first = pendula.fit("sir", tables, since="2024-01-11"), tables.cases.values[10, 0]
    recovered = pendula.simulate("sir", TOWN, days=[10], initial={"I": 20})["R"].item()
    assert {name: people["all"] for name, people in result.saved.initial.items()} == pytest.approx(
        {"S": 1e5 - first - recovered, "I": first, "R": recovered}, rel=0.02
    )
    assert result.saved.initial["I"]["all"] == pytest.approx(first)
    assert pendula.fit("sir", tables).saved.initial["R"]["all"] == 0


def test_more_infectious_than_residents_is_refused():
    tables = outbreak("sir", counts="prevalence")
    with pytest.raises(pendula.InputError, match="has only 100,000"):
        pendula.fit("sir", with_values(tables, tables.cases.values + 1e5))


def test_first_values_by_algebra():
    # γ = ΔR / I = 10 / 200 and β = (ΔI + ΔR) N / (S I) = 60 · 1000 / (750 · 200), over two days.
    rows, known = {"I": np.array([[150.0], [200]]), "R": np.array([[40.0], [50]])}, {"N": np.array([1000.0])}
    sir, times = pendula.load_model("sir"), np.array([3.0, 5])
    assert solve_last_rows(sir, rows, times, known, ["beta", "gamma"]) == pytest.approx({"beta": 0.2, "gamma": 0.025})
    assert solve_last_rows(sir, {"I": rows["I"]}, times, known, ["beta", "gamma"]) is None
    squared = Model("sir", sir.compartments, sir.parameters, {**sir.flows, "recovery": Flow("I", "R", "gamma^2")})
    assert solve_last_rows(squared, rows, times, known, ["beta", "gamma"]) is None


def test_infected_vectors_are_not_taken_from_the_hosts():
    model = replace(host_vector(), initial={"Ih": 10, "Sv": 5000}, roles={"not_people": []})
    tables = outbreak(model, days=60, regions=pendula.Regions.single(7000), initial=model.initial)
    start = pendula.fit(model, tables, free=["bites"], since="2024-01-30").project(1).isel(date=0).sum()
    assert start["Ev"] + start["Iv"] > 10
    assert float(start["Sh"] + start["Ih"] + start["Rh"]) == pytest.approx(2000)


def test_a_seasonal_model_says_where_its_time_begins():
    model = sketch("S I R", "S>I: beta * (1 + cos(t / 58) / 5) * contact(I); I>R: 0.2", beta=0.3)
    assert "t is 0 on 2024-01-09" in str(pendula.fit(model, outbreak(model, days=30), since="2024-01-10").summary())


HOSPITAL = sketch(
    "S E I H R D",
    "S>E: beta * contact(I); E>I: 1 / 3; I>H: ihr * 0.2; I>R: (1 - ihr) * 0.2; H>D: hfr / 10; H>R: (1 - hfr) / 10",
    beta=0.3,
    ihr=0.03,
    hfr=0.1,
)
MILLION = pendula.Tables(regions=pendula.Regions.single(1e6))


@pytest.fixture(scope="module")
def hospital_series():
    """Whole daily onsets, admissions and deaths at beta = 0.45, ihr = 0.03 and hfr = 0.2, by SciPy alone."""

    def derivative(_, people):
        S, E, I, H = people[:4]
        new = 0.45 * S * I / 1e6
        return [-new, new - E / 3, E / 3 - 0.2 * I, 0.006 * I - H / 10, E / 3, 0.006 * I, 0.02 * H]

    totals = solve_ivp(derivative, (0, 160), [1e6 - 60, 30, 30, 0, 0, 0, 0], t_eval=range(161), rtol=1e-9).y[4:]
    dates, names = pd.date_range("2020-01-01", periods=160), np.array(list(HOSPITAL.flows))[[1, 2, 4]].tolist()
    return {
        name: pendula.Cases(dates, ["all"], np.diff(total).round()[:, None])
        for name, total in zip(names, totals, strict=True)
    }


@pytest.mark.parametrize("since", ["2020-01-01", "2020-02-20", "2020-03-15", "2020-04-10"])
def test_those_who_were_never_admitted_are_immune_too(hospital_series, since):
    admissions = dict([list(hospital_series.items())[1]])
    result = pendula.fit(HOSPITAL, MILLION, series=admissions, since=since, loss="poisson")
    assert result.parameters["beta"] == pytest.approx(0.45, rel=0.005)


@pytest.mark.parametrize("guess", [0.01, 0.1])
def test_the_start_follows_the_candidate_and_not_the_first_guess(hospital_series, guess):
    options = {"free": ["beta", "ihr", "hfr"], "parameters": {"ihr": guess}, "loss": "poisson"}
    result = pendula.fit(HOSPITAL, MILLION, series=hospital_series, since="2020-03-26", **options)
    assert result.parameters == pytest.approx({"beta": 0.45, "ihr": 0.03, "hfr": 0.2}, rel=0.005)


def test_timed_flows_start_in_all_their_stages():
    tables = outbreak("seifdr", days=300, initial={"E": 37})
    result = pendula.fit("seifdr", tables, since="2024-06-01", parameters={"beta": 0.15})
    assert result.parameters["beta"] == pytest.approx(0.099, rel=0.002)
    assert result.fitted.values[:14] == pytest.approx(result.observed.values[:14], rel=0.01)


def test_a_queue_of_reports_is_filled_by_the_infections():
    flows = {
        "infection": Flow("S", "I", "beta * contact(I)"),
        "recovery": Flow("I", "R", 0.2),
        "queue": Flow(None, "Q", total="beta * contact(I) * S"),
        "report": Flow("Q", None, duration="gamma(10, 5)"),
    }
    model = Model("late", "SIRQ", {"beta": 0.3}, flows, observed="report", roles={"not_people": ["Q"]})
    result = pendula.fit(model, outbreak(model, {"beta": 0.4}, days=100), since="2024-02-08")
    assert result.parameters["beta"] == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize("model", ["sir", "sirs"])
@pytest.mark.parametrize("first", ["2024-02-05", "2024-02-15", "2024-03-01"])
def test_cases_that_begin_in_mid_wave_tell_how_many_are_immune(model, first):
    """By then the wave has reached 8%, 24% and 56% of the town."""
    tables = outbreak(model, {"beta": 0.35}, days=120).between(first)
    exact, rough = pendula.fit(model, tables), pendula.fit(model, noisy(tables, size=30))
    assert exact.parameters["beta"] == pytest.approx(0.35, rel=0.01)
    assert rough.intervals["beta"][0] < 0.35 < rough.intervals["beta"][1]
    susceptible = exact.saved.initial["S"]["all"] / 1e5
    assert float(re.search(r"(\d+)% are still susceptible", str(exact.notes))[1]) == pytest.approx(
        100 * susceptible, abs=2
    )


def test_each_region_has_its_own_immune_where_the_wave_came_at_different_times():
    tables = outbreak("sir", {"beta": 0.35}, days=110, initial={"I": {"0": 20}}, **network(5))
    fit = pendula.fit("sir", tables.between("2024-03-01"), loss="negbin")
    assert fit.parameters["beta"] == pytest.approx(0.35, rel=0.02)


@pytest.mark.parametrize("loss", ["squares", "negbin"])
@pytest.mark.parametrize("first", [45, 60, 75, 90])
def test_cases_that_begin_in_mid_wave_tell_how_many_are_still_infectious(first, loss):
    """The wave peaks on day 74. The first cases tell the exposed, but the infectious are left from before."""
    tables = outbreak("seir", {"beta": 0.4}, days=first + 45)
    fit = pendula.fit("seir", tables.between(tables.cases.dates[first]), loss=loss)
    assert fit.parameters["beta"] == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize("lead", [0, 3, 7])
@pytest.mark.parametrize("model", ["sir", "sir-vaccination", STAGED])
def test_a_sharp_wave_is_fitted_from_its_peak_though_too_many_are_traced_back(model, lead):
    tables = outbreak(model, {"beta": 0.6}, days=90)
    dates = tables.cases.dates[tables.cases.values.argmax() - 3 :]
    fit = pendula.fit(model, tables.between(dates[0], dates[35]), since=dates[lead])
    assert fit.parameters["beta"] == pytest.approx(0.6, rel=0.02)


@pytest.mark.parametrize("seeded", ["E", "I"])
def test_an_outbreak_that_was_just_seeded_has_all_its_infected_in_one_stage(seeded):
    fit = pendula.fit("seir", outbreak("seir", {"beta": 0.4}, days=14, initial={seeded: 20}))
    assert fit.parameters["beta"] == pytest.approx(0.4, rel=0.005)
    assert float(fit.project(1)[seeded][0].sum()) == pytest.approx(20, rel=0.02)


def test_weekly_cases_after_the_peak_are_not_taken_for_weak_transmission():
    daily = outbreak("seir", {"beta": 0.47}, days=112).cases
    weeks = pendula.Cases(daily.dates[6::7], daily.ids, daily.values.reshape(-1, 7, 1).sum(axis=1), period="week")
    tables = pendula.Tables(regions=TOWN, cases=weeks).between(weeks.dates[weeks.values.argmax() + 2])
    assert pendula.fit("seir", replace(tables, incomplete=0)).parameters["beta"] == pytest.approx(0.47, rel=0.02)


@pytest.mark.parametrize("infected", [500, 2000])
def test_a_few_immune_are_fitted_too(infected):
    tables = outbreak("sir", {"beta": 0.35}, days=90)
    first = int(np.searchsorted(tables.cases.values.cumsum(), infected))
    assert pendula.fit("sir", tables.between(tables.cases.dates[first])).parameters["beta"] == pytest.approx(0.35, 1e-3)


@pytest.mark.parametrize("options", [{"method": "iterated-filtering", "engine": "stochastic"}, {"method": "bayes"}])
def test_what_an_earlier_wave_left_does_not_put_a_fit_past_a_methods_limit(options, monkeypatch):
    """β, the overdispersion and the factors on the start fill each limit."""
    monkeypatch.setattr("pendula.inference.filtering.iterated.MOST_UNKNOWNS", 4)
    monkeypatch.setattr(limits, "SAMPLED", replace(limits.SAMPLED, most=4))
    tables = noisy(outbreak("seir", {"beta": 0.4}, days=74, **network(2)), size=30).between("2024-03-01")
    assert "middle of a wave" in str(pendula.fit("seir", replace(tables, incomplete=0), steps=1, **options).notes)


def test_a_given_start_is_not_added_to():
    tables = outbreak("seir", days=120)
    assert "middle of a wave" not in str(pendula.fit("seir", tables.between("2024-03-15"), initial={"R": 9}).notes)
    assert "make nobody immune" in str(pendula.fit("seir", tables, since="2024-03-01", initial={"I": 900}).notes)
