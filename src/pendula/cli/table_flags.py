"""The flags that name the input tables and settle how to read them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pendula

if TYPE_CHECKING:
    from pendula.data import Tables


@dataclass(frozen=True)
class NetworkFlags:
    """For commands that need no cases."""

    regions: Annotated[Path | None, typer.Option(metavar="FILE", help="Region ids and populations.")] = None
    commuters: Annotated[Path | None, typer.Option(metavar="FILE", help="Who lives where and works where.")] = None

    def read(self) -> "Tables":
        return pendula.read_tables(regions=self.regions, commuters=self.commuters)


@dataclass(frozen=True)
class TableFlags(NetworkFlags):
    cases: Annotated[Path | None, typer.Option(metavar="FILE", help="Cases by date and region.")] = None
    shapes: Annotated[Path | None, typer.Option(metavar="FILE", help="GeoJSON outlines, for maps.")] = None
    counts: Annotated[str | None, typer.Option(metavar="KIND", help="What the case values are.")] = None

    def read(self) -> "Tables":
        return pendula.read_tables(
            cases=self.cases, regions=self.regions, commuters=self.commuters, shapes=self.shapes, counts=self.counts
        )
