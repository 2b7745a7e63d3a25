"""When and where each measure of a plan is in force."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from math import ceil
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pendula.data import Floats, Regions
from pendula.engines import Setup
from pendula.errors import Argument, InputError, require_known, suggestion
from pendula.interventions.measure import Measure, When
from pendula.interventions.vaccination import Campaign
from pendula.model import ModelError, at_key

Flags: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Trigger:
    """A measure placed in a simulation: it may hold from time `opens` up to time `closes`.

    Times count from the start of the runs, so day d ends at time d. `size` is what its cost is paid for each day.
    """

    measure: Measure
    opens: int
    closes: int
    regions: Flags
    groups: Flags
    population: Floats
    size: float
    campaign: Campaign | None

    @classmethod
    def of(cls, measure: Measure, setup: Setup, origin: pd.Timestamp | None) -> "Trigger":
        """`origin` is the date before day 1, if there is one."""
        days = len(setup.times) - 1
        with at_key("since"):
            first = _day_number(measure.since, origin, 1)
        with at_key("until"):
            last = _day_number(measure.until, origin, max(first, days))
            if measure.since is not None and last < first:
                raise InputError(f"the measure would end (day {last}) before it starts (day {first}). Swap them.")
        with at_key("regions"):
            regions = _chosen_regions(measure, setup.regions)
        with at_key("groups"):
            groups = _chosen_groups(measure, setup)
        if measure.above is not None and setup.model.time_unit != "day":
            raise ModelError(
                "above",
                f"a 7-day incidence needs a model in days, not in {setup.model.time_unit}s. Give its span instead.",
            )
        opens, closes, campaign = max(first - 1, 0), min(last, days), None
        if measure.kind == "vaccination":
            campaign = Campaign.of(measure, setup, np.outer(groups, regions))
            if measure.total_stock and campaign.doses and measure.above is None:
                closes = min(closes, opens + max(ceil(min(measure.total_stock / campaign.doses, days) - 1e-9), 1))
        size = campaign.doses if campaign else _size(measure, setup)
        return cls(measure, opens, closes, regions, groups, setup.regions.population, size, campaign)

    def cost(self, days: Floats | float) -> Floats:
        """Of so many days in force in all of its regions."""
        return (self.measure.cost or 0) * np.minimum(self.size * days, self.campaign.most if self.campaign else np.inf)

    @property
    def reviews(self) -> range:
        """The times at which the incidence is looked at."""
        return range(0) if self.measure.above is None else range(self.opens, self.closes, self.measure.every or 1)

    def updated(self, time: float, was_on: Flags, count: Floats | None) -> Flags:
        """Where it holds from `time` on, as [run, region], given the count that it watches there."""
        measure = self.measure
        if not self.opens <= time < self.closes:
            return np.zeros_like(was_on)
        if measure.above is None:
            return np.broadcast_to(self.regions, was_on.shape)
        if time not in self.reviews:
            return was_on
        assert count is not None
        people = self.population
        if measure.watch == "total":
            count, people = (count @ self.regions)[:, None], people @ self.regions
        threshold = np.where(was_on, measure.above if measure.below is None else measure.below, measure.above)
        return self.regions & (count * 100_000 > threshold * people)


def _size(measure: Measure, setup: Setup) -> float:
    """Its share, or by how much it changes a parameter."""
    if measure.parameter is None:
        return 1.0 if measure.share is None else measure.share
    with at_key("parameter"):
        require_known(measure.parameter, setup.model.parameters, f"a parameter of {setup.model.name}")
    if measure.value is None:
        return abs((measure.factor or 0) - 1)
    return abs(measure.value - float(setup.parameters[measure.parameter].values.mean()))


def _day_number(when: When | None, origin: pd.Timestamp | None, default: int) -> int:
    if not isinstance(when, date):
        return default if when is None else int(when)
    if origin is None:
        raise InputError(
            f"this run has no dates. Give a day's number, or the date of day 1 at the top of the plan: start = {when}."
        )
    return (when - origin.date()).days


def _chosen_regions(measure: Measure, regions: Regions) -> Flags:
    """By id, or by a name that only one region has."""
    if measure.regions is None:
        return np.ones(len(regions), bool)
    ids_of = defaultdict(list)
    for region, name in zip(regions.ids, regions.names, strict=True):
        ids_of[name].append(region)
    ids_of.update({region: [region] for region in regions.ids})
    for name in measure.regions:
        if name not in ids_of:
            raise InputError(f"'{name}' is not a region's id or name. {suggestion(name, ids_of)}")
        if len(ids_of[name]) > 1:
            raise InputError(f"several regions are called '{name}'. Give an id: {' or '.join(ids_of[name])}.")
    return np.isin(regions.ids, [ids_of[name][0] for name in measure.regions])


def _chosen_groups(measure: Measure, setup: Setup) -> Flags:
    if measure.groups is None:
        return np.ones(setup.cells[0], bool)
    if setup.ages is None:
        raise InputError(
            f"this run has no age groups. Leave the key out, or run a model with {Argument('ages')}.", argument="ages"
        )
    for name in measure.groups:
        require_known(name, setup.ages.names, "an age group")
    return np.isin(setup.ages.names, measure.groups)
