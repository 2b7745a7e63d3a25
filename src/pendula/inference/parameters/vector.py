"""What a fit looks for, laid out as one vector."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Final, Literal, TypeAlias

import numpy as np
import pandas as pd

from pendula.data import DateLike, Floats
from pendula.engines import Setup, TimeVarying
from pendula.errors import InputError
from pendula.inference.optimize import Box

START: Final = "start"
HISTORY: Final = "history"
"""The role of shares that tell what a wave did before the first row."""
AWAY: Final = "away"
SPREAD: Final = "spread"

Role: TypeAlias = Literal["parameter", "compartment", "start", "history", "away", "setting", "spread"]


@dataclass(frozen=True)
class Free:
    """Something to fit: a parameter, an initial value, `reporting`, `start`, `away` or an engine's setting.

    A name like `severe@65+` frees one age group's value. A parameter that the model gives `by_age` is fitted for
    each group. `by_region` gives each region its own value. `changes` lets a parameter change every so many units of
    time, or on the listed dates: in steps, or with `smooth` along straight lines. `integer` keeps to whole numbers.

    With `walk` its values follow a random walk, by weeks unless it has `changes`. With `pool` they differ by region
    around a common value or walk. The size of the steps and the spread among the regions are fitted too.
    """

    name: str
    _: KW_ONLY
    bounds: tuple[float, float] | None = None
    by_region: bool = False
    changes: float | Sequence[DateLike] | None = None
    smooth: bool = False
    integer: bool = False
    walk: bool = False
    pool: bool = False

    def __post_init__(self) -> None:
        if self.bounds is not None and not (
            len(self.bounds) == 2 and -np.inf < self.bounds[0] < self.bounds[1] < np.inf
        ):
            raise InputError(f"The bounds of {self.name} cannot be {self.bounds}. Give two numbers, the lower first.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """One `Free`, resolved. `first[knot, region]` holds the values to search from, and sets the block's shape.

    `dates` and `regions` name the two axes, with None where the value does not vary along one.
    A helper is fitted for the sake of the others, without having been asked for. A block with a `group` holds in that
    age group only. A share that `is_held` has narrow bounds for the search, though any up to 1 is possible.
    """

    name: str
    role: Role
    first: Floats
    bounds: tuple[float, float]
    knots: Floats = field(default_factory=lambda: np.zeros(1))
    dates: tuple[pd.Timestamp | None, ...] = (None,)
    regions: tuple[str | None, ...] = (None,)
    smooth: bool = False
    integer: bool = False
    walk: bool = False
    pool: bool = False
    is_helper: bool = False
    is_given: bool = False
    is_held: bool = False
    group: str | None = None

    @cached_property
    def labels(self) -> list[str]:
        parts = (
            (self.name, region, self.group, day and f"{day:%Y-%m-%d}") for day in self.dates for region in self.regions
        )
        return ["@".join(part for part in each if part is not None) for each in parts]

    def track(self, values: Floats, tracks: Mapping[str, TimeVarying], setup: Setup) -> TimeVarying:
        """The parameter among `tracks`, with this block's `values[knot, run, region]` in it."""
        own = TimeVarying(self.knots, values[:, :, None], self.smooth)
        if self.group is None or setup.ages is None:
            return own
        shares = setup.local_shares if self.name in setup.model.roles.split_by_age else np.ones((len(setup.ages), 1))
        return tracks[self.name].with_group(setup.ages.names.index(self.group), shares, own)

    @property
    def is_logarithmic(self) -> bool:
        """A factor on the start spans orders of magnitude, and walks and pooling are in proportion to the value."""
        return self.role == START or ((self.walk or self.pool) and self.bounds[0] > 0)

    @property
    def log_sd(self) -> float:
        """Of a start's prior. Cases tell the infected within a factor of e or so, but a strain may be 1 in 10,000."""
        return 1.0 if self.name == START else 5.0

    def encode(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, self.bounds[0])) if self.is_logarithmic else values

    def decode(self, coordinates: Floats) -> Floats:
        values = np.exp(coordinates) if self.is_logarithmic else coordinates
        return np.round(values) if self.integer else values


class Unknowns(Box):
    """A point is a vector with the coordinates of all blocks, one after the other.

    `owners` has the position of each coordinate's block. The `single` ones hold in all regions and at all times.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self.labels = tuple(blocks), [label for block in blocks for label in block.labels]
        self.owners = np.repeat(np.arange(len(blocks)), [block.first.size for block in blocks])
        super().__init__(
            *np.reshape([block.encode(np.array(block.bounds)) for block in blocks], (-1, 2))[self.owners].T
        )
        self.first = self.clip(np.concatenate([[], *(block.encode(block.first).ravel() for block in blocks)]))
        tells_size = (self.first != 0) & ~self.of_role(HISTORY)
        self.least_scales = np.where(tells_size, np.abs(self.first) / 10, np.minimum(self.least_scales, 1))
        self.integer = self.where(lambda block: block.integer)
        self.logarithmic = self.where(lambda block: block.is_logarithmic)
        self.inner, self.single = (
            self.where(lambda block: block.is_helper),
            self.where(lambda block: block.first.size == 1),
        )
        self.asked, self.held = ~self.inner, self.where(lambda block: block.is_held)
        # What the data say nothing about spreads far beyond its bounds, so that this shows, but for the history.
        self.widest_sds = (self.high - self.low) * np.where(self.of_role(HISTORY), 0.5, 10)

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def count_for_limits(self) -> int:
        """Without the history, which the user cannot leave out, and which adds few values where there is no room."""
        return int((~self.of_role(HISTORY)).sum())

    def where(self, condition: Callable[[Block], bool]) -> np.ndarray:
        return np.array([condition(block) for block in self.blocks], dtype=bool)[self.owners]

    def of_name(self, name: str | None) -> np.ndarray:
        return self.where(lambda block: block.name == name)

    def of_role(self, role: Role) -> np.ndarray:
        return self.where(lambda block: block.role == role)

    @property
    def since(self) -> Floats:
        """The time from which each coordinate has an effect."""
        times = (
            np.repeat(np.append(0, block.knots[:-1]) if block.smooth else block.knots, block.first.shape[1])
            for block in self.blocks
        )
        return np.concatenate([[], *times])

    def values(self, points: Floats) -> list[Floats]:
        """For each block, [point, knot, region]."""
        return [
            block.decode(points[:, self.owners == position]).reshape(len(points), *block.first.shape)
            for position, block in enumerate(self.blocks)
        ]

    def natural(self, point: Floats) -> Floats:
        """The coordinates as the values they stand for."""
        return np.concatenate([[], *(values.ravel() for values in self.values(point[None]))])

    def named(self, point: Floats) -> dict[str, float]:
        """The values that were asked for, by label."""
        rows = zip(self.labels, self.natural(point), self.asked, strict=True)
        return {label: float(value) for label, value, asked in rows if asked}
