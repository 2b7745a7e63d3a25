"""One call that draws any result."""

import pkgutil
from functools import singledispatch
from importlib import import_module
from pathlib import Path

from pendula.errors import InputError
from pendula.views.charts import STYLE, Chart


@singledispatch
def main_figure(result: object) -> Chart:
    """Each view registers the figure that best shows its kind of result."""
    raise InputError(f"There is no figure for a {type(result).__name__}. Give a result of simulate, fit or the like.")


def plot(result: object) -> Chart:
    """An Altair chart of any result but a report. It shows in a notebook, and `.save` writes SVG, PNG or HTML."""
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], "pendula.views."):
        import_module(module.name)
    return main_figure(result).configure(**STYLE)
