"""What a hubverse hub accepts in one round, from its `tasks.json`."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pendula.errors import Argument, InputError, listed, require_known

_DATE_COLUMNS = "target_end_date", "target_date"
_PER_PEOPLE = re.compile(r"(?:per|/)\s*(\d[\d,. ]*\d|1)\s*(k\b|million)?", re.IGNORECASE)
_NO_COUNT = re.compile(r"\b(proportion|percent\w*|share|fraction|rate|ratio|log)\b|%", re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class HubRound:
    """The rules for one target. `constants` are the cells that all rows share, and `week_ends` is None if any will do.

    Values are counts, or rates for `per_people` people. `output_types[kind]` has their bounds, and whether they are
    whole.
    """

    file: str
    date: pd.Timestamp
    columns: tuple[str, ...]
    constants: Mapping[str, Any]
    horizons: tuple[int, ...]
    date_column: str
    week_ends: pd.DatetimeIndex | None
    locations: tuple[str, ...]
    required_locations: tuple[str, ...]
    levels: list[float]
    output_types: Mapping[str, tuple[float, float, bool]]
    per_people: float | None


def read_hub_round(source: str | PathLike[str], target: str | None, earliest: pd.Timestamp) -> HubRound:
    """The first round on or after `earliest`. The `target` may be left out if the hub has one with weekly quantiles."""
    file = Path(source).name
    try:
        tasks = list(_weekly_tasks(json.loads(Path(source).read_text("utf-8-sig"))))
        targets = list(dict.fromkeys(about["target_id"] for _, _, about in tasks))
        if not targets:
            raise InputError(f"{file} has no target with quantiles for weeks ahead, which is what Pendula forecasts.")
        if target is None and len(targets) > 1:
            choices = " or ".join(str(Argument("target", name)) for name in targets)
            raise InputError(f"{file} has several targets. Choose {choices}.", argument="target")
        require_known(target := target or targets[0], targets, f"a target of {file} with quantiles for weeks ahead")
        rounds = [
            (day, each) for each in tasks if each[2]["target_id"] == target for day in _round_dates(each[0], each[1])
        ]
        if not (later := [each for each in rounds if each[0] >= earliest]):
            raise InputError(
                f"{file} has no round for {target} on or after {earliest:%Y-%m-%d}. Get the hub's current tasks.json, "
                f"or go back with {Argument('as_of')}.",
                argument="hub",
            )
        day, (stage, task, about) = min(later, key=lambda each: each[0])
        return _rules(file, day, stage, task, about)
    except InputError:
        raise
    except OSError as error:
        problem = f"Cannot read {source}: {error.strerror}."
    except json.JSONDecodeError as error:
        problem = f"{file}, line {error.lineno}: this is not JSON ({error.msg})."
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        problem = f"{file} does not follow the hubverse schema: {cause}."
    raise InputError(f"{problem} Give {Argument('hub')} the hub's own hub-config/tasks.json.", argument="hub")


def _weekly_tasks(config: Any) -> Iterator[tuple[Any, Any, Any]]:
    for stage in config["rounds"]:
        for task in stage["model_tasks"]:
            for about in task["target_metadata"]:
                if "quantile" in task["output_type"] and about["is_step_ahead"] and about["time_unit"] == "week":
                    yield stage, task, about


def _allowed(rule: Mapping[str, Any]) -> list[Any]:
    return [*(rule.get("required") or ()), *(rule.get("optional") or ())]


def _round_dates(stage: Any, task: Any) -> pd.DatetimeIndex:
    name = stage["round_id"]
    return pd.DatetimeIndex(_allowed(task["task_ids"][name]) if stage["round_id_from_variable"] else [name])


def _rules(file: str, day: pd.Timestamp, stage: Any, task: Any, about: Any) -> HubRound:
    ids, outputs = task["task_ids"], task["output_type"]
    date_column = next((name for name in _DATE_COLUMNS if name in ids), _DATE_COLUMNS[0])
    constants = dict(about["target_keys"] or {}) | ({stage["round_id"]: day} if stage["round_id"] in ids else {})
    # A file has the columns of all the round's tasks.
    columns = tuple(dict.fromkeys(name for each in stage["model_tasks"] for name in each["task_ids"]))
    for name in [name for name in columns if name not in (*constants, "horizon", "location", date_column)]:
        if len(values := _allowed(ids.get(name, {}))) > 1:
            raise InputError(
                f"{file} splits {about['target_id']} by {name} ({listed(values)}), and Pendula cannot tell which your "
                f"cases are. In a copy of the file, leave only theirs under {name}.",
                argument="hub",
            )
        constants[name] = values[0] if values else None
    kinds = ["quantile", *(kind for kind, rule in outputs.items() if kind != "quantile" and rule.get("is_required"))]
    if others := set(kinds) - {"quantile", "median", "mean"}:
        raise InputError(f"{file} requires {listed(others)} for {about['target_id']}; Pendula writes only quantiles.")
    bounds = {kind: outputs[kind]["value"] for kind in kinds}
    required = ids["horizon"].get("required") or ()
    return HubRound(
        file=file,
        date=day,
        columns=columns,
        constants=constants,
        horizons=tuple(sorted(int(each) for each in _allowed(ids["horizon"]) if int(each) >= 0 or each in required)),
        date_column=date_column,
        week_ends=pd.DatetimeIndex(ends) if (ends := _allowed(ids.get(date_column, {}))) else None,
        locations=tuple(map(str, _allowed(ids["location"]))),
        required_locations=tuple(map(str, ids["location"].get("required") or ())),
        levels=sorted(map(float, _allowed(outputs["quantile"]["output_type_id"]))),
        output_types={
            kind: (rule.get("minimum", 0), rule.get("maximum", np.inf), rule["type"] == "integer")
            for kind, rule in bounds.items()
        },
        per_people=_per_people(file, about),
    )


def _per_people(file: str, about: Any) -> float | None:
    units = str(about["target_units"])
    if found := _PER_PEOPLE.search(units):
        return int(re.sub(r"\D", "", found[1])) * {"k": 1e3, "million": 1e6, "": 1}[(found[2] or "").lower()]
    if _NO_COUNT.search(units):
        raise InputError(
            f"{file}: the unit of {about['target_id']} is '{units}', but Pendula forecasts counts, and counts per "
            f"population. Choose another {Argument('target')}.",
            argument="target",
        )
    return None
