"""A fit as a file, format 2: the model, its fitted values and its starting state, without the data.

Format 1 had no `state`, only the people in each compartment, who had all just arrived there. It also had no
`engine` and no `draws`.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula import limits
from pendula.data import DEFAULT_AWAY, Commuting, Floats, Regions, as_day, frozen_floats
from pendula.engines import ENGINES, Engine, Schedule, Staged, State, TimeVarying, Value, as_engine
from pendula.errors import Argument, InputError, listed
from pendula.model import Model, model_from_dict, model_to_dict, stage_count, with_former_cases

FORMAT = 2
FILE_NAME = "fit.json"
_KIND = "pendula fit"


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws from a posterior, one a run: their `values` by label, and the `tracks` of the fitted parameters.

    `first` holds the people of each at time 0, and `last` at the end of the data.
    """

    values: pd.DataFrame
    tracks: Mapping[str, TimeVarying]
    first: State
    last: State

    def to_dict(self) -> dict[str, Any]:
        states = {
            key: {"time": state.time, "stages": state.stages, "people": state.people}
            for key, state in (("first", self.first), ("last", self.last))
        }
        tracks = {name: track.values for name, track in self.tracks.items()}
        return {"values": self.values.to_dict("list"), "parameters": tracks, **states}


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedFit:
    """Time 0 is `origin`. `state` holds the people then, and `reporting` a share a region.

    `away` is the share of the day that commuters spent at work, or None if the fit had no commuters. `engine` is the
    one that was fitted, with its settings, and `draws` come with a posterior.
    """

    definition: Model
    regions: Regions
    groups: tuple[str, ...]
    tracks: Mapping[str, TimeVarying]
    state: State
    reporting: Floats
    origin: pd.Timestamp
    away: float | None
    engine: Engine | None = None
    draws: Draws | None = None

    @cached_property
    def model(self) -> Model:
        """With the fitted values as its defaults: the latest, and the mean over people where regions differ."""
        values = {}
        for name, track in self.tracks.items():
            latest = track.values[-1, 0].mean(axis=0)
            values[name] = float(np.average(latest, weights=self.regions.population) if len(latest) > 1 else latest[0])
        return self.definition.with_values(values)

    @property
    def initial(self) -> dict[str, Value]:
        """The start of the fit in its own regions, as `simulate` takes it."""
        stages, people = np.array(self.state.stages), self.state.people[0]
        groups, owners = self.groups if people.shape[1] > 1 else (), np.strings.partition(stages, ".")[0]
        return {
            name: Staged(people[owners == name], stages[owners == name].tolist(), groups, self.regions.ids)
            for name in self.definition.compartments
        }

    def parameters_for(self, regions: Regions, *, latest: bool = False) -> dict[str, Value | Schedule]:
        """As `simulate` takes them. Values that change run from `origin`; with `latest` the last ones hold throughout.

        One region that the fit does not know, such as a whole population, gets the mean over people.
        """
        parameters: dict[str, Value | Schedule] = {}
        for name, track in self.tracks.items():
            values = [self._value(name, knot[0], regions) for knot in track.values]
            is_steady = latest or len(values) == 1
            parameters[name] = (
                values[-1]
                if is_steady
                else Schedule(dict(zip(track.times.tolist(), values, strict=True)), track.smooth)
            )
        return parameters

    def parameters_under(
        self, given: Mapping[str, Value | Schedule], regions: Regions, *, latest: bool = False
    ) -> dict[str, Value | Schedule]:
        """`parameters_for`, with the `given` values in their place."""
        fitted = self.parameters_for(regions, latest=latest)
        return fitted | {name: _over(fitted.get(name), value, regions) for name, value in given.items()}

    def _value(self, name: str, values: Floats, regions: Regions) -> Value:
        """From [group, region]."""
        known = set(self.regions.ids)
        if values.shape[1] > 1 and (strangers := [region for region in regions.ids if region not in known]):
            if len(regions) > 1:
                raise InputError(f"The fit has no {name} for {listed(strangers)}. Give the regions it was fitted on.")
            values = np.average(values, axis=1, weights=self.regions.population, keepdims=True)
        labelled = xr.DataArray(values, dims=("group", "region"))
        if len(values) > 1:
            labelled["group"] = list(self.groups)
        labelled = labelled if len(values) > 1 else labelled[0]
        if values.shape[1] > 1:
            return labelled.isel(region=self.regions.positions(regions.ids)).assign_coords(region=list(regions.ids))
        return labelled.isel(region=0) if len(values) > 1 else values.item()

    def to_dict(self) -> dict[str, Any]:
        model, compartments = self.definition, self.definition.compartments
        return {
            "kind": _KIND,
            "format": FORMAT,
            "model": _without_infinities(model_to_dict(model)),
            "origin": f"{self.origin:%Y-%m-%d}",
            "parameters": {
                name: {"times": track.times, "smooth": track.smooth, "values": track.values[:, 0]}
                for name, track in self.tracks.items()
            },
            "groups": self.groups,
            "regions": {"ids": self.regions.ids, "names": self.regions.names, "population": self.regions.population},
            "reporting": self.reporting,
            "away": self.away,
            "initial": dict(zip(compartments, self.state.by_compartment(compartments)[0].sum(axis=1), strict=True)),
            "state": dict(zip(self.state.stages, self.state.people[0], strict=True)),
            "engine": self.engine and _engine_to_dict(self.engine),
            "draws": self.draws and self.draws.to_dict(),
        }


