"""One run of agents in progress."""

from bisect import bisect_right
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.engines.agents import lattice
from pendula.engines.agents.crowd import indexed, make_crowd, whole_people, with_room_for_births
from pendula.engines.agents.events import EVENTS_PER_CALL, NOBODY, InfectionLog, Ledger, Meetings, Position, run_events
from pendula.engines.agents.rates import Rates, is_same_travel
from pendula.engines.agents.rules import DISTINCT, KIND, MASS_ACTION, TOTAL, rules_of
from pendula.engines.agents.settings import AgentSettings
from pendula.engines.agents.timers import make_timers, people_by_stage, set_laws, wind_by_stage
from pendula.engines.agents.town import NO_ROSTERS, make_town
from pendula.engines.breakpoints import breakpoints
from pendula.engines.kernels.layout import output_rows, write_row
from pendula.engines.setup import Conditions, Setup
from pendula.engines.state import State, draws_before
from pendula.errors import InputError
from pendula.parallel import check_cancelled

_MOST_EVENTS, _MOST_EVENTS_EACH = 10**12, 10**6
_LONGEST_STRIDE = 8
_CALM = 0.002
"""While rates change by less than this share from one refresh to the next, refreshes grow rarer."""
_REMEMBERED = (
    "key",
    "position",
    "crowd",
    "town",
    "neighbours",
    "ledger",
    "timers",
    "travel",
    "parameters",
    "stride",
    "hold",
)


