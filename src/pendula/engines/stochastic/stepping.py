"""Taking one run through time: how long each step is, and whether it goes event by event or in a leap.

Both choices follow from the present state alone, and whole days always end a step. So a result does not
depend on the whole days at which a simulation is paused.
"""

from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.breakpoints import MARGIN
from pendula.engines.kernels.amounts import Flows, add, add_rows, fill
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.mixing import Mixer, count_present, mix
from pendula.engines.kernels.random import subkey
from pendula.engines.stochastic.fragile import Closeup, redo_fragile_regions
from pendula.engines.stochastic.next_reaction import find_propensities, next_event
from pendula.engines.stochastic.routes import IS_INFECTION, IS_TOTAL, SOURCE, StageOrder
from pendula.engines.stochastic.tau_leaping import tau_leap

DONE, TOO_MANY_EVENTS, PAUSED = NOWHERE, -2, -3
"""The outcomes of `advance`, other than the number of a faulty transition."""

_TRACE = 1e-100
"""Added to every state, so that an amount divided by its source gives the rate even where nobody is."""
_MOST_INFECTIONS, _MOST_EXITS = 0.3, 0.75
"""What one step may hold: infections for each infectious person, and exits for each person in a state."""
_WORK_PER_CALL = 50_000_000
"""Amounts computed in one call, which hears no Ctrl-C: a few tenths of a second. A leap counts as 20 events."""


class Pace(NamedTuple):
    """Steps in a unit of time, at least and at most, and the most expected events that a step takes singly."""

    fewest_steps: float
    most_steps: float
    few_events: float


class StochasticRun(NamedTuple):
    """`imported[kind, cell]` is what commuting added to the contacts in the last leap."""

    key: Any
    state: Floats
    imported: Floats
    clocks: Floats
    regional_clocks: Floats
    events_left: Floats


class Room(NamedTuple):
    midpoint: Floats
    change: Floats
    spare: Floats


@njit_no_refcount
def advance(
    run: StochasticRun,
    flows: Flows,
    routes: StageOrder,
    pace: Pace,
    at_home: Mixer,
    commuting: Mixer,
    closeup: Closeup,
    room: Room,
    until: float,
    stops: Any,
    times: Any,
    progress: tuple[float, float, float, int],
    outputs: Any,
    out: Any,
) -> tuple[int, tuple[float, float, float, int]]:
    """Go on to `until` and fill `out[output, row, cell]`. No step crosses any of `stops`, from -inf to inf.

    Returns the outcome and the progress: the start and the end of the step, the time left of it if it goes
    event by event, and the next row.
    """
    state, imported, midpoint, change, amounts = run.state, run.imported, room.midpoint, room.change, flows.amounts
    table, states, nothing, following = routes.table, len(midpoint), imported[:0], 0
    now, end, left, row = progress
    add_rows(flows.people, state, flows.people_rows)
    count_present(at_home, flows.people)
    count_present(commuting, flows.people)
    budget = 1 + _WORK_PER_CALL // (amounts.size + 100)
    while budget > 0:
        if left > 0:
            fault = find_propensities(flows, commuting, (now + end) / 2, state[:states], nothing)
            if fault != NOWHERE:
                return fault, (now, end, left, row)
            left = next_event(table, amounts, state, run.clocks, subkey(run.key, 0), left)
            run.events_left[0] -= 1
            if run.events_left[0] < 0:
                return TOO_MANY_EVENTS, (now, end, left, row)
            budget -= 1
            continue
        now, budget = end, budget - 20
        if row < len(times) and times[row] <= now:
            for output in range(len(outputs)):
                add_rows(out[output, row], state, outputs[output])
            row += 1
        if now >= until:
            return DONE, (now, end, left, row)
        while stops[following] <= now:
            following += 1
        # The first amounts only predict the middle of the step, so the last leap's commuting will do.
        look_ahead(midpoint, state, change[:0])
        fault = find_propensities(flows, at_home, max(now, stops[following - 1] + MARGIN), midpoint, imported)
        if fault != NOWHERE:
            return fault, (now, end, left, row)
        steps, events = survey(table, routes.is_infectious, amounts, state, pace, change.reshape(-1))
        end = min(
            (np.floor(now * steps + 1e-6) + 1) / steps, times[row] if row < len(times) else until, stops[following]
        )
        length, middle = end - now, (now + end) / 2
        if events <= pace.few_events * steps:
            fill(imported.reshape(-1), 0.0)
            left = length
            continue
        key = subkey(subkey(run.key, 1), bits_of(now))
        tau_leap(routes, amounts, midpoint, state, length / 2, key, np.bool_(False), change, room.spare)
        look_ahead(midpoint, state, change[:states])
        fault = find_propensities(flows, commuting, middle, midpoint, nothing)
        if fault != NOWHERE:
            return fault, (now, end, left, row)
        if not flows.is_closed:
            count_present(at_home, flows.people)
        mix(at_home, flows.met, imported)
        tau_leap(routes, amounts, midpoint, state, length, key, np.bool_(True), change, room.spare)
        if pace.few_events > 0:
            clocks, key = run.regional_clocks, subkey(run.key, 2)
            redo_fragile_regions(closeup, flows, routes, state, imported, clocks, key, middle, length, change)
        _subtract_from(flows.contact.reshape(-1), imported.reshape(-1))
        add(state.reshape(-1), 1.0, change.reshape(-1))
    return PAUSED, (now, end, left, row)


@njit_no_refcount
def survey(table: Any, is_infectious: Any, amounts: Any, state: Any, pace: Pace, sizes: Any) -> tuple[float, float]:
    """The steps that a unit of time needs now, and the events expected in it."""
    infectious = infections = events = needed = 0.0
    for row in range(len(is_infectious)):
        sizes[row] = _sum(state[row])
        infectious += sizes[row] * is_infectious[row]
    for step in range(len(table)):
        source = table[step, SOURCE]
        if source != NOWHERE and sizes[source] == 0:
            continue
        amount = _sum(amounts[step])
        events += amount
        infections += amount * table[step, IS_INFECTION]
        if source != NOWHERE:
            exits = amount / sizes[source] / _MOST_EXITS
            # A total that drains its source would otherwise ask for ever shorter steps.
            needed = max(needed, min(exits, 8.0) if table[step, IS_TOTAL] else exits)
    needed, steps = max(needed, infections / max(infectious, 1.0) / _MOST_INFECTIONS), pace.fewest_steps
    while steps < min(needed, pace.most_steps):
        steps *= 2
    return steps, events


@njit_no_refcount
def bits_of(time: float) -> Any:
    return np.float64(time).view(np.int64)


@njit_no_refcount
def _sum(values: Any) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@njit_no_refcount
def _subtract_from(whole: Any, part: Any) -> None:
    for i in range(len(part)):
        part[i] = whole[i] - part[i]


@njit_no_refcount
def look_ahead(midpoint: Any, state: Any, change: Any) -> None:
    for row in range(len(midpoint)):
        for i in range(midpoint.shape[1]):
            midpoint[row, i] = max(state[row, i] + (change[row, i] if len(change) else 0.0), _TRACE)
