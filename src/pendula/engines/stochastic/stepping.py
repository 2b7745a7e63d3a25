"""Taking one run through time: how long each step is, and whether it goes event by event or in a leap.

Both choices follow from the present state alone, and whole days always end a step. So a result does not
depend on the whole days at which a simulation is paused.
"""

from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.mixing import Mixer, count_present, mix
from pendula.engines.kernels.random import subkey
from pendula.engines.stochastic.amounts import Flows, count_people, find_amounts
from pendula.engines.stochastic.fragile import Closeup, redo_fragile_regions
from pendula.engines.stochastic.next_reaction import next_event
from pendula.engines.stochastic.routes import IS_INFECTION, IS_TOTAL, SOURCE, StageOrder
from pendula.engines.stochastic.tau_leaping import add, fill, tau_leap

DONE, TOO_MANY_EVENTS = NOWHERE, -2
"""The outcomes of `advance`, other than the number of a faulty transition."""

_TRACE = 1e-100
"""Added to every state, so that an amount divided by its source gives the rate even where nobody is."""
_MOST_INFECTIONS, _MOST_EXITS = 0.3, 0.75
"""What one step may hold: infections for each infectious person, and exits for each person in a state."""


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
    times: Any,
    row: int,
    outputs: Any,
    out: Any,
) -> tuple[int, float]:
    """Go on to `until`, filling `out[output, row, cell]` from `row` on. Returns the outcome and the time."""
    state, imported, midpoint, change, amounts = run.state, run.imported, room.midpoint, room.change, flows.amounts
    table, states, nothing = routes.table, len(midpoint), imported[:0]
    now = flows.since
    count_people(flows.people, state[:states])
    count_present(at_home, flows.people)
    count_present(commuting, flows.people)
    while True:
        if row < len(times) and times[row] <= now:
            _write(outputs, state, out, row)
            row += 1
        if now >= until:
            return DONE, now
        # The first amounts only predict the middle of the step, so the last leap's commuting will do.
        _look_ahead(midpoint, state, change[:0])
        fault = find_amounts(flows, at_home, now, midpoint, imported)
        if fault != NOWHERE:
            return fault, now
        steps, events = _survey(table, routes.is_infectious, amounts, state, pace, change.reshape(-1))
        end = min((np.floor(now * steps + 1e-6) + 1) / steps, times[row] if row < len(times) else until)
        length, middle = end - now, (now + end) / 2
        if events <= pace.few_events * steps:
            fill(imported.reshape(-1), 0.0)
            left, key = length, subkey(run.key, 0)
            while left > 0:
                fault = find_amounts(flows, commuting, middle, state[:states], nothing)
                if fault != NOWHERE:
                    return fault, now
                left = next_event(table, amounts, state, run.clocks, key, left)
                run.events_left[0] -= 1
                if run.events_left[0] < 0:
                    return TOO_MANY_EVENTS, now
        else:
            key = subkey(subkey(run.key, 1), _bits(now))
            tau_leap(routes, amounts, midpoint, state, length / 2, key, np.bool_(False), change, room.spare)
            _look_ahead(midpoint, state, change[:states])
            fault = find_amounts(flows, commuting, middle, midpoint, nothing)
            if fault != NOWHERE:
                return fault, now
            if not flows.is_closed:
                count_present(at_home, flows.people)
            mix(at_home, flows.met, imported)
            tau_leap(routes, amounts, midpoint, state, length, key, np.bool_(True), change, room.spare)
            if pace.few_events > 0:
                clocks, key = run.regional_clocks, subkey(run.key, 2)
                redo_fragile_regions(closeup, flows, routes, state, imported, clocks, key, middle, length, change)
            _subtract_from(flows.contact.reshape(-1), imported.reshape(-1))
            add(state.reshape(-1), 1.0, change.reshape(-1))
        now = end


@njit_no_refcount
def _survey(table: Any, is_infectious: Any, amounts: Any, state: Any, pace: Pace, sizes: Any) -> tuple[float, float]:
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
def _bits(time: float) -> Any:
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
def _look_ahead(midpoint: Any, state: Any, change: Any) -> None:
    for row in range(len(midpoint)):
        for i in range(midpoint.shape[1]):
            midpoint[row, i] = max(state[row, i] + (change[row, i] if len(change) else 0.0), _TRACE)


@njit_no_refcount
def _write(outputs: Any, state: Any, out: Any, row: int) -> None:
    for output in range(len(outputs)):
        count_people(out[output, row], state[outputs[output, 0] : outputs[output, 1]])
