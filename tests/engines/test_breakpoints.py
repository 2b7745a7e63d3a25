"""No engine steps over a rate that t switches or pulses."""

import numpy as np
import pytest
from scipy import special
from support.generated_models import every_model, generated

import pendula
from pendula import Flow, Model, Ode, Regions, Schedule
from pendula.engines import prepare
from pendula.engines.breakpoints import breakpoints

SIR = {"infection": Flow("S", "I", "beta * contact(I)"), "recovery": Flow("I", "R", "gamma")}
SOLVERS = pytest.mark.parametrize("engine", [Ode(), Ode(solver="stiff")], ids=["adaptive", "stiff"])


@SOLVERS
def test_a_campaign_in_a_quiet_year_vaccinates(engine):
    campaign = Flow("S", "V", "0.2 * max(0, 1 - abs(t - 200) / 7)")
    model = Model("campaign", "SIRV", {"beta": 0.21, "gamma": 0.2}, SIR | {"campaign": campaign})
    result = pendula.simulate(model, 1e6, days=365, initial={"I": 10}, engine=engine)
    assert result["V"][0, -1, 0] == pytest.approx(752_412, abs=10)


@SOLVERS
def test_two_weeks_of_arrivals_start_an_outbreak(engine):
    arrivals = Flow("S", "I", total="5 * max(0, min(1, 100 * min(t - 120, 134 - t)))")
    model = Model("import", "SIR", {"beta": 0.4, "gamma": 0.2}, SIR | {"arrivals": arrivals})
    result = pendula.simulate(model, 1e5, days=365, initial={"I": 0}, engine=engine)
    assert result["R"][0, -1, 0] == pytest.approx(79_705, abs=2)


@SOLVERS
def test_a_yearly_campaign_comes_every_year(engine):
    flows = {"campaign": Flow("S", "R", "0.05 * max(0, cos(2 * pi * (t - 180) / 365) - 0.993) / 0.007")}
    flows |= {"birth": Flow(None, "S", total="mu * N"), **{f"death_{c}": Flow(c, None, "mu") for c in "SIR"}}
    model = Model("annual", "SIR", {"beta": 0.5, "gamma": 0.1, "mu": 3.9139e-5}, SIR | flows)
    adaptive, fine = (
        pendula.simulate(model, 1e6, days=3650, initial={"I": 10}, engine=each)["S"]
        for each in (engine, Ode(solver="rk4", step=0.05))
    )
    np.testing.assert_allclose(adaptive, fine, rtol=1e-3)


def dose(rate):
    return Model("dose", ["S", "V"], {"when": 1500.3}, {"campaign": Flow("S", "V", rate)})


_EDGE = np.arccos(0.993)
PULSES = {
    "0.5 * exp(-((t - when) / 0.05) ^ 2)": 0.5 * 0.05 * np.sqrt(np.pi),
    "0.5 * exp(-(t - when) * (t - when) * 4)": 0.5 * 0.5 * np.sqrt(np.pi),
    "tanh(40 * (t - when)) - tanh(40 * (t - when - 0.2))": 0.4,
    "2 / (1 + ((t - when) / 0.1) ^ 4)": 0.2 * np.pi / np.sqrt(2),
    "0.5 * ((t - when) / abs(t - when) - (t - when - 0.7) / abs(t - when - 0.7))": 0.7,
    "max(0, t - when) * 50 * exp(-10 * abs(t - when))": 0.5,
    "0.02 * max(0, cos(2 * pi * (t - 180) / 365) - 0.993) / 0.007": (
        10 * 0.02 / 0.007 * 365 / np.pi * (np.sin(_EDGE) - 0.993 * _EDGE)
    ),
    "0.002 * cos(pi * t) ^ 100": 0.002 * 3650 * special.binom(100, 50) / 2**100,
}
"""Rates, and their integrals over ten years."""


@pytest.mark.parametrize("rate", PULSES)
def test_a_short_pulse_in_a_long_run_has_its_exact_effect(rate):
    engines = ["ode", "stochastic", *([Ode(solver="stiff")] if "^ 100" not in rate else [])]
    for engine in engines:
        left = pendula.simulate(dose(rate), 1e8, days=[3650], engine=engine)["S"].item() / 1e8
        assert -np.log(left) == pytest.approx(PULSES[rate], rel=0.01 if engine == "stochastic" else 3e-4), engine


def test_agents_meet_a_pulse_shorter_than_their_steps():
    rate = "9 * exp(-((t - when) / 0.05) ^ 2)"
    left = pendula.simulate(dose(rate), 1e5, days=[30], parameters={"when": 20.3}, engine="agents")["S"].item()
    assert left == pytest.approx(1e5 * np.exp(-9 * 0.05 * np.sqrt(np.pi)), abs=600)


@pytest.mark.parametrize(
    "when", [[50, 170.5, 333], {"a": 50, "b": 290}, Schedule({0: 900, 100: 140}), Schedule({0: 90, 365: 95}, True)]
)
def test_a_pulse_is_found_where_the_parameters_in_use_put_it(when):
    rate, regions = next(iter(PULSES)), Regions(["a", "b"], [1, 1])
    left = pendula.simulate(dose(rate), regions, days=[365], parameters={"when": when})["S"].values
    slower = 365 / 360 if getattr(when, "smooth", False) else 1
    np.testing.assert_allclose(-np.log(left), PULSES[rate] * slower, rtol=3e-4)


def test_a_pulse_whose_time_depends_on_the_state_is_met():
    left = pendula.simulate(dose("max(0, 1 - abs(t - 200 * N) * 2)"), 1, days=[365])["S"].item()
    assert -np.log(left) == pytest.approx(0.5, rel=3e-4)


@pytest.mark.parametrize("rate", ["0.1", "0.1 * (1 + 0.3 * cos(2 * pi * (t - when) / 365))"])
def test_constant_and_plainly_seasonal_rates_cost_no_steps(rate):
    setup = prepare(dose(rate), 1, days=365)
    assert np.isinf(breakpoints(setup.model, setup.conditions_at(0, range(1)), 365)).all()


@every_model(4)
def test_the_default_solver_agrees_with_fine_fixed_steps(seed):
    case = generated(seed, time=True)
    default, fine = (
        pendula.simulate(case.model, days=150, initial=case.initial, engine=engine, **case.setting)
        for engine in (Ode(), Ode(solver="rk4", step=0.002))
    )
    for name in fine:
        np.testing.assert_allclose(default[name], fine[name], rtol=0, atol=1e-3 * float(fine[name].max()))
