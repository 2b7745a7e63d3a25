"""One simulation, fully resolved, and what an engine must offer to run it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from pendula.data import DEFAULT_AWAY, AgeGroups, Commuting, Floats, Regions
from pendula.engines.values import TimeVarying
from pendula.model import Equations, Model, equations_of


@dataclass(frozen=True, eq=False)
class Conditions:
    """What holds from `since` until the next change.

    `parameters[parameter, run, group, region]` is in the model's order. Where `slopes` is given, the values
    at time t are `parameters + slopes * (t - since)`.
    """

    since: float
    parameters: Floats
    slopes: Floats | None
    commuting: Commuting | None
    away: float


Review: TypeAlias = Callable[[Conditions, Floats], Conditions]
"""From the planned conditions and the results so far, `[run, output, time, group, region]`, to the actual ones."""


class Policy(Protocol):
    """Changes conditions while a simulation runs, on any engine."""

    @property
    def times(self) -> Sequence[float]:
        """When it must be asked. It is also asked at time 0 and wherever a parameter's schedule has a knot."""

    @property
    def needs_single_runs(self) -> bool:
        """Whether commuting may come to differ between runs, which then cannot share a batch."""

    def start(self, setup: "Setup", runs: range) -> Review: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """Built by `prepare`. Loops that call an engine many times change one with `dataclasses.replace`.

    `initial[run, compartment, group, region]` has one run if all start alike. `record` names compartments,
    and flows, which are counted up from time 0. `times` rise from 0 or later.
    """

    model: Model
    regions: Regions
    commuting: Commuting | None = None
    away: float = DEFAULT_AWAY
    ages: AgeGroups | None = None
    parameters: Mapping[str, TimeVarying]
    initial: Floats
    times: Floats
    record: tuple[str, ...]
    runs: int = 1
    seed: int = 0
    policy: Policy | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def equations(self) -> Equations:
        return equations_of(self.model)

    @property
    def age_mixing(self) -> Floats:
        return np.ones((1, 1)) if self.ages is None else self.ages.mixing

    @property
    def age_shares(self) -> Floats:
        return np.ones(1) if self.ages is None else self.ages.shares

    @property
    def cells(self) -> tuple[int, int]:
        """The numbers of groups and regions."""
        return len(self.age_shares), len(self.regions)

    @cached_property
    def keeps_population(self) -> bool:
        """Whether every cell holds its share of the region's residents throughout."""
        expected = self.age_shares[:, None] * self.regions.population
        return self.equations.is_closed and bool((np.abs(self.initial.sum(axis=1) - expected) <= 1e-9 * expected).all())

    def initial_of(self, runs: range) -> Floats:
        chosen = self.initial if len(self.initial) == 1 else self.initial[runs.start : runs.stop]
        return np.broadcast_to(chosen, (len(runs), *self.initial.shape[1:]))

    def conditions_at(self, time: float, runs: range) -> Conditions:
        values, slopes = np.empty((len(self.parameters), len(runs), *self.cells)), None
        for row, name in enumerate(self.model.parameters):
            values[row], slope = self.parameters[name].at(time, runs)
            if slope is not None:
                slopes = np.zeros_like(values) if slopes is None else slopes
                slopes[row] = slope
        return Conditions(time, values, slopes, self.commuting, self.away)

    def random_stream(self, run: int) -> np.random.SeedSequence:
        """Run k's own stream: the same alone, in any batch and on any worker."""
        return np.random.SeedSequence(self.seed, spawn_key=(run,))


class Stepper(Protocol):
    """Some runs in progress."""

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        """Go on from `conditions.since` to `until`, and fill `out[run, output, row, group, region]` for `rows`.

        The rows are those whose times lie after `since` and up to `until`. The first call has `since` and
        `until` both 0, and its rows are those at time 0, if any.
        """


class Engine(Protocol):
    def runs_per_part(self, setup: Setup) -> int:
        """How many runs to start together. It must not depend on the workers, or results would."""

    def start(self, setup: Setup, runs: range) -> Stepper: ...
