"""What a fit looks for, laid out as one vector."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Final, Literal, TypeAlias

import numpy as np
import pandas as pd

from pendula.data import DateLike, Floats
from pendula.engines import Setup, TimeVarying
from pendula.errors import InputError

REPORTING: Final = "reporting"
START: Final = "start"
AWAY: Final = "away"

Role: TypeAlias = Literal["parameter", "compartment", "reporting", "start", "away", "setting"]


@dataclass(frozen=True)
class Free:
    """Something to fit: a parameter, an initial value, `reporting`, `start`, `away` or an engine's setting.

    A name like `severe@65+` frees one age group's value. A parameter that the model gives `by_age` is fitted for
    each group. `by_region` gives each region its own value. `changes` lets a parameter change every so many units of
    time, or on the listed dates: in steps, or with `smooth` along straight lines. `integer` keeps to whole numbers.
    """

    name: str
    _: KW_ONLY
    bounds: tuple[float, float] | None = None
    by_region: bool = False
    changes: float | Sequence[DateLike] | None = None
    smooth: bool = False
    integer: bool = False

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
    age group only.
    """

    name: str
    role: Role
    first: Floats
    bounds: tuple[float, float]
    knots: Floats
    dates: tuple[pd.Timestamp | None, ...]
    regions: tuple[str | None, ...]
    smooth: bool = False
    integer: bool = False
    is_helper: bool = False
    is_given: bool = False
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

    def encode(self, values: Floats) -> Floats:
        # A factor on the start spans orders of magnitude, and the peak's date follows its logarithm.
        return np.log(values) if self.role == START else values

    def decode(self, coordinates: Floats) -> Floats:
        values = np.exp(coordinates) if self.role == START else coordinates
        return np.round(values) if self.integer else values


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A point is a vector with the coordinates of all blocks, one after the other."""

    blocks: tuple[Block, ...]

    def __len__(self) -> int:
        return len(self.owners)

    @cached_property
    def owners(self) -> np.ndarray:
        """The position of each coordinate's block."""
        return np.repeat(np.arange(len(self.blocks)), [block.first.size for block in self.blocks])

    @cached_property
    def labels(self) -> list[str]:
        return [label for block in self.blocks for label in block.labels]

    @cached_property
    def low(self) -> Floats:
        return np.array([block.encode(np.array(block.bounds[0])) for block in self.blocks], dtype=float)[self.owners]

    @cached_property
    def high(self) -> Floats:
        return np.array([block.encode(np.array(block.bounds[1])) for block in self.blocks], dtype=float)[self.owners]

    @cached_property
    def first(self) -> Floats:
        return self.clip(np.concatenate([[], *(block.encode(block.first).ravel() for block in self.blocks)]))

    @cached_property
    def asked(self) -> np.ndarray:
        return self._where([not block.is_helper for block in self.blocks])

    @cached_property
    def integer(self) -> np.ndarray:
        return self._where([block.integer for block in self.blocks])

    @cached_property
    def logarithmic(self) -> np.ndarray:
        return self.of_role("start")

    def of_role(self, role: Role) -> np.ndarray:
        return self._where([block.role == role for block in self.blocks])

    @cached_property
    def single(self) -> np.ndarray:
        """The coordinates that hold in all regions and at all times."""
        return self._where([block.first.size == 1 for block in self.blocks])

    @cached_property
    def since(self) -> Floats:
        """The time from which each coordinate has an effect."""
        times = (
            np.repeat(np.append(0, block.knots[:-1]) if block.smooth else block.knots, block.first.shape[1])
            for block in self.blocks
        )
        return np.concatenate([[], *times])

    def scales(self, point: Floats) -> Floats:
        """What counts as a large change of each coordinate."""
        least = np.where(self.first != 0, np.abs(self.first) / 10, np.minimum((self.high - self.low) / 100, 1))
        return np.where(self.logarithmic, 1.0, np.maximum(np.abs(point), least))

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, self.low, self.high)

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

    def _where(self, flags: list[bool]) -> np.ndarray:
        return np.array(flags, dtype=bool)[self.owners]