def _engine_to_dict(engine: Any) -> dict[str, Any] | None:
    """None for an engine of the user's own."""
    name = next((name for name, (_, kind) in ENGINES.items() if kind == type(engine).__name__), None)
    return {"name": name, "settings": asdict(engine)} if name else None


def _engine_from_dict(content: Mapping[str, Any]) -> Engine:
    plain: Any = as_engine(content["name"])
    return replace(plain, **content["settings"])


def _draws_from_dict(content: Mapping[str, Any], tracks: Mapping[str, TimeVarying], start: State) -> Draws:
    count, states = len(content["last"]["people"]), []
    for state in (content["first"], content["last"]):
        shape = [[count], [len(state["stages"])], *([length] for length in start.people.shape[2:])]
        people = _numbers(state["people"], "a state of the draws", shape)
        states.append(State(time=float(state["time"]), people=people, stages=tuple(state["stages"])))
    drawn = {}
    for name, values in content["parameters"].items():
        knots, _, groups, regions = tracks[name].values.shape
        drawn[name] = replace(tracks[name], values=_numbers(values, name, [[knots], [count], [groups], [regions]]))
    return Draws(pd.DataFrame(content["values"], dtype=float), drawn, *states)


def _over(fitted: Any, given: Any, regions: Regions) -> Any:
    """Values that are given for some regions leave the others as fitted."""
    if fitted is None or not isinstance(given, Mapping):
        return given
    if isinstance(fitted, Schedule):
        return replace(fitted, values={time: _over(value, given, regions) for time, value in fitted.values.items()})
    changes = xr.DataArray([given.get(region, float("nan")) for region in regions.ids], {"region": list(regions.ids)})
    return xr.where(changes.notnull(), changes, fitted)


def away_for(fit: SavedFit | None, away: float | None) -> float:
    """The share of the day at work: as given, or else as in the fit, or else the default."""
    return next(share for share in (away, fit.away if fit else None, DEFAULT_AWAY) if share is not None)


def left_behind(fit: SavedFit | None, regions: Regions, commuting: Commuting | None, has_ages: bool) -> list[str]:
    """A note for each thing that the fit had, its file does not hold, and this run lacks."""
    notes = []
    if fit and fit.away is not None and len(regions) > 1 and commuting is None:
        notes.append(f"The fit had commuters, but here its regions stand apart. Give {Argument('commuters')} again.")
    if fit and fit.groups and not has_ages:
        notes.append(f"The fit had age groups, but here all ages are alike. Give {Argument('ages')} again.")
    return notes


