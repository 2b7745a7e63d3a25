"""The flags of the commands that forecast."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from pendula.cli.flags.shared import option

Horizon = Annotated[int, option("N", "The weeks ahead, up to 26; or the months, up to 6.")]
Weights = Annotated[Path | None, option("FILE", "Weights for the trained forecaster, instead of its own.")]


@dataclass(frozen=True)
class HubFlags:
    hub: Annotated[Path | None, option("FILE", "A hubverse hub's tasks.json. Writes the file that it accepts.")] = None
    target: Annotated[list[str] | None, option("NAME", "The hub's target, if it has several. Repeatable.")] = None
    team: Annotated[str | None, option("TEAM-MODEL", "Your name at the hub.")] = None
    total_id: Annotated[str | None, option("ID", "The hub's location for the sum of all regions.")] = None
    whole_total: Annotated[
        bool, typer.Option("--whole-total", help="Your regions make up --total-id, though the hub has more.")
    ] = False
    week_offset: Annotated[
        int | None,
        option("DAYS", "From round + 7 · horizon to that week's end. Default: 0, or -10 if the hub's dates say so."),
    ] = None
