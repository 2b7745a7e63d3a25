"""What a MODEL argument stands for: a built-in model, a model file or a saved fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pendula
from pendula.cli.flags.shared import values_by_name
from pendula.cli.flags.tables import NetworkFlags
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula.data import Regions, Tables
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


def tables_and_regions(
    files: NetworkFlags, fit: "SavedFit | None", population: float | None
) -> tuple["Tables", "Regions | None"]:
    """The regions are those of the tables, or else of the fit. There are none with --population."""
    fitted = fit.regions if fit and population is None else None
    tables = files.read(fitted)
    if tables.regions is not None and population is not None:
        raise InputError("--regions and --population both say how many people there are. Keep one.")
    return tables, tables.regions or fitted
