"""The flags with which a backtest fits a model at each origin."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.fits import FreeFlags
from pendula.cli.flags.shared import DateFlags, Initial, values_by_name
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula import Model, Regions


@dataclass(frozen=True, kw_only=True)
class RefitFlags:
    window: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Each fit's span. Default: 56, or all if a start is given.")
    ] = None
    unknowns: FreeFlags
    method: Annotated[str | None, typer.Option(metavar="NAME", help="As in fit. Default: least-squares.")] = None
    loss: Annotated[str | None, typer.Option(metavar="NAME", help="As in fit. Default: negbin.")] = None
    max_steps: Annotated[int | None, typer.Option(min=1, metavar="N", help="Each fit gives up after so many.")] = None
    initial: Initial = None
    date_flags: DateFlags
    engine_flags: EngineFlags
    age_flags: AgeFlags

    def read(self, model: "Model | None", regions: "Regions") -> dict[str, Any]:
        if model is None and self.unknowns != FreeFlags():
            raise InputError("--free and its like say what to fit at each origin. Give --model too.")
        return {
            "window": self.window,
            "free": model and self.unknowns.read(model),
            "method": self.method,
            "loss": self.loss,
            "steps": self.max_steps,
            "initial": values_by_name(self.initial, "--initial", regions),
            "engine": self.engine_flags.chosen(None),
            **vars(self.date_flags),
        }
