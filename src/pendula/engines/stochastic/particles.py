"""The stochastic engine's process for thousands of particles side by side, as a particle filter needs it.

The particles of a tile share their steps, and are cells to the engine's own rate function and leap. Leaps that are
unbiased in the mean still bias a likelihood, most of all where events are few, so those regions go event by event.
"""

from functools import reduce
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from pendula.data import Commuting, Floats
from pendula.engines.breakpoints import MARGIN, breakpoints
from pendula.engines.kernels.amounts import Flows, add, add_rows, fill, make_flows, unsound_flow
from pendula.engines.kernels.jit import njit_no_refcount
from pendula.engines.kernels.layout import NOWHERE, initial_rows, layout_of, state_of
from pendula.engines.kernels.mixing import Mixer, count_present, make_mixer, mix
from pendula.engines.kernels.random import subkey
from pendula.engines.setup import Conditions, Setup
from pendula.engines.state import State
from pendula.engines.stochastic.engine import Stochastic, headcount, too_many_events, whole_people
from pendula.engines.stochastic.fragile import own_shares
from pendula.engines.stochastic.lanes import Slots, by_events
from pendula.engines.stochastic.next_reaction import find_propensities
from pendula.engines.stochastic.noise import noise_factors, stretches
from pendula.engines.stochastic.resampling import descendants
from pendula.engines.stochastic.routes import StageOrder, routes_of
from pendula.engines.stochastic.stepping import DONE, TOO_MANY_EVENTS, Pace, Room, bits_of, look_ahead, survey
from pendula.engines.stochastic.tau_leaping import SPARE_ROWS, tau_leap
from pendula.parallel import check_cancelled

_CELLS_PER_TILE, _FEWEST_PER_TILE = 1024, 8
"""A tile stays in the cache, yet gives the product with a large network's matrix enough rows."""
_CELLS_IN_SLOTS = 64
_FEW_EVENTS = 10.0
"""A region that expects more in a step leaps. They take about as long as two leaps, and mean some 30 infected."""


class ParticleTile(NamedTuple):
    """Room for the particles that are computed together, as [row, cell]. `lanes` lists those that go by events."""

    flows: Flows
    commuting: Mixer
    at_home: Mixer
    room: Room
    state: Floats
    outside: Floats
    lanes: Any


