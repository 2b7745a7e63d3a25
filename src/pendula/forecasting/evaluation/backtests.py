"""Rolling-origin evaluation: forecasts from past origins, scored on what came after."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pendula import limits
from pendula.data import DEFAULT_AWAY, TOTAL, AgeGroups, Cases, DateLike, Floats, Tables, per_head
from pendula.engines import Engine, Setting, Value
from pendula.errors import Argument, InputError, listed
from pendula.forecasting.baseline import flat_baseline
from pendula.forecasting.evaluation.origins import given_origins, spaced_origins
from pendula.forecasting.evaluation.real_time import RealTime, as_known, settled_weeks
from pendula.forecasting.evaluation.refitting import Refitter, model_to_refit
from pendula.forecasting.evaluation.result import Backtest
from pendula.forecasting.evaluation.scores import score, weighted_interval_score
from pendula.forecasting.evidence import last_days
from pendula.forecasting.front import refuse
from pendula.forecasting.hub import LEVELS, dates_ahead, quantiles_of
from pendula.forecasting.known import WEEKS, Known, check_horizon, period_of, shares_in_total
from pendula.forecasting.natural_history import progression_for
from pendula.forecasting.network.predicting import beyond_placebo
from pendula.forecasting.network.weights import Weights, WeightsFile, read_weights
from pendula.inference import Free, Procedure, Specification, frees_of
from pendula.io import Source, counted
from pendula.model import ModelLike, lines_of
from pendula.parallel import map_parts

REVISIONS = (
    "A backtest sees the counts as they stand today. If they were revised since, real forecasts had less to go on."
)
_DEFAULT_ORIGINS, _RECENT_ORIGINS, _MODEL_ORIGINS = 52, 10, 12
_BASELINE_WALKS = 500
_COMMUTERS = "commuters"
"""No series can have this name."""


def backtest(
    tables: Tables,
    *,
    since: DateLike | None = None,
    until: DateLike | None = None,
    origins: Source | None = None,
    horizon: int = WEEKS,
    weights: WeightsFile = None,
    parameters: Mapping[str, Value] | None = None,
    away: float = DEFAULT_AWAY,
    seed: int = 0,
    model: ModelLike | None = None,
    window: int | None = None,
    observe: str | None = None,
    series: Mapping[str, Cases] | None = None,
    free: str | Free | Sequence[str | Free] | None = None,
    method: str | None = None,
    loss: str | None = None,
    initial: Mapping[str, Value] | None = None,
    time_zero: DateLike | None = None,
    engine: Engine | str | None = None,
    ages: AgeGroups | None = None,
    steps: int | None = None,
    covariates: Source | None = None,
) -> Backtest:
    """Repeat `forecast` in the past, and score it against what came and against a baseline.

    The origins are every seventh day, or month's end, from `since` to `until`. Each sees only the series up to it.
    `until` is by default the last origin with `horizon` weeks to score, and `since` a year before it. With releases,
    an origin sees the first one that reaches it. Or `origins` is a table `origin,as_of`: each origin sees the counts up
    to it as they were known on its `as_of`.

    A `model` is scored too, by default at the last 12 origins. At each it is fitted anew to the last `window` days: 56,
    or all if it is given a start. The cases are its observation `observe`. `parameters` and the arguments after
    `series` are as in `fit`, but `loss` is `negbin`.
    """
    if model is None:
        others: dict[str, object] = {"free": free, "method": method, "loss": loss, "initial": initial or None}
        others |= {"time_zero": time_zero, "engine": engine, "ages": ages, "steps": steps, "covariates": covariates}
        others |= {"window": window, "observe": observe}
        refuse(others, f"is for fitting a model at each origin. Give {Argument('model')} too.", "model")
    progression_for(tables.require_regions(), None if model else parameters)  # refuses what a forecast would
    tables = tables.with_series(series)
    job = _Job(tables, read_weights(weights), check_horizon(horizon, period_of(tables)), away, seed)
    if model is not None:
        if period_of(tables) == "month":
            raise InputError(f"A model's backtest needs counts by day or week. Leave {Argument('model')} out.")
        specification = Specification(
            model=(definition := model_to_refit(model)),
            tables=Tables(),
            setting=Setting(away=away, ages=ages, covariates=covariates, time_zero=time_zero),
            engine=engine or "ode",
            parameters=parameters,
            initial=initial or None,
            frees=frees_of(definition, free),
            loss=loss or "negbin",
        )
        job = replace(job, model=Refitter.of(specification, Procedure(method=method, steps=steps), observe, window))
    with lines_of(model) if model else nullcontext():
        if origins is None:
            most = _MODEL_ORIGINS if model else _DEFAULT_ORIGINS
            return _backtest(job, *spaced_origins(tables.require_cases(), since, until, most, job.steps))
        as_of = given_origins(origins, tables.require_cases(), since, until)
        return _backtest(replace(job, as_of=as_of), pd.DatetimeIndex(as_of.index), [])


def recent_skill(
    tables: Tables, *, horizon: int = WEEKS, weights: WeightsFile = None, away: float = DEFAULT_AWAY, seed: int = 0
) -> Backtest:
    """A backtest of the latest origins that have at least a week, or month, to be scored on."""
    cases, most = tables.require_cases(), _RECENT_ORIGINS + max(horizon - WEEKS, 0)
    until = (cases.dates[-1] if cases.period == "month" else last_days(cases)[-1]) - pd.Timedelta(weeks=1)
    job = _Job(tables, read_weights(weights), horizon, away, seed)
    return _backtest(job, *spaced_origins(cases, None, until, most, horizon))


@dataclass(frozen=True, eq=False)
class _Job:
    tables: Tables
    weights: Weights
    steps: int
    away: float
    seed: int
    as_of: pd.Series | None = None
    model: Refitter | None = None


class _Attempt(NamedTuple):
    """A model's `quantiles[horizon, region, level]` at one origin, or why there are none."""

    quantiles: Floats | InputError
    converged: bool = True


