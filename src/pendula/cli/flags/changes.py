"""Parameters over time on the command line: --change DAY:NAME=VALUE."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pendula
from pendula.cli.flags.shared import number, values_by_name
from pendula.errors import InputError, require_known

if TYPE_CHECKING:
    from pendula.engines import Setup, TimeVarying


@dataclass(frozen=True)
class ChangeFlags:
    change: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DAY:NAME=VALUE", help="A parameter from that day on, like 30:beta=0.2 or with @REGION. Repeatable."
        ),
    ] = None
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Move in a straight line from each value to the next change.")
    ] = False

    def schedules(self, setup: "Setup") -> dict[str, Any]:
        """A schedule for each changed parameter, which follows `setup` up to its first change."""
        if self.smooth and not self.change:
            raise InputError("--smooth needs values to move between. Add one like --change 30:beta=0.2.")
        changes: dict[str, dict[float, Any]] = {}
        for day, texts in sorted(_by_day(self.change or (), float(setup.times[-1])).items()):
            for name, value in values_by_name(texts, "--change", setup.regions).items():
                require_known(name, setup.parameters, f"a parameter of {setup.model.name}")
                changes.setdefault(name, {})[day] = value
        return {name: self._schedule(setup.parameters[name], values, setup) for name, values in changes.items()}

    def _schedule(self, before: "TimeVarying", changes: Mapping[float, Any], setup: "Setup") -> Any:
        import numpy as np
        import xarray as xr

        first = min(changes)
        times = sorted({0.0, *before.times[before.times < first].tolist(), *changes})
        values = np.empty((len(times), *setup.cells))
        for knot, time in enumerate(times):
            values[knot] = before.at(time, range(1))[0][0] if time <= first else values[knot - 1]
            if isinstance(given := changes.get(time, {}), Mapping):
                values[knot][:, setup.regions.positions(given)] = list(given.values())
            else:
                values[knot] = given
        labels = {"group": list(setup.ages.names) if setup.ages else [""], "region": list(setup.regions.ids)}
        arrays = (xr.DataArray(each, labels) for each in values)
        knots = {time: each if setup.ages else each[0] for time, each in zip(times, arrays, strict=True)}
        return pendula.Schedule(knots, smooth=self.smooth)


def _by_day(texts: Sequence[str], last: float) -> dict[float, list[str]]:
    by_day: dict[float, list[str]] = {}
    for text in texts:
        start, colon, setting = text.partition(":")
        if not (colon and "=" in setting):
            raise InputError(f"--change {text}: this is not DAY:NAME=VALUE. Write it like --change 30:beta=0.2.")
        if not 0 <= (day := number(start, f"--change {text}")) <= last:
            raise InputError(f"--change {text}: the run covers days 0 to {last:g}. Give one of those, or raise --days.")
        by_day.setdefault(day, []).append(setting)
    return by_day
