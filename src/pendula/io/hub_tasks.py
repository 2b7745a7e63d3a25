"""What a hubverse hub accepts in one round, from its `tasks.json`."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pendula.errors import Argument, InputError, listed, require_known

Quantity: TypeAlias = Literal["week", "peak size", "peak week"]

_END_COLUMNS = "target_end_date", "target_date"
_ROUND_COLUMNS = "reference_date", "origin_date", "forecast_date"
_PER_PEOPLE = re.compile(r"(?:per|/)\s*(\d[\d,. ]*\d|1)\s*(k\b|million)?", re.IGNORECASE)
_WHOLES = {100: re.compile(r"percent|%", re.IGNORECASE), 1: re.compile(r"proportion|share|fraction", re.IGNORECASE)}
_OTHER_UNIT = re.compile(r"\b(rate|ratio|log)\b", re.IGNORECASE)
_OF_NUMBERS = "quantile", "sample", "median", "mean", "cdf"
_USUAL_SAMPLES, _MOST_SAMPLES = 100, 10_000


class HubOutput(NamedTuple):
    """One output type: its `ids`, such as quantile levels, and the bounds on its values.

    A sample's id is shared by all rows that agree in the columns `compound`.
    """

    ids: Sequence[Any]
    least: float
    most: float
    is_whole: bool
    compound: Sequence[str] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class HubTask:
    """The rules for one target in some locations. `constants` are the cells that all its rows share.

    Values are counts, rates for `per_people` people, or shares of a `whole` of 1 or 100. `week_ends` is None if any
    will do, and `locations` is empty if the hub has no such column. `position` tells the round's tasks apart.
    """

    target: str
    quantity: Quantity
    position: int
    constants: Mapping[str, Any]
    horizons: tuple[int, ...]
    end_column: str
    week_ends: pd.DatetimeIndex | None
    locations: tuple[str, ...]
    required_locations: tuple[str, ...]
    outputs: Mapping[str, HubOutput]
    per_people: float | None
    whole: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class HubRound:
    """Horizons count from its `date`. `season` holds the weeks among which the hub looks for a peak, if it says so.

    `tasks` are those of the targets asked for, among `task_count` in all.
    """

    file: str
    name: str
    date: pd.Timestamp
    suffix: str
    columns: tuple[str, ...]
    target_columns: tuple[str, ...]
    has_text_ids: bool
    season: pd.DatetimeIndex
    task_count: int
    tasks: tuple[HubTask, ...]


class _Entry(NamedTuple):
    """A target in the JSON: its `stage`, which is one or many rounds, its `task`, and what is said `about` it."""

    stage: Any
    task: Any
    about: Any
    quantity: Quantity


def read_hub_round(source: str | PathLike[str], targets: Sequence[str], today: pd.Timestamp) -> HubRound:
    """The first round that is still open `today`. Without `targets`, the hub must have only one for weeks ahead."""
    file = Path(source).name
    try:
        entries = list(_entries(json.loads(Path(source).read_text("utf-8-sig"))))
        return _open_round(file, entries, _chosen(file, entries, targets), today)
    except InputError:
        raise
    except OSError as error:
        problem = f"Cannot read {source}: {error.strerror}."
    except json.JSONDecodeError as error:
        problem = f"{file}, line {error.lineno}: this is not JSON ({error.msg})."
    except (TypeError, AttributeError) as error:
        problem = f"{file} does not follow the hubverse schema: a value is null or of the wrong type ({error})."
    except (LookupError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        problem = f"{file} does not follow the hubverse schema: {cause}."
    raise InputError(f"{problem} Give {Argument('hub')} the hub's own hub-config/tasks.json.", argument="hub")


def _entries(config: Any) -> Iterator[_Entry]:
    for stage in config["rounds"]:
        for task in stage["model_tasks"]:
            has_numbers = any(kind in task["output_type"] for kind in _OF_NUMBERS)
            for about in task["target_metadata"]:
                is_peak = "peak" in f"{about['target_id']} {about.get('target_name')}".lower()
                if about["is_step_ahead"]:
                    if has_numbers and about["time_unit"] == "week":
                        yield _Entry(stage, task, about, "week")
                elif is_peak and about["target_type"] == "date":
                    if "pmf" in task["output_type"]:
                        yield _Entry(stage, task, about, "peak week")
                elif is_peak and has_numbers:
                    yield _Entry(stage, task, about, "peak size")


def _chosen(file: str, entries: Sequence[_Entry], targets: Sequence[str]) -> Sequence[str]:
    known = list(dict.fromkeys(entry.about["target_id"] for entry in entries))
    if not known:
        raise InputError(f"{file} has no target for weeks ahead or for a peak, which is what Pendula forecasts.")
    for target in targets:
        require_known(target, known, f"a target of {file} for weeks ahead or for a peak")
    weekly = list(dict.fromkeys(entry.about["target_id"] for entry in entries if entry.quantity == "week"))
    if not targets and len(weekly) != 1:
        choices = " or ".join(str(Argument("target", name)) for name in known)
        raise InputError(f"{file} has several targets. Choose {choices}.", argument="target")
    return targets or weekly


def _open_round(file: str, entries: Sequence[_Entry], targets: Sequence[str], today: pd.Timestamp) -> HubRound:
    wanted = [entry for entry in entries if entry.about["target_id"] in targets]
    rounds = [
        (day, name, entry.stage)
        for entry in wanted
        for name, day in _rounds(entry).items()
        if _closing_day(entry.stage, day) >= today
    ]
    if not rounds:
        raise InputError(
            f"{file} has no round for {listed(targets)} that is open on or after {today:%Y-%m-%d}. Get the hub's "
            f"current tasks.json, or go back with {Argument('as_of')}.",
            argument="hub",
        )
    day, name, stage = min(rounds, key=lambda each: each[0])
    offered = [entry for entry in entries if entry.stage is stage and name in _rounds(entry)]
    for target in targets:
        require_known(target, [entry.about["target_id"] for entry in offered], f"a target of the round {name}")
    if not (formats := [each for each in ("csv", "parquet") if each in (stage.get("file_format") or ["csv"])]):
        raise InputError(f"{file} takes only {listed(stage['file_format'])} files. Pendula writes CSV and Parquet.")
    if not re.fullmatch(r"[\w-]+", name):
        raise ValueError(f"a round cannot be called {name!r}")
    # A file has the columns of all the round's tasks.
    columns = tuple(dict.fromkeys(column for task in stage["model_tasks"] for column in task["task_ids"]))
    rules = [rule for task in stage["model_tasks"] for rule in task["output_type"].values()]
    peaks = [entry.task["output_type"]["pmf"] for entry in offered if entry.quantity == "peak week"]
    return HubRound(
        file=file,
        name=name,
        date=day,
        suffix=formats[0],
        columns=columns,
        target_columns=tuple(wanted[0].about["target_keys"] or ()),
        has_text_ids=any(map(_has_text_ids, rules)),
        season=pd.DatetimeIndex(sorted(map(_day, _allowed(peaks[0]["output_type_id"]))) if peaks else []),
        task_count=len(offered),
        tasks=tuple(
            _task(file, entry, position, columns, (name, day))
            for position, entry in enumerate(offered)
            if entry.about["target_id"] in targets
        ),
    )


def _allowed(rule: Mapping[str, Any] | None) -> list[Any]:
    return [] if rule is None else [*(rule.get("required") or ()), *(rule.get("optional") or ())]


def _day(text: str) -> pd.Timestamp:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        raise ValueError(f"{text!r} is not a date like 2025-01-25")
    return pd.Timestamp(text)


def _has_text_ids(rule: Any) -> bool:
    is_text = any(isinstance(each, str) and each != "NA" for each in _allowed(rule.get("output_type_id")))
    return is_text or rule.get("output_type_id_params", {}).get("type") == "character"


def _rounds(entry: _Entry) -> dict[str, pd.Timestamp]:
    """Each round's name, and the day from which its horizons count."""
    name, ids = entry.stage["round_id"], entry.task["task_ids"]
    if entry.stage["round_id_from_variable"]:
        return {each: _day(each) for each in _allowed(ids[name])}
    days = [day for column in _ROUND_COLUMNS for day in _allowed(ids.get(column))]
    if len(days) == 1 or re.fullmatch(r"\d{4}-\d\d-\d\d", name):
        return {name: _day(days[0] if len(days) == 1 else name)}
    return {name: _day(entry.stage["submissions_due"]["end"])}


