"""Ageing by operator splitting, as in Schenzle (1984), IMA J. Math. Appl. Med. Biol. 1, 169-191, but in short steps.

An engine runs for a step h with everyone in their group. Then the share h / width of each group moves up, in whatever
stage they are: a binomial number of them where people are whole. So the mean stay in a group is its width. Those born
meanwhile move to the first group. Nobody leaves the last one but by the model's own flows.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.data import Clock, Floats, bands_of
from pendula.engines.age_groups import births_of
from pendula.engines.setup import Conditions, Engine, Setup
from pendula.engines.state import State

_STEPS_A_YEAR = 26
"""The newborn then spend a week in the wrong group, and a century costs a few seconds."""


def with_births(setup: Setup) -> Setup:
    """It also records the births, which `aged` needs."""
    return replace(setup, record=(*setup.record, *births_of(setup.model)))


def aged(setup: Setup, people: Floats, born: Floats, span: float, random: np.random.Generator | None) -> Floats:
    """`people[run, stage, group, region]` after `span` units of time, with `born[run, flow, group, region]` in it."""
    assert setup.ages is not None
    model, equations, people = setup.model, setup.equations, people.copy()
    for position, name in enumerate(births_of(model)):
        left = born[:, position, 1:].copy()
        for row in map(equations.states.index, equations.states_of[str(model.flows[name].target)]):
            moved = np.clip(people[:, row, 1:], 0, left)
            people[:, row, 1:] -= moved
            people[:, row, 0] += moved.sum(axis=1)
            left -= moved
    widths = np.array([band[1] - band[0] for band in bands_of(setup.ages.names)[:-1] if band]) * _year(setup)
    chances = (
        equations.mask(set(model.roles.people) - set(model.roles.vectors))[:, None, None] * (span / widths)[:, None]
    )
    younger = np.maximum(people[:, :, :-1], 0)
    rising = younger * chances if random is None else random.binomial(younger.astype(np.int64), chances)
    people[:, :, :-1] -= rising
    people[:, :, 1:] += rising
    return people


def _year(setup: Setup) -> float:
    return 365.25 / Clock(pd.Timestamp(0), setup.model.time_unit).unit_days


class Ageing:
    """A stepper that starts the engine's own afresh after each move. Moves lie in the middle of the steps."""

    def __init__(self, engine: Engine, setup: Setup, runs: range) -> None:
        self.engine, self.step, self.times = engine, _year(setup) / _STEPS_A_YEAR, setup.times
        start, end, self.outputs = setup.state.time, setup.times[-1], len(setup.record)
        moves = self.step * (np.arange(np.floor(start / self.step) - 1, end / self.step + 1) + 0.5)
        self.moves = moves[(moves > start) & (moves <= end)].tolist()
        self.setup = replace(with_births(setup), times=np.union1d(setup.times, self.moves))
        self.stepper = engine.start(self.setup, runs)
        self.values = np.zeros((len(runs), len(self.setup.record), len(self.setup.times), *setup.cells))
        self.is_flow = np.array([setup.model.parts_of(name)[0] in setup.model.flows for name in self.setup.record])
        self.counted, self.written = np.zeros_like(self.values[:, :, :1]), 0

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        times = self.setup.times
        for end in sorted({until, *(move for move in self.moves if conditions.since < move <= until)}):
            own = range(self.written, int(times.searchsorted(end, side="right")))
            self.stepper.advance(conditions, end, self.values, own)
            self.values[:, :, own.start : own.stop] += self.counted
            self.written, conditions = own.stop, replace(conditions, since=end, parameters=conditions.at(end))
            if self.moves and end == self.moves[0]:
                self._move(self.moves.pop(0))
        out[:, :, rows] = self.values[:, : self.outputs, times.searchsorted(self.times[rows])]

    def state(self) -> State:
        state = self.stepper.state()
        return replace(state, people=aged(self.setup, state.people, self._born(), 0.0, None))

    def _born(self) -> Floats:
        return (self.values[:, :, max(self.written - 1, 0)] - self.counted[:, :, 0])[:, self.outputs :]

    def _move(self, time: float) -> None:
        state, born, setup = self.stepper.state(), self._born(), self.setup
        if self.engine.is_random:
            # Each run has its own stream, so that neither its batch nor the workers matter.
            seeds = [(setup.seed, key, round(time / self.step - 0.5) % 2**32) for key in state.keys or ()]
            parts = zip(state.people[:, None], born[:, None], map(np.random.default_rng, seeds), strict=True)
            people = np.concatenate([aged(setup, each, own, self.step, random) for each, own, random in parts])
        else:
            people = aged(setup, state.people, born, self.step, None)
        self.counted = self.values[:, :, self.written - 1, None] * self.is_flow[:, None, None, None]
        # The ODE's memory, its step size and error floors, stays valid. The stochastic engine's does not.
        pairs = zip(() if self.engine.is_random else state.memory, people, strict=False)
        state = replace(state, people=people, memory=tuple(memory._replace(people=own) for memory, own in pairs))
        # Any runs will do here: the setup only gives the stages, and the parameters come with the conditions.
        self.stepper = self.engine.start(replace(setup, state=state), range(len(people)))
