"""A table of covariates as parameters over time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Clock, DateLike, Regions, as_day
from pendula.engines.preparing import prepare, regions_for
from pendula.engines.setup import Setup
from pendula.engines.values import Labels, TimeVarying, on_calendar
from pendula.errors import InputError, listed
from pendula.io import Covariates, Source, read_covariates
from pendula.model import ModelLike, load_model

_DAY = pd.Timedelta(days=1)


def prepare_dated(
    model: ModelLike,
    population: Regions | float | None = None,
    *,
    covariates: Source | None = None,
    time_zero: DateLike | None = None,
    **setting: Any,
) -> Setup:
    """As `prepare`, with covariates, mobility and dated schedules on one calendar.

    Time 0 is by default where the covariates begin. They replace the parameters of their names, except in the regions
    and age groups that their table never names.
    """
    if covariates is None and time_zero is None:
        return prepare(model, population, **setting)
    model, commuting = load_model(model), setting.get("commuting")
    regions = regions_for(model, population, commuting)
    table = None if covariates is None else read_covariates(covariates, model.parameters, regions, setting.get("ages"))
    origin = table.dates[0] - _DAY if table and time_zero is None else as_day(time_zero or "")
    clock = Clock(origin, model.time_unit)
    parameters = on_calendar(setting.pop("parameters", None) or {}, clock)
    setting["commuting"] = commuting and commuting.after(origin)
    setup = prepare(model, regions, parameters=parameters, **setting)
    if table is None:
        return replace(setup, origin=origin)
    note = _coverage(table, clock, setup)
    setup = prepare(model, regions, parameters=parameters | _tracks(table, clock, setup), **setting)
    known_until = dict.fromkeys(table.values, table.last)
    return replace(setup, origin=origin, known_until=known_until, notes=(*setup.notes, *table.notes, note))


def _coverage(table: Covariates, clock: Clock, setup: Setup) -> str:
    first, last = clock.times(pd.DatetimeIndex([table.dates[0] - _DAY, table.last]))
    is_short = last < setup.times[-1] - 1e-9
    if first > setup.state.time + 1e-9 or (is_short and table.is_regular):
        begins, ends = (clock.origin + round(t * clock.unit_days) * _DAY for t in (setup.state.time, setup.times[-1]))
        raise InputError(
            f"{table.place} covers {table.dates[0]:%Y-%m-%d} to {table.last:%Y-%m-%d}, but the run goes from "
            f"{begins + _DAY:%Y-%m-%d} to {ends:%Y-%m-%d}. Add rows for those dates, or choose a span within them.",
            argument="covariates",
        )
    held = f" After {table.last:%Y-%m-%d} its last values hold." * bool(is_short)
    return f"{table.place} sets {listed(table.values)}. Time 0 is the end of {clock.origin:%Y-%m-%d}.{held}"


def _tracks(table: Covariates, clock: Clock, setup: Setup) -> dict[str, Any]:
    """A run that goes on from a later state keeps its earlier values, which delayed reports still depend on."""
    labels, dated, tracks = Labels.of(setup.ages, setup.regions), clock.times(table.dates - _DAY), {}
    for name, given in table.values.items():
        usual, times = setup.parameters[name], dated
        if dated[0] > 0 or np.isnan(given).any():
            times = np.union1d(dated, usual.times)
        rows = dated.searchsorted(times, side="right") - 1
        values = np.where(rows[:, None, None] < 0, np.nan, given[rows])[:, None]
        if np.isnan(values).any():
            others = np.stack([usual.at(time, range(usual.values.shape[1]))[0] for time in times])
            values, others = labels.stacked([values, others], name in setup.model.roles.split_by_age)
            values = np.where(np.isnan(values), others, values)
        is_new = np.append(True, np.diff(values, axis=0).any(axis=(1, 2, 3)))
        tracks[name] = TimeVarying(times[is_new], values[is_new])
    return tracks
