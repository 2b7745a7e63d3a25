"""The natural history of an infection as a linear system, and its generation interval.

Take new infections j(t) as an input. The people by stage then depart from the disease-free state by x, with
x' = M·x + B·j, where M is the linearisation of all other flows (−V of van den Driessche and Watmough, 2002, with the
stages after recovery added). The generation interval has the density F·exp(M·τ)·B, up to a factor (Wallinga and
Lipsitch, 2007). Infections of vectors are part of M: they are a step on the way from one host to the next.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from pendula.analysis.dynamics import Dynamics, Mask
from pendula.analysis.reproduction.linearisation import NEGLIGIBLE, TRACE, NearDiseaseFree
from pendula.data import Floats, per_head
from pendula.model import Equations, summands

CASES, INFECTIOUSNESS = -2, -1
"""The rows after those of the stages."""
_FLOOR = 1e-9
"""A rate of leaving that gives finite answers also where some people never move on."""
_GENERATIONS = 20
_ENDS = ("source", "target")


class Propagator(NamedTuple):
    """The exact solution over a step in which j moves in a straight line from j₀ to j₁.

    With x as a column, `carry·x + early·j₀ + late·j₁` holds the stages after the step, and in two more rows the
    cases and the infectiousness that added up during it.
    """

    carry: Floats
    early: Floats
    late: Floats


@dataclass(frozen=True, eq=False)
class Progression:
    """The leading axes of all arrays are those of the parameters. A class is a stage whose people can be infected.

    `system[..., row, column]` has a row for each stage, then one for cases and one for infectiousness, and a column for
    each stage (M), then one for infections in each of the `classes` (B). `susceptibility[..., class]` is the force of
    infection on a member, and `shares[..., class]` how infections divide while the disease is rare.
    M is `effects[row, transition]` times `slopes[..., transition, stage]`.
    """

    system: Floats
    classes: np.ndarray
    susceptibility: Floats
    shares: Floats
    infected: Mask
    effects: Floats
    slopes: Floats

    @property
    def stages(self) -> int:
        return len(self.infected)

    @property
    def entry(self) -> Floats:
        """[..., row, 1]: what a typical infection adds."""
        return self.system[..., self.stages :] @ self.shares[..., None]

    def over(self, step: float) -> Propagator:
        """By the exponential of a block matrix (Van Loan, 1978)."""
        stages, rows, inputs = self.stages, self.stages + 2, len(self.classes)
        block = np.zeros((*self.system.shape[:-2], rows + 2 * inputs, rows + 2 * inputs))
        block[..., :rows, np.r_[:stages, rows : rows + inputs]] = self.system * step
        block[..., rows : rows + inputs, rows + inputs :] = np.eye(inputs)
        carry, _, steady, late = np.split(expm(block)[..., :rows, :], [stages, rows, rows + inputs], axis=-1)
        return Propagator(carry, steady - late, late)

    def upstream_of(self, marked: Mask) -> Mask:
        """The `marked` stages, and those that lead to one without a new infection."""
        links = self.system.reshape(-1, *self.system.shape[-2:])[:, : self.stages, : self.stages].max(axis=0) > 0
        links[:, self.classes] = False
        while (further := marked | links[marked].any(axis=0)).sum() > marked.sum():
            marked = further
        return marked

    def leading_to(self, row: int) -> Mask:
        """The stages whose people will add to `row` (CASES or INFECTIOUSNESS)."""
        return self.upstream_of(self.system[..., row, : self.stages].reshape(-1, self.stages).max(axis=0) > 0)

    def moments(self, row: int, within: float | None = None) -> tuple[Floats, Floats]:
        """The total of `row` that one infection gives, ever or `within` a time, and its mean time since infection."""
        readout, kept = self.system[..., row, : self.stages], np.flatnonzero(self.leading_to(row))
        leaving = _FLOOR * np.eye(len(kept)) - self.system[..., kept[:, None], kept]
        stay = np.linalg.solve(leaving, self.entry[..., kept, :])
        later = expm(-within * leaving) @ stay if within and len(kept) else 0 * stay
        total = (readout[..., kept] * (stay - later)[..., 0]).sum(axis=-1) + self.entry[..., row, 0]
        times = np.linalg.solve(leaving, stay - later) - (within or 0) * later
        return total, (readout[..., kept] * times[..., 0]).sum(axis=-1) * per_head(total)

    @property
    def infection_ages(self) -> Floats:
        """[..., stage]: the mean time since infection of those in each infected stage, while incidence is steady."""
        kept, ages = np.flatnonzero(self.infected), np.zeros((*self.system.shape[:-2], self.stages))
        leaving = _FLOOR * np.eye(len(kept)) - self.system[..., kept[:, None], kept]
        stay = np.linalg.solve(leaving, self.entry[..., kept, :]).astype(float)
        ages[..., kept] = (np.linalg.solve(leaving, stay) * per_head(stay))[..., 0]
        return ages

    def generation_interval(self, days: int) -> Floats:
        """The share of an infection's offspring that comes 0, 1, 2 ... days after it, on average over the systems."""
        day, people, weights = self.over(1).carry[..., : self.stages, :], self.entry[..., : self.stages, :], []
        for _ in range(days):
            weights.append((self.system[..., INFECTIOUSNESS:, : self.stages] @ people).mean())
            people = day @ people
        weights[0] /= 2
        return np.array(weights) / sum(weights)


