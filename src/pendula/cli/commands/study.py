from pathlib import Path
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.shared import option
from pendula.studies import STUDIES


@command
def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=", ".join(STUDIES))],
    run: RunFlags,
    data: Annotated[Path | None, option("DIR", "The folder with the study's observations.")] = None,
) -> Outcome:
    """Run a published study and show its figures beside ours."""
    return Outcome.of(pendula.study(name, data, seed=run.seed))
