from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.declared import ZERO, observing

import pendula
from pendula import AgeGroups, Cases, InputError, Observation, Parameter, Regions, Tables
from pendula.model import model_from_dict, model_to_dict

REGIONS, DAYS = Regions(["a", "b"], [2e7, 1e7]), pd.date_range("2024-01-02", periods=60)
AGES = AgeGroups(
    {"0-14": {"a": 1, "b": 2}, "15+": {"a": 4, "b": 3}},
    contacts={"0-14": {"0-14": 9, "15+": 0.4}, "15+": {"0-14": 0.1, "15+": 8}},
)
SEEN, START = np.array([0.2, 0.6]), {"I": {"15+": 4000}}
MODEL = observing(
    "seir",
    {"seen": Parameter(0.6, (0, 1), by_age={"0-14": Parameter(0.2, prior="beta(2, 8)")})},
    cases=Observation("onset", share="seen"),
    visits=Observation("onset", share="seen / 10"),
)
HOLIDAYS = pd.DataFrame({"date": DAYS, "gamma": np.where((DAYS > "2024-02-10") & (DAYS < "2024-02-20"), 0.3, 0.2)})


@pytest.fixture(scope="module")
def truth():
    setting = {"ages": AGES, "initial": START, "covariates": HOLIDAYS, "engine": pendula.Ode(tolerance=1e-9)}
    return pendula.simulate("seir", REGIONS, days=60, record=[*"SEIR", "onset"], **setting).isel(run=0)


def series_of(means):
    by_age = Cases(DAYS[: len(means)], REGIONS.ids, {"0-14": means[..., 0].round(), "15+": means[..., 1].round()})
    return {"cases": by_age, "visits": Cases(by_age.dates, REGIONS.ids, (means.sum(axis=2) / 10).round())}


def test_a_stream_with_ages_is_compared_by_age_and_one_without_by_the_sum(truth):
    means = truth["onset"].diff("time").values * SEEN
    setting = {"series": series_of(means), "ages": AGES, "initial": START, "covariates": HOLIDAYS}
    visits = means.sum(axis=2) / 10
    wanted = stats.poisson.logpmf(means.round(), means).sum() + stats.poisson.logpmf(visits.round(), visits).sum()
    assert pendula.likelihood(MODEL, Tables(regions=REGIONS), **setting).log_likelihood == pytest.approx(wanted)


@pytest.mark.parametrize("ageing", [False, True])
def test_the_filter_gives_the_exact_likelihood_of_poisson_arrivals_by_age(ageing):
    """Arrivals of which a share is reported are independent Poisson counts, whatever the particles do."""
    parameters = {"arrivals": Parameter(8, by_age={"0-14": 3}), "seen": MODEL.parameters["seen"]}
    stream = Observation("arrival", share="seen", distribution="binomial")
    flows = {"arrival": pendula.Flow(None, "A", total="arrivals")}
    model = pendula.Model("door", ["A"], parameters, flows, observations={"cases": stream})
    means = np.broadcast_to(np.array([3, 8]) * SEEN, (6, 2, 2))
    reports = np.random.default_rng(0).poisson(means)
    tables = Tables(regions=REGIONS, cases=series_of(reports)["cases"])
    ages = AgeGroups({"0-14": 1, "15+": 4}, ageing=ageing)
    found = pendula.likelihood(model, tables, ages=ages, engine="stochastic")
    assert found.log_likelihood == pytest.approx(
        stats.poisson.logpmf(reports, means).sum(), abs=3 * found.standard_error
    )
    assert found.standard_error < 0.1


def test_cases_of_unknown_age_are_not_taken_for_unreported(truth):
    """Ages are known for fewer and fewer, and in one region for half as many."""
    means = truth["onset"].diff("time").values * SEEN
    known = np.linspace(1, 0.6, 60)[:, None, None] * [[1], [0.5]]
    cases = Cases(DAYS, REGIONS.ids, means.sum(axis=2).round()).divided(series_of(means * known)["cases"].by_age)
    setting = {"ages": AGES, "covariates": HOLIDAYS, "initial": START}
    fit = pendula.fit(MODEL, Tables(regions=REGIONS, cases=cases), free=["beta", "seen@15+"], **setting)
    assert (fit.parameters["beta"], fit.parameters["seen@15+"]) == pytest.approx((0.4, 0.6), rel=0.02)
    assert "have no age" in str(fit.notes)


def test_a_fit_from_mid_wave_finds_the_start_and_the_values_by_age(truth):
    """The outbreak began among adults, so that the contacts alone would put far too many children into the start."""
    series = series_of(truth["onset"].diff("time").values * SEEN)
    setting = {"ages": AGES, "covariates": HOLIDAYS, "since": "2024-02-01", "parameters": {"beta": 0.3, "seen": 0.6}}
    fit = pendula.fit(MODEL, Tables(regions=REGIONS), series=series, free=["beta", "seen@0-14"], **setting)
    assert fit.parameters["beta"] == pytest.approx(0.4, rel=0.01)
    assert fit.parameters["seen@0-14"] == pytest.approx(0.2, rel=0.01)
    for name in "EIR":
        np.testing.assert_allclose(fit.saved.initial[name].people.sum(axis=0).T, truth[name].sel(time=30), rtol=0.02)
    assert list(fit.curves["series"]) == ["cases@0-14", "cases@15+", "visits"]
    np.testing.assert_equal(fit.observed.values, series["cases"].values[30:])


