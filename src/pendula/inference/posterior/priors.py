"""Priors, cut to their bounds, as maps from a standard normal.

The sampler moves z = Φ⁻¹(F(value)), where every prior is standard normal and no bound can be crossed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.engines import Setup
from pendula.errors import Argument, InputError
from pendula.inference.parameters.blocks import parameter_of
from pendula.inference.parameters.vector import HISTORY, START, Block, Free, Unknowns
from pendula.model import Model, ModelError, at_key, evaluate, names_in, parse_prior, prior_at, scipy_form

_LEAST_MASS = 1e-3
"""A prior with less than this within the bounds is a mistake, and what is left of it only presses against one bound."""


@dataclass(frozen=True, eq=False)
class Prior:
    """Of a block's coordinates. `is_guessed` says that neither it nor the bounds were the user's.

    One whose arguments are parameters keeps its `text`, and has the `arguments` at some of their values.
    """

    distribution: str
    arguments: tuple[Any, ...]
    bounds: tuple[float, float]
    is_guessed: bool = False
    text: str | None = None

    @cached_property
    def parameters(self) -> set[str]:
        return names_in(parse_prior(self.text)) if self.text else set()

    def given(self, values: Mapping[str, Any]) -> "Prior":
        """At these values of its parameters, which may be arrays."""
        if self.text is None:
            return self
        return replace(self, arguments=tuple(evaluate(each, values) for each in parse_prior(self.text).arguments))

    def __str__(self) -> str:
        text = self.text or f"{self.distribution}({', '.join(f'{each:g}' for each in self.arguments)})"
        return text if self.mass > 0.9995 else f"{text} from {self.bounds[0]:g} to {self.bounds[1]:g}"

    @cached_property
    def _frozen(self) -> Any:
        family, keywords = scipy_form(self.distribution, *self.arguments)
        return family(**keywords)

    @cached_property
    def _tails(self) -> tuple[list[Floats], list[Floats]]:
        """The chances below and above each bound."""
        return [self._frozen.cdf(bound) for bound in self.bounds], [self._frozen.sf(bound) for bound in self.bounds]

    @cached_property
    def mass(self) -> Floats:
        below, above = self._tails
        return np.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1])

    def coordinates(self, z: Floats) -> Floats:
        # Each value comes from its nearer tail, which keeps its digits where the data pull far from the prior.
        below, above = self._tails[0][0] + special.ndtr(z) * self.mass, self._tails[1][1] + special.ndtr(-z) * self.mass
        values = np.where(below <= above, self._frozen.ppf(below), self._frozen.isf(above))
        return np.clip(values, *self.bounds)

    def edge_pressed_by(self, draws: Floats) -> float | None:
        """An end of its support, within the bounds, against which the data push the draws. 0 is a natural end."""
        middle = np.median(draws)
        for edge, tail in zip(self._frozen.support(), (self._frozen.cdf(middle), self._frozen.sf(middle)), strict=True):
            is_near = (tail < 0.1 and abs(edge - middle) < 3 * draws.std()) or tail < 1e-6
            if is_near and edge and self.bounds[0] < edge < self.bounds[1]:
                return float(edge)
        return None

    def density(self, values: Floats) -> Floats:
        return self._frozen.pdf(values) / self.mass * ((values >= self.bounds[0]) & (values <= self.bounds[1]))


@dataclass(frozen=True, eq=False)
class Priors:
    """One for each block of the `unknowns`. Their arguments may be other unknowns, or `fixed` parameters."""

    unknowns: Unknowns
    by_block: tuple[Prior, ...]
    fixed: Mapping[str, float]

    def points(self, z: Floats) -> Floats:
        """Each value follows from its z and the values that its prior names, so the parametrisation is non-centred."""
        values, points = dict[str, Any](self.fixed), np.empty(z.shape)
        for position in self._order:
            own = self.unknowns.owners == position
            points[..., own] = self.by_block[position].given(values).coordinates(z[..., own])
            values[self.unknowns.blocks[position].name] = points[..., own]
        return points

    def at(self, point: Floats) -> tuple[Prior, ...]:
        return tuple(prior.given({**self.fixed, **self.unknowns.named(point)}) for prior in self.by_block)

    @cached_property
    def _order(self) -> list[int]:
        places = {block.name: position for position, block in enumerate(self.unknowns.blocks)}
        needs = {
            k: [places[name] for name in each.parameters if name in places] for k, each in enumerate(self.by_block)
        }
        return list(TopologicalSorter(needs).static_order())


def priors_of(setup: Setup, unknowns: Unknowns, frees: Sequence[Free]) -> Priors:
    bounds = {free.name: free.bounds for free in frees}
    fixed = {name: track.values.item() for name, track in setup.parameters.items() if track.values.size == 1}
    for block in unknowns.blocks:
        if block.labels != [block.name]:
            fixed.pop(block.name, None)
    by_block = tuple(
        _prior(setup.model, block, bounds.get(f"{block.name}@{block.group}", bounds.get(block.name)), fixed)
        for block in unknowns.blocks
    )
    return Priors(unknowns, by_block, fixed)


def _prior(model: Model, block: Block, given: tuple[float, float] | None, single: Mapping[str, float]) -> Prior:
    if block.role == START:
        return Prior("normal", (0.0, block.log_sd), (np.log(block.bounds[0]), np.log(block.bounds[1])))
    if block.role == HISTORY:
        return Prior("uniform", block.bounds, block.bounds)
    parameter = parameter_of(model, block.name).of_group(block.group) if block.role == "parameter" else None
    bounds = given or (parameter and parameter.bounds) or (-np.inf, np.inf)
    if not (parameter and parameter.prior):
        return Prior("uniform", block.bounds, block.bounds, is_guessed=not np.isfinite(bounds).all())
    with at_key(f"parameters.{block.name}"):
        if varying := sorted(parameter.hyperparameters - single.keys()):
            raise InputError(f"its prior names {varying[0]}, which has several values. Give that a single one.")
        prior = Prior(
            *prior_at(parameter.prior, single), bounds, text=parameter.prior if parameter.hyperparameters else None
        )
    if not prior.mass > _LEAST_MASS:
        raise ModelError(
            f"parameters.{block.name}",
            f"its prior {parameter.prior} gives next to no chance to the values within its bounds, from {bounds[0]:g} "
            f"to {bounds[1]:g}. Change the prior, or {Argument('bounds')}.",
        )
    return prior
