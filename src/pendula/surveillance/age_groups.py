"""The last week, its level and its trend by age group, for all regions together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.data import DEFAULT_AWAY, Cases, Series, Tables
from pendula.nowcasting import Present
from pendula.observation import LONGEST_SILENCE
from pendula.surveillance.levels import levels_of


def by_age(present: Present, tables: Tables) -> pd.DataFrame | None:
    """None unless the counts were read by age. Every group's reports are taken to be as late as those of all."""
    tables = tables.in_regions(present.history.regions.ids) if present.stopped else tables
    first, rows = tables.first, {}
    for name, part in first.cases.by_age.items():
        if part.is_told[part.dates > present.origin - pd.Timedelta(weeks=LONGEST_SILENCE)].any():
            group = Tables(regions=tables.regions, series={first.name: _of_group(first, part)})
            own = replace(Present.of(group, DEFAULT_AWAY), late=present.late)
            rows[name] = own.trends.assign(level=levels_of(own, group).table["level"]).iloc[:1]
    if len(rows) < 2:
        return None
    table = pd.concat(rows.values()).assign(region=list(rows))
    return table.drop(columns=["name", "incidence"]).rename(columns={"region": "age"}).reset_index(drop=True)


def _of_group(series: Series, part: Cases) -> Series:
    def released(cases: Cases) -> Cases:
        """An earlier release has the share of the group's count that it had of all."""
        rows = part.dates.get_indexer(cases.dates)
        final = series.cases.values[rows]
        unchanged = np.where(np.isnan(final), 1, 1 + 0 * cases.values)
        share = np.divide(cases.values, final, out=unchanged, where=final > 0)
        return replace(cases, values=part.values[rows] * share).with_details(part.bounded)

    own = series.mapped(released)
    return own if own.tells_completeness else replace(own, incomplete=0)
