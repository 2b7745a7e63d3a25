from dataclasses import replace

import numpy as np
import pytest
from support.forecasts import daily_cases, tables_of, waves
from support.reference import random_network
from support.user_models import sketch

import pendula
from pendula.data.travel.mixing import Mixing
from pendula.forecasting import outlook_of

TABLES = tables_of(waves(140)).with_timing(8)


def weekly(ahead):
    daily = daily_cases(ahead)
    return daily.reshape(len(daily), -1, 7, daily.shape[2]).sum(axis=2)


@pytest.mark.parametrize("horizon", [4, 8])
def test_the_simulation_reproduces_the_forecast(horizon):
    simulated = weekly(outlook_of(TABLES, days=7 * horizon)).sum(axis=2)
    forecast = pendula.forecast(TABLES, horizon=horizon).quantiles.sel(region="total", level=[0.25, 0.5, 0.75])
    np.testing.assert_allclose(np.quantile(simulated, [0.25, 0.5, 0.75], axis=0).T, forecast, rtol=0.05)


def test_the_simulation_follows_the_rate_of_transmission():
    ahead = outlook_of(TABLES, runs=20)
    beta = ahead.setup.parameters["beta"]
    halved = replace(ahead.setup, parameters={**ahead.setup.parameters, "beta": replace(beta, values=beta.values / 2)})
    assert (weekly(replace(ahead, setup=halved))[:, 3] < weekly(ahead)[:, 3] / 3).all()


def test_a_longer_outlook_starts_alike():
    longest, long, usual = (weekly(outlook_of(TABLES, days=days, runs=20)) for days in (140, 56, 28))
    np.testing.assert_allclose(longest[:, :4], long[:, :4])
    # The infections behind week 8 also bring cases of week 9, which only the longest has to follow.
    assert np.abs(np.log(longest[:, :8] / long)).mean() < 0.02
    assert np.abs(np.log(long[:, :4] / usual)).mean() < 0.02


@pytest.mark.parametrize("model", ["sir", "seirs", "seifdr"])
def test_other_models_follow_the_same_paths_from_the_first_day(model):
    ahead, usual = outlook_of(TABLES, model=model, runs=40), outlook_of(TABLES, runs=40)
    assert np.abs(np.log(weekly(ahead) / weekly(usual))).mean() < 0.03
    assert ahead.scale == pytest.approx(1, abs=0.01)
    first_days = [daily_cases(each)[:, :7].sum(axis=2) for each in (ahead, usual)]
    np.testing.assert_allclose(*np.median(first_days, axis=1), rtol=0.05)


RELAPSE = sketch("S I R L", "S>I: b * contact(I); I>R: 0.1; I>L: 0.1; L>I: 0.02", b=0.4)
QUEUE = sketch(
    "S I R Q P",
    "S>I: b * contact(I); I>R: 0.2; >Q = 0.3 * b * S * contact(I); Q>P: 0.2; P>: 0.2",
    'format = 2\nobserved = "flow4"\n[roles]\nnot_people = ["Q", "P"]',
    b=0.4,
)


@pytest.mark.parametrize("model", [RELAPSE, QUEUE], ids=["relapse", "queue"])
def test_so_do_models_whose_cases_come_long_after_the_infection(model):
    outlooks = outlook_of(TABLES, model=model, runs=40), outlook_of(TABLES, runs=40)
    days = [daily_cases(each).sum(axis=2) for each in outlooks]
    np.testing.assert_allclose(*np.median(days, axis=1), rtol=0.08)


def test_a_regions_own_rates_leave_its_forecast_alone():
    slower = outlook_of(TABLES, parameters={"gamma": {TABLES.regions.ids[0]: 0.1}}, runs=40)
    np.testing.assert_allclose(weekly(slower), weekly(outlook_of(TABLES, runs=40)), rtol=0.02)


def test_years_of_cases_leave_susceptibles():
    tables = tables_of(np.full((1000, 2), 300), people=1e5)
    ahead = outlook_of(tables, runs=50)
    np.testing.assert_allclose(ahead.setup.initial.sum(axis=1), 1e5)
    assert ahead.setup.initial[:, 0].min() > 0.5e5
    np.testing.assert_allclose(np.median(weekly(ahead), axis=0), 2100, rtol=0.05)


@pytest.mark.parametrize("size", [5, 300])
def test_contacts_are_those_of_the_formula(size):
    commuting = random_network(size) if size < 10 else tables_of(np.zeros((1, size))).commuting
    people, residence = commuting.regions.population, commuting.residence(0.4).toarray()
    cases, contacts = np.random.default_rng(0).random(size), Mixing.of(people, commuting, 0.4)
    np.testing.assert_allclose(contacts.met(cases), residence @ (residence.T @ cases / (residence.T @ people)))
    np.testing.assert_allclose(contacts.own, np.diag(contacts.met(np.diag(people))))


def test_a_model_without_contacts_is_refused():
    with pytest.raises(pendula.InputError, match=r"beta \* contact\(I\)"):
        outlook_of(TABLES, model="seirs-treatment")


def test_without_a_timing_the_runs_take_turns_at_the_plausible_ones_and_follow_the_same_paths():
    ahead = outlook_of(replace(TABLES, disease=None), runs=30)
    rates = {name: ahead.setup.parameters[name].values.ravel() for name in ("alpha", "gamma")}
    np.testing.assert_allclose(1 / rates["alpha"] + 1 / rates["gamma"], [3, 6, 12] * 10)
    assert np.abs(np.log(weekly(ahead) / weekly(outlook_of(TABLES, runs=30)))).mean() < 0.03
