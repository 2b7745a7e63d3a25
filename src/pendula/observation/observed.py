"""A stream joined to its data, and the terms that it adds to a likelihood.

A row's mean is the reports that fall due in its window, times the weekday's factor and the share of the final count
that is in by now. Given the epidemic the rows are independent. A term is one row, or the sum of several, that is known
exactly or to lie between two limits. Distributions of counts take people, and the normal takes the file's own unit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pendula.data import TOTAL, Cases, Clock, Floats, Regions
from pendula.observation.artefacts.screening import Screened
from pendula.observation.distributions import BetaBinomial, Distribution
from pendula.observation.reporting import RESIDENTS_PER_VALUE, Moments, Stream, Tracks

_HIGHEST_DENSITY = 30.0
"""Above the logarithm of any."""
_LEAST_SHARE = 1e-12
"""Keeps a stray find possible where the model has none, and a stray miss where it has all."""
_LEAST_COMPLETE = 0.2
"""A count of which less is in says too little about the final one to place a start by."""


class Limits(NamedTuple):
    """[row, column]: the rows from `first` on add up to between `low` and `high`. NaN where no term ends."""

    low: Floats
    high: Floats
    first: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedStream(Stream):
    """`screened` has a column for each of the `regions`, or one for their total, and may begin before the `span`.

    The model is compared with the rows of the span that open `first_day` days or more after time 0, but not with the
    first if that `gives_start`. `completeness` and, of a share, the numbers `tested` are by date and column.
    """

    label: str
    screened: Screened
    regions: Regions
    span: pd.DatetimeIndex
    clock: Clock
    completeness: pd.DataFrame | None = None
    tested: pd.DataFrame | None = None
    first_day: int = 0
    gives_start: bool = False

    @property
    def cases(self) -> Cases:
        return self.screened.reported

    @property
    def is_total(self) -> bool:
        return self.cases.ids == (TOTAL,) != self.regions.ids

    @property
    def is_running_total(self) -> bool:
        return self.is_flow and self.cases.counts == "prevalence"

    @property
    def is_per_head(self) -> bool:
        return self.cases.counts in RESIDENTS_PER_VALUE

    @cached_property
    def population(self) -> Floats:
        return self.regions.population.sum(keepdims=True) if self.is_total else self.regions.population

    @cached_property
    def per_person(self) -> Floats:
        """[column]: what one person adds to a value. An expression that is not additive gives a measure as it is."""
        if (residents := RESIDENTS_PER_VALUE.get(self.cases.counts)) and (self.is_additive or not self.measure):
            return residents / np.where(self.population > 0, self.population, residents)
        return np.ones(len(self.population))

    @cached_property
    def unit(self) -> Floats:
        """[column]: the value that one unit of the likelihood stands for."""
        return self.per_person if self.distribution.is_for_counts else np.ones(len(self.population))

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """Of the rows that the model is compared with."""
        return self.span[self._days(self.span)[0] >= self.first_day]

    @cached_property
    def days(self) -> np.ndarray:
        """[opening or closing, row], in days after time 0."""
        return self._days(self.dates) * [[not self.is_running_total], [1]]

    @cached_property
    def values(self) -> Floats:
        """[row, column]: the reports that are taken as they stand, and NaN elsewhere."""
        values = np.where(self._is_usable, on_dates(self.screened.trusted, self.dates), np.nan)
        return np.where(values < 0, np.nan, values) if self.distribution.is_for_counts else values

    @cached_property
    def limits(self) -> Limits:
        low, high, first = self.values.copy(), self.values.copy(), np.indices(self.values.shape)[0]
        if len(bounded := self.cases.bounded):
            begins, ends = (self.dates.get_indexer(bounded[end]) for end in ("first", "last"))
            columns = self.cases.bounded_cells()[2]
            kept = np.flatnonzero((begins >= 0) & (ends >= 0))
            kept = kept[self._is_usable[begins[kept], columns[kept]] & self._is_usable[ends[kept], columns[kept]]]
            kept = kept[(bounded["high"].to_numpy()[kept] >= 0) | (not self.distribution.is_for_counts)]
            cells = ends[kept], columns[kept]
            low[cells], high[cells] = bounded[["low", "high"]].to_numpy()[kept].T
            first[cells] = begins[kept]
        return Limits(low / self.unit, high / self.unit, first)

    @cached_property
    def has_term(self) -> np.ndarray:
        """[row, column]"""
        return ~np.isnan(self.limits.low)

    @cached_property
    def has_sums(self) -> bool:
        return bool((self.limits.first != np.arange(len(self.dates))[:, None]).any())

    @cached_property
    def terms(self) -> tuple[Floats, Floats]:
        """The low and the high limit of each."""
        return self.limits.low[self.has_term], self.limits.high[self.has_term]

    @cached_property
    def final_values(self) -> Floats:
        """[date, column] for all the `cases`: the best guess of each final value, to derive a start from."""
        cases = self.cases
        values = self.screened.repaired.values.copy()
        for first, last, column, low, high in zip(
            *cases.bounded_cells(), cases.bounded["low"], cases.bounded["high"], strict=True
        ):
            weights = self.rhythm(cases.dates.day_of_week[first : last + 1])[:, 0] + 1e-9
            values[first : last + 1, column] = ((low + high) / 2 if high < np.inf else low) * weights / weights.sum()
        values[np.isnan(values) & (self.rhythm(cases.dates.day_of_week) == 0)] = 0
        shares = self._completeness_on(cases.dates)
        return values / np.where(shares >= _LEAST_COMPLETE, shares, np.nan)

    def windows(self, dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        return windows_of(self.cases, self.is_flow, dates)

    def mean_delay(self, tracks: Tracks) -> float:
        """In days, at the values of time 0."""
        timing = self.observation.timing
        return float(self._along(timing.mean, tracks, np.zeros(1)).mean()) * self.clock.unit_days if timing else 0.0

    def in_rows(self, due: Floats, steps_a_day: int) -> Floats:
        """From what is `due` in each step since time 0 to [kind, run, row, region]."""
        opens, closes = self.days * steps_a_day
        if not self.is_flow or (closes - opens == 1).all():
            return due[:, :, closes]
        totals = due.cumsum(axis=2)
        return totals[:, :, closes] - totals[:, :, opens]

    def moments(
        self,
        counted: Floats,
        tracks: Tracks,
        times: Floats,
        rows: int | slice = slice(None),
        spread: Floats | None = None,
    ) -> Moments:
        """Of these rows, which close at `times`, in the likelihood's unit. The `spread` may be known already."""
        counted = counted.sum(axis=-1, keepdims=True) if self.is_total else counted
        mean = counted[0] if self.is_additive else self.evaluated(counted, self.population, tracks, times)
        if self.tested is None:
            mean = (mean + self._before if self.is_running_total else mean) * self._factors[rows]
        else:
            mean = self._trials[rows] * np.clip(mean, _LEAST_SHARE, 1 - _LEAST_SHARE)
        if self.observation.distribution != "binomial":
            return Moments(mean, self.spread(tracks, times, mean) if spread is None else spread)
        if self.tested is None:
            return Moments(mean, counted[1] + self._before if self.is_running_total else counted[1])
        return Moments(mean, self._trials[rows] + np.zeros(mean.shape))

    def errors(self, spread: Floats, cells: Any = ...) -> Distribution:
        return (
            BetaBinomial(spread, self._trials[cells])
            if self.distribution is BetaBinomial
            else self.distribution(spread)
        )

    @cached_property
    def _trials(self) -> Floats:
        """[row, column], and 0 where they are unknown."""
        assert self.tested is not None
        return self.tested.reindex(self.dates).fillna(0.0).to_numpy()

    def of_terms(self, moments: Moments) -> Moments:
        """From [run, row, column] to [run, term]."""
        mean, spread = moments
        if self.has_sums:
            parts = np.array([mean, self.distribution(spread).summand(mean)])
            totals = np.pad(parts.cumsum(axis=2), [(0, 0), (0, 0), (1, 0), (0, 0)])
            sums = np.maximum(totals[:, :, 1:] - np.take_along_axis(totals, self.limits.first[None, None], 2), parts)
            mean, spread = sums[0], self.distribution.spread_of_sum(*sums)
        is_plain = spread.shape[1:] == (1, 1)
        spread = spread[:, 0] if is_plain else np.broadcast_to(spread, mean.shape)[:, self.has_term]
        return Moments(mean[:, self.has_term], spread)

    def residuals(self, terms: Moments) -> Floats:
        """[run, term]: deviance residuals. A censored term's square is −2 log P."""
        low, high = self.terms
        with np.errstate(all="ignore"):
            residuals = self.errors(terms.spread, self.has_term).residuals(low, terms.mean)
        if (is_censored := low < high).any():
            mean, spread = (each[:, is_censored] for each in np.broadcast_arrays(*terms))
            chances = self.distribution(spread).log_likelihood(low[is_censored], high[is_censored], mean)
            residuals[:, is_censored] = np.sqrt(-2 * np.minimum(chances, 0))
        return residuals

    def spread_residuals(self, terms: Moments) -> Floats:
        """[run, term]: their squares add to the deviance what −2 log-likelihood has besides, up to a constant.

        Least squares needs them where the spread moves (McCullagh and Nelder 1989, section 10.5).
        """
        (low, high), highest = self.terms, 1.0 if self.distribution.is_for_counts else _HIGHEST_DENSITY
        errors = self.errors(terms.spread, self.has_term)
        saturated = errors.log_likelihood(low, low, errors.best_mean(low) + np.zeros(terms.mean.shape))
        with np.errstate(invalid="ignore"):
            return np.sqrt(2 * (highest - np.where(low < high, 0, saturated)))

    def scores(self, terms: Moments) -> Floats:
        """[2, term] for one run: the log-likelihood's derivative by each mean, and its Fisher information."""
        (low, high), mean, errors = self.terms, terms.mean[0], self.errors(terms.spread[0], self.has_term)
        scores = errors.scores(low, mean)
        information = scores[1]
        if (is_censored := low < high).any():
            step = 0.01 * np.minimum(information**-0.5, mean if self.distribution.is_for_counts else np.inf)
            down, level, up = errors.log_likelihood(low, high, mean + step * [[-1], [0], [1]])
            curvature = np.clip((2 * level - up - down) / step**2, 0, information)
            scores[:, is_censored] = np.array([(up - down) / (2 * step), curvature])[:, is_censored]
        return scores

    @cached_property
    def _is_usable(self) -> np.ndarray:
        is_usable = (self._completeness_on(self.dates) > 0) & (self.population > 0)
        if self.tested is not None:
            is_usable = is_usable & (self._trials > 0)
        is_usable[: int(self.gives_start)] = False
        return is_usable

    @cached_property
    def _factors(self) -> Floats:
        """[row, column]: from the people who are reported in the end to the likelihood's unit."""
        shares = self._completeness_on(self.dates)
        shares = np.where(shares > 0, shares, 1)  # a distrusted row has no term, and its curve shows the final count
        return self.rhythm(self.dates.day_of_week) * shares * self.per_person / self.unit

    @cached_property
    def _before(self) -> Floats:
        """[column]: a running total at time 0."""
        earlier = self.screened.repaired.values[self.windows(self.cases.dates)[1] <= self.clock.origin]
        return np.fmax.reduce(earlier, axis=0, initial=0.0)

    def _completeness_on(self, dates: pd.DatetimeIndex) -> Floats:
        if self.completeness is None:
            return np.ones((len(dates), 1))
        return self.completeness.reindex(dates).fillna(1.0).to_numpy()

    def _days(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return (np.array(self.windows(dates)) - self.clock.origin.to_datetime64()) // np.timedelta64(1, "D")


def windows_of(cases: Cases, is_flow: bool, dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """When the period of each row opens and closes. A compartment's takes no time."""
    if not is_flow:
        return dates, dates
    if cases.period == "month" and cases.counts != "incidence7":
        return dates, dates + pd.DateOffset(months=1)
    return dates - pd.Timedelta(days=7 if cases.counts == "incidence7" or cases.period == "week" else 1), dates


def on_dates(cases: Cases, dates: pd.DatetimeIndex) -> Floats:
    """[date, region], and NaN on the dates that the cases lack."""
    rows = cases.dates.get_indexer(dates)
    return np.where(rows[:, None] < 0, np.nan, cases.values[rows])
