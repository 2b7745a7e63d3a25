"""Single events, by the modified next reaction method (Anderson 2007, Journal of Chemical Physics 127, 214107).

Each transition in each cell is a Poisson process on a clock of its own, which runs at the speed of its amount. Its k-th
waiting time is the same whatever the parameters, which keeps simulations coupled.

A lane is a whole run, or one of its regions with the contacts from outside held still. All lanes take one event a
round, so the compiler works on several at once.
"""

from typing import Any

import numpy as np

from pendula.engines.kernels.jit import kept_apart, njit_inline, njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.random import scrambled, uniform
from pendula.engines.kernels.spans import shaped
from pendula.engines.stochastic.batches import BY_REGION, Batch
from pendula.engines.stochastic.cells import Cells, find_propensities
from pendula.engines.stochastic.routes import SOURCE, TALLY
from pendula.engines.stochastic.sampling import fast_log

_VECTOR = 16
"""Lanes come in multiples of this where there is room, since a loop's remainder would go cell by cell."""


def wind_clocks(cells: Cells, keys: Any, time: float) -> None:
    """`clocks[transition, cell]` is what remains of a waiting time, and `streams` the position of the next one.

    Positions are whole numbers from 2^52, where a double's bits count up with its value.
    """
    transitions = np.arange(len(cells.clocks))[:, None]
    bits = scrambled(scrambled(keys, np.array([time]).view(np.uint64)), transitions)
    cells.streams[:] = (bits >> 13) + 2**52
    cells.clocks[:] = -np.log(((scrambled(bits, transitions) >> 12) + 0.5) / 2**52)


@njit_no_refcount
def by_region(batch: Batch) -> int:
    """Take the regions that go `BY_REGION` on, until their time or the batch's budget is used up.

    They are copied side by side, and closed up whenever half have finished. Returns a faulty transition, or NOWHERE.
    """
    cells, lanes, places, kept = batch.cells, batch.lanes, batch.places, batch.kept
    groups, regions, count, fault = cells.groups, cells.regions, np.intp(0), NOWHERE
    if groups == 1:
        for i in range(cells.count):
            places[count] = i
            count += (batch.ways[i] == BY_REGION) & (cells.left[i] > 0)
    for first in range(0, cells.count if groups > 1 else 0, groups * regions):
        for i in range(first, first + regions):
            for group in range(groups if batch.ways[i] == BY_REGION and cells.left[i] > 0 else 0):
                places[count] = i + group * regions
                count += 1
    _gather(cells.block, places, count, lanes)
    while count:
        busy = count
        while 2 * busy > count or 0 < busy <= count <= _VECTOR:
            fault = find_propensities(lanes, None, batch.middle, lanes.state, lanes.left)
            if fault != NOWHERE or batch.work > batch.budget:
                break
            busy = next_events(batch, lanes, groups)
        _scatter(lanes, places, count, cells.block)
        if fault != NOWHERE or batch.work > batch.budget:
            break
        busy = np.intp(0)
        for i in range(count):
            places[busy], kept[busy] = places[i], i
            busy += lanes.left[i] > 0
        count = busy
        _gather(lanes.block, kept, count, lanes)
    for i in range(count if fault != NOWHERE else 0):
        cells.amounts[fault, places[i]] = lanes.amounts[fault, i]
    return fault


@njit_no_refcount
def _gather(source: Any, columns: Any, count: int, lanes: Cells) -> None:
    kept_apart()
    for row in range(len(source)):
        given, own = source[row], lanes.block[row]
        for i in range(count):
            own[i] = given[columns[i]]
    lanes.count = count if lanes.groups > 1 or count < 3 else min(count + -count % _VECTOR, len(lanes.left))
    for i in range(count, lanes.count):
        lanes.left[i] = 0.0


@njit_no_refcount
def _scatter(lanes: Cells, columns: Any, count: int, target: Any) -> None:
    for row in range(lanes.moving):
        given, own = lanes.block[row], target[row]
        for i in range(count):
            own[columns[i]] = given[i]


@njit_no_refcount
def next_events(batch: Batch, cells: Cells, width: int) -> int:
    """One event in each lane of `width` cells, if it is due within the time left. Returns the cells that go on."""
    kept_apart()
    table, state, left, count, busy = batch.table, cells.state, cells.left, cells.count, 0
    wait, due, fresh, hits = cells.spare[0], cells.spare[1], cells.spare[2], cells.spare[3]
    batch.work += len(table) * count + 100
    batch.allowance -= len(table) * width + 100
    for i in range(count):
        wait[i], due[i] = left[i], NOWHERE
    for step in range(len(table)):
        amount, clock, stream, source = (
            cells.amounts[step],
            cells.clocks[step],
            cells.streams[step],
            table[step, SOURCE],
        )
        people, least = state[max(source, 0)], -1.0 if source == NOWHERE else 1.0
        for i in range(count):
            speed = amount[i] if (amount[i] > 0) & (people[i] >= least) & (left[i] > 0) else 0.0
            needed, soonest, first, position, own = clock[i] / speed, wait[i], due[i], fresh[i], stream[i]
            is_sooner = needed < soonest
            amount[i], wait[i] = speed, needed if is_sooner else soonest
            due[i], fresh[i] = step if is_sooner else first, own if is_sooner else position
    for start in range(0, count if width > 1 else 0, width):
        _keep_soonest(shaped(wait, start, (width,)), shaped(due, start, (width,)))
    for i in range(count):
        left[i] -= wait[i]
        busy += left[i] > 0
        fresh[i] = max(-fast_log(uniform(np.uint64(0), np.float64(fresh[i]).view(np.uint64))), 1e-12)
    for step in range(len(table)):
        amount, clock, stream = cells.amounts[step], cells.clocks[step], cells.streams[step]
        for i in range(count):
            hit, rest, new = 1.0 if due[i] == step else 0.0, max(clock[i] - wait[i] * amount[i], 1e-300), fresh[i]
            hits[i], clock[i] = hit, new if hit else rest
            stream[i] += hit
        for column in range(SOURCE, TALLY + 1):
            if table[step, column] != NOWHERE:
                row, sign = state[table[step, column]], -1.0 if column == SOURCE else 1.0
                for i in range(count):
                    row[i] += sign * hits[i]
    return busy


@njit_inline
def _keep_soonest(wait: Any, due: Any) -> None:
    where, soonest = 0, wait[0]
    for i in range(len(wait)):
        if wait[i] < soonest:
            where, soonest = i, wait[i]
    first = due[where]
    for i in range(len(wait)):
        wait[i], due[i] = soonest, NOWHERE
    due[where] = first
