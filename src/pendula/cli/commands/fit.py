from dataclasses import replace
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.fits import FreeFlags, LossFlag, SeriesFlags, TimeUnit, TimeZero
from pendula.cli.flags.shared import Away, Initial, ModelArgument, Settings, SpanFlags, values_by_name
from pendula.cli.model_source import model_and_parameters, model_of


@command
def fit(
    model: ModelArgument,
    data: SeriesFlags,
    span: SpanFlags,
    unknowns: FreeFlags,
    engine: EngineFlags,
    ages: AgeFlags,
    run: RunFlags,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="least-squares (default), nelder-mead, dichotomy, global (default for random engines), bayes (the "
            "posterior) or iterated-filtering (the maximum likelihood of a stochastic model).",
        ),
    ] = None,
    loss: LossFlag = "squares",
    settings: Settings = None,
    initial: Initial = None,
    away: Away = 1 / 3,
    time_zero: TimeZero = None,
    time_unit: TimeUnit = None,
    epsilon: Annotated[float | None, typer.Option(metavar="X", help="The precision at which the search stops.")] = None,
    max_steps: Annotated[int | None, typer.Option(min=1, metavar="N", help="Give up after so many steps.")] = None,
    starts: Annotated[int, typer.Option(min=1, metavar="N", help="Search from so many points.")] = 1,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="Runs for each candidate, on a random engine.")] = 20,
    report: Annotated[bool, typer.Option(help="Write report.html, with the curves and a projection.")] = True,
) -> Outcome:
    """Find the parameters with which a model matches the cases, and say how sure they are."""
    from pendula.model import lines_of

    tables, series = data.read(model_of(model))
    definition, parameters = model_and_parameters(model, settings, tables.require_regions())
    with lines_of(model):
        result = pendula.fit(
            replace(definition, time_unit=time_unit) if time_unit else definition,
            tables,
            free=unknowns.read(definition),
            method=method,
            loss=loss,
            since=span.since,
            until=span.until,
            time_zero=time_zero,
            parameters=parameters,
            initial=values_by_name(initial, "--initial", tables.require_regions()),
            series=series,
            engine=engine.engine_object(),
            away=away,
            ages=ages.read(),
            tolerance=epsilon,
            steps=max_steps,
            starts=starts,
            replicates=runs,
            seed=run.seed,
        )
    if not report:
        return Outcome.of(result, tables.notes)
    from pendula.inference import Posterior
    from pendula.views import fit_page, posterior_page

    page = posterior_page(result, tables.notes) if isinstance(result, Posterior) else fit_page(result, tables.notes)
    return Outcome.of(result, tables.notes, {"report.html": page.html()})
