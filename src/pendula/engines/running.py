"""Running a `Setup` on any engine: in parts over runs, and from one change of conditions to the next."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from pendula import limits
from pendula.data import Floats
from pendula.engines.ageing import Ageing
from pendula.engines.setup import Engine, Setup, Stepper
from pendula.engines.state import State, joined
from pendula.parallel import map_parts


def parts_of(setup: Setup, engine: Engine) -> list[range]:
    size = 1 if setup.policy and setup.policy.needs_single_runs else max(1, engine.runs_per_part(setup))
    return [range(first, min(first + size, setup.runs)) for first in range(0, setup.runs, size)]


def run_part(setup: Setup, engine: Engine, runs: range, out: Floats | None = None) -> Floats:
    """The results of these runs alone, as [run, output, time, group, region]."""
    out = _room_for(setup, len(runs)) if out is None else out
    _advanced(setup, engine, runs, out)
    return out


def _advanced(setup: Setup, engine: Engine, runs: range, out: Floats) -> Stepper:
    stepper = Ageing(engine, setup, runs) if setup.ages and setup.ages.ageing else engine.start(setup, runs)
    review = setup.policy.start(setup, runs) if setup.policy else None
    since, end = float(setup.state.time), float(setup.times[-1])
    written = int(setup.times[0] == since)
    conditions = setup.conditions_at(since, runs)
    stepper.advance(conditions, since, out, range(written))
    for until in [time for time in sorted({*setup.changes, end}) if since < time <= end]:
        if since > setup.state.time:
            conditions = setup.conditions_at(since, runs)
        if review:
            conditions = review(conditions, out[:, :, :written])
        reached = int(setup.times.searchsorted(until, side="right"))
        stepper.advance(conditions, until, out, range(written, reached))
        since, written = until, reached
    return stepper


def run(setup: Setup, engine: Engine, job: str | None = None) -> Floats:
    """The results of all runs, as [run, output, time, group, region]."""
    return _in_parts(setup, engine, job, keeps_state=False)[0]


def run_with_state(setup: Setup, engine: Engine, job: str | None = None) -> tuple[Floats, State]:
    """As `run`, and the state at the last of the times."""
    out, states = _in_parts(setup, engine, job, keeps_state=True)
    return out, joined(states)


def _in_parts(setup: Setup, engine: Engine, job: str | None, keeps_state: bool) -> tuple[Floats, list[State]]:
    out, parts, states = _room_for(setup, setup.runs), parts_of(setup, engine), []
    results = map_parts(_fill, _Job(setup, engine, keeps_state, out), parts, job)
    for runs, (values, state) in zip(parts, results, strict=True):
        if values.base is not out:
            out[runs.start : runs.stop] = values
        states += [state] if state else []
    return out, states


@dataclass(frozen=True, eq=False)
class _Job:
    """Threads write straight into `out`. A worker elsewhere gets none, and sends its part back."""

    setup: Setup
    engine: Engine
    keeps_state: bool
    out: Floats | None = None

    def __reduce__(self) -> Any:
        return _Job, (self.setup, self.engine, self.keeps_state)


def _fill(job: _Job, runs: range) -> tuple[Floats, State | None]:
    out = _room_for(job.setup, len(runs)) if job.out is None else job.out[runs.start : runs.stop]
    stepper = _advanced(job.setup, job.engine, runs, out)
    return out, stepper.state() if job.keeps_state else None


def _room_for(setup: Setup, runs: int) -> Floats:
    shape = (runs, len(setup.record), len(setup.times), *setup.cells)
    limits.RESULT_VALUES.check(prod(shape))
    return np.empty(shape)