def progression_of(
    equations: Equations, parameters: Mapping[str, Floats | float], healthy: Floats | None = None, observed: str = ""
) -> Progression:
    """Around `healthy[stage]` people, by default all susceptible.

    The cases count the flow `observed`, or the time spent in that compartment. Infectiousness is the infections that
    people cause with the parameter of transmission at 1.
    """
    model, stages, steps = equations.model, equations.states, equations.transitions
    shape = np.broadcast_shapes(*map(np.shape, parameters.values()))
    dynamics = Dynamics(equations, {name: np.broadcast_to(value, shape).ravel() for name, value in parameters.items()})
    healthy = equations.mask([model.susceptible]) * 1.0 if healthy is None else healthy
    # With a few people in it, even an empty class has a force of infection.
    people = np.maximum(healthy, NEGLIGIBLE**0.5 * healthy.sum()) * ~dynamics.infected
    derivatives, unit = (
        _derivatives(each, people, prod(shape))
        for each in (dynamics, dynamics.with_value(model.roles.transmission or "", 1.0))
    )
    sources, targets = (
        np.array([[getattr(step, end) == stage for step in steps] for stage in stages]) for end in _ENDS
    )
    counted = np.array([step.flow in summands(observed) for step in steps])
    effects = np.vstack([targets * 1.0 - sources, counted, np.zeros(len(steps))])
    infects = np.array([step.flow in model.roles.host_infections for step in steps]) & sources.any(axis=0)
    classes = np.flatnonzero(sources[:, infects].any(axis=1))
    copies = np.array([step.flow in model.roles.forced for step in steps]) & ~infects

    slopes = derivatives * ~(infects | copies)[:, None]
    linear = effects @ slopes
    force = _early_amounts(unit * (infects | copies)[:, None], infects, linear, targets, dynamics.infected)
    force += TRACE * (people @ sources)
    force = _among_strains(force, infects, targets, dynamics)
    by_class = force[:, None] * (sources[classes] & infects)
    totals = by_class.sum(axis=2, keepdims=True)
    whole = totals.sum(axis=1, keepdims=True)
    routes = by_class * per_head(totals) + force[:, None] * copies * per_head(whole)
    system = np.concatenate([linear, effects @ routes.swapaxes(1, 2)], axis=2)
    system[:, INFECTIOUSNESS, : len(stages)] = unit[:, infects].sum(axis=1) * dynamics.infected
    if observed in model.compartments:
        system[:, CASES, : len(stages)] = equations.mask([observed])
    shares = (totals * per_head(whole)).reshape(*shape, len(classes))
    susceptibility = shares * people[equations.mask(model.roles.people)].sum() / people[classes]
    system, slopes = (each.reshape(*shape, *each.shape[1:]) for each in (system, slopes))
    return Progression(system, classes, susceptibility, shares, dynamics.infected, effects, slopes)


def _early_amounts(unit: Floats, infects: Mask, linear: Floats, targets: Mask, infected: Mask) -> Floats:
    """[cell, transition]: the amounts after some generations, by power iteration with the next-generation matrix."""
    kept = np.flatnonzero(infected)
    leaving = _FLOOR * np.eye(len(kept)) - linear[:, kept[:, None], kept]
    offspring = unit[..., kept] @ np.linalg.solve(leaving, 1.0 * (targets[kept] & infects))
    amounts = unit[..., kept].sum(axis=2, keepdims=True)
    for _ in range(_GENERATIONS):
        # Averaging two generations lets hosts that take turns, as men and women do, settle too.
        amounts = sum(
            each * per_head(each[:, infects].sum(axis=1, keepdims=True)) for each in (amounts, offspring @ amounts)
        )
    return np.maximum(amounts[..., 0], 0)


def odds_of(strain: str) -> str:
    """The name of the parameter that holds the ratio of this strain's infections to the first strain's."""
    return f"start[{strain}]"


def _among_strains(force: Floats, infects: Mask, targets: Mask, dynamics: Dynamics) -> Floats:
    """`force[cell, transition]`, divided as the `odds_of` the strains say. Without them, the fittest has taken over."""
    strains = dynamics.equations.model.roles.strains
    if dynamics.parameters.keys().isdisjoint(map(odds_of, strains)):
        return force
    parts = [force * (infects & targets[dynamics.mask(infected)].any(axis=0)) for infected in strains.values()]
    odds = [np.reshape(dynamics.parameters.get(odds_of(name), 1.0), (-1, 1)) for name in strains]
    divided = sum(own * part * per_head(part.sum(axis=1, keepdims=True)) for own, part in zip(odds, parts, strict=True))
    return np.where(infects, divided * force[:, infects].sum(axis=1, keepdims=True) / sum(odds), force)


def _derivatives(dynamics: Dynamics, people: Floats, cells: int) -> Floats:
    """[cell, transition, stage]: the amount that one more person adds."""
    steps, stages = dynamics.equations.transitions, dynamics.equations.states
    near, derivatives = NearDiseaseFree(dynamics, people[None], stages), np.zeros((cells, len(steps), len(stages)))
    for row, step in enumerate(steps):
        for stage, derivative in near.amount(step, step.amount).slopes.items():
            derivatives[:, row, stages.index(stage)] = derivative
    return derivatives * (np.abs(derivatives) > NEGLIGIBLE)
