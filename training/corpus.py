"""Real epidemics, from a table `set,kind,date,region,value` of weekly series, each varied in many ways.

There are few real seasons, and a network would learn them by heart. So each panel is another draw of regions, size,
pace and amplitude.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d

from pendula.data import Floats
from pendula.forecasting.network.features import total_of
from pendula.forecasting.network.panel import LATEST_DAYS, YEAR, Panel

_COMPANIONS = {
    "us-influenza-admissions": "us-influenza-ed-percent",
    "us-influenza-ed-percent": "us-influenza-admissions",
    "us-covid-admissions": "us-covid-ed-percent",
    "us-covid-ed-percent": "us-covid-admissions",
    "us-rsv-net-admissions": "us-rsv-ed-percent",
    "us-covid-deaths": "us-covid-cases",
    "us-covid-cases": "us-covid-admissions",
    "europe-ili-rate": "europe-ari-rate",
    "europe-ari-rate": "europe-ili-rate",
}
"""Sets that count the same regions, so that one can be the other's further series."""
_EMPHASIS = {"*-admissions": 2, "*-percent": 2, "*-covid-cases": 0.5, "*-covid-deaths": 0.5, "*-dengue": 0.6}
"""Sets with true companions are scarce, and those of the pandemic's first years all tell one story."""
_SHORTEST, _LONGEST = 30, 7 * YEAR


def read_corpus(path: Path, until: datetime | str | None, without: Sequence[str]) -> pd.DataFrame:
    """The rows up to a date, but for the sets that match a pattern such as `*-dengue`."""
    corpus = pd.read_parquet(path)
    names = corpus["set"].unique()
    if unknown := [pattern for pattern in without if not any(fnmatch(name, pattern) for name in names)]:
        raise SystemExit(f"{path} has no set like {', '.join(unknown)}. Its sets are {', '.join(names)}.")
    kept = [name for name in names if not any(fnmatch(name, pattern) for pattern in without)]
    corpus = corpus[corpus["set"].isin(kept) & (corpus["date"] <= (until or corpus["date"].max()))]
    if not (corpus.groupby("set")["date"].nunique() >= _SHORTEST).any():
        raise SystemExit(f"No set of {path} is left with {_SHORTEST} weeks. Choose a later date, or leave out fewer.")
    return corpus


def real_panels(corpus: pd.DataFrame, count: int, rng: np.random.Generator) -> Iterator[Panel]:
    kinds = corpus.groupby("set")["kind"].first()
    sets = {
        str(name): rows.pivot(index="date", columns="region", values="value").asfreq("7D")
        for name, rows in corpus.groupby("set")
        if rows["date"].nunique() >= _SHORTEST
    }
    # Regions and years repeat each other, and a few cases a week teach little.
    worth = np.array([np.sqrt((table > 0).sum(axis=1).clip(upper=30).sum()) for table in sets.values()])
    for pattern, factor in _EMPHASIS.items():
        worth[[fnmatch(name, pattern) for name in sets]] *= factor
    for name in rng.choice(list(sets), count, p=worth / worth.sum()):
        yield _varied(name, kinds[name], sets, rng)