def _closing_day(stage: Any, day: pd.Timestamp) -> pd.Timestamp:
    end = stage.get("submissions_due", {}).get("end", 0)
    return _day(end) if isinstance(end, str) else day + pd.Timedelta(days=end)


def _task(file: str, entry: _Entry, position: int, columns: Sequence[str], when: tuple[str, pd.Timestamp]) -> HubTask:
    ids, target, (name, day) = entry.task["task_ids"], entry.about["target_id"], when
    end_column = next((column for column in _END_COLUMNS if column in ids), _END_COLUMNS[0])
    constants = dict(entry.about["target_keys"] or {})
    varying = ("location", "horizon", end_column) if entry.quantity == "week" else ("location",)
    for column in [column for column in columns if column not in (*constants, *varying)]:
        values = _allowed(ids.get(column))
        if column == entry.stage["round_id"] or (column in _ROUND_COLUMNS and f"{day:%Y-%m-%d}" in values):
            values = [day]
        if len(values) > 1:
            raise InputError(
                f"{file} splits {target} by {column} ({listed(values)}) in the round {name}, and Pendula cannot tell "
                f"which your cases are. In a copy of the file, leave only theirs under {column}.",
                argument="hub",
            )
        constants[column] = values[0] if values else None
    horizons = ids["horizon"] if entry.quantity == "week" else {}
    ahead = [int(each) for each in _allowed(horizons) if int(each) >= 0 or each in (horizons.get("required") or ())]
    per_people, whole = (None, None) if entry.quantity == "peak week" else _unit(file, entry.about)
    return HubTask(
        target=target,
        quantity=entry.quantity,
        position=position,
        constants=constants,
        horizons=tuple(sorted(ahead)),
        end_column=end_column,
        week_ends=pd.DatetimeIndex(list(map(_day, ends))) if (ends := _allowed(ids.get(end_column))) else None,
        locations=tuple(map(str, _allowed(ids.get("location")))),
        required_locations=tuple(map(str, ids.get("location", {}).get("required") or ())),
        outputs=_outputs(file, entry),
        per_people=per_people,
        whole=whole,
    )


