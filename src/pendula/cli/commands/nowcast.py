from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.tables import TableFlags


@command
def nowcast(
    tables: TableFlags,
    run: RunFlags,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day of data to use. Default: the last date.")
    ] = None,
) -> Outcome:
    """Estimate the final counts of the latest dates, for which reports are still coming in."""
    from pendula.views import nowcast_page

    data = tables.read()
    result = pendula.nowcast(data, until=until, seed=run.seed)
    return Outcome.of(result, data.notes, {"report.html": nowcast_page(result, data).html()})
