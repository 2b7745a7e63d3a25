"""The flags that say which values to fit."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pendula
from pendula.cli.flags.shared import named_range, names_in_list, number, option
from pendula.errors import InputError, require_known

if TYPE_CHECKING:
    from pendula import Free, Model


@dataclass(frozen=True)
class FreeFlags:
    free: Annotated[
        str | None,
        option(
            "NAMES",
            "What to fit, as in beta,gamma: parameters, compartments (their initial values), reporting, or an "
            "engine's setting; severe@65+ for one age group. Default: the parameter of transmission.",
        ),
    ] = None
    bounds: Annotated[list[str] | None, option("NAME=LOW:HIGH", "Where to look for a value. Repeatable.")] = None
    by_region: Annotated[str | None, option("NAMES", "Fit these for each region.")] = None
    over_time: Annotated[str | None, option("NAMES", "Let these change over time.")] = None
    walk: Annotated[str | None, option("NAMES", "Let these follow a random walk by weeks, of a fitted size.")] = None
    pool: Annotated[
        str | None, option("NAMES", "Let these differ by region around a common value, by a fitted spread.")
    ] = None
    changes: Annotated[
        str | None, option("N|DATES", "For --over-time (default 14) or --walk (7): every N days, or on dates.")
    ] = None
    smooth: Annotated[bool, typer.Option("--smooth", help="Over time, straight lines instead of steps.")] = False
    integer: Annotated[str | None, option("NAMES", "Keep these to whole numbers.")] = None

    def under(self, project: Path | None) -> "FreeFlags":
        """With the project's `walk` and `pool`, unless these flags are given."""
        from pendula.io import stored_project, texts

        stored = stored_project(project).fitting if project else {}
        walk, pool = (",".join(texts(stored.get(key))) or None for key in ("walk", "pool"))
        return replace(
            self, walk=walk if self.walk is None else self.walk, pool=pool if self.pool is None else self.pool
        )

    def read(self, model: "Model") -> "list[Free]":
        """A name in one of the other flags is free without being repeated in --free."""
        from pendula.inference import frees_of

        by_region, over_time, integer = (
            names_in_list(self.by_region),
            names_in_list(self.over_time),
            names_in_list(self.integer),
        )
        walk, pool = names_in_list(self.walk), names_in_list(self.pool)
        if not (over_time or walk) and (self.changes is not None or self.smooth):
            raise InputError("--changes and --smooth need something to change. Add --over-time beta.")
        names = list(dict.fromkeys([*names_in_list(self.free), *by_region, *over_time, *walk, *pool, *integer]))
        if self.free is None and not names:
            names = [free.name for free in frees_of(model, None)]
        bounds = dict(named_range(text, "--bounds") for text in self.bounds or ())
        for name in bounds:
            require_known(name, names, "free, so --bounds does not apply to it")
        return [
            pendula.Free(
                name,
                bounds=bounds.get(name),
                by_region=name in by_region,
                changes=self._changes() if name in over_time or (name in walk and self.changes) else None,
                smooth=self.smooth and name in (*over_time, *walk),
                walk=name in walk,
                pool=name in pool,
                integer=name in integer,
            )
            for name in names
        ]

    def _changes(self) -> float | list[str]:
        text = self.changes or "14"
        return names_in_list(text) if "-" in text[1:] else number(text, "--changes")
