"""Synthetic epidemics whose β changes from week to week and differs by region."""

import numpy as np
import pandas as pd

import pendula

from .outbreaks import network

SIZE = 20


def true_beta(random, weeks, regions, shape):
    """[week, region]. Only the first shape is one that the fit's prior describes."""
    offsets, times = random.normal(0, 0.08, regions), np.arange(weeks)[:, None]
    if shape == "walk":
        common = np.cumsum(random.normal(0, 0.07, (weeks, 1)), axis=0)
        own = np.cumsum(random.normal(0, 0.015, (weeks, regions)), axis=0)
        return 0.225 * np.exp(common - common.mean() + offsets + own)
    if shape == "wave":
        return 0.225 * np.exp(
            0.25 * np.sin(times / 3 + random.uniform(0, 6) + random.normal(0, 0.3, regions)) + offsets
        )
    return 0.3 * np.exp(offsets - 0.55 * ((times >= weeks // 3) & (times < 2 * weeks // 3)))  # a lockdown


def changing_epidemic(seed, regions=20, weeks=26, shape="walk", period="day", engine="ode"):
    """The true β, and tables with negative binomial cases from an SEIR model. The first two weeks are not shown."""
    random, places = np.random.default_rng([23, seed]), network(regions, seed) if regions > 1 else {}
    people = places.get("regions", pendula.Regions.single(500_000))
    beta = true_beta(random, weeks, regions, shape)
    values = {14 + 7 * week: dict(zip(people.ids, row, strict=True)) for week, row in enumerate(beta)}
    run = pendula.simulate(
        "seir",
        people,
        days=14 + 7 * weeks,
        commuting=places.get("commuting"),
        parameters={"beta": pendula.Schedule(values)},
        initial={"E": 60, "I": 100},
        record=["onset"],
        engine=engine,
        seed=seed,
    )
    days = 7 if period == "week" else 1
    means = np.diff(run["onset"].values[0, 14::days], axis=0)
    dates = pd.date_range("2024-01-01", periods=7 * weeks)[days - 1 :: days]
    cases = pendula.Cases(dates, people.ids, random.negative_binomial(SIZE, SIZE / (SIZE + means)), period=period)
    return beta, pendula.Tables(regions=people, commuting=places.get("commuting"), cases=cases)


def judged(fit, beta):
    """The share of the cells whose interval holds the true β, and the root mean square error."""
    rows, truth = fit.estimates.query("parameter == 'beta'"), beta.ravel()
    return ((rows["low"] <= truth) & (truth <= rows["high"])).mean(), np.sqrt(((rows["value"] - truth) ** 2).mean())
