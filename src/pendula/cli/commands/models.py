from functools import partial
from typing import Annotated

import typer

from pendula.cli.command import Outcome, command


@partial(command, only_prints=True)
def models(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this model's file.")] = None,
) -> Outcome:
    """List the built-in models, or print one to copy."""
    from pendula.model import builtin_models, builtin_text, load_model

    if name is not None:
        text = builtin_text(name)
        return Outcome([text.rstrip()], {"models": [name]}, {f"{name}.toml": text})
    lines = [f"{each:24}{load_model(each).about}" for each in builtin_models()]
    lines += ["", "To start your own from one of these: pendula models seir > my-model.toml"]
    return Outcome(["\n".join(lines)], {"models": builtin_models()})
