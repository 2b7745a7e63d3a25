"""The counts week by week as they were reported, over all the years of a table."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula.data import Cases, Floats, Regions, Tables, per_head
from pendula.observation import (
    blank_weeks,
    has_total,
    lagged_sums,
    on_their_dates,
    people_per_value,
    reported_share,
    reported_so_far,
    reported_weeks,
    uniform_moments,
    week_rows,
    with_total,
)


@dataclass(frozen=True, eq=False)
class Weeks:
    """The weeks that end on the last date, and a first region for the total.

    `so_far[week, region]` adds up whatever a week has, in the series' unit. `whole` is NaN unless it has every day,
    and for the total every region that still reports. It counts people, of whom `per_unit[region]` make a percent or
    a level. `scale[region]` turns `so_far` back into an incidence, if the file has one.
    `shares` of the final counts have been reported. A week `is_blank` if it has no exact count. Censored
    counts give `whole` a `hidden_variance`.
    """

    dates: pd.DatetimeIndex
    so_far: Floats
    whole: Floats
    per_unit: Floats
    scale: Floats
    shares: Floats
    is_blank: np.ndarray
    hidden_variance: Floats

    @classmethod
    def of(cls, tables: Tables) -> "Weeks":
        cases, regions = tables.require_cases(), tables.require_regions()
        is_daily, rows = (cases.counts, cases.period) == ("new", "day"), week_rows(cases)
        told, hidden = _uncensored(cases, regions)
        whole, so_far = reported_weeks(told, regions)[rows], reported_so_far(cases, regions)[rows]
        per_unit = np.ones(len(regions) + 1) if cases.is_of_people else with_total(people_per_value(cases, regions))
        is_whole = has_total(np.isnan(whole), regions.population)
        total = np.nansum(whole, axis=1) if cases.is_of_people else so_far[:, 0] * per_unit[0]
        whole = np.column_stack([np.where(is_whole, np.fmax(total, so_far[:, 0] * per_unit[0]), np.nan), whole])

        share = reported_share(tables.first, regions)
        # Days that are only distrusted may be complete.
        shares = pd.DataFrame(np.ones(cases.values.shape) if share is None else np.where(share > 0, share, 1))
        local = shares.rolling(7 if is_daily else 1, min_periods=1).mean().to_numpy()[rows]
        overall = np.average(local, axis=1, weights=np.nan_to_num(whole[:, 1:]).clip(0) + 1e-9)
        is_incidence = cases.counts == "incidence7" and tables.first.given_as != "sum7"
        scale = per_head(with_total(people_per_value(cases, regions))) if is_incidence else np.ones(len(per_unit))
        return cls(
            cases.dates[rows],
            so_far,
            whole,
            per_unit,
            scale,
            np.column_stack([overall, local]),
            blank_weeks(cases, so_far, rows),
            with_total(hidden[rows]),
        )


def _uncensored(cases: Cases, regions: Regions) -> tuple[Cases, Floats]:
    """A censored count is small, and no gap: it is the middle of its bounds, which owes nothing to later dates.

    Also the variance that this hides in the week up to each date.
    """
    if not len(cases.bounded):
        return cases, np.zeros(cases.values.shape)
    (middles, variances), days = uniform_moments(cases), 7 if (cases.counts, cases.period) == ("new", "day") else 1
    values = on_their_dates(cases, middles, cases.values)
    variances = on_their_dates(cases, variances) * people_per_value(cases, regions) ** 2 * cases.is_of_people
    return replace(cases, values=values), lagged_sums(variances, np.ones(days))
