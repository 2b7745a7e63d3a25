"""The stochastic engine: its settings, and its runs from one change of conditions to the next."""

from copy import deepcopy
from dataclasses import dataclass
from math import ceil, prod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pendula.data import Commuting, Floats
from pendula.engines.breakpoints import NO_BREAKPOINTS, breakpoints
from pendula.engines.kernels.amounts import make_flows, under, unsound_flow
from pendula.engines.kernels.layout import initial_rows, layout_of, state_of, write_row
from pendula.engines.kernels.mixing import Mixer, make_mixer
from pendula.engines.kernels.random import key_of
from pendula.engines.setup import Conditions, Setup
from pendula.engines.state import State, draws_before
from pendula.engines.stochastic import stepping
from pendula.engines.stochastic.fragile import Closeup, own_shares
from pendula.engines.stochastic.noise import noise_factors, stretches
from pendula.engines.stochastic.routes import routes_of
from pendula.engines.stochastic.tau_leaping import SPARE_ROWS
from pendula.errors import Argument, InputError, require_known
from pendula.parallel import check_cancelled

SOLVERS = ("auto", "exact", "leaps")

_SMALL_POPULATION = 1_000
_MOST_PEOPLE = 1e15
"""Doubles hold every whole number up to here."""
_MOST_WORK = 2e10
"""The events of one run, times the amounts that each makes it compute anew: about a minute."""
_VALUES_PER_PART = 4_000


