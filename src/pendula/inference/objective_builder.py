"""From what a user says to a checked `Objective`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pendula import limits
from pendula.data import Floats, Regions
from pendula.engines import Engine, Labels, Ode, Schedule, Setup, Value
from pendula.errors import Argument, InputError, listed
from pendula.inference.initial_state.from_cases import InitialState, initial_state
from pendula.inference.objective import Objective
from pendula.inference.parameters.blocks import Resolver, names_of
from pendula.inference.parameters.vector import AWAY, REPORTING, START, Free, Unknowns
from pendula.observation import Loss, Observations

OWN_STARTS_UP_TO = 40
"""Among more regions the errors of single starts average out, and one factor serves all."""


def objective_of(
    setup: Setup,
    engine: Engine,
    observations: Observations,
    frees: Sequence[Free],
    loss: Loss,
    reporting: Value | Schedule,
    given: Mapping[str, object],
    may_add_helper: bool,
) -> Objective:
    """`given` holds the parameters and initial values that the user set."""
    regions, names = setup.regions, names_of(frees)
    if loss.is_for_counts and regions.population.max() <= 1:
        raise InputError(
            f"The loss {loss.name} is for counts, and these are shares. Use {Argument('loss', 'squares')}.",
            argument="loss",
        )
    shares = _reporting_shares(reporting, regions)
    resolver = Resolver(setup, engine, observations, shares, given)
    blocks = resolver.blocks(frees)
    start = initial_state(setup, observations, given, names)
    if start.observed and observations.dates[0] != observations.clock.origin and not observations.main.is_flow:
        raise InputError(
            f"The first row of {start.observed[0]} is not at time 0, so it does not tell the start. Give "
            f"{Argument('initial', {start.observed[0]: 10})}, or leave out {Argument('time_zero')}.",
            argument="initial",
        )
    has_factor = any(block.role == START for block in blocks)
    if has_factor and not start.implied:
        raise InputError("start scales the infected that the data imply, but here they are given. Fit those instead.")
    # Least squares on a prevalence takes the first row as exact. Otherwise it is as noisy as any other.
    is_noisy = observations.main.is_flow or loss.is_for_counts
    if may_add_helper and is_noisy and start.implied and not has_factor:
        blocks.append(resolver.block(start_factor(engine, len(regions), frees), is_helper=True))
        has_factor = True
    limits.UNKNOWNS.check(sum(block.first.size for block in blocks))
    targets, notes = _targets(observations, start, loss, has_factor)
    return Objective(
        setup=replace(setup, notes=(*setup.notes, *notes)),
        engine=precise(engine, len(regions)),
        observations=observations,
        targets=targets,
        start=start,
        unknowns=Unknowns(tuple(blocks)),
        loss=loss,
        reporting=shares,
    )


def start_factor(engine: Engine, regions: int, frees: Sequence[Free]) -> Free:
    """Among many regions each has its own only if what is fitted lies in the differences between them."""
    compares_regions = any(free.by_region or free.name == AWAY for free in frees)
    return Free(START, by_region=not engine.is_random and (1 < regions <= OWN_STARTS_UP_TO or compares_regions))


def _reporting_shares(given: Value | Schedule, regions: Regions) -> Floats:
    shares = None if isinstance(given, Schedule) else Labels((), regions).array(REPORTING, given, 1.0)
    if shares is None or len(shares) > 1 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError("reporting is the share of cases that are reported. Give a number above 0 and up to 1.")
    return np.broadcast_to(shares[0, 0], len(regions))


def precise(engine: Engine, regions: int) -> Engine:
    """Derivatives by differences need double precision, and a flat valley needs more digits still."""
    if not isinstance(engine, Ode):
        return engine
    return replace(engine, tolerance=min(engine.tolerance, 1e-9 if regions <= OWN_STARTS_UP_TO else 5e-7))


def _targets(
    observations: Observations, start: InitialState, loss: Loss, has_factor: bool
) -> tuple[np.ndarray, list[str]]:
    regions, values, notes = start.setup.regions, observations.values, []
    targets = ~np.isnan(values)
    for position, series in enumerate(observations.series):
        targets[position, series.windows(observations.dates)[0] < observations.clock.origin] = False
        if series.name in (*start.observed, start.setup.model.susceptible) and not (position == 0 and has_factor):
            targets[position, 0] = False
    if (stray := (regions.population == 0) & (values > 0).any(axis=(0, 1))).any():
        notes.append(f"Nobody lives in {listed(np.array(regions.ids)[stray])}, so the cases there are left out.")
    targets &= regions.population > 0
    if loss.is_for_counts and (corrections := targets & (values < 0)).any():
        notes.append(f"The loss {loss.name} is for counts, so {corrections.sum():,} negative values are left out.")
        targets &= ~corrections
    span = f"from {observations.dates[0]:%Y-%m-%d} until {observations.dates[-1]:%Y-%m-%d}"
    if not targets[0].any():
        raise InputError(
            f"There are no values to fit {span}. Choose a longer span with {Argument('since')} and "
            f"{Argument('until')}.",
            argument="since",
        )
    if not (values[:, :, regions.population > 0] > 0).any():
        raise InputError(
            f"There is not one case {span}. Choose another span with {Argument('since')} and {Argument('until')}.",
            argument="since",
        )
    return targets, notes
