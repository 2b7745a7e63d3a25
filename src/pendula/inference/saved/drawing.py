"""From a fit to its saved form. Each draw is run again, or filtered, up to the end of the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.engines import Setup, State, joined, run_with_state
from pendula.errors import InputError
from pendula.inference.filtering.surface import Surface
from pendula.inference.problem import Problem
from pendula.inference.saved.draws import Draws, Kind
from pendula.inference.saved.reports import StreamFormat, streams_in
from pendula.inference.saved.saved_fit import SavedFit
from pendula.model import Model, Observation, summands
from pendula.observation import NegativeBinomial, ObservedStream, Stream, Tracks
from pendula.parallel import map_parts

_CELLS, _FEWEST = 20_000, 50
"""Draws × groups × regions, which keeps a file to a few megabytes; and the fewest draws all the same."""
_CELLS_PER_PART = 10_000
_LOST_REPORTS = 1e-3
"""A history reaches so far back that only this share of a delay lies beyond it."""
_WEEKS_SHOWN, _VALUES_SHOWN = 8, 250_000
"""It has so many weeks more, for figures, or fewer where draws and cells are many."""


def affordable(problem: Problem, most: int) -> int:
    """How many draws to keep."""
    return int(np.clip(_CELLS // prod(problem.setup.cells), _FEWEST, most))


def at_point(surface: Surface, point: Floats) -> SavedFit:
    """Without draws."""
    streams, candidates = surface.problem.streams, surface.problem.candidates(point[None])
    setup = candidates.setup
    return SavedFit(
        definition=setup.model,
        regions=setup.regions,
        groups=setup.ages.names if setup.ages else (),
        ages=setup.ages,
        known_until=setup.known_until,
        tracks=setup.tracks,
        state=setup.state,
        origin=streams.clock.origin,
        end=streams.clock.days(len(streams.days) - 1)[-1],
        away=None if setup.commuting is None else setup.away,
        engine=surface.filter.engine if surface.filter else candidates.engine,
        last_commuting=setup.commuting_at(streams.days[-1]),
        had_mobility=setup.commuting is not None and setup.commuting.mobility is not None,
    )


def _forms(problem: Problem, point: Floats) -> dict[str, StreamFormat]:
    streams, forms = problem.streams, {}
    for position, stream in enumerate(streams.series):
        observation = None if stream.source in problem.setup.model.observations else stream.observation
        if problem.is_least_squares:
            observation = _by_residuals(stream, problem.moments(point[None])[position].mean[0])
        forms[stream.source] = StreamFormat(
            "week" if stream.cases.counts == "incidence7" else stream.period,
            stream.weekdays,
            observation,
            tuple(each.groups for each in streams.series if each.source == stream.source),
            stream.cases.counts
            if stream.is_per_head and not (observation or stream.distribution.is_for_counts)
            else None,
            stream.is_total,
        )
    return forms


def _by_residuals(stream: ObservedStream, fitted: Floats) -> Observation:
    """After plain squares the errors are negative binomial as the residuals suggest, or normal for shares."""
    pairs = np.array([stream.values, fitted]) / stream.per_person
    pairs = np.diff(pairs, axis=1) if stream.is_running_total else pairs
    observed, expected = pairs[:, (pairs >= 0).all(axis=0)]
    if stream.regions.population.max() <= 1:
        sd = np.linalg.norm(observed - expected) / np.sqrt(max(len(observed), 1))
        return stream.observation.with_errors("normal", float(sd) or 1e-12)
    errors = NegativeBinomial.fitted(observed, expected + NegativeBinomial.background)
    return stream.observation.with_errors("negbin", errors.spread)


@dataclass(frozen=True, eq=False)
class _Job:
    """`staged` is the model with the Erlang stages of the first point, and `times` are those of the history.

    If it begins before time 0, it has the `earlier` times too.
    """

    surface: Surface
    staged: Model
    record: tuple[str, ...]
    times: Floats
    earlier: Floats


def with_draws(fit: SavedFit, surface: Surface, best: Floats, points: Floats, kind: Kind) -> SavedFit:
    """With a filter, a last state is one of its particles. On a random engine without one, each replicate is a draw.

    `points` are as `plausible_points` gives them: first those for the values and the start, then those for the end.
    """
    problem, forms = surface.problem, _forms(surface.problem, best)
    setup, clock, times = problem.setup, problem.streams.clock, problem.streams.days
    streams, cells = streams_in(setup.model, forms), prod(setup.cells)
    shown = 7 * int(np.clip(_VALUES_SHOWN // (7 * len(points[0]) * cells), 1, _WEEKS_SHOWN))
    size = 1 if problem.goes_singly else max(_CELLS_PER_PART // (cells * surface.particles), 1)
    batches = np.array_split(points, -(-len(points[0]) // size), axis=1)
    recorded = [name for each in streams for name in each.observation.recorded]
    known_from = {name: problem.start.known_from(name) for name in recorded}
    known_from = {name: time for name, time in known_from.items() if time > -np.inf}
    before, day = round(-min(known_from.values(), default=0) * clock.unit_days), 1 / clock.unit_days
    reach = _reach(streams, problem.tracks(points[0]), day, before + len(times))
    earlier = np.arange(-min(before, reach, 1 + reach + shown - len(times)), 0).astype(float) * day
    record = dict.fromkeys([*setup.record, *recorded, *filter(None, [setup.model.case_flow])])
    staged = problem.candidates(best[None]).setup.with_fixed_stages().model
    job = _Job(surface, staged, tuple(record), times[-1 - reach - shown :], earlier)
    found = list(
        map_parts(_followed, job, list(enumerate(batches)), "Keeping the draws", resumable=bool(surface.filter))
    )
    if not any(map(len, found)):
        raise InputError("With none of the fitted values can the filter follow the data. Allow for more noise.")
    first = found[0]
    draws = replace(
        first,
        kind=kind,
        known_from=known_from,
        values=pd.concat([each.values for each in found], ignore_index=True),
        tracks={
            name: replace(track, values=np.concatenate([each.tracks[name].values for each in found], axis=1))
            for name, track in first.tracks.items()
        },
        first=_plain(joined([each.first for each in found])),
        last=_plain(joined([each.last for each in found])),
        history={name: np.concatenate([each.history[name] for each in found]) for name in job.record},
    )
    return replace(fit, forms=forms, draws=draws)


def _reach(streams: Sequence[Stream], tracks: Tracks, day: float, most: int) -> int:
    """The days from which reports may still be on their way."""
    lags = (stream.lags(tracks, day, most) for stream in streams if stream.observation.timing)
    return max((int((each.cumsum(axis=1) < 1 - _LOST_REPORTS).sum(axis=1).max()) for each in lags), default=0)


def _followed(job: _Job, part: tuple[int, Floats]) -> Draws:
    (number, (points, anchors)), problem = part, job.surface.problem
    candidates = problem.candidates(anchors)
    setup = replace(candidates.setup, record=job.record)
    if problem.engine.is_random:  # all points must have the same stages, and each its own random numbers
        setup = replace(setup, model=job.staged, state=replace(setup.state, keys=(number * setup.runs,)))
    if job.surface.filter:
        history, last, kept = _filtered(job, setup, number)
    else:
        history, last = run_with_state(replace(setup, times=job.times), candidates.engine)
        kept = np.arange(setup.runs)
    own = kept % len(points)
    if len(job.earlier):
        before = np.stack([candidates.earlier(name, job.earlier) for name in job.record], axis=1)
        history = np.concatenate([history[:, :, :1] + before, history], axis=2)
    for position, name in enumerate(job.record):
        history[:, position] -= history[:, position, -1:] * (summands(name)[0] in setup.model.flows)
    drawn = problem.candidates(points).setup
    setup = replace(setup.with_tracks(drawn.tracks), state=drawn.state)
    fitted = {block.name for block in problem.unknowns.blocks if block.role == "parameter"}
    return Draws(
        kind="none",
        values=pd.DataFrame([problem.unknowns.named(point) for point in points], range(len(points))).iloc[own],
        tracks={
            name: replace(each, values=each.values[:, own]) for name, each in setup.tracks.items() if name in fitted
        },
        first=State(time=0.0, people=setup.people_of(range(setup.runs))[kept], stages=setup.equations.states),
        last=replace(last, people=last.people[kept]),
        history=dict(zip(job.record, history[kept].swapaxes(0, 1), strict=True)),
        is_filtered=job.surface.filter is not None,
    )


def _filtered(job: _Job, setup: Setup, number: int) -> tuple[Floats, State, np.ndarray]:
    """The history, the last state, and the runs whose particles could give every report."""
    assert job.surface.filter is not None
    random = np.random.default_rng(setup.random_stream(number))
    found = job.surface.filter.run(setup, job.surface.particles, random, keeps=True, history=len(job.times))
    assert found.history is not None and found.last is not None
    is_flow = np.array([summands(name)[0] in setup.model.flows for name in job.record])
    history = np.where(is_flow[:, None, None, None], found.history.cumsum(axis=2), found.history)
    return history, found.last, np.flatnonzero(np.isfinite(found.log_likelihood).all(axis=(1, 2)))


def _plain(state: State) -> State:
    """Runs that go on from it take their random numbers from their own seed."""
    return replace(state, people=np.maximum(state.people, 0), keys=None, memory=())
