"""The public ways to fit a model, and to its likelihood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import pandas as pd

from pendula import limits
from pendula.data import DEFAULT_AWAY, AgeGroups, Cases, DateLike, Regions, Series, Tables
from pendula.engines import Engine, Ode, Schedule, Setting, Setup, Value, as_engine
from pendula.errors import Argument, InputError, require_known
from pendula.inference.building import Specification
from pendula.inference.filtering.iterated import MOST_UNKNOWNS, iterated_filtering
from pendula.inference.filtering.particle_filter import ParticleFilter
from pendula.inference.filtering.surface import Surface
from pendula.inference.hierarchical.result import hierarchical_fit
from pendula.inference.late_reports import require_followed
from pendula.inference.likelihoods import Likelihood, likelihood_at
from pendula.inference.optimize import METHODS, StoppingRule
from pendula.inference.parameters.blocks import frees_of, names_of
from pendula.inference.parameters.vector import Free
from pendula.inference.posterior.priors import priors_of
from pendula.inference.posterior.result import posterior_of
from pendula.inference.problem import LIKELIHOOD
from pendula.inference.result import Fit
from pendula.inference.search.fewest_immune import decided_on_ode, for_drawing, with_fewest_immune
from pendula.inference.search.multistart import method_for, search
from pendula.io import Source
from pendula.model import Model, ModelLike, lines_of
from pendula.parallel import one_blas_thread

BAYES, ITERATED_FILTERING = "bayes", "iterated-filtering"

_MOST_REFITS = 5
_FIRST_PARTICLES = 32


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """The arguments of `fit` that say how to search."""

    method: str | None = None
    tolerance: float | None = None
    steps: int | None = None
    starts: int = 1
    replicates: int = 20

    def __post_init__(self) -> None:
        for name in ("tolerance", "steps", "starts", "replicates"):
            if (number := getattr(self, name)) is not None and not 0 < number < float("inf"):
                raise InputError(f"{name} cannot be {number}. Give a number above 0.")
        limits.STARTS.check(self.starts)
        if self.method is not None:
            require_known(self.method, [*METHODS, BAYES, ITERATED_FILTERING], "a method")


def fit(
    model: ModelLike,
    tables: Tables | pd.DataFrame,
    *,
    population: Regions | float | None = None,
    free: str | Free | Sequence[str | Free] | None = None,
    walk: str | Sequence[str] = (),
    pool: str | Sequence[str] = (),
    method: str | None = None,
    loss: str = "squares",
    since: DateLike | None = None,
    until: DateLike | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    series: Mapping[str, Series | Cases] | None = None,
    engine: Engine | str = "ode",
    away: float = DEFAULT_AWAY,
    ages: AgeGroups | None = None,
    tolerance: float | None = None,
    steps: int | None = None,
    starts: int = 1,
    replicates: int = 20,
    seed: int = 0,
    screening: bool = True,
    time_zero: DateLike | None = None,
    covariates: Source | None = None,
) -> Fit:
    """Find the values with which a model comes closest to the cases from `since` to `until`.

    `tables` may be a data frame of cases. Then `population` gives the people of its one region, or its `Regions`.
    `free` names what to fit, by default the parameter of transmission; see `Free`. `parameters` sets the others,
    and `reporting`, the share of cases that are reported. For what is free, it is where the search begins.
    The parameters in `walk` follow a random walk by weeks, and those in `pool` differ by region around a common value.
    The start follows from the data unless `initial` places the infected. `series` adds to those of the tables, each
    under the name of an observation, compartment or flow. A flow given as `prevalence` is a running total.

    `method` is `least-squares` (the default), `nelder-mead`, `dichotomy` or `global` (the default for random
    engines and whole numbers). It stops at `tolerance`, which is dichotomy's ε, or gives up after `steps`.
    `starts` searches begin at different points. `loss` is `squares`, `poisson` or `negbin`. A random engine is
    judged by the mean of `replicates` runs. With `screening`, gross reporting anomalies are left out.

    `loss`, `reporting` and `screening` are shorthand for an observation, and serve the series for which the model
    declares none. `time_zero` is the day at whose end t is 0 and `initial` holds.

    The method `bayes` draws from the posterior, on the ODE or the stochastic engine,
    and `iterated-filtering` finds the maximum likelihood of a stochastic model. `covariates` are as in `simulate`.
    With `ages`, counts by age are compared by age, and others by their sum.
    """
    procedure = Procedure(method=method, tolerance=tolerance, steps=steps, starts=starts, replicates=replicates)
    given = Specification.of(model, tables, Setting(population, None, away, ages, covariates, time_zero), series)
    given = replace(given, since=since, until=until, parameters=parameters, initial=initial, engine=engine, seed=seed)
    frees = frees_of(given.model, free, walk, pool)
    with lines_of(model):
        return fit_of(replace(given, frees=frees, loss=loss, screening=screening), procedure)


def fit_of(specification: Specification, procedure: Procedure) -> Fit:
    """As `fit`."""
    # A random walk follows any drop, so it is no judge of whether the last days are late.
    judge = None if any(free.walk for free in specification.frees) else _fitted(specification, procedure)
    require_followed(specification.tables, judge, specification.until)
    return judge or _fitted(specification, procedure)


def _fitted(specification: Specification, procedure: Procedure) -> Fit:
    engine, method = as_engine(specification.engine), procedure.method
    if any(free.walk or free.pool for free in specification.frees):
        if engine.is_random or method not in (None, "least-squares"):
            raise InputError(
                f"{Argument('walk')} and {Argument('pool')} are fitted with {Argument('method', 'least-squares')} and "
                f"{Argument('engine', 'ode')}. Choose those, or give {Argument('by_region', True)} a prior whose "
                "arguments are free parameters."
            )
        specification = replace(specification, need_likelihood=True)

    def optimised(setup: Setup) -> Fit:
        problem = specification.problem(setup, engine, fits_start=not (engine.is_random and method == "dichotomy"))
        chosen, stopping = method_for(problem, method), StoppingRule(procedure.tolerance, procedure.steps)
        if problem.prior.hierarchies:
            return hierarchical_fit(decided_on_ode(problem), stopping, procedure.starts)
        searched = partial(search, method=chosen, stopping=stopping, starts=procedure.starts)
        if engine.is_random:
            best = searched(problem := decided_on_ode(problem))
        else:
            problem, best = with_fewest_immune(problem, searched)
        result = Fit(Surface(problem, None), best, chosen)
        if problem.loss == LIKELIHOOD:
            _ = result.likelihood  # names a report that the fitted model cannot give
        return result

    with one_blas_thread():
        if method in (BAYES, ITERATED_FILTERING):
            return _by_simulation(replace(specification, need_likelihood=True), engine, procedure)
        setup = specification.joined[0]
        if engine.is_random:
            return optimised(replace(setup, runs=procedure.replicates))
        return _with_best_stages(optimised, setup, set(names_of(specification.frees)))


def likelihood(
    model: ModelLike,
    tables: Tables | pd.DataFrame,
    *,
    population: Regions | float | None = None,
    since: DateLike | None = None,
    until: DateLike | None = None,
    time_zero: DateLike | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    series: Mapping[str, Series | Cases] | None = None,
    loss: str = "negbin",
    engine: Engine | str = "ode",
    away: float = DEFAULT_AWAY,
    ages: AgeGroups | None = None,
    particles: int | None = None,
    seed: int = 0,
    covariates: Source | None = None,
) -> Likelihood:
    """The log-likelihood of the data at the given values: exact on the ODE, by a filter on the stochastic engine.

    The arguments are those of `fit`. `loss`, `poisson` or `negbin`, serves a model that declares no observations.
    `particles` is the number in each pass of the filter: by default 2,000, and fewer for many regions.
    """
    given = Specification.of(model, tables, Setting(population, None, away, ages, covariates, time_zero), series)
    given = replace(given, since=since, until=until, parameters=parameters, initial=initial, engine=engine, seed=seed)
    with lines_of(model):
        return likelihood_of(replace(given, loss=loss), particles)


def likelihood_of(specification: Specification, particles: int | None) -> Likelihood:
    """As `likelihood`."""
    specification, engine = replace(specification, need_likelihood=True), as_engine(specification.engine)
    if particles is not None and not (engine.is_random and isinstance(particles, Integral) and particles > 1):
        raise InputError(
            f"{Argument('particles')} takes a whole number of 2 or more, with {Argument('engine', 'stochastic')}.",
            argument="particles",
        )
    with one_blas_thread():
        problem = specification.problem(
            specification.joined[0], Ode() if engine.is_random else engine, fits_start=False
        )
        particle_filter = ParticleFilter.of(engine, problem.streams, problem.setup) if engine.is_random else None
        return likelihood_at(problem, problem.unknowns.first, particle_filter, particles)


def _by_simulation(specification: Specification, engine: Engine, procedure: Procedure) -> Fit:
    """The methods that draw their points by chance, and on the stochastic engine need a filter."""
    setup, names, notes = specification.joined[0], names_of(specification.frees), []
    if not names:
        raise InputError(f"Nothing is free. Name what to fit with {Argument('free')}.", argument="free")
    for name, flow in specification.model.flows.items():
        if flow.timing and not flow.stages and not flow.timing.parameters.isdisjoint(names):
            setup = setup.with_fixed_stages()
            notes.append(f"{name} keeps {setup.model.flows[name].stages} Erlang stages, so its sd follows its mean.")
    setup = replace(setup, notes=(*notes, *setup.notes))
    most = MOST_UNKNOWNS if procedure.method == ITERATED_FILTERING else limits.SAMPLED.most
    problem = specification.problem(setup, Ode() if engine.is_random else engine, fits_start=True, most_values=most)
    problem = for_drawing(problem)
    if procedure.method == ITERATED_FILTERING:
        bootstrap = ParticleFilter.of(engine, problem.streams, problem.setup)
        return iterated_filtering(problem, bootstrap, procedure.starts, procedure.steps)
    limits.SAMPLED.check(problem.unknowns.count_for_limits)
    if isinstance(engine, Ode):  # a sampler takes no derivatives, so it needs fewer digits
        problem = replace(problem, engine=replace(engine, tolerance=min(engine.tolerance, 1e-7)))
    particle_filter = ParticleFilter.of(engine, problem.streams, problem.setup) if engine.is_random else None
    surface = Surface(problem, particle_filter, _FIRST_PARTICLES if particle_filter else 1)
    return posterior_of(surface, priors_of(setup, problem.unknowns, specification.frees), procedure.steps)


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
        latest = setup.with_tracks(result._without_draws.tracks)
    return min(fits.values(), key=lambda each: each.aic)
