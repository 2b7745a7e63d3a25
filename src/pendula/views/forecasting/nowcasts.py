"""A nowcast as a figure, apart from the counts reported so far."""

import altair as alt
import xarray as xr

from pendula.nowcasting import Nowcast
from pendula.observation import TOTAL
from pendula.views.charts import INK, RED, Chart, by_region
from pendula.views.forecasting.fans import bands_of, dated_tooltip, layers_on
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.pages import Figure
from pendula.views.plotting import main_figure
from pendula.views.slips import slip_marks, without_slips

_LAYERS = {"Reported so far": INK, "Nowcast (median)": RED, "50% interval": "#eeb68c", "95% interval": "#f9e3d3"}


@main_figure.register
def nowcast_chart(nowcast: Nowcast) -> Chart:
    """The counts as they stand and the final ones to expect, for the picked region."""
    labels = labels_with_total(nowcast.regions) if nowcast.regions else {TOTAL: "All regions"}
    data = without_slips(xr.Dataset({"reported": nowcast.reported, **bands_of(nowcast.quantiles)}), "reported")
    base, picker = by_region(data, "date", labels)
    layer, (reported, median, narrow, wide) = layers_on(base, nowcast.unit, _LAYERS), _LAYERS
    tooltip = dated_tooltip(reported=reported, median="Nowcast", low95="95% from", high95="95% to")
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
