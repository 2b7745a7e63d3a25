"""A further series as it was reported, to stand beside the first."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import TOTAL, Cases, Period, Regions, Series, Subject, capitalised
from pendula.errors import listed
from pendula.observation import blank_weeks, on_their_dates, reported_so_far, reported_weeks, weeks_of

_LACKING = 0.05
"""A total may lack this share of the residents of the regions that still report, or it would jump with their gaps."""


@dataclass(frozen=True, eq=False)
class Companion:
    """`reported[date, region]` has the weeks, or months, up to its last date. The first region is the total.

    It is NaN for counts that are all like <5, and where one `is_missing[date, name]` among the regions' `names`.
    """

    subject: Subject
    period: Period
    reported: xr.DataArray
    is_missing: np.ndarray
    names: tuple[str, ...]

    @classmethod
    def of(cls, series: Series, regions: Regions) -> "Companion":
        cases, rows = series.cases, np.arange(len(series.cases.dates))
        rows = weeks_of(rows[6 if cases.counts == "new" else 0 :]) if cases.period == "day" else rows
        values, is_missing = reported_so_far(cases, regions)[rows], _is_missing(cases, regions)[rows]
        own = Regions([TOTAL], [1]) if cases.ids == (TOTAL,) else regions.select(cases.ids)
        if cases.is_of_people:
            people = own.population * ~is_missing[-4:].all(axis=0)
            is_partial = np.column_stack([is_missing @ people > _LACKING * people.sum(), is_missing])
            is_blank = blank_weeks(cases, values, rows)
            is_blank[:, 0] = (is_blank | is_partial)[:, 1:].all(axis=1)
            values[is_partial | is_blank] = np.nan
        ids = list(dict.fromkeys([TOTAL, *cases.ids]))
        reported = xr.DataArray(values[:, : len(ids)], {"date": cases.dates[rows], "region": np.array(ids, object)})
        return cls(Subject(series.name, None, cases.counts), cases.period, reported, is_missing, tuple(own.names))

    def finding(self) -> str:
        subject, totals, without = self.subject, self.reported[:, 0].to_series().dropna(), ""
        noun, span = capitalised(subject.noun), "month from" if self.period == "month" else "week up to"
        rows = np.flatnonzero(~self.is_missing.all(axis=1))[-2:]
        if subject.is_of_people and (lacks := self.is_missing[rows].any(axis=0)).any() and not lacks.all():
            totals = self.reported[rows, 1:][:, ~lacks].sum("region").to_series()
            without = f" That leaves out {listed(np.compress(lacks, self.names), 3)}, where values are missing."
        if totals.empty:
            return f"{noun}: no whole week is reported."
        before = f", after {subject.exactly(totals.iloc[-2])} in the one reported before" if len(totals) > 1 else ""
        return f"{noun}: {subject.exactly(totals.iloc[-1])} in the {span} {totals.index[-1]:%Y-%m-%d}{before}.{without}"

    def to_frame(self) -> pd.DataFrame:
        rows = self.reported.round(4).to_series().dropna().rename("reported").reset_index()
        return rows.assign(series=self.subject.name)[["series", "date", "region", "reported"]]


def _is_missing(cases: Cases, regions: Regions) -> np.ndarray:
    """`[date, region]`: whether the week up to that date has a gap. A censored count is none."""
    censored = np.where(cases.bounded["low"] < cases.bounded["high"], 0, np.nan)
    filled = replace(cases, values=on_their_dates(cases, censored, cases.values)) if len(censored) else cases
    return np.isnan(reported_weeks(cases, regions)) & np.isnan(reported_weeks(filled, regions))
