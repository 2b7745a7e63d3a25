"""A fitted model's forecast: each draw goes on from its own last state, and through the observation model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Cases, Floats, Regions, about, per_head
from pendula.engines import Engine, RunOptions, Schedule, Setting, Setup, Value, run
from pendula.errors import Argument, InputError, listed, require_known
from pendula.forecasting.forecasts import Forecast, Wanted
from pendula.forecasting.hub import LEVELS, SHOWN, TARGET, hub_table, labelled_paths, summarised
from pendula.forecasting.known import Known, usual_runs
from pendula.inference import NOT_CONVERGED, Reporter, SavedFit, StreamFormat
from pendula.model import Model
from pendula.nowcasting import quantiles_at
from pendula.observation import (
    RESIDENTS_PER_VALUE,
    TOTAL,
    Stream,
    reported_so_far,
    reported_weeks,
    with_regions,
    with_total,
)

_FITTED = Setting()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelForecast(Forecast):
    """Weekly reports: `quantiles[target, horizon, region, level]` after `origin`. The first region is `total`.

    `fitted[target, date, region]` holds the model's medians for the last weeks, and `observed` the reports where they
    were given. `paths` are those of the first series that was given, or else fitted.
    `uncertainty` says where the draws of the parameters came from.
    """

    model: Model
    fitted: xr.DataArray
    uncertainty: str
    converged: bool
    runs: int
    warnings: tuple[str, ...]

    @property
    def targets(self) -> list[str]:
        return self.quantiles["target"].values.tolist()

    def findings(self) -> list[str]:
        def expected(target: str, horizon: int) -> str:
            values = self.quantiles.sel(target=target, horizon=horizon, region=TOTAL, level=SHOWN).values
            low, middle, high = (about(value) if value % 1 == 0 or value >= 100 else f"{value:.3g}" for value in values)
            return f"{middle} (95% interval {low} to {high})"

        lines, weeks = [f"Warning: {warning}" for warning in self.warnings], self.quantiles.sizes["horizon"]
        lines.append(
            f"This goes on from the fit of {self.model.name} up to {self.origin:%Y-%m-%d}, with no new measures."
        )
        for target in self.targets:
            later = f", and {expected(target, weeks)} in week {weeks}" if weeks > 1 else ""
            lines.append(f"{noun_of(target)}: expect {expected(target, 1)} next week{later}.")
        return lines

    def summary(self) -> dict[str, Any]:
        targets = {target: summarised(self.quantiles.sel(target=target)) for target in self.targets}
        return {
            "model": self.model.name,
            "reference_date": self.origin,
            "total": targets[self.targets[0]],
            "targets": targets,
            "uncertainty": self.uncertainty,
            "converged": self.converged,
            "runs": self.runs,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def _table(self) -> pd.DataFrame:
        dated = self.quantiles.expand_dims(origin=[self.origin])
        return pd.concat([hub_table(dated.sel(target=target), target) for target in self.targets], ignore_index=True)


def noun_of(target: str) -> str:
    return "cases" if target == TARGET else target


@dataclass(frozen=True, eq=False)
class Futures:
    """`counts[name][run, week, 1 + region]` of each of the `streams`. The last `weeks` lie after the end of the `fit`.

    The total comes first. A percentage or a level is the week's mean, in its own unit.
    """

    fit: SavedFit
    setup: Setup
    engine: Engine
    reporter: Reporter
    counts: Mapping[str, Floats]
    weeks: int

    @property
    def streams(self) -> tuple[Stream, ...]:
        return self.reporter.streams

    def ahead(self, name: str) -> Floats:
        return self.counts[name][:, -self.weeks :]


def futures_of(
    fit: SavedFit,
    weeks: int,
    setting: Setting = _FITTED,
    *,
    parameters: Mapping[str, Value | Schedule] | None = None,
    engine: Engine | str | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> Futures:
    """Mobility stays as it was on the fit's last day."""
    end, engine = fit.require_end(), fit.engine_under(engine)
    dates = pd.date_range(end, periods=7 * weeks + 1)
    setting = replace(setting, commuting=setting.commuting and setting.commuting.after(fit.origin, end))
    runs = usual_runs(fit.regions) if runs is None else runs
    options = RunOptions(days=fit.clock.times(dates), parameters=parameters, runs=runs, seed=seed)
    setup = fit.prepare(setting, options, "last")
    if TOTAL in setup.regions.ids:
        raise InputError(f"'{TOTAL}' stands for all regions together in the results. Give that region another id.")
    reporter = fit.reporter(setup)
    if fit.main_stream not in [stream.name for stream in reporter.streams]:
        raise InputError(
            f"{fit.main_stream} does not add up over days and regions, so it cannot be forecast. Write its 'of' as a "
            f"weighted sum. If that is divided by N, fit it with {Argument('counts', 'level')}, or as a percentage."
        )
    reporter = replace(reporter, setup=replace(setup, record=reporter.record))
    outputs, random = run(reporter.setup, engine, "Forecasting"), np.random.default_rng([seed, end.toordinal()])
    counts = {}
    for stream in reporter.streams:
        form = fit.forms.get(stream.name, StreamFormat())
        parts = (replace(stream, groups=groups) for groups in form.parts)  # each age group has its own noise
        people = np.sum([reporter.weeks(part, form, outputs, dates[-1], random) for part in parts], axis=0)
        counts[stream.name] = with_total(people)
        if form.per_head in ("percent", "level"):
            rows = 7 if stream.is_flow and form.period == "day" else 1
            residents = with_total(setup.regions.population) / RESIDENTS_PER_VALUE[form.per_head]
            counts[stream.name] *= per_head(residents) / rows
    return Futures(fit, setup, engine, reporter, counts, weeks)


