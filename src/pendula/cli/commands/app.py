import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from pendula.cli.flags.shared import option
from pendula.errors import InputError


def app(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The port; 0 takes any free one.")] = 8000,
    host: Annotated[str, option("ADDRESS", "Where to listen. Any other lets people in without a login.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, option("NAME", "Behind a proxy: the name that visitors type. Repeatable.")
    ] = None,
) -> None:
    """The web app: drop your tables in a browser, and explore them with sliders."""
    if find_spec("shiny") is None:
        raise InputError(
            "The web app needs Shiny. In Pendula's folder run `py start.py app` (Windows) or `make app`; "
            'in an environment of your own, `pip install ".[app]"`.'
        )
    from pendula.app import address_of, is_private, listen, serve

    with listen(host, port) as listener:
        if not is_private(listener):
            print(
                f"Warning: the app has no login and no encryption. Anyone who can reach {host} can use it and this "
                "machine's processors. Leave out --host to keep it to yourself.",
                file=sys.stderr,
            )
        greeting = f"Open {address_of(listener)} in a browser. Ctrl+C stops the app."
        serve(listener, lambda: print(greeting, flush=True), allow_host or ())
