"""What a model's definition says before any simulation: R0, thresholds and equilibria."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from pendula.analysis.intervals import affordable_draws, intervals_of
from pendula.analysis.populations import one_region, prepare_analysis
from pendula.analysis.reproduction.disease_free import as_it_starts, before_disease
from pendula.analysis.reproduction.next_generation import Linearisation, linearise
from pendula.analysis.reproduction.numbers import contributions, growth_rate, spectral_radius
from pendula.analysis.reproduction.thresholds import herd_immunity, immunity_needed, present_in
from pendula.analysis.result import Analysis
from pendula.data import AgeGroups, Commuting, Regions
from pendula.engines import Fitted, Schedule, Setting, Setup, Value, fit_in
from pendula.errors import Argument, listed
from pendula.model import DECLARE_INFECTED, ModelLike


def analyze(
    model: ModelLike | Fitted,
    population: Regions | float | None = None,
    *,
    commuting: Commuting | None = None,
    away: float | None = None,
    ages: AgeGroups | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    time: float | None = None,
) -> Analysis:
    """R0 by the next-generation matrix, with its thresholds, and the equilibria with their stability.

    The arguments are those of `simulate`, but without a population the states are shares of 1. If `initial`
    places the infected, R0 is that of this start; otherwise vaccination that wanes settles first. Whatever
    changes over time is held as it is at `time`: by default 0, or a fit's last day. A fit's draws give intervals.
    """
    setting, latest, time = Setting(population, commuting, away, ages), time is None, time or 0.0
    if not (fit := fit_in(model)):
        return _analyzed(prepare_analysis(cast(ModelLike, model), setting, parameters, initial, time), time, initial)
    setting, notes = fit.filled(setting, latest=latest)
    values = fit.parameters_under(parameters or {}, setting, latest=latest)
    initial = initial or fit.initial_in(setting.regions_for(fit.model))
    setup = prepare_analysis(fit.model, setting, values, initial, time)
    result = _analyzed(setup, time, initial)
    if fit.uncertainty != "none":
        draws = fit.spread_over(affordable_draws(setup), at_most_once=True)
        drawn = draws.parameters_under(parameters or {}, setting, latest=latest)
        result = replace(result, intervals=intervals_of(result._setup, drawn, time))
    said = (*result.notes, *notes, *fit.doubts())
    return replace(result, notes=said, uncertainty=fit.uncertainty, warnings=tuple(fit.warnings))


def _analyzed(setup: Setup, time: float, initial: Mapping[str, Value] | None) -> Analysis:
    """R0 is that of the start if the user has placed the infected, or if settling would empty a susceptible class."""
    model, system, pooled = setup.model, linearise(setup, time), one_region(setup, time)
    r0 = at_start = settled = float(spectral_radius(system)[0])
    if (held := as_it_starts(setup)) is not setup:
        at_start = float(spectral_radius(first := linearise(held, time))[0])
        own = system.dynamics.mask(model.roles.susceptible)
        is_emptied = (system.free.states[:, own] < 1e-6 * before_disease(setup, system.dynamics)[:, own]).any()
        if is_emptied or set(model.roles.infected).intersection(initial or ()):
            setup, system, r0 = held, first, at_start
    present = present_in(system)
    coordinates = {"region": np.array(setup.regions.ids, dtype=object)}
    if setup.ages is not None:
        coordinates["group"] = np.array(setup.ages.names, dtype=object)
    shape = [len(labels) for labels in coordinates.values()]
    shares = {
        name: (list(coordinates), part.T.reshape(shape)) for name, part in contributions(system)._asdict().items()
    }
    residents = (setup.regions.population * setup.local_shares).T
    shares["share_of_people"] = (list(coordinates), (residents / residents.sum()).reshape(shape))
    return Analysis(
        model=model,
        regions=setup.regions,
        r0=r0,
        r0_at_start=at_start,
        r0_settled=settled,
        growth_rate=growth_rate(system),
        herd_immunity=herd_immunity(system, r0),
        herd_immunity_alone={name: immunity_needed(system, [name]) for name in present if len(present) > 1},
        contributions=xr.Dataset(shares, coordinates),
        notes=(*pooled.notes, *_assumptions(system, present, r0)),
        _setup=setup,
        _pooled=pooled,
        _time=time,
    )


def _assumptions(system: Linearisation, present: list[str], r0: float) -> Iterator[str]:
    model, roles = system.setup.model, system.setup.model.roles
    if not system.free.settled.all():
        yield "Without the disease this population never settles with anyone susceptible, so R0 is that of its start."
    if r0 == 0 and (empty := [name for name in roles.susceptible if name not in present]):
        yield f"Nobody is in {listed(empty)}. To put people there, give {Argument('initial', {empty[0]: ...})}."
    if system.imported:
        yield f"{listed(dict.fromkeys(system.imported))} brings in cases while nobody is infected. R0 leaves these out."
    if system.steep:
        yield f"{system.steep[0]} rises faster than any multiple of the infected while they are few."
    elif np.isinf(r0):
        yield f"Some of the infected ({listed(roles.infected)}) stay so for ever. Is that meant? {DECLARE_INFECTED}"
    if len(system.setup.equations.states) > len(model.compartments):
        yield "The growth rate and eigenvalues are those of the equations, in which stages stand in for durations."
