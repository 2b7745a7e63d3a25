"""The stochastic engine's runs from one change of conditions to the next."""

from dataclasses import replace
from math import prod
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from pendula.data import Commuting, Floats
from pendula.engines.breakpoints import breakpoints, moving_breakpoints
from pendula.engines.kernels.amounts import add_rows, copy, count_people, under
from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.layout import initial_rows, layout_of, state_of, write_row
from pendula.engines.kernels.spans import shaped, spans
from pendula.engines.setup import Conditions, Setup
from pendula.engines.state import State
from pendula.engines.stochastic.batches import DONE, PAUSED, Batch, StepLimits, failure, make_batch
from pendula.engines.stochastic.cells import connect
from pendula.engines.stochastic.events import wind_clocks
from pendula.engines.stochastic.noise import noise_factors, stretches
from pendula.engines.stochastic.starting import headcounts, random_keys, whole_people
from pendula.engines.stochastic.stepping import advance
from pendula.parallel import check_cancelled

_CELLS_PER_BATCH, _WIDEST_SHARED = 512, 63
"""Wider runs go alone. They mix in single precision, where a batch's rounding would tip a count now and then."""
_MOST_WORK = 2e10
"""The events of one run, times the amounts that each makes it compute anew: about a minute."""
_WORK_PER_CALL = 5e7
"""Amounts computed in one call, which hears no Ctrl-C: a few tenths of a second."""


class Settings(Protocol):
    def is_exact(self, people: Floats) -> Any: ...

    def step_limits(self, setup: Setup) -> StepLimits: ...


def runs_per_batch(setup: Setup) -> int:
    """Runs share a batch only if they share their breakpoints."""
    movers = [setup.parameters[name] for name in moving_breakpoints(setup.model)]
    if prod(setup.cells) > _WIDEST_SHARED or any(setup.policy or each.values.shape[1] > 1 for each in movers):
        return 1
    return _CELLS_PER_BATCH // prod(setup.cells)


class Runs:
    def __init__(self, engine: Settings, setup: Setup, runs: range) -> None:
        self.engine, self.setup, self.layout = engine, setup, layout_of(setup.equations, setup.record)
        people = setup.regions.population.tobytes(), setup.age_shares.tobytes()
        self.owner, self.is_steady = (engine, setup.equations.transitions, *people), setup.keeps_population
        start, expected = setup.state.of_runs(runs), initial_rows(setup, runs)
        size, width = runs_per_batch(setup), prod(setup.cells)
        self.time, self.keys = start.time, start.keys or ()
        self.random_keys = random_keys(setup, self.keys)
        is_exact, rows = self.engine.is_exact(headcounts(setup, expected)), whole_people(expected, self.random_keys)
        self.parts = [slice(first, first + size) for first in range(0, len(self.keys), size)]
        self.batches: list[Batch] = []
        limits = self.engine.step_limits(setup)
        for part in self.parts:
            batch = make_batch(setup, self.random_keys[part], limits, is_exact[part], _MOST_WORK)
            batch.cells.state[:], batch.reached[:] = rows[:, part].reshape(len(rows), -1), start.time
            wind_clocks(batch.cells, batch.keys, float(start.time))
            self.batches.append(batch)
        for run in range(len(self.keys) if start.memory else 0):
            if memory := start.recalled(self.owner, run):
                batch, first = self.batches[run // size], run % size * width
                own, cells = slice(first, first + width), batch.cells
                key, clocks, streams, batch.is_exact[run % size], self.is_steady = memory
                if key == self.random_keys[run]:  # a copy draws its own waiting times, which have no memory
                    cells.clocks[:, own], cells.streams[:, own] = clocks, streams
        self.travel: tuple[Commuting | None, float] | None = None

    def state(self) -> State:
        count = len(self.keys)
        by_run = [np.split(self._joined(name), count, axis=1) for name in ("cells.clocks", "cells.streams")]
        is_exact = np.concatenate([batch.is_exact for batch in self.batches])
        memory = list(zip(self.random_keys, *by_run, is_exact, [self.is_steady] * count, strict=True))
        return state_of(self.setup, self.time, self._joined("cells.state"), self.keys).remembering(self.owner, memory)

    def _joined(self, name: str) -> Floats:
        return np.hstack([*map(attrgetter(name), self.batches)])

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        setup, self.time = self.setup, until
        out = out.reshape(*out.shape[:3], prod(setup.cells))
        if until == conditions.since:
            for row in rows:
                write_row(self.layout.outputs, self._joined("cells.state"), out[:, :, row])
            return
        if (travel := (conditions.commuting, conditions.away)) != self.travel:
            precise, self.travel = prod(setup.cells) <= _WIDEST_SHARED, travel
            for batch in self.batches:
                connect(batch.cells, setup, *travel, self.is_steady, precise)
        for part, batch in zip(self.parts, self.batches, strict=True):
            slopes = None if conditions.slopes is None else conditions.slopes[:, part]
            own = replace(conditions, parameters=conditions.parameters[:, part], slopes=slopes)
            self._advance(batch, own, self.random_keys[part], until, out[part], rows)

    def _advance(self, batch: Batch, conditions: Conditions, keys: Any, until: float, out: Floats, rows: range) -> None:
        setup, cells, times = self.setup, batch.cells, np.array(self.setup.times[: rows.stop], dtype=float)
        cells.flows, row = under(cells.flows, conditions), rows.start
        batch.stops = breakpoints(setup.model, conditions, until)
        for since, end in stretches(setup.model, conditions.since, until):
            if len(cells.noise):
                factors = noise_factors(setup.model, conditions.at(since), keys, since)
                cells.noise.reshape(-1, len(keys), *setup.cells)[:] = factors
            outcome = PAUSED
            while outcome == PAUSED:
                check_cancelled()
                batch.work, batch.budget = 0.0, _WORK_PER_CALL
                outcome, row = _record(batch, end, times, row, self.layout.outputs, out)
            if outcome != DONE:
                raise failure(setup, batch, outcome)


@compiled
def _record(batch: Batch, until: float, times: Any, row: int, outputs: Any, out: Any) -> tuple[int, int]:
    """Go on to `until`, and fill `out[run, output, row, cell]` from `row` on. Returns the outcome and the next row."""
    state, sums, width, written = batch.cells.state, batch.cells.spare[0], batch.width, spans(out)
    count_people(batch.cells.flows, batch.cells.mixer, state)
    while True:
        is_due = row < len(times) and times[row] <= until
        outcome = advance(batch, times[row] if is_due else until)
        if outcome != DONE or not is_due:
            return outcome, row
        for output in range(len(outputs)):
            add_rows(sums, state, spans(outputs)[output])
            for run in range(len(out) if width == 1 else 0):
                written[run, output, row, 0] = sums[run]
            for run in range(len(out) if width > 1 else 0):
                copy(written[run, output, row], shaped(sums, run * width, (width,)))
        row += 1