class AgentRun:
    ledger: Ledger

    def __init__(self, engine: AgentSettings, setup: Setup, run: int) -> None:
        model, is_mixed = setup.model, engine.structure == "mixed"
        self.stages = setup.equations.states
        others = [name for name in model.compartments if name not in model.roles.people]
        if model.compartments != (*model.roles.people, *others):  # those who can be met must stand together
            model = replace(model, compartments=(*model.roles.people, *others))
            setup = replace(setup, model=model)
        self.engine, self.setup, self.rules = engine, setup, rules_of(model)
        self.start, self.rates = setup.state.of_runs([run]), Rates(setup, self.rules, is_mixed)
        mixings = setup.mixings(self.rules.layers).tobytes()
        self.owner = engine, model.compartments, tuple(model.parameters), model.flows, mixings
        self.log = InfectionLog(np.zeros(1, np.int64), np.empty(0), np.empty((0, 4), np.int32))
        generator = np.random.default_rng(setup.random_stream(self.start.key_of(0)))
        self.key, self.first_key = generator.integers(2**64, size=2, dtype=np.uint64)
        self.position = Position(float(self.start.time), 0, draws_before(self.start.time), generator.exponential())
        if memory := self.start.recalled(self.owner, 0):
            self._resume(*deepcopy(memory))
        else:
            self._populate(generator)
        self.counted_before = self.ledger.tallies.copy()

    def _resume(self, remembered: dict[str, Any], routing: tuple[Any, Any]) -> None:
        if remembered["key"] != self.key:  # a copy has the same people and timers, but luck of its own
            del remembered["key"], remembered["position"]
        vars(self).update(remembered)
        self.rates.routes, self.rates.routed = routing
        self.ledger = self.ledger._replace(outputs=self._empty_ledger().outputs)

    def state(self) -> State:
        if self.parameters is None:  # nothing has happened yet
            return self.start
        now = self.position.now
        people = people_by_stage(self.timers, self.rules, self.crowd, self.stages, now)
        memory = {name: getattr(self, name) for name in _REMEMBERED}, (self.rates.routes, self.rates.routed)
        state = replace(self.start, time=now, people=people.reshape(1, -1, *self.setup.cells), stages=self.stages)
        return state.remembering(self.owner, [deepcopy(memory)])

    def _populate(self, generator: np.random.Generator) -> None:
        engine, setup, model, is_mixed = self.engine, self.setup, self.setup.model, self.rates.is_mixed
        initial = self.start.by_compartment(model.compartments)[0]
        people = whole_people(initial, model.compartments.index(model.susceptible), generator)
        self.crowd = make_crowd(people, None if is_mixed else generator)
        if self.rules.timed or not is_mixed:
            self.crowd = indexed(self.crowd)
        self.town = make_town(engine, setup, self.crowd, generator) if engine.structure == "places" else None
        self.travel = self.town.commuting if self.town else setup.commuting, setup.away
        self.parameters: Floats | None = None
        self.neighbours = np.empty(0, np.int64)
        if engine.structure == "lattice":
            self.neighbours = lattice.neighbours(len(self.crowd.order), engine.neighbourhood, engine.radius)
        self.ledger = self._empty_ledger()
        self.ledger.table[:, DISTINCT] |= not is_mixed
        self.timers = make_timers(self.rules, self.crowd)
        self.stride, self.hold = 1, (self.position.now, self.position.now)
        self._make_room()

    def _empty_ledger(self) -> Ledger:
        model, cells = self.setup.model, len(self.crowd.bounds)
        outputs = output_rows(
            self.setup.record, {name: [row] for row, name in enumerate([*model.compartments, *model.flows])}
        )
        rates, chances, sums = np.zeros((3, cells, len(self.rules.actions)))
        tree, tallies = np.zeros(2 * cells), np.zeros((cells, len(model.flows)))
        return Ledger(self.rules.table.copy(), rates, chances, sums, tree, tallies, outputs)

    def start_log(self) -> None:
        """Keep every infection from now on, after an entry for each person who is infected already."""
        model, (order, bounds, *_) = self.setup.model, self.crowd
        infected = {*model.roles.infected, *model.roles.infectious}
        spans = [bounds[:, c : c + 2] for c, name in enumerate(model.compartments) if name in infected]
        people = np.concatenate([order[:0], *(order[first:last] for span in spans for first, last in span)])
        entries = np.full((len(people) + 1024, 4), NOBODY, np.int32)
        entries[: len(people), 1] = people
        self.log = InfectionLog(np.array([len(people)]), np.zeros(len(entries)), entries)

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        flat, times = out[0].reshape(*out.shape[1:3], len(self.crowd.bounds)), self.setup.times[: rows.stop]
        if until > conditions.since:
            self.position = self.position._replace(row=rows.start)
            self._go_on(conditions, float(until), times, flat)
        elif rows:
            write_row(self.ledger.outputs, np.vstack([self.crowd.counts, self.ledger.tallies.T]), flat[None, :, 0])
        if np.count_nonzero(self.counted_before):  # the tallies go on from a state's, since they place the random draws
            earlier = np.empty_like(flat[None, :, 0])
            write_row(self.ledger.outputs, np.vstack([0 * self.crowd.counts, self.counted_before.T]), earlier)
            flat[:, rows.start : rows.stop] -= earlier[0, :, None]

    def _go_on(self, conditions: Conditions, until: float, times: Floats, out: Floats) -> None:
        """Rates that vary are held for an interval, at their values in its middle. A pause does not end it."""
        now, travel, changes = self.position.now, (conditions.commuting, conditions.away), self.setup.changes
        if self.town and not is_same_travel((conditions.commuting, self.travel[1]), self.travel):
            self.town.send_commuters(conditions.commuting)
        wanted = conditions.at(sum(self.hold) / 2 if now < self.hold[1] else now)
        is_same = self.parameters is not None and np.allclose(wanted, self.parameters, rtol=1e-12, atol=0)
        if not (is_same and is_same_travel(travel, self.travel)):
            self._refresh(conditions, now)
            self.hold = now, now
        self.travel = travel
        if self.rules.is_steady and conditions.slopes is None:
            self._run_to(until, conditions, times, out)
        stops = breakpoints(self.setup.model, conditions, until)
        while (now := self.position.now) < until:
            if now >= self.hold[1]:
                following, stop = bisect_right(changes, now), float(stops[stops.searchsorted(now, side="right")])
                self.hold = now, min([now + self._step(), stop, *changes[following : following + 1]])
                before = self.ledger.rates.copy()
                self._refresh(conditions, sum(self.hold) / 2)
                is_calm = (abs(self.ledger.rates - before) <= _CALM * before).all()
                self.stride = min(2 * self.stride, _LONGEST_STRIDE) if is_calm else 1
            self._run_to(min(self.hold[1], until), conditions, times, out)

    def _step(self) -> float:
        """How long rates that vary are held: about a twentieth of the shortest wait for a person's next event."""
        if self.engine.step is not None:
            return self.engine.step
        kinds, people = self.ledger.table[: len(self.rules.actions), KIND], self.crowd.counts.sum(axis=0)
        fastest = (self.ledger.rates * np.where(kinds == MASS_ACTION, people[:, None], kinds != TOTAL)).max(initial=0)
        return self.stride * max(0.05 / max(fastest, 0.4), max(self.position.now, 1) / 50_000)

    def _refresh(self, conditions: Conditions, time: float) -> None:
        parameters = conditions.at(time)
        before, self.parameters = self.parameters, parameters.copy()
        is_retimed = before is None or (before != parameters)[self.rules.timing_parameters].any()
        parameters = np.array(parameters, dtype=float, order="C").reshape(len(parameters), len(self.crowd.bounds))
        kinds, rates, chances = self.rates.at(time, parameters, conditions, self.crowd.counts)
        self.ledger.table[: len(kinds), KIND] = kinds
        self.ledger.rates[:], self.ledger.chances[:] = rates.T, chances.T
        if self.rules.timed and is_retimed:
            values = dict(zip(self.setup.model.parameters, parameters, strict=True))
            set_laws(self.timers, self.rules, values, self.crowd, self.position.now)
            if before is None:
                wind_by_stage(self.timers, self.rules, self.crowd, self.start, self.first_key)

    def _run_to(self, until: float, conditions: Conditions, times: Floats, out: Floats) -> None:
        rosters = self.town.rosters if self.town else NO_ROSTERS
        shares = float(conditions.away), float(self.engine.community), len(self.setup.model.roles.people)
        meetings = Meetings(self.rates.routes, self.neighbours, rosters, *shares)
        while True:
            check_cancelled()
            before = self.position
            reached, is_there = run_events(
                self.crowd, self.ledger, self.timers, meetings, self.log, self.key, self.position, until, times, out
            )
            self.position = Position(*reached)
            if is_there:
                return
            now, most = self.position.now, min(_MOST_EVENTS_EACH * max(len(self.crowd.order), 1000), _MOST_EVENTS)
            if not self._make_room() and (now - before.now) * most < (until - now) * EVENTS_PER_CALL:
                raise InputError(
                    f"At time {now:g}, {self.setup.model.name} heads for more events than the limit of {most:,} for "
                    "these agents. Check the rates and the parameters, or use another engine."
                )

    def _make_room(self) -> bool:
        """Enlarge whatever is full, and say whether anything was."""
        crowd, timers, log = self.crowd, self.timers, self.log
        if self.rules.has_births and (crowd.bounds[:, -1] == crowd.bounds[:, -2]).any():
            self.crowd = with_room_for_births(crowd)
            if self.rules.timed:
                people = len(self.crowd.order)
                self.timers = timers._replace(due=_longer(timers.due, people), chosen=_longer(timers.chosen, people))
        if timers.size[0] == len(timers.times):
            self.timers = self.timers._replace(times=_longer(timers.times), tickets=_longer(timers.tickets))
        if 0 < log.size[0] == len(log.times):
            self.log = InfectionLog(log.size, _longer(log.times), _longer(log.entries))
        return not (self.crowd is crowd and self.timers is timers and self.log is log)


def _longer(array: Any, length: int | None = None) -> Any:
    longer = np.zeros((length or 2 * len(array), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
