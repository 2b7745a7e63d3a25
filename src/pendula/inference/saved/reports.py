"""The reports that runs would give, through the observation model and with those that are still on their way.

A step's expected reports are Σ share(s) · events(s) · P(s + delay falls in the step), as in `observation/streams.py`.
The sum begins before the runs do, in the trail that their draws bring.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from pendula.data import Cases, Floats, Period
from pendula.engines import Setup
from pendula.model import Model, Observation, summands
from pendula.observation import Moments, Screened, Stream, Tracks, delayed


@dataclass(frozen=True, eq=False)
class RowForm:
    """What the rows of one stream are like. A series that the model does not declare brings its `observation`.

    `parts` has the age groups that each of its rows counted, or none if it counted all together.
    """

    period: Period = "day"
    weekdays: Floats | None = None
    observation: Observation | None = None
    parts: tuple[tuple[int, ...], ...] = ((),)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "RowForm":
        weekdays, observation = content["weekdays"], content["observation"]
        return cls(
            content["period"],
            None if weekdays is None else np.array(weekdays, float).reshape(7),
            observation and Observation(**observation),
            tuple(tuple(map(int, groups)) for groups in content["parts"]),
        )


def streams_in(model: Model, forms: Mapping[str, RowForm]) -> tuple[Stream, ...]:
    """Without data: those that have `forms`, and then the model's other observations, in daily rows."""
    streams = []
    for name in dict.fromkeys([*forms, *model.observations]):
        form = forms.get(name, RowForm())
        observation = form.observation or model.observations[name]
        is_flow, empty = summands(observation.of)[0] in model.flows, Cases([0], [""], [[np.nan]], period=form.period)
        screened = Screened(empty, empty, empty)
        streams.append(Stream(name, name, is_flow, screened, np.ones(1), form.weekdays, observation=observation))
    return tuple(streams)


@dataclass(frozen=True, eq=False)
class Reporter:
    """Reads `outputs[run, name in the setup's record, time, group, region]` at the evenly spaced times of `setup`.

    `trail` is as in `Draws`, at `trail_times`. `reporting[name][run, region]` is a further share of a stream.
    """

    setup: Setup
    streams: tuple[Stream, ...]
    reporting: Mapping[str, Floats] = field(default_factory=dict)
    trail: Mapping[str, Floats] = field(default_factory=dict)
    trail_times: Floats = field(default_factory=lambda: np.zeros(1))

    @property
    def record(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(stream.observation.of for stream in self.streams))

    @cached_property
    def earlier(self) -> Floats:
        """The times before the runs begin, on their grid and as far as the trail reaches."""
        start, width = self.setup.times[0], self._width
        return start - width * np.arange(round((self.trail_times[-1] - self.trail_times[0]) / width), 0, -1)

    def before(self, name: str) -> Floats:
        """[run, time, group, region]: what would have been recorded at the `earlier` times."""
        if not len(self.earlier):
            return np.zeros((self.setup.runs, 0, *self.setup.cells))
        line = make_interp_spline(self.trail_times, self.trail[name], k=1, axis=1)
        return line(np.maximum(self.earlier, self.trail_times[0]))

    def counted(self, stream: Stream, outputs: Floats, tracks: Tracks | None = None) -> Floats:
        """As `Stream.counted`, after any delay, for each step from the first of the `earlier` times on."""
        name, tracks = stream.observation.of, tracks or self.setup.parameters
        times = np.append(self.earlier, self.setup.times)
        people = np.concatenate([self.before(name), outputs[:, self.setup.record.index(name)]], axis=1)
        if stream.name in self.reporting:
            people *= self.reporting[stream.name][:, None, None]
        if not stream.is_flow:
            return stream.counted(people[:, 1:], stream.share(tracks, times[1:]))
        middles = (times[:-1] + times[1:]) / 2
        counted = stream.counted(np.maximum(np.diff(people, axis=1), 0), stream.share(tracks, middles))
        is_late = stream.observation.timing is not None
        return delayed(counted, stream.lags(tracks, self._width, len(middles))) if is_late else counted

    def expected(self, stream: Stream, outputs: Floats, tracks: Tracks | None = None) -> Floats:
        """[run, step, group, region] from the start of the runs on, without noise or a weekly rhythm."""
        parts = [replace(stream, groups=(group,)) for group in range(self.setup.cells[0])]
        return np.stack([self.counted(each, outputs, tracks)[0, :, len(self.earlier) :] for each in parts], axis=2)

    def weeks(self, stream: Stream, outputs: Floats, last: pd.Timestamp, random: np.random.Generator) -> Floats:
        """[run, week, region] as it might be reported, for daily steps up to `last`: a flow's sum or a mean of people.

        The first weeks are those of the trail. Daily rows have their noise day by day, and longer ones once a week.
        """
        counted, is_daily = self.counted(stream, outputs), stream.cases.period == "day"
        count, days = counted.shape[2] // 7, 7 if is_daily else 1
        counted = counted[:, :, -7 * count :]
        if not is_daily:
            by_week = counted.reshape(*counted.shape[:2], count, 7, -1)
            counted = by_week.sum(axis=3) if stream.is_flow else by_week[:, :, :, -1]
        closes = np.append(self.earlier, self.setup.times)[::-1][: 7 * count : 7 // days][::-1]
        weekdays = pd.date_range(end=last, periods=len(closes)).day_of_week
        moments = stream.moments(counted, stream.spread(self.setup.parameters, closes), weekdays)
        rows = stream.drawn(Moments(*np.broadcast_arrays(*moments)), random)
        return rows.reshape(len(rows), count, days, -1).sum(axis=2) / (1 if stream.is_flow else days)

    @property
    def _width(self) -> float:
        return float(np.diff(self.setup.times).mean())
