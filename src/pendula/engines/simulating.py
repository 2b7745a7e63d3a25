"""The public way to run a model."""

from collections.abc import Mapping, Sequence
from importlib import import_module

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pendula.data import DEFAULT_AWAY, AgeGroups, Commuting, Regions
from pendula.data.values import Floats
from pendula.engines.preparing import prepare
from pendula.engines.running import run
from pendula.engines.setup import Engine, Setup
from pendula.engines.values import Schedule, Value
from pendula.errors import require_known
from pendula.model.catalog import ModelLike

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
    module, name = ENGINES[engine]
    return getattr(import_module(f"pendula.engines.{module}"), name)()


def simulate(
    model: ModelLike,
    population: Regions | float | None = None,
    *,
    days: float | ArrayLike,
    commuting: Commuting | None = None,
    away: float = DEFAULT_AWAY,
    ages: AgeGroups | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    record: Sequence[str] | None = None,
    engine: Engine | str = "ode",
    runs: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Run a model. The result has a variable for each compartment, over `run`, `time`, `region` (and `group`).

    `population` is a number of people or the regions. `days` is the length of the run in the model's time
    unit, or the list of times to report. `initial` places people in each region; the rest start in S.

    A parameter or an initial value is a number, a mapping from region ids, a list with one value a run (a
    batch, spread over all cores), or an array labelled with any of `run`, `group` and `region`. A parameter
    may also be a `Schedule`. `record` chooses the compartments to keep, and may name flows, which are
    counted up from time 0.
    """
    setup = prepare(
        model,
        population,
        days=days,
        commuting=commuting,
        away=away,
        ages=ages,
        parameters=parameters,
        initial=initial,
        record=record,
        runs=runs,
        seed=seed,
    )
    return as_dataset(setup, run(setup, as_engine(engine), job="Simulating"))


def as_dataset(setup: Setup, values: Floats, axis: str = "run", labels: ArrayLike | None = None) -> xr.Dataset:
    """Label `values[run, output, time, group, region]`. The first axis may be another, such as quantiles."""
    whole = (setup.times == np.round(setup.times)).all()
    coordinates: dict[str, object] = {
        axis: np.arange(len(values)) if labels is None else labels,
        "time": setup.times.astype(int) if whole else setup.times,
        "region": np.array(setup.regions.ids, dtype=object),
    }
    if setup.ages is None:
        values = values[:, :, :, 0]
    else:
        values, coordinates["group"] = values.swapaxes(3, 4), np.array(setup.ages.names, dtype=object)
    return xr.Dataset(
        {name: (tuple(coordinates), values[:, row]) for row, name in enumerate(setup.record)},
        coordinates,
        attrs={"model": setup.model.name, "time_unit": setup.model.time_unit, "notes": list(setup.notes)},
    )
