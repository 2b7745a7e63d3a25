"""A user's own model in a backtest: fitted anew to what is known, and run on from its last state."""

from dataclasses import dataclass, replace

import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, InputError
from pendula.forecasting.from_fit import futures_of
from pendula.forecasting.known import Known
from pendula.inference import Fit, Procedure, SavedFit, Specification, fit_of
from pendula.model import Model, ModelLike, load_model

WINDOW = 56
"""Days. Transmission seldom stays the same for longer, and a delayed stream loses its first weeks."""


def model_to_refit(source: ModelLike) -> Model:
    if isinstance(source, Fit | SavedFit):
        raise InputError(
            "A fit has seen the weeks that a backtest forecasts: they are in its values, its start and its "
            f"stages. Give the model that it was made from as {Argument('model')}, and what to fit as "
            f"{Argument('free')}.",
            argument="model",
        )
    return load_model(source)


@dataclass(frozen=True, eq=False)
class Refitter:
    """Each origin brings the tables of the `specification`. The first series, named `observe` if given, is forecast.

    Each fit sees the last `window` days, or all if that is None.
    """

    specification: Specification
    procedure: Procedure
    observe: str | None
    window: int | None

    @classmethod
    def of(cls, given: Specification, procedure: Procedure, observe: str | None, window: int | None) -> "Refitter":
        if window is not None and not (window >= 14 and window % 1 == 0):
            raise InputError(f"{Argument('window')} cannot be {window}. Give 14 days or more.", argument="window")
        is_started = (
            given.initial
            or given.setting.time_zero is not None
            or (given.model.observations and given.model.initial)
            or any(free.name in given.model.roles.infected for free in given.frees)
        )
        return cls(given, procedure, observe, window or (None if is_started else WINDOW))

    @property
    def model(self) -> Model:
        return self.specification.model

    def __call__(self, known: Known, weeks: int, runs: int) -> tuple[Floats, bool]:
        """Paths `[run, week, region]`, and whether the fit converged."""
        first, further = known.tables.first, {each.name: each for each in known.tables.further}
        specification = replace(
            self.specification,
            tables=replace(known.tables, series={self.observe or first.name: first} | further),
            since=None if self.window is None else known.origin - pd.Timedelta(days=self.window - 1),
            seed=known.seed,
        )
        result = fit_of(specification, self.procedure).saved
        futures = futures_of(result.held_at_end(), weeks, runs=runs, seed=known.seed)
        return futures.ahead(futures.streams[0].name)[..., 1:], result.converged

    @property
    def note(self) -> str:
        span = "all counts" if self.window is None else f"the {self.window} days"
        return (
            f"At each origin {self.model.name} is fitted anew to {span} up to it, and its parameters then stay as they "
            "are, covariates too. What you chose with later weeks in mind, such as priors, still flatters it."
        )
