"""A stream's reports day by day, for the particles of a filter, which are resampled in between."""

from collections.abc import Sequence

import numpy as np

from pendula.data import Floats
from pendula.engines import descendants
from pendula.model import TIME
from pendula.observation.delays import falling_due, hazards
from pendula.observation.observed import ObservedStream
from pendula.observation.reporting import Moments, Tracks
from pendula.observation.streams import Streams

_LOST_REPORTS = 1e-6
"""Particles forget the far tail of a delay, up to this share."""


class Tally:
    """What each particle has counted: in the open row, in an open sum of rows, and on a ring of days to come."""

    def __init__(self, stream: ObservedStream, streams: Streams, tracks: Tracks, random: np.random.Generator) -> None:
        self.stream, self.streams, self.tracks, self.random = stream, streams, tracks, random
        self.outputs = [streams.record.index(name) for name in stream.observation.recorded]
        self.opens, self.rows = set(stream.days[0].tolist()), {day: k for k, day in enumerate(stream.days[1].tolist())}
        self.lags = np.ones((1, 1, 1))
        if stream.observation.timing:
            lags = self._lags(len(streams.days))
            self.lags = lags[:, : 1 + (lags.cumsum(axis=1) < 1 - _LOST_REPORTS).sum(axis=1).max()]
        names = stream.observation.names
        self.is_steady = TIME not in names and all(len(tracks[name].times) == 1 for name in names)
        self.shares = stream.shares(tracks, streams.days[1:2])
        self.spread: Floats | None = None
        self.in_row: Floats | None = None
        self.in_sum: Floats | None = None
        self.to_come: Floats | None = None

    def can_wait(self, day: int) -> bool:
        """Whether this day's events may be counted with the next day's."""
        return self.is_steady and not (self.stream.observation.timing or day in self.rows or day in self.opens)

    def after(self, day: int, recorded: Sequence[Floats], tracks: Tracks) -> Moments | None:
        """Take in this day's `outputs`, each [run, copy, group, region]. Returns the moments of a row that closes."""
        stream, times = self.stream, self.streams.days[max(day - 1, 0) : day + 1]
        if not (day in self.rows or (stream.is_flow and day)):
            return None
        if tracks is not self.tracks or not self.is_steady:
            self._look_up(tracks, times)
        counted = stream.counted(recorded, self.shares)
        if stream.is_flow:
            counted = self._due(day, counted) if stream.observation.timing else counted
            counted = counted if self.in_row is None else counted + self.in_row
            self.in_row = None if day in self.opens else counted
        if day not in self.rows:
            return None
        moments = stream.moments(counted, tracks, times[-1:], self.rows[day], self.spread)
        self.spread = None if stream.observation.uses_mean else moments.spread
        return moments

    def log_likelihood(self, day: int, moments: Moments) -> Floats | None:
        """[run, copy, column] for the terms that end with this day's row, if any."""
        stream, row = self.stream, self.rows[day]
        if stream.has_sums:
            sums = np.array([moments.mean, stream.distribution(moments.spread).summand(moments.mean)])
            self.in_sum = sums if self.in_sum is None else sums + self.in_sum * (stream.limits.first[row:] < row).any(0)
            moments = Moments(self.in_sum[0], stream.distribution.spread_of_sum(*self.in_sum))
        if not stream.has_term[row].any():
            return None
        errors = stream.errors(moments.spread, row)
        return errors.log_likelihood(stream.limits.low[row], stream.limits.high[row], moments.mean)

    def reorder(self, ancestors: np.ndarray) -> None:
        def reordered(values: Floats | None) -> Floats | None:
            if values is None:
                return None
            return descendants(values.reshape(-1, len(ancestors), 1, values.shape[-1]), ancestors).reshape(values.shape)

        self.in_row, self.in_sum, self.to_come = map(reordered, (self.in_row, self.in_sum, self.to_come))

    def _lags(self, count: int) -> Floats:
        return self.stream.lags(self.tracks, 1 / self.streams.clock.unit_days, count)

    def _look_up(self, tracks: Tracks, times: Floats) -> None:
        """The shares and the delay for the day between `times`."""
        stream, timing, before, self.tracks = self.stream, self.stream.observation.timing, self.tracks, tracks
        self.shares = stream.shares(tracks, times.mean(keepdims=True) if stream.is_flow else times[-1:])
        self.spread = None
        if timing and any(tracks[name] is not before[name] for name in timing.parameters):
            self.lags = self._lags(self.lags.shape[1])

    def _due(self, day: int, counted: Floats) -> Floats:
        length = self.lags.shape[1]
        if self.to_come is None:
            self.to_come = np.zeros((length, *counted.shape))
        if self.stream.observation.has_trials:
            # Its trials are whole events, which wait under the day of the event. Drawing each day whether they come,
            # rather than the whole delay at once, lets the copies of a resampled particle differ.
            self.to_come[day % length] = counted
            chances = hazards(self.lags)[:, (day - np.arange(length)) % length].swapaxes(0, 1)
            drawn = falling_due(self.to_come.swapaxes(0, 1), chances[:, :, None], self.random)
            self.to_come -= drawn.swapaxes(0, 1)
            return drawn.sum(axis=1)
        self.to_come += np.roll(self.lags, day, axis=1).swapaxes(0, 1)[:, None, :, None] * counted
        due = self.to_come[day % length].copy()
        self.to_come[day % length] = 0
        return due
