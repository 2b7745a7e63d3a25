"""What was known at a forecast's origin, and the sample paths that the trained forecaster draws from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pendula.data import Floats, Period, Regions, Tables, per_head
from pendula.errors import Argument, InputError, listed
from pendula.forecasting.evidence import further_weeks, monthly_panel, monthly_values, weekly_panel
from pendula.forecasting.hub import dates_ahead
from pendula.forecasting.network.adapting import WEEKS_REPLAYED
from pendula.forecasting.network.features import WEEKS_READ
from pendula.forecasting.network.panel import MIDDLES_OF_MONTHS, YEAR
from pendula.forecasting.network.predicting import Members, Predictor
from pendula.forecasting.network.weights import LONGEST, Weights
from pendula.forecasting.peaks import season_of
from pendula.nowcasting import Present, still_reporting
from pendula.observation import History, weekly_totals, weeks_of

WEEKS = 4
"""The usual horizon."""
FARTHEST: dict[Period, int] = {"week": LONGEST, "month": len(MIDDLES_OF_MONTHS)}
STEPS_OF_A_YEAR: dict[Period, int] = {"week": YEAR, "month": 12}

_PATHS, _FEWEST_RUNS, _MOST_RUNS = 100_000, 100, 1000
"""Runs × regions, within these bounds on the runs."""
_WEEKS_SCREENED = 56
"""Only these are screened for gaps, backlogs and slips, so that a long history costs no more than a short one."""
_FEWEST_STEPS = 12
_MOST_ILL = 0.4
"""The share of a region that can fall ill in one week or month."""


@dataclass(frozen=True, eq=False)
class Known:
    """`tables` lack the regions that have stopped reporting. Monthly values have no `present`: no trend, and no R.

    All values are in the series' own unit. A step is a week or a month.
    """

    tables: Tables
    weekly: Present | None
    weights: Weights
    seed: int
    remarks: tuple[str, ...]
    all_years: Tables

    @classmethod
    def of(cls, tables: Tables, weights: Weights, away: float, seed: int) -> "Known":
        all_years, tables = tables, _last_weeks(tables, WEEKS_READ + WEEKS_REPLAYED)
        if period_of(tables) == "week":
            # The effect of holidays takes years to learn.
            present = Present.of(tables if tables.first.holidays else _last_weeks(tables, _WEEKS_SCREENED), away, seed)
            tables = tables.in_regions(present.history.regions.ids) if present.stopped else tables
            return cls(tables, present, weights, seed, present.history.notes, all_years)
        reporting, stopped = still_reporting(tables)
        lacking = f"Reports have stopped in {listed(stopped)}. There is no forecast for them, and the total lacks them."
        return cls(reporting, None, weights, seed, (lacking,) if stopped else (), all_years)

    @property
    def present(self) -> Present:
        if self.weekly is None:
            raise InputError(
                "Trends, R, scenarios and hubs need values by day or by week, but these are monthly.", argument="cases"
            )
        return self.weekly

    @property
    def period(self) -> Period:
        return period_of(self.tables)

    @property
    def regions(self) -> Regions:
        return self.tables.require_regions()

    @property
    def usual_runs(self) -> int:
        return usual_runs(self.regions)

    @property
    def origin(self) -> pd.Timestamp:
        return self.past.index[-1]

    @cached_property
    def past(self) -> pd.DataFrame:
        """The final values to expect of the steps up to the origin, by their last day, the total first."""
        if self.weekly is None:
            months = monthly_values(self.tables)
            return pd.DataFrame(self.with_total(months.ffill().fillna(0).to_numpy()), months.index)
        history = self.weekly.history
        values = np.vstack([self.earlier, history.in_unit(weeks_of(history.final).clip(0))[:, 1:]])
        values = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
        return pd.DataFrame(
            self.with_total(values), pd.date_range(end=history.dates[-1], periods=len(values), freq="7D")
        )

    @cached_property
    def earlier(self) -> Floats:
        """`[week, region]`: the weeks before the `present`'s history, as reported, and NaN where that tells nothing."""
        cases, first = self.tables.require_cases(), weeks_of(self.present.history.dates)[0]
        if cases.dates[0] > (last := first - pd.Timedelta(weeks=1)):
            return np.empty((0, len(cases.ids)))
        weeks = weekly_totals(cases.between(end=last), self.regions).values
        return np.where(weeks >= 0, weeks, np.nan)[np.logical_or.accumulate((weeks >= 0).any(axis=1))]

    @cached_property
    def season(self) -> pd.DatetimeIndex | None:
        return season_of(self.past[0], STEPS_OF_A_YEAR[self.period])

    @cached_property
    def predictor(self) -> Predictor:
        shares = shares_in_total(self.tables)
        panel = weekly_panel(self.weekly, self.earlier, shares) if self.weekly else monthly_panel(self.tables, shares)
        further = {each.name: further_weeks(each, self.regions, panel) for each in self.tables.further}
        return Predictor(Members(self.weights, panel), further)

    def paths(self, steps: int, runs: int, predictor: Predictor | None = None) -> Floats:
        """`[run, step, region]` as they might be reported."""
        paths, cases = (predictor or self.predictor).paths(steps, runs, self.random(0)), self.tables.require_cases()
        if self.weekly and self.weekly.nowcast and cases.period == "day":
            paths *= self.weekly.nowcast.carried_forward(runs, steps)
        paths *= self.holiday_factors(steps)[:, None]
        if self.weekly and (late := self.weekly.late):
            # In a third of the runs the last week was too low, and with it the growth that carries on.
            lateness = self.random(1).uniform(-2, 1, (runs, 1, 1)).clip(0)
            paths *= late.shortfall ** (lateness * np.cumsum(0.6 ** np.arange(steps + 1))[1:, None])
        if self.weekly and cases.is_of_people:
            paths = self._with_what_is_hidden(paths, self.weekly.history)
        if cases.is_of_people:
            return paths.clip(0, _MOST_ILL * self.regions.population).round()
        return paths.clip(0, 100 if cases.counts == "percent" else np.inf)

    def _with_what_is_hidden(self, paths: Floats, history: History) -> Floats:
        """The network sees neither lumps nor the noise of censored counts."""
        if history.lumps[-1].any():
            # In a fifth of the runs, a lump on the last day was the start of a rise.
            rise = 1 + history.lumps[-1] / (history.dated[-1] - history.lumps[-7:].sum(axis=0)).clip(1)
            paths = paths * np.where(self.random(4).random((len(paths), 1, 1)) < 0.2, rise, 1)
        if (is_censored := history.scatter[-1] > 0).any():
            noise = self.random(5).standard_normal((paths.shape[1], len(paths), len(is_censored))).swapaxes(0, 1)
            paths = paths + noise * np.sqrt(history.variance[-1]) * is_censored
        return paths

    def holiday_factors(self, steps: int) -> Floats:
        """On the reports of each step."""
        return self.weekly.history.holidays_ahead[:steps] if self.weekly else np.ones(steps)

    def with_total(self, values: Floats) -> Floats:
        return np.concatenate([values @ shares_in_total(self.tables)[:, None], values], axis=-1)

    def dates_ahead(self, steps: int) -> pd.DatetimeIndex:
        return dates_ahead(self.origin, steps, self.period)

    def week_up_to(self, end: pd.Timestamp, runs: int) -> Floats:
        """`[run, 1 + region]`: a past week as reported, or as the nowcast has it."""
        history, nowcast, days = self.present.history, self.present.nowcast, (end - self.origin).days
        week = history.final[None, days - 1].repeat(runs, axis=0)
        if nowcast and -days < (ratios := nowcast.weekly_ratios(runs)).shape[1]:
            week = np.maximum((week + 1) * ratios[:, days - 1, 1:] - 1, 0)
        return history.in_unit(week)

    def random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.origin.toordinal(), purpose])

    def notes(self, steps: int) -> list[str]:
        notes, regions = list(self.remarks), self.regions
        if self.weekly and self.tables.commuting is None and self.weekly.history.neighbours.residence is not None:
            notes.append("There are no commuters, so the forecast for each region draws on the regions near it.")
        if len(self.past) < _FEWEST_STEPS:
            notes.append(f"With {len(self.past)} {self.period}s of cases, the forecast rests on other epidemics.")
        effects = self.holiday_factors(steps) - 1
        if changed := [f"{effects[k]:+.0%} in week {k + 1}" for k in np.flatnonzero(np.abs(effects) >= 0.02)]:
            notes.append(f"Holidays are expected to change the reports by {listed(changed)}.")
        is_crowded = self.past.to_numpy()[-1, 1:] > 0.1 * regions.population + 0.5
        if self.tables.subject.is_of_people and is_crowded.any():
            notes.append(
                f"The last {self.period}'s count is more than a tenth of the population in "
                f"{listed([regions.ids[k] for k in np.flatnonzero(is_crowded)])}, which limits the forecast there. "
                "Check the populations, and that the counts are new cases."
            )
        return notes


def _last_weeks(tables: Tables, weeks: int) -> Tables:
    dates = tables.require_cases().dates
    return tables.between(start) if dates[0] < (start := dates[-1] - pd.Timedelta(days=7 * weeks - 1)) else tables


def period_of(tables: Tables) -> Period:
    """The step of a forecast."""
    return "month" if tables.require_cases().period == "month" else "week"


def shares_in_total(tables: Tables) -> Floats:
    """Counts add up. The total of percentages or levels is their mean, weighted by population."""
    people = tables.require_regions().population
    return np.ones(len(people)) if tables.subject.is_of_people else people * per_head(people.sum(keepdims=True))


def usual_runs(regions: Regions) -> int:
    return int(np.clip(_PATHS // len(regions), _FEWEST_RUNS, _MOST_RUNS))


def check_horizon(horizon: int, period: Period = "week") -> int:
    if horizon not in range(1, FARTHEST[period] + 1):
        raise InputError(
            f"A forecast cannot reach {horizon} {period}s. Give a {Argument('horizon')} from 1 to {FARTHEST[period]}.",
            argument="horizon",
        )
    return int(horizon)
