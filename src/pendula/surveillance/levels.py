"""How high a week is against earlier seasons, after the moving epidemic method (Vega and others 2013, 2015).

Medium, high and very high begin at the 40, 90 and 97.5% limits for the next season's peak, under a lognormal fitted to
one peak of each earlier season. Student's t allows for their small number. The epidemic threshold is the 95% limit of
the highest weeks before each season's wave. `benchmarks/levels.py` measures how often peaks pass them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pendula.data import THRESHOLDS, TOTAL, Floats, Regions, Subject, Tables, per_head
from pendula.errors import listed
from pendula.io import counted
from pendula.nowcasting import Present
from pendula.surveillance.seasons import Seasons
from pendula.surveillance.weeks import Weeks

LEVEL_NAMES = ("baseline", "low", "medium", "high", "very high")
FEWEST_SEASONS, _MOST_SEASONS = 3, 10
_LIMITS = np.array([0.4, 0.9, 0.975])
_LOWEST_PEAK = 3
"""With fewer cases at the usual peak there are no seasons to speak of."""
_LEAST_SHARE = 0.028
"""A wave lasts as long as a further week adds this share of its season."""
_QUIET_WEEKS = 30
"""The highest weeks before the waves, from all seasons together."""


@dataclass(frozen=True, eq=False)
class Levels:
    """`table` has each region's final count to expect for the week up to `date` as `value`,
    its `level`, and where each level begins. The total comes first.

    A region with too few `seasons` has no level. The figures are in the series' own unit, so an incidence stays one:
    `scale[region]` turns the weekly counts of trends and forecasts into that.
    """

    table: pd.DataFrame
    date: pd.Timestamp
    regions: Regions
    seasons: Seasons
    scale: Floats
    subject: Subject
    is_given: bool
    is_estimated: bool
    stopped: tuple[str, ...]

    @property
    def limits(self) -> Floats:
        return self.table[list(THRESHOLDS)].to_numpy()

    @property
    def are_known(self) -> bool:
        return bool(self.table["level"].notna().any())

    @property
    def earlier_seasons(self) -> int:
        return min(int((~np.isnan(self.seasons.earlier[..., 0])).any(axis=1).sum()), _MOST_SEASONS)

    @property
    def basis(self) -> str:
        return "your thresholds" if self.is_given else counted(self.earlier_seasons, "earlier season")

    @property
    def ranked(self) -> pd.DataFrame:
        """The total, and then the regions from the highest level down."""
        table = self.table.assign(name=["All regions", *self.regions.names])
        steps = table["level"].map({name: step for step, name in enumerate(LEVEL_NAMES)})
        order = np.lexsort([-table["value"] / table["high"].clip(lower=1e-9), -steps, table.index > 0])
        return table.iloc[order[: 1 if len(self.regions) == 1 else None]]

    def headline(self) -> str:
        if not self.is_given and self.earlier_seasons < FEWEST_SEASONS:
            return (
                f"A level takes {FEWEST_SEASONS} earlier seasons or your own thresholds, and the table has "
                f"{self.earlier_seasons or 'no'} season{'' if self.earlier_seasons == 1 else 's'} before this one."
            )
        if pd.isna(level := self.table["level"].iloc[0]):
            if self.is_given:
                return (
                    "All regions together have no level: that takes a row 'total' in your thresholds, and every report."
                )
            return "Earlier seasons were too low to give a level."
        return f"Against {self.basis}, the level is {'at its baseline' if level == 'baseline' else level}."

    def findings(self) -> list[str]:
        local = self.ranked.iloc[1:]
        if len(local) < 2 or not self.are_known:
            return [self.headline()]
        judged = int(local["level"].notna().sum())
        high = local[local["level"].isin(LEVEL_NAMES[3:])]["name"]
        where = f"It is high or very high in {len(high):,} of {counted(judged, 'region')}: {listed(high, 3)}."
        return [self.headline(), *([where] if len(high) else ())]

    def lacking(self) -> list[str]:
        return [f"Reports have stopped in {listed(self.stopped, 3)}, which the levels lack."] if self.stopped else []

    def summary(self) -> dict[str, Any]:
        level = self.table["level"].iloc[0]
        return {"level": None if pd.isna(level) else level, "earlier_seasons": self.earlier_seasons}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"levels.csv": self.table} if self.are_known else {}

    def exceedance(self, paths: Floats) -> pd.DataFrame:
        """From sample paths `[run, week, region]`: the chance of reaching each level by the end of each week."""
        highest = np.maximum.accumulate(paths * self.scale, axis=1)
        chances = np.stack([((highest >= limit) & (highest > 0)).mean(axis=0) for limit in self.limits.T], axis=-1)
        chances[:, np.isnan(self.limits)] = np.nan
        labels = [self.table["region"], range(1, len(chances) + 1), LEVEL_NAMES[1:]]
        index = pd.MultiIndex.from_product(labels, names=["region", "horizon", "level"])
        return pd.Series(chances.swapaxes(0, 1).ravel(), index, name="chance").dropna().round(3).reset_index()


def levels_of(present: Present, tables: Tables) -> Levels:
    """The last week is the `present`'s, and the earlier seasons are those of the `tables`, as reported."""
    regions = present.history.regions
    weeks = Weeks.of(tables.in_regions(regions.ids) if present.stopped else tables)
    scale = weeks.scale
    # A total stands for its week if it covers half of the people.
    is_told = ~np.isnan(weeks.so_far)
    is_told[:, 0] = np.dot(is_told[:, 1:], regions.population) >= regions.population.sum() / 2
    seasons = Seasons.of(weeks.dates, np.where(is_told, weeks.so_far.clip(0) * scale, np.nan))
    ids, given, digits = [TOTAL, *regions.ids], tables.thresholds, 1 if tables.subject.is_of_people else 4
    if given is None:
        limits = thresholds_of(seasons.earlier, scale * per_head(weeks.per_unit) / 2).round(digits)
    else:
        limits = given.reindex(ids).to_numpy(copy=True)
        if present.stopped:
            limits[0] = np.nan  # they are for a total of all regions
        elif len(regions) == 1:
            limits[:] = np.fmin.reduce(limits)
    values = (present.trends["cases"].to_numpy() * scale).round(digits)
    levels = np.array(LEVEL_NAMES, object)[((values[:, None] >= limits) & (values[:, None] > 0)).sum(axis=1)]
    columns = {"region": ids, "value": values, "level": np.where(np.isnan(limits).any(axis=1), None, levels)}
    table = pd.DataFrame(columns | dict(zip(THRESHOLDS, limits.T, strict=True)))
    is_estimated = bool((present.trends["cases"] != present.trends["reported"]).any())
    return Levels(
        table, present.origin, regions, seasons, scale, tables.subject, given is not None, is_estimated, present.stopped
    )


