"""The compiled loop that takes a run from one event to the next.

Whatever happens at a rate (contacts included) is drawn by Gillespie's direct method, over a tree of the
cells' summed rates. The timers' alarms ring in between.
"""

from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats
from pendula.engines.agents.crowd import Crowd, move, move_anyone
from pendula.engines.agents.routes import ContactSampler, follow
from pendula.engines.agents.rules import (
    ACTOR,
    BY_CONTACT,
    DISTINCT,
    FLOW,
    INFECTS,
    KEEPS_CLOCK,
    KIND,
    LAYER,
    MASS_ACTION,
    SOURCE,
    TARGET,
    TOTAL,
)
from pendula.engines.agents.timers import Timers, hand_on, ring, wind
from pendula.engines.agents.town import Rosters, meet
from pendula.engines.kernels.jit import compiled, inlined
from pendula.engines.kernels.random import exponential, subkey, uniform
from pendula.engines.kernels.spans import spans

NOBODY = -1
EVENTS_PER_CALL = 2**20
_WAIT, _CHOICE, _OTHER, _ACCEPT, _ACTOR, _ROUTE, _DRAWS = range(7)
"""Each event has its own positions in the random stream, so runs with other parameters share much of their luck."""


class Ledger(NamedTuple):
    table: Any
    rates: Floats
    """[cell, action], for one actor."""
    chances: Floats
    """[cell, action]: the chance that a contact made with a person of this cell takes effect."""
    sums: Floats
    """[cell, action]: the running sum of the rates of all actors."""
    tree: Floats
    tallies: Floats
    """[cell, flow]."""
    outputs: Any
    """For each recorded name: the rows that add up to it. The compartments come first, then the flows."""


class Meetings(NamedTuple):
    """At most one of `neighbours` and `rosters` is filled; with neither, contacts follow `routes`."""

    routes: ContactSampler
    neighbours: Any
    rosters: Rosters
    away: float
    community: float
    people: int
    """How many of the compartments hold people. They come first, and only they can be met."""


class InfectionLog(NamedTuple):
    """The infections so far. Without room for any, none are kept."""

    size: Any
    times: Floats
    entries: Any
    """Infector, infected, flow (-1 for the start), and the place or else -1 - a cell of the region."""


class Position(NamedTuple):
    now: float
    row: int
    draws: int
    hazard_left: float
    """The next chance event comes when the summed rates, integrated over time, reach this."""


@inlined
def _count(bounds: Any, cell: Any, compartment: Any) -> Any:
    return np.int64(bounds[cell, compartment + np.uint32(1)] - bounds[cell, compartment])


@inlined
def _pick(bounds: Any, cell: Any, compartment: Any, luck: float) -> Any:
    """A slot of the compartment; with `luck` 0 its last, from which a person moves on without a swap."""
    return np.uint32(bounds[cell, compartment + np.uint32(1)] - 1 - int(luck * _count(bounds, cell, compartment)))


@inlined
def _weigh(table: Any, rates: Any, sums: Any, tree: Any, bounds: Any, cell: Any) -> float:
    """Bring the sums up to date after a change in `cell`, and return that of all cells."""
    total = 0.0
    for action in range(rates.shape[1]):
        kind, actors = table[action, KIND], _count(bounds, cell, table[action, ACTOR])
        if kind == MASS_ACTION:
            actors *= _count(bounds, cell, table[action, SOURCE])
        elif kind == TOTAL:
            actors = min(actors, 1)
        total += rates[cell, action] * actors
        sums[cell, action] = total
    node = np.uint64(len(rates) + cell)
    tree[node] = total
    while node > 1:
        total += tree[node ^ np.uint64(1)]
        node >>= np.uint64(1)
        tree[node] = total
    return total


@compiled
def _write(outputs: Any, bounds: Any, tallies: Any, out: Any, row: int) -> None:
    compartments = bounds.shape[1] - 3
    for output in range(len(outputs)):
        for cell in range(len(bounds)):
            total = 0.0
            for position in range(outputs.shape[1]):
                source = outputs[output, position]
                if source >= compartments:
                    total += tallies[cell, source - compartments]
                elif source >= 0:
                    total += bounds[cell, source + 1] - bounds[cell, source]
            out[output, row, cell] = total


