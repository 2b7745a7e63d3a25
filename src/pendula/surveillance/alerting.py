"""Which regions' counts are unusual, week by week."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import DEFAULT_AWAY, TOTAL, DateLike, Regions, Subject, Tables, as_day, per_head
from pendula.errors import Argument, InputError, listed
from pendula.io import Result, counted
from pendula.nowcasting import Present
from pendula.observation import first_origin
from pendula.surveillance.detection import FALSE_ALARMS, FEWEST_WEEKS, is_seasonal, predictions_of
from pendula.surveillance.levels import Levels, levels_of
from pendula.surveillance.weeks import Weeks

_USUAL_WEEKS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Alerts(Result):
    """`table` has a row for each week and region, and for the total of several: the count as `reported`, what was
    `expected` of it by then, the `threshold` above which it is an `alert`, and the `chance` of as many or more.
    """

    table: pd.DataFrame
    judged: Tables
    is_seasonal: bool

    @property
    def regions(self) -> Regions:
        return self.judged.require_regions()

    @cached_property
    def levels(self) -> Levels:
        """How high the last week is."""
        return levels_of(Present.of(self.judged, DEFAULT_AWAY), self.judged)

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """The last week's alerts with the regions' names, the least likely first."""
        last = self.table[self.table["alert"] & (self.table["date"] == self.table["date"].max())]
        names = dict(zip(self.regions.ids, self.regions.names, strict=True)) | {TOTAL: "All regions"}
        ratios = last["reported"] / last["threshold"].clip(lower=1e-9)
        ranked = last.assign(name=last["region"].map(names), ratio=ratios)
        return ranked.sort_values(["chance", "ratio"], ascending=[True, False]).drop(columns="ratio")

    def headline(self) -> str:
        ranked, subject, date = self.ranked, self.judged.subject, self.table["date"].max()
        if ranked.empty:
            return f"No count is unusual in the week up to {date:%Y-%m-%d}."
        shown = [
            f"{row.name} ({subject.exactly(row.reported)}, {_usual(row.expected, row.threshold, subject)})"
            for row in ranked.head(3).itertuples()
        ]
        others = f", and {len(ranked) - 3:,} more" if len(ranked) > 3 else ""
        return f"Unusually high in the week up to {date:%Y-%m-%d}: {listed(shown)}{others}."

    def basis(self) -> str:
        against = "the season and trend of earlier years, " if self.is_seasonal else ""
        by_chance = FALSE_ALARMS * len(self.regions)
        among = f" Among this many regions, that is about {by_chance:.0f} a week." if by_chance >= 0.5 else ""
        return (
            f"Each count is judged against {against}its recent weeks and the other regions. By chance alone, about one "
            f"in {1 / FALSE_ALARMS:.0f} is an alert.{among}"
        )

    def findings(self) -> list[str]:
        weeks, count = self.table["date"].nunique(), self.table["alert"].sum()
        span = f"In all, the {counted(weeks, 'week')} judged had {counted(count, 'alert')}."
        return [*self.levels.findings(), *self.levels.lacking(), self.headline(), f"{span} {self.basis()}"]

    def summary(self) -> dict[str, Any]:
        return {"alerts": self.records(), **self.levels.summary()}

    def records(self) -> list[dict[Any, Any]]:
        return self.ranked[["region", "reported", "expected", "threshold"]].to_dict("records")

    def to_frame(self) -> pd.DataFrame:
        return self.table.drop(columns="chance").assign(alert=self.table["alert"].map({True: "true", False: "false"}))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"alerts.csv": self.to_frame(), **self.levels.tables()}


def alerts(tables: Tables, *, since: DateLike | None = None, until: DateLike | None = None) -> Alerts:
    """For each week from `since` to `until`, by default the last eight: is a region's count unusual?

    A week is judged only by the counts up to it. The result also has the last week's `levels`.
    """
    tables = tables if until is None else tables.between(end=until)
    cases, regions = tables.require_cases(), tables.require_regions()
    first_origin(cases, FEWEST_WEEKS)  # refuses counts that are not by day or week
    weeks = Weeks.of(tables)
    dates = weeks.dates
    first = len(dates) - _USUAL_WEEKS if since is None else int(dates.searchsorted(as_day(since)))
    if len(dates) <= (first := max(first, FEWEST_WEEKS)):
        raise InputError(
            f"Alerts need {FEWEST_WEEKS} whole weeks before the one that is judged, and the {tables.subject.noun} "
            f"end on {cases.dates[-1]:%Y-%m-%d}. Add earlier weeks, or choose an earlier {Argument('since')}.",
            argument="since",
        )
    # The total is judged apart, since it is no further witness of what the regions share.
    parts = [_judged(weeks, first, slice(0, 1), [TOTAL])] if len(regions) > 1 else []
    parts.append(_judged(weeks, first, slice(1, None), regions.ids))
    table = pd.concat(parts).reset_index().sort_values("date", kind="stable", ignore_index=True)
    return Alerts(table, tables, is_seasonal=is_seasonal(len(dates) - 1, _calendar(weeks)))


def _usual(expected: float, threshold: float, subject: Subject) -> str:
    """Of rare or mostly censored counts less than one is expected, and the threshold says more."""
    if expected >= 1 or not subject.is_of_people:
        return f"for about {subject.roughly(expected)} expected"
    return f"where up to {subject.exactly(threshold)} would be usual" if threshold >= 1 else "where none is usual"


def _calendar(weeks: Weeks) -> int:
    return weeks.dates[0].toordinal() // 7


def _judged(weeks: Weeks, first: int, columns: slice, ids: Sequence[str]) -> pd.DataFrame:
    whole, shares, per_unit = weeks.whole[:, columns], weeks.shares[:, columns], weeks.per_unit[columns]
    predicted = predictions_of(np.where(whole >= 0, whole / shares, np.nan), first, _calendar(weeks))
    hidden = pd.DataFrame(weeks.hidden_variance[:, columns]).rolling(_USUAL_WEEKS, min_periods=1).mean().to_numpy()
    predicted = replace(predicted, variances=predicted.variances + hidden[first:]).thinned(shares[first:])
    # A sum has its censored counts at their least, so as much less is expected of it.
    unseen = np.nan_to_num(whole - weeks.so_far[:, columns] * per_unit).clip(0) * ~weeks.is_blank[:, columns]
    unseen, scale, digits = unseen[first:].round(6), weeks.scale[columns], 1 if (per_unit == 1).all() else 4
    reported, per_unit = (weeks.so_far[first:, columns] * scale).round(4), per_unit * per_head(scale)
    thresholds = ((predicted.thresholds() - unseen).clip(0) * per_head(per_unit)).round(4)
    found = {
        "reported": np.where(weeks.is_blank[first:, columns], np.nan, reported),
        "expected": ((predicted.means - unseen).clip(0) * per_head(per_unit)).round(digits),
        "threshold": thresholds,
        "alert": reported > thresholds,
        "chance": predicted.chances(np.nan_to_num(reported) * per_unit + unseen),
    }
    index = pd.MultiIndex.from_product([weeks.dates[first:], ids], names=["date", "region"])
    return pd.DataFrame({name: values.ravel() for name, values in found.items()}, index)
