"""A fit without its data: what its file holds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pendula.data import AgeGroups, Clock, Commuting, Floats, Regions
from pendula.engines import (
    Engine,
    Labels,
    Schedule,
    Setting,
    Staged,
    State,
    TimeVarying,
    Value,
    name_of,
)
from pendula.errors import InputError, listed
from pendula.inference.saved.draws import Draws, Kind
from pendula.inference.saved.reports import StreamFormat
from pendula.model import Model, model_to_dict

FORMAT = 3
KIND = "pendula fit"


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredFit:
    """Time 0 is `origin`. `state` holds the people then. `tracks` has the parameters, and any that only `forms` use.

    `away` is the share of the day that commuters spent at work, or None if the fit had no commuters. `engine` is the
    one that was fitted, with its settings. The data end with the day `end`, and `draws` go on from there. The
    `last_commuting` held throughout, unless the fit `had_mobility`.

    `forms` describe the rows of each stream. `known_until` has the last date of each parameter that a table of
    covariates set. A file of format 1 has none of these, and of the `ages` only the names of the `groups`.
    """

    definition: Model
    regions: Regions
    groups: tuple[str, ...]
    tracks: Mapping[str, TimeVarying]
    state: State
    origin: pd.Timestamp
    away: float | None
    engine: Engine | None = None
    end: pd.Timestamp | None = None
    converged: bool = True
    draws: Draws | None = None
    forms: Mapping[str, StreamFormat] = field(default_factory=dict)
    last_commuting: Commuting | None = None
    had_mobility: bool = False
    ages: AgeGroups | None = None
    known_until: Mapping[str, pd.Timestamp] = field(default_factory=dict)

    @cached_property
    def model(self) -> Model:
        """With the fitted values as its defaults: its last day's, and the mean over people where regions differ."""
        values = {}
        for name in self.definition.parameters:
            latest = self._latest(self.without_ages.tracks[name])[0, 0]
            values[name] = float(np.average(latest, weights=self.regions.population) if len(latest) > 1 else latest[0])
        return self.definition.with_values(values)

    @cached_property
    def without_ages(self) -> Self:
        """Its values for all ages together: the mean over people, or the sum of what is split by age."""
        shares, tracks = self.ages.shares[:, None] if self.ages else 1 / max(len(self.groups), 1), dict(self.tracks)
        for name, track in ((name, track) for name, track in self.tracks.items() if track.values.shape[2] > 1):
            weights = 1 if name in self.definition.roles.split_by_age else shares
            tracks[name] = replace(track, values=(track.values * weights).sum(axis=2, keepdims=True))
        return replace(self, tracks=tracks, ages=None)

    @property
    def initial(self) -> dict[str, Value]:
        """The start of the fit in its own regions, as `simulate` takes it."""
        stages, people = np.array(self.state.stages), self.state.people[0]
        groups, owners = self.groups if people.shape[1] > 1 else (), np.strings.partition(stages, ".")[0]
        return {
            name: Staged(people[owners == name], stages[owners == name].tolist(), groups, self.regions.ids)
            for name in self.definition.compartments
        }

    def initial_in(self, regions: Regions) -> dict[str, Value] | None:
        """Other regions have no fitted start."""
        return self.initial if self.is_of(regions) else None

    def parameters_for(self, regions: Regions, *, latest: bool = False) -> dict[str, Value | Schedule]:
        """As `simulate` takes them. Values that change run from `origin`; with `latest` the last day's always hold.

        One region that the fit does not know, such as a whole population, gets the mean over people.
        """
        parameters: dict[str, Value | Schedule] = {}
        for name in self.definition.parameters:
            track = self.tracks[name]
            values = [self._value(name, knot, regions) for knot in ([self._latest(track)] if latest else track.values)]
            parameters[name] = (
                values[-1]
                if len(values) == 1
                else Schedule(dict(zip(track.times.tolist(), values, strict=True)), track.smooth)
            )
        return parameters

    def parameters_under(
        self, given: Mapping[str, Value | Schedule], setting: Setting, *, latest: bool = False
    ) -> dict[str, Value | Schedule]:
        """`parameters_for`, with the `given` values in their place. Those for some regions or ages leave the others."""
        regions = setting.regions_for(self.definition)
        fitted, labels = self.parameters_for(regions, latest=latest), Labels.of(setting.ages or self.ages, regions)
        parameters = {**fitted, **given}
        for name, value in given.items():
            if name in fitted and isinstance(value, Mapping):
                is_split = name in self.definition.roles.split_by_age
                track = labels.time_varying(name, fitted[name], 0.0, is_split)
                knots = [labels.labelled(labels.array(name, value, knot, is_split)) for knot in track.values]
                schedule = Schedule(dict(zip(track.times.tolist(), knots, strict=True)), track.smooth)
                parameters[name] = schedule if len(knots) > 1 else knots[0]
        return parameters

    def spread_over(self, runs: int, *, at_most_once: bool = False) -> Self:
        """With the values of one draw for each of the runs."""
        if self.draws is None:
            return self
        draws = self.draws.spread_over(min(runs, len(self.draws)) if at_most_once else runs)
        return replace(self, tracks={**self.tracks, **draws.tracks}, draws=draws)

    def held_at_end(self) -> Self:
        """Without the changes that schedules and covariates bring after the data."""
        assert self.draws is not None
        end, tracks = self.draws.last.time, dict(self.tracks)
        for name, track in self.tracks.items():
            if name not in self.draws.tracks and track.times[-1] >= end:
                kept = track.times < end
                values = np.concatenate([track.values[kept], track.until(np.array([end]))])
                tracks[name] = replace(track, times=np.append(track.times[kept], end), values=values)
        return replace(self, tracks=tracks)

    @property
    def clock(self) -> Clock:
        return Clock(self.origin, self.definition.time_unit)

    @property
    def uncertainty(self) -> Kind:
        return self.draws.kind if self.draws else "none"

    @property
    def main_stream(self) -> str:
        """What a table of cases counts."""
        return "cases" if "cases" in self.forms else next(iter(self.forms))

    def require_end(self) -> pd.Timestamp:
        if self.end is None:
            raise InputError("This fit is of an earlier release, which kept no last state. Run the fit again.")
        return self.end

    def is_of(self, regions: Regions) -> bool:
        """Whether these are the regions that were fitted, in any order. A closed population is known by its size."""
        is_resized = regions.ids == ("all",) and not np.array_equal(regions.population, self.regions.population)
        return sorted(regions.ids) == sorted(self.regions.ids) and not is_resized

    def _latest(self, track: TimeVarying) -> Floats:
        """[run, group, region] on the fit's last day. Covariates and schedules may run on long after it."""
        return track.values[-1] if self.end is None else track.until(self.clock.times(pd.DatetimeIndex([self.end])))[0]

    def _value(self, name: str, values: Floats, regions: Regions) -> Value:
        """From [run, group, region]."""
        known = set(self.regions.ids)
        if values.shape[2] > 1 and (strangers := [region for region in regions.ids if region not in known]):
            if len(regions) > 1:
                raise InputError(f"The fit has no {name} for {listed(strangers)}. Give the regions it was fitted on.")
            values = np.average(values, axis=2, weights=self.regions.population, keepdims=True)
        values = values[..., self.regions.positions(regions.ids)] if values.shape[2] > 1 else values
        return Labels(self.groups, regions).labelled(values)

    def to_dict(self) -> dict[str, Any]:
        model, compartments = self.definition, self.definition.compartments
        return {
            "kind": KIND,
            "format": FORMAT,
            "model": _without_infinities(model_to_dict(model)),
            "origin": f"{self.origin:%Y-%m-%d}",
            "parameters": {
                name: {"times": track.times, "smooth": track.smooth, "values": track.values[:, 0]}
                for name, track in self.tracks.items()
            },
            "groups": self.groups,
            "ages": self.ages and self.ages.to_dict(),
            "covariates": dict(self.known_until),
            "regions": {"ids": self.regions.ids, "names": self.regions.names, "population": self.regions.population},
            "away": self.away,
            "initial": dict(zip(compartments, self.state.by_compartment(compartments)[0].sum(axis=1), strict=True)),
            "state": dict(zip(self.state.stages, self.state.people[0], strict=True)),
            "engine": self.engine and _engine_to_dict(self.engine),
            "end": self.end,
            "converged": self.converged,
            "streams": {name: form.to_dict() for name, form in self.forms.items()},
            "last_commuting": self.last_commuting and self.last_commuting.to_frame().to_dict("list"),
            "mobility": self.had_mobility,
            "draws": self.draws and self.draws.to_dict(),
        }


def _engine_to_dict(engine: Any) -> dict[str, Any] | None:
    return {"name": name, "settings": asdict(engine)} if (name := name_of(engine)) else None


def _without_infinities(model: dict[str, Any]) -> dict[str, Any]:
    """Strict JSON has no number for an open bound, so it is written as text."""
    for parameter in bounded_in(model):
        parameter["bounds"] = [bound if np.isfinite(bound) else str(bound) for bound in parameter["bounds"]]
    return model


def bounded_in(model: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The parameters of a stored model, and their values by age, that have bounds."""
    parameters = model["parameters"].values()
    return [own for each in parameters for own in (each, *each.get("by_age", {}).values()) if "bounds" in own]
