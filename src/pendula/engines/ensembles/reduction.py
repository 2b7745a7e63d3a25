"""Running an ensemble, and reducing its runs to sums, quantiles and outcomes as they come."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pendula import limits
from pendula.data import AgeGroups, Commuting, DateLike, Floats, Regions, frozen_floats
from pendula.engines.ensembles.densities import path_density
from pendula.engines.ensembles.outcomes import needed_for_outcomes, outcomes_of
from pendula.engines.ensembles.result import Ensemble
from pendula.engines.ensembles.sketches import Sketch
from pendula.engines.fitted import Fitted, fit_in
from pendula.engines.preparing import RunOptions
from pendula.engines.running import parts_of, run_part
from pendula.engines.setting import Setting
from pendula.engines.setup import Engine, Setup
from pendula.engines.simulating import as_dataset, preparer_and_engine
from pendula.engines.state import State
from pendula.engines.values import Schedule, Value
from pendula.errors import InputError
from pendula.io import Source
from pendula.model import ModelLike
from pendula.parallel import map_parts

LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)

_USUAL_RUNS, _MOST_BLOCKS = 100, 256
_SKETCH_VALUES = 20_000_000
_LEAST_CAPACITY, _MOST_CAPACITY = 128, 4096


def ensemble(
    model: ModelLike | Fitted,
    population: Regions | float | None = None,
    *,
    days: float | ArrayLike,
    runs: int | None = None,
    engine: Engine | str | None = None,
    seed: int = 0,
    levels: Sequence[float] = LEVELS,
    keep_runs: bool = False,
    commuting: Commuting | None = None,
    away: float | None = None,
    ages: AgeGroups | None = None,
    initial: Mapping[str, Value] | State | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    record: Sequence[str] | None = None,
    covariates: Source | None = None,
    time_zero: DateLike | None = None,
) -> Ensemble:
    """The runs of `simulate`, as quantiles at `levels`, a density of paths and the chance of dying out early.

    Unless `keep_runs`, memory hardly grows with the runs; the quantiles of a large ensemble are then off by
    up to about one percentile. `runs` is 100 unless given, or set by a list of values. The `engine` is
    `stochastic`, or that of a fit.
    """
    runs = _USUAL_RUNS if runs is None and fit_in(model) else runs
    prepared, chosen = preparer_and_engine(model, engine, "stochastic")
    setting = Setting(population, commuting, away, ages, covariates, time_zero)
    options = RunOptions(days=days, parameters=parameters, initial=initial, record=record, runs=runs, seed=seed)
    setup = prepared(setting, options)
    if runs is None and setup.runs == 1:
        setup = replace(setup, runs=_USUAL_RUNS)
    return run_ensemble(setup, chosen, levels, keep_runs)


def run_ensemble(setup: Setup, engine: Engine, levels: Sequence[float] = LEVELS, keep_runs: bool = False) -> Ensemble:
    wanted = np.unique(frozen_floats(levels, "Quantile levels"))
    if not (len(wanted) and wanted[0] >= 0 and wanted[-1] <= 1):
        raise InputError("Quantile levels lie from 0 to 1. Give at least one, like [0.05, 0.5, 0.95].")
    shape = (len(setup.record), len(setup.times), *setup.cells)
    limits.RESULT_VALUES.check(prod(shape) * (setup.runs if keep_runs else min(setup.runs, _LEAST_CAPACITY)))
    kept = np.empty((setup.runs, *shape)) if keep_runs else None
    full = replace(setup, record=tuple(dict.fromkeys([*setup.record, *needed_for_outcomes(setup.model)])))
    job, parts = _Job(full, engine, shape, keep_runs), parts_of(full, engine)
    # A part of the ODE is over so soon that it pays to share one block's memory among a few.
    size = max(ceil(len(parts) / _MOST_BLOCKS), 1 if engine.is_random else min(len(parts) // 10, 4))
    blocks = [parts[first : first + size] for first in range(0, len(parts), size)]
    whole = _Digest(job)
    for digest in map_parts(_digest, job, blocks, "Simulating"):
        whole.absorb(digest)
        for runs, values in digest.kept if kept is not None else ():
            kept[runs.start : runs.stop] = values  # type: ignore[index]
    return _labelled(setup, whole, wanted.tolist(), kept)


@dataclass(frozen=True, eq=False)
class _Job:
    """`shape` is that of the part of a run that was asked for; `setup` may record more."""

    setup: Setup
    engine: Engine
    shape: tuple[int, ...]
    keeps_runs: bool


class _Digest:
    """Some runs, reduced. Digests are merged in the order of their runs, so the workers never matter."""

    def __init__(self, job: _Job) -> None:
        self.sum = np.zeros(job.shape)
        self.cells, self.totals = (
            Sketch(min(max(_SKETCH_VALUES // max(series, 1), _LEAST_CAPACITY), _MOST_CAPACITY))
            for series in (prod(job.shape), prod(job.shape[:2]))
        )
        self.outcomes: list[dict[str, Floats]] = []
        self.kept: list[tuple[range, Floats]] = []

    def absorb(self, other: "_Digest") -> None:
        self.sum += other.sum
        self.cells.absorb(other.cells)
        self.totals.absorb(other.totals)
        self.outcomes += other.outcomes


def _digest(job: _Job, parts: list[range]) -> _Digest:
    digest, setup = _Digest(job), job.setup
    room = np.empty((len(parts[0]), len(setup.record), *job.shape[1:]))  # fresh memory would cost as much as an ODE
    for runs in parts:
        values = run_part(setup, job.engine, runs, room[: len(runs)])
        totals, asked = np.einsum("rotgc->rot", values), values[:, : job.shape[0]]
        digest.sum += asked.sum(axis=0)
        digest.totals.add(totals[:, : job.shape[0]].reshape(len(runs), -1).copy())
        digest.outcomes.append(outcomes_of(setup, dict(zip(setup.record, totals.swapaxes(0, 1), strict=True))))
        if job.keeps_runs:
            digest.kept.append((runs, asked.copy()))
        elif prod(setup.cells) > 1:  # a single cell has the quantiles of the totals
            is_large = asked[0].size * setup.runs > _SKETCH_VALUES
            digest.cells.add(asked.astype(np.float32 if is_large else np.float64).reshape(len(runs), -1))
    return digest


def _labelled(setup: Setup, whole: _Digest, levels: list[float], kept: Floats | None) -> Ensemble:
    shape = whole.sum.shape
    mean = as_dataset(setup, whole.sum[None] / setup.runs).squeeze("run", drop=True)
    time, names = {"time": mean["time"].values}, list(enumerate(setup.record))
    totals = whole.totals.quantiles(levels).reshape(len(levels), *shape[:2])
    paths = np.concatenate([block for _, block in whole.totals.weighted_blocks()]).reshape(-1, *shape[:2])
    labelled = {name: xr.DataArray(paths[:, row], time, ("run", "time"), name, mean.attrs) for row, name in names}
    sketched = whole.cells.quantiles(levels) if whole.cells.levels else totals
    return Ensemble(
        model=setup.model,
        people=float(setup.residents[0].sum()),
        mean=mean,
        totals=xr.Dataset(
            {name: (("quantile", "time"), totals[:, row]) for row, name in names},
            {"quantile": levels, **time},
            mean.attrs,
        ),
        density={name: path_density(each, whole.totals.weights()) for name, each in labelled.items()},
        outcomes=xr.Dataset(
            {name: ("run", np.concatenate([part[name] for part in whole.outcomes])) for name in whole.outcomes[0]},
            {"run": np.arange(setup.runs)},
        ),
        runs=None if kept is None else as_dataset(setup, kept),
        sketched=as_dataset(setup, sketched.reshape(len(levels), *shape), "quantile", levels) if kept is None else None,
    )
