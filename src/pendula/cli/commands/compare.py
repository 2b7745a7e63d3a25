from dataclasses import replace

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.comparison import ComparisonFlags
from pendula.cli.flags.tables import TableFlags


@command
def compare(files: TableFlags, flags: ComparisonFlags, run: RunFlags) -> Outcome:
    """Does commuting matter? Fit with and without it, and test the network against placebos and nearness."""
    tables = files.read()
    result = pendula.compare(tables, seed=run.seed, **flags.arguments(tables))
    table = result.scenarios.drop(columns="reason").to_string(index=False, na_rep="-", float_format="{:.6g}".format)
    outcome = Outcome.of(result, tables.notes)
    return replace(outcome, lines=[*outcome.lines, f"\n{table}\n", *result.gaps])
