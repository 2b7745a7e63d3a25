from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import EngineFlags
from pendula.cli.flags.shared import Away, LossFlag, Population, Settings, SpanFlags, values_by_name
from pendula.cli.flags.tables import TableFlags
from pendula.cli.flags.unknowns import FreeFlags
from pendula.cli.model_source import model_of


@command
def rank(
    models: Annotated[list[str], typer.Argument(metavar="MODEL...", help="Two or more TOML files or built-in names.")],
    files: TableFlags,
    span: SpanFlags,
    unknowns: FreeFlags,
    engine: EngineFlags,
    run: RunFlags,
    population: Population = None,
    loss: LossFlag = "squares",
    settings: Settings = None,
    away: Away = 1 / 3,
) -> Outcome:
    """Fit several models to the same cases, and rank them by held-out error and AIC."""
    tables, definitions = files.read().with_population(population), [model_of(model) for model in models]
    ranking = pendula.rank_models(
        definitions,
        tables,
        free=None if unknowns == FreeFlags() else unknowns.read(definitions[0]),
        loss=loss,
        since=span.since,
        until=span.until,
        parameters=values_by_name(settings, "--set", tables.require_regions()),
        engine=engine.engine_object(),
        away=away,
        seed=run.seed,
    )
    return Outcome.of(ranking, tables.notes)
