"""The stochastic engine: its settings, and its runs from one change of conditions to the next."""

from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from pendula.data.values import Floats
from pendula.engines.kernel import kernel_address
from pendula.engines.layout import initial_rows, layout_of
from pendula.engines.mixing import make_mixer
from pendula.engines.ode.engine import unsound_flow
from pendula.engines.random import key_of
from pendula.engines.setup import Conditions, Setup
from pendula.engines.stochastic import stepping
from pendula.engines.stochastic.leaps import SPARE_ROWS
from pendula.engines.stochastic.routes import routes_of
from pendula.errors import InputError, require_known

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

    `exact` takes one event at a time (Gillespie's process) and `leaps` takes binomial steps. `auto` is exact
    for small populations and while events are few, and leaps otherwise. Steps are half a day, and shorter
    while the rates call for it; `step` fixes their length instead.
    """

    solver: str = "auto"
    step: float | None = None

    def __post_init__(self) -> None:
        require_known(self.solver, SOLVERS, "a solver of the stochastic engine")
        if self.step is not None and not 1e-4 <= self.step <= 1:
            raise InputError(f"The stochastic engine cannot take steps of {self.step:g}. Give one from 0.0001 to 1.")

    def runs_per_part(self, setup: Setup) -> int:
        return min(16, _VALUES_PER_PART // (len(setup.equations.states) * prod(setup.cells)))

    def start(self, setup: Setup, runs: range) -> "_Runs":
        return _Runs(self, setup, runs)

    def _pace(self, people: float, channels: int) -> stepping.Pace:
        fewest, most = (2, 1024) if self.step is None else [ceil(1 / self.step - 1e-3)] * 2
        if self.solver == "exact" or (self.solver == "auto" and people <= _SMALL_POPULATION):
            return stepping.Pace(float(fewest), float(fewest), np.inf)
        return stepping.Pace(float(fewest), float(most), max(6.0, 100 / channels) if self.solver == "auto" else -1.0)


class _Runs:
    """Each run is computed on its own, so that its neighbours in a batch cannot change even its rounding."""

    def __init__(self, engine: Stochastic, setup: Setup, runs: range) -> None:
        self.setup, equations, cells = setup, setup.equations, prod(setup.cells)
        self.layout, self.routes = layout_of(equations, setup.record), routes_of(equations, setup.record)
        kinds, transitions = len(equations.contacts), len(equations.transitions)
        self.runs, self.paces = [], []
        for run, expected in zip(runs, initial_rows(setup, runs).swapaxes(0, 1), strict=True):
            self.paces.append(engine._pace(_headcount(setup, expected), transitions * cells))
            stream = setup.random_stream(run)
            self.runs.append(
                stepping.Run(
                    key=key_of(stream),
                    state=_whole_people(expected, stream).reshape(-1, cells),
                    imported=np.zeros((kinds, cells)),
                    clocks=np.zeros((2, transitions, cells)),
                    events_left=np.array([_MOST_WORK / (transitions * cells + 100)]),
                )
            )
        self.room = stepping.Room(
            *(np.empty((rows, cells)) for rows in (self.layout.states, self.layout.rows, SPARE_ROWS))
        )
        self.work = np.empty(cells), np.empty((kinds, cells)), np.empty((kinds, cells)), np.empty((transitions, cells))
        self.at_home = self.commuting = self._mixer(None)
        self.travel: tuple[object, float] | None = None

    def _mixer(self, conditions: Conditions | None) -> stepping.Mixer:
        setup, kinds = self.setup, len(self.setup.equations.contacts)
        network, away = (None, 0.0) if conditions is None else (conditions.commuting, conditions.away)
        anyone = np.ones((1, *setup.cells))  # each run counts its own people
        return make_mixer(network, away, setup.age_mixing, anyone, kinds, setup.keeps_population, precise=False)

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        if (travel := (conditions.commuting, conditions.away)) != self.travel:
            self.commuting, self.travel = self._mixer(conditions), travel
        setup, cells = self.setup, prod(self.setup.cells)
        constants = kernel_address(setup.equations), setup.equations.is_closed, float(conditions.since)
        times, outputs = np.array(setup.times[: rows.stop], dtype=float), self.layout.outputs
        for position, (run, pace) in enumerate(zip(self.runs, self.paces, strict=True)):
            planned = conditions.parameters[:, position].copy().reshape(-1, cells)
            slopes = planned[:0] if conditions.slopes is None else conditions.slopes[:, position].copy()
            flows = stepping.Flows(*constants, planned, slopes.reshape(-1, cells), planned.copy(), *self.work)
            own = out[position].reshape(len(outputs), len(setup.times), cells)
            parts = run, flows, self.routes, pace, self.at_home, self.commuting, self.room
            outcome, time = stepping.advance(*parts, float(until), times, rows.start, outputs, own)
            if outcome == stepping.TOO_MANY_EVENTS:
                raise InputError(
                    f"By time {time:g}, {setup.model.name} has had too many events to take them one by one. "
                    "Use --solver leaps."
                )
            if outcome != stepping.DONE:
                raise unsound_flow(setup, outcome, flows.amounts[outcome], time)


def _headcount(setup: Setup, expected: Floats) -> float:
    people = float(expected.sum())
    if people > _MOST_PEOPLE:
        raise InputError(f"The stochastic engine cannot count {people:g} people. Use the engine 'ode'.")
    if people < 2 and (setup.initial % 1).any():
        raise InputError(
            f"The stochastic engine moves whole people, but {setup.model.name} starts with shares of a population "
            f"of {people:g}. Use a model for counts with --population N, or the engine 'ode'."
        )
    return people


def _whole_people(expected: Floats, stream: np.random.SeedSequence) -> Floats:
    """Round `expected[row, group, region]` without bias. A whole number in a compartment of a region is kept."""
    if not (expected % 1).any():
        return expected.copy()
    running = expected.reshape(-1, expected.shape[2]).cumsum(axis=0)
    running = np.where(np.abs(running - running.round()) < 1e-6, running.round(), running)
    rounded = np.floor(running + np.random.default_rng(stream).random(expected.shape[2]))
    return np.diff(rounded, axis=0, prepend=0.0).reshape(expected.shape)
