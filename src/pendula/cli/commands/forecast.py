from dataclasses import asdict
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.forecasts import Horizon, HubFlags, Weights
from pendula.cli.flags.series import SeriesFlags
from pendula.cli.flags.shared import Covariates, SavedAway, Settings, Until, option, values_by_name
from pendula.cli.model_source import required_fit


@command
def forecast(
    data: SeriesFlags,
    submitting: HubFlags,
    run: RunFlags,
    since: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Leave out earlier cases.")] = None,
    until: Until = None,
    horizon: Horizon = 4,
    samples: Annotated[int | None, option("N", "Also write so many joint paths to samples.parquet.", least=1)] = None,
    weights: Weights = None,
    settings: Settings = None,
    away: SavedAway = None,
    model: Annotated[str | None, option("FIT", "A saved fit to go on from, instead of the built-in forecast.")] = None,
    runs: Annotated[int | None, option("N", "For --model: runs behind the quantiles.", least=1)] = None,
    covariates: Covariates = None,
    *,
    engine: EngineFlags,
    ages: AgeFlags,
) -> Outcome:
    """Forecast the next weeks for every region and the total: cases and R(t), or all that a fitted model observes."""
    from pendula.forecasting import ModelForecast
    from pendula.views import forecast_page, model_forecast_page

    fit = None if model is None else required_fit(model)
    groups = ages.read()
    tables = data.beside(fit, groups)
    regions = tables.regions or (fit.regions if fit else tables.require_regions())
    result = pendula.forecast(
        tables,
        since=since,
        until=until,
        horizon=horizon,
        samples=samples,
        weights=weights,
        parameters=values_by_name(settings, "--set", regions),
        away=away,
        seed=run.seed,
        model=fit,
        engine=engine.chosen(fit),
        ages=groups if fit else None,
        runs=runs,
        covariates=covariates,
        **asdict(submitting),
    )
    if isinstance(result, ModelForecast):
        page = model_forecast_page(result, tables.notes)
    else:
        page = forecast_page(result, tables)
    return Outcome.of(result, tables.notes, {"report.html": page.html()})
