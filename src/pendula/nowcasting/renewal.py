"""The effective reproduction number R(t) by the renewal equation (Cori and others 2013), in a metapopulation.

A week's cases I have the mean R · Λ. The total infectiousness Λ is the sum of the earlier cases that a region's
residents met, weighted by the generation interval. With quasi-Poisson overdispersion φ and a gamma prior of shape a
and mean m, the posterior of R is Gamma(a + I/φ, rate a/m + Λ/φ). Where cases are still to be reported, I and Λ are the
nowcast's, and the variance of log(I / Λ) over its sample paths is added to the posterior's, as is the doubt about
gaps and anomalies. Where the generation time is not known, the interval spans those for all plausible ones, and the
chance of R above 1 is the least decided of theirs. Likewise it spans R with and without the anomalies, such
as a dump or a skipped week, which may be slips in reporting.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special

from pendula.analysis import Progression
from pendula.data import (
    DEFAULT_AWAY,
    MODELLED,
    PLAUSIBLE_TIMING,
    TOTAL,
    DateLike,
    Floats,
    Regions,
    Subject,
    Tables,
    as_day,
    per_head,
)
from pendula.errors import Argument, InputError
from pendula.io import Result
from pendula.nowcasting.completion import Completed
from pendula.nowcasting.growth import dispersion_of, log_sd, total_variance
from pendula.nowcasting.present import Present
from pendula.observation import History, lagged_sums, weekday_adjusted, with_total

_PRIOR_SHAPE = 3
"""A region's prior has the total's R as its mean, and the weight of this many cases."""
_LONGEST_GENERATION = 60
_DRAWS = 200
_SPREADS = np.linspace(1e-7, 1, 4000)
_MOSTLY = 0.7
"""R is given from the date on which the history holds this share of the cases' infectors."""


@dataclass(frozen=True, eq=False, repr=False)
class RtEstimate(Result):
    """`data[date, region]` holds `r` with its 95% interval `r_low`, `r_high`, `chance_above_1` and `imported_share`.

    The first region is `total`. A date stands for the cases reported in the seven days up to it. `generation_time` is
    None where it is not known, and `timing` says in words what was taken.
    """

    data: xr.Dataset
    regions: Regions
    generation_time: float | None
    timing: str
    subject: Subject
    notes: tuple[str, ...]

    def findings(self) -> list[str]:
        last = self.data.isel(date=-1, region=0)
        when = f"{pd.Timestamp(last['date'].item()):%Y-%m-%d}"
        if np.isnan(last["r"]):
            return [f"There were too few {self.subject.noun} in the weeks up to {when} to tell R."]
        sentences = [
            f"R was {last['r']:.2f} (95% interval {last['r_low']:.2f} to {last['r_high']:.2f}) in the week up to "
            f"{when}, {self.timing}."
        ]
        if self.generation_time is None:
            sentences[0] += f" To narrow that, give {Argument('disease')} or {Argument('generation_time')}."
        if last["imported_share"] >= 0.005:
            flows = "modelled" if MODELLED in self.notes else "commuter"
            sentences.append(
                f"By the {flows} flows, {last['imported_share']:.0%} of infections came from another region."
            )
        return sentences

    def summary(self) -> dict[str, Any]:
        last = self.data.isel(date=-1, region=0)
        figures = {str(name): float(value) for name, value in last.items()}
        return figures | {"generation_time": self.generation_time, "notes": list(self.notes)}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"transmission.csv": self.data.round(4).to_dataframe(["date", "region"]).reset_index()}


def estimate_transmission(
    tables: Tables,
    *,
    since: DateLike | None = None,
    until: DateLike | None = None,
    generation_time: float | None = None,
    away: float = DEFAULT_AWAY,
) -> RtEstimate:
    """R(t) for each region and the total: a week's cases over the earlier cases that its residents met.

    `generation_time` is the mean of a gamma distribution, in days; by default that of the tables' disease. Without
    either, the intervals cover 3 to 12 days. Cases before `since` are used, and none after `until`.
    """
    return estimate_rt(Present.of(tables.between(end=until).with_timing(generation_time), away), since)


def estimate_rt(present: Present, since: DateLike | None = None, progression: Progression | None = None) -> RtEstimate:
    """A model's `progression` gives the timing, unless the tables have a generation time."""
    history, tables = present.history, present.tables
    disease, (shortest, longest) = tables.disease, PLAUSIBLE_TIMING
    mean, timing = disease.timing, disease.about_timing
    if progression is not None and disease.generation_time is None:
        intervals = [progression.generation_interval(_LONGEST_GENERATION)]
        mean = round(float(intervals[0] @ np.arange(len(intervals[0]))), 1)
        timing = f"for the model's generation time of {mean:g} days"
    else:
        means = [mean] if mean else [(shortest * longest) ** 0.5, shortest, longest]
        intervals = list(map(generation_interval, means))
    kept = _covered(intervals[-1], len(history.dates)) >= _MOSTLY
    if not kept.any():
        raise InputError(f"A generation time of {mean or longest:g} days needs a longer history. Add earlier cases.")
    if since is not None:
        kept &= history.dates >= as_day(since)
        if not kept.any():
            raise InputError(f"There are no cases from {as_day(since):%Y-%m-%d} on. Choose an earlier date.")
    cases, *without_anomalies = _weekly_cases(history, first=int(kept.argmax()) - len(intervals[-1]) - 14)
    dispersion = dispersion_of(with_total(cases), history.step)[kept]
    readings = product([cases, *without_anomalies], intervals)
    columns, *others = (_posterior(present, counts, dispersion, weights, kept) for counts, weights in readings)
    for other in others:
        columns["r_low"] = np.fmin(columns["r_low"], np.where(np.isnan(columns["r"]), np.nan, other["r_low"]))
        columns["r_high"] = np.fmax(columns["r_high"], np.where(np.isnan(columns["r"]), np.nan, other["r_high"]))
        own, theirs = columns["chance_above_1"], other["chance_above_1"]
        columns["chance_above_1"] = np.where(np.abs(theirs - 0.5) < np.abs(own - 0.5), theirs, own)
    columns["r_high"][-7:] *= present.shortfall ** (np.arange(1, 8) / 7)[-kept.sum() :, None]
    labels = {"date": history.dates[kept], "region": np.array([TOTAL, *history.regions.ids], dtype=object)}
    data = xr.Dataset({name: (("date", "region"), values) for name, values in columns.items()}, labels)
    return RtEstimate(data, history.regions, mean, timing, tables.subject, history.notes)


