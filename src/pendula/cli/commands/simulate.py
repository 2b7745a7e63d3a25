from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import typer

from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.agents import InfectionFlags
from pendula.cli.flags.changes import ChangeFlags
from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.shared import DateFlags, Initial, ModelArgument, Population, Settings, values_by_name
from pendula.cli.flags.tables import NetworkFlags
from pendula.cli.model_source import SavedAway, model_and_parameters, model_of, saved_fit
from pendula.errors import InputError, require_known


@dataclass(frozen=True)
class OutputFlags:
    record: Annotated[
        list[str] | None,
        typer.Option(metavar="FLOW", help="Also write this flow, counted up from time 0. Repeatable."),
    ] = None
    format: Annotated[str, typer.Option(metavar="KIND", help="csv, parquet or netcdf.")] = "csv"
    quantiles: Annotated[bool, typer.Option("--quantiles", help="Keep the quantiles only, not every run.")] = False
    figures: Annotated[bool, typer.Option("--figures", help="Also draw the result, as SVG and PNG.")] = False


@command
def simulate(
    model: ModelArgument,
    network: NetworkFlags,
    population: Population = None,
    initial: Initial = None,
    days: Annotated[int, typer.Option(min=0, metavar="N", help="How long to run, in the model's time unit.")] = 200,
    settings: Settings = None,
    *,
    changes: ChangeFlags,
    date_flags: DateFlags,
    away: SavedAway = None,
    age_flags: AgeFlags,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="How many runs, each with its own luck.")] = 1,
    engine_flags: EngineFlags,
    output: OutputFlags,
    tracing: InfectionFlags,
    run: RunFlags,
) -> Outcome:
    """Run a model, or a saved fit, in one region or on a commuter network."""
    from pendula.engines import prepare_dated, regions_for, run_ensemble
    from pendula.inference import away_for, left_behind
    from pendula.io import SUFFIXES

    require_known(output.format, SUFFIXES, "a file format")
    engine, saved = engine_flags.engine_object(), saved_fit(model)
    tables = network.read(saved.regions if saved and population is None else None)
    if tables.regions is not None and population is not None:
        raise InputError("--population is for one closed region, but the tables name regions. Leave one out.")
    retraced = saved if tables.regions is None and population is None else None
    people = retraced.regions if retraced else tables.regions or population
    regions = regions_for(model_of(model), people, tables.commuting)
    definition, parameters = model_and_parameters(model, settings, regions)
    start = values_by_name(initial, "--initial", regions)
    if saved and not start and set(regions.ids) == set(saved.regions.ids) and population is None:
        start = saved.initial
    prepared = partial(
        prepare_dated,
        definition,
        regions,
        days=days,
        commuting=tables.commuting.after(saved.origin) if saved and tables.commuting else tables.commuting,
        away=away_for(saved, away),
        ages=age_flags.read(saved),
        initial=start,
        record=[*definition.compartments, *(output.record or ())],
        runs=runs,
        seed=run.seed,
        covariates=date_flags.covariates,
        time_zero=saved.origin_under(date_flags.time_zero)
        if saved and (date_flags.covariates or date_flags.time_zero)
        else date_flags.time_zero,
    )
    setup = prepared(parameters=parameters)
    if schedules := changes.schedules(setup):
        setup = prepared(parameters=parameters | schedules)
        setup = replace(setup, parameters={**setup.parameters, **schedules})  # also after a covariate
    traces = tracing.files(engine, setup)
    result = run_ensemble(setup, engine, keep_runs=not output.quantiles)
    files, notes = result.files(output.format) | traces, [*tables.notes, *setup.notes]
    notes += left_behind(saved, regions, tables.commuting, setup.ages is not None)
    if runs > 1 and engine_flags.engine in ("ode", "net-flow"):
        notes.append(
            f"The engine {engine_flags.engine} knows no chance, so all runs are alike. Try --engine stochastic."
        )
    if output.figures:
        from pendula.views import simulation_figures

        files |= {name: image for figure in simulation_figures(result) for name, image in figure.images().items()}
    return Outcome(result.findings(), {**result.summary(), "engine": engine_flags.engine}, files, notes)
