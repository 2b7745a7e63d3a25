"""A synthetic wave with cases, delayed admissions and weekly deaths, and fits to its first six weeks."""

from functools import cache

import numpy as np
from scipy import stats
from support.declared import ZERO, counts, observing
from support.outbreaks import network

import pendula
from pendula import Observation, Parameter

DAYS = 42
PLACES = network(2)
START = {"I": {"0": 60, "1": 10}}
MODEL = observing(
    "sir",
    {"severe": Parameter(0.05, (0, 1))},
    cases=Observation("infection", share=0.4, distribution="negbin", dispersion=10),
    admissions=Observation("infection", share="severe", delay="gamma(7, 3)"),
    deaths=Observation("infection", share=0.01, delay="gamma(14, 5)"),
).with_values({"beta": 0.3, "gamma": 0.2})
TABLES = pendula.Tables(**PLACES)


def expected(model=MODEL, days=DAYS + 28, parameters=None):
    """[day, region] for each stream of one run through. It shares no code with the observation model."""
    times = np.arange(20 * days + 1) / 20
    setting = {"commuting": PLACES["commuting"], "initial": START, "parameters": parameters}
    run = pendula.simulate(model, PLACES["regions"], days=times, record=["infection"], **setting)
    events, waited = np.diff(run["infection"].values[0], axis=0), np.arange(days + 1)[:, None] - times[1:] + 0.025

    def late(mean, sd):
        return np.diff(stats.gamma.cdf(waited, (mean / sd) ** 2, scale=sd**2 / mean) @ events, axis=0)

    daily = events.reshape(days, 20, -1).sum(axis=1)
    return {"cases": 0.4 * daily, "admissions": model.defaults["severe"] * late(7, 3), "deaths": 0.01 * late(14, 5)}


@cache
def series(days=DAYS):
    random, means, regions = np.random.default_rng(1), expected(days=DAYS + 28), PLACES["regions"]
    whole = {
        "cases": counts(random.negative_binomial(10, 10 / (10 + means["cases"])), regions),
        "admissions": counts(random.poisson(means["admissions"]), regions),
        "deaths": counts(random.poisson(means["deaths"].reshape(-1, 7, 2).sum(axis=1)), regions, "week"),
    }
    return {name: cases.between(end=whole["cases"].dates[days - 1]) for name, cases in whole.items()}


@cache
def fitted(free=("beta", "severe"), streams=("cases", "admissions", "deaths"), **options):
    given = {name: series()[name] for name in streams}
    return pendula.fit(MODEL, TABLES, series=given, free=free, initial=START, time_zero=ZERO, **options)
