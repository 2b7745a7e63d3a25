from pathlib import Path
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.forecasts import Forecasters, Horizon
from pendula.cli.flags.shared import Away, Settings, values_by_name
from pendula.cli.flags.tables import TableFlags


@command
def backtest(
    tables: TableFlags,
    run: RunFlags,
    since: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first origin. Default: a year before the last.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last origin. Default: a horizon before the cases end.")
    ] = None,
    origins: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table origin,as_of: each origin and the day whose counts it sees."),
    ] = None,
    horizon: Horizon = 4,
    forecasters: Forecasters = None,
    settings: Settings = None,
    away: Away = 1 / 3,
) -> Outcome:
    """Forecast from every seventh past day, and score that against what came and against a baseline."""
    from pendula.views import backtest_page

    data = tables.read()
    parameters = values_by_name(settings, "--set", data.require_regions())
    result = pendula.backtest(
        data,
        since=since,
        until=until,
        origins=origins,
        horizon=horizon,
        forecasters=forecasters,
        parameters=parameters,
        away=away,
        seed=run.seed,
    )
    return Outcome.of(result, data.notes, {"report.html": backtest_page(result, data).html()})
