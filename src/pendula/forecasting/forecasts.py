"""The next weeks or months, for every region and the total."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pendula import limits
from pendula.analysis import Progression
from pendula.data import Floats, Period, Regions, Subject
from pendula.errors import Argument, InputError
from pendula.forecasting.evidence import last_days
from pendula.forecasting.explaining import drivers, gain_in_words
from pendula.forecasting.hub import SHOWN, dates_ahead, hub_table, labelled_paths, quantiles_of, summarised
from pendula.forecasting.known import FARTHEST, Known
from pendula.forecasting.peaks import Peaks
from pendula.forecasting.submission import Submission
from pendula.io import Result
from pendula.nowcasting import Nowcast, Present, RtEstimate, estimate_rt
from pendula.observation import reported_so_far, weeks_of
from pendula.surveillance import Prospects

_STEPS_SHOWN = 26
_OF_LAST_WEEK = ["reported", "cases", "cases_low", "cases_high", "trend", "growth", "growth_low", "growth_high"]


class Wanted(NamedTuple):
    """How far a forecast is to reach, how many `samples` it is to write, and a hub's file."""

    horizon: int
    samples: int | None = None
    submission: Submission | None = None

    @property
    def steps(self) -> int:
        return max(self.horizon, self.submission.weeks if self.submission else 0)

    def runs(self, usual: int) -> int:
        return max(usual, self.samples or 0, self.submission.runs if self.submission else usual)


