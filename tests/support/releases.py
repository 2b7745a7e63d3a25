"""Synthetic counts that are reported late."""

from dataclasses import replace

import numpy as np
import pandas as pd
from support.forecasts import tables_of

from pendula import Releases

SHARES = (0.3, 0.25, 0.15, 0.1, 0.08, 0.05, 0.04, 0.03)


def late_reports(final, shares=SHARES, *, seed=0):
    """`known[day, date, region]`, NaN for dates after the day. Without a seed, every share is met exactly."""
    if seed is None:
        parts = final[..., None] * np.array(shares)
    else:
        parts = np.random.default_rng(seed).multinomial(final.astype(int), shares)
    dates = np.arange(len(final))
    delays = dates[:, None] - dates
    known = parts.cumsum(axis=2)[dates, :, delays.clip(0, len(shares) - 1)]
    return np.where(delays[..., None] >= 0, known, np.nan)


def released(known, days=None, **settings):
    """Tables with a release on each of `days`, which count from the first date; by default on all."""
    tables = tables_of(known[-1], **settings)
    cases = tables.cases
    releases = Releases.of(
        (cases.dates[day], replace(cases, dates=cases.dates[: day + 1], values=known[day, : day + 1]))
        for day in (range(len(known)) if days is None else days)
    )
    return replace(tables, cases=releases.latest, releases=releases)


def rows_of(tables):
    """Every release in full, as `as_of,date,region,cases`."""
    frames = [tables.as_of(day).cases.to_frame().assign(as_of=day) for day in tables.releases.days]
    return pd.concat(frames, ignore_index=True)[["as_of", "date", "region", "cases"]]
