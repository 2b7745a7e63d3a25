"""Small synthetic tables for the forecasts' tests."""

import numpy as np
import pandas as pd

from pendula import Cases, Commuting, Regions, Tables
from pendula.engines import run
from pendula.forecasting import ENGINE
from pendula.observation import reported_cases

START = "2024-01-01"


def tables_of(values, *, people=1e6, commuters=0.05, period="day", counts="new", start=START):
    """`values[date, region]` in regions of one size, each of which sends commuters to the next."""
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    size = values.shape[1]
    regions = Regions([f"r{k}" for k in range(size)], np.broadcast_to(people, size))
    flows = commuters * regions.population[:, None] * np.roll(np.eye(size), 1, axis=1)
    dates = pd.date_range(start, periods=len(values), freq={"day": "D", "week": "7D", "month": "MS"}[period])
    return Tables(
        regions=regions,
        cases=Cases(dates, regions.ids, values, counts, period),
        commuting=Commuting(regions, flows) if commuters else None,
    )


def waves(days=280, regions=6, level=60, seed=0):
    """Daily counts with waves, a weekday pattern and more noise than Poisson's."""
    rng, day = np.random.default_rng(seed), np.arange(days)[:, None]
    mean = level * np.exp(1.2 * np.sin(day / 22 + rng.normal(0, 0.3, regions))) * np.where(day % 7 > 4, 0.5, 1.2)
    return rng.poisson(mean * rng.gamma(30, 1 / 30, mean.shape)).astype(float)


def seasons(years=4, regions=8, seed=0):
    """Weekly counts with a wave each winter, whose height and timing vary by year and region."""
    rng, week = np.random.default_rng(seed), np.arange(52 * years + 1)[:, None, None]
    peaks = 52.18 * (np.arange(years) + 0.6) + rng.normal(0, 1.5, years) + rng.normal(0, 1, (regions, years))
    mean = 10 + (rng.lognormal(6, 0.2, years) * np.exp(-0.5 * ((week - peaks) / 4) ** 2)).sum(axis=2)
    return rng.poisson(mean * rng.gamma(50, 1 / 50, mean.shape)).astype(float)


def daily_cases(outlook):
    """`[run, day, region]` as expected without measures."""
    return reported_cases(run(outlook.setup, ENGINE)[:, 0, :, 0], outlook.scale[..., None])
