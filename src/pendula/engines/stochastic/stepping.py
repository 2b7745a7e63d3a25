"""Taking one run through time: how long each step is, and whether it goes event by event or in a leap.

Both choices follow from the present state alone, and whole days always end a step. So a result does not
depend on the whole days at which a simulation is paused.
"""

from typing import Any, NamedTuple

import numpy as np

from pendula.data.values import Floats
from pendula.engines.kernel import AMOUNTS, MET, evaluate
from pendula.engines.layout import NOWHERE
from pendula.engines.mixing import Mixer, count_present, mix
from pendula.engines.random import subkey
from pendula.engines.stochastic.borrowing import borrowing
from pendula.engines.stochastic.events import next_event
from pendula.engines.stochastic.leaps import add, fill, leap
from pendula.engines.stochastic.routes import IS_INFECTION, IS_TOTAL, SOURCE, Routes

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


class Flows(NamedTuple):
    """What goes into the amounts, as [row, cell]. `slopes` has no rows while the parameters stand still."""

    kernel: int
    is_closed: bool
    since: float
    planned: Floats
    slopes: Floats
    parameters: Floats
    people: Floats
    met: Floats
    contact: Floats
    amounts: Floats


class Run(NamedTuple):
    """`imported[kind, cell]` is what commuting added to the contacts in the last leap."""

    key: Any
    state: Floats
    imported: Floats
    clocks: Floats
    events_left: Floats


class Room(NamedTuple):
    probe: Floats
    change: Floats
    spare: Floats


@borrowing
def advance(
    run: Run,
    flows: Flows,
    routes: Routes,
    pace: Pace,
    at_home: Mixer,
    commuting: Mixer,
    room: Room,
    until: float,
    times: Any,
    row: int,
    outputs: Any,
    out: Any,
) -> tuple[int, float]:
    """Go on to `until`, filling `out[output, row, cell]` from `row` on. Returns the outcome and the time."""
    state, imported, probe, change, amounts = run.state, run.imported, room.probe, room.change, flows.amounts
    table, states, nothing = routes.table, len(probe), imported[:0]
    now = flows.since
    _count_people(flows.people, state[:states])
    count_present(at_home, flows.people)
    count_present(commuting, flows.people)
    while True:
        if row < len(times) and times[row] <= now:
            _write(outputs, state, out, row)
            row += 1
        if now >= until:
            return DONE, now
        # The first amounts only predict the middle of the step, so the last leap's commuting will do.
        _look_ahead(probe, state, change[:0])
        fault = _find_amounts(flows, at_home, now, probe, imported)
        if fault != NOWHERE:
            return fault, now
        steps, events = _survey(table, routes.is_infectious, amounts, state, pace, change.reshape(-1))
        end = min((np.floor(now * steps + 1e-6) + 1) / steps, times[row] if row < len(times) else until)
        length, middle = end - now, (now + end) / 2
        if events <= pace.few_events * steps:
            fill(imported.reshape(-1), 0.0)
            left, key = length, subkey(run.key, 0)
            while left > 0:
                fault = _find_amounts(flows, commuting, middle, state[:states], nothing)
                if fault != NOWHERE:
                    return fault, now
                left = next_event(table, amounts, state, run.clocks, key, left)
                run.events_left[0] -= 1
                if run.events_left[0] < 0:
                    return TOO_MANY_EVENTS, now
        else:
            key = subkey(subkey(run.key, 1), _bits(now))
            leap(routes, amounts, probe, state, length / 2, key, np.bool_(False), change, room.spare)
            _look_ahead(probe, state, change[:states])
            fault = _find_amounts(flows, commuting, middle, probe, nothing)
            if fault != NOWHERE:
                return fault, now
            if not flows.is_closed:
                count_present(at_home, flows.people)
            mix(at_home, flows.met, imported)
            _subtract_from(flows.contact.reshape(-1), imported.reshape(-1))
            leap(routes, amounts, probe, state, length, key, np.bool_(True), change, room.spare)
            add(state.reshape(-1), 1.0, change.reshape(-1))
        now = end


@borrowing
def _find_amounts(flows: Flows, mixer: Mixer, time: float, state: Any, imported: Any) -> int:
    """Fill `flows.amounts`. Returns the first transition whose amount is negative or not finite, or NOWHERE."""
    people, parameters, contact, amounts = flows.people, flows.parameters, flows.contact, flows.amounts
    first, cells = np.intp(0), len(people)
    for row in range(len(flows.slopes)):
        for i in range(cells):
            parameters[row, i] = flows.planned[row, i] + flows.slopes[row, i] * (time - flows.since)
    if not flows.is_closed:
        _count_people(people, state)
        count_present(mixer, people)
    evaluate(flows.kernel, np.intp(MET), time, state, people, contact, parameters, flows.met, first, cells)
    mix(mixer, flows.met, contact)
    for kind in range(len(imported)):
        for i in range(cells):
            contact[kind, i] = max(contact[kind, i] + imported[kind, i], 0.0)
    evaluate(flows.kernel, np.intp(AMOUNTS), time, state, people, contact, parameters, amounts, first, cells)
    for step in range(len(amounts)):
        sound = 0
        for i in range(cells):
            sound += (amounts[step, i] > -1e-9) & (amounts[step, i] < 1e300)
        if sound < cells:
            return step
    return NOWHERE


@borrowing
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


@borrowing
def _bits(time: float) -> Any:
    return np.float64(time).view(np.int64)


@borrowing
def _sum(values: Any) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@borrowing
def _subtract_from(whole: Any, part: Any) -> None:
    for i in range(len(part)):
        part[i] = whole[i] - part[i]


@borrowing
def _look_ahead(probe: Any, state: Any, change: Any) -> None:
    for row in range(len(probe)):
        for i in range(probe.shape[1]):
            probe[row, i] = max(state[row, i] + (change[row, i] if len(change) else 0.0), _TRACE)


@borrowing
def _count_people(people: Any, state: Any) -> None:
    fill(people, 0.0)
    for row in range(len(state)):
        add(people, 1.0, state[row])


@borrowing
def _write(outputs: Any, state: Any, out: Any, row: int) -> None:
    for output in range(len(outputs)):
        _count_people(out[output, row], state[outputs[output, 0] : outputs[output, 1]])
