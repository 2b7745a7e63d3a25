"""What a forecaster is: from the counts as known on a day, and a horizon, to sample paths."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats, Tables
from pendula.errors import Argument, InputError
from pendula.nowcasting import Completed, completed_history
from pendula.observation import MOST_WEEKS, History, reported_weeks, weeks_of

_PATHS, _FEWEST_RUNS, _MOST_RUNS = 100_000, 100, 1000
"""Runs × regions, within these bounds on the runs."""


@dataclass(frozen=True, eq=False)
class Known:
    """The tables as they stood, up to the origin. With a `nowcast`, `history` holds the final
    counts that it expects. `series` are further counts, by name.
    """

    tables: Tables
    history: History
    nowcast: Completed | None
    seed: int
    series: Mapping[str, Cases] = field(default_factory=dict)

    @classmethod
    def of(cls, tables: Tables, away: float, seed: int) -> "Known":
        return cls(tables, *completed_history(tables, away, seed), seed)

    @property
    def origin(self) -> pd.Timestamp:
        return self.history.dates[-1]

    @property
    def usual_runs(self) -> int:
        return usual_runs(len(self.history.regions))

    @cached_property
    def reported(self) -> Floats:
        """The history's weeks as the tables have them, with no nowcast and no repair: `[week, region]`."""
        cases = self.tables.require_cases()
        return reported_weeks(cases, self.history.regions)[cases.dates.get_indexer(weeks_of(self.history.dates))]

    def random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.origin.toordinal(), purpose])

    def paths(self, forecaster: "Forecaster", weeks: int, runs: int) -> "Paths":
        """Drawn once, since a forecast and the scenarios on it ask for the same."""
        if (key := (forecaster, weeks, runs)) not in self._paths:
            self._paths[key] = forecaster(self, weeks, runs)
        return self._paths[key]

    @cached_property
    def _paths(self) -> dict[object, "Paths"]:
        return {}


@dataclass(frozen=True, eq=False)
class Paths:
    """Weekly `counts[run, week, region]` as they might be reported.

    An ensemble also has `means` of the same shape, which lack chance in the counts and the effect of holidays; its
    members' `weights[name][week]`; and `reasons`, as in `Expectation`. A fitted model says if it `converged`.
    """

    counts: Floats
    means: Floats | None = None
    weights: Mapping[str, Floats] = field(default_factory=dict)
    reasons: Mapping[str, Floats] = field(default_factory=dict)
    converged: bool = True


class Forecaster(Protocol):
    def __call__(self, known: Known, weeks: int, runs: int) -> Paths: ...


def usual_runs(regions: int) -> int:
    return int(np.clip(_PATHS // regions, _FEWEST_RUNS, _MOST_RUNS))


def check_horizon(horizon: int) -> int:
    if horizon not in range(1, MOST_WEEKS + 1):
        raise InputError(
            f"A forecast cannot reach {horizon} weeks. Give a {Argument('horizon')} from 1 to {MOST_WEEKS}.",
            argument="horizon",
        )
    return int(horizon)
