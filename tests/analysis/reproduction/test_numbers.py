from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support.setups import prepare
from support.user_models import host_vector, sketch, superinfection

import pendula
from pendula.analysis.reproduction.numbers import reproduction_number

RATE = st.floats(0.01, 1)
TEXTBOOK = {
    **dict.fromkeys(["sir", "sis", "sirs", "seir", "seirs", "sir-vaccination"], lambda p: p["beta"] / p["gamma"]),
    "sir-vital": lambda p: p["beta"] / (p["gamma"] + p["mu"]),
    "mseir": lambda p: (
        p["beta"] * p["alpha"] / (p["alpha"] + p["mu"]) / (p["gamma"] + p["mu"]) / (1 + p["mu"] / p["maternal_loss"])
    ),
    "seifdr": lambda p: p["beta"] * (p["fatality"] * (10 + 4.5 * p["funeral"]) + (1 - p["fatality"]) * 20),
    "seirs-treatment-counts": lambda p: (
        p["beta"] * p["alpha"] / (p["alpha"] + p["mu"]) / (p["gamma"] + p["treatment"] + p["mu"] + p["disease_death"])
    ),
}


def r0_of(model, population=1e5, **options):
    return reproduction_number(prepare(model, population, days=0, **options))


def ring(size, seed=0):
    random, homes = np.random.default_rng(seed), np.arange(size).repeat(3)
    regions = pendula.Regions([f"r{k}" for k in range(size)], random.uniform(2e4, 2e5, size))
    works = (homes + np.tile([1, 2, -7], size)) % size
    return pendula.Commuting(regions, sparse.coo_array((random.uniform(0, 5000, 3 * size), (homes, works))))


@pytest.mark.parametrize("name", TEXTBOOK)
def test_r0_of_a_batch_of_random_parameters_is_the_textbook_formula(name):
    random = np.random.default_rng(1)
    values = {parameter: 10 ** random.uniform(-3, 0, 100) for parameter in pendula.load_model(name).parameters}
    assert r0_of(name, parameters=values) == pytest.approx(TEXTBOOK[name](values), rel=1e-9)


def test_timed_flows_give_the_r0_of_their_mean_durations():
    assert pendula.analyze("seifdr").r0 == pytest.approx(1.5144525, abs=1e-9)


@given(st.fixed_dictionaries(dict.fromkeys(["bites", "to_host", "to_vector", "gamma", "incubation", "mu"], RATE)))
def test_host_and_vector_follow_ross_and_macdonald(p):
    vectors_per_host, survives = 400 / p["mu"] / 1000, p["incubation"] / (p["incubation"] + p["mu"])
    cycle = p["bites"] ** 2 * p["to_host"] * p["to_vector"] * vectors_per_host * survives / (p["gamma"] * p["mu"])
    assert r0_of(host_vector(), parameters=p) == pytest.approx(cycle**0.5, rel=1e-9)


def test_immunising_hosts_alone_takes_more_than_immunising_both():
    result = pendula.analyze(host_vector())
    assert result.herd_immunity == pytest.approx(1 - 1 / result.r0)
    assert result.herd_immunity_alone["Sh"] == pytest.approx(1 - 1 / result.r0**2)


ODD_MODELS = {
    "two strains": (superinfection(), 3),
    "infectious while exposed": (sketch("S E I R", "S>E: contact(I + E / 2); E>I: 0.25; I>R: 0.2"), 2 + 5),
    "water": (sketch("S I R W", "S>I: W / (5000 + W); I>R: 0.2; >W = 3 * I; W>: 0.5"), 1000 / 5000 * 5 * 6),
    "escape probability": (sketch("S I", "S>I: 1 - exp(-2 * I / N); I>S: 0.5"), 4),
    "capped treatment": (sketch("S I R", "S>I: abs(contact(I)); I>R: 0.2; I>R = min(0.3 * I, 5)"), 2),
    "needs two to infect": (sketch("S I", "S>I: contact(I)^1.05; I>S: 0.5"), 0),
    "square root": (sketch("S I", "S>I: sqrt(I); I>S: 0.5"), np.inf),
    "no recovery": (sketch("S I", "S>I: contact(I)"), np.inf),
    "imported cases": (sketch("S I R", "S>I: contact(I) + 0.001; I>R: 0.5; R>S: 0.1"), 2),
    "leaky vaccine": (sketch("S V I", "S>I: contact(I); V>I: 0.2 * contact(I); S>V: 0.03; V>S: 0.01; I>S: 0.1"), 4),
    "vaccination for good": (sketch("S I R", "S>I: contact(I); S>R: 0.01; I>R: 0.5"), 2),
    "fear": (sketch("S V I D", "S>I = S * I / N * exp(-D / N); S>V: I / N; I>D: 0.5"), 2),
    "relapse": (sketch("S I R", "S>I: contact(I); I>R: 0.5; R>I: 0.1; R>S: 0.1"), 4),
    "born infected": (sketch("S I", ">S = 0.1 * S; >I = 0.1 * I; S>I: contact(I); S>: 0.1; I>: 0.5"), 2.2),
    "logistic": (sketch("S I", ">S = 0.5 * N * (1 - N / 5e4); S>I: 1e-5 * I; S>: 0.1; I>: 0.2"), 2),
    "by subtraction": (sketch("S I", "S>I: (N - S) / N; I>S: 0.5", 'infected = ["I"]'), 2),
}


@pytest.mark.parametrize(("model", "expected"), ODD_MODELS.values(), ids=ODD_MODELS)
def test_r0_of_users_models_is_that_worked_on_paper(model, expected):
    result = pendula.analyze(model, 1000)
    assert result.r0 == pytest.approx(expected, rel=1e-9)
    assert np.sign(result.growth_rate) == np.sign(expected - 1)


