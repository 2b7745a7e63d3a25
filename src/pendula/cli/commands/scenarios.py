from pathlib import Path
from typing import Annotated

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.forecasts import Weights
from pendula.cli.flags.shared import DateFlags, Initial, Population, SavedAway, Settings, option, values_by_name
from pendula.cli.flags.tables import TableFlags
from pendula.cli.model_source import saved_fit, tables_and_regions


@command
def scenarios(
    files: TableFlags,
    engine: EngineFlags,
    ages: AgeFlags,
    date_flags: DateFlags,
    run: RunFlags,
    plan: Annotated[
        Path | None, option("FILE", "The measures, as TOML. Default: two scenarios, written out to copy from.")
    ] = None,
    until: Annotated[str | None, option("DATE", "The last date of the cases to use.")] = None,
    days: Annotated[int | None, option("N", "Days ahead. Default: 28 with --cases, otherwise 365.", least=1)] = None,
    model: Annotated[
        str | None, option("NAME", "A built-in name, a TOML file or a saved fit. Needed without --cases.")
    ] = None,
    weights: Weights = None,
    settings: Settings = None,
    population: Population = None,
    initial: Initial = None,
    runs: Annotated[int | None, option("N", "The runs behind the intervals.", least=1)] = None,
    away: SavedAway = None,
) -> Outcome:
    """What would a measure change? Cases averted and the peak's shift, on the forecast, a model or a fit."""
    from pendula.views import scenario_page

    measures, fit = None if plan is None else pendula.load_plan(plan), saved_fit(model) if model else None
    tables, regions = tables_and_regions(files, fit, population)
    regions = regions or pendula.Regions.single(1)
    result = pendula.scenarios(
        tables,
        measures,
        model=fit or model,
        population=population,
        days=days,
        until=until,
        weights=weights,
        parameters=values_by_name(settings, "--set", regions),
        initial=values_by_name(initial, "--initial", regions),
        ages=ages.read(project=None if fit else files.project),
        engine=engine.chosen(fit),
        runs=runs,
        away=away,
        seed=run.seed,
        **vars(date_flags),
    )
    notes, written = list(tables.notes), {"report.html": scenario_page(result).html()}
    if plan is None:
        written["default-plan.toml"] = result.plan.to_toml()
        notes.append("These are the default scenarios. For your own, copy default-plan.toml and give it as --plan.")
    return Outcome.of(result, notes, written)
