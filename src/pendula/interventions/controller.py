"""A scenario as a `Policy`: the one way in which measures reach every engine."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from pendula.data import Commuting, Floats
from pendula.engines import Conditions, Review, Setup, TimeVarying
from pendula.inference import Reporter
from pendula.interventions.baseline import Reporting
from pendula.interventions.contacts import ContactEnds
from pendula.interventions.measure import ON_COMMUTING
from pendula.interventions.triggers import Flags, Trigger
from pendula.interventions.vaccination import Vaccinated
from pendula.observation import Stream


@dataclass(frozen=True, eq=False)
class Controller:
    """Of all the plan's `triggers`, those at the positions `chosen` move their `controls`.

    Every scenario of a plan, and the one without measures, stops the engine at the same times and in the same
    batches of runs. So they draw the same random numbers, and agree exactly until a measure acts.
    The triggers count from `since`, the time at which the runs start. They see the cases through `reporting`, or
    through the `reporter` if those have a delay.
    """

    triggers: Sequence[Trigger]
    controls: Sequence[tuple[str, ...]]
    reporting: Reporting
    reporter: Reporter | None
    delayed_cases: Stream | None
    since: float = 0.0
    chosen: Sequence[int] = ()
    ends: Sequence[ContactEnds] = ()

    @property
    def times(self) -> list[float]:
        times: set[float] = set()
        for trigger in self.triggers:
            times.update((trigger.opens, trigger.closes), trigger.reviews)
            if trigger.campaign and trigger.opens < trigger.closes:
                delay = trigger.measure.delay or 0
                times.update(range(trigger.opens, trigger.closes))
                times.update(range(trigger.opens + delay, trigger.closes + delay + 1))
        return sorted(self.since + time for time in times)

    @property
    def needs_single_runs(self) -> bool:
        return any(trigger.reviews and trigger.measure.kind in ON_COMMUTING for trigger in self.triggers)

    @property
    def signature(self) -> Hashable:
        """Equal for scenarios that give the same runs. The plan's other measures count too, since they add stops."""
        own = [(replace(self.triggers[k].measure, scenario=None), self.controls[k]) for k in self.chosen]
        return tuple(self.times), self.needs_single_runs, *own

    def of_runs(self, runs: Sequence[int]) -> "Controller":
        is_watched = any(each.reviews and (each.measure.of or self.delayed_cases) for each in self.triggers)
        reporter = self.reporter.of_runs(runs) if self.reporter and is_watched else None
        return replace(self, reporting=self.reporting.of_runs(runs), reporter=reporter)

    def start(self, setup: Setup, runs: range) -> Review:
        return _Progress(self.of_runs(runs), setup, len(runs)).review

    def updated(self, time: float, were_on: list[Flags], outputs: Floats) -> list[Flags]:
        """Where each chosen measure holds from `time` on, given the `outputs` up to then."""
        triggers = [self.triggers[position] for position in self.chosen]
        watched = {trigger.measure.of for trigger in triggers if time in trigger.reviews}
        counts = {name: self._latest(name, outputs) for name in watched}
        pairs = zip(triggers, were_on, strict=True)
        return [trigger.updated(time, was_on, counts.get(trigger.measure.of)) for trigger, was_on in pairs]

    def _latest(self, name: str | None, outputs: Floats) -> Floats:
        """[run, region]: the cases or the reports of the last seven days; of a compartment, the people now."""
        reporter, streams = self.reporter, self.reporter.streams if self.reporter else ()
        stream = next((each for each in streams if each.name == name), self.delayed_cases)
        if reporter is None or stream is None:
            return self.reporting.last_week(outputs[:, 0])
        # In one more step nothing happens, so that it shows the people of now, even at the start.
        steps = outputs.shape[2]
        so_far = replace(reporter, setup=replace(reporter.setup, times=reporter.setup.times[: steps + 1]))
        counted = so_far.counted(stream, outputs[:, :, [*range(steps), steps - 1]])[0]
        return counted[:, -8:-1].sum(axis=1) if stream.is_flow else counted[:, -1]

    def _daily(self, outputs: Floats) -> Iterator[list[Flags]]:
        """Where each chosen measure held, day by day."""
        on = [np.zeros((len(outputs), outputs.shape[-1]), bool) for _ in self.chosen]
        for time in range(outputs.shape[2] - 1 if self.chosen else 0):
            yield (on := self.updated(time, on, outputs[:, :, : time + 1]))

    def days_in_force(self, outputs: Floats) -> Floats:
        """On how many days some measure held, as [run, region], with a first column for anywhere."""
        days = np.zeros((len(outputs), outputs.shape[-1] + 1))
        for on in self._daily(outputs):
            some = np.any(on, axis=0)
            days += np.column_stack([some.any(axis=1), some])
        return days

    def costs(self, outputs: Floats) -> Floats:
        """For each run. A day in some of a measure's regions counts by their share of the people."""
        total = np.zeros(len(outputs))
        for position in self.chosen:
            trigger = self.triggers[position]
            if trigger.measure.cost and trigger.reviews:
                people = sum(on[0] @ trigger.population for on in replace(self, chosen=[position])._daily(outputs))
                total += trigger.cost(people / (float(trigger.population @ trigger.regions) or 1))
            else:
                total += trigger.cost(max(trigger.closes - trigger.opens, 0))
        return total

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
        self.campaigns = {k: trigger.campaign for k, trigger in enumerate(self.triggers) if trigger.campaign}
        self.vaccinated = Vaccinated(list(self.campaigns.values()), (runs, *setup.cells))
        self.travel_on: object = None
        self.commuting, self.contacts_kept = setup.commuting, np.ones(len(setup.regions))

    def review(self, planned: Conditions, results: Floats) -> Conditions:
        time = round(planned.since - self.scenario.since, 9)
        self.on = self.scenario.updated(time, self.on, results)
        if self.campaigns and time % 1 == 0:
            self.vaccinated.go_on(round(time), [self.on[k] for k in self.campaigns])
        self._keep_at_home(planned.commuting)
        values, slopes = planned.parameters.copy(), None if planned.slopes is None else planned.slopes.copy()
        rows = {name: row for row, name in enumerate(self.setup.model.parameters)}
        at_home = set()
        for position, trigger, on in zip(self.scenario.chosen, self.triggers, self.on, strict=True):
            measure, cells = trigger.measure, on[:, None] & trigger.groups[:, None]
            for k, row in enumerate(rows[name] for name in self.scenario.controls[position]):
                if trigger.campaign:
                    values[row] = self.vaccinated.parameters[k]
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

    def _keep_at_home(self, usual: Commuting | None) -> None:
        """Commuting stays the same object while nothing changes, since engines keep their mixing matrices by it."""
        pairs = zip(self.triggers, self.on, strict=True)
        holding = tuple((trigger, on[0].tobytes()) for trigger, on in pairs if trigger.measure.kind in ON_COMMUTING)
        if usual is None or (usual, holding) == self.travel_on:
            return
        self.travel_on, people = (usual, holding), usual.regions.population
        self.commuting, secluded = _reduced(usual, holding)
        self.contacts_kept = 1 - self.setup.away * np.minimum(secluded / np.where(people > 0, people, 1), 1)


@lru_cache(maxsize=4)
def _reduced(commuting: Commuting, flags: tuple[tuple[Trigger, bytes], ...]) -> tuple[Commuting, Floats]:
    """The flows that are left, and how many of each region's residents meet nobody in working hours.

    Kept, since each batch of runs asks for the same.
    """
    holding, secluded = [(trigger, np.frombuffer(on, bool)) for trigger, on in flags], np.zeros(len(commuting.regions))
    if not any(on.any() for _, on in holding):
        return commuting, secluded
    links = commuting.flows.tocoo()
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
