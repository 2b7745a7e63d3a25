"""Values that may vary by run, age group, region and time, and their translation into arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from math import isfinite
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import AgeGroups, Clock, Floats, Regions, as_day, frozen_floats
from pendula.errors import Argument, InputError, require_known, suggestion

Value: TypeAlias = float | Sequence[float] | Floats | Mapping[str, float] | xr.DataArray
"""A number; a list with one number a run; a mapping from region ids, age groups or "REGION@GROUP"; or an array
labelled with any of `run`, `group` and `region`. Regions and groups that are left out keep the default."""

_ISO_DATE = re.compile(r"\s*\d{4}-\d")
AXES = ("run", "group", "region")


@dataclass(frozen=True, eq=False)
class Schedule:
    """A parameter over time: each value holds from its time on, or with `smooth` moves straight to the next.

    The first value also holds before its time, and the last one after it. Where there are dated cases, as in a fit,
    the times may be dates: a value then holds from the beginning of its day.
    """

    values: Mapping[Any, Value]
    smooth: bool = False

    @property
    def is_dated(self) -> bool:
        return any(isinstance(key, date | np.datetime64) or _ISO_DATE.match(str(key)) for key in self.values)


def on_calendar(parameters: Mapping[str, Value | Schedule], clock: Clock) -> dict[str, Value | Schedule]:
    """The same parameters, with the dates in their schedules as times."""
    timed = dict(parameters)
    for name, given in parameters.items():
        if isinstance(given, Schedule) and given.is_dated:
            days = pd.DatetimeIndex([as_day(day if not isinstance(day, Real) else str(day)) for day in given.values])
            times = clock.times(days - pd.Timedelta(days=1)).tolist()
            timed[name] = Schedule(dict(zip(times, given.values.values(), strict=True)), given.smooth)
    return timed


class Staged(dict[str, float]):
    """One compartment's people by region id, as `initial` takes them, together with their Erlang stages.

    `people[stage, group, region]` says how they divide over its `stages` and the age `groups`.
    """

    def __init__(self, people: Floats, stages: Sequence[str], groups: Sequence[str], ids: Sequence[str]) -> None:
        super().__init__(zip(ids, people.sum(axis=(0, 1)).tolist(), strict=True))
        self.people, self.stages, self.groups, self.ids = people, tuple(stages), tuple(groups), tuple(ids)

    def divided(self, people: Floats, labels: "Labels") -> Floats:
        """`people[run, group, region]` as [run, stage, group, region]."""
        known = self.people[..., pd.Index(self.ids).get_indexer(pd.Index(labels.regions.ids))] + 1e-300
        axes = (1, 2) if labels.groups == self.groups else (1,)
        known = known if labels.groups == self.groups else known.sum(axis=1, keepdims=True)
        return people[:, None].sum(axis=axes, keepdims=True) * (known / known[None].sum(axis=axes, keepdims=True))


@dataclass(frozen=True, eq=False)
class TimeVarying:
    """`values[knot, run, group, region]`, where an axis along which nothing varies has length 1."""

    times: Floats
    values: Floats
    smooth: bool = False

    def at(self, time: float, runs: range) -> tuple[Floats, Floats | None]:
        """The value at `time`, and its slope from then on if it has one."""
        values = self.values if self.values.shape[1] == 1 else self.values[:, runs.start : runs.stop]
        knot = int(self.times.searchsorted(time, side="right")) - 1 if len(self.times) > 1 else 0
        if not (self.smooth and 0 <= knot < len(self.times) - 1):
            return values[max(knot, 0)], None
        slope = (values[knot + 1] - values[knot]) / (self.times[knot + 1] - self.times[knot])
        return values[knot] + slope * (time - self.times[knot]), slope

    def of_runs(self, runs: Sequence[int]) -> "TimeVarying":
        return self if self.values.shape[1] == 1 else TimeVarying(self.times, self.values[:, list(runs)], self.smooth)

    def until(self, times: Floats) -> Floats:
        """[time, run, group, region]: the value up to each of `times`, with one time if it never changes."""
        if len(self.times) == 1:
            return self.values
        knots = np.maximum(self.times.searchsorted(times) - 1, 0)
        if not self.smooth:
            return self.values[knots]
        shares = (np.interp(times, self.times, np.arange(len(self.times))) - knots)[:, None, None, None]
        return (1 - shares) * self.values[knots] + shares * self.values[np.minimum(knots + 1, len(self.times) - 1)]

    def with_group(self, group: int, shares: Floats, own: "TimeVarying") -> "TimeVarying":
        """With `own` values in one group. Values that are not by group yet are divided by `shares[group, region]`."""
        times = self.times if len(own.times) == 1 else own.times
        times = np.union1d(times, self.times) if len(self.times) > 1 else times
        whole, part = (
            each.values
            if len(each.times) in (1, len(times))
            else np.stack([each.at(time, range(each.values.shape[1]))[0] for time in times])
            for each in (self, own)
        )
        values = (whole * shares if whole.shape[2] == 1 else whole) + np.zeros(part.shape)
        values[:, :, group] = part[:, :, 0]
        return TimeVarying(times, values, own.smooth if len(own.times) > 1 else self.smooth)


def at_knots(parameters: Mapping[str, TimeVarying]) -> dict[str, Floats]:
    """The values as [time, run, group, region], at every time at which any of them has a knot."""
    times = sorted(set().union(*(each.times for each in parameters.values())))
    return {
        name: np.stack([each.at(time, range(each.values.shape[1]))[0] for time in times])
        for name, each in parameters.items()
    }


@dataclass(frozen=True, eq=False)
class Labels:
    """The labels along the group and region axes, and the groups' `shares[group, region]` of the people.

    A value that `is_split` is a region's total. Where it stands beside values by group, each group gets its share.
    """

    groups: tuple[str, ...]
    regions: Regions
    shares: Floats | float = 1.0

    @classmethod
    def of(cls, ages: AgeGroups | None, regions: Regions) -> "Labels":
        return cls((), regions) if ages is None else cls(ages.names, regions, ages.for_regions(regions).local_shares)

    def time_varying(
        self, name: str, given: Value | Schedule | TimeVarying, default: Floats | float, is_split: bool = False
    ) -> TimeVarying:
        if isinstance(given, TimeVarying):
            return given
        if not isinstance(given, Schedule):
            return TimeVarying(np.zeros(1), self.array(name, given, default, is_split)[None])
        if given.is_dated:
            raise InputError(
                f"The schedule of {name} has dates, but this run has none. Count its times from the start."
            )
        times = frozen_floats(list(given.values), f"The times in the schedule of {name}")
        if not (len(times) and np.isfinite(times).all()):
            raise InputError(f"The schedule of {name} needs finite times, at least one, like {{0: 0.4, 30: 0.2}}.")
        arrays = [self.array(name, value, default, is_split) for value in given.values.values()]
        if len({len(array) for array in arrays} - {1}) > 1:
            raise InputError(f"The schedule of {name} has lists of different lengths. Give one value a run.")
        order = np.argsort(times)
        return TimeVarying(times[order], self.stacked(arrays, is_split)[order], given.smooth)

    def stacked(self, arrays: Sequence[Floats], is_split: bool) -> Floats:
        """Arrays `[..., group, region]` in one shape."""
        if is_split and any(array.shape[-2] > 1 for array in arrays):
            arrays = [array * self.shares if array.shape[-2] == 1 else array for array in arrays]
        return np.stack(np.broadcast_arrays(*arrays))

    def array(self, name: str, given: Value, default: Floats | float, is_split: bool = False) -> Floats:
        """`given` as [run, group, region]. The `default` may be such an array too."""
        if isinstance(given, float | int) and isfinite(given):
            return np.array(given, float, ndmin=3)
        if isinstance(given, Real):
            array = np.full((1, 1, 1), float(given))
        elif isinstance(given, xr.DataArray):
            array = self._from_labelled(name, given, default)
        elif hasattr(given, "items"):  # a mapping or a pandas series
            array = self._from_mapping(name, dict(given.items()), np.array(default, float, ndmin=3), is_split)
        else:
            array = frozen_floats(given, f"Values of {name}")
            if array.ndim > 1 or not array.size:
                raise InputError(f"{name} takes a number, one number a run, or values labelled by region id.")
            array = array.reshape(-1, 1, 1)
        if not np.isfinite(array).all():
            raise InputError(f"{name} has a value that is not a finite number. Give one, like 0.25.")
        return array

    def labelled(self, values: Floats) -> Value:
        """The reverse of `array`."""
        if values.size == 1:
            return values.item()
        labels = {"group": self.groups, "region": self.regions.ids}
        axes = [axis for axis, length in zip(AXES, values.shape, strict=True) if length > 1]
        return xr.DataArray(values.squeeze(), {axis: list(labels[axis]) for axis in axes if axis != "run"}, axes)

    def _from_mapping(self, name: str, given: Mapping[Any, Any], default: Floats, is_split: bool) -> Floats:
        """A group's value wins over a region's, and that of both over either."""
        values, ids = frozen_floats(list(given.values()), f"Values of {name}"), set(self.regions.ids)
        if values.ndim > 1:
            raise InputError(f"{name} takes one number for each region or age group. For more, use a labelled array.")
        keys = list(map(str, given))
        plain = [k for k, key in enumerate(keys) if key in ids]
        cells = {k: self._cell(name, key) for k, key in enumerate(keys) if key not in ids}
        array = default + np.zeros(len(ids) if len(given) == 0 or plain or any(r for _, r in cells.values()) else 1)
        shares = np.broadcast_to(self.shares if is_split else 1.0, (max(len(self.groups), 1), len(ids)))
        if cells and array.shape[1] == 1:
            array = array * (self.shares if is_split else 1.0) * np.ones((len(self.groups), 1))
        if plain:
            columns = self.regions.positions(keys[k] for k in plain)
            array[..., columns] = values[plain] * (shares[:, columns] if array.shape[1] > 1 else 1)
        for k, (group, region) in sorted(cells.items(), key=lambda item: bool(item[1][1])):
            array[:, group, self.regions.positions([region]) if region else slice(None)] = values[k]
        return array

    def _cell(self, name: str, key: str) -> tuple[int, str]:
        """The group and the region, if any, of GROUP or REGION@GROUP."""
        region, _, group = key.rpartition("@")
        if self.groups and group not in self.groups and key not in self.regions.names:
            way_out = suggestion(group, (*self.groups, *(() if region else self.regions.ids)))
            wanted = "an age group" if region else "a region id or an age group"
            raise InputError(f"{name}@{key}: '{group}' is not {wanted}. {way_out}")
        try:
            self.regions.positions([key] if group not in self.groups else [region] if region else [])
        except InputError as error:
            looks_like_age = not self.groups and re.search(r"\d[-+]", group)
            hint = f" An age group needs {Argument('ages')}." if looks_like_age else ""
            raise InputError(f"{name}@{key}: {error}{hint}") from None
        return self.groups.index(group), region

    def _from_labelled(self, name: str, given: xr.DataArray, default: Floats | float) -> Floats:
        for axis in given.dims:
            require_known(str(axis), AXES, f"an axis for {name} (for time, use a Schedule)")
        array = frozen_floats(given.transpose(*AXES, missing_dims="ignore"), f"Values of {name}")
        array = array.reshape([given.sizes.get(axis, 1) for axis in AXES])
        is_given = np.ones(array.shape, bool)
        for position, axis, size in ((1, "group", len(self.groups)), (2, "region", len(self.regions))):
            if axis not in given.dims:
                continue
            if axis not in given.coords:
                raise InputError(f"The {axis} axis of {name} has no labels. Give them as its coordinate.")
            sources = np.full(size, -1)
            sources[self._positions(axis, given[axis].values)] = np.arange(given.sizes[axis])
            array = array.take(sources, position)
            is_given = is_given.take(sources, position) & (sources >= 0).reshape(-1, *[1] * (2 - position))
        return array if is_given.all() else np.where(is_given, array, default)

    def _positions(self, axis: str, labels: Any) -> Any:
        if axis == "region":
            return self.regions.positions(labels)
        for label in labels:
            require_known(str(label), self.groups, "an age group")
        return [self.groups.index(str(label)) for label in labels]