def _weekly_cases(history: History, first: int) -> list[Floats]:
    """The cases as they came, and without their anomalies if there are any from the row `first` on."""
    readings = [(history.dated, history.daily), (history.usual, history.usual_daily)]
    has_anomalies = not np.allclose(history.dated[max(first, 0) :], history.usual[max(first, 0) :])
    return [sums if daily is None else weekday_adjusted(sums, daily) for sums, daily in readings[: 1 + has_anomalies]]


def _covered(weights: Floats, days: int) -> Floats:
    """For each day of a history: the share of its cases' infectors that the history holds."""
    return np.cumsum(np.pad(weights, (0, days)))[:days]


def _posterior(
    present: Present, cases: Floats, dispersion: Floats, weights: Floats, kept: np.ndarray
) -> dict[str, Floats]:
    """For the generation interval `weights`, on the dates that are `kept`."""
    history, nowcast = present.history, present.nowcast
    people, mixing = history.regions.population, history.mixing_by_date
    infectious = lagged_sums(cases, weights) * per_head(_covered(weights, len(cases)))[:, None]
    infectiousness = with_total(np.where(people > 0, mixing.met(infectious) * people, infectious))[kept]
    share = np.clip(1 - (mixing.own * infectious)[kept] * per_head(infectiousness[:, 1:]), 0, 1)
    rows = slice(-len(weights) - kept.sum(), None)
    doubt, cases = total_variance(history.doubt[rows], history.scatter[rows]), with_total(cases)[kept]

    prior_mean = (cases[:, :1] + 1) / (infectiousness[:, :1] + 1)
    shape, rate = cases / dispersion + _PRIOR_SHAPE, infectiousness / dispersion + _PRIOR_SHAPE / prior_mean
    # An error in the last days stands in the cases and, by the share that is as recent, among their infectors too.
    earlier = log_sd(lagged_sums(np.sqrt(doubt), weights)[-len(cases) :] ** 2, infectiousness)
    variance = (log_sd(doubt[-len(cases) :], cases) - earlier) ** 2
    variance += 0 if nowcast is None else _nowcast_variance(nowcast, weights, len(shape))
    median, shape = _gamma_quantile(shape, 0.5) / rate, 1 + (shape - 1) / (1 + shape * variance)
    rate = _gamma_quantile(shape, 0.5) / median
    imported = np.column_stack([(share * cases[:, 1:]).sum(axis=1) * per_head(cases[:, 0]), share])
    limits = {"r_low": 0.025, "r_high": 0.975}
    columns = {"r": median, **{name: _gamma_quantile(shape, level) / rate for name, level in limits.items()}}
    columns |= {"chance_above_1": special.gammaincc(shape, rate), "imported_share": imported.round(9)}
    is_empty = cases + with_total(infectious)[kept] < 0.5  # its R would be the prior's alone
    unknown = is_empty | (infectiousness < 1e-3) | (infectiousness[:, :1] < 1)
    return {name: np.where(unknown, np.nan, values) for name, values in columns.items()}


def _gamma_quantile(shape: Floats, level: float) -> Floats:
    """For shapes of 1 or more. Over the mean it is smooth in 1 / √shape, so a table holds it to a millionth."""
    return shape * np.interp(shape**-0.5, _SPREADS, _relative_quantiles(level))


@cache
def _relative_quantiles(level: float) -> Floats:
    return special.gammaincinv(_SPREADS**-2, level) * _SPREADS**2


def _nowcast_variance(nowcast: Completed, weights: Floats, dates: int) -> Floats:
    """Of log R, `[date, region]` for the last `dates` days, from the counts that are still to come."""
    errors = np.log(nowcast.weekly_ratios(_DRAWS))
    days = errors.shape[1]
    earlier = linalg.toeplitz(np.pad(weights, (0, days))[:days], np.zeros(days))
    return np.pad((errors - earlier @ errors).var(axis=0), ((dates, 0), (0, 0)))[-dates:]


def generation_interval(mean: float) -> Floats:
    """The share of offspring that comes 0, 1, 2 ... days after their infector: a gamma distribution of shape 4."""
    weights = np.diff(special.gammainc(4, (np.arange(int(4 * mean) + 1) + 0.5) * 4 / mean), prepend=0)
    return weights / weights.sum()
