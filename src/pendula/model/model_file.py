"""Reading a model file, of formats 1 to 3. Saved results embed the same structure."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pendula.errors import InputError, require_known
from pendula.model.definition import Model
from pendula.model.names import base_of, indices_of
from pendula.model.structure import Flow, Observation, Parameter
from pendula.model.validation import ModelError, at_key
from pendula.model.writing import FORMAT, IN_PYTHON, NEW_TABLES, content_of
from pendula.texts import parsed_toml

_NUMBER = (int, float)
_FORMULA = (str, int, float)
_MODEL_KEYS: dict[str, Any] = {
    "format": int,
    "name": str,
    "about": str,
    "time_unit": str,
    "compartments": list,
    "infected": list,
    "observed": str,
    "population": _NUMBER,
    "initial": dict,
    "parameters": dict,
    "flows": dict,
    **dict.fromkeys(NEW_TABLES, dict),
}
_PARAMETER_KEYS: dict[str, Any] = {"value": _NUMBER, "bounds": list, "about": str, "prior": str, "by_age": dict}
_FLOW_KEYS: dict[str, Any] = {
    "from": str,
    "to": str,
    "rate": _FORMULA,
    "total": _FORMULA,
    "duration": str,
    "probability": _FORMULA,
    "stages": int,
    "noise": _FORMULA,
}
_OBSERVATION_KEYS: dict[str, Any] = {
    **dict.fromkeys(("of", "out_of", "delay", "distribution"), str),
    **dict.fromkeys(("share", "dispersion", "sd"), _FORMULA),
    **dict.fromkeys(("repairs", "weekdays"), bool),
}
_EXAMPLES = {
    bool: "true or false",
    int: "a whole number",
    str: "text in quotes",
    list: "a list in [ ]",
    dict: "a table",
    _NUMBER: "a number without quotes",
    _FORMULA: "an expression in quotes",
}


def model_from_toml(text: str, file_name: str, default_name: str) -> Model:
    content = parsed_toml(text, file_name, "`pendula models seir` prints a model to copy.")
    try:
        return model_from_dict({"name": default_name} | content)
    except ModelError as error:
        raise with_line(error, text, file_name) from None


def with_line(error: ModelError, text: str, file_name: str) -> InputError:
    line = line_of(error.key.split(".", 1), text)
    return InputError(f"{file_name}{f', line {line}' if line else ''}, {error}")


def model_from_dict(content: Mapping[str, Any]) -> Model:
    check_format(content, FORMAT, NEW_TABLES)
    for key, value in content.items():
        with at_key(key):
            _check_keys({key: value}, _MODEL_KEYS)
    given = {"compartments": [], **{key: value for key, value in content.items() if key != "format"}}
    given["parameters"] = {name: _by_level(name, item) for name, item in given.get("parameters", {}).items()}
    given["flows"] = {name: _flow(name, item) for name, item in given.get("flows", {}).items()}
    given["observations"] = {name: _observation(name, item) for name, item in given.get("observations", {}).items()}
    for name, text in given.get("derived", {}).items():
        with at_key(f"derived.{name}"):
            _check_keys({name: text}, {name: _FORMULA})
    return Model(**given)


def check_format(content: Mapping[str, Any], latest: int, new_tables: Mapping[str, int]) -> None:
    """For a model or a plan. `new_tables` has the format that added each table."""
    version = content.get("format", latest)
    if type(version) is not int:
        raise ModelError("format", f"{version!r} is no whole number. Write it without quotes, like format = {latest}.")
    if version not in range(1, latest + 1):
        raise ModelError("format", f"this Pendula reads formats 1 to {latest}, not {version!r}. Upgrade Pendula.")
    for table, since in new_tables.items():
        if version < since and table in content:
            raise ModelError("format", f"format {version} has no [{table}]. Write format = {since}.")


def model_to_dict(model: Model) -> dict[str, Any]:
    return content_of(model, model.roles.declared)


def _check_keys(table: Mapping[str, Any], kinds: Mapping[str, Any]) -> None:
    for key, value in table.items():
        require_known(key, kinds, "a key here")
        if isinstance(value, bool) != (kinds[key] is bool) or not isinstance(value, kinds[key]):
            raise InputError(f"'{key}' cannot be {value!r}. Give {_EXAMPLES[kinds[key]]}.")


def _by_level(name: str, entry: Any, depth: int = 0) -> Any:
    """A parameter, or for a name with strata perhaps a table of them by level."""
    if isinstance(entry, dict) and depth < len(indices_of(name)) and not entry.keys() <= _PARAMETER_KEYS.keys():
        return {level: _by_level(name, each, depth + 1) for level, each in entry.items()}
    return _parameter(name, entry)


def _parameter(name: str, entry: Any, keys: Mapping[str, Any] = _PARAMETER_KEYS) -> Parameter:
    table = entry if isinstance(entry, dict) else {"value": entry}
    with at_key(f"parameters.{name}"):
        _check_keys(table, keys)
        if "value" not in table:
            raise InputError("it has no value. Add one, like value = 0.2.")
    bounds = tuple(table["bounds"]) if "bounds" in table else None
    own_keys = {key: kind for key, kind in keys.items() if key != "by_age"}
    by_age = {group: _parameter(name, each, own_keys) for group, each in table.get("by_age", {}).items()}
    return Parameter(table["value"], bounds, table.get("about", ""), table.get("prior"), by_age)


def _flow(name: str, entry: Any) -> Flow:
    with at_key(f"flows.{name}"):
        if not isinstance(entry, dict):
            raise InputError('a flow is a table. Write it like { from = "I", to = "R", rate = "gamma" }.')
        _check_keys(entry, _FLOW_KEYS)
    return Flow(**{str(IN_PYTHON.get(key, key)): value for key, value in entry.items()})


def _observation(name: str, entry: Any) -> Observation:
    with at_key(f"observations.{name}"):
        if not isinstance(entry, dict) or "of" not in entry:
            raise InputError('an observation is a table that says what it is of. Write it like { of = "onset" }.')
        _check_keys(entry, _OBSERVATION_KEYS)
    return Observation(**entry)


def line_of(keys: Sequence[str], text: str, start: int = 0, end: int | None = None) -> int | None:
    """The line of a key in TOML. tomllib keeps no positions, so look for each of its parts after the one before."""
    for key in keys:
        # A flat name, such as infection[new], may stand in the file with a stratum in its brackets, or with none.
        spellings = re.escape(key), rf"{re.escape(base_of(key))}(?:\[[^\]\n]*\])?"
        patterns = (rf"""(?m)(?:^[ \t]*\[*|[.{{,][ \t]*)["']?({each})["']?[ \t]*[=\].]""" for each in spellings)
        matches = (re.compile(pattern).search(text, start, end or len(text)) for pattern in patterns)
        if not (match := next(filter(None, matches), None)):
            return None
        start = match.end(1)
    return text.count("\n", 0, start) + 1
