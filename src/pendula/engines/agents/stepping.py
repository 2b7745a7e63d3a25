"""One run of agents in progress."""

from typing import Any

import numpy as np

from pendula.data import Floats
from pendula.engines.agents import lattice
from pendula.engines.agents.crowd import indexed, make_crowd, whole_people, with_room_for_births
from pendula.engines.agents.events import EVENTS_PER_CALL, NOBODY, InfectionLog, Ledger, Meetings, Position, run_events
from pendula.engines.agents.rates import Rates
from pendula.engines.agents.rules import DISTINCT, KIND, MASS_ACTION, TOTAL, rules_of
from pendula.engines.agents.settings import AgentSettings
from pendula.engines.agents.timers import make_timers, set_laws, wind_all
from pendula.engines.agents.town import NO_ROSTERS, make_town
from pendula.engines.setup import Conditions, Setup
from pendula.errors import InputError

_MOST_EVENTS = 1e12
_LONGEST_STRIDE = 8
_CALM = 0.002
"""While rates change by less than this share from one refresh to the next, refreshes grow rarer."""


class AgentRun:
    def __init__(self, engine: AgentSettings, setup: Setup, run: int) -> None:
        model, is_mixed = setup.model, engine.structure == "mixed"
        self.engine, self.setup, self.rules = engine, setup, rules_of(model)
        generator = np.random.default_rng(setup.random_stream(run))
        self.key, self.first_key = generator.integers(2**64, size=2, dtype=np.uint64)
        self.position = Position(0.0, 0, 0, generator.exponential())
        initial = setup.initial_of(range(run, run + 1))[0]
        people = whole_people(initial, model.compartments.index(model.susceptible), generator)
        self.crowd = make_crowd(people, None if is_mixed else generator)
        if self.rules.timed or not is_mixed:
            self.crowd = indexed(self.crowd)
        self.town = make_town(engine, setup, self.crowd, generator) if engine.structure == "places" else None
        self.travel = setup.commuting, setup.away
        self.parameters: Floats | None = None
        self.neighbours = np.empty(0, np.int64)
        if engine.structure == "lattice":
            self.neighbours = lattice.neighbours(len(self.crowd.order), engine.neighbourhood, engine.radius)
        self.rates, self.ledger = Rates(setup, self.rules, is_mixed), self._empty_ledger()
        self.ledger.table[:, DISTINCT] |= not is_mixed
        self.timers = make_timers(self.rules, self.crowd)
        self.log = InfectionLog(np.zeros(1, np.int64), np.empty(0), np.empty((0, 4), np.int32))
        self.stride = 1
        self._make_room()

    def _empty_ledger(self) -> Ledger:
        model, cells = self.setup.model, len(self.crowd.bounds)
        outputs = [
            model.compartments.index(name) if name in model.compartments else -1 - list(model.flows).index(name)
            for name in self.setup.record
        ]
        rates, chances, sums = np.zeros((3, cells, len(self.rules.actions)))
        tree, tallies = np.zeros(2 * cells), np.zeros((cells, len(model.flows)))
        return Ledger(self.rules.table.copy(), rates, chances, sums, tree, tallies, np.array(outputs, np.int64))

    def start_log(self) -> None:
        """Keep every infection from now on, after an entry for each person who is infected already."""
        model, (order, bounds, *_) = self.setup.model, self.crowd
        infected = {*model.carriers, *model.infectious}
        spans = [bounds[:, c : c + 2] for c, name in enumerate(model.compartments) if name in infected]
        people = np.concatenate([order[:0], *(order[first:last] for span in spans for first, last in span)])
        entries = np.full((len(people) + 1024, 4), NOBODY, np.int32)
        entries[: len(people), 1] = people
        self.log = InfectionLog(np.array([len(people)]), np.zeros(len(entries)), entries)

    def advance(self, conditions: Conditions, until: float, out: Floats, rows: range) -> None:
        flat, times = out[0].reshape(*out.shape[1:3], len(self.crowd.bounds)), self.setup.times[: rows.stop]
        if until == conditions.since:
            counts = np.vstack([self.crowd.counts, self.ledger.tallies.T[::-1]])
            flat[:, rows.start : rows.stop] = counts[self.ledger.outputs, None]
            return
        if self.town and conditions.commuting is not self.travel[0]:
            self.town.send_commuters(conditions.commuting)
        travel, self.position = (conditions.commuting, conditions.away), self.position._replace(row=rows.start)
        if travel != self.travel or self.parameters is None or (conditions.parameters != self.parameters).any():
            self._refresh(conditions, self.position.now)
        self.travel = travel
        if self.rules.is_steady and conditions.slopes is None:
            self._run_to(float(until), conditions, times, flat)
        while (now := self.position.now) < until:
            end = min(now + self._step(), float(until))
            before = self.ledger.rates.copy()
            self._refresh(conditions, (now + end) / 2)
            is_calm = (abs(self.ledger.rates - before) <= _CALM * before).all()
            self.stride = min(2 * self.stride, _LONGEST_STRIDE) if is_calm else 1
            self._run_to(end, conditions, times, flat)

    def _step(self) -> float:
        """How long rates that vary are held: about a twentieth of the shortest wait for a person's next event."""
        if self.engine.step is not None:
            return self.engine.step
        kinds, people = self.ledger.table[: len(self.rules.actions), KIND], self.crowd.counts.sum(axis=0)
        pace = (self.ledger.rates * np.where(kinds == MASS_ACTION, people[:, None], kinds != TOTAL)).max(initial=0)
        return self.stride * max(0.05 / max(pace, 0.4), float(self.setup.times[-1]) / 50_000)

    def _refresh(self, conditions: Conditions, time: float) -> None:
        parameters = conditions.parameters
        if conditions.slopes is not None:
            parameters = parameters + conditions.slopes * (time - conditions.since)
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
                wind_all(self.timers, self.crowd, self.first_key)

    def _run_to(self, until: float, conditions: Conditions, times: Floats, out: Floats) -> None:
        rosters = self.town.rosters if self.town else NO_ROSTERS
        shares = float(conditions.away), float(self.engine.community)
        meetings = Meetings(self.rates.routes, self.neighbours, rosters, *shares)
        while True:
            before = self.position
            self.position, is_there = run_events(
                self.crowd, self.ledger, self.timers, meetings, self.log, self.key, self.position, until, times, out
            )
            if is_there:
                return
            now = self.position.now
            if not self._make_room() and (now - before.now) * _MOST_EVENTS < (until - now) * EVENTS_PER_CALL:
                raise InputError(
                    f"At time {now:g}, {self.setup.model.name} has more events than agents could go through in a "
                    "day of computing. Check the rates and the parameters, or use the stochastic engine."
                )

    def _make_room(self) -> bool:
        """Enlarge whatever is full, and say whether anything was."""
        crowd, timers, log = self.crowd, self.timers, self.log
        if self.rules.has_births and (crowd.bounds[:, -1] == crowd.bounds[:, -2]).any():
            self.crowd = with_room_for_births(crowd)
            if self.rules.timed:
                self.timers = timers._replace(due=_longer(timers.due, len(self.crowd.order)))
        if timers.size[0] == len(timers.times):
            self.timers = self.timers._replace(times=_longer(timers.times), tickets=_longer(timers.tickets))
        if 0 < log.size[0] == len(log.times):
            self.log = InfectionLog(log.size, _longer(log.times), _longer(log.entries))
        return not (self.crowd is crowd and self.timers is timers and self.log is log)


def _longer(array: Any, length: int | None = None) -> Any:
    longer = np.zeros((length or 2 * len(array), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