def _varied(name: str, kind: str, sets: Mapping[str, pd.DataFrame], rng: np.random.Generator) -> Panel:
    table = sets[name]
    known = np.argwhere(table.to_numpy() > 0)
    week, region = known[rng.integers(len(known))]
    start = max(week - rng.integers(_LONGEST * 2 // 3, _LONGEST), 0)
    start = min(start, len(table) - _SHORTEST)
    table = table.iloc[start : start + _LONGEST]
    others = rng.permutation(np.flatnonzero(table.notna().any()))[
        : 0 if kind == "single" else rng.choice([3, 8, 16, 40])
    ]
    table = table.iloc[:, np.union1d(others, [region]).astype(int)]
    values, dates, further = table.to_numpy(float), table.index, None
    if _COMPANIONS.get(name) in sets and rng.random() < 0.7:
        further = sets[_COMPANIONS[name]].reindex_like(table).to_numpy()
    elif rng.random() < 0.35:
        values, further = _delayed_and_early(values, rng)
    if rng.random() < 0.8:
        weeks = np.arange(len(values)) + _drift(len(values), rng) * rng.uniform(0, 4)
        power, factors = np.exp(rng.normal(-0.05, 0.2)), np.exp(_drift(len(values), rng) * rng.uniform(0, 0.4))
        values, further = (
            each if each is None else _raised(_warped(each, weeks), power) * factors[:, None]
            for each in (values, further)
        )
    is_count = kind != "rate" or rng.random() < 0.6
    if kind == "rate" and is_count:
        values = _raised(values, 1, np.exp(rng.normal(rng.uniform(5, 9), 1, values.shape[1])))
    if is_count:
        share = np.exp(-rng.uniform(0, 3)) if rng.random() < 0.3 else 1
        values = rng.binomial(np.nan_to_num(values).round().astype(int), share) + 0 * values
    if rng.random() < 0.12:
        dates = dates + pd.Timedelta(days=182 if rng.random() < 0.6 else rng.integers(365))
    return Panel(
        values,
        dates,
        np.ones(values.shape[1]) / (1 if is_count else values.shape[1]),
        is_count,
        latest=_latest_days(values, rng) if is_count and rng.random() < 0.35 else None,
        nearby=_nearby(values) if values.shape[1] > 8 and rng.random() < 0.5 else None,
        further=None if further is None else np.column_stack([_mean_of(further, values), further]),
    )


def _delayed_and_early(values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Few sets have a companion. So two noisy copies stand in, of which the first is mostly some days behind."""
    lead, before = rng.normal(0.3, 0.3), np.vstack([values[:1], values[:-1]])
    before = np.where(np.isnan(before), values, before)
    first, second = (values + np.clip(lag, 0, 1) * (before - values) for lag in (lead, -lead))
    second = _raised(second, rng.uniform(0.8, 1.15)) * np.exp(0.15 * _drift(len(values), rng))[:, None]
    noise = np.exp(rng.normal(size=(2, *values.shape)) * np.exp(rng.uniform(-3.5, -1.6, (2, 1, 1))))
    return first * noise[0], second * noise[1]


def _latest_days(values: Floats, rng: np.random.Generator) -> Floats:
    """The corpus is weekly. The last days' share follows the slope through each week, with as much noise again."""
    counts = np.nan_to_num(values)
    logs = np.log(np.column_stack([counts.sum(axis=1), counts]) + 10)
    logs[:, 1:] -= logs[:, :1]
    bends = pd.DataFrame(np.abs(np.gradient(np.diff(logs, axis=0, prepend=logs[:1]), axis=0)))
    scatter = 2 * bends.rolling(27, center=True, min_periods=1).mean().to_numpy()
    scatter *= np.repeat(np.exp(rng.uniform([-0.9, -0.3], [0.5, 0.9])), [1, values.shape[1]])
    slopes = np.gradient(logs, axis=0) + scatter * rng.standard_t(5, logs.shape)
    shares = LATEST_DAYS / 7 * np.exp((7 - LATEST_DAYS) / 14 * (slopes[:, :1] + slopes[:, 1:]))
    return rng.binomial(counts.astype(int), shares.clip(max=1)) + 0 * values


def _mean_of(further: Floats, values: Floats) -> Floats:
    """Over the regions, weighted by their size."""
    sizes = (np.nansum(values, axis=0) + 1) / (np.nansum(further, axis=0) + 1e-9)
    return total_of(further.T, sizes * (np.nansum(further, axis=0) > 0))[0]


def _drift(weeks: int, rng: np.random.Generator) -> Floats:
    """Smooth noise with a variance of 1, which changes over some months."""
    return gaussian_filter1d(rng.normal(size=weeks), 10, mode="wrap") * 6


def _warped(values: Floats, weeks: Floats) -> Floats:
    """The waves as they stood in the fractional `weeks`. Noise and the effects of holidays stay on their dates."""
    offset = 0.01 * np.nanmean(values) if (values > 0).any() else 1
    sums, counts = gaussian_filter1d([np.nan_to_num(values), ~np.isnan(values)], 1.5, axis=1)
    course = np.log((sums + 1e-6 * offset) / (counts + 1e-6) + offset)
    moved = make_interp_spline(np.arange(len(values)), course, k=1)(weeks.clip(0, len(values) - 1))
    return values * np.exp(moved - course)


def _raised(values: Floats, power: float, means: Floats | None = None) -> Floats:
    """Steeper or flatter waves around each region's own mean, or around these `means`."""
    own = pd.DataFrame(values).mean().to_numpy() + 1e-9
    return (values / own) ** power * (own if means is None else means)


def _nearby(values: Floats) -> Floats:
    """The corpus has no commuters. The three regions whose growth departs most alike from the mean stand in."""
    logs = np.log1p(np.nan_to_num(values))
    growth = logs[3:] - logs[:-3]
    growth -= growth.mean(axis=1, keepdims=True)
    growth /= np.linalg.norm(growth, axis=0) + 1e-9
    alike = growth.T @ growth - 2 * np.eye(values.shape[1])
    sizes = np.nan_to_num(values).mean(axis=0) + 1e-9
    return np.nan_to_num(values) / sizes @ (alike >= np.sort(alike, axis=1)[:, [-3]]).T / 3 * sizes
