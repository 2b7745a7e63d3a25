from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, command
from pendula.cli.flags.shared import Until
from pendula.cli.flags.tables import TableFlags


@command
def alerts(
    tables: TableFlags,
    since: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first week to judge. Default: the last eight.")
    ] = None,
    until: Until = None,
) -> Outcome:
    """Find the regions whose counts are unusual, and say how high the last week is against earlier seasons."""
    from pendula.views import alerts_page

    data = tables.read()
    result = pendula.alerts(data, since=since, until=until)
    return Outcome.of(result, data.notes, {"report.html": alerts_page(result).html()})
