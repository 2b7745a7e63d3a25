"""A fitting problem: from points among the unknowns to runs of the model, and from those to one likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from pendula.analysis import CASES
from pendula.data import Floats, Subject, Tables
from pendula.engines import Engine, Ode, Setup, TimeVarying, run, run_part
from pendula.errors import InputError
from pendula.inference.hierarchical.prior import JointPrior
from pendula.inference.initial_state.earlier_wave import IMMUNE
from pendula.inference.initial_state.from_cases import InitialState
from pendula.inference.parameters.engine_settings import with_setting
from pendula.inference.parameters.vector import AWAY, HISTORY, SPREAD, START, Unknowns
from pendula.model import Number, names_in
from pendula.observation import Moments, Streams, Tracks
from pendula.parallel import map_parts

LIKELIHOOD = "likelihood"
_MOST_POINTS, _CELLS_PER_BATCH = 512, 1024


@dataclass(frozen=True, eq=False)
class Candidates:
    """Some points made ready to run. `earlier(flow, times)` gives the events before time 0."""

    setup: Setup
    engine: Engine
    earlier: Callable[[str, Floats], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """`loss` is the shorthand that stands for all the observations of an optimiser's fit, or else `LIKELIHOOD`.

    On a random engine a point stands for the mean of `setup.runs` replicates. Replicate k has the same random
    stream at every point, so that the likelihood is a function of the point.
    """

    setup: Setup
    engine: Engine
    tables: Tables
    streams: Streams
    start: InitialState
    unknowns: Unknowns
    loss: str

    @property
    def is_least_squares(self) -> bool:
        """Whether the errors are normal with one sd, which only the residuals tell."""
        return self.loss == "squares"

    @property
    def subject(self) -> Subject:
        """What sentences call the first series. The name of a flow or a compartment is no noun."""
        subject, model = self.tables.subject, self.setup.model
        is_part = subject.name in {*model.flows, *model.compartments} - {*model.observations, "cases"}
        return replace(subject, name=f"counts of {subject.name}") if is_part else subject

    @cached_property
    def noise(self) -> np.ndarray:
        """The coordinates that only set the spread of the errors, or of a prior, and leave every mean alone."""
        in_means = set[str]().union(*(flow.names for flow in self.setup.model.flows.values()))
        in_means = in_means.union(*(stream.observation.names_in_mean for stream in self.streams.series))
        names = self._in_spreads - in_means
        return self.unknowns.where(lambda block: block.role == SPREAD or (block.name in names and not block.integer))

    @cached_property
    def report_scales(self) -> dict[int, int]:
        """The coordinates that only set the mean of a declared observation, each with the position of its stream."""
        model, unknowns, found = self.setup.model, self.unknowns, dict[int, int]()
        in_flows = set[str]().union(*(flow.names for flow in model.flows.values()))
        for position, stream in enumerate(self.streams.series):
            if stream.source in model.observations and stream.tested is None:
                timing = stream.observation.timing
                names = stream.observation.names_in_mean - in_flows - set(timing.parameters if timing else ())
                own = np.isin(unknowns.labels, list(names)) & ~unknowns.logarithmic & ~unknowns.integer
                found |= dict.fromkeys(np.flatnonzero(own)[:1].tolist(), position)
        return found

    @cached_property
    def prior(self) -> JointPrior:
        return JointPrior(self.unknowns)

    @cached_property
    def moves_spread(self) -> bool:
        """Whether the other coordinates move a spread too, as they do a binomial's trials."""
        follows_mean = any(each.observation.has_trials or each.observation.uses_mean for each in self.streams.series)
        return follows_mean or (self.unknowns.where(lambda block: block.name in self._in_spreads) & ~self.noise).any()

    @property
    def doubts_immune(self) -> bool:
        """Whether a wave of any size may have gone before the first row."""
        return self.start.immune_range is not None and not self.start.immune_range.is_first_rise

    @property
    def leaves_immune_open(self) -> bool:
        """Whether they are held at few, though the cases allow more than five in six."""
        return bool(self.unknowns.held.any() and self.start.immune_range and self.start.immune_range.reach > 0.3)

    def without_chance(self) -> "Problem":
        """On the ODE in place of a random engine, none of whose settings may be free."""
        if not self.engine.is_random:
            return self
        return replace(self, engine=Ode(tolerance=1e-9), setup=replace(self.setup, runs=1))

    def with_immune_held(self) -> "Problem":
        """At one in a thousand: with none, a small change would be lost among those who are taken back."""
        assert self.start.immune_range
        few = self.start.immune_range.position_of(1e-3).max(keepdims=True)[None]
        return self._with_immune(first=few, regions=(None,), bounds=(few.item(), few.item() + 1e-3), is_held=True)

    def with_immune_free(self, first: Floats | None = None) -> "Problem":
        """From the positions `first[1, region]` on. By default as they are, unless held.

        Then they begin at three in four, or at one in twenty if the cases rise from few and may need all the others.
        """
        if first is None:
            if not (self.unknowns.held.any() and self.start.immune_range):
                return self
            first = np.full((1, 1), 0.01 if self.start.immune_range.rises_from_few else 0.25)
        return self._with_immune(first=first, bounds=(0, 1), is_held=False)

    def with_immune_range(self, **changes: Any) -> "Problem":
        assert self.start.immune_range
        return replace(self, start=replace(self.start, immune_range=self.start.immune_range._replace(**changes)))

    def _with_immune(self, **changes: Any) -> "Problem":
        blocks = [replace(block, **changes) if block.name == IMMUNE else block for block in self.unknowns.blocks]
        return replace(self, unknowns=Unknowns(blocks))

    def tracks(self, points: Floats) -> dict[str, TimeVarying]:
        """The parameters of the model and of its observations, with a run for each point."""
        tracks = dict(self.setup.tracks)
        for block, values in zip(self.unknowns.blocks, self.unknowns.values(points), strict=True):
            if block.role == "parameter":
                tracks[block.name] = block.track(values.swapaxes(0, 1), tracks, self.setup)
        return tracks

    def candidates(self, points: Floats) -> Candidates:
        """The points must share their engine's settings and `away`."""
        tracks, engine, away, factor = self.tracks(points), self.engine, self.setup.away, np.ones((1, 1))
        placed: dict[tuple[str, str | None], Floats] = {}
        of_start: dict[str, TimeVarying] = {}
        for block, values in zip(self.unknowns.blocks, self.unknowns.values(points), strict=True):
            if block.role == "compartment":
                placed[block.name, block.group] = values[:, 0]
            elif block.role == START and block.name == START:
                factor = values[:, 0]
            elif block.role in (START, HISTORY):
                of_start[block.name] = TimeVarying(np.zeros(1), values[None])
            elif block.role == AWAY:
                away = np.unique(values).item()
            elif block.role == "setting":
                engine = with_setting(engine, block.name, values.item())
        setup, shares = self.setup.with_tracks(tracks), self.ascertainment(tracks, len(points), self.start.is_by_age)
        parameters = {**setup.parameters, **of_start}
        state, runs = self.start.state(parameters, shares, factor, placed), len(points)
        setup = replace(setup, state=state, runs=self.setup.runs if engine.is_random else runs, away=away)
        return Candidates(setup, engine, partial(self.start.events, parameters, shares, factor))

    def ascertainment(self, tracks: Tracks, runs: int, by_age: bool = False) -> Floats:
        """[run, region]: the main series' mean share. `by_age`, the regions of one group follow those of another."""
        streams, (groups, regions) = self.streams, self.setup.cells
        observation = streams.main.observation
        if observation.ascertainment == Number(1) and observation.is_plain and not streams.main.groups:
            return np.ones((runs, regions))
        shares = np.zeros((runs, groups, regions))
        for stream in streams.main_parts:
            by_part = (each.mean(axis=1) for each in stream.shares(tracks, streams.days[1:]))
            shares[:, list(stream.groups) or slice(None)] = sum(map(np.multiply, by_part, self._parts))
        return np.maximum(shares.reshape(runs, -1) if by_age else (shares * self.setup.local_shares).sum(axis=1), 1e-9)

    def outputs(self, points: Floats, times: Floats, record: tuple[str, ...]) -> tuple[Floats, Tracks]:
        """[run, output, time, group, region] and the tracks: a run a point, or the replicates of one point."""
        aways = points[:, self.unknowns.of_role(AWAY)].sum(axis=1)
        if (aways != aways[:1]).any():  # the runs of a batch share one mixing matrix
            batches = [np.flatnonzero(aways == away) for away in np.unique(aways)]
            values = np.concatenate([self.outputs(points[batch], times, record)[0] for batch in batches])
            return values[np.argsort(np.concatenate(batches))], self.tracks(points)
        candidates = self.candidates(points)
        setup, engine = replace(candidates.setup, times=times, record=record), candidates.engine
        return run(setup, engine) if engine.is_random else run_part(setup, engine, range(setup.runs)), setup.tracks

    def runs(self, points: Floats) -> list[Moments]:
        """For each stream [run, row, column], with runs as in `outputs`."""
        return self.streams.moments(*self.outputs(points, self.streams.times, self.streams.record))

    def moments(self, points: Floats) -> list[Moments]:
        """For each stream [point, row, column]. The points of a call share their steps, so differences are smooth."""
        if not self.engine.is_random:
            return self.runs(points)
        means = [[[each.mean(axis=0) for each in own] for own in self.runs(point[None])] for point in points]
        return [Moments(*map(np.array, zip(*own, strict=True))) for own in zip(*means, strict=True)]

    def curves(self, points: Floats) -> Floats:
        """[point, stream, date, column]: what would be reported."""
        return self.streams.curves(self.moments(points))

    def terms(self, points: Floats) -> list[Moments]:
        return self.streams.terms(self.moments(points))

    def means(self, points: Floats) -> Floats:
        """[point, term]"""
        return np.hstack([each.mean for each in self.terms(points)])

    def scores(self, point: Floats) -> Floats:
        """[2, term]: the log-likelihood's derivative by each mean, and its Fisher information."""
        return self.streams.scores(self.terms(point[None]))

    def residuals(self, points: Floats) -> Floats:
        """[point, residual]. While the `noise` is held, their squares add up to −2 log-likelihood and a constant."""
        terms = self.terms(points)
        residuals = self.streams.residuals(terms)
        if not self.moves_spread:
            return residuals
        return np.hstack([residuals, *(a.spread_residuals(b) for a, b in zip(self.streams.series, terms, strict=True))])

    def losses(self, points: Floats) -> Floats:
        """The sums of the squared `residuals` and the `prior`'s penalty; infinite where the model cannot run."""
        parts = [points[batch] for batch in self.batches(len(points))]
        losses = np.concatenate(list(map_parts(_losses, self, parts, resumable=self.engine.is_random)))
        return losses + self.prior.penalties(points)

    def log_likelihoods(self, points: Floats) -> Floats:
        """Exact, with all constants."""
        return self.streams.log_likelihoods(self.streams.terms(self.moments(points), with_background=False)).sum(axis=1)

    def batches(self, count: int, spare: int = 0) -> list[slice]:
        size = 1 if self.engine.is_random else max(self.engine.runs_per_part(self.setup) - spare, 2)
        return [slice(first, first + size) for first in range(0, count, size)]

    def side_by_side(self, count: int, copies: int = 1) -> list[slice]:
        """Batches of points that can share a setup, each point with so many particles."""
        size = (_CELLS_PER_BATCH if copies == 1 else 16 * _CELLS_PER_BATCH // copies) // prod(self.setup.cells)
        size = 1 if self.goes_singly else int(np.clip(size, 4 if copies == 1 else 1, _MOST_POINTS))
        return [slice(first, first + size) for first in range(0, count, size)]

    @cached_property
    def goes_singly(self) -> bool:
        """Whether each point needs an engine or a mixing of its own."""
        return self.engine.is_random or bool(self.unknowns.of_role(AWAY).any())

    @cached_property
    def _parts(self) -> Floats:
        """The share that each part of the main series' weighted sum has in their plain sum."""
        implied, recorded = self.start.implied, self.streams.main.observation.recorded
        if implied is None or len(recorded) == 1:
            return np.full(len(recorded), 1 / len(recorded) if self.streams.main.is_additive else 1.0)
        yields = np.array([replace(implied, observed=k).first_progression.moments(CASES)[0].mean() for k in recorded])
        return yields / yields.sum()

    @cached_property
    def _in_spreads(self) -> frozenset[str]:
        return frozenset[str]().union(*(names_in(stream.observation.spread) for stream in self.streams.series))


def where_possible(function: Callable[[Floats], Floats], points: Floats, otherwise: float) -> Floats:
    """A batch in which some point cannot be run is halved until that point is alone."""
    try:
        values = function(points)
    except InputError:
        if len(points) == 1:
            return np.array([otherwise])
        return np.concatenate([where_possible(function, half, otherwise) for half in np.array_split(points, 2)])
    return np.where(np.isfinite(values), values, otherwise)


def _losses(problem: Problem, points: Floats) -> Floats:
    return where_possible(lambda batch: (problem.residuals(batch) ** 2).sum(axis=1), points, np.inf)
