from dataclasses import replace

from pendula.cli.command import Outcome, command
from pendula.cli.flags.shared import SpanFlags
from pendula.cli.flags.tables import TableFlags
from pendula.errors import InputError


@command
def check(tables: TableFlags, span: SpanFlags) -> Outcome:
    """Read your tables, say what was understood and repaired, and write them tidy."""
    from pendula.io import survey

    if not (tables.cases or tables.regions or tables.commuters or tables.shapes):
        raise InputError("There is nothing to check. Give at least one of --cases, --regions and --commuters.")
    found = survey(tables.request())
    contents = found.require_contents()
    if contents.cases is not None:
        found = replace(found, contents=replace(contents, cases=contents.cases.between(span.since, span.until)))
    return Outcome(found.findings(), found.summary(), found.tables(), contents.notes)
