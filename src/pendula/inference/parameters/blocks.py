"""From the names that a user frees to blocks of unknowns, each with its shape, bounds and first values."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from pendula.data import DAYS_IN, Floats, as_day, check_away
from pendula.engines import Engine, Setup
from pendula.errors import Argument, InputError, require_known
from pendula.inference.initial_state.from_cases import first_values
from pendula.inference.parameters.engine_settings import settings_of
from pendula.inference.parameters.vector import AWAY, START, Block, Free, Role
from pendula.model import Model, Parameter
from pendula.observation import REPORTING, SHORTHAND_PARAMETERS, Streams

Names: TypeAlias = str | Sequence[str]
_LEAST_OF_BOUND = 1e-6
"""A logarithm needs a lower bound above 0: this share of the upper one."""


def frees_of(
    model: Model, free: str | Free | Sequence[str | Free] | None, walk: Names = (), pool: Names = ()
) -> list[Free]:
    """By default the parameter of transmission. What is to `walk` or to `pool` is free without being named again."""
    walk, pool = ([names] if isinstance(names, str) else names for names in (walk, pool))
    if free is None and not (walk or pool):
        free = model.roles.fitted_by_default
        if not free:
            raise InputError(
                f"{model.name} has no parameter of transmission. Name what to fit with {Argument('free')}.",
                argument="free",
            )
    frees = [
        Free(item) if isinstance(item, str) else item
        for item in ([free] if isinstance(free, str | Free) else free or ())
    ]
    if twice := [name for name, count in Counter(item.name for item in frees).items() if count > 1]:
        raise InputError(f"{twice[0]} is freed twice. Name it once.")
    by_name = {name: Free(name) for name in (*walk, *pool)}
    frees += [each for name, each in by_name.items() if name not in {item.name for item in frees}]
    return [replace(each, walk=each.walk or each.name in walk, pool=each.pool or each.name in pool) for each in frees]


def parameter_of(model: Model, name: str) -> Parameter:
    return model.parameters.get(name) or SHORTHAND_PARAMETERS[name]


def names_of(frees: Sequence[Free]) -> list[str]:
    """Without their age groups."""
    return [free.name.partition("@")[0] for free in frees]


@dataclass(frozen=True, eq=False)
class Resolver:
    """`given` names what the user set, and is therefore where the search for it begins."""

    setup: Setup
    engine: Engine
    streams: Streams
    given: Collection[str]

    def blocks(self, frees: Sequence[Free]) -> list[Block]:
        """A group's own block follows that of all groups, whose value it replaces."""
        blocks, named, ages = [], {free.name for free in frees}, self.setup.ages
        for free in sorted(frees, key=lambda free: "@" in free.name and free.name.partition("@")[0] in named):
            parameter = self.setup.model.parameters.get(free.name)
            is_by_age = parameter is not None and parameter.by_age and ages
            names = [f"{free.name}@{group}" for group in ages.names] if ages and is_by_age else []
            blocks += [self.block(replace(free, name=name)) for name in names if name not in named]
            blocks += [] if names else [self.block(free)]
        return blocks

    def block(self, free: Free, is_helper: bool = False) -> Block:
        name, at, group = free.name.partition("@")
        free, role = replace(free, name=name), self._role(name)
        if at:
            self._check_group(name, group, role)
        if free.walk or free.pool:
            free = self._tied(free, role)
        if (free.changes is not None and role != "parameter") or (free.by_region and role in (AWAY, "setting")):
            raise InputError(f"{free.name} cannot vary in that way. Fit one value for it.")
        knots, dates = self._knots(free)
        first, bounds = self._defaults(free, role, knots, group or None)
        if (
            free.bounds
            and (role == START or free.name in self.setup.observing.keys() & {REPORTING})
            and free.bounds[0] <= 0
        ):
            raise InputError(f"{free.name} must be above 0. Give a lower bound such as 0.01.")
        if free.bounds and free.bounds[0] < 0 <= bounds[0] and role != "setting":
            raise InputError(f"{free.name} cannot be negative. Give a lower bound of 0 or more.")
        first = np.broadcast_to(first, (len(knots), len(self.setup.regions)))
        is_whole = (role == "compartment" and self.engine.is_random) or (
            role == "setting" and settings_of(self.engine)[free.name] is int
        )
        low, high = free.bounds or bounds
        if (free.walk or free.pool) and low == 0:
            low = _LEAST_OF_BOUND * high
        if free.integer or is_whole:
            low, high = np.ceil(low), np.floor(high)
            if low >= high:
                raise InputError(f"{free.name} is a whole number, and its bounds leave no choice. Widen them.")
        return Block(
            name=free.name,
            role=role,
            first=first if free.by_region else first.mean(axis=1, keepdims=True),
            bounds=(float(low), float(high)),
            knots=knots,
            dates=dates,
            regions=self.setup.regions.ids if free.by_region else (None,),
            smooth=free.smooth,
            integer=free.integer or is_whole,
            walk=free.walk,
            pool=free.pool,
            is_helper=is_helper,
            is_given=free.name in self.given,
            group=group or None,
        )

    def _tied(self, free: Free, role: Role) -> Free:
        """A walk changes every week, or with every row if those are longer. Pooled values are by region."""
        if role != "parameter" or free.integer:
            raise InputError(
                f"{Argument('walk')} and {Argument('pool')} take parameters that need not be whole numbers, and "
                f"{free.name} is none. Fit it with {Argument('free')}."
            )
        if free.pool and len(self.setup.regions) < 2:
            raise InputError(f"{Argument('pool')} needs several regions. Leave it out, or give {Argument('regions')}.")
        days = DAYS_IN["month" if self.streams.main.period == "month" else "week"]
        changes = days / self.streams.clock.unit_days if free.walk and free.changes is None else free.changes
        return replace(free, changes=changes, by_region=free.by_region or free.pool)

    def _check_group(self, name: str, group: str, role: Role) -> None:
        ages = self.setup.ages
        if ages is None or (group in self.setup.regions.ids and group not in ages.names):
            raise InputError(
                f"{name}@{group} frees one age group's value, and needs that group in {Argument('ages')}. For a value "
                f"in each region, use {Argument('by_region', name)}.",
                argument="free",
            )
        require_known(group, ages.names, "an age group")
        if role not in ("parameter", "compartment"):
            raise InputError(f"{name} cannot differ by age. Make it a parameter of the model, or fit one value.")

    def _role(self, name: str) -> Role:
        model = self.setup.model
        roles: dict[str, Role] = {REPORTING: "parameter", START: "start", AWAY: "away"}
        roles |= dict.fromkeys(settings_of(self.engine) if self.engine.is_random else (), "setting")
        roles |= dict.fromkeys((other for other in model.compartments if other != model.susceptible), "compartment")
        roles |= dict.fromkeys(self.setup.tracks, "parameter")
        require_known(name, reversed(roles), f"something that can be fitted in {model.name}")
        return roles[name]

    def _defaults(
        self, free: Free, role: Role, knots: Floats, group: str | None
    ) -> tuple[Floats | float, tuple[float, float]]:
        """The first values and the bounds."""
        model, name = self.setup.model, free.name
        if role == START:
            return 1.0, (0.02, 50.0) if self.engine.is_random else (1e-9, 1e4)
        if role == AWAY:
            if self.setup.commuting is None or not self.setup.commuting.flows.nnz:
                raise InputError(
                    f"away is the share of the day that commuters spend at work. Give {Argument('commuters')}.",
                    argument="commuters",
                )
            check_away(max(free.bounds or (0, 1)))
            return self.setup.away, (0.0, 1.0)
        if role == "setting":
            value = getattr(self.engine, name)
            if free.bounds is None and not (isinstance(value, int | float) and value > 0):
                example = Argument("bounds", {name: (1, 9)}, python=f'Free("{name}", bounds=(1, 9))')
                raise InputError(
                    f"{name} has no value to search around. Say where to look, as in {example}.", argument="bounds"
                )
            bounds = free.bounds or (max(value / 4, settings_of(self.engine)[name] is int), 4 * value)
            return value if isinstance(value, int | float) else sum(bounds) / 2, bounds
        ages = self.setup.ages
        own = [ages.names.index(group)] if ages and group else slice(None)
        if role == "parameter":
            values = np.array([self.setup.tracks[name].at(knot, range(1))[0][0] for knot in knots])
            if group:
                is_split = name in model.roles.split_by_age and values.shape[1] == 1
                values = values * (self.setup.local_shares if is_split else np.ones((self.setup.cells[0], 1)))
            first = values[:, own].mean(axis=1)
            reach = 100 * float(np.abs(first).max()) or 1.0
            declared = parameter_of(model, name).of_group(group).bounds
            low, high = declared or (-np.inf if first.min() < 0 else 0.0, np.inf)
            return first, (
                low if low > -np.inf else min(high, 0) - reach,
                high if high < np.inf else max(low, 0) + reach,
            )
        people = self.setup.initial[0, model.compartments.index(name), own].sum(axis=0)
        most = self.setup.regions.population * (self.setup.local_shares[own][0] if group else 1)
        for stream in self.streams.series:
            if stream.observation.of == name and not (group or stream.is_total) and name not in self.given:
                people = first_values(stream)
        people = people if people.any() else np.minimum(10, most / 1000)
        # Derivatives cope with any range, but a random search must not spend its candidates on absurd ones.
        highest = min(most.max(), max(5 * people.max(), 100)) if self.engine.is_random else most.max()
        return people, (0.0, float(highest))

    def _knots(self, free: Free) -> tuple[Floats, tuple[pd.Timestamp | None, ...]]:
        """The times from which values hold, and their dates."""
        if free.changes is None:
            return np.zeros(1), (None,)
        clock, end = self.streams.clock, self.streams.times[-1]
        if isinstance(free.changes, Real):
            every = float(free.changes)
            if not max(end / len(self.streams.dates), 1 / clock.unit_days) * 0.9 <= every < end:
                raise InputError(
                    f"{free.name} cannot change every {every:g} {clock.unit}s in a span of {end:g}. Give a time "
                    "longer than that between two rows and shorter than the span."
                )
            # A last piece of less than half the length would rest on too few rows.
            knots = every * np.arange(max(round(end / every), 2))
        else:
            knots = clock.times(
                pd.DatetimeIndex([as_day(day) for day in np.atleast_1d(np.array(free.changes, object))])
            )
            if ((knots <= 0) | (knots >= end)).any():
                raise InputError(
                    f"{free.name} can change only after {clock.origin:%Y-%m-%d} and before "
                    f"{self.streams.dates[-1]:%Y-%m-%d}. Give dates within that span."
                )
        knots = np.unique([0.0, *knots])
        days = clock.days(int(end * clock.unit_days) + 4)
        return knots, tuple(days[clock.times(days).searchsorted(knots - 1e-9)])