@compiled
def run_events(
    crowd: Crowd,
    ledger: Ledger,
    timers: Timers,
    meetings: Meetings,
    log: InfectionLog,
    key: Any,
    position: Position,
    until: float,
    times: Floats,
    out: Floats,
) -> tuple[tuple[Any, ...], bool]:
    """Go on to `until` and fill `out[output, row, cell]` at `times`. Also returns whether it got there.

    It stops early when an array is full, and now and then so that the user can interrupt it.
    """
    order, bounds, slots, cells = spans(crowd)
    table, rates, chances, sums, tree, tallies, outputs = spans(ledger)
    routes, neighbours, rosters, away, community, people = spans(meetings)
    now, row, draws, hazard_left = position
    clocks, (logged, log_times, entries) = spans(timers), spans(log)
    alarms, alarm_times, tickets, due = clocks.size, clocks.times, clocks.tickets, clocks.due
    actions, unborn, has_places = rates.shape[1], bounds.shape[1] - 2, rosters.places.shape[1] > 0
    is_anonymous = not (len(slots) or len(log_times))  # which saves a draw and two scattered reads for each event
    needs_infector = bool(len(log_times) or len(neighbours) or has_places)
    total, slot, person = 0.0, np.uint32(0), np.uint32(0)
    for each in range(len(bounds)):
        total = _weigh(table, rates, sums, tree, bounds, np.uint32(each))
    stop = min(times[row], until) if row < len(times) else until

    for _ in range(EVENTS_PER_CALL):
        by_chance = now + hazard_left / total
        by_alarm = alarm_times[0] if alarms[0] else np.inf
        if min(by_chance, by_alarm) > stop:
            now, hazard_left = stop, max(hazard_left - total * (stop - now), 1e-300)
            if row == len(times) or times[row] > until:
                return (now, row, draws, hazard_left), True
            _write(outputs, bounds, tallies, spans(out), row)
            row += 1
            stop = min(times[row], until) if row < len(times) else until
            continue
        infector: Any = NOBODY
        if by_alarm <= by_chance:
            now, hazard_left = by_alarm, max(hazard_left - total * (by_alarm - now), 1e-300)
            ticket = ring(alarms, alarm_times, tickets)
            if due[ticket >> 32] != now:
                continue
            action = np.uint32(actions + (ticket & 0xFFFFFFFF))
            cell, slot = cells[ticket >> 32], slots[ticket >> 32]
            where = -1 - np.int64(cell)
        else:
            draws += _DRAWS
            now, hazard_left = by_chance, exponential(uniform(key, draws + _WAIT))
            luck, node = uniform(key, draws + _CHOICE) * total, 1
            while node < len(bounds):
                node *= 2
                beyond = luck >= tree[node]
                luck -= tree[node] * beyond
                node += beyond
            cell, passed = np.uint32(node - len(bounds)), 0
            for earlier in range(actions):
                passed += luck >= sums[cell, earlier]
            if passed == actions:  # by rounding
                continue
            action, where = np.uint32(passed), -1 - np.int64(cell)
            kind, source = table[action, KIND], table[action, SOURCE]
            if (kind == BY_CONTACT and needs_infector) or (len(log_times) and kind == MASS_ACTION):
                infector = np.int64(order[_pick(bounds, cell, table[action, ACTOR], uniform(key, draws + _ACTOR))])
            if kind == BY_CONTACT:
                luck = uniform(key, draws + _OTHER)
                if len(neighbours):
                    site = infector + neighbours[int(luck * len(neighbours))]
                    site -= len(order) * (site >= len(order))
                    cell, slot = cells[site], slots[site]
                elif has_places and luck >= community:
                    other, place = meet(rosters, infector, now, away, (luck - community) / (1 - community))
                    cell, slot, where = cells[other], slots[other], np.int64(place)
                else:
                    if has_places:
                        luck /= community
                    if len(routes.starts):
                        route = subkey(key, draws + _ROUTE)
                        cell, met = follow(routes, table[action, LAYER], cell, route)
                        where = -1 - np.int64(met)
                    first = bounds[cell, 0]
                    slot = np.uint32(first + int(luck * (bounds[cell, people] - first)))
                if not bounds[cell, source] <= slot < bounds[cell, source + 1]:
                    continue
                if chances[cell, action] < 1 and uniform(key, draws + _ACCEPT) >= chances[cell, action]:
                    continue
                if not table[action, DISTINCT]:
                    slot = _pick(bounds, cell, source, 0.0)
            elif not is_anonymous:
                slot = _pick(bounds, cell, source, uniform(key, draws + _OTHER) * table[action, DISTINCT])

        source, target = table[action, SOURCE], table[action, TARGET]
        if is_anonymous:
            move_anyone(bounds, cell, source, target)
        else:
            person = move(order, bounds, slots, cell, slot, source, target)
        tallies[cell, table[action, FLOW]] += 1
        total = _weigh(table, rates, sums, tree, bounds, cell)
        is_full = source == unborn and bounds[cell, unborn] == bounds[cell, unborn + 1]
        if len(due):
            # The k-th person to take a flow always has the same luck, whatever else has happened.
            flow = table[action, FLOW]
            turn = (np.int64(tallies[cell, flow]) * len(bounds) + cell) * tallies.shape[1] + flow
            if table[action, KEEPS_CLOCK]:
                hand_on(clocks, person, target)
            else:
                wind(clocks, person, cell, target, now, subkey(subkey(key, 0), turn))
            is_full |= alarms[0] == len(alarm_times)
        if len(log_times) and table[action, INFECTS]:
            entry = logged[0]
            log_times[entry], logged[0] = now, entry + 1
            entries[entry, 0], entries[entry, 1] = infector, person
            entries[entry, 2], entries[entry, 3] = table[action, FLOW], where
            is_full |= entry + 1 == len(log_times)
        if is_full:
            break
    # A named tuple would be built by Python code, in which a waiting Ctrl-C crashes Numba.
    return (now, row, draws, hazard_left), False
