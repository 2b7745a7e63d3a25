"""The stochastic engine's process for thousands of particles, as a particle filter needs it.

They pass through one batch, up to 512 at a time, and share its steps. A particle takes
over the clocks that the one before it left, since waiting times have no memory.
"""

from functools import reduce
from math import ceil, prod
from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.engines.breakpoints import breakpoints
from pendula.engines.kernels.amounts import copy, count_people
from pendula.engines.kernels.jit import compiled
from pendula.engines.kernels.layout import NOWHERE, initial_rows, layout_of, state_of
from pendula.engines.kernels.random import scrambled
from pendula.engines.kernels.spans import flat, shaped, spans
from pendula.engines.setup import Conditions, Setup
from pendula.engines.state import State
from pendula.engines.stochastic.batches import DONE, PAUSED, Batch, failure, make_batch
from pendula.engines.stochastic.cells import connect
from pendula.engines.stochastic.engine import Stochastic
from pendula.engines.stochastic.events import wind_clocks
from pendula.engines.stochastic.noise import noise_factors, stretches
from pendula.engines.stochastic.resampling import descendants
from pendula.engines.stochastic.starting import headcounts, whole_people
from pendula.engines.stochastic.stepping import advance
from pendula.parallel import check_cancelled

_CELLS_PER_BATCH, _FEWEST_PER_BATCH = 512, 8
"""A batch stays in the cache, yet gives the product with a large network's matrix enough rows."""
_MOST_EVENTS = 1e6
"""Of one particle from one stop to the next, which takes a batch some ten seconds."""
_WORK_BETWEEN_CHECKS = 5e7


class Particles:
    """`copies` particles for each run of `setup`, in turn. `rows` is [row, particle, group, region].

    Where a unit of time is a whole number of `days`, steps are those of a model in days.
    """

    def __init__(
        self, engine: Stochastic, setup: Setup, copies: int, random: np.random.Generator, days: float = 0.0
    ) -> None:
        self.setup, self.time, self.layout = setup, setup.state.time, layout_of(setup.equations, setup.record)
        expected, count = initial_rows(setup, range(setup.runs)), setup.runs * copies
        is_exact = engine.is_exact(headcounts(setup, expected).mean(keepdims=True))
        self.keys = scrambled(random.integers(2**63, dtype=np.uint64), np.arange(count))
        self.rows = whole_people(expected.repeat(copies, axis=1), self.keys)
        batches = ceil(count / max(_CELLS_PER_BATCH // prod(setup.cells), _FEWEST_PER_BATCH))
        size = _FEWEST_PER_BATCH * ceil(count / batches / _FEWEST_PER_BATCH)
        self.allowance = _MOST_EVENTS * (len(setup.equations.transitions) * prod(setup.cells) + 100)
        self.batch = make_batch(setup, self.keys[:size], engine.step_limits(setup, days), is_exact, self.allowance)
        wind_clocks(self.batch.cells, self.batch.keys, float(self.time))
        self.conditions: Conditions | None = None

    def advance(self, conditions: Conditions, until: float) -> None:
        """Go on under `conditions`, which hold values for each run of the setup."""
        setup, batch, before = self.setup, self.batch, self.conditions
        if before is None or (before.commuting, before.away) != (conditions.commuting, conditions.away):
            connect(batch.cells, setup, conditions.commuting, conditions.away, setup.keeps_population, False)
        planned = conditions.parameters.reshape(len(conditions.parameters), setup.runs, prod(setup.cells))
        slopes = planned[:0] if conditions.slopes is None else conditions.slopes.reshape(planned.shape)
        if conditions is not before:
            self.conditions, batch.stops = conditions, breakpoints(setup.model, conditions, float(setup.times[-1]))
            room = np.empty((len(slopes), len(batch.keys)))
            batch.cells.flows = batch.cells.flows._replace(since=float(conditions.since), slopes=room)
        rows = self.rows.reshape(*self.rows.shape[:2], -1)
        for since, end in stretches(setup.model, self.time, until):
            check_cancelled()
            noise = rows[:0]
            if len(batch.cells.noise):
                factors = noise_factors(setup.model, conditions.at(since), self.keys, since)
                noise = factors.repeat(setup.cells[0], axis=2).reshape(-1, *rows.shape[1:])
            if (outcome := _advance(batch, self.allowance, since, end, rows, planned, slopes, noise)) != DONE:
                raise failure(setup, batch, outcome)
        self.time = until

    def output(self, position: int) -> Floats:
        """[particle, group, region] for a name in the setup's `record`. Flows count from the last `clear_counts`."""
        rows = self.layout.outputs[position]
        return reduce(np.add, (self.rows[row] for row in rows if row != NOWHERE))

    def clear_counts(self) -> None:
        self.rows[self.layout.states :] = 0

    def reorder(self, ancestors: Any) -> None:
        self.rows = descendants(self.rows, ancestors)

    def state(self, chosen: Any) -> State:
        rows = self.rows[:, chosen]
        return state_of(self.setup, self.time, rows.reshape(len(rows), -1), range(rows.shape[1]))


@compiled
def _advance(
    batch: Batch, allowance: float, since: float, until: float, rows: Any, planned: Any, slopes: Any, noise: Any
) -> int:
    """Take `rows[row, particle, cell of the particle]` on, batch by batch. Returns the outcome."""
    cells, (_, count, width) = batch.cells, rows.shape
    size, copies = len(cells.left) // width, count // planned.shape[1]
    for first in range(0, count, size):
        _load(spans(rows), first, np.intp(1), cells.state)
        _load(spans(noise), first, np.intp(1), cells.noise)
        if first == 0 or planned.shape[1] > 1:
            _load(spans(planned), first, copies, cells.flows.planned if len(slopes) else cells.flows.parameters)
            _load(spans(slopes), first, copies, cells.flows.slopes)
        count_people(cells.flows, cells.mixer, cells.state)
        batch.salt, batch.reached[0], batch.allowance, outcome = first, since, allowance, PAUSED
        while outcome == PAUSED:
            batch.work, batch.budget = 0.0, _WORK_BETWEEN_CHECKS
            outcome = advance(batch, until)
        if outcome != DONE:
            return outcome
        used = min(size, count - first) * width
        for row in range(len(rows)):
            copy(shaped(rows, (row * count + first) * width, (used,)), cells.state[row])
    return DONE


@compiled
def _load(source: Any, first: int, copies: int, target: Any) -> None:
    """Each of `source[row]` serves `copies` particles. A last batch is filled up with its last particle."""
    _, count, width = source.shape
    for row in range(len(source)):
        given, own, run, used = flat(source[row]), target[row], first // copies, first % copies
        if copies == 1 and first * width + len(own) <= len(given):
            copy(own, shaped(given, first * width, (len(own),)))
            continue
        for start in range(0, len(own), width):
            for k in range(width):
                own[start + k] = given[run * width + k]
            used += 1
            if used == copies:
                run, used = min(run + 1, count - 1), 0
