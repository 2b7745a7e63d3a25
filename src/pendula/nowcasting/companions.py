"""A further series as it was reported, to stand beside the first."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import TOTAL, Cases, Period, Regions, Series, Subject, capitalised
from pendula.errors import listed
from pendula.observation import (
    has_total,
    on_their_dates,
    regions_of,
    reported_so_far,
    reported_weeks,
    week_rows,
    with_total,
)


@dataclass(frozen=True, eq=False)
class Companion:
    """`reported[date, region]` has the weeks, or months, up to its last date. The first region is the total.

    It is NaN where a value `is_missing[date, region]` among the `regions`, or is 0 only because it `is_censored`.
    """

    subject: Subject
    period: Period
    reported: xr.DataArray
    regions: Regions
    is_missing: np.ndarray
    is_censored: np.ndarray

    @classmethod
    def of(cls, series: Series, regions: Regions) -> "Companion":
        cases = series.cases
        rows, own = week_rows(cases), regions_of(cases, regions)
        values, is_unknown = reported_so_far(cases, regions)[rows], np.isnan(reported_weeks(cases, regions)[rows])
        is_missing = is_unknown & np.isnan(reported_weeks(_censored_as_zero(cases), regions)[rows])
        is_censored = is_unknown & ~is_missing
        values[np.column_stack([~has_total(is_missing, own.population), is_missing])] = np.nan
        values[(with_total(is_censored.astype(float)) > 0) & (values == 0)] = np.nan
        ids = list(dict.fromkeys([TOTAL, *cases.ids]))
        reported = xr.DataArray(values[:, : len(ids)], {"date": cases.dates[rows], "region": np.array(ids, object)})
        subject = Subject(series.name, None, cases.counts)
        return cls(subject, cases.period, reported, own, is_missing, is_censored)

    def finding(self) -> str:
        """The last two values, over the regions that have both."""
        noun, span = capitalised(self.subject.noun), "month from" if self.period == "month" else "week up to"
        if not len(rows := np.flatnonzero(~self.is_missing.all(axis=1))[-2:]):
            return f"{noun}: no whole week is reported."
        rows = rows[-1:] if self.is_missing[rows].any(axis=0).all() else rows
        lacks = self.is_missing[rows].sum(axis=0) > 0
        *earlier, last = (self._amount(row, ~lacks) for row in rows)
        before = f", after {earlier[0]} in the one reported before" if earlier else ""
        sentence = f"{noun}: {last} in the {span} {self.reported.indexes['date'][rows[-1]]:%Y-%m-%d}{before}."
        left_out = f" That leaves out {listed(np.compress(lacks, self.regions.names), 3)}, where values are missing."
        return sentence + left_out if lacks.any() else sentence

    def _amount(self, row: int, chosen: np.ndarray) -> str:
        total = self.reported.values[row, 0]
        if not chosen.all():
            local, people = np.nan_to_num(self.reported.values[row, 1:]), self.regions.population * chosen
            total = local @ chosen if self.subject.is_of_people else local @ people / max(people.sum(), 1)
        if not (self.is_censored[row] & chosen).any():
            return self.subject.exactly(total)
        return f"at least {self.subject.exactly(total)}" if total > 0 else "only values below a limit"

    def to_frame(self) -> pd.DataFrame:
        rows = self.reported.round(4).to_series().dropna().rename("reported").reset_index()
        return rows.assign(series=self.subject.name)[["series", "date", "region", "reported"]]


def _censored_as_zero(cases: Cases) -> Cases:
    censored = np.where(cases.bounded["low"] < cases.bounded["high"], 0, np.nan)
    return replace(cases, values=on_their_dates(cases, censored, cases.values)) if len(censored) else cases
