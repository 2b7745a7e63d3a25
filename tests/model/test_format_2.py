"""Derived values, priors, observations, comparisons and noise."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import pendula
from pendula import Flow, InputError, Model
from pendula.model import as_text, evaluate, model_from_dict, model_to_dict, scipy_form
from pendula.model.parsing import parse

TEXT = """format = 2
compartments = ["S", "E", "I", "R"]

[parameters]
r0 = { value = 2, bounds = [0, 10], prior = "lognormal(2, 0.5)" }
gamma = 0.2
severe = { value = 0.02, bounds = [0, 1], prior = "beta(2, 60)" }
noise = { value = 0.1, bounds = [0, 5], prior = "exponential(0.2)" }

[derived]
beta = "r0 * gamma"

[flows]
infection = { from = "S", to = "E", rate = "beta * (1 - 0.3 * (t > 40)) * contact(I)" }
onset = { from = "E", to = "I", rate = "1 / 3" }
recovery = { from = "I", to = "R", rate = "gamma" }

[observations]
cases = { of = "onset", share = "0.4", distribution = "negbin", dispersion = "1 / noise" }
admissions = { of = "onset", share = "severe", delay = "gamma(7, 3)", distribution = "poisson" }
"""


@pytest.fixture
def loaded(tmp_path):
    def load(text=TEXT):
        (tmp_path / "m.toml").write_text(text, "utf-8")
        return pendula.load_model(tmp_path / "m.toml")

    return load


def test_derived_values_and_a_switch_equal_a_schedule(loaded):
    setting = {"days": 100, "initial": {"I": 10}, "engine": pendula.Ode(tolerance=1e-9)}
    ours = pendula.simulate(loaded(), 1e5, parameters={"r0": 3}, **setting)
    plain = pendula.simulate("seir", 1e5, parameters={"beta": pendula.Schedule({0: 0.6, 40: 0.42})}, **setting)
    np.testing.assert_allclose(ours["R"], plain["R"], rtol=1e-6)
    assert not ours.attrs["notes"]
    analysis = pendula.analyze(loaded(), 1e5)
    assert analysis.summary()["r0"] == pytest.approx(2)


def test_a_model_survives_storing_and_follows_a_change_of_its_derived_values(loaded):
    model = loaded()
    assert model_from_dict(model_to_dict(model)) == pickle.loads(pickle.dumps(model)) == model
    assert model_to_dict(model)["format"] == 2 and model_to_dict(pendula.load_model("sir"))["format"] == 1
    assert "gamma" not in replace(model, derived={"beta": "r0 / 5"}).flows["infection"].names


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("lognormal(2, 0.5)", "lognorm(2, 0.5)", 5, "Did you mean 'lognormal'"),
        ("lognormal(2, 0.5)", "lognormal(2, -1)", 5, "sd = -1"),
        ("lognormal(2, 0.5)", "uniform(11, 12)", 5, "outside the bounds"),
        ("lognormal(2, 0.5)", "normal(I, 1)", 5, "not a parameter"),
        ('"r0 * gamma"', '"r0 * beta"', 11, "depends on itself"),
        ('"r0 * gamma"', '"r0 * gama"', 11, "Did you mean 'gamma'"),
        ('"onset", share = "0.4"', '"onsets", share = "0.4"', 19, "Did you mean 'onset'"),
        ('"onset", share = "0.4"', '"onset + I", share = "0.4"', 19, "only one kind"),
        (', dispersion = "1 / noise"', "", 19, "needs its 'dispersion'"),
        ('"onset", share = "severe"', '"I", share = "severe"', 20, "needs a flow"),
        ("gamma(7, 3)", "gamma(-7, 3)", 20, "no length of time"),
        ('rate = "gamma"', 'rate = "gamma", noise = "I"', 16, "not a parameter"),
        ("format = 2", "format = 1", 1, "format = 2"),
    ],
)
def test_a_fault_is_named_with_its_line(loaded, old, new, line, cause):
    with pytest.raises(InputError, match=f"m.toml, line {line}, .*{cause}"):
        loaded(TEXT.replace(old, new))


def test_derived_values_cannot_grow_without_bound():
    derived = {"a0": "1"} | {f"a{k + 1}": f"a{k} + a{k}" for k in range(60)}
    with pytest.raises(InputError, match="limit"):
        Model("m", ["S"], {}, {"birth": Flow(None, "S", total="a60")}, derived=derived)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1 + 2 > 2", 1), ("3 < 2 < 5", 0), ("1 <= 1 != 2", 1), ("floor(-0.5)", -1), ("mod(-1, 7)", 6), ("-(2 == 2)", -1)],
)
def test_comparisons_floor_and_mod(text, value):
    assert evaluate(parse(text), {}) == evaluate(parse(as_text(parse(text))), {}) == value


@pytest.mark.parametrize("distribution", ["normal", "lognormal", "gamma"])
def test_distributions_take_their_own_mean_and_sd(distribution):
    family, keywords = scipy_form(distribution, 7.0, 3.0)
    assert family.stats(**keywords) == pytest.approx((7, 9))


# Each is on for this much of the first 100 days.
PULSES = {"(40.2 < t < 40.3)": 0.1, "(mod(t, 7) > 6.9)": 1.4, "(floor(t / 0.3) == 200)": 0.3}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize(
    "engine",
    [*(pendula.Ode(solver=name) for name in ("adaptive", "stiff", "rk4", "exponential-euler")), "stochastic"],
    ids=str,
)
def test_no_solver_steps_over_a_switch(pulse, engine):
    model = Model("m", ["S", "V"], {}, {"doses": Flow("S", "V", total=f"1e7 * {pulse}")})
    result = pendula.simulate(model, 1e9, days=[0, 100], engine=engine)
    assert result["V"].max() == pytest.approx(1e7 * PULSES[pulse], rel=4e-3 if engine == "stochastic" else 1e-5)


@pytest.mark.parametrize("sd", [0.3, 1.5])
def test_noise_is_gamma_distributed_and_new_each_day(sd):
    from scipy import stats

    model = Model("m", ["S", "V"], {"sd": sd}, {"doses": Flow("S", "V", total="1e7", noise="sd")})
    regions = pendula.Regions([f"r{k}" for k in range(200)], [1e10] * 200)
    whole = pendula.simulate(model, regions, days=10, engine="stochastic")
    factors = whole["V"].diff("time").values[0] / 1e7
    assert stats.kstest(factors.ravel(), stats.gamma(sd**-2, scale=sd**2).cdf).pvalue > 0.001
    assert abs(np.corrcoef(factors[1:].ravel(), factors[:-1].ravel())[0, 1]) < 0.1
    first = pendula.simulate(model, regions, days=4, engine="stochastic", keep_state=True)
    rest = pendula.simulate(model, regions, days=6, engine="stochastic", initial=first.attrs["state"])
    np.testing.assert_array_equal(rest["V"][0, -1], whole["V"][0, -1])
