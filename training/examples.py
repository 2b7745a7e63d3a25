"""Panels, real or synthetic, spoiled as files are, and cut into the rows that the network learns from."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.forecasting.network.adapting import YEARS_SEEN, height_weights
from pendula.forecasting.network.features import OwnInputs
from pendula.forecasting.network.panel import YEAR, Panel
from pendula.forecasting.network.weights import HORIZONS, SCORES

_ROWS_OF_A_PANEL = 160
_ROWS_OF_AN_ORIGIN, _MANY_REGIONS = 6, 50
_LEAST_IMPORTANCE = 0.15
_AFTER_THE_PANDEMIC = "2022-07-01"
"""The seasons to come will be most like those since, so they count more."""


class Examples(NamedTuple):
    """`features[row, feature]`, `targets[row, horizon]` with NaN where unknown, and how much each row counts.

    `is_none[row, horizon]` is 1 where a count was 0, and NaN where it is unknown or no count.
    """

    features: Floats
    targets: Floats
    importance: Floats
    is_none: Floats


def examples_of(panels: Iterable[Panel], rng: np.random.Generator) -> Examples:
    parts, unrelated = [], None
    for panel in panels:
        parts.append(_rows(*_spoiled(panel, unrelated, rng), rng))
        unrelated = panel.values[:, 0]
    return Examples(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _spoiled(panel: Panel, unrelated: Floats | None, rng: np.random.Generator) -> tuple[Panel, np.ndarray]:
    """The panel as a user might have it, and the weeks from which it can be forecast."""
    weeks, regions = panel.values.shape
    values, origins = panel.values.copy(), np.arange(2, weeks - 1)
    panel = replace(panel, further=_further(panel, unrelated, rng))
    if rng.random() < 0.2:
        values = _with_backlogs(values, rng)
    if rng.random() < 0.2:
        values = _with_gaps(values, rng)
    if rng.random() < 0.08 and weeks > 2 * YEAR:
        month = (np.arange(weeks) * 12 + 6) // YEAR
        sums = np.equal.outer(np.arange(month[-1] + 1), month) * 1.0
        sums *= (YEAR / 12 if panel.is_count else 1) / sums.sum(axis=1, keepdims=True)

        def monthly(weekly: Floats) -> Floats:
            return np.where(sums @ np.isnan(weekly) > 0, np.nan, sums @ np.nan_to_num(weekly))[month]

        values, origins = monthly(values), np.flatnonzero(np.diff(month))[2:]
        values, further = values.round() if panel.is_count else values, panel.further
        panel = replace(panel, is_monthly=True, latest=None, nearby=None)
        panel = replace(panel, further=None if further is None else monthly(further))
    elif rng.random() < 0.45:
        panel = _with_revisions(panel, rng)
    if rng.random() < 0.4 and weeks > YEAR:
        start = rng.integers(max(weeks - 25, 1))
        values[:start] = np.nan
        origins = origins[(origins >= start + 2) & (origins < start + rng.choice([20, 70, 150]))]
    if rng.random() < 0.1:
        panel = replace(panel, is_count=False, latest=None, people=None, weights=np.full(regions, 1 / regions))
    # Whatever else is known of a week is missing or spoiled along with it.
    if panel.latest is not None:
        panel = replace(panel, latest=panel.latest * (values + 1) / (panel.values + 1))
    return replace(panel, values=values, nearby=None if panel.nearby is None else panel.nearby + 0 * values), origins


def _further(panel: Panel, unrelated: Floats | None, rng: np.random.Generator) -> Floats | None:
    """Sometimes useless: noise, or another disease. Sometimes late, short, in few regions or only a total."""
    weeks, regions = panel.values.shape
    if panel.further is not None:
        further = panel.further.copy()
    elif rng.random() < 0.2 and unrelated is not None:
        noise = np.exp(rng.normal(size=(weeks, regions)) * np.exp(rng.uniform(-3, 0)))
        further = noise * (np.resize(unrelated, weeks)[:, None] if rng.random() < 0.5 else 1)
        further = np.column_stack([further.sum(axis=1), further])
    else:
        return None
    if rng.random() < 0.25:
        further[:, 1:][:, rng.random(regions) < rng.choice([0.3, 1])] = np.nan
    if rng.random() < 0.3:
        further[: rng.integers(weeks)] = np.nan
    if rng.random() < 0.15:
        further[-rng.integers(1, 3) :] = np.nan
    return further


def _with_revisions(panel: Panel, rng: np.random.Generator) -> Panel:
    """A last week that is not final yet. A nowcast knows roughly how far off it may be, but for gross slips.

    Some regions have not reported it at all.
    """
    weeks, regions = shape = panel.values.shape
    doubt = np.exp(rng.normal(-2.9, 0.8) + rng.normal(0, 0.7, regions) + rng.normal(0, 0.4, (weeks, 1))).clip(max=0.8)
    # More often too low than too high, since hospitals that have not reported yet are missing.
    around_new_year = 1 + rng.uniform(0, 1.5) * ((panel.dates.day_of_year.to_numpy() + 10) % 365 < 18)[:, None]
    lateness = rng.uniform(0.08, 0.45) * np.exp(rng.normal(0, 0.5, (weeks, 1))) * around_new_year
    lacking = (rng.random(shape) < lateness) * rng.exponential(rng.uniform(1, 3), shape)
    scatter = rng.uniform(0.1, 0.4) * rng.normal(size=(weeks, 1)) + rng.uniform(0.2, 0.6) * rng.standard_t(5, shape)
    errors = doubt * (scatter - lacking + rng.uniform(0.2, 1) * lacking.mean())
    errors -= (rng.random(shape) < rng.uniform(0, 0.06)) * rng.exponential(0.35, shape)
    errors += (rng.random(shape) < rng.uniform(-0.01, 0.02)) * rng.normal(0, 1.5, shape)
    errors[rng.random(shape) < rng.uniform(-0.2, 0.2) * rng.exponential(size=regions)] = np.nan
    stated = doubt * np.exp(rng.normal(0, 0.4) + rng.normal(0, 0.4, shape)) if rng.random() < 0.85 else None
    return replace(panel, first_reported=np.exp(errors.clip(-3, 3)), doubt=stated, latest=None, nearby=None)


def _with_backlogs(values: Floats, rng: np.random.Generator) -> Floats:
    """Weeks in which reports are held back, in one region or in all, and mostly come a week later."""
    is_held = (rng.random(values.shape) < rng.uniform(0, 0.03)) | (rng.random((len(values), 1)) < 0.002)
    held = np.floor(np.nan_to_num(values) * is_held * rng.uniform(0.3, 1.5, values.shape).clip(max=1))
    return values - held + np.roll(held * (rng.random(values.shape) < 0.7), 1, axis=0)


def _with_gaps(values: Floats, rng: np.random.Generator) -> Floats:
    """Single weeks, a pause of months in all regions, or the same part of each year in some."""
    week = np.arange(len(values))[:, None]
    is_missing = rng.random(values.shape) < rng.uniform(0, 0.05)
    if rng.random() < 0.4:
        is_missing |= np.abs(week - rng.integers(len(values))) < rng.integers(2, 15)
    if rng.random() < 0.4:
        lowest = np.bincount(week[:, 0] % YEAR, np.nansum(values, axis=1)).argmin()
        is_missing |= ((week - lowest + 10) % YEAR < 20) & (rng.random(values.shape[1]) < 0.6)
    return np.where(is_missing, np.nan, values)


def _rows(panel: Panel, origins: np.ndarray, rng: np.random.Generator) -> Examples:
    series = panel.values.shape[1] + 1
    origins = origins[(panel.values[origins] >= 0).any(axis=1)]
    origins = rng.permutation(origins)[: np.clip(_ROWS_OF_A_PANEL // series, 6, 30)]
    years = rng.choice(YEARS_SEEN[panel.is_monthly], 1).tolist()
    inputs = OwnInputs.of(panel, origins, years).with_evidence(panel)
    (features,), level, offset = inputs.features, inputs.level, inputs.offset
    ahead = panel.ahead(origins, HORIZONS)
    is_none = np.where(np.isnan(ahead) | (not panel.is_count), np.nan, ahead < 0.5).astype(np.float16)
    if panel.is_count:
        # Counts are rounded from the network's continuous quantiles, so it learns them spread evenly.
        ahead += rng.uniform(-0.5, 0.5, ahead.shape)
    targets = (np.log(ahead + offset) - level).clip(-7, 7)
    importance = height_weights(level, offset)[..., 0]
    if panel.is_count:
        importance *= (np.nan_to_num(level[..., 0]) / 6).clip(0.4, 1.3)
    importance = importance.clip(_LEAST_IMPORTANCE)
    # The regions of one week share most of their fate, so a few of them say as much as all.
    is_drawn = rng.random(importance.shape) < _ROWS_OF_AN_ORIGIN / series
    if series > _MANY_REGIONS:
        # As an outbreak spreads, the few regions with cases tell its course, and many empty ones their tiny chances.
        is_empty = level[..., 0] < 0.1
        alike = np.where(is_empty, is_empty.sum(axis=1, keepdims=True), (~is_empty).sum(axis=1, keepdims=True))
        is_drawn = rng.random(importance.shape) < np.where(is_empty, 4, 2) * _ROWS_OF_AN_ORIGIN / alike
        is_drawn[:, 0], importance = True, np.where(is_empty, _LEAST_IMPORTANCE, importance.clip(0.5))
    importance[panel.dates[origins] >= _AFTER_THE_PANDEMIC] *= 3
    kept = is_drawn & ~np.isnan(targets).all(axis=-1) & (offset[..., 0] > 1e-8)
    return Examples(
        features[kept].astype(np.float16), targets[kept].astype(np.float32), importance[kept], is_none[kept]
    )


def normal_scores(quantiles: Floats, values: Floats) -> Floats:
    """Where `values[...]` fell among `quantiles[..., score]`, as far as the outermost."""
    passed = (values[..., None] - quantiles[..., :-1]) / np.maximum(np.diff(quantiles), 1e-6)
    return SCORES[0] + passed.clip(0, 1) @ np.diff(SCORES)
