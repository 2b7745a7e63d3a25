"""Trials of commuting in which the truth is known. All data are synthetic or relabelled."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pendula
from pendula.spatial.permutation import network_test


def gravity_country(random: np.random.Generator, size: int) -> pendula.Commuting:
    """Synthetic regions of very different sizes, where small ones send many commuters to large ones nearby."""
    people, places = np.round(np.exp(random.normal(11, 1.1, size))), random.random((size, 2))
    pull = people / (0.02 + np.linalg.norm(places[:, None] - places, axis=2)) ** 3
    np.fill_diagonal(pull, 0)
    sent = people * 0.4 / (1 + people / np.median(people))
    regions = pendula.Regions([f"r{number}" for number in range(size)], people)
    return pendula.Commuting(regions, sent[:, None] * pull / pull.sum(axis=1, keepdims=True))


def simulated(
    random: np.random.Generator,
    *,
    commuting: pendula.Commuting | None = None,
    regions: int = 40,
    weeks: int = 30,
    away: float = 0.0,
    urban: float = 0.0,
    imported: float = 0.02,
) -> pendula.Tables:
    """Weekly generations of cases under one trend. `urban` raises transmission with a region's size."""
    commuting = commuting or gravity_country(random, regions)
    people, residence = commuting.regions.population, commuting.residence(away)
    advantage = (people / np.median(people)) ** urban
    cases, phase = [random.poisson(3e-4 * people)], random.uniform(0, 2 * np.pi)
    for week in range(1, weeks):
        met = residence @ ((residence.T @ cases[-1]) / (residence.T @ people))
        pressure = ((1 - imported) * met + imported * (cases[-1].sum() + 1) / people.sum()) * people * advantage
        total = 3e-4 * people.sum() * np.exp(1.2 * (np.sin(week / 4 + phase) - np.sin(phase)))
        cases.append(random.poisson(total * pressure / pressure.sum() * random.gamma(30, 1 / 30, len(people))))
    dates = pd.date_range("2024-01-07", periods=weeks, freq="7D")
    observed = pendula.Cases(dates, commuting.regions.ids, random.binomial(cases, 0.6), period="week")
    return pendula.Tables(regions=commuting.regions, cases=observed, commuting=commuting, synthetic=True)


def one_wave(random: np.random.Generator, away: float = 1 / 3) -> pendula.Tables:
    """200 days of stochastic SEIR in 30 regions, each of which starts with ten cases."""
    commuting, seed = gravity_country(random, 30), int(random.integers(2**31))
    options = {"parameters": {"beta": 0.3}, "initial": {"I": 10}, "record": ["onset"], "engine": "stochastic"}
    onsets = pendula.simulate("seir", commuting=commuting, away=away, days=200, seed=seed, **options)["onset"]
    cases = pendula.Cases(pd.date_range("2024-01-01", periods=200), commuting.regions.ids, np.diff(onsets[0], axis=0))
    return pendula.Tables(regions=commuting.regions, cases=cases, commuting=commuting, synthetic=True)


def with_relabelled_commuters(random: np.random.Generator, tables: pendula.Tables) -> pendula.Tables:
    commuting = tables.require_commuting()
    regions, order = commuting.regions, random.permutation(len(commuting.regions))
    flows = commuting.shares()[order][:, order] * regions.population[:, None]
    return replace(tables, commuting=pendula.Commuting(regions, flows))


def alarm_rate(trial, trials):
    verdicts = [network_test(trial(np.random.default_rng([1, k])), seed=k).verdict for k in range(trials)]
    return verdicts.count("matters") / trials


def coupled_outbreak(
    random: np.random.Generator,
    away: float,
    *,
    model: str = "sir",
    seeded: int | None = None,
    lockdown: bool = False,
    engine: str = "ode",
    regions: int = 8,
) -> pendula.Tables:
    """Daily cases with negative binomial noise. A lockdown stops most commuting for four weeks.

    Either all regions begin with a few infected and R0 is 1.1, or `seeded` of them with 50 and it is 1.8.
    """
    commuting, dates = gravity_country(random, regions), pd.date_range("2024-01-01", periods=70)
    ids, people = commuting.regions.ids, commuting.regions.population
    if lockdown:
        factors = [np.ones(regions), random.uniform(0.1, 0.4, regions), np.full(regions, 0.8)]
        mobility = pendula.Mobility(dates[[0, 14, 42]], ids, factors)
        commuting = pendula.Commuting(commuting.regions, commuting.flows, mobility=mobility)
    infected = np.ceil(people * 10 ** random.uniform(-4.5, -2.5, regions))
    if seeded:
        infected = 50.0 * (random.permutation(regions) < seeded)
    case_flow = pendula.load_model(model).case_flow
    run = pendula.simulate(
        model,
        commuting=commuting,
        away=away,
        days=len(dates),
        record=[case_flow],
        parameters={"beta": 0.36 if seeded else 0.22},
        initial={"I": dict(zip(ids, infected, strict=True))},
        engine=engine,
        seed=int(random.integers(2**31)),
    )
    means = np.maximum(np.diff(run[case_flow][0], axis=0), 0)
    cases = pendula.Cases(dates, ids, random.poisson(means * random.gamma(30, 1 / 30, means.shape)))
    return pendula.Tables(regions=commuting.regions, cases=cases, commuting=commuting, synthetic=True)
