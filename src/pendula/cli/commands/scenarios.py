from pathlib import Path
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.shared import Initial, Population, Settings, values_by_name
from pendula.cli.flags.tables import TableFlags
from pendula.cli.model_source import SavedAway, model_and_parameters, saved_fit


@command
def scenarios(
    files: TableFlags,
    engine: EngineFlags,
    ages: AgeFlags,
    run: RunFlags,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The measures, as TOML. Default: two scenarios, written out to copy from."),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last date of the cases to use.")] = None,
    days: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Days ahead. Default: 28 with --cases, otherwise 365.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A built-in name, a TOML file or a saved fit. Needed without --cases."),
    ] = None,
    settings: Settings = None,
    population: Population = None,
    initial: Initial = None,
    runs: Annotated[int | None, typer.Option(min=1, metavar="N", help="The runs behind the intervals.")] = None,
    away: SavedAway = None,
) -> Outcome:
    """What would a measure change? Cases averted and the peak's shift, on the forecast or on a model."""
    from pendula.interventions import is_replay, regions_to_run
    from pendula.model import DEFAULT_MODEL
    from pendula.views import scenario_page

    measures, tables = None if plan is None else pendula.load_plan(plan), files.read()
    fit, parameters, placed = saved_fit(model) if model else None, None, None
    if model or tables.cases is not None:
        source = model or DEFAULT_MODEL
        regions = (
            tables.require_regions()
            if tables.cases
            else regions_to_run(fit or pendula.load_model(source), tables, population)
        )
        placed = values_by_name(initial, "--initial", regions)
        is_new = bool(tables.cases or not (fit and is_replay(fit, regions, placed)))
        _, parameters = model_and_parameters(source, settings, regions, latest=is_new)
    result = pendula.scenarios(
        tables,
        measures,
        model=fit or model,
        population=population,
        days=days,
        until=until,
        parameters=parameters,
        initial=placed,
        ages=ages.read(),
        engine=engine.engine_object(),
        runs=runs,
        away=away,
        seed=run.seed,
    )
    notes, written = list(tables.notes), {"report.html": scenario_page(result).html()}
    if plan is None:
        written["default-plan.toml"] = result.plan.to_toml()
        notes.append("These are the default scenarios. For your own, copy default-plan.toml and give it as --plan.")
    return Outcome.of(result, notes, written)
