from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize
from support.outbreaks import network, noisy, outbreak, with_values

import pendula
from pendula import Free, InputError

TRUTH = {"beta": 0.3, "gamma": 0.1}
SLOW = {"gamma": 0.1}


@pytest.fixture(scope="module")
def wave():
    return outbreak("sir", TRUTH)


@pytest.mark.parametrize("model", ["sir", "seir", "sis"])
@pytest.mark.parametrize("loss", ["squares", "poisson", "negbin"])
def test_new_cases_give_back_the_parameters(model, loss):
    truth = {"beta": 0.6, "gamma": 0.15}
    result = pendula.fit(model, outbreak(model, truth), free=list(truth), loss=loss)
    assert {name: result.parameters[name] for name in truth} == pytest.approx(truth, rel=0.02)
    assert result.warnings == []


@pytest.mark.parametrize("method", ["dichotomy", "nelder-mead", "least-squares", "global"])
@pytest.mark.parametrize("counts", ["new", "prevalence"])
def test_every_method_finds_beta(method, counts):
    result = pendula.fit("sir", outbreak("sir", TRUTH, counts=counts, days=60), parameters=SLOW, method=method)
    assert result.parameters["beta"] == pytest.approx(0.3, rel=1e-4)


def test_least_squares_agrees_with_scipy_on_noisy_data():
    tables = noisy(outbreak("sir", TRUTH, counts="prevalence", days=60), size=50)
    seen = tables.cases.values[:, 0]

    def misses(p):
        def slope(t, y):
            return [-p[0] * y[0] * y[1] / 1e5, p[0] * y[0] * y[1] / 1e5 - p[1] * y[1]]

        return (
            integrate.solve_ivp(slope, (0, 59), [1e5 - seen[0], seen[0]], t_eval=range(1, 60), rtol=1e-11).y[1]
            - seen[1:]
        )

    peer = optimize.least_squares(misses, [0.3, 0.1], diff_step=1e-6)
    result = pendula.fit("sir", tables, free=["beta", "gamma"])
    assert [result.parameters[name] for name in TRUTH] == pytest.approx(peer.x, rel=1e-4)
    assert result.rmse == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-6)


def test_dichotomy_takes_the_steps_worked_on_paper():
    # On [0, 2] with ε = 0.5: keeping the left side three times gives [0, 1.125], [0, 0.6875] and [0, 0.46875].
    tables = outbreak("sir", {"beta": 0.2, "gamma": 0.1}, counts="prevalence", days=6)
    result = pendula.fit("sir", tables, parameters=SLOW, method="dichotomy", tolerance=0.5)
    assert result.path["beta"].tolist() == [1, 0.5625, 0.34375, 0.234375]


def test_the_reporting_share_is_found_from_a_whole_wave(wave):
    result = pendula.fit("sir", with_values(wave, wave.cases.values * 0.3), free=["beta", "reporting"], parameters=SLOW)
    assert (result.parameters["beta"], result.parameters["reporting"]) == pytest.approx((0.3, 0.3), rel=1e-4)


def test_an_initial_value_is_found(wave):
    assert pendula.fit("sir", wave, free=["beta", "I"], parameters=SLOW).parameters["I"] == pytest.approx(20, rel=1e-3)


def test_a_fixed_scenario_keeps_its_parameters():
    tables = outbreak("sir", TRUTH, counts="prevalence")
    result = pendula.fit("sir", tables, free=(), parameters=TRUTH)
    assert (result.parameters, result.intervals) == (TRUTH, {})
    assert result.rmse < 0.01


def test_later_rows_change_nothing_and_are_predicted(wave):
    spoiled = wave.cases.values.copy()
    spoiled[30:] = 7
    clean, blind = (
        pendula.fit("sir", tables, parameters=SLOW, until="2024-01-30") for tables in (wave, with_values(wave, spoiled))
    )
    assert clean.parameters == blind.parameters
    assert blind.predict("2024-03-30").values == pytest.approx(wave.cases.values, rel=1e-3)
    assert blind.error_on(wave.cases.between("2024-01-31")) < 1


def test_a_projection_is_a_simulation_from_the_fitted_start(wave):
    result = pendula.fit("sir", wave, parameters=SLOW | {"reporting": 1}, until="2024-02-01")
    again = pendula.simulate(result.model, result.regions, days=200, initial=result.saved.initial)
    assert result.project()["I"].values == pytest.approx(again["I"].values[0], rel=1e-3)
    assert result.project()["reported"].values[1:91] == pytest.approx(wave.cases.values, rel=1e-3)


@pytest.mark.parametrize("count", [4, 60])
def test_each_coupled_region_gets_its_own_beta(count):
    places = network(count)
    truth = dict(zip(places["regions"].ids, np.random.default_rng(1).uniform(0.25, 0.4, count), strict=True))
    result = pendula.fit("sir", outbreak("sir", {"beta": truth}, days=40, **places), free=Free("beta", by_region=True))
    assert {region: result.parameters[f"beta@{region}"] for region in truth} == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("changes", [30, ["2024-01-30", "2024-02-29"]])
