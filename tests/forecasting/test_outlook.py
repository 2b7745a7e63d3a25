from dataclasses import replace

import numpy as np
import pytest
from support.forecasts import tables_of, waves
from support.reference import random_network

import pendula
from pendula.analysis.reproduction.generation_interval import infection_profile
from pendula.data.mixing import Mixing
from pendula.engines.running import run
from pendula.forecasting.forecasts import ENGINE, quantiles_of
from pendula.forecasting.outlook import outlook_of

TABLES = tables_of(waves(140))


def weekly(ahead):
    daily = ahead.daily_cases(run(ahead.setup, ENGINE)[:, 0, :, 0])
    return daily.reshape(len(daily), -1, 7, daily.shape[2]).sum(axis=2)


def test_the_forecast_is_the_outlooks_simulation():
    ahead, forecast = outlook_of(TABLES), pendula.forecast(TABLES)
    assert (quantiles_of(ahead) == forecast.quantiles).all()
    beta = ahead.setup.parameters["beta"]
    halved = replace(ahead.setup, parameters={**ahead.setup.parameters, "beta": replace(beta, values=beta.values / 2)})
    assert (quantiles_of(replace(ahead, setup=halved))[3, :, 11] < forecast.quantiles[3, :, 11] / 3).all()


def test_a_longer_outlook_starts_alike():
    np.testing.assert_allclose(
        weekly(outlook_of(TABLES, days=140, runs=20))[:, :4], weekly(outlook_of(TABLES, runs=20))
    )


@pytest.mark.parametrize(("model", "margin"), [("sir", 0.03), ("seirs", 0.02), ("seifdr", 0.1)])
def test_other_models_follow_the_same_paths(model, margin):
    ratios = weekly(outlook_of(TABLES, model=model, runs=40)) / weekly(outlook_of(TABLES, runs=40))
    assert np.abs(np.log(ratios)).mean() < margin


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


def test_the_course_of_seir_has_the_textbook_times():
    model = pendula.load_model("seir")
    course = infection_profile(model, model.defaults, 1000)
    assert course.transmission == "beta"
    assert course.cases_per_infection() == pytest.approx((1, 3), rel=1e-5)
    assert course.generation_weights(100) @ np.arange(100) == pytest.approx(8, rel=0.01)


def test_a_model_without_contacts_is_refused():
    with pytest.raises(pendula.InputError, match=r"beta \* contact\(I\)"):
        outlook_of(TABLES, model="seirs-treatment")