def _without_infinities(model: dict[str, Any]) -> dict[str, Any]:
    """Strict JSON has no number for an open bound, so it is written as text."""
    for parameter in model["parameters"].values():
        if "bounds" in parameter:
            parameter["bounds"] = [bound if np.isfinite(bound) else str(bound) for bound in parameter["bounds"]]
    return model


def load_fit(path: str | PathLike[str]) -> SavedFit:
    """The fit in a `fit.json`, or in the folder that `Fit.save` or `pendula fit` wrote."""
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    try:
        limits.FILE_BYTES.check(file.stat().st_size, str(file))
        text = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Give the {FILE_NAME} of a fit.") from None
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise InputError(f"{file} is not a saved fit. Give the {FILE_NAME} that `pendula fit` writes.")
    if content.get("format") not in (1, FORMAT):
        raise InputError(
            f"{file} has format {content.get('format')}, and this Pendula reads up to {FORMAT}. Upgrade Pendula."
        )
    try:
        return _from_dict(content)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{file} is damaged: {cause}. Run the fit again.") from None


def _from_dict(content: Mapping[str, Any]) -> SavedFit:
    for parameter in content["model"]["parameters"].values():
        if "bounds" in parameter:
            parameter["bounds"] = [float(bound) for bound in parameter["bounds"]]
    model, regions = model_from_dict(content["model"]), Regions(**content["regions"])
    groups, tracks = tuple(map(str, content["groups"])), {}
    for name in model.parameters:
        entry = content["parameters"][name]
        times = _numbers(entry["times"], f"the times of {name}", [range(1, limits.TIMES.most)])
        shapes = [[len(times)], [1, len(groups)], [1, len(regions)]]
        tracks[name] = TimeVarying(times, _numbers(entry["values"], name, shapes)[:, None], bool(entry["smooth"]))
    if content["format"] == 1:
        model, stored = _as_format_1_ran(model), {name: [content["initial"][name]] for name in model.compartments}
    else:
        stored = content["state"]
    if {stage.partition(".")[0] for stage in stored} != set(model.compartments):
        raise ValueError("the stages of its state are not those of its compartments")
    people = [_numbers(each, stage, [[1, len(groups)], [len(regions)]]) for stage, each in stored.items()]
    state = State(time=0.0, people=np.array([people]), stages=tuple(stored))
    return SavedFit(
        definition=model,
        regions=regions,
        groups=groups,
        tracks=tracks,
        state=state,
        reporting=_numbers(content["reporting"], "reporting", [[len(regions)]]),
        origin=as_day(content["origin"]),
        away=None if content.get("away") is None else float(content["away"]),
        engine=_engine_from_dict(content["engine"]) if content.get("engine") else None,
        draws=_draws_from_dict(content["draws"], tracks, state) if content.get("draws") else None,
    )


def _as_format_1_ran(model: Model) -> Model:
    """Those fits kept the stages of the model's default values, whatever was set or fitted, and counted one flow."""
    model = with_former_cases(model)
    stages = {name: int(stage_count(flow, model.defaults)) for name, flow in model.flows.items() if flow.timing}
    return replace(model, flows={name: replace(flow, stages=stages.get(name)) for name, flow in model.flows.items()})


def _numbers(given: Any, what: str, lengths: list[Any]) -> Floats:
    """`lengths` holds the lengths allowed along each axis."""
    array = frozen_floats(given, what)
    has_shape = array.ndim == len(lengths) and all(n in each for n, each in zip(array.shape, lengths, strict=True))
    if not (has_shape and np.isfinite(array).all()):
        raise ValueError(f"{what} lacks numbers")
    return array
