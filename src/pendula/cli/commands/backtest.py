from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.forecasts import Horizon, Weights
from pendula.cli.flags.refits import RefitFlags
from pendula.cli.flags.series import SeriesFlags
from pendula.cli.flags.shared import Away, Settings, option, values_by_name
from pendula.cli.model_source import model_of, saved_fit


@partial(command, processes=True)
def backtest(
    data: SeriesFlags,
    run: RunFlags,
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="The first origin. Default: 52 in all, or 12 with --model."),
    ] = None,
    until: Annotated[str | None, option("DATE", "The last origin. Default: a horizon before the cases end.")] = None,
    origins: Annotated[
        Path | None, option("FILE", "A table origin,as_of: each origin and the day whose counts it sees.")
    ] = None,
    horizon: Horizon = 4,
    weights: Weights = None,
    settings: Settings = None,
    away: Away = 1 / 3,
    model: Annotated[
        str | None, option("NAME", "Also score this built-in model or TOML file, fitted anew at each origin.")
    ] = None,
    *,
    refit: RefitFlags,
) -> Outcome:
    """Forecast from every seventh past day, and score that against what came and against a baseline."""
    from pendula.views import backtest_page

    source: Any = model and (saved_fit(model) or model)
    definition = None if model is None else model_of(model)
    ages = refit.age_flags.read(project=data.tables.project if model and not saved_fit(model) else None)
    tables = data.beside(None) if definition is None else data.read(definition, ages)
    regions = tables.require_regions()
    result = pendula.backtest(
        tables,
        since=since,
        until=until,
        origins=origins,
        horizon=horizon,
        weights=weights,
        parameters=values_by_name(settings, "--set", regions),
        away=away,
        seed=run.seed,
        model=source,
        ages=ages,
        window=refit.window,
        free=refit.frees(definition),
        method=refit.method,
        loss=refit.loss,
        steps=refit.max_steps,
        initial=values_by_name(refit.initial, "--initial", regions),
        engine=refit.engine_flags.chosen(None),
        covariates=refit.date_flags.covariates,
        time_zero=refit.date_flags.time_zero,
    )
    return Outcome.of(result, tables.notes, {"report.html": backtest_page(result, tables).html()})
