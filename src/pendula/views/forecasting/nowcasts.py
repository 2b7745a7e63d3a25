"""A nowcast as a figure, apart from the counts reported so far."""

import altair as alt
import xarray as xr

from pendula.nowcasting import Nowcast
from pendula.observation import TOTAL
from pendula.views.charts import INK, RED, Chart, by_region, colours, date_axis, date_tooltip
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.pages import Figure
from pendula.views.plotting import main_figure
from pendula.views.slips import slip_marks, without_slips

BANDS = {"low95": 0.025, "low50": 0.25, "median": 0.5, "high50": 0.75, "high95": 0.975}
_LAYERS = {"Reported so far": INK, "Nowcast (median)": RED, "50% interval": "#eeb68c", "95% interval": "#f9e3d3"}


@main_figure.register
def nowcast_chart(nowcast: Nowcast) -> Chart:
    """The counts as they stand and the final ones to expect, for the picked region."""
    bands = {name: nowcast.quantiles.sel(level=level, drop=True) for name, level in BANDS.items()}
    labels = labels_with_total(nowcast.regions) if nowcast.regions else {TOTAL: "All regions"}
    data = without_slips(xr.Dataset({"reported": nowcast.reported, **bands}), "reported")
    base, picker = by_region(data, "date", labels)
    legend = colours("layer", list(_LAYERS), list(_LAYERS.values()))

    def layer(name: str, field: str) -> alt.Chart:
        height = alt.Y(f"{field}:Q", title=nowcast.unit, axis=alt.Axis(format=",~f"))
        return base.transform_calculate(layer=f"'{name}'").encode(date_axis(), height, legend)

    reported, median, narrow, wide = _LAYERS
    titles = {"reported": reported, "median": "Nowcast", "low95": "95% from", "high95": "95% to"}
    tooltip = [date_tooltip(), *(alt.Tooltip(f"{field}:Q", title=title, format=",") for field, title in titles.items())]
    chart = alt.layer(
        layer(wide, "low95").mark_area().encode(y2="high95:Q"),
        layer(narrow, "low50").mark_area().encode(y2="high50:Q"),
        layer(median, "median").mark_line(),
        layer(reported, "reported").mark_line(strokeWidth=1),
        layer(reported, "reported").mark_circle(size=25, opacity=1).encode(tooltip=tooltip),
        *slip_marks(base, data, nowcast.unit),
    )
    return chart.add_params(picker).properties(height=220)


def nowcast_figure(nowcast: Nowcast) -> Figure:
    caption = (
        "The counts reported so far, and the final counts to expect once late reports and corrections are in. "
        "The nowcast assumes that reporting keeps its pace: it cannot foresee a holiday or a backlog."
    )
    return Figure("nowcast", nowcast_chart(nowcast), caption)
