"""The reports that runs would give, through the observation model and with those that are still on their way.

Their events begin before the runs do, in the history that their draws bring.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from pendula.data import Floats, Period, per_head
from pendula.engines import Setup
from pendula.errors import Argument
from pendula.model import Model, Observation, summands
from pendula.observation import MISSED_REPORTS, RESIDENTS_PER_VALUE, Moments, Stream, Tracks


@dataclass(frozen=True, eq=False)
class StreamFormat:
    """What the rows of one stream are like. A series that the model does not declare brings its `observation`.

    `parts` has the age groups that each of its rows counted, or none if it counted all together. Declared normal errors
    may be in the unit of a kind of value `per_head`. With `is_total`, the errors are those of all regions together.
    """

    period: Period = "day"
    weekdays: Floats | None = None
    observation: Observation | None = None
    parts: tuple[tuple[int, ...], ...] = ((),)
    per_head: str | None = None
    is_total: bool = False

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "StreamFormat":
        weekdays, observation = content["weekdays"], content["observation"]
        return cls(
            content["period"],
            None if weekdays is None else np.array(weekdays, float).reshape(7),
            observation and Observation(**observation),
            tuple(tuple(map(int, groups)) for groups in content["parts"]),
            content.get("per_head"),
            bool(content.get("is_total")),
        )


def streams_in(model: Model, forms: Mapping[str, StreamFormat]) -> tuple[Stream, ...]:
    """Without data: those that have `forms`, and then the model's other observations, in daily rows.

    Shares are left out, since nobody knows how many will be tested, and so is all else that does not add up.
    """
    streams = []
    for name in dict.fromkeys([*forms, *model.observations]):
        form = forms.get(name, StreamFormat())
        observation = form.observation or model.observations[name]
        stream = Stream(
            name=name,
            observation=observation,
            is_flow=summands(observation.recorded[0])[0] in model.flows,
            period=form.period,
            weekdays=form.weekdays,
            measure=form.per_head if form.per_head in ("percent", "level") else None,
        )
        streams.append(stream)
    return tuple(stream for stream in streams if stream.is_additive)


@dataclass(frozen=True, eq=False)
class Reporter:
    """Reads `outputs[run, name in the setup's record, time, group, region]` at the evenly spaced times of `setup`.

    `history` and `known_from` are as in `Draws`, the former at `history_times`. Its events keep the shares and delays
    of the `fitted` parameters.
    """

    setup: Setup
    streams: tuple[Stream, ...]
    history: Mapping[str, Floats] = field(default_factory=dict)
    history_times: Floats = field(default_factory=lambda: np.zeros(1))
    fitted: Tracks = field(default_factory=dict)
    known_from: Mapping[str, float] = field(default_factory=dict)

    @property
    def record(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for stream in self.streams for name in stream.observation.recorded))

    def of_runs(self, runs: Sequence[int]) -> "Reporter":
        history = {name: values[list(runs)] if len(values) > 1 else values for name, values in self.history.items()}
        fitted = {name: track.of_runs(runs) for name, track in self.fitted.items()}
        return replace(self, setup=self.setup.of_runs(runs), history=history, fitted=fitted)

    @cached_property
    def earlier(self) -> Floats:
        """The times before the runs begin, on their grid and as far as the history reaches."""
        start, width = self.setup.times[0], self._width
        return start - width * np.arange(round((self.history_times[-1] - self.history_times[0]) / width), 0, -1)

    def before(self, name: str) -> Floats:
        """[run, time, group, region]: what would have been recorded at the `earlier` times."""
        if not len(self.earlier):
            return np.zeros((self.setup.runs, 0, *self.setup.cells))
        line = make_interp_spline(self.history_times, self.history[name], k=1, axis=1)
        return line(np.maximum(self.earlier, self.history_times[0]))

    def counted(
        self, stream: Stream, outputs: Floats, tracks: Tracks | None = None, random: np.random.Generator | None = None
    ) -> Floats:
        """As `Stream.due`, for each step from the first of the `earlier` times on."""
        times = np.append(self.earlier, self.setup.times)
        parts = [(self.before(name), outputs[:, self.setup.record.index(name)]) for name in stream.observation.recorded]
        due = stream.due(
            [np.hstack([0 * before, ahead]) for before, ahead in parts], times, tracks or self.setup.tracks, random
        )
        if len(self.earlier):
            due = due + stream.due(
                [np.hstack([before, 0 * ahead]) for before, ahead in parts], times, self.fitted, random
            )
        return due[:, :, 1:]

    def lacks_reports(self, stream: Stream, times: Floats) -> np.ndarray:
        """Whether a noticeable share of its delay reaches from each of `times` back to events that are unknown."""
        known = max((self.known_from[k] for k in stream.observation.recorded if k in self.known_from), default=None)
        first = np.append(self.earlier, self.setup.times)[0]
        if stream.observation.timing is None or (known is None and first < self._width / 2):
            return np.zeros(len(times), bool)
        known = first if known is None else max(known, first)
        steps = np.maximum(np.round((times - known) / self._width), 0).astype(int)
        lags = stream.lags(self.fitted or self.setup.tracks, self._width, steps.max(initial=0) + 1)
        return lags.mean(axis=0).cumsum(axis=0).min(axis=1)[steps] < 1 - MISSED_REPORTS

    @property
    def warnings(self) -> list[str]:
        warnings, times = [], self.setup.times
        way_out = "Fit a first series that begins earlier" if len(self.earlier) else "Begin the fit earlier"
        for stream in self.streams:
            if steps := int(self.lacks_reports(stream, times[:-1]).sum()):
                warnings.append(
                    f"Up to {self.setup.model.time_unit} {np.ceil(steps * self._width):,.0f}, the counts of "
                    f"{stream.name} are too low: their delay reaches back to events that the fit does not know. "
                    f"{way_out}, or give the outbreak's start with {Argument('initial')} and {Argument('time_zero')}."
                )
        return warnings

    def expected(self, stream: Stream, outputs: Floats, tracks: Tracks | None = None) -> Floats:
        """[run, step, group, region] from the start of the runs on, without noise or a weekly rhythm."""
        parts = [replace(stream, groups=(group,)) for group in range(self.setup.cells[0])]
        return np.stack([self.counted(each, outputs, tracks)[0, :, len(self.earlier) :] for each in parts], axis=2)

    def weeks(
        self, stream: Stream, form: StreamFormat, outputs: Floats, last: pd.Timestamp, random: np.random.Generator
    ) -> Floats:
        """[run, week, region] as it might be reported, for daily steps up to `last`: a flow's sum or a mean of people.

        The first weeks are those of the history, from time 0 on. Daily rows have their noise day by day, and longer
        ones once a week.
        """
        counted, is_daily = self.counted(stream, outputs, random=random), stream.period == "day"
        unfitted = int((self.earlier < -self._width / 2).sum())
        count, days = (counted.shape[2] - unfitted) // 7, 7 if is_daily else 1
        counted = counted[:, :, -7 * count :]
        if not is_daily:
            by_week = counted.reshape(*counted.shape[:2], count, 7, -1)
            counted = by_week.sum(axis=3) if stream.is_flow else by_week[:, :, :, -1]
        closes = np.append(self.earlier, self.setup.times)[::-1][: 7 * count : 7 // days][::-1]
        weekdays = pd.date_range(end=last, periods=len(closes)).day_of_week
        mean, people, shares = counted[0] * stream.rhythm(weekdays), self.setup.regions.population, np.ones(1)
        if form.is_total:  # its noise is drawn once, and divided among the regions
            shares = mean * per_head(mean.sum(axis=2, keepdims=True))
            mean, people, counted = (each.sum(axis=-1, keepdims=True) for each in (mean, people, counted))
        unit = people / RESIDENTS_PER_VALUE[form.per_head] if form.per_head else np.ones(1)
        mean = mean * per_head(unit)
        spread = counted[1] if stream.observation.has_trials else stream.spread(self.setup.tracks, closes, mean)
        rows = stream.drawn(Moments(*np.broadcast_arrays(mean, spread)), random) * unit * shares
        return rows.reshape(len(rows), count, days, -1).sum(axis=2) / (1 if stream.is_flow else days)

    @property
    def _width(self) -> float:
        return float(np.diff(self.setup.times).mean())
