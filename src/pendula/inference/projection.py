"""Running a fitted model on, day by day, if nothing changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula import limits
from pendula.data import Floats, peak_of
from pendula.errors import InputError
from pendula.inference.objective import Objective
from pendula.observation import reported_cases
from pendula.parallel import map_parts

REPORTED = "reported"
DAYS_AHEAD = 200


def days_of(objective: Objective, days: int) -> pd.DatetimeIndex:
    if not 1 <= days < np.inf:
        raise InputError(f"A projection cannot last {days} days. Give 1 or more.")
    limits.DATES.check(days)
    return objective.observations.clock.days(int(days))


def quantities(objective: Objective) -> tuple[str, ...]:
    model = objective.setup.model
    return (*model.compartments, *([REPORTED] if model.case_flow and REPORTED not in model.compartments else []))


@dataclass(frozen=True, eq=False)
class _Job:
    objective: Objective
    dates: pd.DatetimeIndex
    names: tuple[str, ...]


def daily(objective: Objective, points: Floats, dates: pd.DatetimeIndex, names: tuple[str, ...]) -> Floats:
    """[run, name, date, region], for compartments and for the cases reported each day."""
    parts = [points[batch] for batch in objective.batches(len(points))]
    return np.concatenate(list(map_parts(_daily, _Job(objective, dates, names), parts)))


def _daily(job: _Job, points: Floats) -> Floats:
    objective, model = job.objective, job.objective.setup.model
    record = tuple(name if name in model.compartments else str(model.case_flow) for name in job.names)
    values, reporting = objective.outputs(points, objective.observations.clock.times(job.dates), record)
    for position, name in enumerate(record):
        if name not in model.compartments:
            values[:, position, 1:] = reported_cases(values[:, position], reporting[:, None])
            values[:, position, 0] = np.nan
    return values


def peaks(objective: Objective, points: Floats) -> pd.DataFrame:
    """For each run, the date and size of the peak of the infectious, and whether it `is_later` than was looked."""
    observations, infectious = objective.observations, objective.setup.model.roles.prevalent
    dates = days_of(objective, min(max(365, 6 * (observations.dates[-1] - observations.clock.origin).days), 1500))
    totals = np.concatenate(
        [
            daily(objective, points[batch], dates, infectious).sum(axis=(1, 3))
            for batch in objective.batches(len(points))
        ]
    )
    sizes, days = peak_of(totals)
    return pd.DataFrame({"date": dates[days], "size": sizes, "is_later": days == len(dates) - 1})