@dataclass(frozen=True, kw_only=True)
class Stochastic:
    """The engine that moves whole people at random.

    `exact` takes one event at a time (Gillespie's process) and `leaps` is binomial tau-leaping. `auto` is exact
    for small populations and while events are few, and leaps otherwise. Steps are half a day, and shorter
    while the rates call for it; `step` fixes their length instead.
    """

    solver: str = "auto"
    step: float | None = None
    is_random: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_known(self.solver, SOLVERS, "a solver of the stochastic engine")
        if self.step is not None and not 1e-4 <= self.step <= 1:
            raise InputError(f"The stochastic engine cannot take steps of {self.step:g}. Give one from 0.0001 to 1.")

    def runs_per_part(self, setup: Setup) -> int:
        return min(16, _VALUES_PER_PART // (len(setup.equations.states) * prod(setup.cells)))

    def start(self, setup: Setup, runs: range) -> "_Runs":
        return _Runs(self, setup, runs)

    def pace(self, people: float, channels: int) -> stepping.Pace:
        fewest, most = (2, 1024) if self.step is None else [ceil(1 / self.step - 1e-3)] * 2
        if self.solver == "exact" or (self.solver == "auto" and people <= _SMALL_POPULATION):
            return stepping.Pace(float(fewest), float(fewest), np.inf)
        return stepping.Pace(float(fewest), float(most), max(6.0, 100 / channels) if self.solver == "auto" else -1.0)


class _Runs:
    """Each run is computed on its own, so that its neighbours in a batch cannot change even its rounding."""

    def __init__(self, engine: Stochastic, setup: Setup, runs: range) -> None:
        self.setup, equations, cells = setup, setup.equations, prod(setup.cells)
        self.layout, self.routes = layout_of(equations, setup.record), routes_of(equations, setup.record)
        kinds, (groups, regions) = len(equations.contacts), setup.cells
        self.engine, self.is_steady = engine, setup.keeps_population
        self.owner = engine, equations.transitions, setup.regions.population.tobytes(), setup.age_shares.tobytes()
        self._start(setup.state.of_runs(runs), initial_rows(setup, runs).swapaxes(0, 1))
        self.room = stepping.Room(
            *(np.empty((rows, cells)) for rows in (self.layout.states, self.layout.rows, SPARE_ROWS))
        )
        self.flows, self.at_home = make_flows(setup, cells), self._mixer(None, 0.0, regions)
        self.commuting = self.at_home
        self.travel: tuple[Commuting | None, float] = (None, setup.away)
        self.closeup = Closeup(
            flows=make_flows(setup, groups),
            mixer=self._mixer(None, 0.0, 1),
            state=np.empty((self.layout.rows, groups)),
            outside=np.empty((kinds, groups)),
            ages=np.array(setup.age_mixing),
            own_share=np.ones(regions),
            infected=np.empty(regions),
        )

    def _start(self, start: State, rows: Floats) -> None:
        """From `rows[run, row, group, region]`, with the keys and the memory of `start`."""
        setup, (groups, regions), cells = self.setup, self.setup.cells, prod(self.setup.cells)
        kinds, transitions = len(setup.equations.contacts), len(setup.equations.transitions)
        self.time, self.keys = start.time, start.keys or ()
        self.runs: list[stepping.StochasticRun] = []
        self.paces: list[stepping.Pace] = []
        for position, expected in enumerate(rows):
            stream = setup.random_stream(self.keys[position])
            pace = self.engine.pace(headcount(setup, expected[self.layout.people]), transitions * cells)
            run = stepping.StochasticRun(
                key=key_of(stream),
                state=whole_people(expected, stream).reshape(-1, cells),
                imported=np.zeros((kinds, cells)),
                clocks=np.zeros((2, transitions, cells)),
                regional_clocks=np.zeros((regions, 2, transitions, groups)),
                events_left=np.array([_MOST_WORK / (transitions * cells + 100)]),
            )
            run.clocks[1] = run.regional_clocks[:, 1] = draws_before(start.time)
            if memory := start.recalled(self.owner, position):
                before, pace, self.is_steady = memory
                run.imported[:] = before.imported
                if before.key == run.key:  # a copy draws its own waiting times, which have no memory
                    run.clocks[:], run.regional_clocks[:] = before.clocks, before.regional_clocks
            self.runs.append(run)
            self.paces.append(pace)

    def state(self) -> State:
        memory = [(deepcopy(run), pace, self.is_steady) for run, pace in zip(self.runs, self.paces, strict=True)]
        rows = np.hstack([run.state for run in self.runs])
        return state_of(self.setup, self.time, rows, self.keys).remembering(self.owner, memory)

    def reorder(self, indices: ArrayLike) -> None:
        rows = np.array([self.runs[position].state for position in np.ravel(indices)])
        self._start(self.state().select(indices), rows.reshape(*rows.shape[:2], *self.setup.cells))

    def _mixer(self, commuting: Commuting | None, away: float, regions: int) -> Mixer:
        setup, anyone = self.setup, np.ones((1, self.setup.cells[0], regions))  # each run counts its own
        kinds = len(setup.equations.contacts)
        return make_mixer(commuting, away, setup.age_mixing, anyone, kinds, self.is_steady, precise=False)

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        first = rows.start
        for since, end in stretches(self.setup.model, conditions.since, until):
            last = rows.stop if end == until else int(self.setup.times.searchsorted(end, side="right"))
            self._advance(conditions, since, end, out, range(first, last))
            first = last

    def _advance(self, conditions: Conditions, since: float, until: float, out: Floats, rows: range) -> None:
        setup, cells, regions = self.setup, prod(self.setup.cells), len(self.setup.regions)
        network, away, self.time = conditions.commuting, conditions.away, until
        if until == since:
            for row in rows:
                whole = out.reshape(*out.shape[:3], cells)[:, :, row]
                write_row(self.layout.outputs, np.hstack([run.state for run in self.runs]), whole)
            return
        if (network, away) != self.travel:
            self.commuting, self.travel = self._mixer(network, away, regions), (network, away)
            self.closeup.own_share[:] = 1.0 if network is None else own_shares(network, away)
        times, outputs = np.array(setup.times[: rows.stop], dtype=float), self.layout.outputs
        stops = breakpoints(setup.model, conditions, until, slice(1))
        for position, (run, pace) in enumerate(zip(self.runs, self.paces, strict=True)):
            alone, own = slice(position, position + 1), out[position].reshape(len(outputs), len(setup.times), cells)
            if position and len(stops) > len(NO_BREAKPOINTS):
                stops = breakpoints(setup.model, conditions, until, alone)
            flows = under(self.flows, conditions, alone)
            if len(flows.noise):
                factors = noise_factors(setup.model, conditions.at(since)[:, alone], run.key, since)
                flows.noise.reshape(-1, 1, *setup.cells)[:] = factors
            parts = run, flows, self.routes, pace, self.at_home, self.commuting, self.closeup, self.room
            outcome, progress = stepping.PAUSED, (since, since, 0.0, rows.start)
            while outcome == stepping.PAUSED:
                check_cancelled()
                outcome, progress = stepping.advance(*parts, float(until), stops, times, progress, outputs, own)
            time = progress[0]
            if outcome == stepping.TOO_MANY_EVENTS:
                raise too_many_events(setup, time)
            if outcome != stepping.DONE:
                raise unsound_flow(setup, outcome, flows.amounts[outcome], time)


def headcount(setup: Setup, expected: Floats) -> float:
    people = float(expected.sum())
    if people > _MOST_PEOPLE:
        raise InputError(f"The stochastic engine cannot count {people:g} people. Use the engine 'ode'.")
    if people < 2 and (setup.initial % 1).any():
        raise InputError(
            f"The stochastic engine moves whole people, but {setup.model.name} starts with shares of a population "
            f"of {people:g}. Use a model for counts with {Argument('population', ...)}, or the engine 'ode'.",
            argument="population",
        )
    return people


def too_many_events(setup: Setup, time: float) -> InputError:
    leaps = Argument("solver", "leaps", python='engine=Stochastic(solver="leaps")')
    return InputError(
        f"By time {time:g}, {setup.model.name} has had too many events to take them one by one. Use {leaps}.",
        argument="solver",
    )


def whole_people(expected: Floats, stream: np.random.SeedSequence | np.random.Generator) -> Floats:
    """Round `expected[..., row, group, region]` without bias. A whole number in a compartment of a region is kept."""
    if not (expected % 1).any():
        return expected.copy()
    running = expected.reshape(*expected.shape[:-3], -1, expected.shape[-1]).cumsum(axis=-2)
    running = np.where(np.abs(running - running.round()) < 1e-6, running.round(), running)
    rounded = np.floor(running + np.random.default_rng(stream).random(running[..., :1, :].shape))
    return np.diff(rounded, axis=-2, prepend=0.0).reshape(expected.shape)
