from dataclasses import replace
from typing import Annotated

from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.fits import FitFlags
from pendula.cli.flags.shared import ModelArgument, option


@command
def likelihood(
    model: ModelArgument,
    setting: FitFlags,
    run: RunFlags,
    particles: Annotated[
        int | None, option("N", "In each pass of the filter. Default: 2,000, or fewer for many regions.", least=2)
    ] = None,
    loss: Annotated[str, option("NAME", "poisson or negbin, for a model that declares no observations.")] = "negbin",
) -> Outcome:
    """Say how likely the data are under a model: exactly on the ODE, or by a particle filter."""
    from pendula.inference import likelihood_of
    from pendula.model import lines_of

    given = setting.read(model, run.seed)
    with lines_of(model):
        return Outcome.of(likelihood_of(replace(given, loss=loss), particles), given.tables.notes)
