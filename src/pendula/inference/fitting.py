"""The public way to fit a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pendula.data import DEFAULT_AWAY, AgeGroups, Cases, DateLike, Tables
from pendula.engines import Engine, Schedule, Value, as_engine, prepare
from pendula.errors import InputError
from pendula.inference.objective import is_random
from pendula.inference.objective_builder import pose
from pendula.inference.optimize.multistart import method_for, search
from pendula.inference.optimize.result import StoppingRule
from pendula.inference.parameters.blocks import frees_of
from pendula.inference.parameters.vector import REPORTING, Free
from pendula.inference.result import Fit
from pendula.model import ModelLike, load_model
from pendula.observation import Loss, observations_of
from pendula.parallel import one_blas_thread


def fit(
    model: ModelLike,
    tables: Tables,
    *,
    free: str | Free | Sequence[str | Free] | None = None,
    method: str | None = None,
    loss: str = "squares",
    since: DateLike | None = None,
    until: DateLike | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    series: Mapping[str, Cases] | None = None,
    engine: Engine | str = "ode",
    away: float = DEFAULT_AWAY,
    ages: AgeGroups | None = None,
    tolerance: float | None = None,
    steps: int | None = None,
    starts: int = 1,
    replicates: int = 20,
    seed: int = 0,
    screening: bool = True,
) -> Fit:
    """Find the values with which a model comes closest to the cases from `since` to `until`.

    `free` names what to fit, by default the parameter of transmission; see `Free`. `parameters` sets the others,
    and `reporting`, the share of cases that are reported. For what is free, it is where the search begins.
    The start follows from the data unless `initial` places the infected. `series` adds observations of other
    compartments or flows, by name; the values of a flow given as `prevalence` are running totals.

    `method` is `least-squares` (the default), `nelder-mead`, `dichotomy` or `global` (the default for random
    engines and whole numbers). It stops at `tolerance`, which is dichotomy's ε, or gives up after `steps`.
    `starts` searches begin at different points. `loss` is `squares`, `poisson` or `negbin`. A random engine is
    judged by the mean of `replicates` runs. With `screening`, gross reporting anomalies are left out.
    """
    model, engine, values = load_model(model), as_engine(engine), dict(parameters or {})
    for name, number in {"tolerance": tolerance, "steps": steps, "starts": starts, "replicates": replicates}.items():
        if number is not None and not 0 < number < float("inf"):
            raise InputError(f"{name} cannot be {number}. Give a number above 0.")
    reporting = 1.0 if REPORTING in model.parameters else values.pop(REPORTING, 1.0)
    observations = observations_of(model, tables, series or {}, since, until, screening)
    setup = prepare(
        model,
        tables.require_regions(),
        days=observations.times,
        commuting=tables.commuting,
        away=away,
        ages=ages,
        parameters=values,
        initial=initial or model.initial or dict.fromkeys(model.infectious, 0.0),
        record=[each.name for each in observations.series],
        seed=seed,
    )
    if setup.runs > 1:
        raise InputError("A fit takes one value for each parameter, not a list of them. Fit once for each.")
    problem = pose(
        replace(setup, runs=replicates if is_random(engine) else 1),
        engine,
        observations,
        frees_of(model, free),
        Loss(loss),
        reporting,
        {**(parameters or {}), **(initial or {})},
        may_add_helper=not (is_random(engine) and method == "dichotomy"),
    )
    method = method_for(problem, method)
    with one_blas_thread():
        return Fit(*search(problem, method, StoppingRule(tolerance, steps), starts), method)
