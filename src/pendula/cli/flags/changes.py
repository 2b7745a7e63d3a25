"""Parameters over time on the command line: --change DAY:NAME=VALUE."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pendula.cli.flags.shared import number, option, values_by_name
from pendula.errors import InputError, require_known

if TYPE_CHECKING:
    from pendula.engines import Setup, TimeVarying


@dataclass(frozen=True)
class ChangeFlags:
    change: Annotated[
        list[str] | None,
        option("DAY:NAME=VALUE", "A parameter from that day on, like 30:beta=0.2 or with @REGION. Repeatable."),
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
        return {name: self._schedule(name, values, setup) for name, values in changes.items()}

    def _schedule(self, name: str, changes: Mapping[float, Any], setup: "Setup") -> "TimeVarying":
        import numpy as np

        from pendula.engines import Labels, TimeVarying

        before, first, labels = setup.parameters[name], min(changes), Labels.of(setup.ages, setup.regions)
        times = sorted({0.0, *before.times[before.times < first], *changes})
        is_split = name in setup.model.roles.split_by_age
        values: list[Any] = []
        for time in times:
            usual = before.at(time, range(before.values.shape[1]))[0] if time <= first else values[-1]
            values.append(labels.array(name, changes[time], usual, is_split) if time in changes else usual)
        return TimeVarying(np.array(times), labels.stacked(values, is_split), self.smooth)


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
