"""The public way to run a model."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, partial
from importlib import import_module
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pendula.data import AgeGroups, Clock, Commuting, DateLike, Floats, Regions
from pendula.engines.fitted import Fitted, fit_in
from pendula.engines.preparing import RunOptions, prepare_with
from pendula.engines.running import run, run_with_state
from pendula.engines.setting import Setting
from pendula.engines.setup import Engine, Setup
from pendula.engines.state import State
from pendula.engines.values import Schedule, Value
from pendula.errors import require_known
from pendula.io import Source
from pendula.model import ModelLike

ENGINES = {
    "ode": ("ode.engine", "Ode"),
    "net-flow": ("ode.net_flow", "NetFlow"),
    "stochastic": ("stochastic.engine", "Stochastic"),
    "agents": ("agents.engine", "Agents"),
}


def as_engine(engine: Engine | str) -> Engine:
    """An engine's name stands for that engine with its defaults."""
    if not isinstance(engine, str):
        return engine
    require_known(engine, ENGINES, "an engine")
    return _default_engine(*ENGINES[engine])


@cache
def _default_engine(module: str, name: str) -> Engine:
    return getattr(import_module(f"pendula.engines.{module}"), name)()


def name_of(engine: object) -> str | None:
    """None for an engine of the user's own."""
    return next((name for name, (_, kind) in ENGINES.items() if kind == type(engine).__name__), None)


def preparer_and_engine(
    model: ModelLike | Fitted, engine: Engine | str | None, usual: str
) -> tuple[Callable[[Setting, RunOptions], Setup], Engine]:
    """`prepare` for this model or fit. The `usual` engine is that of a model."""
    if fit := fit_in(model):
        return fit.prepare, fit.engine_under(engine)
    return partial(prepare_with, cast(ModelLike, model)), as_engine(engine or usual)


def simulate(
    model: ModelLike | Fitted,
    population: Regions | float | None = None,
    *,
    days: float | ArrayLike,
    commuting: Commuting | None = None,
    away: float | None = None,
    ages: AgeGroups | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | State | None = None,
    record: Sequence[str] | None = None,
    engine: Engine | str | None = None,
    runs: int | None = None,
    seed: int = 0,
    keep_state: bool = False,
    covariates: Source | None = None,
    time_zero: DateLike | None = None,
) -> xr.Dataset:
    """Run a model. The result has a variable for each compartment, over `run`, `time`, `region` (and `group`).

    `population` is a number of people or the regions. `days` is the length of the run in the model's time
    unit, or the list of times to report. `initial` places people in each region; the rest start in S.

    A parameter or an initial value is a number, a mapping from region ids or age groups, a list with one value a run
    (a batch, spread over all cores), or an array labelled with any of `run`, `group` and `region`. A parameter
    may also be a `Schedule`. `record` chooses the compartments to keep, and may name flows or sums of
    flows such as "a + b", which are counted up from the start.

    With `keep_state`, `result.attrs["state"]` is the state at the end. Given as `initial`, it goes on for `days`
    more: with the same other arguments, as if it had never stopped.

    `covariates` is a file or data frame with `date`, perhaps `region` and `age`, and a column for each parameter that
    it sets over time. `time_zero` is the day at whose end t is 0; by default the one before their first.
    Such a run, and that of a fit, also has the coordinate `date`.

    `away` is 1/3 and the `engine` is `ode`, unless the model is a fit: that brings its own of all that is not given,
    and each of several `runs` takes one of its draws.
    """
    prepared, chosen = preparer_and_engine(model, engine, "ode")
    setting = Setting(population, commuting, away, ages, covariates, time_zero)
    options = RunOptions(days=days, parameters=parameters, initial=initial, record=record, runs=runs, seed=seed)
    setup = prepared(setting, options)
    if not keep_state:
        return as_dataset(setup, run(setup, chosen, job="Simulating"))
    values, state = run_with_state(setup, chosen, job="Simulating")
    return as_dataset(setup, values).assign_attrs(state=state)


def as_dataset(setup: Setup, values: Floats, axis: str = "run", labels: ArrayLike | None = None) -> xr.Dataset:
    """Label `values[run, output, time, group, region]`. The first axis may be another, such as quantiles."""
    first = tuple(range(len(values)) if labels is None else np.asarray(labels).tolist())
    groups = () if setup.ages is None else setup.ages.names
    coordinates, indexes = _coordinates(axis, first, setup.times.tobytes(), setup.regions.ids, groups)
    values = values.swapaxes(3, 4) if groups else values[:, :, :, 0]
    axes = (axis, "time", "region", "group")[: values.ndim - 1]
    variables = {name: xr.Variable(axes, values[:, row]) for row, name in enumerate(setup.record)}
    attrs = {"model": setup.model.name, "time_unit": setup.model.time_unit, "notes": list(setup.notes)}
    own = {name: variable.copy(deep=False) for name, variable in coordinates.items()}
    if setup.origin is not None and "date" not in variables:
        own["date"] = xr.Variable("time", Clock(setup.origin, setup.model.time_unit).dates(setup.times))
    if own.keys().isdisjoint(variables):  # xarray's checks would take as long as a small simulation
        sizes = dict(zip(axes, (len(first), *values.shape[2:]), strict=True))
        return xr.Dataset._construct_direct(variables | own, set(own), sizes, attrs, dict(indexes))
    return xr.Dataset(variables, xr.Coordinates(own, indexes), attrs)


@lru_cache(maxsize=4)
def _coordinates(
    axis: str, first: tuple[object, ...], times: bytes, regions: tuple[str, ...], groups: tuple[str, ...]
) -> tuple[dict[Any, xr.Variable], dict[Any, Any]]:
    """Their variables and indexes. Kept, because building them takes longer than a small simulation."""
    moments = np.frombuffer(times)
    labels = {axis: np.array(first), "time": moments.astype(int) if (moments % 1 == 0).all() else moments}
    names = {"region": regions, "group": groups}
    built = xr.Coordinates(labels | {name: np.array(each, dtype=object) for name, each in names.items() if each})
    return dict(built.variables), dict(built.xindexes)
