"""Single events for many particles side by side, by Gillespie's direct method (1977, J. Phys. Chem. 81, 2340-2361).

A lane is a whole particle, or one of its regions with the contacts from outside held still. A few dozen slots each take
one event a round, so the compiler works on several at once. A slot whose lane has finished its step takes the next.
"""

from typing import Any, NamedTuple

from pendula.data import Floats
from pendula.engines.kernels.amounts import Flows, add_rows, fill, find_amounts
from pendula.engines.kernels.jit import njit_inline, njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE
from pendula.engines.kernels.mixing import Mixer, count_present
from pendula.engines.kernels.random import subkey, uniform
from pendula.engines.stochastic.routes import SOURCE, TALLY, TARGET
from pendula.engines.stochastic.sampling import fast_log
from pendula.engines.stochastic.stepping import DONE, TOO_MANY_EVENTS

_MOST_EVENTS = 1e6
"""Expected in one lane and step."""


class Slots(NamedTuple):
    """Arrays are [row, cell], with the cells slot by slot. `flows` counts as closed: N is kept up to date here.

    `cells[lane, k]` are a lane's cells among the particles', and `own_share[cell]` is the share of such a cell's
    contacts that it has within its lane. `held[slot]` is the lane in a slot, and `left[slot]` the time it has to go.
    """

    flows: Flows
    mixer: Mixer
    state: Floats
    outside: Floats
    cells: Any
    own_share: Floats
    held: Any
    left: Floats
    spare: Floats


@njit_no_refcount
def by_events(
    slots: Slots,
    table: Any,
    lanes: Any,
    flows: Flows,
    per_head: Any,
    outside: Any,
    state: Any,
    change: Any,
    key: Any,
    middle: float,
    length: float,
) -> int:
    """Write the moves of these `lanes` in one step into `change`. Returns DONE, TOO_MANY_EVENTS or a faulty transition.

    `flows`, `per_head` and `outside[kind, cell]` are the particles' own, in the `middle` of the step.
    """
    own, held, left, cells, moving = slots.flows, slots.held, slots.left, slots.cells, slots.state
    width, heads, shares = cells.shape[1], slots.mixer.per_head.reshape(-1), slots.spare[4]
    taken = busy = turn = 0
    fill(left, 0.0)
    while True:
        for slot in range(len(left)):
            if left[slot] > 0:
                continue
            if turn and held[slot] != NOWHERE:
                for k in range(width):
                    cell = cells[held[slot], k]
                    for row in range(len(state)):
                        change[row, cell] = moving[row, slot * width + k] - state[row, cell]
                busy -= 1
            held[slot] = NOWHERE
            if taken < len(lanes):
                held[slot], left[slot], taken, busy = lanes[taken], length, taken + 1, busy + 1
            elif turn:
                continue
            for k in range(width):  # an idle slot gets a copy, since its amounts must be sound too
                cell, i = cells[lanes[taken - 1], k], slot * width + k
                _copy_column(state, cell, moving, i)
                _copy_column(flows.parameters, cell, own.parameters, i)
                _copy_column(flows.noise, cell, own.noise, i)
                _copy_column(outside, cell, slots.outside, i)
                own.people[i], shares[i] = flows.people[cell], slots.own_share[cell]
                heads[i] = per_head[cell] * shares[i]
        if not busy:
            return DONE
        if not flows.is_closed:
            add_rows(own.people, moving, own.people_rows)
            count_present(slots.mixer, own.people)
            for i in range(len(heads)):
                heads[i] *= shares[i]
        find_amounts(own, slots.mixer, middle, moving, slots.outside)
        outcome = _next_events(table, own.amounts, moving, left, subkey(key, turn), slots.spare)
        if outcome != DONE:
            return outcome
        turn += 1


@njit_inline
def _copy_column(source: Any, column: int, target: Any, place: int) -> None:
    for row in range(len(source)):
        target[row, place] = source[row, column]


@njit_no_refcount
def _next_events(table: Any, amounts: Any, state: Any, left: Any, key: Any, spare: Any) -> int:
    """One event in each slot where it is due within the time `left`, which falls to 0 or below in the others."""
    sums, marks, hits, count, width = spare[0], spare[1], spare[2], len(left), amounts.shape[1] // len(left)
    totals, picks = (sums, marks) if width == 1 else (spare[3][:count], hits[:count])
    fill(sums, 0.0)
    for step in range(len(amounts)):
        amount, people, sound = amounts[step], state[max(table[step, SOURCE], 0)], 0
        least = -1.0 if table[step, SOURCE] == NOWHERE else 1.0
        for i in range(len(sums)):
            sound += (amount[i] > -1e-9) & (amount[i] < 1e300)
        if sound < len(sums):
            return step
        for i in range(len(sums)):
            amount[i] = max(amount[i], 0.0) if people[i] >= least else 0.0
            sums[i] += amount[i]
    for slot in range(count if width > 1 else 0):
        totals[slot] = 0.0
        for k in range(width):
            totals[slot] += sums[slot * width + k]
    crowded = 0
    for slot in range(count):
        crowded += totals[slot] * left[slot] > _MOST_EVENTS
        rest = left[slot] + min(fast_log(uniform(key, 2 * slot)), -1e-12) / max(totals[slot], 1e-200)
        pick = uniform(key, 2 * slot + 1) * totals[slot]
        left[slot], picks[slot] = max(rest, 0.0), pick if rest > 0 else -1.0
    for slot in range(count if width > 1 else 0):
        pick = picks[slot]
        for i in range(slot * width, (slot + 1) * width):
            marks[i], pick = pick, pick - sums[i]
    for step in range(len(amounts)):
        amount = amounts[step]
        for i in range(len(marks)):
            hits[i] = 1.0 if (marks[i] >= 0) & (marks[i] < amount[i]) else 0.0
            marks[i] -= amount[i]
        for column in (SOURCE, TARGET, TALLY):
            if table[step, column] != NOWHERE:
                row, sign = state[table[step, column]], -1.0 if column == SOURCE else 1.0
                for i in range(len(row)):
                    row[i] += sign * hits[i]
    return TOO_MANY_EVENTS if crowded else DONE
