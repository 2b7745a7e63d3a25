"""The public way to fit a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pendula.data import DEFAULT_AWAY, AgeGroups, Cases, Clock, DateLike, Tables
from pendula.engines import Engine, Schedule, Setup, Value, as_engine, on_calendar, prepare
from pendula.errors import Argument, InputError
from pendula.inference.objective_builder import objective_of
from pendula.inference.optimize.multistart import method_for, search
from pendula.inference.optimize.result import StoppingRule
from pendula.inference.parameters.blocks import frees_of
from pendula.inference.parameters.vector import REPORTING, Free
from pendula.inference.result import Fit
from pendula.model import Model, ModelLike, load_model
from pendula.observation import Loss, observations_of
from pendula.parallel import one_blas_thread

_MOST_REFITS = 5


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
        commuting=tables.commuting and tables.commuting.after(observations.clock.origin),
        away=away,
        ages=ages,
        parameters=on_calendar(values, observations.clock),
        initial=initial or model.initial or dict.fromkeys(model.infectious, 0.0),
        record=[each.name for each in observations.series],
        seed=seed,
    )
    if setup.runs > 1:
        raise InputError("A fit takes one value for each parameter, not a list of them. Fit once for each.")
    setup = replace(
        setup, runs=replicates if engine.is_random else 1, notes=(*setup.notes, *_undated(values, observations.clock))
    )
    frees, given = frees_of(model, free), {**(parameters or {}), **(initial or {})}
    may_add_helper = not (engine.is_random and method == "dichotomy")

    def fitted(setup: Setup) -> Fit:
        objective = objective_of(setup, engine, observations, frees, Loss(loss), reporting, given, may_add_helper)
        chosen = method_for(objective, method)
        return Fit(*search(objective, chosen, StoppingRule(tolerance, steps), starts), chosen)

    with one_blas_thread():
        return fitted(setup) if engine.is_random else _with_best_stages(fitted, setup, {each.name for each in frees})


def _with_best_stages(fitted: Callable[[Setup], Fit], setup: Setup, free: set[str]) -> Fit:
    """The number of Erlang stages jumps with a duration's mean and sd, which a search by derivatives cannot follow.

    So a fit holds it fixed, and is repeated with the number that its result calls for. The best of these counts.
    """
    timed = [name for name, flow in setup.model.flows.items() if flow.timing and flow.timing.parameters & free]
    fits: dict[Model, Fit] = {}
    latest = setup
    while len(fits) < _MOST_REFITS:
        flows = {**setup.model.flows, **{name: latest.with_fixed_stages().model.flows[name] for name in timed}}
        if (model := replace(setup.model, flows=flows) if timed else setup.model) in fits:
            break
        fits[model] = result = fitted(replace(setup, model=model))
        if not timed:
            return result
        latest = replace(setup, parameters=result._saved.tracks)
    return min(fits.values(), key=lambda each: each.aic)


def _undated(parameters: Mapping[str, Value | Schedule], clock: Clock) -> list[str]:
    return [
        f"The schedule of {name} counts from the end of {clock.origin:%Y-%m-%d}, the fit's time 0, which moves with "
        f"{Argument('since')}. To tie it to the calendar, give dates as its times."
        for name, given in parameters.items()
        if isinstance(given, Schedule) and not given.is_dated and len(given.values) > 1
    ]
