"""One simulation, fully resolved, and what an engine must offer to run it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

from pendula import limits
from pendula.data import DEFAULT_AWAY, AgeGroups, Commuting, Floats, Regions
from pendula.engines.state import State
from pendula.engines.travel import changes_of, commuting_at
from pendula.engines.values import TimeVarying, at_knots
from pendula.model import Equations, Model, equations_of, stage_count, stage_counts_between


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

    def at(self, time: float) -> Floats:
        return self.parameters if self.slopes is None else self.parameters + self.slopes * (time - self.since)


Review: TypeAlias = Callable[[Conditions, Floats], Conditions]
"""From the planned conditions and the results so far, `[run, output, time, group, region]`, to the actual ones."""


class Policy(Protocol):
    """Changes conditions while a simulation runs, on any engine."""

    @property
    def times(self) -> Sequence[float]:
        """When it must be asked. It is also asked at the start and wherever a parameter's schedule has a knot."""

    @property
    def needs_single_runs(self) -> bool:
        """Whether commuting may come to differ between runs, which then cannot share a batch."""

    def start(self, setup: "Setup", runs: range) -> Review: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """Built by `prepare`. Loops that call an engine many times change one with `dataclasses.replace`.

    `state` is the start, in any stages: `people_of` has it in those of `equations`. `record` names compartments,
    and flows or sums of flows, which are counted up from the start. `times` rise from the state's time or later.
    A dated run has the `origin` at whose end t is 0, and `known_until`, the last date of each of its covariates.
    `observing` holds values that only observations use, though the model has no such parameters.
    """

    model: Model
    regions: Regions
    commuting: Commuting | None = None
    away: float = DEFAULT_AWAY
    ages: AgeGroups | None = None
    parameters: Mapping[str, TimeVarying]
    state: State
    times: Floats
    record: tuple[str, ...]
    runs: int = 1
    seed: int = 0
    policy: Policy | None = None
    notes: tuple[str, ...] = ()
    origin: pd.Timestamp | None = None
    known_until: Mapping[str, pd.Timestamp] = field(default_factory=dict)
    observing: Mapping[str, TimeVarying] = field(default_factory=dict)

    @property
    def tracks(self) -> Mapping[str, TimeVarying]:
        """All the values that an observation may use."""
        return {**self.observing, **self.parameters}

    def with_tracks(self, tracks: Mapping[str, TimeVarying]) -> "Setup":
        parameters, observing = ({name: tracks[name] for name in own} for own in (self.parameters, self.observing))
        return replace(self, parameters=parameters, observing=observing)

    def of_runs(self, runs: Sequence[int]) -> "Setup":
        """These runs as a setup of their own, each with its values, start and random numbers."""
        if runs == range(self.runs):
            return self
        tracks = {name: each.of_runs(runs) for name, each in self.tracks.items()}
        return replace(self.with_tracks(tracks), state=self.state.of_runs(runs), runs=len(runs))

    @cached_property
    def equations(self) -> Equations:
        """With the Erlang stages that the parameters call for, in every run and cell and at every time."""
        return equations_of(self.model, self.stage_counts)

    @cached_property
    def stage_counts(self) -> dict[str, list[int]]:
        """For each timed flow, the numbers of stages that it takes somewhere, in rising order."""
        counts = {}
        for name, flow in self.model.flows.items():
            if flow.timing:
                used = {key: self.parameters[key] for key in flow.timing.parameters}
                found = np.unique(stage_count(flow, at_knots(used))).tolist()
                is_gliding = any(values.smooth and len(values.times) > 1 for values in used.values())
                counts[name] = stage_counts_between(found[0], found[-1]) if is_gliding else found
        return counts

    def with_fixed_stages(self) -> "Setup":
        """The same, but its model states the stages of each timed flow: the middle one in use.

        A fit needs that for an objective without jumps: fix them, search, and ask the unfixed setup with the fitted
        parameters for its `stage_counts` again. The model that comes with it replays the same stages when saved.
        """
        chosen = {name: found[len(found) // 2] for name, found in self.stage_counts.items()}
        flows = {name: replace(flow, stages=chosen.get(name)) for name, flow in self.model.flows.items()}
        return replace(self, model=replace(self.model, flows=flows))

    @cached_property
    def initial(self) -> Floats:
        """The start as [run, compartment, group, region], with one run if all start alike."""
        return self.state.by_compartment(self.model.compartments)

    @cached_property
    def residents(self) -> Floats:
        """N at the start, as [run, group, region]."""
        return self.initial[:, [name in self.model.roles.people for name in self.model.compartments]].sum(axis=1)

    @cached_property
    def changes(self) -> list[float]:
        """When the conditions may change, even beyond the last of `times`."""
        knots = {float(time) for values in self.parameters.values() if len(values.times) > 1 for time in values.times}
        knots.update(changes_of(self.commuting, self.model.time_unit))
        return sorted(knots.union(map(float, self.policy.times if self.policy else ())))

    def age_mixing(self, layer: str | None = None) -> Floats:
        """Who meets whom in one layer of contacts, or in all together."""
        if self.ages is None:
            return np.ones((1, 1))
        return self.ages.layers[layer] if layer else self.ages.mixing

    def mixings(self, layers: Iterable[str | None]) -> Floats:
        """[layer, group, group]."""
        return np.reshape([self.age_mixing(layer) for layer in layers], (-1, self.cells[0], self.cells[0]))

    @property
    def age_shares(self) -> Floats:
        return np.ones(1) if self.ages is None else self.ages.shares

    @cached_property
    def local_shares(self) -> Floats:
        """[group, region], with one column if the regions are alike."""
        return np.ones((1, 1)) if self.ages is None else self.ages.local_shares

    @cached_property
    def age_split(self) -> Floats:
        """[parameter, 1, group, region]: each group's share of what the model has `split_by_age`, and otherwise 1."""
        factors = np.ones((len(self.parameters), 1, *self.local_shares.shape))
        for name in self.model.roles.split_by_age:
            if self.parameters[name].values.shape[2] == 1:
                factors[list(self.model.parameters).index(name), 0] = self.local_shares
        return factors

    @cached_property
    def cells(self) -> tuple[int, int]:
        """The numbers of groups and regions."""
        return 1 if self.ages is None else len(self.ages.names), len(self.regions.ids)

    @cached_property
    def keeps_population(self) -> bool:
        """Whether each age group holds the same share of every region's residents throughout."""
        expected = self.age_shares[:, None] * self.regions.population
        return self.equations.is_closed and bool((np.abs(self.residents - expected) <= 1e-9 * expected).all())

    def require_few_steps(self, step: float | None) -> None:
        if step is not None:
            limits.STEPS.check((self.times[-1] - self.state.time) / step)

    def initial_of(self, runs: range) -> Floats:
        chosen = self.initial if len(self.initial) == 1 else self.initial[runs.start : runs.stop]
        return np.broadcast_to(chosen, (len(runs), *self.initial.shape[1:]))

    def people_of(self, runs: range) -> Floats:
        """The start as [run, stage, group, region], in the stages of `equations`."""
        start = self.state.of_runs(runs)
        if start.stages == self.equations.states:
            return start.people
        return start.in_stages(
            self.equations, {name: each.at(start.time, runs)[0] for name, each in self.parameters.items()}
        )

    def conditions_at(self, time: float, runs: range) -> Conditions:
        values, slopes = np.empty((len(self.parameters), len(runs), *self.cells)), None
        for row, name in enumerate(self.model.parameters):
            values[row], slope = self.parameters[name].at(time, runs)
            if slope is not None:
                slopes = np.zeros_like(values) if slopes is None else slopes
                slopes[row] = slope
        if self.ages is not None:
            values, slopes = values * self.age_split, None if slopes is None else slopes * self.age_split
        return Conditions(time, values, slopes, self.commuting_at(time), self.away)

    def commuting_at(self, time: float) -> Commuting | None:
        """Steady flows, scaled by that time's mobility."""
        return commuting_at(self.commuting, time, self.model.time_unit)

    def random_stream(self, key: int) -> np.random.SeedSequence:
        """The stream of the run with this key: the same alone, in any batch and on any worker."""
        return np.random.SeedSequence(self.seed, spawn_key=(key,))


class Stepper(Protocol):
    """Some runs in progress."""

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        """Go on from `conditions.since` to `until`, and fill `out[run, output, row, group, region]` for `rows`.

        The rows are those whose times lie after `since` and up to `until`. The first call has `since` and
        `until` both at the start, and its rows are those at that time, if any.
        """

    def state(self) -> State:
        """Where the runs stand. An engine that starts from it goes on as this one would."""


class Engine(Protocol):
    @property
    def is_random(self) -> bool:
        """Whether runs with the same start and parameters differ by chance."""

    def runs_per_part(self, setup: Setup) -> int:
        """How many runs to start together. It must not depend on the workers, or results would."""

    def start(self, setup: Setup, runs: range) -> Stepper: ...
