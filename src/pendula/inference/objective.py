"""The objective function: from a point among the unknowns to runs of the model, and from those to a deviance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pendula.data import Floats
from pendula.engines import Engine, Setup, TimeVarying, run, run_part
from pendula.errors import InputError
from pendula.inference.initial_state.from_cases import InitialState
from pendula.inference.parameters.engine_settings import with_setting
from pendula.inference.parameters.vector import AWAY, REPORTING, START, Unknowns
from pendula.observation import Loss, Observations
from pendula.parallel import map_parts


@dataclass(frozen=True, eq=False)
class Candidates:
    """Some points made ready to run. `reporting` is [point, region].

    `earlier(flow, times)` gives the events before time 0, as `InitialState.events` does.
    """

    setup: Setup
    engine: Engine
    reporting: Floats
    earlier: Callable[[str, Floats], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Objective:
    """`targets[series, date, region]` marks the values to match.

    On a random engine a point stands for the mean of `setup.runs` replicates. Replicate k has the same random
    stream at every point, so that the loss is a function of the point.
    """

    setup: Setup
    engine: Engine
    observations: Observations
    targets: np.ndarray
    start: InitialState
    unknowns: Unknowns
    loss: Loss
    reporting: Floats

    @cached_property
    def _units(self) -> Floats:
        """What one unit of the loss is, for each target: losses for counts take people, not rates."""
        per_person = np.array([series.per_person for series in self.observations.series])[:, None]
        return np.broadcast_to(per_person if self.loss.is_for_counts else 1.0, self.targets.shape)[self.targets]

    @cached_property
    def observed(self) -> Floats:
        return self.observations.values[self.targets] / self._units

    def through(self, rows: int) -> "Objective":
        """The same objective on the first rows only."""
        shorter = self.observations.through(self.observations.dates[rows - 1])
        return replace(self, observations=shorter, targets=self.targets[:, :rows])

    def candidates(self, points: Floats) -> Candidates:
        tracks, engine, away = dict(self.setup.parameters), self.engine, self.setup.away
        placed: dict[tuple[str, str | None], Floats] = {}
        reporting, factor = np.tile(self.reporting, (len(points), 1)), np.ones((1, 1))
        for block, values in zip(self.unknowns.blocks, self.unknowns.values(points), strict=True):
            if block.role == "parameter":
                tracks[block.name] = block.track(values.swapaxes(0, 1), tracks, self.setup)
            elif block.role == "compartment":
                placed[block.name, block.group] = values[:, 0]
            elif block.role == REPORTING:
                reporting[:] = values[:, 0]
            elif block.role == START:
                factor = values[:, 0]
            elif block.role == AWAY:
                away = np.unique(values).item()
            else:
                engine = with_setting(engine, block.name, values.item())
        reporting, by_cell = self.ascertainment(tracks, reporting)
        state = self.start.state(tracks, by_cell, factor, placed)
        runs = self.setup.runs if engine.is_random else len(points)
        setup = replace(self.setup, parameters=tracks, state=state, runs=runs, away=away)
        return Candidates(setup, engine, reporting, partial(self.start.events, tracks, by_cell, factor))

    def ascertainment(self, tracks: Mapping[str, TimeVarying], reporting: Floats) -> tuple[Floats, Floats]:
        """[point, region]: the share of the main series' cases that are reported. Then that for the start's cases."""
        return reporting, reporting

    def outputs(self, points: Floats, times: Floats, record: tuple[str, ...]) -> tuple[Floats, Floats]:
        """[run, output, time, region] and the reporting shares: a run a point, or the replicates of one point."""
        aways = points[:, self.unknowns.of_role("away")].sum(axis=1)
        if (aways == aways[:1]).all():
            return self._outputs(points, times, record)
        # The runs of a batch share one mixing matrix.
        batches = [np.flatnonzero(aways == away) for away in np.unique(aways)]
        values, shares = zip(*(self._outputs(points[batch], times, record) for batch in batches), strict=True)
        order = np.argsort(np.concatenate(batches))
        return np.concatenate(values)[order], np.concatenate(shares)[order]

    def _outputs(self, points: Floats, times: Floats, record: tuple[str, ...]) -> tuple[Floats, Floats]:
        candidates = self.candidates(points)
        setup = replace(candidates.setup, times=times, record=record)
        values = (
            run(setup, candidates.engine)
            if self.engine.is_random
            else run_part(setup, candidates.engine, range(setup.runs))
        )
        return values[:, :, :, 0] if setup.ages is None else values.sum(axis=3), candidates.reporting

    def curves(self, points: Floats, observations: Observations | None = None) -> Floats:
        """What would be reported, as [run, series, date, region], with runs as in `outputs`."""
        observations = observations or self.observations
        return observations.read(*self.outputs(points, observations.times, self.setup.record))

    def at_targets(self, curves: Floats) -> Floats:
        return curves[:, self.targets] / self._units

    def expected(self, points: Floats) -> Floats:
        """[point, target]. The points of one call share their steps, so their differences are smooth."""
        if not self.engine.is_random:
            return self.at_targets(self.curves(points))
        return np.array([self.at_targets(self.curves(point[None])).mean(axis=0) for point in points])

    def batches(self, count: int, spare: int = 0) -> list[slice]:
        size = 1 if self.engine.is_random else max(self.engine.runs_per_part(self.setup) - spare, 2)
        return [slice(first, first + size) for first in range(0, count, size)]

    def losses(self, points: Floats) -> Floats:
        """Infinite where the model cannot be run."""
        parts = [points[batch] for batch in self.batches(len(points))]
        return np.concatenate(list(map_parts(_losses, self, parts, resumable=self.engine.is_random)))

    def loss_at(self, point: Floats) -> float:
        return float(self.losses(point[None])[0])


def _losses(objective: Objective, points: Floats) -> Floats:
    try:
        expected = objective.expected(points)
    except InputError:
        if len(points) == 1:
            return np.array([np.inf])
        return np.concatenate([_losses(objective, point[None]) for point in points])
    return np.nan_to_num(
        (objective.loss.residuals(objective.observed, expected) ** 2).sum(axis=1), nan=np.inf, posinf=np.inf
    )
