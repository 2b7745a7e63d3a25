"""What `analyze` finds, as numbers, sentences and files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isclose, log, prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.analysis.dynamics import Dynamics
from pendula.analysis.reproduction.next_generation import linearise
from pendula.analysis.reproduction.numbers import reproduction_number, spectral_radius
from pendula.analysis.reproduction.thresholds import critical_value
from pendula.analysis.stability.equilibria import MOST_STATES, Equilibrium, Rest, find_equilibria, with_states
from pendula.analysis.variants import VariantNumbers, variants_of
from pendula.analysis.varying import elasticities, level_of
from pendula.data import Regions
from pendula.engines import GROUP_SHARE, Setup
from pendula.errors import listed
from pendula.io import Result
from pendula.model import Model

_MOST_CRITICAL = 12
_LARGE = 20_000
"""From this many states in all cells, each R0 takes so long that only the first critical value is listed."""


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """`herd_immunity` is the share of all susceptible people whose immunity brings R0 to 1.

    `contributions` holds `share_of_r0`, `share_of_cases`, `share_of_people` and `secondary_cases`, by `region`
    (and `group`).
    `formula`, `elasticities`, `critical`, `equilibria` and `variants` are worked out when first asked for.

    Of a fit, `intervals` holds the 95% intervals of `r0`, `growth_rate` and `herd_immunity`, and `uncertainty` says
    where the draws behind them came from.
    """

    model: Model
    regions: Regions
    r0: float
    r0_at_start: float
    r0_settled: float
    """`r0` is one of these two. They differ where flows such as vaccination move the susceptible."""
    growth_rate: float
    herd_immunity: float
    herd_immunity_alone: Mapping[str, float | None]
    """With several susceptible compartments: the share of each that would do on its own."""
    contributions: xr.Dataset
    notes: tuple[str, ...]
    _setup: Setup
    _pooled: Setup
    _time: float
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    uncertainty: str | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def formula(self) -> str | None:
        """R0 of one closed region, or None if it would be too long to read."""
        from pendula.analysis.reproduction.formula import r0_formula  # SymPy is slow to import

        system = linearise(replace(self._pooled, model=self._setup.model), self._time)
        return r0_formula(system, float(spectral_radius(system)[0]))

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """Those of one closed region, from the fewest infected to the most."""
        return tuple(rest.equilibrium for rest in self._rests)

    @cached_property
    def _rests(self) -> list[Rest]:
        is_small = len(self._pooled.equations.states) <= MOST_STATES
        return find_equilibria(self._pooled, Dynamics.of(self._pooled, self._time)) if is_small else []

    @cached_property
    def variants(self) -> dict[str, VariantNumbers]:
        """If the model has several: each one's `r0`, and its `invasion_number` into the resident others."""
        if not self.model.roles.strains:
            return {}
        return variants_of(linearise(self._setup, self._time), self._pooled, self._rests, self._time)

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """By how many per cent R0 rises when a parameter rises by one per cent; the strongest first."""
        names = list(self.parameters)
        if not (names and 0 < self.r0 < np.inf):
            return {}
        values = elasticities(self._setup, names, lambda runs: reproduction_number(runs, self._time), 1e-4, self._time)
        return dict(sorted(zip(names, (values.round(7) + 0).tolist(), strict=True), key=lambda item: -abs(item[1])))

    @cached_property
    def critical(self) -> dict[str, float | None]:
        """The value at which R0 is 1, for the parameters that move R0 most."""
        if np.isinf(self.r0):
            return {}
        names = [name for name, value in self.elasticities.items() if value] or list(self.parameters)
        is_large = prod(self._setup.cells) * len(self._setup.equations.states) >= _LARGE
        return {name: self.critical_value(name) for name in names[: 1 if is_large else _MOST_CRITICAL]}

    def critical_value(self, parameter: str, *, r0: float = 1.0) -> float | None:
        """The value that gives this R0, or None. Values that differ by region are scaled together, to this mean."""
        return critical_value(self._setup, parameter, r0, self._time)

    @property
    def parameters(self) -> dict[str, float]:
        """The values analyzed, as means over all residents."""
        return {name: level_of(self._setup, name, self._time) for name in self.model.parameters if name != GROUP_SHARE}

    def findings(self) -> list[str]:
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return [*warnings, *self._on_r0(), *self._on_variants(), *self._on_places(), *self._on_equilibria()]

    def _on_r0(self) -> Iterator[str]:
        unit, rate = self.model.time_unit, self.growth_rate
        if not np.isfinite(self.r0):
            yield "R0 is infinite: the disease can always spread."
        elif prod(self._setup.cells) == 1:
            yield f"R0 = {self.formula} = {self.r0:.6g}." if self.formula else f"R0 = {self.r0:.6g}."
        else:
            yield f"R0 = {self.r0:.6g}." + (f" In one closed region it is {self.formula}." if self.formula else "")
        if not isclose(self.r0_at_start, self.r0_settled, rel_tol=1e-6):
            once = "once vaccination and other moves of the susceptible have settled"
            yield (
                f"That is at the start. It is {self.r0_settled:.6g} {once}."
                if self.r0 == self.r0_at_start
                else f"That is {once}. At the start it is {self.r0_at_start:.6g}."
            )
        if 1e-12 < abs(rate) < np.inf:
            verb = "double" if rate > 0 else "halve"
            yield f"A few cases {verb} every {log(2) / abs(rate):.3g} {unit}s (growth rate {rate:.4g} a {unit})."
        if self.herd_immunity > 0 and np.isfinite(self.r0):
            alone = [f"{share:.1%} of {name} alone" for name, share in self.herd_immunity_alone.items() if share]
            who = f"each of {listed(self.herd_immunity_alone)}" if self.herd_immunity_alone else "the susceptible"
            yield f"Herd immunity: {', or '.join([f'{self.herd_immunity:.1%} of {who}', *alone])}."
        if self.intervals:
            yield self._on_intervals()
        if reached := [f"{name} = {value:.6g}" for name, value in self.critical.items() if value is not None]:
            yield f"R0 is 1 at {', or '.join(reached)}."

    def _on_intervals(self) -> str:
        r0, rates, immune = self.intervals.values()
        clauses = [f"R0 {r0[0]:.4g} to {r0[1]:.4g}", f"growth rate {rates[0]:.4g} to {rates[1]:.4g}"]
        if rates[0] * rates[1] > 0:
            shortest, longest = sorted(log(2) / abs(rate) for rate in rates)
            kind = "doubling" if rates[0] > 0 else "halving"
            clauses.append(f"{kind} time {shortest:.3g} to {longest:.3g} {self.model.time_unit}s")
        return f"95% intervals: {', '.join(clauses)}, herd immunity {immune[0]:.1%} to {immune[1]:.1%}."

    def _on_variants(self) -> Iterator[str]:
        for name, (r0, invasion) in self.variants.items():
            yield (
                f"{name} alone has R0 = {r0:.6g}. Its invasion number is {invasion:.4g}, so it "
                f"{'can' if invasion > 1 else 'cannot'} spread once the others have settled or run their course."
            )
        if self.variants and self._setup.model != self._pooled.model:
            yield "While the others run their course, vaccination is taken to stay as at the start."

    def _on_places(self) -> Iterator[str]:
        for axis, what in (("region", "Regions"), ("group", "Age groups")):
            if self.contributions.sizes.get(axis, 1) > 1 and 0 < self.r0 < np.inf:
                shares = self.contributions.share_of_r0.groupby(axis).sum(...).to_series().nlargest(3)
                names = dict(zip(self.regions.ids, self.regions.names, strict=True)) if axis == "region" else {}
                largest = (f"{names.get(label, label)} ({share:.1%})" for label, share in shares.items())
                yield f"{what} that contribute most to R0: {listed(largest)}."

    def _on_equilibria(self) -> Iterator[str]:
        if (states := len(self._pooled.equations.states)) > MOST_STATES:
            yield f"Equilibria were not sought: {states} compartments and stages are more than {MOST_STATES}."
        elif not self.equilibria:
            yield "No equilibrium was found: the population never stands still."
        for found in self.equilibria:
            people = (f"{name} = {count:,.{'0f' if count >= 1e5 else '6g'}}" for name, count in found.state.items())
            stability = "stable" if found.stable else "unstable" if _leading(found)[0] else "on the edge of stability"
            yield f"{found.kind.capitalize()} equilibrium, {stability}: {listed(people, most=12)}."
            if found.continuum:
                yield "It is one point of a continuum of equilibria: where the population ends depends on its start."
        if self.r0_settled < 1 and {found.endemic for found in self.equilibria if found.stable} == {False, True}:
            yield "R0 below 1 is not enough here: a few cases die out, but an established epidemic stays."

    def summary(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "parameters": self.parameters,
            "infected": self.model.roles.infected,
            "r0": self.r0,
            "r0_at_start": self.r0_at_start,
            "r0_settled": self.r0_settled,
            "r0_formula": self.formula,
            "variants": {name: variant._asdict() for name, variant in self.variants.items()},
            "growth_rate": self.growth_rate,
            "herd_immunity": self.herd_immunity,
            "herd_immunity_alone": self.herd_immunity_alone,
            "intervals": self.intervals,
            "uncertainty": self.uncertainty,
            "warnings": list(self.warnings),
            "critical": self.critical,
            "r0_elasticities": self.elasticities,
            "equilibria": [found.summary() for found in self.equilibria],
            "notes": list(self.notes),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = [(found.kind, found.stable, *_leading(found)) for found in self.equilibria]
        kinds = pd.DataFrame(rows, columns=["kind", "stable", "leading_real", "leading_imaginary"])
        states = [list(found.state.values()) for found in self.equilibria]
        tables = {"equilibria.csv": with_states(kinds, states, self.model)}
        if prod(self._setup.cells) > 1:
            tables["contributions.csv"] = self.contributions.to_dataframe().reset_index()
        return tables


def _leading(found: Equilibrium) -> tuple[float, float]:
    return next(((value.real, value.imag) for value in found.eigenvalues), (np.nan, np.nan))