class Course(NamedTuple):
    """How things stand at the origin, where the values are by day or by week."""

    present: Present
    trends: pd.DataFrame
    transmission: RtEstimate
    prospects: Prospects


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Result):
    """`quantiles[horizon, region, level]` of the weeks or months after `origin`, and `observed[date, region]` up to it.

    The first region is `total`. The quantiles come from joint `paths[sample, horizon, region]`. On seasonal data,
    `peak` has the `date` and the `size` of the total's peak. `drivers` says what moves the forecast, and `series_gain`
    and `commuting_gain` by what share such evidence lowered its recent error. `submission` holds a hub's file by name.

    Values by day or by week also give `trends`, with a row for each region, R as `transmission`, and the `nowcast`.
    """

    origin: pd.Timestamp
    regions: Regions
    quantiles: xr.DataArray
    paths: xr.DataArray
    observed: xr.DataArray
    notes: tuple[str, ...]
    subject: Subject = field(default_factory=Subject)
    period: Period = "week"
    writes_samples: bool = False
    course: Course | None = None
    peak: Mapping[str, Mapping[str, Any]] | None = None
    drivers: str = ""
    series_gain: Mapping[str, float] = field(default_factory=dict)
    commuting_gain: float | None = None
    submission: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def present(self) -> Present:
        return self._course().present

    @property
    def trends(self) -> pd.DataFrame:
        return self._course().trends

    @property
    def transmission(self) -> RtEstimate:
        return self._course().transmission

    @property
    def prospects(self) -> Prospects:
        """Levels and the chances of reaching them, arrival, beds and ages."""
        return self._course().prospects

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The last day of each week or month ahead."""
        return dates_ahead(self.origin, self.quantiles.sizes["horizon"], self.period)

    @property
    def nowcast(self) -> Nowcast | None:
        return self.course.present.late_reports if self.course else None

    def _course(self) -> Course:
        if self.course is None:
            raise InputError("Only the built-in forecast of values by day or by week has trends and R.")
        return self.course

    def outlook(self) -> list[str]:
        """Sentences on the total: what comes, when it peaks, and why."""
        subject, total = self.subject, self.quantiles.isel(region=0).sel(level=SHOWN)
        (low, middle, high), (least, later, most) = (map(subject.roughly, total.values[k]) for k in (0, -1))
        sentence = f"Expect {subject.amount(f'about {middle}')} next {self.period} (95% interval {low} to {high})"
        onward = f", and {later} in {self.period} {len(total)} ({least} to {most})" if len(total) > 1 else ""
        return [f"{sentence}{onward}.", *self._about_peak(), self.drivers]

    def _about_peak(self) -> list[str]:
        if self.peak is None:
            return []
        (first, day, last), sizes = self.peak["date"].values(), self.peak["size"].values()
        low, size, high = map(self.subject.roughly, sizes)
        lead, form = ("in", "%B %Y") if self.period == "month" else ("in the week up to", "%Y-%m-%d")
        when = f"{lead} {day:{form}}"
        if day <= self.origin:
            return [f"The season {'has' if last <= self.origin else 'has probably'} peaked {when}, at about {size}."]
        span = f"95% interval {first:{form}} to {last:{form}}"
        return [f"The season should peak {when} ({span}), at about {size} ({low} to {high})."]

    def about_series(self) -> list[str]:
        return [gain_in_words(name, gain) for name, gain in self.series_gain.items()]

    def findings(self) -> list[str]:
        expectation, *reasons = self.outlook()
        gains = self.about_series()
        if self.commuting_gain is not None:
            gains.append(gain_in_words("the commuter flows", self.commuting_gain))
        if self.course is None:
            last = float(self.observed[-1, 0])
            amount = "no report" if np.isnan(last) else self.subject.amount(self.subject.exactly(last))
            return [f"{self.origin:%B %Y} had {amount}. {expectation}", *reasons, *gains]
        present, prospects = self.present, self.prospects
        return [
            f"{present.last_week()} {expectation}",
            *reasons,
            " ".join([present.course(), *present.regional_course()]),
            *([" ".join([prospects.levels.headline(), *prospects.of_levels()])] if prospects.levels.are_known else ()),
            *prospects.of_beds(),
            *prospects.of_spread(),
            *self.transmission.findings(),
            *(companion.finding() for companion in present.companions),
            *gains,
        ]

    def summary(self) -> dict[str, Any]:
        summary = {
            "reference_date": self.origin,
            "period": self.period,
            "total": summarised(self.quantiles),
            **({"peak": self.peak} if self.peak else {}),
            "series_gain": self.series_gain,
            "commuting_gain": self.commuting_gain,
            "notes": list(self.notes),
        }
        if self.course is None:
            return summary
        local = self.trends.iloc[1:]
        return summary | {
            "last_week": self.trends.iloc[0][_OF_LAST_WEEK].to_dict(),
            **self.prospects.summary(),
            "stopped": list(self.present.stopped),
            "rising": list(local["region"][local["trend"] == "rising"]),
            "transmission": {key: value for key, value in self.transmission.summary().items() if key != "notes"},
            "nowcast": self.nowcast and self.nowcast.summary()["last_week"],
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"forecast.csv": self._table()}
        if self.writes_samples:
            tables["samples.parquet"] = self.paths.rename(region="location").to_series().reset_index(name="value")
        if self.course:
            tables |= {"trends.csv": self.trends, **self.transmission.tables(), **self.prospects.tables()}
            if (beds := self.prospects.beds) is not None:
                tables["beds.csv"] = hub_table(beds.expand_dims(origin=[self.origin]), "beds")
            tables |= self.nowcast.tables() if self.nowcast else {}
            if companions := self.present.companions:
                tables["series.csv"] = pd.concat([each.to_frame() for each in companions], ignore_index=True)
        return tables | dict(self.submission)

    def _table(self) -> pd.DataFrame:
        return hub_table(self.quantiles.expand_dims(origin=[self.origin]), period=self.period)


def trained_forecast(known: Known, wanted: Wanted, progression: Progression | None = None) -> Forecast:
    horizon, samples, submission = wanted
    for name, given in {"stay": known.tables.disease.stay, "thresholds": known.tables.thresholds}.items():
        if given is not None and known.weekly is None:
            raise InputError(f"{Argument(name)} needs values by day or by week. Leave it out.", argument=name)
    steps = wanted.steps if known.season is None else FARTHEST[known.period]
    runs, predictor, tables = wanted.runs(known.usual_runs), known.predictor, known.tables
    limits.RESULT_VALUES.check(runs * steps * len(known.regions), "Forecast")
    paths = known.with_total(known.paths(steps, runs))
    quantiles = quantiles_of(paths[:, :horizon], known.regions, tables.subject.is_of_people)
    peaks = None
    if known.season is not None:
        peaks = Peaks.of(known.past[[0]], paths[..., :1], known.dates_ahead(steps), known.season)
    has_commuters = tables.commuting is not None and predictor.panel.nearby is not None
    return Forecast(
        origin=known.origin,
        regions=known.regions,
        quantiles=quantiles,
        paths=labelled_paths(paths[:samples, :horizon], known.regions),
        observed=_reported(known)[-_STEPS_SHOWN:].assign_coords(region=quantiles["region"]),
        notes=(*known.notes(horizon), *(submission.notes if submission else ())),
        subject=tables.subject,
        period=known.period,
        writes_samples=samples is not None,
        course=None if known.weekly is None else _course(known, paths[:, :horizon], quantiles, progression),
        peak=None if peaks is None else peaks.summary(),
        drivers=drivers(known, quantiles[:, 0].sel(level=0.5).values),
        series_gain={name: predictor.credit(name) for name in predictor.further},
        commuting_gain=predictor.gain_from_nearby() if has_commuters else None,
        submission=submission.files(known, paths) if submission else {},
    )


def _reported(known: Known) -> xr.DataArray:
    if known.weekly is None:
        cases = known.tables.require_cases()
        return xr.DataArray(reported_so_far(cases, known.regions), {"date": last_days(cases)}, ("date", "region"))
    history = known.weekly.history
    return xr.DataArray(weeks_of(history.so_far), {"date": weeks_of(history.dates)}, ("date", "region"))


def _course(known: Known, paths: Floats, quantiles: xr.DataArray, progression: Progression | None) -> Course:
    present = known.present
    transmission = estimate_rt(present, present.origin - pd.Timedelta(weeks=_STEPS_SHOWN), progression)
    latest = {str(name): values[-1].values.round(3) for name, values in transmission.data.items()}
    trends = present.trends.assign(expected_next_week=quantiles.sel(horizon=1, level=0.5).values, **latest)
    return Course(present, trends, transmission, Prospects(present, known.all_years, paths, known.seed))
