"""The further series beside the first, week by week."""

import altair as alt
import pandas as pd
import xarray as xr

from pendula.data import TOTAL, capitalised
from pendula.nowcasting import Companion, Present
from pendula.views.charts import INK, Chart, by_region, date_axis
from pendula.views.forecasting.fans import dated_tooltip
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.pages import Block, Figure, Section


def further_sections(present: Present, since: pd.Timestamp) -> list[Section]:
    """A sentence and a chart for each, as it was reported from `since` on."""
    blocks: list[Block] = []
    labels = labels_with_total(present.history.regions)
    for number, companion in enumerate(present.companions, start=1):
        blocks.append(companion.finding())
        if (recent := companion.reported.sel(date=slice(since, None))).notnull().any():
            regions = "" if companion.reported.sizes["region"] > 1 else " It has no regions."
            caption = f"{capitalised(companion.subject.noun)} as reported.{regions}"
            blocks.append(Figure(f"series-{number}", _chart(recent, companion, labels), caption))
    return [Section("The other series", blocks)] if blocks else []


def _chart(reported: xr.DataArray, companion: Companion, labels: dict[str, str]) -> Chart:
    subject, is_total = companion.subject, reported.sizes["region"] == 1
    values = reported.sel(region=[TOTAL] * len(labels)) if is_total else reported.reindex(region=list(labels))
    base, picker = by_region(
        xr.Dataset({"reported": values.assign_coords(region=list(labels)).round(4)}), "date", labels
    )
    title = subject.axis_title(companion.period)
    line = base.encode(date_axis(), alt.Y("reported:Q", title=title, axis=alt.Axis(format=",~f")))
    dots = line.mark_circle(size=25, opacity=1, color=INK).encode(tooltip=dated_tooltip(reported="Reported"))
    return alt.layer(line.mark_line(strokeWidth=1, color=INK), dots).add_params(picker).properties(height=220)
