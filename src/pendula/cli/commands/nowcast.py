import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.shared import Until
from pendula.cli.flags.tables import TableFlags


@command
def nowcast(tables: TableFlags, run: RunFlags, until: Until = None) -> Outcome:
    """Estimate the final counts of the latest dates, for which reports are still coming in."""
    from pendula.views import nowcast_page

    data = tables.read()
    result = pendula.nowcast(data, until=until, seed=run.seed)
    return Outcome.of(result, data.notes, {"report.html": nowcast_page(result, data).html()})
