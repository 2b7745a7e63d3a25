from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.comparison import ComparisonFlags
from pendula.cli.flags.forecasts import Horizon, Weights
from pendula.cli.flags.shared import option
from pendula.cli.flags.tables import TableFlags
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula.data import AgeGroups, Tables

_OF_ONE_DISEASE = "cases", "series", "disease", "generation_time", "thresholds", "stay"


@partial(command, processes=2)
def report(
    files: TableFlags,
    flags: ComparisonFlags,
    run: RunFlags,
    project: Annotated[
        list[Path] | None, option("FILE", "The tables as `check` wrote them. Repeat it for a bulletin of several.")
    ] = None,
    ages: Annotated[Path | None, option("FILE", "Age groups, to report the cases by age.")] = None,
    horizon: Horizon = 4,
    weights: Weights = None,
) -> Outcome:
    """The weekly report: from your three tables to one page."""
    groups = None if ages is None else pendula.read_ages(ages)
    if project and len(project) > 1:
        several = _read_each(files, project, groups)
    else:
        several = [replace(files, project=project[0] if project else None).read(ages=groups)]
    arguments = flags.arguments(several[0])
    from pendula.views import drawing

    with drawing(for_page=True):
        result = pendula.report(
            several if len(several) > 1 else several[0], horizon=horizon, weights=weights, seed=run.seed, **arguments
        )
        return Outcome.of(result).in_short(several[0].notes if len(several) == 1 else ())


def _read_each(files: TableFlags, projects: list[Path], ages: "AgeGroups | None") -> list["Tables"]:
    if own := [name for name in _OF_ONE_DISEASE if getattr(files, name)]:
        flag = f"--{own[0].replace('_', '-')}"
        raise InputError(f"{flag} would hold for every project. Give it to `check` for the one that it is meant for.")
    several = []
    for project in projects:
        try:
            several.append(replace(files, project=project).read(ages=ages))
        except InputError as error:
            raise InputError(f"In {project}, which `check` can mend: {error}") from None
    return several
