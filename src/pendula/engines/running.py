"""Running a `Setup` on any engine: in parts over runs, and from one change of conditions to the next."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from pendula import limits
from pendula.data import Floats
from pendula.engines.setup import Engine, Setup
from pendula.parallel import map_parts


def parts_of(setup: Setup, engine: Engine) -> list[range]:
    size = 1 if setup.policy and setup.policy.needs_single_runs else max(1, engine.runs_per_part(setup))
    return [range(first, min(first + size, setup.runs)) for first in range(0, setup.runs, size)]


def run_part(setup: Setup, engine: Engine, runs: range, out: Floats | None = None) -> Floats:
    """The results of these runs alone, as [run, output, time, group, region]."""
    out = _room_for(setup, len(runs)) if out is None else out
    stepper = engine.start(setup, runs)
    review = setup.policy.start(setup, runs) if setup.policy else None
    since, written = 0.0, int(setup.times[0] == 0)
    stepper.advance(setup.conditions_at(0.0, runs), 0.0, out, range(written))
    for until in _changes(setup):
        conditions = setup.conditions_at(since, runs)
        if review:
            conditions = review(conditions, out[:, :, :written])
        reached = int(setup.times.searchsorted(until, side="right"))
        stepper.advance(conditions, until, out, range(written, reached))
        since, written = until, reached
    return out


def run(setup: Setup, engine: Engine, job: str | None = None) -> Floats:
    """The results of all runs, as [run, output, time, group, region]."""
    out, parts = _room_for(setup, setup.runs), parts_of(setup, engine)
    for runs, values in zip(parts, map_parts(_fill, _Job(setup, engine, out), parts, job), strict=True):
        if not np.may_share_memory(values, out):
            out[runs.start : runs.stop] = values
    return out


@dataclass(frozen=True, eq=False)
class _Job:
    """Threads write straight into `out`. A worker elsewhere gets none, and sends its part back."""

    setup: Setup
    engine: Engine
    out: Floats | None = None

    def __reduce__(self) -> Any:
        return _Job, (self.setup, self.engine)


def _fill(job: _Job, runs: range) -> Floats:
    return run_part(job.setup, job.engine, runs, None if job.out is None else job.out[runs.start : runs.stop])


def _room_for(setup: Setup, runs: int) -> Floats:
    shape = (runs, len(setup.record), len(setup.times), *setup.cells)
    limits.RESULT_VALUES.check(prod(shape))
    return np.empty(shape)


def _changes(setup: Setup) -> list[float]:
    end = float(setup.times[-1])
    knots = {float(time) for track in setup.parameters.values() if len(track.times) > 1 for time in track.times}
    knots.update(map(float, setup.policy.times if setup.policy else ()))
    return sorted(time for time in knots | {end} if 0 < time <= end)
