"""The model's own equations over the rows before a fit, driven by the infections that the cases imply.

The flows that follow the force of infection are scaled together, so that a region's infections are the given j(t). All
others run as they are: vaccination, births, vectors. Of x' = M·x + r(x, t), the linear part is solved exactly and the
remainder r by exponential time differencing of second order (ETD2RK; Cox and Matthews, 2002).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pendula.analysis import CASES, Progression
from pendula.data import Floats, Mixing, per_head
from pendula.engines import Setup
from pendula.inference.initial_state.deconvolution import by_region
from pendula.model import (
    POPULATION,
    TIME,
    Number,
    Transition,
    contacts_in,
    evaluate,
    is_linear,
    names_in,
)

_PARTS, _TIMED_PARTS = 2, 7
"""Into how many parts a step of the infections is cut: usually, and where other flows switch or pulse with time."""
_INSIDE = 1e-6
"""A rate that jumps between two parts is read on the proper side."""
_TRACE = 1e-30


@dataclass(frozen=True, eq=False)
class Replay:
    """`healthy[group, region, stage]` are the people before the disease."""

    setup: Setup
    healthy: Floats

    @cached_property
    def is_needless(self) -> bool:
        """Whether all who are infected come from one pool, and every other flow takes a fixed share of them."""
        equations, roles = self.setup.equations, self.setup.model.roles
        pools = {step.source for step in equations.transitions if step.flow in roles.host_infections}
        occupied = {state for state, count in zip(equations.states, self.healthy.T, strict=True) if count.any()}
        moving = any(step.source in occupied and step.flow not in roles.forced for step in equations.transitions)
        return len(pools) * len(self.healthy) == 1 and not moving and not self._unforced and not roles.strains

    def run(
        self,
        progression: Progression,
        parameters: Mapping[str, Floats],
        people: Floats,
        opening: float,
        times: Floats,
        infections: Floats,
    ) -> tuple[Floats, Floats]:
        """The people at time 0, and the cases [run, region, time] in the two steps around each of the inner `times`.

        `people[run, group, region, stage]` hold the infected of the first time, and the healthy of the `opening`.
        Infections by age have the regions of one group after those of another, and so have their cases.
        """
        is_timed = any(names_in(step.amount) & {TIME, *self._scheduled} for step in self._unforced)
        parts, rows = _TIMED_PARTS if is_timed else _PARTS, progression.stages + 2
        step = (times[1] - times[0]) / parts if len(times) > 1 else 1.0
        linear = progression.system[..., : progression.stages]
        inputs = np.broadcast_to(np.eye(rows), (*linear.shape[:-1], rows))
        system = replace(progression, system=np.concatenate([linear, inputs], axis=-1), classes=np.arange(rows))
        carry, early, late = system.over(step)
        effects, slopes = progression.effects[:, list(self._steps)].T, progression.slopes[..., list(self._steps), :]

        def remainder(people: Floats, time: float, infections: Floats) -> Floats:
            return (self._amounts(people, parameters, time, infections, step) - by_region(slopes, people)) @ effects

        with np.errstate(all="ignore"):
            healthy = np.broadcast_to(self.healthy, people.shape)
            drift = by_region(linear, healthy) + remainder(healthy, opening, 0 * infections[..., 0])
            people = at_zero = people + (times[0] - opening) * drift[..., :CASES]
            cases = np.zeros((*infections.shape[:-1], len(times) - 1))
            for now, time in enumerate(times[:-1]):
                rates = np.linspace(infections[..., now], infections[..., now + 1], parts + 1)
                for part in range(parts):
                    first = remainder(people, time + (part + _INSIDE) * step, rates[part])
                    after = by_region(carry, people) + by_region(early, first)
                    guess = (after + by_region(late, first))[..., :CASES]
                    after += by_region(late, remainder(guess, time + (part + 1 - _INSIDE) * step, rates[part + 1]))
                    people = after[..., :CASES]
                    cases[..., now] += _pooled(after[..., CASES], infections.shape[1])
                at_zero = people if time < 0 else at_zero
        return np.nan_to_num(at_zero), np.nan_to_num(cases[..., :-1] + cases[..., 1:])

    def _amounts(
        self, people: Floats, parameters: Mapping[str, Floats], time: float, infections: Floats, step: float
    ) -> Floats:
        """[run, group, region, transition], for the `_steps`."""
        setup, people = self.setup, np.maximum(people, 0)
        values: dict[str, Any] = {**parameters, TIME: time, POPULATION: people @ self._is_person}
        values |= {state: people[..., k] for k, state in enumerate(setup.equations.states)}
        for name, at_zero in self._scheduled.items():
            # A fitted value takes the place of its schedule.
            values[name] = np.where(values[name] == at_zero, setup.parameters[name].at(time, range(1))[0], values[name])
        values |= {name: values[name] * shares for name, shares in self._split.items()}

        def contact(met: Floats, layer: str | None) -> Floats:
            return setup.age_mixing(layer) @ self._met(met * per_head(values[POPULATION]))

        amounts = np.zeros((*people.shape[:-1], len(self._steps)))
        for column, each in enumerate(self._steps.values()):
            amount = np.fmax(evaluate(each.amount, values, contact), 0)
            if each.stops_when_empty:
                amount = np.minimum(amount, values[str(each.source)] / step)
            # With a trace of a force, the infections happen even where the model sees nobody to cause them.
            amounts[..., column] = (
                amount + _TRACE * (values[str(each.source)] + _TRACE) if self._infects[column] else amount
            )
        scale = infections / _pooled(amounts @ self._infects, infections.shape[1])
        return amounts * np.where(self._is_forced, scale.reshape(len(scale), -1, people.shape[2], 1), 1)

    def _met(self, shares: Floats) -> Floats:
        """Commuting matters only for the flows that are not scaled to the infections."""
        return shares if self._mixing is None else self._mixing.met(shares * self.setup.regions.population)

    @cached_property
    def _mixing(self) -> Mixing | None:
        setup = self.setup
        is_met = any(contacts_in(step.amount) for step in self._unforced)
        return Mixing.of(setup.regions.population, setup.commuting, setup.away) if is_met else None

    @cached_property
    def _steps(self) -> dict[int, Transition]:
        """The transitions of the remainder by position."""
        equations, roles = self.setup.equations, self.setup.model.roles
        # The given infections include those from outside.
        imports = {
            k for k in roles.imports if k not in roles.forced and equations.model.flows[k].target not in roles.vectors
        }
        return {
            k: replace(step, amount=Number(0)) if step.flow in imports else step
            for k, step in enumerate(equations.transitions)
            if step.flow in (*roles.forced, *imports) or step in self._unforced
        }

    @cached_property
    def _unforced(self) -> list[Transition]:
        """The transitions that are neither linear nor follow the force of infection."""
        equations = self.setup.equations
        varying = {*equations.states, POPULATION, TIME, *self._scheduled, *self._split}
        return [
            step
            for step in equations.transitions
            if step.flow not in equations.model.roles.forced and not is_linear(step.amount, equations.states, varying)
        ]

    @cached_property
    def _scheduled(self) -> dict[str, Floats]:
        """The values at time 0 of the parameters that change before then."""
        tracks = self.setup.parameters.items()
        return {name: each.at(0.0, range(1))[0] for name, each in tracks if len(each.times) > 1 and each.times[0] < 0}

    @cached_property
    def _split(self) -> dict[str, Floats]:
        pairs = zip(self.setup.model.parameters, self.setup.age_split, strict=True)
        return {name: shares for name, shares in pairs if (shares != 1).any()}

    @cached_property
    def _is_person(self) -> Floats:
        return 1.0 * self.setup.equations.mask(self.setup.model.roles.people)

    @cached_property
    def _infects(self) -> Floats:
        return 1.0 * np.array([step.flow in self.setup.model.roles.host_infections for step in self._steps.values()])

    @cached_property
    def _is_forced(self) -> np.ndarray:
        return np.array([step.flow in self.setup.model.roles.forced for step in self._steps.values()])


def _pooled(values: Floats, series: int) -> Floats:
    """[run, series] from [run, group, region]."""
    return values.sum(axis=1) if series == values.shape[2] else values.reshape(len(values), series)
