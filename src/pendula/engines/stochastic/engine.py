"""The stochastic engine's settings."""

from dataclasses import dataclass
from math import ceil, prod
from typing import Any, ClassVar

from pendula.data import Floats
from pendula.engines.setup import Setup
from pendula.engines.stochastic.batches import Pace
from pendula.engines.stochastic.runs import Runs, runs_per_batch
from pendula.errors import InputError, require_known

SOLVERS = ("auto", "exact", "leaps")

_SMALL_POPULATION = 1_000
_FEW_EVENTS = 10.0
"""More in a step are left to a leap. Ten take about as long as three leaps, and mean some 30 infected."""
_FEW_INFECTED = 20.0
_VALUES_PER_PART = 2_000_000
_EXACT_RUNS = 16
"""In one part, since each may take a minute."""


@dataclass(frozen=True, kw_only=True)
class Stochastic:
    """The engine that moves whole people at random.

    `exact` takes one event at a time (Gillespie's process) and `leaps` is binomial tau-leaping. `auto` is exact
    for small populations and while events are few, and leaps otherwise. Steps are half a day, and shorter
    while the rates call for it; `step` fixes their length instead.
    """

    solver: str = "auto"
    step: float | None = None
    is_random: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_known(self.solver, SOLVERS, "a solver of the stochastic engine")
        if self.step is not None and not 1e-4 <= self.step <= 1:
            raise InputError(f"The stochastic engine cannot take steps of {self.step:g}. Give one from 0.0001 to 1.")

    def runs_per_part(self, setup: Setup) -> int:
        most = _VALUES_PER_PART // max(len(setup.record) * len(setup.times) * prod(setup.cells), 1)
        return min(runs_per_batch(setup), most, _EXACT_RUNS if self.solver == "exact" else most)

    def start(self, setup: Setup, runs: range) -> Runs:
        return Runs(self, setup, runs)

    def is_exact(self, people: Floats) -> Any:
        return (self.solver == "exact") | ((self.solver == "auto") & (people <= _SMALL_POPULATION))

    def pace(self, days: float = 0.0, by_region: bool = False) -> Pace:
        """No step is longer than a day, if a unit has whole `days`. Few events are counted by run, or `by_region`."""
        steps = 2.0 * max(days, 1) if self.step is None else float(max(days, ceil(1 / self.step - 1e-3)))
        most = max(steps, 1024.0) if self.step is None else steps
        if self.solver != "auto":
            return Pace(steps, most)
        if by_region:
            return Pace(steps, most, few_in_region=_FEW_EVENTS)
        return Pace(steps, most, few_in_run=_FEW_EVENTS, few_infected=_FEW_INFECTED)
