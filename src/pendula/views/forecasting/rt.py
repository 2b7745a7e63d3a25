"""R(t) as a figure."""

import altair as alt

from pendula.data import Regions
from pendula.nowcasting import RtEstimate
from pendula.observation import TOTAL
from pendula.views.charts import BLUE, GREY, Chart, by_region, date_axis, date_tooltip, region_labels
from pendula.views.plotting import main_figure

R_TITLE = "R (infections per earlier infection)"
_MOST_VALUES = 25_000
"""With more dates × regions than this, one date a week is drawn."""


def labels_with_total(regions: Regions) -> dict[str, str]:
    return {TOTAL: "All regions"} | region_labels(regions)


@main_figure.register
def r_chart(transmission: RtEstimate) -> Chart:
    """R with its 95% interval, for the picked region."""
    data = transmission.data.round(2)
    if data["r"].size > _MOST_VALUES:
        data = data.isel(date=slice((data.sizes["date"] - 1) % 7, None, 7))
    base, picker = by_region(data, "date", labels_with_total(transmission.regions))
    band = base.mark_area(color=BLUE, opacity=0.2).encode(date_axis(), alt.Y("r_low:Q", title=R_TITLE), y2="r_high:Q")
    line = base.mark_line(color=BLUE).encode(date_axis(), alt.Y("r:Q", title=R_TITLE, scale=alt.Scale(zero=False)))
    tooltip = [
        date_tooltip(),
        alt.Tooltip("r:Q", title="R"),
        alt.Tooltip("r_low:Q", title="95% from"),
        alt.Tooltip("r_high:Q", title="95% to"),
        alt.Tooltip("imported_share:Q", title="Infected from elsewhere", format=".0%"),
    ]
    one = base.mark_rule(color=GREY, strokeDash=[4, 3]).transform_sample(1).encode(y=alt.datum(1))
    points = line.mark_point(opacity=0, size=120).encode(tooltip=tooltip)
    return alt.layer(band, one, line, points).add_params(picker).properties(height=200)
