"""The published studies by name."""

from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from pendula.errors import Argument, InputError, require_known

if TYPE_CHECKING:
    from pendula.views import Report

STUDIES = ("rhineland", "kharkiv", "treatment", "sierra-leone", "school")


def study(name: str, data: str | PathLike[str] | None = None, *, seed: int = 0) -> "Report":
    """Run a published study, and report its figures beside ours. `data` is the folder with its observations."""
    require_known(name, STUDIES, "a study")
    if data is not None and not Path(data).is_dir():
        raise InputError(
            f"{data} is not a folder. Give {Argument('data')} the folder that holds the study's tables.",
            argument="data",
        )
    module = import_module(f"pendula.studies.{name.replace('-', '_')}")
    return module.run(None if data is None else Path(data), seed)
