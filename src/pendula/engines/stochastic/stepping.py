"""Taking a batch through time: how long each step is, and who takes it event by event and who in a leap.

Both choices follow from a team's own present state, and whole days always end a step. So a run depends neither on its
neighbours in the batch nor on the whole days at which it is paused. Teams that need another step wait.
"""

from typing import Any

import numpy as np

from pendula.engines.breakpoints import MARGIN
from pendula.engines.kernels.jit import kept_apart, njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.random import subkey
from pendula.engines.stochastic.batches import AS_A_WHOLE, BY_REGION, DONE, LEAPS, PAUSED, TOO_MANY_EVENTS, WAITS, Batch
from pendula.engines.stochastic.cells import find_propensities, mix_at_home
from pendula.engines.stochastic.choices import choose_steps, choose_ways, spread
from pendula.engines.stochastic.events import by_region, next_events
from pendula.engines.stochastic.tau_leaping import tau_leap

_TRACE = 1e-100
"""Added to every state, so that an amount divided by its source gives the rate even where nobody is."""
_LEAP_WORK = 20
"""A leap counts as this many rounds of events."""


@njit_no_refcount
def advance(batch: Batch, network: Any, until: float) -> int:
    """Go on to `until`, or until the batch's budget is used up. Returns the outcome."""
    while batch.work <= batch.budget:
        if batch.is_amid_events:
            outcome = _by_events(batch, network)
        else:
            batch.now = _earliest(batch.reached)
            if batch.now >= until:
                return DONE
            outcome = _step(batch, network, until)
        if outcome != DONE:
            return outcome
    return PAUSED


@njit_no_refcount
def _step(batch: Batch, network: Any, until: float) -> int:
    """One step from `batch.now`: the leaps are taken, and the other cells get their time to go."""
    cells, ways, now, chosen, following = batch.cells, batch.ways, batch.now, batch.by_team[0], 0
    batch.work += _LEAP_WORK * (len(cells.amounts) * cells.count + 100)
    while batch.stops[following] <= now:
        following += 1
    for team in range(len(chosen)):
        chosen[team] = LEAPS if batch.reached[team] == now else WAITS
    spread(chosen, ways)
    steps, may_leap = batch.pace.fewest_steps, _earliest(batch.is_exact) == 0
    if may_leap:
        batch.allowance = batch.most_allowance
        # The first amounts only predict the middle of the step, so the last step's commuting will do.
        inside = max(now, batch.stops[following - 1] + MARGIN)
        _look_ahead(batch, inside, np.bool_(False))
        if batch.remembers:
            fault = find_propensities(batch.at_home, None, inside, batch.midpoint, ways)
        else:
            fault = find_propensities(cells, network, inside, batch.midpoint, ways)
        if fault != NOWHERE:
            return fault
        if steps < batch.pace.most_steps:
            steps = choose_steps(batch, chosen)
            spread(chosen, ways)
    end = min((np.floor(now * steps + 1e-6) + 1) / steps, batch.stops[following])
    end = until if end > until - 1e-12 * abs(until) else end
    length, batch.middle = end - now, (now + end) / 2
    for team in range(len(chosen)):
        batch.reached[team] = end if chosen[team] != WAITS else batch.reached[team]
    key = subkey(np.uint64(batch.salt), np.float64(now).view(np.int64))
    if may_leap:
        tau_leap(batch, length / 2, key, np.bool_(False))
    _look_ahead(batch, batch.middle, may_leap)
    if may_leap:
        fault = find_propensities(cells, network, batch.middle, batch.midpoint, ways)
        if fault != NOWHERE:
            return fault
        if network is not None and (batch.remembers or batch.pace.few_in_region > 0):
            _note_outside(batch)
    leaps, batch.is_amid_events = choose_ways(batch, length, network is not None)
    if leaps:
        tau_leap(batch, length, key, np.bool_(True))
        for row in range(len(cells.state)):
            people, change = cells.state[row], batch.change[row]
            for i in range(len(ways)):
                people[i] += change[i] if ways[i] == LEAPS else 0.0
    for i in range(len(ways) if batch.is_amid_events else 0):
        cells.left[i] = length if ways[i] >= BY_REGION else 0.0
    return DONE


@njit_no_refcount
def _by_events(batch: Batch, network: Any) -> int:
    """A region that goes alone is copied out. Whole runs on a network stay where they are."""
    cells = batch.cells
    fault = by_region(batch)
    if network is not None:
        busy = 0
        for i in range(cells.count):
            busy |= batch.ways[i] == AS_A_WHOLE
        while busy and fault == NOWHERE and batch.work <= batch.budget:
            fault = find_propensities(cells, network, batch.middle, cells.state, cells.left)
            busy = fault == NOWHERE and next_events(batch, cells, batch.width) > 0
    batch.is_amid_events = batch.work > batch.budget
    return TOO_MANY_EVENTS if batch.allowance < 0 else fault


@njit_no_refcount
def _look_ahead(batch: Batch, time: float, with_change: bool) -> None:
    """The midpoint and the parameters, for amounts at `time`."""
    kept_apart()
    for row in range(len(batch.midpoint)):
        midpoint, people = batch.midpoint[row], batch.cells.state[row]
        change = batch.change[row] if with_change else batch.zeros[0]
        for i in range(len(midpoint)):
            midpoint[i] = max(people[i] + change[i], _TRACE)
    for row in range(len(batch.slopes)):
        values, planned, slopes, passed = (
            batch.cells.parameters[row],
            batch.planned[row],
            batch.slopes[row],
            time - batch.since,
        )
        for i in range(len(values)):
            values[i] = planned[i] + slopes[i] * passed


@njit_no_refcount
def _note_outside(batch: Batch) -> None:
    """What commuting adds to the contacts that were just found."""
    cells = batch.cells
    mix_at_home(batch.at_home, batch.zeros, batch.local)
    for kind in range(len(cells.outside)):
        outside, imported, contact, local = (
            cells.outside[kind],
            batch.at_home.outside[kind],
            cells.contact[kind],
            batch.local[kind],
        )
        for i in range(len(outside)):
            outside[i] = max(contact[i] - cells.own_share[i] * local[i], 0.0)
        for i in range(len(outside)):
            before, present = imported[i], contact[i] - local[i]
            imported[i] = before if batch.ways[i] == WAITS else present


@njit_no_refcount
def _earliest(values: Any) -> float:
    kept_apart()
    least, others = values[0], 0
    for i in range(len(values)):
        others |= values[i] < least
    for i in range(len(values) if others else 0):
        least = min(least, values[i])
    return least