class _Forecasts(NamedTuple):
    """Quantiles at one origin. The `controls` of each evidence are without it, and for a series with its placebo."""

    quantiles: xr.DataArray
    baseline: Floats
    controls: Mapping[str, Sequence[Floats]]
    real_time: RealTime | None
    attempt: _Attempt | None


def _backtest(job: _Job, origins: pd.DatetimeIndex, notes: list[str]) -> Backtest:
    tables, regions = job.tables, job.tables.require_regions()
    limits.RESULT_VALUES.check(len(origins) * job.steps * len(regions) * len(LEVELS), "Backtest")
    settled, caveats = settled_weeks(tables, origins)
    results = list(map_parts(_forecast_at, job, list(origins), "Backtesting", resumable=True, holds_gil=True))
    failed = {day: each for day, each in zip(origins, results, strict=True) if isinstance(each, InputError)}
    if len(failed) == len(origins):
        raise failed[origins[-1]]
    if failed:
        notes = [*notes, f"{counted(len(failed), 'origin')} gave no forecast. The first: {failed[min(failed)]}"]
    origins, made = origins.drop(list(failed)), [each for each in results if isinstance(each, _Forecasts)]
    quantiles, baselines, controls, real_time, attempts = zip(*made, strict=True)
    stacked = xr.concat(quantiles, pd.Index(origins, name="origin"))
    observed = stacked.isel(level=0, drop=True).copy(data=_truth(settled, stacked, tables))
    scored = _scored(stacked, baselines, observed)
    gains = {name: _gain([each[name] for each in controls], scored["wis"], observed) for name in controls[0]}
    notes = [*notes, *caveats, *([REVISIONS] if tables.releases is None else [])]
    if may_be_learned := origins[0] < pd.Timestamp(job.weights.until) and not tables.synthetic:
        notes.append(
            f"The forecaster learned from public series up to {job.weights.until}. If yours are among them, or "
            "follow the same waves, a backtest before that date flatters it."
        )
    result = Backtest(
        stacked,
        observed,
        scored,
        regions,
        tuple(notes),
        subject=tables.subject,
        period=period_of(tables),
        real_time=tuple(filter(None, real_time)),
        commuting_gain=gains.pop(_COMMUTERS, None),
        series_gain=gains,
        may_be_learned=may_be_learned,
    )
    return result if job.model is None else _with_model(result, job.model, attempts, baselines)


def _truth(settled: pd.DataFrame, quantiles: xr.DataArray, tables: Tables) -> Floats:
    """`[origin, horizon, 1 + region]`. A region that had stopped reporting is no part of that origin's total."""
    steps, period = quantiles.sizes["horizon"], period_of(tables)
    values = np.array([settled.reindex(dates_ahead(each, steps, period)) for each in quantiles.indexes["origin"]])
    is_forecast = ~np.isnan(quantiles.values[:, :1, 1:, 0])
    shares = is_forecast * shares_in_total(tables)
    if not tables.subject.is_of_people:
        shares *= per_head(shares.sum(axis=-1, keepdims=True))
    total = (np.where(is_forecast, values, 0) * shares).sum(axis=-1, keepdims=True)
    return np.concatenate([total, np.where(is_forecast, values, np.nan)], axis=-1)


