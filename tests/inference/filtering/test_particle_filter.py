"""Filters against the forward algorithm, against each other, and against the engine."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support.declared import ZERO, counts, observing, town
from support.forward_algorithm import forward, one_day
from support.setups import prepare

import pendula
from pendula import Flow, InputError, Model, Observation, Parameter
from pendula.engines import Particles
from pendula.inference.filtering import blocks

RATES = {"beta": 1.1, "gamma": 0.35}
FILTERED = {"engine": "stochastic", "time_zero": ZERO, "parameters": RATES}
NAN = np.nan


@cache
def nine_people():
    return one_day([9], np.array([[1 / 9]]), **RATES)


def poisson(count, mean):
    return 1.0 if np.isnan(count) else mean**count * math.exp(-mean) / math.factorial(int(count))


def binomial(count, trials, chance):
    return 1.0 if np.isnan(count) else math.comb(trials, int(count)) * chance**count * (1 - chance) ** (trials - count)


def agree(result, exact):
    assert result.standard_error < 0.04 and abs(result.log_likelihood - exact) < 4 * result.standard_error


def test_new_cases_with_gaps():
    reports = [1, NAN, 2, NAN, NAN, 0, 1, 0]
    model = observing("sir", cases=Observation("infection", share=0.7, distribution="binomial"))
    exact = forward(*nine_people(), (7, 2), 8, 1, lambda day, new, _: binomial(reports[day - 1], new[0][0], 0.7))
    agree(pendula.likelihood(model, town(reports, 9), initial={"I": 2}, **FILTERED), exact)


def test_a_delay_beside_a_prevalence():
    late, ill = [0, 1, NAN, 2, 1, 0, 1], [NAN, 3, NAN, NAN, 2, NAN, 1]
    model = observing(
        "sir", late=Observation("infection", share=0.8, delay="fixed(1.25)"), ill=Observation("I", share=0.9)
    )

    def weight(day, new, state):
        # Of a day's events, those in its last quarter are reported two days later.
        mean = 0.8 * (0.75 * new[1][0] + 0.25 * new[2][0])
        return poisson(late[day - 1], mean) * poisson(ill[day - 1], 0.9 * state[1])

    regions = pendula.Regions.single(9)
    series = {"late": counts(late, regions), "ill": counts(ill, regions, kind="prevalence")}
    result = pendula.likelihood(model, pendula.Tables(regions=regions), series=series, initial={"I": 2}, **FILTERED)
    agree(result, forward(*nine_people(), (7, 2), 7, 3, weight))
    assert result.by_date["log_likelihood"].sum() == pytest.approx(result.log_likelihood) and len(result.by_date) == 6


def test_a_fixed_delay_only_moves_a_binomials_trials():
    reports = [1, NAN, 2, 0, 1]
    model = observing("sir", cases=Observation("infection", share=0.7, distribution="binomial", delay="fixed(2)"))
    exact = forward(*nine_people(), (7, 2), 5, 1, lambda day, new, _: binomial(reports[day - 1], new[0][0], 0.7))
    agree(pendula.likelihood(model, town([0, 0, *reports], 9), initial={"I": 2}, **FILTERED), exact)


def test_each_of_a_binomials_trials_has_its_own_delay():
    """Poisson arrivals that are thinned and delayed one by one give independent Poisson counts."""
    reported = {"cases": Observation("arrival", share=0.8, distribution="binomial", delay="gamma(2, 1)")}
    model = Model("m", ["X"], {}, {"arrival": Flow(None, "X", total="3")}, observations=reported)
    reports, delay = [0, 1, 5, 0, 2, 4], stats.gamma(4, scale=0.5)
    means = [0.8 * 3 * integrate.quad(delay.cdf, day, day + 1)[0] for day in range(len(reports))]
    agree(pendula.likelihood(model, town(reports, 50), engine="stochastic"), stats.poisson.logpmf(reports, means).sum())


def test_weekly_rows_count_their_own_week_after_a_gap():
    slow = {name: value / 7 for name, value in RATES.items()}
    reports, model = [1, NAN, 2, 0], observing("sir", cases=Observation("infection"))
    exact = forward(*nine_people(), (7, 2), 4, 1, lambda week, new, _: poisson(reports[week - 1], new[0][0]))
    tables = town(reports, 9, period="week")
    agree(pendula.likelihood(model, tables, initial={"I": 2}, **FILTERED | {"parameters": slow}), exact)


def test_two_regions_with_commuters():
    regions, reports = pendula.Regions(["a", "b"], [4, 3]), np.array([[1, 0], [0, 1], [NAN, 1], [1, 0]])
    stays = np.array([[1 - 2 / 12, 2 / 12], [1 / 9, 1 - 1 / 9]])
    chain = one_day([4, 3], stays @ (stays / (stays.T @ [4, 3])).T, **RATES)
    exact = forward(*chain, (3, 1, 3, 0), 4, 1, lambda day, new, _: math.prod(map(poisson, reports[day - 1], new[0])))
    commuting = pendula.Commuting.from_pairs(regions, [("a", "b", 2), ("b", "a", 1)])
    tables = pendula.Tables(regions=regions, commuting=commuting, cases=counts(reports, regions))
    model = observing("sir", cases=Observation("infection"))
    agree(pendula.likelihood(model, tables, initial={"I": {"a": 1}}, particles=10_000, **FILTERED), exact)


def test_gamma_noise_on_poisson_events_gives_a_negative_binomial():
    flows = {"arrival": Flow(None, "X", total="30", noise="0.5")}
    reported = {"cases": Observation("arrival", share=0.5, distribution="binomial")}
    model, reports = Model("m", ["X"], {}, flows, observations=reported), [9, 22, 15, 5]
    result = pendula.likelihood(model, town(reports, 5000), engine="stochastic")
    agree(result, stats.nbinom(4, 4 / 19).logpmf(reports).sum())


@cache
def four_regions():
    regions = pendula.Regions(list("abcd"), [30_000, 20_000, 10_000, 5_000])
    commuting = pendula.Commuting.from_pairs(
        regions, [("b", "a", 3000), ("c", "a", 2000), ("d", "c", 900), ("a", "b", 900)]
    )
    setting = {"initial": {"I": 15}, "engine": "stochastic"}
    run = pendula.simulate("sir", regions, days=25, commuting=commuting, record=["infection"], **setting)
    means = 0.5 * np.diff(run["infection"].values[0], axis=0)
    cases = counts(np.random.default_rng(0).negative_binomial(10, 10 / (10 + means)), regions)
    model = observing("sir", cases=Observation("infection", share=0.5, distribution="negbin", dispersion=10))
    return model, pendula.Tables(regions=regions, commuting=commuting, cases=cases), setting


def test_the_block_filter_is_near_a_plain_one(monkeypatch):
    model, tables, setting = four_regions()
    plain = pendula.likelihood(model, tables, **setting)
    monkeypatch.setattr(blocks, "LARGEST_BLOCK", 1)
    cut = pendula.likelihood(model, tables, particles=1000, **setting)
    assert (cut.method, plain.method) == ("block particle filter", "particle filter")
    assert abs(cut.log_likelihood - plain.log_likelihood) < 0.5


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ({"ab": 900, "bc": 900, "ca": 900}, [0, 0, 0, 1, 2, 3]),
        ({"af": 1, "fc": 1}, [0, 1, 0, 2, 3, 0]),
        ({"ab": 500, "bc": 900, "cd": 900, "de": 900, "ef": 1}, [0, 1, 1, 1, 1, 2]),
    ],
)
def test_blocks_follow_the_strongest_links_and_ignore_unlinked_regions(links, expected):
    regions = pendula.Regions(list("abcdef"), [3000] * 6)
    commuting = pendula.Commuting.from_pairs(regions, [(*pair, people) for pair, people in links.items()])
    assert blocks.blocks_of(prepare("sir", commuting=commuting, days=1)).tolist() == expected


def test_workers_change_no_number():
    found = []
    for workers in (1, 2):
        with pendula.computing(workers=workers):
            model = observing("sir", cases=Observation("infection"))
            found.append(pendula.likelihood(model, town([1, 2, 0], 9), initial={"I": 2}, **FILTERED).summary())
    assert found[0] == found[1]


def test_particles_have_the_mean_of_the_ode_with_ages_births_and_a_schedule():
    regions = pendula.Regions(["a", "b"], [200_000, 50_000])
    setting = {
        "days": 20,
        "commuting": pendula.Commuting.from_pairs(regions, [("b", "a", 10_000)]),
        "ages": pendula.AgeGroups({"young": 0.3, "old": 0.7}, factors={"young": 2, "old": 1}),
        "parameters": {"beta": pendula.Schedule({0: 0.5, 20: 0.2}, smooth=True), "mu": 0.001},
        "initial": {"I": {"a": 60.5}},
        "record": ["infection"],
    }
    setup = prepare("sir-vital", regions, **setting)
    # Half-day leaps fall 2% short of this fast growth, which would use up the tolerance.
    particles = Particles(pendula.Stochastic(step=0.125), setup, 1001, np.random.default_rng(0))
    particles.advance(setup.conditions_at(0.0, range(1)), 20.0)
    ours, expected = particles.output(0), pendula.simulate("sir-vital", regions, **setting)["infection"][0, -1].values.T
    assert (np.abs(ours.mean(axis=0) - expected) < 4 * ours.std(axis=0) / 1001**0.5 + 0.01 * expected).all()


def test_particles_refuse_too_many_events_but_not_many_leaps(monkeypatch):
    monkeypatch.setattr("pendula.engines.stochastic.particles._MOST_EVENTS", 100.0)
    setup = prepare("sir", 1e9, days=1, initial={"I": 1e7})

    def advance(**settings):
        particles = Particles(pendula.Stochastic(**settings), setup, 1000, np.random.default_rng(0))
        particles.advance(setup.conditions_at(0.0, range(1)), 1.0)
        return particles.output(2).mean()

    recovered = pendula.simulate("sir", 1e9, days=1, initial={"I": 1e7}).R[0, 1, 0].item()
    assert advance(step=2e-4) == pytest.approx(recovered, rel=1e-3)
    with pytest.raises(InputError, match="too many events"):
        advance(solver="exact")


def test_weights_that_are_all_zero_name_the_date():
    model = observing("sir", cases=Observation("infection", distribution="binomial"))
    with pytest.raises(InputError, match=r"weight zero on 2024-01-04.*cases = 8"):
        pendula.likelihood(model, town([1, 0, 8, 0], 9), initial={"I": 2}, particles=50, **FILTERED)


def test_iterated_filtering_and_particle_mcmc_on_a_likelihood_that_is_known():
    """Arrivals at a rate, each counted with Poisson errors: Neyman's type A distribution."""
    flows, reported = {"arrival": Flow(None, "X", total="rate")}, {"cases": Observation("arrival")}
    model = Model("m", ["X"], {"rate": Parameter(2, (0, 50))}, flows, observations=reported)
    reports, rates, events = np.array([3, 9, 5, 12, 4, 7, 6, 2]), np.linspace(3, 10, 701), np.arange(60)
    exact = np.log(stats.poisson.pmf(events, rates[:, None]) @ stats.poisson.pmf(reports, events[:, None])).sum(axis=1)
    fit = pendula.fit(
        model, town(reports, 5000), free="rate", method="iterated-filtering", engine="stochastic", steps=8
    )
    inside = rates[exact > exact.max() - 1.92]
    assert fit.parameters["rate"] == pytest.approx(rates[exact.argmax()], abs=0.25)
    assert fit.intervals["rate"] == pytest.approx((inside[0], inside[-1]), abs=0.4)
    assert fit.summary()["log_likelihood"] == pytest.approx(exact.max(), abs=0.1) and fit.summary()["converged"]

    posterior = pendula.fit(model, town(reports, 5000), free="rate", method="bayes", engine="stochastic")
    density = np.exp(exact) / integrate.trapezoid(np.exp(exact), rates)
    mean = integrate.trapezoid(rates * density, rates)
    assert posterior.draws["rate"].mean() == pytest.approx(mean, abs=0.2)
    assert posterior.draws["rate"].var() == pytest.approx(
        integrate.trapezoid((rates - mean) ** 2 * density, rates), 0.25
    )