def thresholds_of(earlier: Floats, offset: Floats | float = 0.5) -> Floats:
    """`[region, threshold]` from `earlier[season, week, region]`.

    The `offset` is half a case, so that a peak of 0 has a logarithm."""
    is_known = np.count_nonzero(~np.isnan(earlier), axis=1) > 0
    is_known &= np.cumsum(is_known[::-1], axis=0)[::-1] <= _MOST_SEASONS
    limits, is_enough = np.full((earlier.shape[2], 4), np.nan), is_known.sum(axis=0) >= FEWEST_SEASONS
    highest = np.ma.masked_array(np.fmax.reduce(earlier, axis=1), ~is_known)
    is_enough &= np.ma.median(highest, axis=0).filled(0) >= 2 * offset * _LOWEST_PEAK if len(earlier) else False
    if not is_enough.any():
        return limits
    offset = np.broadcast_to(offset, len(limits))[is_enough]
    earlier, count = np.where(is_known[:, None], earlier, np.nan)[..., is_enough], is_known.sum(axis=0)[is_enough]
    peaks = np.log(np.fmax.reduce(earlier, axis=1) + offset)
    widths = (
        special.stdtrit(count[:, None] - 1, _LIMITS)
        * (np.nanstd(peaks, axis=0, ddof=1) * np.sqrt(1 + 1 / count))[:, None]
    )
    limits[is_enough, 1:] = np.exp(np.nanmean(peaks, axis=0)[:, None] + widths) - offset[:, None]
    limits[is_enough, 0] = np.fmin(_epidemic_threshold(earlier, count), limits[is_enough, 1])
    return limits.clip(0)


def _epidemic_threshold(earlier: Floats, seasons: Floats) -> Floats:
    sums = np.pad(np.nan_to_num(earlier).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    windows = [sums[:, length:] - sums[:, :-length] for length in range(1, sums.shape[1])]
    gains = np.diff([each.max(axis=1) for each in windows], axis=0, append=sums[None, :, -1])
    length = (gains < _LEAST_SHARE * sums[:, -1]).argmax(axis=0)
    starts = np.take_along_axis(np.array([each.argmax(axis=1) for each in windows]), length[None], axis=0)[0]
    quiet = np.where(np.arange(earlier.shape[1])[:, None] < starts[:, None], earlier, np.nan)
    is_highest = np.arange(earlier.shape[1])[:, None] < np.ceil(_QUIET_WEEKS / seasons)
    highest = np.ma.masked_invalid(np.where(is_highest, -np.sort(-quiet, axis=1), np.nan))
    return (highest.mean(axis=(0, 1)) + 1.645 * highest.std(axis=(0, 1))).filled(np.nan)
