"""The state in which a fitted model starts: as given, as observed, or as the cases imply for each candidate."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
import pandas as pd

from pendula.analysis import CASES, Dynamics, disease_free
from pendula.data import Floats, per_head
from pendula.engines import Setup, State, TimeVarying
from pendula.errors import Argument, InputError
from pendula.inference.initial_state.earlier_wave import IMMUNE, ImmuneRange, stage_contrasts
from pendula.inference.initial_state.final_size import attack_rates
from pendula.inference.initial_state.implied import ImpliedState, as_state, with_susceptible
from pendula.model import Model, Number, names_in
from pendula.observation import ObservedStream, Streams, lagged_sums

_Work = Callable[[ImpliedState, Mapping[str, Floats], Floats], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class InitialState:
    """`given[compartment, group, region]` holds the people whom the cases do not decide.

    The `settled` compartments keep those, and the `observed` ones, among them, have their first row. If the main series
    is a compartment, its first row is `anchor[region]`. `earlier_scale` is a factor on the infections that are implied.
    """

    setup: Setup
    given: Floats
    settled: tuple[str, ...]
    observed: tuple[str, ...]
    implied: ImpliedState | None
    anchor: Floats | None
    immune_range: ImmuneRange | None = None
    earlier_scale: float = 1.0

    @property
    def is_by_age(self) -> bool:
        """Whether each age group's own cases place it."""
        return self.implied is not None and self.implied.pools > 1

    @property
    def settles_healthy(self) -> bool:
        """Whether any who are not infected, such as the immune, are among the `settled`."""
        return not set(self.settled) <= set(self.setup.model.roles.infected)

    @cached_property
    def contrasts(self) -> dict[str, Floats]:
        """As `stage_contrasts`."""
        return stage_contrasts(self.implied) if self.implied else {}

    def state(
        self,
        parameters: Mapping[str, TimeVarying],
        reporting: Floats,
        factor: Floats,
        placed: Mapping[tuple[str, str | None], Floats],
    ) -> State:
        """`reporting`, the `factor` on the infected, and the people `placed` in a compartment are [run, region]."""
        model, equations, runs = self.setup.model, self.setup.equations, range(len(reporting))
        values = {name: each.at(0.0, runs)[0] for name, each in parameters.items()}
        given = np.tile(self.given, (len(runs), 1, 1, 1))
        for (name, group), count in placed.items():
            cells = given[:, model.compartments.index(name)]
            if self.setup.ages and group:
                cells[:, self.setup.ages.names.index(group)] = count * self._is_peopled
            else:
                cells[:] = count[:, None] * self.setup.local_shares * self._is_peopled
        people, everyone = _in_stages(self.setup, given, values), healthy_of(self.setup)
        if self.implied:
            added = self.departures(values, reporting / self.earlier_scale)
            everyone = self.implied.healthy + added
            added = self._staged(added, values)
            added = added * np.where(self._is_scaled, self._scale(added, reporting, factor), 1)
            for own in (equations.mask([name]) for name in self.observed if name in self.settled):
                shaped = np.maximum(added[..., own], 0) + 1e-100 * people[..., own]
                people[..., own] = shaped * _total(people, own) * per_head(_total(shaped, slice(None)))
            people += added * ~equations.mask(self.settled)
        return as_state(equations, with_susceptible(equations, people, everyone, self.settled))

    def known_from(self, flow: str) -> float:
        """The time before which events of this flow are unknown. Before a start that is given there are none."""
        if not self.implied:
            return -np.inf
        return self.implied.opening if self.implied.tells(flow) else 0.0

    def events(
        self, parameters: Mapping[str, TimeVarying], reporting: Floats, factor: Floats, flow: str, times: Floats
    ) -> Floats:
        """As `ImpliedState.events`, scaled like the infected of the `state`. Those that are unknown count as none."""
        if not -np.inf < self.known_from(flow) < 0:
            return np.zeros((len(reporting), len(times), *self.setup.cells))
        values = {name: each.at(0.0, range(len(reporting)))[0] for name, each in parameters.items()}
        work = partial(ImpliedState.events, flow=flow, times=np.maximum(times, self.known_from(flow)))
        scale = self._scale(self._staged(self.departures(values, reporting), values), reporting, factor)
        values.pop(IMMUNE, None)
        return self._shared(work, values, reporting) * scale.swapaxes(2, 3)

    def departures(self, values: Mapping[str, Floats], reporting: Floats) -> Floats:
        """As `ImpliedState.departures`, on a line through two numbers of immune, so that a search reuses those."""
        if IMMUNE not in values or self.immune_range is None:
            return self._shared(_departures, values, reporting)
        highest = self.immune_range.factor_at(1.0)[None, None]
        none, some = (self._shared(_departures, {**values, IMMUNE: k * highest}, reporting) for k in (0, 0.1))
        immune = self.immune_range.factor_at(values[IMMUNE])
        earlier = (immune * per_head(0.1 * highest))[..., None] * (some - none)
        return none + self._among_ages(earlier, immune * per_head(self.immune_range.for_all))

    def _among_ages(self, earlier: Floats, share: Floats) -> Floats:
        """As many `earlier` infected, divided as by a wave that reaches this `share[run, 1, region]` of the people."""
        if self.implied is None or self.setup.ages is None:
            return earlier
        classes = self.implied.first_progression.classes
        traced, at_risk = earlier[..., classes].sum(axis=-1), self.implied.healthy[..., classes].sum(axis=-1)
        reached = at_risk * attack_rates(self.setup.age_mixing(), at_risk, share)
        wanted = traced.sum(axis=1, keepdims=True) * reached * per_head(reached.sum(axis=1, keepdims=True))
        return earlier * np.divide(wanted, traced, out=np.ones(traced.shape), where=np.abs(traced) > 1e-9)[..., None]

    def _staged(self, added: Floats, values: Mapping[str, Floats]) -> Floats:
        """With as many infected, moved between stages by the `values` of the contrasts. At 1/2 these change nothing."""
        assert self.implied
        if not (names := [name for name in self.contrasts if name in values]):
            return added
        moved, infected = added, self.implied.first_progression.infected
        for name in names:
            moved = moved * (1 + (2 * values[name][..., None] - 1) * self.contrasts[name])
        return np.where(infected, moved * _total(added, infected) * per_head(_total(moved, infected)), added)

    def _scale(self, added: Floats, reporting: Floats, factor: Floats) -> Floats:
        """[run, 1, region, 1], for the infected among the people `added`."""
        scale = factor[:, None, :, None]
        if self.implied is None or self.anchor is None:
            return scale
        anchored = self.setup.equations.mask([self.implied.observed])
        return scale * (self.anchor / reporting)[:, None, :, None] * per_head(_total(added, anchored))

    def _shared(self, work: _Work, values: Mapping[str, Floats], reporting: Floats) -> Floats:
        """The `work` is done once for all the runs that have the same natural history."""
        values = {name: np.ones((1, 1, 1)) if name in self._idle else value for name, value in values.items()}
        columns = [np.broadcast_to(each, (len(reporting), *each.shape[1:])) for each in (*values.values(), reporting)]
        table = np.hstack([each.reshape(len(each), -1) for each in columns], dtype=float)
        which, rows = pd.factorize(np.array([row.tobytes() for row in table], object))
        shapes = tuple(each.shape[1:] for each in columns)
        # Each region with parameters of its own has matrices of its own, which take much room.
        size = max(256 // max(each.shape[2] for each in (np.ones((1, 1, 1)), *values.values())), 1)
        parts = (b"".join(rows[first : first + size]) for first in range(0, len(rows), size))
        return np.concatenate([_worked(work, self.implied, tuple(values), shapes, part) for part in parts])[which]

    @cached_property
    def is_blind(self) -> bool:
        """Whether the start lies between waves, without one case: the number infected may then be anything small."""
        if not self.implied or self.setup.regions.population.max() <= 1:
            return False
        distances = np.abs(self.implied.middles - self.implied.width / 2)
        near = self.implied.cases[distances <= distances.min() + self.implied.width]
        return bool(
            np.nansum(near, axis=1).max() < 0.5 and np.nansum(self.implied.cases[self.implied.middles < 0]) >= 1
        )

    @cached_property
    def _idle(self) -> set[str]:
        """What leaves the departures alone: contrasts, parameters in no flow, and transmission if it only infects."""
        assert self.implied
        roles, steps = self.setup.model.roles, self.setup.equations.transitions
        others = (names_in(step.amount) for step in steps if step.flow not in roles.forced)
        unused = set(self.setup.parameters).difference(*(flow.names for flow in self.setup.model.flows.values()))
        return unused | self.contrasts.keys() | {roles.transmission or ""}.difference(*others)

    @cached_property
    def _is_scaled(self) -> np.ndarray:
        assert self.implied
        return self.setup.equations.mask([*self.setup.model.roles.infected, self.implied.observed])

    @cached_property
    def _is_peopled(self) -> np.ndarray:
        return self.setup.regions.population > 0


@lru_cache(maxsize=4)
def _worked(
    work: _Work, implied: ImpliedState, names: tuple[str, ...], shapes: tuple[tuple[int, ...], ...], rows: bytes
) -> Floats:
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    columns = np.split(np.frombuffer(rows).reshape(-1, ends[-1]), ends[:-1], axis=1)
    *values, reporting = (each.reshape(-1, *shape) for each, shape in zip(columns, shapes, strict=True))
    return work(implied, dict(zip(names, values, strict=True)), reporting)


def _departures(implied: ImpliedState, parameters: Mapping[str, Floats], reporting: Floats) -> Floats:
    own = {name: each for name, each in parameters.items() if name != IMMUNE}
    immune = parameters[IMMUNE][..., None] if IMMUNE in parameters else None
    return implied.departures(implied.progression(own), reporting, own, immune)


def _total(people: Floats, stages: np.ndarray | slice) -> Floats:
    return people[..., stages].sum(axis=(1, 3), keepdims=True)


def _in_stages(setup: Setup, people: Floats, values: Mapping[str, Floats]) -> Floats:
    """From [run, compartment, group, region] to [run, group, region, stage], everyone having just arrived."""
    state = State(time=0.0, people=people, stages=setup.model.compartments)
    return np.moveaxis(state.in_stages(setup.equations, values), 1, -1).copy()


@lru_cache(maxsize=4)
def healthy_of(setup: Setup) -> Floats:
    """[group, region, stage]: the start of `setup`, with the infected put back among the susceptible."""
    people = np.moveaxis(setup.people_of(range(1)), 1, -1)
    return with_susceptible(
        setup.equations, people * ~setup.equations.mask(setup.model.roles.infected), people[0], most_immune=1
    )[0]


def initial_state(
    setup: Setup, streams: Streams, given: Collection[str], free: Collection[str], *, is_exactly_given: bool
) -> InitialState:
    """The user has placed people in the `given` compartments, as `setup` has them, and fits those that are `free`.

    An observed compartment starts with its first row, unless the infected are placed and that `is_exactly_given`.
    """
    model, main, population = setup.model, _counted(streams.main), setup.regions.population
    placed = [name for name in model.compartments if name in (*given, *free)]
    is_seeded = not set(model.roles.infected).isdisjoint(placed) or not model.roles.infected
    first = (
        {}
        if is_seeded and is_exactly_given
        else _first_rows(streams, set(model.compartments) - {*placed, model.susceptible})
    )
    if not (is_seeded or (streams.main.is_flow and main) or main in (*first, *placed, model.susceptible)):
        raise _not_told(model, streams.main.source)
    people = (
        setup.initial[0]
        * np.array([name in placed or name not in model.roles.infected for name in model.compartments])[:, None, None]
    )
    for name, count in first.items():
        if name in model.roles.people and (too_many := (count > population) & (population > 0)).any():
            region = too_many.argmax()
            raise InputError(
                f"Region {setup.regions.ids[region]} would start with {count[region]:,g} people in {name}, but has "
                f"only {population[region]:,g}. Check {Argument('counts')} and the populations.",
                argument="counts",
            )
        people[model.compartments.index(name)] = setup.local_shares * count
    settled = [
        name
        for name in (*placed, *first)
        if name in free or name in first or name not in (*model.roles.susceptible, *model.roles.starts)
    ]
    implied = None
    if (main in first or not is_seeded) and set(model.roles.infected) - (set(settled) - {main}):
        implied = _implied(setup, streams)
        if main in first:
            settled.remove(main)
            people[model.compartments.index(main)] = 0
    return InitialState(
        setup=setup,
        given=people,
        settled=tuple(settled),
        observed=tuple(first),
        implied=implied,
        anchor=first.get(main),
    )


def _counted(stream: ObservedStream) -> str:
    """The plain sum of which it reports a share, if there is one."""
    return " + ".join(stream.observation.recorded) if stream.is_additive else ""


def _first_rows(streams: Streams, compartments: Collection[str]) -> dict[str, Floats]:
    """Of the `compartments` that are observed by region at the start: by the main series, or in full by another."""
    main, found = streams.main, dict[str, Floats]()
    for stream in streams.series if main.days[0, 0] == 0 else ():
        is_whole = stream.observation.ascertainment == Number(1) and not (stream.groups or stream.is_total)
        is_whole = is_whole and stream.observation.is_plain
        is_usable = stream.source == main.source or (is_whole and stream.days[1, 0] <= main.days[1, 0])
        if is_usable and (name := _counted(stream)) in compartments:
            found[name] = first_values(stream) + (found.get(name, 0) if stream.groups else 0)
    return found


def _not_told(model: Model, series: str) -> InputError:
    seeded = model.roles.infected[0]
    return InputError(
        f"The number infected at time 0 cannot be told from {series}. Give it, as in "
        f"{Argument('initial', {seeded: 10})}, or fit it by adding {seeded} to {Argument('free')}.",
        argument="initial",
    )


def _implied(setup: Setup, streams: Streams) -> ImpliedState:
    model, main = setup.model, streams.main
    cases, middles, widths = zip(*map(_windows, sorted(streams.main_parts, key=lambda part: part.groups)), strict=True)
    implied = ImpliedState(
        setup=setup,
        healthy=_with_vectors(setup, healthy_of(setup)),
        observed=_counted(main),
        cases=np.hstack(cases) if main.is_flow and len(cases) == setup.cells[0] else np.sum(cases, axis=0),
        middles=middles[0] - round(main.mean_delay(setup.tracks)) / streams.clock.unit_days,
        width=widths[0],
        series=streams.record,
    )
    # The test is on the flows, not on a first guess of 0. A compartment that nobody leaves shows no timing.
    typical = {name: np.full((1, 1, 1), value or 0.37) for name, value in model.defaults.items()}
    count, delay = implied.progression(typical).moments(CASES)
    if not (count > 0 and delay < 1e8):
        raise _not_told(model, main.source)
    return implied


def _with_vectors(setup: Setup, healthy: Floats) -> Floats:
    """Vectors that nobody has placed are as many as their births and deaths keep up."""
    vectors = setup.equations.mask(setup.model.roles.vectors)
    if not vectors.any() or healthy[..., vectors].any():
        return healthy
    setup = replace(setup, runs=1)
    return np.where(vectors, disease_free(setup, Dynamics.of(setup, 0.0)).states.reshape(healthy.shape), healthy)


def _windows(series: ObservedStream) -> tuple[Floats, Floats, float]:
    """As `ImpliedState` takes them. Single days are summed over weeks, in which the rhythm of reporting cancels."""
    dates, clock = series.cases.dates, series.clock
    opens, closes = map(clock.times, series.windows(dates))
    spacing = {"day": 1, "week": 7, "month": 365.25 / 12}[series.cases.period] / clock.unit_days
    width = spacing * (7 if series.cases.period == "day" else 1)
    people = series.final_values / series.per_person
    people = np.diff(people, axis=0, prepend=np.nan) if series.is_running_total else people
    rates, middles = people / ((closes - opens)[:, None] if series.is_flow else 1), (opens + closes) / 2
    if series.cases.period == "day" and series.cases.counts != "incidence7":
        rhythm = series.rhythm(dates.day_of_week)
        days = min(7, len(dates))
        is_known = np.isfinite(rates)
        seen, usual = (
            lagged_sums(each, np.ones(days))[days - 1 :] for each in (np.where(is_known, rates, 0), is_known * rhythm)
        )
        rates, middles = seen / np.where(usual > 0, usual, np.nan), np.convolve(middles, np.ones(days) / days, "valid")
    return rates * width, middles, width


def first_values(stream: ObservedStream) -> Floats:
    """[region]: the people in a compartment's first row, or where that is missing in the next."""
    rows = pd.DataFrame(stream.final_values[stream.cases.dates.get_loc(stream.dates[0]) :] / stream.per_person)
    return np.maximum(np.nan_to_num(rows.bfill().to_numpy()[0]), 0)