def test_the_states_are_those_given_the_reports_so_far(tmp_path):
    """All infections are reported, so the susceptible are known."""
    model, reports = observing("sir", cases=Observation("infection", distribution="binomial")), [1, 2, 0, 1]
    pendula.likelihood(model, town(reports, 9), initial={"I": 2}, **FILTERED).save(tmp_path)
    states = pd.read_csv(tmp_path / "states.csv").set_index("compartment")
    assert states.loc["S", "low"].tolist() == states.loc["S", "high"].tolist() == [6, 4, 4, 3]
    assert states.loc["I", "date"].iloc[0] == "2024-01-02" and (states.loc["I", "low"] < states.loc["I", "high"]).all()


@pytest.mark.parametrize("method", ["bayes", "iterated-filtering", "nelder-mead"])
def test_a_fit_on_the_stochastic_engine_has_states(method):
    model = observing("sir", cases=Observation("infection", distribution="negbin", dispersion=5))
    options = {"initial": {"I": 5}, "steps": 4, "replicates": 4}
    fit = pendula.fit(model, town([3, 5, 6, 9], 300), method=method, **options, **FILTERED)
    last = fit.tables()["states.csv"].tail(3).set_index("compartment")["median"]
    assert 240 < last["S"] < 290 and last.sum() == pytest.approx(300, abs=10)
