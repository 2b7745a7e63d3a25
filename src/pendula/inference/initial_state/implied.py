"""The state that a series of cases implies, for fits and forecasts alike.

The infections behind the cases are back-calculated, and the model's own flows carry each of them on to time 0. So every
stage is filled, and those who were never counted are immune too, whichever flow or compartment is observed.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from pendula.analysis import CASES, INFECTIOUSNESS, Progression, progression_of
from pendula.data import Floats, per_head
from pendula.engines import Setup, State
from pendula.inference.initial_state.deconvolution import back_calculate, by_region, convolved, corrected
from pendula.inference.initial_state.replay import Replay
from pendula.model import Equations, summands

_PEAK = 0.25
"""The share of the residents infected within a generation interval: about the highest in a wave with R0 = 2.5."""
_HARDLY_ANY = 1e-100
"""Earlier infections in a region without cases, so that a factor can give it immune too, but no infected."""

_FEWEST_STEPS, _MOST_STEPS = 12, 48
"""How far the grid reaches before the first case, and after time 0. Between these it is four mean delays."""
_CLOSE, _CORRECTIONS = 2e-3, 5
"""The share of the peak by which replayed cases may miss before the infections are corrected, and how often."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ImpliedState:
    """`cases[row, region]` count `observed` in windows of `width` around the times `middles`; NaN is unknown.

    A compartment's count is the time that people spent in it. `healthy[group, region, stage]` are the people had
    there been no disease. What happened before the first row is unknown, so only the stages that lead to an infection
    or to one of the `series` are filled, and the others by the factor `immune`. Without waning in the model, immunity
    may be given a `half_life`.

    Cases by age have the regions of one group after those of another, and so do the arrays that follow from them.
    Otherwise the model divides a region's infections among its groups.
    """

    setup: Setup
    healthy: Floats
    observed: str
    cases: Floats
    middles: Floats
    width: float
    series: tuple[str, ...] = ()
    half_life: float = np.inf

    @property
    def pools(self) -> int:
        """The series that each region has: one, or one for each age group."""
        return self.cases.shape[1] // len(self.setup.regions)

    def progression(self, parameters: Mapping[str, Floats]) -> Progression:
        """For `parameters[name][run, group, region]`, among the people of an average group and region."""
        return progression_of(self.setup.equations, parameters, self.healthy.mean(axis=(0, 1)), self.observed)

    def departures(
        self,
        progression: Progression,
        reporting: Floats,
        parameters: Mapping[str, Floats] | None = None,
        immune: Floats | None = None,
    ) -> Floats:
        """[run, group, region, stage]: what has been added to each stage by time 0.

        `reporting[run, region]` is the share of cases that is reported. With the `parameters` of the progression, the
        model's full equations take over from the first row on, unless its linear ones say the same. `immune` is a
        factor, `[run, 1, region, 1]`, on those whose infection ended before the first row, as they are traced back.
        """
        times, propagator = self._grid[0], progression.over(self.width / 2)
        kernel, infections = self._infections(progression, reporting, *propagator)
        opening, (begin, zero) = self.opening, self._span
        infections, factor = self._levelled(infections), 0.0 if immune is None else immune
        if parameters is None or self._replay.is_needless:
            return self._carried(progression, propagator, infections[..., : zero + 1], factor)

        def replayed(infections: Floats, end: int) -> tuple[Floats, Floats]:
            seeds = self._carried(progression, propagator, infections[..., : begin + 1], factor)
            people = with_susceptible(self.setup.equations, self.healthy + seeds, self.healthy)
            return self._replay.run(progression, parameters, people, opening, times[begin:end], infections[..., begin:])

        people, cases = replayed(infections, zero + 1)
        # The cases that an infection gives may change, as when those left to infect are mostly the vaccinated.
        wanted = convolved(kernel, infections)[..., begin + 1 :]
        if not np.allclose(cases, wanted[..., : cases.shape[-1]], rtol=0, atol=_CLOSE * wanted.max()):
            for _ in range(_CORRECTIONS):
                cases = replayed(infections, (zero + len(times)) // 2)[1]
                infections = corrected(kernel, infections, wanted[..., : cases.shape[-1]], cases, begin + 1)
            people = replayed(infections, zero + 1)[0]
        return people - self.healthy

    def traced(self, reporting: Floats) -> tuple[Floats, Floats]:
        """[region, step]: the infections in each step, and those up to the `opening` from which the immune follow."""
        progression, shape = self.first_progression, (self.pools, len(self.setup.regions), -1)
        infections = self._infections(progression, reporting, *progression.over(self.width / 2))[1]
        whole, earlier = (
            each.reshape(shape).sum(axis=0) * self.width / 2 for each in (infections, self._levelled(infections))
        )
        return whole + _HARDLY_ANY, earlier[:, : self._span[0] + 1]

    def traced_immune(self, reporting: Floats) -> Floats:
        """[region]: the people whom a factor `immune` of 1 has made immune at the `opening`."""
        progression = self.first_progression
        propagator = progression.over(self.width / 2)
        infections = self._levelled(self._infections(progression, reporting, *propagator)[1])[..., : self._span[0] + 1]
        none, some = self._carried(progression, propagator, infections[[0, 0]], np.arange(2.0)[:, None, None, None])
        return (none - some)[..., progression.classes].sum(axis=(0, 2))

    @cached_property
    def opening(self) -> float:
        """The time from which the cases are known, or else 0."""
        return min(self.middles[np.isfinite(self.cases).any(axis=1).argmax()] - self.width / 2, 0)

    def tells(self, flow: str) -> bool:
        """Whether this flow, or sum of flows, follows from the infections alone, as vaccination does not."""
        model, equations = self.setup.model, self.setup.equations
        if summands(flow)[0] not in model.flows:
            return False
        sources = [model.flows[name].source for name in summands(flow) if name not in model.roles.forced]
        return all(source and not self.healthy[..., equations.mask([source])].any() for source in sources)

    def events(self, parameters: Mapping[str, Floats], reporting: Floats, flow: str, times: Floats) -> Floats:
        """[run, time, group, region]: the running total of a flow that it `tells`, which reaches 0 at time 0.

        The infections are carried on by the linear flows. `times` lie between the `opening` and 0.
        """
        main, step, zero = self.progression(parameters), self.width / 2, self._span[1]
        infections = self._infections(main, reporting, *main.over(step))[1][..., : zero + 1]
        own = progression_of(self.setup.equations, parameters, self.healthy.mean(axis=(0, 1)), flow)
        steps = [np.zeros((len(infections), *self.setup.cells))]
        self._carried(own, own.over(step), infections, 0.0, steps)
        totals = np.maximum(np.stack(steps, axis=1), 0).cumsum(axis=1)
        return PchipInterpolator(self._grid[0][: zero + 1], totals - totals[:, -1:], axis=1)(times)

    @cached_property
    def generation(self) -> float:
        """The mean generation interval."""
        return max(self.first_progression.moments(INFECTIOUSNESS)[1].max(), 1e-9)

    @cached_property
    def _span(self) -> tuple[int, int]:
        """Where the `opening` and time 0 lie on the grid."""
        begin, zero = (int(np.abs(self._grid[0] - time).argmin()) for time in (self.opening, 0))
        return begin, zero

    def _levelled(self, infections: Floats) -> Floats:
        """A sharp fall, traced back, soon passes the residents. So it stops at the height of a sharp peak."""
        delay = self.first_progression.moments(CASES)[1].max() / (self.width / 2)
        shown = max(int(np.isfinite(self._grid[1]).any(axis=0).argmax() - delay // 1), 0)
        residents = np.resize(self.setup.regions.population, infections.shape[-2])[:, None]
        peak = np.maximum(infections[..., shown, None], _PEAK * residents / self.generation)
        steps = np.arange(infections.shape[-1])
        return np.where(steps < shown, np.minimum(infections, peak), infections) + _HARDLY_ANY * (steps < self._span[0])

    def _carried(
        self,
        progression: Progression,
        propagator: Sequence[Floats],
        infections: Floats,
        immune: Floats | float,
        cases: list[Floats] | None = None,
    ) -> Floats:
        """The infections divide among age groups and classes by their force of infection and by who is left.

        A list of `cases` gets those of each step, as [run, group, region].
        """
        counting = [each[..., [CASES], :] for each in propagator]
        carry, early, late = (each[..., : progression.stages, :] for each in propagator)
        carry = carry * np.where(progression.infected, 1, 0.5 ** (self.width / 2 / self.half_life))[:, None]
        force = self._by_age[:, None, None] * progression.susceptibility
        people = np.zeros((len(infections), *self.healthy.shape))
        pooled = infections.reshape(len(infections), self.pools, -1, infections.shape[-1])
        for now in range(1, infections.shape[-1]):
            at_risk = force * np.maximum((self.healthy + people)[..., progression.classes], 1e-100)
            shares = at_risk * per_head(at_risk.sum(axis=(1, 3) if self.pools == 1 else 3, keepdims=True))
            before, after = (shares * pooled[..., each, None] for each in (now - 1, now))
            if cases is not None:
                cases.append(np.sum([*map(by_region, counting, (people, before, after))], axis=0)[..., 0])
            people = by_region(carry, people) + by_region(early, before) + by_region(late, after)
            if now == self._span[0]:
                infected = people * progression.upstream_of(progression.infected | self._watched)
                infected[..., progression.classes] -= shares * (infected @ self._is_host)[..., None]
                people = immune * (people - infected) + infected * (np.abs(infected) > _HARDLY_ANY**0.5)
        return people

    @cached_property
    def first_progression(self) -> Progression:
        """At the parameters of `setup`."""
        return self.progression({name: each.at(0.0, range(1))[0] for name, each in self.setup.parameters.items()})

    def _infections(
        self, progression: Progression, reporting: Floats, carry: Floats, early: Floats, late: Floats
    ) -> tuple[Floats, Floats]:
        """The cases after infections that rise for a step and fall for one, and the infections [run, region, time]."""
        shares, (times, cases) = progression.shares[..., None], self._grid
        responses = [late @ shares]
        responses.append(carry @ responses[0][..., :CASES, :] + early @ shares)
        while len(responses) < len(times):
            responses.append(carry @ responses[-1][..., :CASES, :])
        by_group = np.stack([each[..., CASES, 0] for each in responses], axis=-1)
        weights = self._by_age * self.setup.age_shares if by_group.shape[1] > 1 else np.ones(1)
        if self.pools > 1 and by_group.shape[1] * by_group.shape[2] > 1:
            by_cell = np.broadcast_to(by_group, (len(by_group), *self.setup.cells, len(times)))
            by_group, weights = by_cell.reshape(len(by_group), 1, -1, len(times)), np.ones(1)
        in_step = np.maximum(np.average(by_group, axis=1, weights=weights), 0)
        kernel = in_step + np.pad(in_step, [(0, 0), (0, 0), (1, 0)])[..., :-1]
        delay = np.maximum(kernel @ np.arange(len(times)) * per_head(kernel.sum(axis=-1)) - 1, 0)
        # In a population of 1 the cases are shares, which have no unit.
        one_case = 1.0 if self.setup.regions.population.max() > 1 else 1e-4 * np.nanmax(cases) or 1e-9
        # Runs that differ only in transmission or reporting have the same delays, and are worked out once.
        own = slice(1 if np.allclose(kernel, kernel[:1], rtol=1e-11, atol=0) else None)
        infections = back_calculate(kernel[own], delay[own], cases, one_case)
        infections = infections * ((np.nansum(self.cases, axis=0) > 0) | np.isnan(self.cases).all(axis=0))[:, None]
        return kernel, np.broadcast_to(infections, (len(kernel), *infections.shape[1:])) / reporting[..., None]

    @cached_property
    def _replay(self) -> Replay:
        return Replay(self.setup, self.healthy)

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        """Times half a window apart, and the `cases[region, time]` where a row is near."""
        step, population = self.width / 2, self.setup.regions.population
        population = population if self.pools == 1 else (self.setup.local_shares * population).ravel()
        delay = max(self.first_progression.moments(row)[1].max() for row in (CASES, INFECTIOUSNESS))
        reach = int(np.clip(4 * delay / step, _FEWEST_STEPS, _MOST_STEPS))
        times = step * np.arange(min(np.floor(self.middles[0] / step), 0) - reach, reach + 1)
        cases = np.array([np.interp(times, self.middles, column) for column in np.maximum(self.cases, 0).T])
        is_near = np.abs(times[:-1, None] - self.middles).min(axis=1) <= step / 4
        is_near[np.abs(times[:-1] - self.middles[0]).argmin()] |= not is_near.any()
        cases[:, ~np.append(is_near, False)] = np.nan
        # A region without any value has the others' cases per head.
        per_person = np.nansum(cases, axis=0) / np.where(is_known := population @ np.isfinite(cases), is_known, np.nan)
        return times, np.where(np.isnan(cases).all(axis=1, keepdims=True), population[:, None] * per_person, cases)

    @cached_property
    def _by_age(self) -> Floats:
        """The force of infection on each age group, up to a factor: the leading eigenvector of their mixing."""
        values, vectors = np.linalg.eig(self.setup.age_mixing())
        return np.abs(vectors[:, values.real.argmax()].real) + 1e-12

    @cached_property
    def _watched(self) -> np.ndarray:
        flows, names = (
            self.setup.model.flows,
            [part for name in (self.observed, *self.series) for part in summands(name)],
        )
        sources = [str(flows[name].source) if name in flows else name for name in names]
        return self.setup.equations.mask(sources) & ~np.isin(
            np.arange(self.healthy.shape[-1]), self.first_progression.classes
        )

    @cached_property
    def _is_host(self) -> Floats:
        roles = self.setup.model.roles
        return 1.0 * self.setup.equations.mask({name for each in roles.populations for name in each} - {*roles.vectors})


def with_susceptible(
    equations: Equations, people: Floats, healthy: Floats, settled: Collection[str] = (), most_immune: float = 0.9999
) -> Floats:
    """`people[run, group, region, stage]`, with the susceptible of each species making up its `healthy` numbers.

    At most the share `most_immune` is past infection. The `settled` compartments give way only if they must.
    """
    roles, people = equations.model.roles, np.maximum(people, 0)
    is_free = ~equations.mask([*settled, *roles.infected])
    for members in map(equations.mask, roles.populations):
        rest = members & is_free & equations.mask([*roles.susceptible, *roles.starts])
        if not rest.any():
            continue
        residents = np.maximum(healthy[..., members].sum(axis=-1, keepdims=True), 0)
        for kept, most in ((members & is_free & ~rest, most_immune), (members & ~rest, 1)):
            people[..., kept] *= np.minimum(
                1, most * residents * per_head(people[..., kept].sum(axis=-1, keepdims=True))
            )
        left = np.maximum(residents - people[..., members & ~rest].sum(axis=-1, keepdims=True), 0)
        weights = people[..., rest] + 1e-12 * np.abs(healthy[..., rest]) + 1e-100
        people[..., rest] = left * weights / weights.sum(axis=-1, keepdims=True)
    return people


def as_state(equations: Equations, people: Floats) -> State:
    """From [run, group, region, stage], at time 0."""
    return State(time=0.0, people=np.ascontiguousarray(np.moveaxis(people, -1, 1)), stages=equations.states)
