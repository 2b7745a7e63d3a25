"""What a goal chooses, as a point with a coordinate from 0 to 1 for each range and for each part of a stock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import combinations_with_replacement
from math import ceil, comb, log10
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.engines import Setup
from pendula.errors import Argument
from pendula.interventions.experiment import Experiment
from pendula.interventions.measure import Measure
from pendula.interventions.plan import Plan
from pendula.interventions.triggers import Trigger
from pendula.interventions.wording import file_key, named
from pendula.model import ModelError

_DIGITS = 4
"""Values are rounded before they are tried, so that the plan that is written is the one that was run."""


@dataclass(frozen=True)
class Between:
    """The range from which the goal chooses a `key` of the measure at `position`."""

    position: int
    kind: str
    key: str
    low: Any
    high: Any

    @property
    def name(self) -> str:
        return f"'{file_key(self.key)}' of {named(self.position, self.kind)}"

    def at(self, share: float) -> Any:
        if isinstance(self.low, date):
            return self.low + timedelta(round(share * (self.high - self.low).days))
        value = self.low + float(share) * (self.high - self.low)
        if self.key in ("since", "until"):
            return round(value)
        return min(max(round(value, _DIGITS - ceil(log10(self.high - self.low))), self.low), self.high)


@dataclass(frozen=True, eq=False)
class Stock:
    """The `total` doses that the measure at `position` can give, and the `parts` that they are divided among.

    Each part has a `key` in the plan, its `people`, the `room` for doses that it has, the `place` of its region in the
    run, and perhaps a `region` and a `group`. Its coordinate, among the `columns` of a point, is a share of its room.
    """

    position: int
    total: float
    parts: pd.DataFrame
    columns: slice

    @classmethod
    def of(cls, position: int, trigger: Trigger, setup: Setup, first: int) -> "Stock":
        campaign, ids, names = trigger.campaign, setup.regions.ids, setup.ages.names if setup.ages else ()
        assert campaign is not None
        divide = trigger.measure.divide or ["region", *(["age"] if names else [])]
        if "age" in divide and not names:
            raise ModelError("divide", f'this run has no age groups. Leave out "age", or give {Argument("ages")}.')
        by_region, by_age = "region" in divide and len(ids) > 1, "age" in divide
        people = campaign.people.sum(axis=tuple(np.flatnonzero([not by_age, not by_region])), keepdims=True)
        groups, places = np.nonzero(people)
        total = min(campaign.most, campaign.doses * max(trigger.closes - trigger.opens, 0))
        parts = pd.DataFrame(
            {
                "region": [ids[k] if by_region else "" for k in places],
                "name": [setup.regions.names[k] if by_region else "" for k in places],
                "group": [names[k] if by_age else "" for k in groups],
                "people": people[groups, places],
                "room": np.minimum(campaign.coverage * people[groups, places], total),
                "place": places,
            }
        )
        parts["key"] = [
            f"{region}@{group}" if group and (region or group in ids) else region or group
            for region, group in zip(parts["region"], parts["group"], strict=True)
        ]
        return cls(position, total, parts, slice(first, first + len(parts)))

    @property
    def name(self) -> str:
        return f"the stock of measure {self.position + 1}"

    @property
    def room(self) -> Floats:
        return self.parts["room"].to_numpy()

    @property
    def by_population(self) -> Floats:
        people = self.parts["people"].to_numpy()
        return self.total * people / people.sum() / self.room

    def exhausted(self, shares: Floats) -> Floats:
        """The `shares`, all shifted by one amount so that they use the whole stock. Each stays from 0 to 1."""
        shifts = np.sort(np.concatenate([-shares, 1 - shares]))
        totals = np.clip(shares + shifts[:, None], 0, 1) @ self.room
        return np.clip(shares + np.interp(self.total, totals, shifts), 0, 1)

    def lattice(self, most: int) -> list[Floats]:
        """All ways to hand out the stock in equal lots, with the smallest lots that give at `most` so many ways."""
        parts = len(self.parts)
        lots = max((k for k in range(1, most) if comb(parts + k - 1, k) <= most), default=1)
        counts = (np.bincount(each, minlength=parts) for each in combinations_with_replacement(range(parts), lots))
        return [self.exhausted(each * self.total / lots / self.room) for each in counts]

    def doses(self, shares: Floats) -> Floats:
        decimals = max(_DIGITS - ceil(log10(self.total)), 0)
        return np.diff((shares * self.room).cumsum().round(decimals), prepend=0).round(decimals)

    def divided(self, measure: Measure, shares: Floats) -> Measure:
        """The measure with its stock fixed in these parts.

        The `shares` of a probe may add up to more or less than the stock. Its pace then changes, to last as long.
        """
        if np.allclose(shares, self.by_population, rtol=1e-9, atol=0):
            return measure
        doses = [int(each) if each.is_integer() else each for each in self.doses(shares).tolist()]
        pace = measure.doses if measure.share is None else measure.share * self.parts["people"].sum()
        if pace and not np.isclose(used := float(shares @ self.room), self.total):
            measure = replace(measure, share=None, doses=pace * used / self.total)
        return replace(measure, stock=dict(zip(self.parts["key"].tolist(), doses, strict=True)))


@dataclass(frozen=True, eq=False)
class Choices:
    """All that the goal of the `plan` chooses. In a point, the coordinates of the `ranges` precede the `stocks`."""

    plan: Plan
    ranges: Sequence[Between]
    stocks: Sequence[Stock]

    @classmethod
    def of(cls, plan: Plan, experiment: Experiment) -> "Choices":
        ranges = [
            Between(k, each.kind, key, *ends)
            for k, each in enumerate(plan.measures)
            for key, ends in each.between.items()
        ]
        stocks, first = list[Stock](), len(ranges)
        for position, trigger in enumerate(experiment.baseline.triggers):
            if isinstance(trigger.measure.stock, int | float):
                with plan.at(position):
                    stock = Stock.of(position, trigger, experiment.start.setup, first)
                if stock.total and len(stock.parts) > 1:
                    stocks, first = [*stocks, stock], stock.columns.stop
        if not first:
            with plan.at(None):
                raise ModelError(
                    "goal",
                    "there is nothing to choose: no dose is given in this run, or all go to one region and age group. "
                    f"Look at the dates, or give {Argument('regions')} or {Argument('ages')}.",
                )
        return cls(plan, ranges, stocks)

    @property
    def first(self) -> Floats:
        """The measures as they stand, with each stock divided by population."""
        ends = [getattr(self.plan.measures[each.position], each.key) == each.high for each in self.ranges]
        return np.concatenate([np.array(ends, float), *(stock.by_population for stock in self.stocks)])

    def measures(self, point: Floats, scenario: str | None = None) -> list[Measure]:
        changes: list[dict[str, Any]] = [{"divide": None, "scenario": scenario} for _ in self.plan.measures]
        for each, share in zip(self.ranges, point, strict=False):
            changes[each.position][each.key] = each.at(share)
        measures = [replace(measure, **own) for measure, own in zip(self.plan.measures, changes, strict=True)]
        for stock in self.stocks:
            measures[stock.position] = stock.divided(measures[stock.position], point[stock.columns])
        return measures


def moved(point: Floats, columns: slice | int, values: Floats | float) -> Floats:
    other = point.copy()
    other[columns] = values
    return other
