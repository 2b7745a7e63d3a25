"""A table of covariates as parameters over time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pendula.data import Clock, Regions, as_day
from pendula.engines.layers import layer_factors
from pendula.engines.setting import Setting
from pendula.engines.setup import Setup
from pendula.engines.values import Labels, TimeVarying
from pendula.errors import InputError, listed
from pendula.io import Covariates, read_covariates
from pendula.model import Model

_DAY = pd.Timedelta(days=1)


def calendar_of(model: Model, setting: Setting, regions: Regions) -> tuple[Covariates | None, Clock | None]:
    """A run has dates if it has covariates or a time 0."""
    if setting.covariates is None:
        return None, None if setting.time_zero is None else Clock(as_day(setting.time_zero), model.time_unit)
    parameters = {**model.parameters, **layer_factors(model, setting.ages)}
    table = read_covariates(setting.covariates, parameters, regions, setting.ages)
    return table, Clock(
        table.dates[0] - _DAY if setting.time_zero is None else as_day(setting.time_zero), model.time_unit
    )


def coverage(table: Covariates, clock: Clock, setup: Setup) -> str:
    """A note on what the table sets. One that does not cover the run is refused."""
    first, last = clock.times(pd.DatetimeIndex([table.dates[0] - _DAY, table.last]))
    is_short = last < setup.times[-1] - 1e-9
    if first > setup.state.time + 1e-9 or (is_short and table.is_regular):
        begins, ends = (clock.origin + round(t * clock.unit_days) * _DAY for t in (setup.state.time, setup.times[-1]))
        raise InputError(
            f"{table.place} covers {table.dates[0]:%Y-%m-%d} to {table.last:%Y-%m-%d}, but the run goes from "
            f"{begins + _DAY:%Y-%m-%d} to {ends:%Y-%m-%d}. Add rows for those dates, or choose a span within them.",
            argument="covariates",
        )
    held = f" After {table.last:%Y-%m-%d} its last values hold." if is_short else ""
    return f"{table.place} sets {listed(table.values)}. Time 0 is the end of {clock.origin:%Y-%m-%d}.{held}"


def covariate_tracks(
    model: Model, table: Covariates, clock: Clock, parameters: Mapping[str, TimeVarying], labels: Labels
) -> dict[str, TimeVarying]:
    """A run that goes on from a later state keeps its earlier values, which delayed reports still depend on."""
    dated, tracks = clock.times(table.dates - _DAY), {}
    for name, given in table.values.items():
        usual, times = parameters[name], dated
        if dated[0] > 0 or np.isnan(given).any():
            times = np.union1d(dated, usual.times)
        rows = dated.searchsorted(times, side="right") - 1
        values = np.where(rows[:, None, None] < 0, np.nan, given[rows])[:, None]
        if np.isnan(values).any():
            others = np.stack([usual.at(time, range(usual.values.shape[1]))[0] for time in times])
            values, others = labels.stacked([values, others], name in model.roles.split_by_age)
            values = np.where(np.isnan(values), others, values)
        is_new = np.append(True, np.diff(values, axis=0).any(axis=(1, 2, 3)))
        tracks[name] = TimeVarying(times[is_new], values[is_new])
    return tracks
