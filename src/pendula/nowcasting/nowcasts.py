"""The final counts to expect for the latest dates, for every region and the total."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pendula.data import DateLike, Floats, Regions, Subject, Tables, capitalised, per_head
from pendula.errors import Argument, InputError, listed
from pendula.io import Result
from pendula.nowcasting.completion import Completed, completion_of
from pendula.observation import TOTAL, with_total

LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
"""The forecast hubs' quantile levels."""
_BAND = [0.025, 0.5, 0.975]


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Result):
    """`quantiles[date, region, level]` of the final counts, and what is `reported[date, region]` so far, in `unit`.

    The first region is `total`. `last_week[region, level]` and `last_week_reported` are the same for the cases in the
    seven days up to the last date. `regions` is None without a table of populations. The regions that are
    `left_out` have no value for some of those days, nor an estimate, so the total lacks them.
    """

    quantiles: xr.DataArray
    reported: xr.DataArray
    last_week: xr.DataArray
    last_week_reported: xr.DataArray
    unit: str
    regions: Regions | None
    notes: tuple[str, ...]
    left_out: tuple[str, ...]
    subject: Subject

    @property
    def origin(self) -> pd.Timestamp:
        return pd.Timestamp(self.quantiles.indexes["date"][-1])

    def findings(self) -> list[str]:
        reported = float(self.last_week_reported[0])
        low, middle, high = (self.subject.roughly(each, reported) for each in self.last_week[0].sel(level=_BAND).values)
        lacking = f" That leaves out {listed(self.left_out)}, where values are missing." if self.left_out else ""
        amount = self.subject.amount(self.subject.exactly(reported))
        return [
            f"So far {amount} are reported for the week up to {self.origin:%Y-%m-%d}. "
            f"With late reports and corrections, expect {middle} (95% interval {low} to {high}).{lacking}"
        ]

    def summary(self) -> dict[str, Any]:
        band = dict(zip(("low", "median", "high"), self.last_week[0].sel(level=_BAND).values.tolist(), strict=True))
        last_week = {"reported": float(self.last_week_reported[0]), **band}
        return {"reference_date": self.origin, "unit": self.unit, "last_week": last_week, "notes": list(self.notes)}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"nowcast.csv": nowcast_table(self.quantiles)}


def nowcast(tables: Tables, *, until: DateLike | None = None, seed: int = 0) -> Nowcast:
    """The final counts to expect for the five weeks up to the last date, or to `until`.

    It learns from the tables' `releases`, or takes their `delay` or `incomplete`; see `read_tables`.
    """
    tables = tables.between(end=until)
    if TOTAL in tables.require_cases().ids:
        raise InputError(f"A region has the id '{TOTAL}', which stands for the sum of all. Leave it out or rename it.")
    if not tables.first.tells_completeness:
        raise InputError(
            f"A nowcast needs to know how late cases are reported. Give {Argument('cases')} a folder of dated "
            f"downloads, or name the column with the day of each release ({Argument('columns', {'as_of': ...})}) or "
            f"report ({Argument('columns', {'reported': ...})}). With one file only, give "
            f"{Argument('delay', 'gamma(5, 3)')} or {Argument('incomplete', 7)}.",
            argument="delay",
        )
    return nowcast_of(completion_of(tables.first, tables.regions, seed), tables)


def nowcast_of(found: Completed, tables: Tables) -> Nowcast:
    """In the unit that the file had: 7-day sums are counts, though they are kept as an incidence."""
    cases, dates = found.reported, found.paths.shape[1]
    paths, reported = found.paths * found.per_value, cases.values[-dates:] * found.per_value
    notes = list(found.notes)
    if gaps := int((np.isnan(paths[0]).any(axis=1) & ~np.isnan(paths[0]).all(axis=1)).sum()):
        notes.append(f"On {gaps} of the nowcast's dates a region has no value, and the total is that of the others.")
    paths, reported, subject = _with_known_total(paths.round()), _with_known_total(reported), tables.subject
    reported[:, 0] += cases.unassigned[-dates:]
    is_daily = cases.period == "day" and cases.counts not in ("incidence7", "prevalence")
    last = slice(-7 if is_daily else -1, None)
    labels = {"date": cases.dates[-dates:], "region": np.array([TOTAL, *cases.ids], dtype=object), "level": LEVELS}
    by_region = {"region": labels["region"]}
    left_out = tuple(cases.ids[k] for k in np.flatnonzero(np.isnan(paths[0, last, 1:]).any(axis=0)))
    last_week = quantiles_at(np.nansum(paths[:, last], axis=1)).round()
    last_reported = np.nansum(reported[last], axis=0).round()
    quantiles, noun = quantiles_at(paths).round(), capitalised(subject.noun)
    unit = "People ill" if cases.counts == "prevalence" else f"{noun} a day" if is_daily else f"{noun} in 7 days"
    if not cases.is_of_people:
        # The total is the mean of the regions that have a value.
        weights, known = (
            _with_known_total(np.where(np.isnan(each[..., 1:]), np.nan, found.per_value))
            for each in (paths[0], reported)
        )
        unit = f"{noun}, {cases.counts}"
        last_week *= per_head(np.nansum(weights[last], axis=0))[:, None]
        last_reported *= per_head(np.nansum(known[last], axis=0))
        quantiles, reported = (quantiles / weights[..., None]).round(4), reported / known
    elif cases.counts == "incidence7" and tables.first.given_as != "sum7":
        unit, factor = f"{unit} per 100,000", per_head(with_total(found.per_value))
        quantiles, reported = (quantiles * factor[:, None]).round(2), reported * factor
    return Nowcast(
        xr.DataArray(quantiles, labels),
        xr.DataArray(reported.round(2 if cases.is_of_people else 4), {"date": labels["date"]} | by_region),
        xr.DataArray(last_week, by_region | {"level": LEVELS}),
        xr.DataArray(last_reported, by_region),
        unit,
        tables.regions,
        tuple(notes),
        left_out,
        subject,
    )


def nowcast_table(quantiles: xr.DataArray) -> pd.DataFrame:
    """A row for each known value of `quantiles[date, region, level]`. The reference date is the last of them."""
    rows = quantiles.to_series().dropna().rename("value").reset_index()
    rows.insert(0, "reference_date", quantiles.indexes["date"][-1])
    rows.insert(3, "output_type", "quantile")
    return rows.rename(columns={"region": "location", "level": "output_type_id"})


def _with_known_total(values: Floats) -> Floats:
    """As `with_total`, but of the regions that have a value."""
    total = np.where(np.isnan(values).all(axis=-1), np.nan, np.nansum(values, axis=-1))
    return np.concatenate([total[..., None], values], axis=-1)


def quantiles_at(draws: Floats, levels: ArrayLike = LEVELS) -> Floats:
    """From `[draw, ...]` to `[..., level]`, by Weibull's positions: a further draw falls below with that chance."""
    ranks = (np.asarray(levels) * (len(draws) + 1) - 1).clip(0, len(draws) - 1)
    ordered, below = np.sort(np.moveaxis(draws, 0, -1)), ranks.astype(int)
    low, high = ordered[..., below], ordered[..., np.minimum(below + 1, len(draws) - 1)]
    return low + (ranks - below) * (high - low)