def test_beta_over_time(smooth, changes):
    tables = outbreak("sir", {"beta": pendula.Schedule({0: 0.35, 30: 0.15, 60: 0.3}, smooth)})
    result = pendula.fit("sir", tables, free=Free("beta", changes=changes, smooth=smooth))
    expected = {"gamma": 0.2, "beta@2023-12-31": 0.35, "beta@2024-01-30": 0.15, "beta@2024-02-29": 0.3}
    assert result.parameters == pytest.approx(expected, rel=1e-3)


def test_several_starts_escape_a_plateau():
    tables = outbreak("sir", TRUTH, counts="prevalence")
    stuck, freed = (
        pendula.fit("sir", tables, parameters=SLOW | {"beta": 1.9}, steps=2, starts=starts) for starts in (1, 12)
    )
    assert freed.loss < stuck.loss / 10


def test_workers_do_not_change_a_fit(wave):
    results = []
    for workers in (1, 2):
        with pendula.computing(workers=workers):
            result = pendula.fit("sir", noisy(wave), free=list(TRUTH), starts=3)
            results.append((result.parameters, result.intervals))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("engine", "coupled", "beta", "rmse", "held_out"),
    [
        (pendula.Ode(solver="rk4"), False, 0.146401, 187.824, 951.0),
        (pendula.NetFlow(), True, 0.146467, 165.830, 1016.3),
    ],
)
def test_the_rhineland_values_computed_with_scipy(real_data, engine, coupled, beta, rmse, held_out):
    folder = real_data / "rhineland"
    tables = pendula.read_tables(
        cases=folder / "incidence.csv",
        regions=folder / "regions.csv",
        commuters=folder / "commuters.csv",
        counts="prevalence",
    )
    tables = tables if coupled else replace(tables, commuting=None)
    result = pendula.fit("sir", tables, parameters=SLOW, until="2022-02-15", method="dichotomy", engine=engine)
    assert (result.parameters["beta"], result.rmse) == pytest.approx((beta, rmse), rel=1e-5)
    assert result.error_on(tables.cases.between("2022-02-16", "2022-03-01")) == pytest.approx(held_out, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": "betta"}, "Did you mean 'beta'"),
        ({"free": ["beta", "beta"]}, "freed twice"),
        ({"free": ["beta", "gamma"], "method": "dichotomy"}, "Dichotomy finds one value"),
        ({"free": Free("I", integer=True), "method": "least-squares"}, "whole numbers"),
        ({"free": Free("I", changes=14)}, "cannot vary"),
        ({"free": Free("beta", changes=500)}, "shorter than the span"),
        ({"free": Free("beta", changes=["2030-01-01"])}, "within that span"),
        ({"free": Free("beta", bounds=(-1, 1))}, "cannot be negative"),
        ({"free": "start", "initial": {"I": 5}}, "here they are given"),
        ({"method": "newton"}, "not a method"),
        ({"loss": "huber"}, "not a loss"),
        ({"parameters": {"reporting": 2}}, "share of cases"),
        ({"parameters": {"gamma": [0.1, 0.2]}}, "not a list"),
        ({"since": "2030-01-01"}, "no cases from"),
        ({"tolerance": 0}, "above 0"),
        ({"series": {"R": pendula.Cases(pd.date_range("2024-01-01", periods=2), ["all"], [[1], [2]])}}, "prevalence"),
    ],
)
def test_what_cannot_be_fitted_is_refused(wave, arguments, message):
    with pytest.raises(InputError, match=message):
        pendula.fit("sir", wave, **arguments)


def test_a_span_without_cases_is_refused(wave):
    with pytest.raises(InputError, match="not one case"):
        pendula.fit("sir", with_values(wave, 0 * wave.cases.values))


def test_a_schedule_by_dates_stays_where_it_is_whatever_the_first_date():
    flows = {
        "infection": pendula.Flow("S", "I", "0.4 * (1 - effect * closed) * contact(I)"),
        "recovery": pendula.Flow("I", "R", 0.2),
    }
    model = pendula.Model("closure", "SIR", {"effect": 0.2, "closed": 0}, flows)
    tables = outbreak(model, {"effect": 0.5, "closed": pendula.Schedule({0: 0, 30: 1, 45: 0})})
    closed = pendula.Schedule({"2024-01-01": 0, "2024-01-31": 1, "2024-02-15": 0})
    for since in ("2024-01-01", "2024-01-15"):
        result = pendula.fit(model, tables, free="effect", parameters={"closed": closed}, since=since)
        assert result.parameters["effect"] == pytest.approx(0.5, rel=0.005)
        assert "schedule" not in str(result.notes)
    by_numbers = pendula.fit(model, tables, free="effect", parameters={"closed": pendula.Schedule({0: 0, 30: 1})})
    assert "schedule of closed counts from the end of 2023-12-31" in str(by_numbers.notes)
    with pytest.raises(pendula.InputError, match="has dates, but this run has none"):
        pendula.simulate(model, 1000, days=5, parameters={"closed": closed})


def test_a_data_frame_and_a_population_will_do():
    tables = outbreak(parameters={"beta": 0.35})
    frame = tables.cases.to_frame()[["date", "cases"]].round({"cases": 0})
    for population in (100_000, pendula.Regions(["Town"], [100_000])):
        given = frame if population == 100_000 else frame.assign(region="Town")
        assert pendula.fit("sir", given, population=population).parameters["beta"] == pytest.approx(0.35, rel=0.01)
    with pytest.raises(pendula.InputError, match="not both"):
        pendula.fit("sir", tables, population=100_000)
