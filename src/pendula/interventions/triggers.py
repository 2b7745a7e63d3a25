"""When and where each measure of a plan is in force."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pendula.data import Floats, Regions
from pendula.engines import Setup
from pendula.errors import Argument, InputError, require_known, suggestion
from pendula.interventions.interventions import Measure, When
from pendula.model import ModelError, at_key

Flags: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Trigger:
    """A measure placed in a simulation: it may hold from time `opens` up to time `closes`.

    Times count from the start of the runs, so day d ends at time d.
    """

    measure: Measure
    opens: int
    closes: int
    regions: Flags
    groups: Flags
    population: Floats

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
        return cls(measure, max(first - 1, 0), min(last, days), regions, groups, setup.regions.population)

    @property
    def reviews(self) -> range:
        """The times at which the incidence is looked at."""
        return range(0) if self.measure.above is None else range(self.opens, self.closes, self.measure.every or 1)

    def updated(self, time: float, was_on: Flags, last_week: Floats | None) -> Flags:
        """Where it holds from `time` on, as [run, region], given the cases of the last seven days there."""
        measure = self.measure
        if not self.opens <= time < self.closes:
            return np.zeros_like(was_on)
        if measure.above is None:
            return np.broadcast_to(self.regions, was_on.shape)
        if time not in self.reviews:
            return was_on
        assert last_week is not None
        people = self.population
        if measure.watch == "total":
            last_week, people = (last_week @ self.regions)[:, None], people @ self.regions
        threshold = np.where(was_on, measure.above if measure.below is None else measure.below, measure.above)
        return self.regions & (last_week * 100_000 > threshold * people)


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