def forecast_of(futures: Futures, wanted: Wanted, series: Mapping[str, Cases], known: Known | None) -> ModelForecast:
    """`series` holds reports by stream, which are only shown. A hub's file also takes the weeks that are `known`."""
    fit, regions, streams = futures.fit, futures.setup.regions, futures.streams
    end, warnings = fit.require_end(), fit.warnings + futures.reporter.warnings
    labels = {
        "target": np.array([TARGET if fit.counts_cases(each) else each.name for each in streams], dtype=object),
        "region": np.array([TOTAL, *regions.ids], dtype=object),
    }
    levels = np.array([_quantiles(each, futures.counts[each.name]) for each in streams])
    past, ahead = np.split(levels, [levels.shape[1] - futures.weeks], axis=1)
    dates = pd.date_range(end=end, periods=past.shape[1], freq="7D")
    fitted = xr.DataArray(past[..., len(LEVELS) // 2], labels | {"date": dates}, ("target", "date", "region"))
    observed = fitted.copy(data=np.full(fitted.shape, np.nan))
    for position, stream in enumerate(streams):
        fitted[position, futures.reporter.lacks_reports(stream, fit.clock.times(dates - pd.Timedelta(days=7)))] = np.nan
    for name, cases in series.items():
        require_known(name, futures.counts, "a series of the fit")
        weekly = pd.DataFrame(_reported(with_regions(cases, regions), regions), cases.dates)
        observed[list(futures.counts).index(name)] = weekly.reindex(dates, method="ffill", tolerance="6D")
    if series and (latest := max(cases.dates[-1] for cases in series.values())) > end:
        warnings.append(
            f"The counts run to {latest:%Y-%m-%d}, but the fit ends on {end:%Y-%m-%d}. The forecast starts there and "
            "knows nothing later. To use the later counts, fit again."
        )
    (horizon, samples, submission), name = wanted, next(iter(series), fit.main_stream)
    paths = futures.ahead(name).clip(0)
    notes = [*(note for note in futures.setup.notes if note != NOT_CONVERGED), *_assumptions(futures)]
    if submission:
        notes += [f"The hub's file holds the forecast of {name}.", *submission.notes]
    axes = labels | {"horizon": np.arange(1, horizon + 1), "level": LEVELS}
    return ModelForecast(
        model=fit.model,
        origin=end,
        quantiles=xr.DataArray(ahead[:, :horizon], axes, ("target", "horizon", "region", "level")),
        fitted=fitted,
        observed=observed,
        regions=regions,
        uncertainty=fit.uncertainty,
        converged=fit.converged,
        runs=futures.setup.runs,
        warnings=tuple(warnings),
        notes=tuple(notes),
        paths=labelled_paths(paths[:samples, :horizon], regions),
        writes_samples=samples is not None,
        submission=submission.files(known, paths) if submission and known else {},
    )


def _reported(cases: Cases, regions: Regions) -> Floats:
    return with_total(reported_weeks(cases, regions)) if cases.is_of_people else reported_so_far(cases, regions)


def _quantiles(stream: Stream, counts: Floats) -> Floats:
    quantiles = quantiles_at(counts).clip(0)
    return quantiles.round() if stream.distribution.is_for_counts else quantiles


def _assumptions(futures: Futures) -> list[str]:
    fit, streams = futures.fit, futures.streams
    chance = ", chance in the outbreak" if futures.engine.is_random else ""
    notes = [
        f"The intervals hold the fit's uncertainty{chance} and noise in the reports. They take the model to be right "
        "and its latest values, unless they walk, to last. So try it on past weeks with a backtest."
    ]
    in_unit = [name for name, form in fit.forms.items() if form.per_head in ("percent", "level")]
    groups = {
        "The fit saw no counts of {}, which rests on the model's own values alone.": [
            each.name for each in streams if each.name not in fit.forms
        ],
        "The model declares no errors for {}, so they are as large as the fit found them.": [
            name for name, form in fit.forms.items() if form.observation
        ],
        "The noise of {} was fitted to months, and is taken to hold for weeks.": [
            name for name, form in fit.forms.items() if form.period == "month"
        ],
        "For {} the values are people, not events: a week's mean, or its last day for weekly counts.": [
            each.name for each in streams if not each.is_flow and each.name not in in_unit
        ],
        "For {} the values are a week's mean, in the unit of the series.": in_unit,
        "There is no forecast of {}: shares, and whatever else does not add up over days and regions, are left out.": [
            name for name in dict.fromkeys([*fit.forms, *fit.model.observations]) if name not in futures.counts
        ],
    }
    return notes + [text.format(listed(names)) for text, names in groups.items() if names]
