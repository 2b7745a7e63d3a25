"""A scenario as a `Policy`: the one way in which measures reach every engine."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pendula.data import Commuting, Floats
from pendula.engines import Conditions, Review, Setup, TimeVarying
from pendula.interventions.baseline import Reporting
from pendula.interventions.contacts import ContactEnds
from pendula.interventions.interventions import ON_COMMUTING
from pendula.interventions.triggers import Flags, Trigger

_LEFT_AFTER_A_DAY = 1e-4
"""Protecting the very last people within a day would take an infinite rate."""


@dataclass(frozen=True, eq=False)
class Controller:
    """Of all the plan's `triggers`, those at the positions `chosen` move their `controls`.

    Every scenario of a plan, and the one without measures, stops the engine at the same times and in the same
    batches of runs. So they draw the same random numbers, and agree exactly until a measure acts.
    The triggers count from `since`, the time at which the runs start.
    """

    triggers: Sequence[Trigger]
    controls: Sequence[tuple[str, ...]]
    reporting: Reporting
    since: float = 0.0
    chosen: Sequence[int] = ()
    ends: Sequence[ContactEnds] = ()

    @property
    def times(self) -> list[float]:
        times: set[float] = set()
        for trigger in self.triggers:
            times.update((trigger.opens, trigger.closes), trigger.reviews)
            if trigger.measure.kind == "vaccination":
                times.update(range(trigger.opens, trigger.closes))
        return sorted(self.since + time for time in times)

    @property
    def needs_single_runs(self) -> bool:
        return any(trigger.reviews and trigger.measure.kind in ON_COMMUTING for trigger in self.triggers)

    @property
    def signature(self) -> Hashable:
        """All that sets it apart in a run. Other scenarios count too, by where they stop the engine."""
        own = [(replace(self.triggers[k].measure, scenario=None), self.controls[k]) for k in self.chosen]
        return tuple(self.times), self.needs_single_runs, *own

    def start(self, setup: Setup, runs: range) -> Review:
        return _Progress(replace(self, reporting=self.reporting.of_runs(runs)), setup, len(runs)).review

    def updated(self, time: float, were_on: list[Flags], flow: Floats) -> list[Flags]:
        """Where each chosen measure holds from `time` on, given `flow[run, time, group, region]` up to then."""
        triggers = [self.triggers[position] for position in self.chosen]
        is_reviewed = any(time in trigger.reviews for trigger in triggers)
        last_week = self.reporting.last_week(flow) if is_reviewed else None
        return [trigger.updated(time, was_on, last_week) for trigger, was_on in zip(triggers, were_on, strict=True)]

    def days_in_force(self, flow: Floats) -> Floats:
        """On how many days some measure held, as [run, region], with a first column for anywhere."""
        runs, times, _, regions = flow.shape
        on, days = [np.zeros((runs, regions), bool) for _ in self.chosen], np.zeros((runs, regions + 1))
        for time in range(times - 1 if self.chosen else 0):
            on = self.updated(time, on, flow[:, : time + 1])
            some = np.any(on, axis=0)
            days += np.column_stack([some.any(axis=1), some])
        return days

    def tracks(self, setup: Setup, outputs: Floats, names: Collection[str]) -> dict[str, TimeVarying]:
        """The parameters, with those among `names` as the measures left them each day."""
        moved = {name for position in self.chosen for name in self.controls[position] if name in names}
        rows, runs, steps = [list(setup.model.parameters).index(name) for name in moved], range(setup.runs), []
        review = self.start(setup, runs)
        for count, time in enumerate(setup.times[:-1] if moved else (), start=1):
            steps.append(review(setup.conditions_at(time, runs), outputs[:, :, :count]).at(time + 0.5)[rows])
        tracks = dict(setup.tracks)
        for position, name in enumerate(moved):
            tracks[name] = TimeVarying(setup.times[:-1], np.array(steps)[:, position])
        return tracks


class _Progress:
    """What a batch of runs remembers: which measures hold, how many are vaccinated, and who still commutes."""

    def __init__(self, scenario: Controller, setup: Setup, runs: int) -> None:
        self.scenario, self.setup = scenario, setup
        self.triggers = [scenario.triggers[position] for position in scenario.chosen]
        self.on = [np.zeros((runs, len(setup.regions)), bool) for _ in self.triggers]
        self.vaccinated = np.zeros((runs, *setup.cells))
        self.protected, self.vaccination_rate = np.zeros_like(self.vaccinated), np.zeros_like(self.vaccinated)
        self.travel_on: list[object] = []
        self.commuting, self.contacts_kept = setup.commuting, np.ones(len(setup.regions))

    def review(self, planned: Conditions, results: Floats) -> Conditions:
        time = round(planned.since - self.scenario.since, 9)
        self.on = self.scenario.updated(time, self.on, results[:, 0])
        if time % 1 == 0:
            self._vaccinate()
        self._keep_at_home(planned.commuting)
        values, slopes = planned.parameters.copy(), None if planned.slopes is None else planned.slopes.copy()
        rows = {name: row for row, name in enumerate(self.setup.model.parameters)}
        at_home = set()
        for position, trigger, on in zip(self.scenario.chosen, self.triggers, self.on, strict=True):
            measure, cells = trigger.measure, on[:, None] & trigger.groups[:, None]
            for row in (rows[name] for name in self.scenario.controls[position]):
                if measure.kind == "vaccination":
                    values[row] = self.vaccination_rate
                elif measure.kind == "home-working":
                    at_home.add(row)
                else:
                    factor = 1 - measure.share if measure.share is not None else measure.factor or 0.0
                    given = (measure.value or 0.0) * self.setup.age_split[row]
                    values[row] = np.where(cells, values[row] * factor + given, values[row])
                    if slopes is not None:
                        slopes[row] = np.where(cells, slopes[row] * factor, slopes[row])
        for ends in self.scenario.ends:
            for name, value in ends.values(values[[rows[name] for name in ends.kept]].prod(axis=0)).items():
                values[rows[name]] = value
        values[list(at_home)] *= self.contacts_kept
        return replace(planned, parameters=values, slopes=slopes, commuting=self.commuting)

    def _vaccinate(self) -> None:
        """One day's doses go to residents who have had none, whether or not they are still susceptible."""
        campaigns = [pair for pair in zip(self.triggers, self.on, strict=True) if pair[0].measure.kind == "vaccination"]
        if not campaigns:
            return
        unprotected = 1 - self.protected
        for trigger, on in campaigns:
            measure = trigger.measure
            eligible = float(trigger.groups @ (self.setup.local_shares * trigger.population) @ trigger.regions)
            pace = (measure.share or 0.0) if measure.doses is None else measure.doses / max(eligible, 1e-300)
            room = (1.0 if measure.coverage is None else measure.coverage) - self.vaccinated
            today = np.clip(room, 0, pace) * (on[:, None] & trigger.groups[:, None])
            self.vaccinated += today
            self.protected += today * (1.0 if measure.efficacy is None else measure.efficacy)
        left = np.divide(1 - self.protected, unprotected, out=np.ones_like(unprotected), where=unprotected > 1e-12)
        self.vaccination_rate = np.log(1 / np.clip(left, _LEFT_AFTER_A_DAY, 1))

    def _keep_at_home(self, usual: Commuting | None) -> None:
        """Commuting stays the same object while nothing changes, since engines keep their mixing matrices by it."""
        pairs = zip(self.triggers, self.on, strict=True)
        holding = [(trigger, on[0]) for trigger, on in pairs if trigger.measure.kind in ON_COMMUTING]
        state = [usual, *(on.tobytes() for _, on in holding)]
        if usual is None or state == self.travel_on:
            return
        self.travel_on, people = state, usual.regions.population
        self.commuting, secluded = _reduced(usual, holding)
        self.contacts_kept = 1 - self.setup.away * np.minimum(secluded / np.where(people > 0, people, 1), 1)


def _reduced(commuting: Commuting, holding: Sequence[tuple[Trigger, Flags]]) -> tuple[Commuting, Floats]:
    """The flows that are left, and how many of each region's residents meet nobody in working hours."""
    links, secluded = commuting.flows.tocoo(), np.zeros(len(commuting.regions))
    if not any(on.any() for _, on in holding):
        return commuting, secluded
    commuters = links.data.copy()
    for trigger, on in holding:
        measure, cut = trigger.measure, on[links.row] | on[links.col]
        if measure.kind == "close-link":
            cut &= trigger.regions[links.row] & trigger.regions[links.col]
        staying = commuters * cut * (1.0 if measure.share is None else measure.share)
        commuters -= staying
        secluded += (measure.contacts_lost or 0.0) * np.bincount(links.row, staying, len(secluded))
    left = sparse.coo_array((commuters, (links.row, links.col)), shape=links.shape)
    return Commuting(commuting.regions, left), secluded
