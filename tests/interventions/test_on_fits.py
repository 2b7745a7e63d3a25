"""Scenarios that go on from a fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.declared import ZERO
from support.fitted_waves import DAYS, MODEL, START, TABLES, expected, fitted, series
from support.outbreaks import outbreak

import pendula
from pendula import InputError, Measure, Plan

CUT = Plan([Measure("fewer-contacts", share=0.3, since=8)])


def total(result, name, variable="cases"):
    data = result.data if name == "cases" else result.observations[name]
    return data[variable].sel(region="total").transpose("scenario", ...).values


def test_each_outcome_is_that_of_one_run_through():
    result = pendula.scenarios(plan=CUT, model=fitted(free=()), days=28)
    without, under = expected(), expected(parameters={"beta": pendula.Schedule({0: 0.3, DAYS + 7: 0.21})})
    for name in series():
        reports = [each[name][DAYS:].sum() for each in (without, under)]
        np.testing.assert_allclose(total(result, name)[:, 2], reports, rtol=2e-3)
    assert result.data["date"][0] == series()["cases"].dates[-1] + pd.Timedelta(days=1)


def test_a_trigger_sees_the_reports_of_the_fitted_week():
    week = 1e5 * expected()["admissions"][DAYS - 7 : DAYS].sum() / TABLES.regions.population.sum()
    brakes = [
        Measure("fewer-contacts", share=0.3, of="admissions", watch="total", above=week * k, until=1, scenario=str(k))
        for k in (0.98, 1.02)
    ]
    result = pendula.scenarios(plan=Plan(brakes), model=fitted(free=()), days=7)
    assert total(result, "cases", "days_in_force").tolist() == [0, 1, 0]


def test_intervals_widen_with_the_posterior_and_scenarios_share_their_draws():
    def width(fit):
        result = pendula.scenarios(plan=CUT, model=fit, days=28)
        daily = total(result, "admissions", "daily_cases")
        np.testing.assert_allclose(daily[0, :, :7], daily[1, :, :7], rtol=1e-12)
        return np.ptp(total(result, "admissions", "averted")[1]), result.uncertainty

    few = {name: series()[name] for name in ("cases", "admissions")}
    few["admissions"] = few["admissions"].between(end="2024-01-18")
    vague = pendula.fit(
        MODEL, TABLES, series=few, free=["beta", "severe"], initial=START, time_zero=ZERO, method="bayes"
    )
    (narrow, _), (wide, kind) = width(fitted()), width(vague)
    assert 0 < 2 * narrow < wide and kind == "posterior"


def test_a_measure_can_change_the_share_that_is_reported():
    treated = Plan([Measure("parameter", parameter="severe", factor=0.5)])
    result = pendula.scenarios(plan=treated, model=fitted(free=()), days=28)
    pending = expected(parameters={"beta": pendula.Schedule({0: 0.3, DAYS: 0})})["admissions"][DAYS:].sum()
    to_come = expected()["admissions"][DAYS:].sum() - pending
    assert total(result, "admissions", "averted")[1, 2] == pytest.approx(to_come / 2, rel=2e-3)
    assert not total(result, "deaths", "averted").any()


def test_a_trigger_sees_the_last_week_of_the_fit():
    incidence = 1e5 * expected()["cases"][DAYS - 7 : DAYS].sum(axis=0) / TABLES.regions.population
    for factor in (0.99, 1.01):
        brake = Plan([Measure("fewer-contacts", share=0.5, above=factor * incidence[0])])
        days = pendula.scenarios(plan=brake, model=fitted(free=()), days=1).data["days_in_force"]
        assert days.values[1, 1] == (factor < 1)


def test_a_plan_with_a_fitted_date_asks_what_would_have_been():
    earlier = Plan([Measure("fewer-contacts", share=0.3, since="2024-01-22")])
    result = pendula.scenarios(TABLES, earlier, model=fitted(free=()), days=DAYS)
    under = expected(parameters={"beta": pendula.Schedule({0: 0.3, 20: 0.21})})
    assert total(result, "deaths")[1, 2] == pytest.approx(under["deaths"][:DAYS].sum(), rel=2e-3)


def test_beside_cases_a_fit_goes_on_only_if_it_has_seen_them_all():
    tables = outbreak("sir", {"beta": 0.3}, days=49)
    fit = pendula.fit("sir", tables, until="2024-02-11")
    alone, beside = (
        pendula.scenarios(each, model=fit, runs=4, **how)
        for each, how in ((None, {"days": 28}), (tables, {"until": "2024-02-11"}))
    )
    assert alone.to_frame().equals(beside.to_frame())
    assert "gives only its values" in pendula.scenarios(tables, model=fit, runs=4).assumptions[0]


def test_a_fit_of_the_release_runs_from_its_start_and_says_that_it_has_no_draws():
    fit = pendula.load_fit(Path(__file__).parents[1] / "released/c68320d/fit")
    result = pendula.scenarios(model=fit, days=7)
    assert result.data["date"][0] == fit.origin + pd.Timedelta(days=1)
    assert result.uncertainty == "none" and "has no draws" in str(result)


def test_a_delay_is_no_measure():
    observations = {"late": pendula.Observation("infection", delay="exponential(1 / gamma)")}
    plan = Plan([Measure("parameter", parameter="gamma", factor=2)])
    with pytest.raises(InputError, match="delay of late cannot change"):
        pendula.scenarios(plan=plan, model=replace(MODEL, observations=observations), population=1000)


def test_the_command_writes_the_outcomes(cli, tmp_path):
    fitted().save(tmp_path)
    ran = cli("scenarios", "--model", tmp_path, "--days", 28, "--runs", 20)
    outcomes = pd.read_csv(ran.out / "outcomes.csv").query("region == 'total' and scenario != 'No measures'")
    assert list(outcomes["outcome"].unique()) == list(ran.summary["outcomes"]) == ["admissions", "deaths"]
    assert (outcomes["averted_low"] < outcomes["averted_high"]).all() and "deaths averted" in ran.stdout
