from dataclasses import replace
from typing import Annotated

import typer

from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.fits import FitFlags
from pendula.cli.flags.shared import LossFlag, ModelArgument, option
from pendula.cli.flags.unknowns import FreeFlags


@command
def fit(
    model: ModelArgument,
    setting: FitFlags,
    unknowns: FreeFlags,
    run: RunFlags,
    method: Annotated[
        str | None,
        option(
            "NAME",
            "least-squares (default), nelder-mead, dichotomy, global (default for random engines), bayes (the "
            "posterior) or iterated-filtering (the maximum likelihood of a stochastic model).",
        ),
    ] = None,
    loss: LossFlag = "squares",
    epsilon: Annotated[float | None, option("X", "The precision at which the search stops.")] = None,
    max_steps: Annotated[int | None, option("N", "Give up after so many steps.", least=1)] = None,
    starts: Annotated[int, option("N", "Search from so many points.", least=1)] = 1,
    runs: Annotated[int, option("N", "Runs for each candidate, on a random engine.", least=1)] = 20,
    report: Annotated[bool, typer.Option(help="Write report.html, with the curves and a projection.")] = True,
) -> Outcome:
    """Find the parameters with which a model matches the cases, and say how sure they are."""
    from pendula.inference import Posterior, Procedure, fit_of
    from pendula.model import lines_of

    procedure = Procedure(method=method, tolerance=epsilon, steps=max_steps, starts=starts, replicates=runs)
    given = setting.read(model, run.seed)
    tables, unknowns = given.tables, unknowns.under(setting.data.tables.project)
    with lines_of(model):
        result = fit_of(replace(given, frees=unknowns.read(given.model), loss=loss), procedure)
    if not report:
        return Outcome.of(result, tables.notes)
    from pendula.views import fit_page, posterior_page

    page = posterior_page(result, tables.notes) if isinstance(result, Posterior) else fit_page(result, tables.notes)
    return Outcome.of(result, tables.notes, {"report.html": page.html()})
