"""From synthetic infections to what a health office would have: delayed and noisy reports, and further series."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pendula.data import Floats
from pendula.forecasting.network.panel import LATEST_DAYS, Panel
from training.epidemics import Kind, World

_REGIONS_IN_A_BATCH = 1200


def simulated_panels(kinds: Sequence[Kind], batches: int, rng: np.random.Generator) -> Iterator[Panel]:
    for batch in range(batches):
        kind, first = kinds[batch % len(kinds)], pd.Timestamp("2000-01-01") + pd.Timedelta(days=rng.integers(365))
        regions, days = int(rng.choice(kind.regions)), pd.date_range(first, periods=7 * kind.weeks)
        world = World.drawn(rng, days.day_of_year.to_numpy(), min(_REGIONS_IN_A_BATCH // regions, 200), regions)
        infections, dates = kind.infections(world), days[6::7][kind.settling :]
        for k, (sizes, links) in enumerate(zip(world.sizes, world.links, strict=True)):
            daily = infections[:, k].astype(float)
            if not kind.is_counted:
                daily = daily / daily.mean() + np.exp(rng.uniform(-7, -0.5))
                daily *= sizes * np.exp(rng.triangular(-2, 4, 8))
            yield _panel(daily, dates, sizes, links, rng)


def _panel(daily: Floats, dates: pd.DatetimeIndex, sizes: Floats, links: Floats, rng: np.random.Generator) -> Panel:
    delay, regions = np.exp(rng.uniform(-0.5, 2.5)), daily.shape[1]
    days_off = rng.poisson(0.15, len(dates)).clip(0, 2) * float(rng.random() < 0.4)
    lost = rng.uniform(0, 0.15) * days_off + rng.uniform(-0.1, 0.5) * _new_year(dates) * (rng.random() < 0.5)
    calendar = 1 - lost + rng.uniform(0, 0.7) * np.roll(lost, 1)
    parts = _counted(_parts_of_weeks(daily, delay)[:, -len(dates) :] * calendar[:, None], rng)
    further = None
    if rng.random() < 0.5:
        # Usually of the same delay or earlier, as visits are to admissions.
        other = _parts_of_weeks(daily, max(delay + rng.normal(-2, 3), 0.1))[:, -len(dates) :]
        other **= rng.uniform(0.75, 1.15)
        other = (other / (other.mean() + 1e-9) + np.exp(rng.uniform(-5, 0))) * np.exp(rng.uniform(3.5, 9))
        further = _counted(other, rng).sum(axis=0)
        further = np.column_stack([further.sum(axis=1), further])
    return Panel(
        parts.sum(axis=0),
        dates,
        np.ones(regions),
        latest=parts[1] if rng.random() < 0.4 else None,
        people=sizes if rng.random() < 0.8 else None,
        nearby=parts.sum(axis=0) / sizes @ links.T * sizes if rng.random() < 0.5 else None,
        further=further,
    )


def _new_year(dates: pd.DatetimeIndex) -> Floats:
    return np.exp(-((((dates.day_of_year.to_numpy() + 182) % 365 - 182) / 6) ** 2))


def _parts_of_weeks(daily: Floats, delay: float) -> Floats:
    """`[part, week, region]`: the first and the latest days of each week, after an exponential delay."""
    stay = delay / (1 + delay)
    weeks = lfilter([1 - stay], [1, -stay], daily, axis=0).reshape(len(daily) // 7, 7, -1)
    return np.stack([weeks[:, :-LATEST_DAYS].sum(axis=1), weeks[:, -LATEST_DAYS:].sum(axis=1)])


def _counted(means: Floats, rng: np.random.Generator) -> Floats:
    """Poisson counts of a reported share that drifts, and varies from week to week in all regions and in each."""
    _, weeks, regions = means.shape
    local = np.exp(rng.uniform(-4.6, -1.6) + rng.normal(0, 0.4, regions))
    drift = rng.uniform(-0.15, 1.15, 2).clip(0, 1)
    logs = (
        rng.normal(size=(weeks, regions)).cumsum(axis=0) * 0.025 * drift[0]
        + rng.normal(rng.normal(0, 0.15), 1, (weeks, 1)).cumsum(axis=0) * 0.025 * drift[1]
        + rng.normal(size=(2, weeks, 1)) * np.exp(rng.uniform(-5.5, -2.8))
        + lfilter([0.6], [1, -rng.uniform(0, 0.7)], rng.standard_t(5, (weeks, regions)), axis=0) * local
        + rng.normal(size=means.shape) * local * 0.8
    )
    cluster = 1 + rng.exponential(1.5) * (rng.random() < 0.4)
    means = means * np.exp(logs.clip(-4, 4))
    return rng.poisson(means if cluster == 1 else rng.gamma(means / (cluster - 1), cluster - 1)).astype(float)
