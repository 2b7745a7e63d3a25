from dataclasses import replace
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.fits import SeriesFlags, TimeUnit, TimeZero
from pendula.cli.flags.shared import Away, Initial, ModelArgument, Settings, SpanFlags, values_by_name
from pendula.cli.model_source import model_and_parameters, model_of


@command
def likelihood(
    model: ModelArgument,
    data: SeriesFlags,
    span: SpanFlags,
    engine: EngineFlags,
    ages: AgeFlags,
    run: RunFlags,
    particles: Annotated[
        int | None,
        typer.Option(min=2, metavar="N", help="In each pass of the filter. Default: 2,000, or fewer for many regions."),
    ] = None,
    loss: Annotated[
        str, typer.Option(metavar="NAME", help="poisson or negbin, for a model that declares no observations.")
    ] = "negbin",
    settings: Settings = None,
    initial: Initial = None,
    away: Away = 1 / 3,
    time_zero: TimeZero = None,
    time_unit: TimeUnit = None,
) -> Outcome:
    """Say how likely the data are under a model: exactly on the ODE, or by a particle filter."""
    from pendula.model import lines_of

    tables, series = data.read(model_of(model))
    definition, parameters = model_and_parameters(model, settings, tables.require_regions())
    with lines_of(model):
        result = pendula.likelihood(
            replace(definition, time_unit=time_unit) if time_unit else definition,
            tables,
            since=span.since,
            until=span.until,
            time_zero=time_zero,
            parameters=parameters,
            initial=values_by_name(initial, "--initial", tables.require_regions()),
            series=series,
            loss=loss,
            engine=engine.engine_object(),
            away=away,
            ages=ages.read(),
            particles=particles,
            seed=run.seed,
        )
    return Outcome.of(result, tables.notes)
