"""What a MODEL argument stands for: a built-in model, a model file or a saved fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pendula
from pendula.cli.flags.shared import values_by_name
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula.data import Regions
    from pendula.inference import SavedFit
    from pendula.model import Model


def saved_fit(source: str) -> "SavedFit | None":
    """The fit, if `source` is a JSON file or a folder that holds one. A built-in name wins over a folder."""
    path = Path(source)
    is_folder = source not in pendula.builtin_models() and (path / "fit.json").is_file()
    return pendula.load_fit(path) if is_folder or path.suffix.lower() == ".json" else None


def required_fit(source: str) -> "SavedFit":
    if (saved := saved_fit(source)) is None:
        raise InputError(f"--model {source}: this is no saved fit. Run `pendula fit` first, and give its folder.")
    return saved


def model_of(source: str) -> "Model":
    saved = saved_fit(source)
    return saved.model if saved else pendula.load_model(source)


def model_and_parameters(
    source: str, settings: Sequence[str] | None, regions: "Regions"
) -> tuple["Model", dict[str, Any]]:
    """The parameters are a fit's, if any, under those of --set."""
    from pendula.engines import Setting

    saved, given = saved_fit(source), values_by_name(settings, "--set", regions)
    if saved is None:
        return pendula.load_model(source), given
    return saved.model, saved.parameters_under(given, Setting(regions))
