"""All the streams of a fit on one clock: one likelihood for optimisers, samplers and filters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from pendula.data import TOTAL, Clock, Floats
from pendula.model import TIME
from pendula.observation.observed import ObservedStream, on_dates
from pendula.observation.reporting import Moments, Tracks

_FREQUENCIES = {"day": "D", "week": "7D", "month": "MS"}
_STEPS_A_DAY = 4
"""Where a delay or a share makes the hour of an event matter. With growth r a day, means then err by r² / 190."""


@dataclass(frozen=True, eq=False)
class Streams:
    """The first of the `series` is the main one: the start follows from it, and the RMSE belongs to it."""

    series: tuple[ObservedStream, ...]

    @property
    def clock(self) -> Clock:
        return self.main.clock

    @property
    def main(self) -> ObservedStream:
        return self.series[0]

    @cached_property
    def main_parts(self) -> tuple[ObservedStream, ...]:
        """Those that add up to the main series: more than one if it is by age."""
        return tuple(stream for stream in self.series if stream.source == self.main.source)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """On which any stream has a row."""
        return pd.DatetimeIndex(reduce(pd.Index.union, (stream.span for stream in self.series)), name="date")

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The regions' ids, and then `total` if a stream has only that."""
        ids = self.main.regions.ids
        return (*ids, TOTAL) if any(stream.is_total for stream in self.series) else ids

    @cached_property
    def record(self) -> tuple[str, ...]:
        """What a run must record."""
        return tuple(dict.fromkeys(name for stream in self.series for name in stream.observation.recorded))

    @cached_property
    def days(self) -> Floats:
        """The model's time at the end of day 0, 1, and so on to the close of the last row."""
        return self.clock.times(self.clock.days(max(stream.days[1].max(initial=1) for stream in self.series)))

    @cached_property
    def times(self) -> Floats:
        """At which a run must report."""
        last = len(self.days) - 1
        return np.interp(np.arange(last * self._steps + 1) / self._steps, np.arange(last + 1), self.days)

    @cached_property
    def values(self) -> Floats:
        """[stream, date, column]: the reports that are taken as they stand, and NaN elsewhere."""
        return self.on_dates([stream.values[None] for stream in self.series])[0]

    @cached_property
    def reported(self) -> Floats:
        """[stream, date, column], as the files have them."""
        rows = [on_dates(stream.cases, self.dates)[None] for stream in self.series]
        return self.on_dates(rows, [self.dates] * len(rows))[0]

    @cached_property
    def cells(self) -> tuple[np.ndarray, ...]:
        """The stream, the date and the column of each term."""
        return np.nonzero(self.on_dates([stream.has_term[None] for stream in self.series])[0] == 1)

    @cached_property
    def is_exact(self) -> np.ndarray:
        """For each term, whether it is not censored."""
        return np.concatenate([np.equal(*stream.terms) for stream in self.series])

    @property
    def shares_in_total(self) -> Floats:
        """[stream, column]: counts add up, and values per head are averaged over people."""
        people = self.main.regions.population
        shares = [
            np.append(people / people.sum() if each.is_per_head else np.ones(len(people)), 1) for each in self.series
        ]
        return np.array(shares)[:, : len(self.columns)]

    def changed(self, change: Callable[[ObservedStream], ObservedStream]) -> "Streams":
        return Streams(tuple(map(change, self.series)))

    def through(self, last: pd.Timestamp) -> "Streams":
        """The same streams with rows that run on, or stop, at `last`."""

        def continued(stream: ObservedStream) -> ObservedStream:
            return replace(stream, span=pd.date_range(stream.span[0], last, freq=_FREQUENCIES[stream.period]))

        return self.changed(continued)

    def moments(self, outputs: Floats, tracks: Tracks) -> list[Moments]:
        """For each stream [run, row, column], from `outputs[run, name in record, time, group, region]` at `times`."""
        found = []
        for stream in self.series:
            due = stream.due(
                [outputs[:, self.record.index(k)] for k in stream.observation.recorded], self.times, tracks
            )
            found.append(stream.moments(stream.in_rows(due, self._steps), tracks, self.days[stream.days[1]]))
        return found

    def with_spreads(self, moments: Sequence[Moments], tracks: Tracks) -> list[Moments]:
        """The same means, with the dispersions and sds of these `tracks`."""
        return [
            own
            if stream.observation.distribution == "binomial"
            else Moments(own.mean, stream.spread(tracks, self.days[stream.days[1]], own.mean))
            for stream, own in zip(self.series, moments, strict=True)
        ]

    def scores(self, terms: Sequence[Moments]) -> Floats:
        """As `ObservedStream.scores`."""
        return np.hstack([each.scores(own) for each, own in zip(self.series, terms, strict=True)])

    def terms(self, moments: Sequence[Moments], *, with_background: bool = True) -> list[Moments]:
        """For each stream [run, term]."""
        found = []
        for stream, own in zip(self.series, moments, strict=True):
            mean, spread = stream.of_terms(own)
            found.append(Moments(mean + stream.distribution.background if with_background else mean, spread))
        return found

    def log_likelihoods(self, terms: Sequence[Moments]) -> Floats:
        """[run, term]"""
        pairs = zip(self.series, terms, strict=True)
        return np.hstack(
            [each.errors(own.spread, each.has_term).log_likelihood(*each.terms, own.mean) for each, own in pairs]
        )

    def residuals(self, terms: Sequence[Moments]) -> Floats:
        """[run, term]"""
        return np.hstack([each.residuals(own) for each, own in zip(self.series, terms, strict=True)])

    def curves(self, moments: Sequence[Moments]) -> Floats:
        """[run, stream, date, column]: the means, in the files' units."""
        return self.on_dates([own.mean * each.unit for each, own in zip(self.series, moments, strict=True)])

    def on_dates(self, rows: Sequence[np.ndarray], dates: Sequence[pd.DatetimeIndex] | None = None) -> Floats:
        """From each stream's [run, row, column], on its own or on these `dates`, to [run, stream, date, column]."""
        whole = np.full((len(rows[0]), len(rows), len(self.dates), len(self.columns)), np.nan)
        for position, (stream, own) in enumerate(zip(self.series, rows, strict=True)):
            columns = slice(-1, None) if stream.is_total else slice(len(stream.regions))
            whole[:, position, self.dates.get_indexer(dates[position] if dates else stream.dates), columns] = own
        return whole

    @cached_property
    def _steps(self) -> int:
        flows = [stream.observation for stream in self.series if stream.is_flow]
        return _STEPS_A_DAY if any(each.timing or TIME in each.names_in_mean for each in flows) else 1
