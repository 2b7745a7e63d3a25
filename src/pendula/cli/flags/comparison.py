"""The flags that `compare` and `report` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pendula.cli.flags.shared import Away, LossFlag, Settings, SpanFlags, option
from pendula.cli.model_source import model_and_parameters

if TYPE_CHECKING:
    from pendula.data import Tables


@dataclass(frozen=True)
class ComparisonFlags(SpanFlags):
    model: Annotated[str, typer.Option("--model", metavar="MODEL", help="The model to fit: a name or a file.")] = "sir"
    r0: Annotated[float | None, option("X", "Add the scenario 'fixed', with this R0.")] = None
    settings: Settings = None
    loss: LossFlag = "squares"
    away: Away = 1 / 3

    def arguments(self, tables: "Tables") -> dict[str, Any]:
        model, parameters = model_and_parameters(self.model, self.settings, tables.require_regions())
        given = {"since": self.since, "until": self.until, "r0": self.r0, "loss": self.loss, "away": self.away}
        return {"model": model, "parameters": parameters, **given}
