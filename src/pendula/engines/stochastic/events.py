"""Single events, by the modified next reaction method (Anderson 2007, Journal of Chemical Physics 127, 214107).

Each transition in each cell is a Poisson process on a clock of its own, which runs at the speed of its amount. Its k-th
waiting time is the same whatever the parameters, which keeps simulations coupled.

All runs of a batch take one event in each round, so the processor works on several at once. So do all regions, if
there are neither commuters nor age groups.
"""

from typing import Any

import numpy as np

from pendula.engines.kernels.balance import move
from pendula.engines.kernels.jit import compiled, inlined
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.random import exponential, scrambled, uniform
from pendula.engines.kernels.spans import shaped
from pendula.engines.stochastic.batches import TOO_MANY_EVENTS, Batch
from pendula.engines.stochastic.cells import Cells, find_propensities


def wind_clocks(cells: Cells, keys: Any, time: float) -> None:
    """`clocks[transition, cell]` is what remains of a waiting time, and `streams` the position of the next one.

    Positions are whole numbers from 2^52, where a double's bits count up with its value.
    """
    transitions = np.arange(len(cells.clocks))[:, None]
    bits = scrambled(scrambled(keys, np.array([time]).view(np.uint64)), transitions)
    cells.streams[:] = (bits >> 13) + 2**52
    cells.clocks[:] = -np.log(((scrambled(bits, transitions) >> 12) + 0.5) / 2**52)


@compiled
def take_events(batch: Batch) -> int:
    """Go on until the cells' time is up, or the batch's budget. Returns the outcome."""
    cells, fault, busy = batch.cells, NOWHERE, 1
    width = batch.width if cells.mixer.scatter.product or cells.mixer.ages.shape[1] > 1 else 1
    while busy and fault == NOWHERE and batch.work <= batch.budget:
        fault = find_propensities(cells, batch.middle, cells.state, cells.left)
        busy = _next_events(batch, cells, width)
    batch.is_amid_events = busy > 0
    return TOO_MANY_EVENTS if batch.allowance < 0 else fault


@compiled
def _next_events(batch: Batch, cells: Cells, width: int) -> int:
    """One event in each `width` cells, if it is due within the time left. Returns the cells that go on."""
    layout, state, left, count, busy = batch.layout, cells.state, cells.left, len(cells.left), 0
    wait, due, fresh, hits = cells.spare[0], cells.spare[1], cells.spare[2], cells.spare[3]
    batch.work += len(layout.sources) * count + 100
    batch.allowance -= len(layout.sources) * width + 100
    for i in range(count):
        wait[i], due[i] = left[i], NOWHERE
    for step in range(len(layout.sources)):
        amount, clock, stream = cells.flows.amounts[step], cells.clocks[step], cells.streams[step]
        source = layout.sources[step]
        people, least = state[max(source, 0)], -1.0 if source == NOWHERE else 1.0
        for i in range(count):
            speed = amount[i] if (amount[i] > 0) & (people[i] >= least) else 0.0
            needed, soonest, first, position, own = clock[i] / speed, wait[i], due[i], fresh[i], stream[i]
            is_sooner = needed < soonest
            amount[i], wait[i] = speed, needed if is_sooner else soonest
            due[i], fresh[i] = step if is_sooner else first, own if is_sooner else position
    for start in range(0, count if width > 1 else 0, width):
        _keep_soonest(shaped(wait, start, (width,)), shaped(due, start, (width,)))
    for i in range(count):
        left[i] -= wait[i]
        busy += left[i] > 0
        fresh[i] = max(exponential(uniform(np.uint64(0), np.float64(fresh[i]).view(np.uint64))), 1e-12)
    for step in range(len(layout.sources)):
        amount, clock, stream = cells.flows.amounts[step], cells.clocks[step], cells.streams[step]
        for i in range(count):
            hit, rest, new = 1.0 if due[i] == step else 0.0, max(clock[i] - wait[i] * amount[i], 1e-300), fresh[i]
            hits[i], clock[i] = hit, new if hit else rest
            stream[i] += hit
        move(layout, state, step, hits)
    return busy


@inlined
def _keep_soonest(wait: Any, due: Any) -> None:
    where, soonest = 0, wait[0]
    for i in range(len(wait)):
        if wait[i] < soonest:
            where, soonest = i, wait[i]
    first = due[where]
    for i in range(len(wait)):
        wait[i], due[i] = soonest, NOWHERE
    due[where] = first
