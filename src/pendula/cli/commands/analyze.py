from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import AgeFlags
from pendula.cli.flags.shared import Initial, Population, SavedAway, Settings, named_range, option, values_by_name
from pendula.cli.flags.tables import NetworkFlags
from pendula.cli.model_source import saved_fit, tables_and_regions
from pendula.errors import InputError


@dataclass(frozen=True)
class SensitivityFlags:
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Rank the parameters for R0, peak size, peak time and final size.")
    ] = False
    days: Annotated[float | None, option("N", "For --sensitivity: the length of a run. Default: 365.")] = None
    spread: Annotated[float | None, option("SHARE", "For --sensitivity: how far parameters vary. Default: 0.2.")] = None
    samples: Annotated[int | None, option("N", "For --sensitivity: draws of the parameters. Default: 512.")] = None

    def options(self) -> dict[str, Any]:
        given = {name: value for name in ("days", "spread", "samples") if (value := getattr(self, name)) is not None}
        if given and not self.sensitivity:
            raise InputError(f"--{next(iter(given))} belongs to --sensitivity. Add that, or leave it out.")
        return given


@command
def analyze(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name, a TOML file or a saved fit.")],
    network: NetworkFlags,
    age_flags: AgeFlags,
    ranking: SensitivityFlags,
    run: RunFlags,
    vary: Annotated[str | None, option("NAME=LOW:HIGH", "Follow the equilibria as this parameter varies.")] = None,
    settings: Settings = None,
    population: Population = None,
    initial: Initial = None,
    away: SavedAway = None,
    time: Annotated[
        float | None, option("T", "When to read what changes over time. Default: 0, or a fit's latest values.")
    ] = None,
) -> Outcome:
    """R0, thresholds, equilibria and their stability; on request bifurcations and sensitivity."""
    from pendula.engines import Setting

    varied, options, saved = None if vary is None else named_range(vary, "--vary"), ranking.options(), saved_fit(model)
    tables, regions = tables_and_regions(network, saved, population)
    people, notes, regions = tables.regions or population, tables.notes, regions or pendula.Regions.single(1)
    setting = Setting(people, tables.commuting, away, age_flags.read(project=None if saved else network.project))
    definition = saved.model if saved else pendula.load_model(model)
    parameters, start = values_by_name(settings, "--set", regions), values_by_name(initial, "--initial", regions)
    analysis = pendula.analyze(
        saved or definition,
        people,
        commuting=setting.commuting,
        away=away,
        ages=setting.ages,
        parameters=parameters,
        initial=start,
        time=time,
    )
    if saved:
        setting = saved.filled(setting, latest=time is None)[0]
        parameters = saved.parameters_under(parameters, setting, latest=time is None)
        start = start or saved.initial_in(setting.regions_for(definition)) or {}
    keywords: dict[str, Any] = {"commuting": setting.commuting, "away": setting.share_away, "ages": setting.ages}
    keywords |= {"population": setting.population, "parameters": parameters, "initial": start}
    branches = None if varied is None else pendula.follow_branches(definition, *varied, time=time or 0, **keywords)
    ranked = pendula.sensitivity(definition, seed=run.seed, **options, **keywords) if ranking.sensitivity else None
    if branches is None and ranked is None and analysis.contributions.share_of_r0.size == 1:
        outcome = Outcome.of(analysis, notes)  # nothing to draw, and a page takes longer than the analysis
        return replace(outcome, summary={**outcome.summary, "folds": []})

    from pendula.views import analysis_page

    return Outcome.of(analysis_page(analysis, branches, ranked), notes)