def test_a_posterior_takes_each_groups_prior_and_checks_each_group():
    """Without any reports of children, the posterior of their share is their prior."""
    ages, town = AgeGroups({"0-14": 1, "15+": 4}), Regions.single(1e7)
    adults = pendula.simulate("seir", town, ages=ages, initial=START, days=12, record=["onset"])["onset"]
    cases = Cases(DAYS[:12], town.ids, {"15+": (0.6 * adults[0, :, :, 1].diff("time").values).round()})
    fit = pendula.fit(MODEL, Tables(regions=town, cases=cases), ages=ages, initial=START, free="seen", method="bayes")
    assert fit.draws["seen@0-14"].mean() == pytest.approx(0.2, abs=0.015)
    assert fit.draws["seen@15+"].mean() == pytest.approx(0.6, abs=0.03)
    assert list(fit.checks["series"]) == ["cases@15+"]


def test_what_cannot_be_fitted_says_why(truth):
    series = series_of(truth["onset"].diff("time").values * SEEN)
    setting = {"series": series, "ages": AGES, "initial": START, "time_zero": ZERO}
    late = replace(MODEL, observations={**MODEL.observations, "visits": Observation("onset", delay="fixed(9 * seen)")})
    for model, others, message in (
        (MODEL, {"free": "gamma@15+", "covariates": HOLIDAYS}, "sets gamma, so it cannot be free"),
        (MODEL, {"free": "seen@16+"}, "Did you mean '15\\+'"),
        (late, {}, "seen cannot differ among them"),
    ):
        with pytest.raises(InputError, match=message):
            pendula.fit(model, Tables(regions=REGIONS), **setting, **others)


def test_values_by_age_survive_the_model_file():
    assert model_from_dict(model_to_dict(MODEL)) == MODEL


def test_a_saved_fit_keeps_its_ages_and_covariates(truth, tmp_path):
    series = series_of(truth["onset"].diff("time").values[:45] * SEEN)
    setting = {"ages": AGES, "covariates": HOLIDAYS, "initial": START}
    fit = pendula.fit(MODEL, Tables(regions=REGIONS), series=series, free="seen", **setting)
    fit.save(tmp_path)
    saved = pendula.load_fit(tmp_path)
    replay = pendula.scenarios(model=saved, plan=_plan(since=pd.Timestamp("2024-02-01").date()), days=45, runs=1)
    np.testing.assert_allclose(replay.data["daily_cases"][0, 2, :, 1:], fit.fitted, rtol=1e-3)

    # The holidays end within the forecast, which must know that.
    ahead = pendula.forecast(model=saved, horizon=2, runs=50)
    weeks = (truth["onset"].diff("time").values[45:59] * SEEN).reshape(2, -1).sum(axis=1)
    np.testing.assert_allclose(ahead.quantiles.sel(target="cases", region="total", level=0.5), weeks, rtol=2e-3)
    assert not any("last values stay" in note for note in ahead.notes)
    longer = pendula.forecast(model=saved, runs=2, covariates=pd.DataFrame({"date": ["2024-02-16"], "gamma": 0.3}))
    assert longer.quantiles.sel(target="cases", region="total", level=0.5, horizon=2) < 0.8 * weeks[1]
    assert any("last values stay" in note for note in pendula.forecast(model=saved, runs=2).notes)


def _plan(**keys):
    return pendula.Plan([pendula.Measure("fewer-contacts", scenario="Schools", share=0.5, groups=["0-14"], **keys)])


def test_the_impact_of_a_measure_by_age():
    setting = {"ages": AGES, "initial": START, "days": 60, "covariates": HOLIDAYS}
    result = pendula.scenarios(Tables(regions=REGIONS), _plan(), model=MODEL, **setting)
    rows = result.tables()["scenarios-by-age.csv"].set_index(["outcome", "scenario", "group"])
    seir = pendula.load_model("seir")
    halved = pendula.Flow("S", "E", "beta / 2 * (contact(I) + grown * contact(grown * I))")
    by_hand = replace(seir, parameters={**seir.parameters, "grown": 1}, flows={**seir.flows, "infection": halved})
    onsets = [
        pendula.simulate(by_hand, REGIONS, parameters=given, record=["onset"], **setting)["onset"][0, -1].sum("region")
        for given in ({}, {"grown": {"0-14": 0}})
    ]
    wanted = (onsets[0] - onsets[1]).values * SEEN
    np.testing.assert_allclose(rows["averted"].sort_index()["cases", "Schools"], wanted, rtol=2e-3)
    np.testing.assert_allclose(rows["averted"].sort_index()["visits", "Schools"], wanted / 10, rtol=2e-3)


def test_iterated_filtering_moves_one_groups_value():
    ages, town = AgeGroups({"0-14": 1, "15+": 1}), Regions.single(1e4)
    cases = Cases(DAYS[:5], town.ids, {"0-14": [[20]] * 5, "15+": [[60]] * 5})
    flows, stream = {"arrival": pendula.Flow(None, "A", total="arrivals")}, Observation("arrival", share=0.1)
    model = pendula.Model("door", ["A"], {"arrivals": Parameter(600, (50, 900))}, flows, observations={"cases": stream})
    setting = {"ages": ages, "engine": "stochastic", "method": "iterated-filtering", "steps": 4}
    fit = pendula.fit(model, Tables(regions=town, cases=cases), free="arrivals@0-14", **setting)
    assert fit.parameters["arrivals@0-14"] == pytest.approx(200, rel=0.05)
