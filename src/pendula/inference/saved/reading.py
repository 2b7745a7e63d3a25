"""Reading a fit's file, which `StoredFit.to_dict` lays out.

Formats 1 and 2 kept the share `reporting` apart from the parameters. Format 1 had no `state`, only the people in each
compartment, who had all just arrived there. It also had no `engine`, and nothing about the end of the fit.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pendula import limits
from pendula.data import AgeGroups, Commuting, Floats, Regions, as_day, frozen_floats
from pendula.engines import Engine, State, TimeVarying, as_engine
from pendula.errors import InputError
from pendula.inference.saved.draws import Draws
from pendula.inference.saved.reports import StreamFormat, streams_in
from pendula.inference.saved.saved_fit import SavedFit
from pendula.inference.saved.stored_fit import FORMAT, KIND, bounded_in
from pendula.model import TIME, Model, model_from_dict, stage_count, with_former_cases, with_former_roles
from pendula.observation import REPORTING

FILE_NAME = "fit.json"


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
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{file} is not a saved fit. Give the {FILE_NAME} that `pendula fit` writes.")
    if content.get("format") not in (1, 2, FORMAT):
        raise InputError(
            f"{file} has format {content.get('format')}, and this Pendula reads up to {FORMAT}. Upgrade Pendula."
        )
    try:
        return _from_dict(content if content["format"] == FORMAT else _with_reporting(content))
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{file} is damaged: {cause}. Run the fit again.") from None


def _from_dict(content: Mapping[str, Any]) -> SavedFit:
    for parameter in bounded_in(content["model"]):
        parameter["bounds"] = [float(bound) for bound in parameter["bounds"]]
    model, regions = model_from_dict(content["model"]), Regions(**content["regions"])
    groups, tracks = tuple(map(str, content["groups"])), {}
    for name in dict.fromkeys([*model.parameters, *content["parameters"]]):
        entry = content["parameters"][name]
        times = _numbers(entry["times"], f"the times of {name}", [range(1, limits.TIMES.most)])
        shapes = [[len(times)], [1, len(groups)], [1, len(regions)]]
        tracks[name] = TimeVarying(times, _numbers(entry["values"], name, shapes)[:, None], bool(entry["smooth"]))
    if content["format"] < FORMAT:
        model = with_former_cases(model) if content["format"] == 1 else model
        model = _with_former_stages(with_former_roles(model, len(groups) > 1), are_fixed=content["format"] == 1)
    if content["format"] == 1:
        stored = {name: [content["initial"][name]] for name in model.compartments}
    else:
        stored = content["state"]
    if {stage.partition(".")[0] for stage in stored} != set(model.compartments):
        raise ValueError("the stages of its state are not those of its compartments")
    people = [_numbers(each, stage, [[1, len(groups)], [len(regions)]]) for stage, each in stored.items()]
    ages = AgeGroups(**content["ages"]) if content.get("ages") else None
    if ages and ages.names != groups:
        raise ValueError("its ages are not its groups")
    state = State(time=0.0, people=np.array([people]), stages=tuple(stored))
    return SavedFit(
        definition=model,
        regions=regions,
        groups=groups,
        ages=ages,
        known_until={name: as_day(day) for name, day in content.get("covariates", {}).items()},
        tracks=tracks,
        state=state,
        origin=as_day(content["origin"]),
        away=None if content.get("away") is None else float(content["away"]),
        engine=_engine_from_dict(content["engine"]) if content.get("engine") else None,
        **(_ending(content, model, regions, tracks, state) if content.get("end") else {}),
    )


def _ending(
    content: Mapping[str, Any], model: Model, regions: Regions, tracks: Mapping[str, TimeVarying], start: State
) -> dict[str, Any]:
    draws, links = Draws.from_dict(content["draws"], tracks, start), content["last_commuting"]
    forms = {name: StreamFormat.from_dict(form) for name, form in content["streams"].items()}
    for stream in streams_in(model, forms):
        if not draws.history.keys() >= set(stream.observation.recorded):
            raise ValueError(f"its draws lack {stream.observation.of}")
        if missing := stream.observation.names - {TIME, *tracks}:
            raise KeyError(min(missing))
    return {
        "end": as_day(content["end"]),
        "converged": bool(content["converged"]),
        "draws": draws,
        "had_mobility": bool(content.get("mobility")),
        "forms": forms,
        "last_commuting": links and Commuting.from_pairs(regions, zip(*links.values(), strict=True)),
    }


def _with_reporting(content: dict[str, Any]) -> dict[str, Any]:
    """The share of the first series as a parameter, unless the model declares that series or reports every case."""
    first, shares = next(iter(content.get("streams", {}).values()), None), content["reporting"]
    drawn = content["draws"]["reporting"] if content.get("draws") else None
    is_fitted = drawn and any(label.partition("@")[0] == REPORTING for label in content["draws"]["values"]["labels"])
    if (
        (first and not first["observation"])
        or REPORTING in content["parameters"]
        or (set(shares) == {1} and not is_fitted)
    ):
        return content
    content["parameters"][REPORTING] = {"times": [0], "smooth": False, "values": [[shares]]}
    if first and drawn:
        first["observation"]["share"] = REPORTING
        content["draws"]["parameters"][REPORTING] = drawn | {"shape": [1, drawn["shape"][0], 1, len(shares)]}
    return content


def _with_former_stages(model: Model, *, are_fixed: bool) -> Model:
    """There were at most 12. Format 1 kept those of the model's default values, whatever was set or fitted."""
    flows = dict(model.flows)
    for name, flow in model.flows.items():
        if flow.timing and not flow.stages and ((count := int(stage_count(flow, model.defaults))) > 12 or are_fixed):
            flows[name] = replace(flow, stages=min(count, 12))
    return replace(model, flows=flows)


def _numbers(given: Any, what: str, lengths: list[Any]) -> Floats:
    """`lengths` holds the lengths allowed along each axis."""
    array = frozen_floats(given, what)
    has_shape = array.ndim == len(lengths) and all(n in each for n, each in zip(array.shape, lengths, strict=True))
    if not (has_shape and np.isfinite(array).all()):
        raise ValueError(f"{what} lacks numbers")
    return array


def _engine_from_dict(content: Mapping[str, Any]) -> Engine:
    plain: Any = as_engine(content["name"])
    return replace(plain, **content["settings"])