def test_the_recovered_at_the_start_do_not_lower_r0_but_the_vaccinated_do():
    model = sketch("S V I R", "S>I: contact(I); I>R: 0.5")
    assert pendula.analyze(model, 100, initial={"I": 5, "R": 30}).r0 == pytest.approx(2)
    assert pendula.analyze(model, 100, initial={"V": 25}).r0 == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (sketch("A B", "A>B: 0.1"), "No flow of sketch is a new infection"),
        (replace(pendula.load_model("seir"), infected=("I",)), 'infected = \\["E", "I"\\]'),
        (sketch("S I", "S>I: contact(I); I>S: 0.1 - 0.2"), "flow1 of sketch is negative"),
    ],
)
def test_an_unclear_definition_says_what_to_change(model, words):
    with pytest.raises(pendula.InputError, match=words):
        pendula.analyze(model)


@pytest.mark.parametrize("size", [9, 70], ids=["dense", "sparse"])
def test_network_and_age_groups_match_the_matrix_written_out(size):
    commuting = ring(size)
    ages = pendula.AgeGroups({"a": 1, "b": 3}, contacts={"a": {"a": 5, "b": 1}, "b": {"a": 2, "b": 3}})
    beta = np.random.default_rng(2).uniform(0.2, 0.6, (2, size))
    labelled = xr.DataArray(beta, {"group": ["a", "b"], "region": list(commuting.regions.ids)})
    result = pendula.analyze("seir", commuting=commuting, ages=ages, parameters={"beta": labelled})

    time, people = commuting.residence().toarray(), commuting.regions.population
    meets = np.kron(ages.mixing / ages.shares, time @ (time / (people @ time)).T)
    matrix = (beta * ages.shares[:, None] * people).reshape(-1, 1) * meets / 0.2

    def radius(matrix):
        return np.linalg.eigvals(matrix).real.max()

    assert result.r0 == pytest.approx(radius(matrix), rel=1e-8)
    assert (1 + 3 * result.growth_rate) * (1 + 5 * result.growth_rate) == pytest.approx(result.r0, rel=1e-7)
    assert result.contributions.secondary_cases.values.T.ravel() == pytest.approx(matrix.sum(axis=0))
    shares = result.contributions.share_of_r0.values.T.ravel()
    matrix[shares.argmax()] *= 1 + 1e-5
    assert shares.max() == pytest.approx((radius(matrix) / result.r0 - 1) / 1e-5, rel=1e-3)


@pytest.mark.parametrize("travels", [True, False])
def test_with_one_beta_the_network_does_not_matter(travels):
    commuting = ring(10_000)
    result = pendula.analyze("seir", commuting.regions, commuting=commuting if travels else None)
    assert result.r0 == pytest.approx(2)
    assert result.contributions.share_of_r0.values == pytest.approx(result.contributions.share_of_people.values)


@pytest.mark.parametrize("beta", [0.03, 0.2])
def test_a_rare_disease_comes_to_grow_at_the_growth_rate(beta):
    commuting = ring(9)
    options = {
        "commuting": commuting,
        "parameters": {"beta": dict.fromkeys(commuting.regions.ids, beta) | {"r3": 2 * beta}},
    }
    rate = pendula.analyze("seir", **options).growth_rate
    engine, start = pendula.Ode(solver="rk4", step=0.1), {"I": 1e-3 * np.exp(-4000 * max(rate, 0))}
    infectious = pendula.simulate("seir", days=2000, initial=start, engine=engine, **options)["I"].sum("region")[0]
    assert infectious[-1] / infectious[-11] == pytest.approx(np.exp(10 * rate), rel=1e-4)


def test_without_transmission_cases_fade_at_the_slowest_exit():
    assert pendula.analyze("seir", parameters={"beta": 0}).growth_rate == pytest.approx(-0.2)


def test_critical_values():
    result = pendula.analyze("seir")
    assert result.critical == pytest.approx({"beta": 0.2, "gamma": 0.4})
    assert result.critical_value("beta", r0=0.93) == pytest.approx(0.186)
    assert result.critical_value("alpha") is None
    # R0 = beta (20 - 5.5 fatality) falls to 1 only at a probability above 1, unless beta is small.
    assert pendula.analyze("seifdr").critical_value("fatality") is None
    assert pendula.analyze("seifdr", parameters={"beta": 1 / 14.61}).critical_value("fatality") == pytest.approx(0.98)


def test_regional_values_are_scaled_together():
    regions = pendula.Regions(["a", "b"], [100, 300])
    result = pendula.analyze("sir", regions, parameters={"beta": {"a": 0.8, "b": 0.4}})
    assert (result.r0, result.critical_value("beta")) == pytest.approx((4, 0.5 / 4))


def test_a_schedule_is_read_at_the_time_asked_for():
    result = pendula.analyze("sir", parameters={"beta": pendula.Schedule({0: 0.4, 30: 0.1})}, time=30)
    assert result.r0 == pytest.approx(0.5)
    assert "held as it is at time 30" in " ".join(result.notes)


def test_mass_action_for_counts_is_asked_for_its_population():
    flows = {"infection": pendula.Flow("S", "I", "beta * I"), "recovery": pendula.Flow("I", "R", 0.2)}
    model = pendula.Model("counts", ["S", "I", "R"], {"beta": 1e-5}, flows)
    with pytest.raises(pendula.InputError, match="how many people"):
        pendula.analyze(model)
    assert pendula.analyze(model, 50_000).r0 == pytest.approx(2.5)
    assert pendula.analyze(model, 1).r0 == pytest.approx(5e-5)
    assert pendula.analyze(model, parameters={"beta": 0.5}).r0 == pytest.approx(2.5)