def _gain(controls: Sequence[Sequence[Floats]], scores: xr.DataArray, truth: xr.DataArray) -> list[float]:
    theirs = weighted_interval_score(np.stack(controls, axis=1), truth.values)
    ours, without, *placebo = np.nansum([scores.values, *theirs], axis=1)[..., 1:].sum(axis=-1)
    gain, *of_placebo = 1 - np.array([ours, *placebo]) / np.where(without > 0, without, np.nan)
    return (beyond_placebo(gain, *of_placebo) if placebo else gain).round(4).tolist()


def _scored(quantiles: xr.DataArray, baselines: Sequence[Floats], observed: xr.DataArray) -> xr.Dataset:
    scores = [score(*each) for each in zip(quantiles.values, baselines, observed.values, strict=True)]
    return xr.Dataset({name: observed.copy(data=np.array([each[name] for each in scores])) for name in scores[0]})


def _with_model(
    result: Backtest, model: Refitter, attempts: Sequence[_Attempt], baselines: Sequence[Floats]
) -> Backtest:
    """All ratios are over the origins at which the model could be fitted."""
    days, name = result.quantiles.indexes["origin"].strftime("%Y-%m-%d"), model.model.name
    failed = {k: each.quantiles for k, each in enumerate(attempts) if isinstance(each.quantiles, InputError)}
    if len(failed) == len(attempts):
        raise failed[len(attempts) - 1]
    quantiles, warnings = xr.full_like(result.quantiles, np.nan), []
    for k in set(range(len(attempts))) - set(failed):
        quantiles[k] = attempts[k].quantiles
    if failed:
        warnings.append(
            f"{name} could not be fitted at {len(failed)} of {len(days)} origins, which its scores leave out: "
            f"{listed(days[list(failed)], most=4)}. At the first: {failed[min(failed)]}"
        )
    if unsettled := [day for day, each in zip(days, attempts, strict=True) if not each.converged]:
        warnings.append(f"The fit had not converged at {listed(unsettled, most=4)}. Those forecasts are scored too.")
    observed = result.observed.where(quantiles.notnull().all("level"))
    scores = _scored(quantiles, baselines, observed).assign(built_in_wis=result.scores["wis"].where(observed.notnull()))
    own = Backtest(
        quantiles, result.observed, scores, result.regions, (), result.subject, name=name, warnings=tuple(warnings)
    )
    return replace(result, model=own, notes=(*result.notes, model.note))


def _forecast_at(job: _Job, origin: pd.Timestamp) -> _Forecasts | InputError:
    tables = as_known(job.tables, origin, None if job.as_of is None else job.as_of[origin])
    try:
        known = Known.of(tables, job.weights, job.away, job.seed)
        runs, predictor = known.usual_runs, known.predictor
    except InputError as error:  # as in a pause of all reporting
        return error

    def in_all_regions(paths: Floats) -> xr.DataArray:
        quantiles = quantiles_of(known.with_total(paths), known.regions, tables.subject.is_of_people)
        quantiles = quantiles.reindex(region=np.array([TOTAL, *tables.require_regions().ids], object))
        # In the order that pickling gives, or sums would round by which worker had the origin.
        return quantiles.copy(data=np.ascontiguousarray(quantiles))

    controls = {each.name: predictor.controls(each.name) for each in job.tables.further}
    if tables.commuting is not None and len(tables.require_regions()) > 1 and known.weekly:
        controls[_COMMUTERS] = [replace(predictor, reads_nearby=False)]
    attempt = None
    if job.model is not None:
        try:
            paths, converged = job.model(known, job.steps, runs)
            attempt = _Attempt(in_all_regions(paths).values, converged)
        except InputError as error:
            attempt = _Attempt(error)
    return _Forecasts(
        in_all_regions(known.paths(job.steps, runs)),
        in_all_regions(flat_baseline(known, job.steps, _BASELINE_WALKS)).values,
        {
            name: [in_all_regions(known.paths(job.steps, runs, control)).values for control in each]
            for name, each in controls.items()
        },
        RealTime.of(known),
        attempt,
    )
