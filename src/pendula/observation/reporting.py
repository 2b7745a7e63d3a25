"""From events to reports, for fits, filters, forecasts and scenarios alike.

The reports that fall due in a step are Σ share(s) · events(s) · P(s + delay falls in the step), or for a compartment
share · people at the step's end. Arrays are [run, time or particle, group, region] until `Stream.counted` adds up the
stream's age groups. An expression that is no weighted sum waits until its parts are added up over a row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from pendula.data import Floats, Period
from pendula.engines import TimeVarying
from pendula.model import MEAN, POPULATION, TIME, Expression, ModelError, Number, Observation, evaluate, names_in
from pendula.observation.delays import delayed, lag_chances, scattered
from pendula.observation.distributions import DISTRIBUTIONS, Distribution

Tracks = Mapping[str, TimeVarying]

RESIDENTS_PER_VALUE = {"incidence7": 100_000, "percent": 100, "level": 100_000}
"""The kinds of values that are per head."""


class Moments(NamedTuple):
    """Of reports, as a `Distribution` takes them."""

    mean: Floats
    spread: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Stream:
    """The reports of one observation, in rows of a `period`. `weekdays` are their factors from Monday to Sunday.

    One that counts only some age `groups` has a name like `cases@65+`. A `measure` is a kind of value per head
    that is no count.
    """

    name: str
    observation: Observation
    is_flow: bool
    period: Period = "day"
    weekdays: Floats | None = None
    groups: tuple[int, ...] = ()
    measure: str | None = None

    @property
    def source(self) -> str:
        """The name without an age group."""
        return self.name.partition("@")[0]

    @property
    def distribution(self) -> type[Distribution]:
        return DISTRIBUTIONS[self.observation.distribution]

    @cached_property
    def is_additive(self) -> bool:
        """Whether its reports add up over times, ages and regions, as those of a weighted sum do."""
        return self.observation.is_weighted_sum(per_head=self.measure is not None)

    def errors(self, spread: Floats, cells: Any = ...) -> Distribution:
        """For these `cells` among [row, column]."""
        return self.distribution(spread)

    def due(
        self, recorded: Sequence[Floats], times: Floats, tracks: Tracks, random: np.random.Generator | None = None
    ) -> Floats:
        """As `counted`, after any delay, in the step up to each of the evenly spaced `times`.

        The observation's `recorded` are as an engine gives them, so a flow is a running total. With `random`, each of a
        binomial's trials draws its own delay.
        """
        if not self.is_flow:
            return self.counted(recorded, self.shares(tracks, times))
        events = [np.maximum(np.diff(each, axis=1, prepend=each[:, :1]), 0) for each in recorded]
        counted = self.counted(events, self.shares(tracks, np.concatenate([times[:1], (times[:-1] + times[1:]) / 2])))
        if self.observation.timing is None:
            return counted
        lags = self.lags(tracks, float(np.diff(times).mean()), len(times))
        return scattered(counted, lags, random) if random and self.observation.has_trials else delayed(counted, lags)

    def counted(self, recorded: Sequence[Floats], shares: Sequence[Floats]) -> Floats:
        """[kind, run, time, region]: those who will be reported and, for a binomial, all who could be.

        Unless the stream `is_additive`, the kinds are the parts of its expression.
        """
        parts = list(map(self.of_groups, recorded))
        if not self.is_additive:
            return np.stack(parts).sum(axis=3)
        kinds = reduce(np.add, map(np.multiply, parts, shares))[None]
        if self.observation.has_trials:
            kinds = np.stack(np.broadcast_arrays(kinds[0], parts[0]))
        return kinds[:, :, :, 0] if kinds.shape[3] == 1 else kinds.sum(axis=3)

    def shares(self, tracks: Tracks, times: Floats) -> list[Floats]:
        """For each part of a weighted sum, the `share` times its weight.

        A measure is later divided by the residents, so here N stands for the number that it is given for.
        """
        share, observation = self.share(tracks, times), self.observation
        if observation.is_plain or not self.is_additive:
            return [share]
        residents = RESIDENTS_PER_VALUE.get(self.measure or "", 1)
        nothing = dict.fromkeys(observation.recorded, 0.0) | {POPULATION: residents}
        weights = [self._along(observation.quantity, tracks, times, nothing | {k: 1.0}) for k in observation.recorded]
        for weight in weights:
            self._require(weight >= 0, weight, "weight in 'of'", "at 0 or above")
        return [share * weight for weight in weights]

    def evaluated(self, parts: Floats, residents: Floats, tracks: Tracks, times: Floats) -> Floats:
        """[run, row, column]: the `share` of an expression that is not additive, from rows' `parts`. 0 / 0 is 0."""
        given = dict(zip(self.observation.recorded, parts[:, :, :, None], strict=True)) | {POPULATION: residents}
        values = np.nan_to_num(
            self._along(self.observation.quantity, tracks, times, given), posinf=1e100, neginf=-1e100
        )
        return _for_columns(self.share(tracks, times) * values, len(residents))

    def of_groups(self, values: Floats) -> Floats:
        return values.take(self.groups, axis=2) if self.groups and values.shape[2] > 1 else values

    def share(self, tracks: Tracks, times: Floats) -> Floats:
        highest = 1 if self.observation.has_trials or self.observation.out_of else 1e300
        share = self._along(self.observation.ascertainment, tracks, times)
        self._require((share >= 0) & (share <= highest), share, "share", "from 0 to 1")
        return share

    def lags(self, tracks: Tracks, width: float, count: int) -> Floats:
        """[run, lag, region]: the chance that a report comes so many steps of `width` after its event."""
        timing = self.observation.timing
        assert timing is not None
        mean, sd = (self._along(each, tracks, np.zeros(1)).mean(axis=2) for each in (timing.mean, timing.sd))
        self._require((mean > 0) & (sd >= 0), np.minimum(mean, sd), "delay's mean or sd", "above 0")
        return lag_chances(timing.distribution, mean, sd, width, count)

    def spread(self, tracks: Tracks, times: Floats, mean: Floats) -> Floats:
        """[run, time, region] for rows that close at `times`. A lognormal's sd that uses the `mean` is the value's."""
        observation = self.observation
        given = {MEAN: np.maximum(np.abs(mean[:, :, None]), 1e-30)} if observation.uses_mean else {}
        spread = self._along(observation.spread, tracks, times, given)
        self._require(spread > 0, spread, "sd" if observation.sd is not None else "dispersion", "above 0")
        if given and observation.distribution == "lognormal":
            spread = np.sqrt(np.log1p((spread / given[MEAN]) ** 2))
        return _for_columns(spread, mean.shape[-1])

    def rhythm(self, days_of_week: Any) -> Floats:
        """[row, 1]: the factors of rows that close on these days of the week."""
        return (np.ones(7) if self.weekdays is None else self.weekdays)[days_of_week, None]

    def drawn(self, moments: Moments, random: np.random.Generator) -> Floats:
        """Reports around each mean, or NaN where that is."""
        reports = self.errors(np.nan_to_num(moments.spread, nan=1.0)).drawn(np.nan_to_num(moments.mean), random)
        return np.where(np.isfinite(moments.mean), reports, np.nan)

    def _along(
        self, expression: Expression, tracks: Tracks, times: Floats, given: Mapping[str, Any] | None = None
    ) -> Floats:
        """[run, time, group, region], with length 1 where nothing varies.

        A schedule's knot belongs to the day after it. A model is written for t from 0 on, so before then it stays 0.
        """
        if isinstance(expression, Number):
            return np.full((1, 1, 1, 1), expression.value, float)
        values = {TIME: np.maximum(times, 0)[:, None, None], **(given or {})}
        for name in names_in(expression) - values.keys():
            values[name] = tracks[name].until(times).swapaxes(0, 1)
        return self.of_groups(np.array(evaluate(expression, values), ndmin=4, copy=None))

    def _require(self, is_sound: np.ndarray, values: Floats, what: str, allowed: str) -> None:
        if not is_sound.all():
            raise ModelError(
                f"observations.{self.source}",
                f"with these parameters its {what} is {values[~is_sound][0]:g}. Keep it {allowed}.",
            )


def _for_columns(values: Floats, columns: int) -> Floats:
    """From [run, time, group, region] to the mean over the groups, and for a total over the regions too."""
    values = values[:, :, 0] if values.shape[2] == 1 else values.mean(axis=2)
    return values.mean(axis=-1, keepdims=True) if values.shape[-1] > columns else values


def reported_cases(flow: Floats, ascertainment: Floats | float) -> Floats:
    """The plainest stream, without a delay: from the running total `flow[run, time, ...]` to each step's cases."""
    return np.maximum(np.diff(flow, axis=1), 0) * ascertainment