class Particles:
    """`copies` particles for each run of `setup`, in turn. `rows` is [row, particle, group, region]."""

    def __init__(self, engine: Stochastic, setup: Setup, copies: int, random: np.random.Generator) -> None:
        self.setup, self.copies, self.time = setup, copies, setup.state.time
        self.layout, self.routes = layout_of(setup.equations, setup.record), routes_of(setup.equations, setup.record)
        expected, width, count = initial_rows(setup, range(setup.runs)), prod(setup.cells), setup.runs * copies
        people = headcount(setup, expected[self.layout.people].mean(axis=1))
        self.pace = engine.pace(people, len(setup.equations.transitions) * width)
        if 0 < self.pace.few_events < np.inf:
            self.pace = self.pace._replace(few_events=min(self.pace.few_events, _FEW_EVENTS))
        self.key = random.integers(2**63, dtype=np.uint64)
        rows = whole_people(expected.repeat(copies, axis=1).swapaxes(0, 1), random)
        self.rows = np.ascontiguousarray(rows.swapaxes(0, 1))
        self.size = ceil(count / ceil(count / max(_CELLS_PER_TILE // width, _FEWEST_PER_TILE)))
        self.conditions: Conditions | None = None

    def advance(self, conditions: Conditions, until: float) -> None:
        """Go on under `conditions`, which hold values for each run of the setup."""
        setup, before = self.setup, self.conditions
        if before is None or (before.commuting, before.away) != (conditions.commuting, conditions.away):
            self._make_room(conditions)
        if conditions is not before:
            self.conditions, self.stops = conditions, breakpoints(setup.model, conditions, float(setup.times[-1]))
        planned = conditions.parameters.reshape(len(conditions.parameters), setup.runs, prod(setup.cells))
        slopes = planned[:0] if conditions.slopes is None else conditions.slopes.reshape(planned.shape)
        flows = self.tile.flows._replace(since=float(conditions.since), slopes=self.slopes[: len(slopes)])
        tile, rows = self.tile._replace(flows=flows), self.rows.reshape(*self.rows.shape[:2], -1)
        for since, end in stretches(setup.model, self.time, until):
            check_cancelled()
            noise = rows[:0]
            if len(flows.noise):
                factors = noise_factors(setup.model, conditions.at(since), self.key, since, self.copies)
                noise = factors.repeat(setup.cells[0], axis=2).reshape(-1, *rows.shape[1:])
            process = tile, self.slots, self.routes, self.pace, self.stops, self.key
            outcome = _advance(*process, since, end, rows, planned, slopes, noise)
            if outcome == TOO_MANY_EVENTS:
                raise too_many_events(setup, since)
            if outcome != DONE:
                amounts = flows.amounts[outcome]
                is_sound = ((amounts >= 0) & (amounts < np.inf)).all()
                raise unsound_flow(setup, outcome, self.slots.flows.amounts[outcome] if is_sound else amounts, since)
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

    def _make_room(self, conditions: Conditions) -> None:
        setup, (groups, regions), kinds = self.setup, self.setup.cells, len(self.setup.equations.contacts)
        network, away, cells = conditions.commuting, conditions.away, self.size * groups * regions

        def mixer(travel: Commuting | None, runs: int, regions: int) -> Mixer:
            # Cells that do not mix are one long row, over which the loops vectorise.
            anyone = np.ones((1, 1, runs * regions) if travel is None and groups == 1 else (runs, groups, regions))
            return make_mixer(travel, away, setup.age_mixing, anyone, kinds, setup.keeps_population, precise=False)

        def room(rows: int, cells: int = cells) -> Floats:
            return np.zeros((rows, cells))

        grid, is_whole = np.arange(cells).reshape(self.size, groups, regions), self.pace.few_events == np.inf
        lanes = grid.reshape(self.size, -1) if is_whole else grid.swapaxes(1, 2).reshape(-1, groups).copy()
        shares = np.ones(regions) if is_whole or network is None else own_shares(network, away)
        commuting, count = mixer(network, self.size, regions), max(_CELLS_IN_SLOTS // lanes.shape[1], 1)
        self.slopes, in_slots = room(len(setup.parameters)), count * lanes.shape[1]
        self.tile = ParticleTile(
            flows=make_flows(setup, cells),
            commuting=commuting,
            at_home=commuting if is_whole else mixer(None, self.size, regions),
            room=Room(room(self.layout.states), room(self.layout.rows), room(SPARE_ROWS)),
            state=room(self.layout.rows),
            outside=room(kinds),
            lanes=np.arange(len(lanes)),
        )
        self.slots = Slots(
            flows=make_flows(setup, in_slots)._replace(is_closed=True),
            mixer=mixer(network, count, regions) if is_whole else mixer(None, count, 1),
            state=room(self.layout.rows, in_slots),
            outside=room(kinds, in_slots),
            cells=lanes,
            own_share=np.tile(shares, self.size * groups),
            held=np.zeros(count, np.int64),
            left=np.zeros(count),
            spare=room(5, in_slots),
        )


@njit_no_refcount
def _advance(
    tile: ParticleTile,
    slots: Slots,
    routes: StageOrder,
    pace: Pace,
    stops: Any,
    key: Any,
    since: float,
    until: float,
    rows: Any,
    planned: Any,
    slopes: Any,
    noise: Any,
) -> int:
    """Take `rows[row, particle, cell of the particle]` on, tile by tile. Returns the outcome as `by_events` does."""
    flows, state, (_, count, width) = tile.flows, tile.state, rows.shape
    size, copies = state.shape[1] // width, count // planned.shape[1]
    for first in range(0, count, size):
        _load(rows, first, np.intp(1), state)
        _load(noise, first, np.intp(1), flows.noise)
        _load(planned, first, copies, flows.planned if len(slopes) else flows.parameters)
        _load(slopes, first, copies, flows.slopes)
        add_rows(flows.people, state, flows.people_rows)
        count_present(tile.commuting, flows.people)
        count_present(tile.at_home, flows.people)
        now = since
        while now < until:
            following = np.searchsorted(stops, now, side="right")
            limits = max(now, stops[following - 1] + MARGIN), min(until, stops[following])
            outcome, now = _step(tile, slots, routes, pace, subkey(subkey(key, first), bits_of(now)), now, *limits)
            if outcome != DONE:
                return outcome
        for row in range(len(rows)):
            target, source = rows[row].reshape(-1)[first * width : (first + size) * width], state[row]
            for i in range(len(target)):
                target[i] = source[i]
    return DONE


@njit_no_refcount
def _load(source: Any, first: int, copies: int, target: Any) -> None:
    """Each of `source[row]` serves `copies` particles. A last tile is filled up with its last particle."""
    _, count, width = source.shape
    for row in range(len(source)):
        given, own, run, used = source[row].reshape(-1), target[row], first // copies, first % copies
        if copies == 1 and first * width + len(own) <= len(given):
            given = given[first * width :]
            for i in range(len(own)):
                own[i] = given[i]
            continue
        for start in range(0, len(own), width):
            for k in range(width):
                own[start + k] = given[run * width + k]
            used += 1
            if used == copies:
                run, used = min(run + 1, count - 1), 0


@njit_no_refcount
def _step(
    tile: ParticleTile, slots: Slots, routes: StageOrder, pace: Pace, key: Any, now: float, inside: float, latest: float
) -> tuple[int, float]:
    """One step from `now`, as in `stepping.advance`. Rates that jump at `now` are taken just `inside` it."""
    flows, state, outside, lanes, (midpoint, change, spare) = (
        tile.flows,
        tile.state,
        tile.outside,
        tile.lanes,
        tile.room,
    )
    amounts, nothing, chosen = flows.amounts, outside[:0], len(lanes)
    look_ahead(midpoint, state, change[:0])
    fault = find_propensities(flows, tile.commuting, inside, midpoint, nothing)
    if fault != NOWHERE:
        return fault, now
    steps, _ = survey(routes.table, routes.is_infectious, amounts, state, pace, change.reshape(-1))
    end = min((np.floor(now * steps + 1e-6) + 1) / steps, latest)
    length, middle, leaps = end - now, (now + end) / 2, pace.few_events < np.inf
    if leaps:
        tau_leap(routes, amounts, midpoint, state, length / 2, key, np.bool_(False), change, spare)
        look_ahead(midpoint, state, change[: len(midpoint)])
    if leaps or len(flows.slopes):
        fault = find_propensities(flows, tile.commuting, middle, midpoint, nothing)
        if fault != NOWHERE:
            return fault, now
    if leaps:
        chosen = _with_few_events(amounts, slots.cells, pace.few_events / length, spare[0], lanes)
        if chosen < len(lanes):
            tau_leap(routes, amounts, midpoint, state, length, subkey(key, 0), np.bool_(True), change, spare)
    if leaps and chosen:
        if not flows.is_closed:
            count_present(tile.at_home, flows.people)
        mix(tile.at_home, flows.met, outside)
        for kind in range(len(outside)):
            for i in range(outside.shape[1]):
                outside[kind, i] = max(flows.contact[kind, i] - slots.own_share[i] * outside[kind, i], 0.0)
    if chosen:
        around = flows, tile.at_home.per_head.reshape(-1), outside
        fault = by_events(slots, routes.table, lanes[:chosen], *around, state, change, subkey(key, 1), middle, length)
    add(state.reshape(-1), 1.0, change.reshape(-1))
    return fault, end


@njit_no_refcount
def _with_few_events(amounts: Any, cells: Any, most: float, sums: Any, lanes: Any) -> int:
    """List first in `lanes` those that expect some events, but at most this many a unit of time. Returns how many."""
    chosen = 0
    if most > 0:
        fill(sums, 0.0)
        for step in range(len(amounts)):
            add(sums, 1.0, amounts[step])
        for lane in range(len(cells)):
            events = 0.0
            for k in range(cells.shape[1]):
                events += sums[cells[lane, k]]
            lanes[chosen] = lane
            chosen += 1e-9 < events <= most
    return chosen
