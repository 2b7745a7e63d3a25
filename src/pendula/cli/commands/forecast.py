from dataclasses import asdict
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.forecasts import Forecasters, Horizon, HubFlags
from pendula.cli.flags.shared import Away, Settings, values_by_name
from pendula.cli.flags.tables import TableFlags


@command
def forecast(
    tables: TableFlags,
    submitting: HubFlags,
    run: RunFlags,
    since: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Leave out earlier cases.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day of data to use. Default: the last date.")
    ] = None,
    horizon: Horizon = 4,
    forecasters: Forecasters = None,
    generation_time: Annotated[
        float | None, typer.Option(metavar="DAYS", show_default="8", help="From one infection to the next, for R(t).")
    ] = None,
    settings: Settings = None,
    away: Away = 1 / 3,
) -> Outcome:
    """Forecast the next weeks of cases for every region and the total, and estimate R(t)."""
    from pendula.views import forecast_page

    data = tables.read()
    parameters = values_by_name(settings, "--set", data.require_regions())
    result = pendula.forecast(
        data,
        since=since,
        until=until,
        horizon=horizon,
        forecasters=forecasters,
        parameters=parameters,
        generation_time=generation_time,
        away=away,
        seed=run.seed,
        **asdict(submitting),
    )
    return Outcome.of(result, data.notes, {"report.html": forecast_page(result, data).html()})
