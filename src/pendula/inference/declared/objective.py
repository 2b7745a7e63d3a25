"""The likelihood of declared observations as an `Objective`, so that every optimiser can maximise it.

−2 log P(y) is split into two squares: the deviance residual's, and that of the best density that any mean could give
y. Only the second lets least squares find a dispersion too (as in McCullagh and Nelder 1989, section 10.5).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pendula.data import Floats
from pendula.engines import Setup, TimeVarying, run, run_part
from pendula.errors import InputError
from pendula.inference.objective import Objective
from pendula.observation import Moments, Observations, Streams

_HIGHEST = {"normal": 30.0}
"""Above any log density of a report, so that both squares are positive. For counts 1 will do."""
_LEAST_MEAN = 1e-30
"""For optimisers, which need a slope even where the model expects nothing."""
_MOST_POINTS, _CELLS_PER_BATCH = 512, 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamObjective(Objective):
    """`targets` marks each report twice, and `expected` gives the two residuals, so the loss is plain squares."""

    observations: Streams

    @cached_property
    def seen(self) -> np.ndarray:
        """[stream, date, region]"""
        return self.targets[: len(self.observations.series)]

    @cached_property
    def observed(self) -> Floats:
        return np.zeros(self.targets.sum())

    def ascertainment(self, tracks: Mapping[str, TimeVarying], reporting: Floats) -> tuple[Floats, Floats]:
        """The first observation's mean share: over all residents, and for a start by age also in each cell."""
        shares, streams = np.zeros((len(reporting), *self.setup.cells)), self.observations
        for stream in streams.series[: streams.main_parts]:
            shares[:, list(stream.groups) or slice(None)] = stream.share(tracks, streams.days[1:]).mean(axis=1)
        whole = reporting * np.maximum((shares * self.setup.local_shares).sum(axis=1), 1e-9)
        is_by_age = self.start.implied is not None and self.start.implied.pools > 1
        return whole, np.maximum(shares, 1e-9).reshape(len(shares), -1) if is_by_age else whole

    def setup_for(self, points: Floats) -> Setup:
        return self.candidates(points).setup

    def moments(self, points: Floats, streams: Streams | None = None) -> Moments:
        """[point, stream, date, region]. On a random engine, the mean of a point's replicates."""
        if len(points) > 1 and self._goes_singly:
            return Moments(*np.concatenate([self.moments(point[None], streams) for point in points], axis=1))
        streams, candidates = streams or self.observations, self.candidates(points)
        setup, engine = replace(candidates.setup, times=streams.times), candidates.engine
        if not engine.is_random:
            return streams.moments(run_part(setup, engine, range(setup.runs)), setup.parameters)
        replicates = streams.moments(run(setup, engine), setup.parameters)
        return Moments(*(each.mean(axis=0, keepdims=True) for each in replicates))

    def curves(self, points: Floats, observations: Observations | None = None) -> Floats:
        assert observations is None or isinstance(observations, Streams)
        return self.moments(points, observations).mean

    def log_likelihoods(self, points: Floats) -> Floats:
        """-inf where the model cannot be run."""
        return self.for_each(lambda batch: self.observations.log_likelihood(self.moments(batch)).sum((1, 2, 3)), points)

    def for_each(self, log_likelihoods: Callable[[Floats], Floats], points: Floats, copies: int = 1) -> Floats:
        """Batch by batch. One in which some point cannot be run is halved until that point is alone."""

        def tried(batch: Floats) -> Floats:
            try:
                return np.nan_to_num(log_likelihoods(batch), nan=-np.inf, neginf=-np.inf)
            except InputError:
                halves = np.array_split(batch, 2)
                return np.concatenate([*map(tried, halves)]) if len(batch) > 1 else np.array([-np.inf])

        return np.concatenate([tried(points[batch]) for batch in self.side_by_side(len(points), copies)])

    def side_by_side(self, count: int, copies: int = 1) -> list[slice]:
        """Batches of points that can share a setup, each point with so many particles."""
        cells = int(np.prod(self.setup.cells))
        size = _CELLS_PER_BATCH // cells if copies == 1 else 16 * _CELLS_PER_BATCH // (cells * copies)
        size = 1 if self._goes_singly else int(np.clip(size, 4 if copies == 1 else 1, _MOST_POINTS))
        return [slice(first, first + size) for first in range(0, count, size)]

    def expected(self, points: Floats) -> Floats:
        mean, spread = self.moments(points)
        signed, rest = [], []
        for k, (stream, values) in enumerate(zip(self.observations.series, self.observations.values, strict=True)):
            reports, own = values[self.seen[k]], Moments(mean[:, k, self.seen[k]], spread[:, k, self.seen[k]])
            actual = stream.log_likelihood(reports, own._replace(mean=np.maximum(own.mean, _LEAST_MEAN)))
            best = stream.log_likelihood(reports, own._replace(mean=np.broadcast_to(reports, own.mean.shape)))
            with np.errstate(invalid="ignore"):
                signed.append(np.sign(own.mean - reports) * np.sqrt(2 * np.maximum(best - actual, 0)))
                rest.append(np.sqrt(2 * (_HIGHEST.get(stream.observation.distribution, 1.0) - best)))
        return np.hstack([*signed, *rest])

    @cached_property
    def _goes_singly(self) -> bool:
        """The runs of a batch share their engine and their mixing."""
        roles = {block.role for block in self.unknowns.blocks}
        return self.engine.is_random or not roles <= {"parameter", "compartment", "start"}