def _outputs(file: str, entry: _Entry) -> dict[str, HubOutput]:
    """Quantiles and samples wherever they are taken, and all that is required."""
    rules, possible = entry.task["output_type"], ("pmf",) if entry.quantity == "peak week" else _OF_NUMBERS
    required = [kind for kind, rule in rules.items() if _is_required(rule)]
    if others := [kind for kind in required if kind not in possible]:
        raise InputError(f"{file} requires {listed(others)} for {entry.about['target_id']}, which Pendula cannot give.")
    offered = [kind for kind in possible if kind in rules]
    outputs = {}
    for kind in [kind for kind in offered if kind in (*required, offered[0], "sample")]:
        value, sampling = rules[kind]["value"], rules[kind].get("output_type_id_params", {})
        ids: Sequence[Any] = [np.nan] if kind in ("median", "mean") else _allowed(rules[kind].get("output_type_id"))
        ids = sorted(map(float, ids) if kind == "quantile" else ids)
        if kind == "sample":
            ids = range(max(sampling["min_samples_per_task"], min(sampling["max_samples_per_task"], _USUAL_SAMPLES)))
        if len(ids) > _MOST_SAMPLES:
            raise InputError(f"{file} asks for {len(ids):,} values a week and place. The limit is {_MOST_SAMPLES:,}.")
        compound = sampling.get("compound_taskid_set") or list(entry.task["task_ids"])
        bounds = float(value.get("minimum", 0)), float(value.get("maximum", np.inf))
        outputs[kind] = HubOutput(ids, *bounds, value["type"] == "integer", compound)
    return outputs


def _is_required(rule: Any) -> bool:
    """Up to version 3 of the schema, an output type was required by requiring one of its ids."""
    earlier = rule.get("output_type_id_params", {}).get("is_required") or rule.get("output_type_id", {}).get("required")
    return bool(rule.get("is_required", earlier))


def _unit(file: str, about: Any) -> tuple[float | None, int | None]:
    units = str(about["target_units"])
    if found := _PER_PEOPLE.search(units):
        return int(re.sub(r"\D", "", found[1])) * {"k": 1e3, "million": 1e6, "": 1}[(found[2] or "").lower()], None
    whole = next((whole for whole, words in _WHOLES.items() if words.search(units)), None)
    if whole is None and _OTHER_UNIT.search(units):
        raise InputError(
            f"{file}: the unit of {about['target_id']} is '{units}', but Pendula forecasts counts, counts per "
            f"population, and shares. Choose another {Argument('target')}.",
            argument="target",
        )
    return None, whole
