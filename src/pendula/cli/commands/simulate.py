from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.agents import InfectionFlags
from pendula.cli.flags.changes import ChangeFlags
from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.shared import (
    DateFlags,
    Initial,
    ModelArgument,
    Population,
    SavedAway,
    Settings,
    option,
    values_by_name,
)
from pendula.cli.flags.tables import NetworkFlags
from pendula.cli.model_source import saved_fit, tables_and_regions
from pendula.errors import require_known


@dataclass(frozen=True)
class OutputFlags:
    record: Annotated[list[str] | None, option("FLOW", "Also write this flow, counted up from time 0. Repeatable.")] = (
        None
    )
    format: Annotated[str, option("KIND", "csv, parquet or netcdf.")] = "csv"
    quantiles: Annotated[bool, typer.Option("--quantiles", help="Keep the quantiles only, not every run.")] = False
    figures: Annotated[bool, typer.Option("--figures", help="Also draw the result, as SVG and PNG.")] = False


@command
def simulate(
    model: ModelArgument,
    network: NetworkFlags,
    population: Population = None,
    initial: Initial = None,
    days: Annotated[int, option("N", "How long to run, in the model's time unit.", least=0)] = 200,
    settings: Settings = None,
    *,
    changes: ChangeFlags,
    date_flags: DateFlags,
    away: SavedAway = None,
    age_flags: AgeFlags,
    runs: Annotated[int, option("N", "How many runs, each with its own luck, or draw of a fit.", least=1)] = 1,
    engine_flags: EngineFlags,
    output: OutputFlags,
    tracing: InfectionFlags,
    run: RunFlags,
) -> Outcome:
    """Run a model, or a saved fit, in one region or on a commuter network."""
    from pendula.engines import RunOptions, Setting, name_of, preparer_and_engine, run_ensemble
    from pendula.io import SUFFIXES

    require_known(output.format, SUFFIXES, "a file format")
    saved = saved_fit(model)
    engine, definition = engine_flags.engine_object(saved), saved.model if saved else pendula.load_model(model)
    tables, people = tables_and_regions(network, saved, population)
    regions = Setting(people or population, tables.commuting).regions_for(definition)
    ages = age_flags.read(project=None if saved else network.project)
    setting = Setting(regions, tables.commuting, away, ages, date_flags.covariates, date_flags.time_zero)
    prepared = partial(preparer_and_engine(saved or definition, engine, "ode")[0], setting)
    parameters = values_by_name(settings, "--set", regions)
    options = RunOptions(
        days=days,
        parameters=parameters,
        initial=values_by_name(initial, "--initial", regions),
        record=[*definition.compartments, *(output.record or ())],
        runs=runs,
        seed=run.seed,
    )
    setup = prepared(options)
    if schedules := changes.schedules(setup):
        setup = prepared(replace(options, parameters=parameters | schedules))
        setup = replace(setup, parameters={**setup.parameters, **schedules})  # also after a covariate
    traces = tracing.files(engine, setup)
    result = run_ensemble(setup, engine, keep_runs=not output.quantiles)
    files, notes = result.files(output.format) | traces, [*tables.notes, *setup.notes]
    is_drawn = saved is not None and saved.uncertainty != "none"
    if runs > 1 and not (engine.is_random or is_drawn):
        notes.append(f"The engine {name_of(engine)} knows no chance, so all runs are alike. Try --engine stochastic.")
    if runs == 1 and is_drawn:
        notes.append("This run has the fitted values. With --runs 200, the runs spread with the fit's uncertainty.")
    if output.figures:
        from pendula.views import images, simulation_figures

        files |= images(simulation_figures(result))
    warnings = saved.warnings if saved else []
    uncertainty = None if saved is None else saved.uncertainty if runs > 1 else "none"
    summary = {**result.summary(), "engine": name_of(engine), "uncertainty": uncertainty, "warnings": warnings}
    lines = [*(f"Warning: {warning}" for warning in warnings), *result.findings()]
    return Outcome(lines, summary, files, [note for note in notes if note not in warnings])
