from dataclasses import replace

import numpy as np
import pytest
from support.outbreaks import TOWN, outbreak, with_values
from support.user_models import host_vector, sketch

import pendula
from pendula import Flow, Model
from pendula.inference.optimize.initial_guess import solve_last_rows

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
)


@pytest.mark.parametrize(
    ("model", "beta"), [("sir", 0.3), ("seir", 0.4), ("sirs", 0.3), ("sis", 0.3), ("seifdr", 0.2), (HOST_VECTOR, 0.3)]
)
def test_the_state_in_mid_epidemic_is_recovered(model, beta):
    initial = pendula.load_model(model).initial or {"I": 2}
    tables = outbreak(model, {"beta": beta}, days=130, initial=initial)
    result = pendula.fit(model, tables, since="2024-02-10")
    truth = pendula.simulate(model, TOWN, days=[40], parameters={"beta": beta}, initial=initial).squeeze()
    assert result.parameters["beta"] == pytest.approx(beta, rel=0.02)
    assert result.initial["S"]["all"] == pytest.approx(truth["S"].item(), rel=0.01)
    assert result.initial["I"]["all"] == pytest.approx(truth["I"].item(), rel=0.2)


def test_a_prevalence_starts_from_its_first_row():
    tables = outbreak("sir", counts="prevalence")
    result, first = pendula.fit("sir", tables, since="2024-01-11"), tables.cases.values[10, 0]
    assert {name: people["all"] for name, people in result.initial.items()} == pytest.approx(
        {"S": 1e5 - first, "I": first, "R": 0}
    )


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
    model = replace(host_vector(), initial={"Ih": 10, "Sv": 5000})
    tables = outbreak(model, days=60, regions=pendula.Regions.single(7000), initial=model.initial)
    start = pendula.fit(model, tables, free=["bites"], since="2024-01-30").project(1).isel(date=0).sum()
    assert start["Ev"] + start["Iv"] > 10
    assert float(start["Sh"] + start["Ih"] + start["Rh"]) == pytest.approx(2000)


def test_a_seasonal_model_says_where_its_time_begins():
    model = sketch("S I R", "S>I: beta * (1 + cos(t / 58) / 5) * contact(I); I>R: 0.2", beta=0.3)
    assert "t is 0 on 2024-01-09" in str(pendula.fit(model, outbreak(model, days=30), since="2024-01-10").summary())
