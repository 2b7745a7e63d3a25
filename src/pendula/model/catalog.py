"""Finding a model: by its built-in name or in a file."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from pendula import limits
from pendula.errors import InputError, require_known, suggestion
from pendula.model.definition import Model
from pendula.model.model_file import model_from_toml, with_line
from pendula.model.validation import ModelError
from pendula.texts import decoded

ModelLike: TypeAlias = Model | str | PathLike[str]

DEFAULT_MODEL = "seir"
"""Stands behind R(t), forecasts and scenarios where no model is given."""

_BUILTIN = files("pendula.model") / "builtin"


def builtin_models() -> list[str]:
    """The names of the built-in models, for `load_model` and any argument `model`."""
    return sorted(file.name.removesuffix(".toml") for file in _BUILTIN.iterdir() if file.name.endswith(".toml"))


def builtin_text(name: str) -> str:
    require_known(name, builtin_models(), "a built-in model")
    return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")


def load_model(source: ModelLike) -> Model:
    """A built-in model by name, or the model in a TOML file."""
    if isinstance(source, Model):
        return source
    if isinstance(source, str) and (model := _builtin(source)):
        return model
    path = Path(source)
    if not path.is_file():
        raise InputError(
            f"'{source}' is neither a model file nor a built-in model. {suggestion(path.stem, builtin_models())}"
        )
    model = model_from_toml(text := read_definition(path), str(path), path.stem)
    return with_builtin_roles(model) if tomllib.loads(text).get("format", 1) == 1 else model


@contextmanager
def lines_of(source: ModelLike) -> Iterator[None]:
    """Where `source` is a model file, give its line to a fault that only the data bring to light."""
    try:
        yield
    except ModelError as error:
        if isinstance(source, Model) or not Path(source).is_file():
            raise
        raise with_line(error, read_definition(Path(source)), str(source)) from None


def with_builtin_roles(model: Model) -> Model:
    """Format 1 could not declare who is dead, so a copy of a built-in model takes that from its original."""
    originals = (each for name in builtin_models() if (each := _builtin(name)) and "dead" in each.roles.declared)
    same = (each for each in originals if each.flows == model.flows and not model.roles.declared)
    return next((replace(model, roles={"dead": each.roles.declared["dead"]}) for each in same), model)  # type: ignore[arg-type]


def read_definition(path: Path) -> str:
    """The text of a small file that people write in an editor."""
    try:
        limits.MODEL_BYTES.check(path.stat().st_size, str(path))
        text = decoded(path.read_bytes(), str(path))[0]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its name and permissions.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


@cache
def _builtin(name: str) -> Model | None:
    return model_from_toml(builtin_text(name), name, name) if name in builtin_models() else None
