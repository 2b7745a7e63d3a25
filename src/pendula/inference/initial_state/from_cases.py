"""The state in which a fitted model starts: as given, as observed, or as the cases around the start imply."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pendula.analysis import StageDistribution
from pendula.data import Floats
from pendula.engines import Setup, TimeVarying
from pendula.errors import Argument, InputError
from pendula.inference.initial_state import levels
from pendula.model import reached
from pendula.observation import Observations

_MOST_IMMUNE = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class InitialState:
    """Arrays over people are [compartment, region]; age groups share them by their sizes.

    `level[region]` is the series `anchor` at time 0, from which the `implied` compartments follow.
    `earlier` is where the cases reported before time 0 are by then. Both are before the reporting share.
    """

    setup: Setup
    fixed: Floats
    anchor: str
    level: Floats
    growth: float
    implied: np.ndarray
    earlier: Floats

    observed: tuple[str, ...]
    """The compartments that start from their first row."""

    def state(
        self, tracks: Mapping[str, TimeVarying], reporting: Floats, factor: Floats, placed: Mapping[str, Floats]
    ) -> Floats:
        """[run, compartment, group, region]. `reporting`, `factor` and the `placed` people are [run, region]."""
        model, residents = self.setup.model, self.setup.initial[0].sum(axis=(0, 1))
        people = np.tile(self.fixed, (len(reporting), 1, 1))
        if self.implied.any():
            shape = self.course(tracks).infected_per(self.anchor, self.growth) * self.implied
            people += shape[:, :, None] * (self.level * factor / reporting)[:, None]
        if self.earlier.any():
            immune = self._immune(people, self.earlier / reporting[:, None])
            people += immune * _fitting_in(immune, _MOST_IMMUNE * residents)

        for home, members in self._other_species.items():
            if model.compartments[home] not in placed:
                added = (people - self.fixed)[:, members].sum(axis=1)
                people[:, home] = np.maximum(people[:, home] - added, 0)
        for name, values in placed.items():
            people[:, model.compartments.index(name)] = values * (residents > 0)
        people *= _fitting_in(people, residents)
        people[:, model.compartments.index(model.susceptible)] = np.maximum(residents - people.sum(axis=1), 0)
        return people[:, :, None] * self.setup.age_shares[:, None]

    @cached_property
    def _other_species(self) -> dict[int, np.ndarray]:
        """For the susceptible of a population apart, such as vectors: the compartments that they fill."""
        model = self.setup.model
        moves = [(flow.source, flow.target) for flow in model.flows.values() if flow.source and flow.target]
        taken, found = reached([model.susceptible], moves), {}
        for name in model.infections:
            if (source := str(model.flows[name].source)) not in taken:
                members = reached([source], moves) - taken
                found[model.compartments.index(source)] = np.isin(model.compartments, list(members))
                taken |= members
        return found

    def _immune(self, people: Floats, earlier: Floats) -> Floats:
        """The earlier cases that are not among the infected `people`, so that nobody counts twice or is lost."""
        immune, ill = earlier * ~self.implied[:, None], self.implied & self.earlier.any(axis=1)
        total = immune.sum(axis=1, keepdims=True)
        rest = np.maximum(total + (earlier - people)[:, ill].sum(axis=1, keepdims=True), 0)
        return immune * np.divide(rest, total, out=np.zeros_like(rest), where=total > 0)

    def course(self, tracks: Mapping[str, TimeVarying]) -> StageDistribution:
        """In an average region."""
        runs = range(max((track.values.shape[1] for track in tracks.values()), default=1))
        values = {name: track.at(0.0, runs)[0].mean(axis=(1, 2)) for name, track in tracks.items()}
        return StageDistribution(self.setup.equations, values, self._healthy)

    @cached_property
    def _healthy(self) -> Floats:
        model = self.setup.model
        healthy = self.setup.initial[0].sum(axis=1).mean(axis=1) * ~np.isin(model.compartments, model.carriers)
        return healthy if healthy.any() else np.ones(len(healthy))


def _fitting_in(people: Floats, room: Floats) -> Floats:
    """The factor, at most 1, with which `people[run, compartment, region]` fit into `room[region]`."""
    total = people.sum(axis=1, keepdims=True)
    return np.divide(room, total, out=np.ones_like(total), where=total > room)


def start_of(setup: Setup, observations: Observations, placed: Collection[str]) -> InitialState:
    """`placed` names the compartments that the user fills or frees. Those in `setup.initial` keep their people."""
    model, main, population = setup.model, observations.main, setup.regions.population
    names, infected = np.array(model.compartments), model.carriers
    stocks = [series for series in observations.series if not series.is_flow]
    first = {
        series.name: levels.first_values(series, observations.dates)
        for series in stocks
        if series.name not in (*placed, model.susceptible)
    }
    is_seeded = any(name in infected for name in placed) and main.name not in first
    fixed = setup.initial[0].sum(axis=1) * (np.isin(names, list(placed)) | ~np.isin(names, infected))[:, None]
    fixed[names == model.susceptible] = 0
    for name, people in first.items():
        for region in np.flatnonzero((people > population) & (population > 0)):
            raise InputError(
                f"Region {setup.regions.ids[region]} would start with {people[region]:,g} people in {name}, but has "
                f"only {population[region]:,g}. Check {Argument('counts')} and the populations.",
                argument="counts",
            )
        fixed[names == name] = 0 if name == main.name and name in infected else people
    growth = levels.growth_at_start(observations)
    settled = [*placed, *(name for name in first if name != main.name)]
    start = InitialState(
        setup=setup,
        fixed=fixed,
        anchor=main.name,
        level=levels.flow_at_start(observations, growth, population)
        if main.is_flow
        else first.get(main.name, np.zeros(1)),
        growth=growth,
        implied=np.isin(names, infected) & ~np.isin(names, settled) & (not is_seeded),
        earlier=np.zeros_like(fixed),
        observed=tuple(first),
    )
    if not start.implied.any():
        return start
    course = start.course(setup.parameters)
    if not course.infected_per(main.name, growth).any():
        raise InputError(
            f"The number infected at the start cannot be told from {main.name}. Give it, as in "
            f"{Argument('initial', {infected[0]: 10})}, or fit it by adding {infected[0]} to {Argument('free')}.",
            argument="initial",
        )
    if not main.is_flow:
        return start
    earlier, step = levels.earlier_cases(main, observations.clock)
    past = ~np.isin(names, [*settled, model.susceptible])
    return replace(
        start, earlier=np.maximum(course.whereabouts(main.name, step, len(earlier)).T @ earlier, 0) * past[:, None]
    )
