"""The `pendula` command."""

import atexit
import os
import pkgutil
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from pendula._version import __version__
from pendula.cli import commands
from pendula.cli.console import print_any_text
from pendula.cli.wording import as_flag
from pendula.errors import InputError, worded
from pendula.parallel import tune_process

_FIRST = (
    "demo",
    "report",
    "app",
    "check",
    "alerts",
    "nowcast",
    "forecast",
    "backtest",
    "compare",
    "scenarios",
    "simulate",
    "fit",
)
_INTERRUPTED, _TERMINATED = 128 + signal.SIGINT, 128 + signal.SIGTERM


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pendula {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Epidemics in regions tied together by commuters. New here? Run: pendula demo"""


def build(wanted: str = "") -> typer.Typer:
    """With only the `wanted` command if there is such a one, since each takes time to load."""
    cli = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    cli.callback()(_overview)
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in sorted(
        [wanted] if wanted in found else found, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST)
    ):
        cli.command(name)(getattr(import_module(f"{commands.__name__}.{name}"), name))
    return cli


class _Exit:
    """Ends the process without taking the libraries apart object by object, which is slow."""

    status: object = None

    def __call__(self) -> None:
        if isinstance(self.status, int):
            sys.stdout.flush()
            os._exit(self.status)


def start() -> None:
    """The program's entry: `main`, with savings of time that only a process of our own may make."""
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        sys.modules["dask"] = None  # type: ignore[assignment]  # xarray would load it wherever it is installed
    tune_process()
    os.environ["PYTHONSAFEPATH"] = "1"  # helpers import nothing from the folder that the user stands in
    atexit.register(leave := _Exit())  # registered first, so it runs last
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    try:
        main()
    except (SystemExit, KeyboardInterrupt) as stop:
        leave.status = getattr(stop, "code", _INTERRUPTED)
        if leave.status in (_INTERRUPTED, _TERMINATED):
            leave()  # all is tidied up by now, but Python would still wait for a thread that is compiling
        raise


def main(arguments: list[str] | None = None) -> None:
    print_any_text()
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with worded(as_flag):
            build(arguments[0] if arguments else "")(arguments, prog_name="pendula", obj=arguments)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("This machine has too little memory for that. Ask for fewer runs, days or regions.", file=sys.stderr)
        sys.exit(2)
