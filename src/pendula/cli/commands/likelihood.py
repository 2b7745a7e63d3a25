from typing import Annotated

import typer

import pendula
from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.fits import FitFlags
from pendula.cli.flags.shared import ModelArgument


@command
def likelihood(
    model: ModelArgument,
    setting: FitFlags,
    run: RunFlags,
    particles: Annotated[
        int | None,
        typer.Option(min=2, metavar="N", help="In each pass of the filter. Default: 2,000, or fewer for many regions."),
    ] = None,
    loss: Annotated[
        str, typer.Option(metavar="NAME", help="poisson or negbin, for a model that declares no observations.")
    ] = "negbin",
) -> Outcome:
    """Say how likely the data are under a model: exactly on the ODE, or by a particle filter."""
    from pendula.model import lines_of

    definition, tables, keywords = setting.read(model)
    with lines_of(model):
        result = pendula.likelihood(definition, tables, loss=loss, particles=particles, seed=run.seed, **keywords)
    return Outcome.of(result, tables.notes)
