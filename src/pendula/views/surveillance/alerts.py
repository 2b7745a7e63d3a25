"""The unusual counts as a short list, and each region's weeks against what was expected."""

import altair as alt

from pendula.surveillance import Alerts
from pendula.views.charts import BLUE, INK, RED, REGION, Chart, by_region
from pendula.views.forecasting.fans import dated_tooltip, layers_on
from pendula.views.forecasting.forecasts import page_of
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.pages import Block, Figure, PageTable, Report, Section
from pendula.views.plotting import main_figure
from pendula.views.surveillance.levels import level_blocks, season_figure

_LAYERS = {"Reported": INK, "Expected": BLUE, "Up to the threshold": "#d6e8f3", "Alert": RED}


@main_figure.register
def alert_chart(alerts: Alerts) -> Chart:
    """It opens on the most unusual region."""
    table, title = alerts.table, alerts.judged.subject.axis_title()
    order = list(dict.fromkeys([*alerts.ranked[REGION][:1], *table[REGION]]))
    values = table.assign(flagged=table["reported"].where(table["alert"])).drop(columns=["alert", "chance"])
    data = values.set_index(["date", REGION]).to_xarray().sel(region=order)
    base, picker = by_region(data, "date", labels_with_total(alerts.regions))
    layer, (reported, expected, usual, alert) = layers_on(base, title, _LAYERS), _LAYERS
    tooltip = dated_tooltip(reported="Reported", expected="Expected", threshold="Threshold")
    return alt.layer(
        layer(usual, "threshold").mark_area(),
        layer(expected, "expected").mark_line(),
        layer(reported, "reported").mark_line(strokeWidth=1),
        layer(alert, "flagged").mark_circle(size=160, opacity=1),
        layer(reported, "reported").mark_circle(size=25, opacity=1).encode(tooltip=tooltip),
    ).add_params(picker)


def alert_section(alerts: Alerts) -> Section:
    blocks: list[Block] = [f"{alerts.headline()} {alerts.basis()}"]
    if len(ranked := alerts.ranked):
        headings = {"name": "Region", "reported": "Reported", "expected": "Expected", "threshold": "Usual up to"}
        formats = dict.fromkeys(
            ("reported", "expected", "threshold"), "rate" if alerts.judged.subject.is_of_people else ".3g"
        )
        blocks.append(
            PageTable("unusual", ranked, "The last week's alerts, the least likely first.", headings, formats)
        )
    if alerts.table["alert"].any():
        caption = (
            "Each week is judged by the weeks before it. Where reports are late, only so many are expected by now."
        )
        blocks.append(Figure("alerts", alert_chart(alerts), caption))
    return Section("What is unusual", blocks)


def alerts_page(alerts: Alerts) -> Report:
    tables, levels = alerts.judged, alerts.levels
    height: list[Block] = [*filter(None, [season_figure(levels)]), *level_blocks(levels)]
    parts = [alert_section(alerts), *([Section("How high", height)] if height else [])]
    subtitle = f"From reports up to {levels.date:%Y-%m-%d}"
    return page_of(alerts, f"Alerts and levels of {tables.subject.in_full}", subtitle, parts, tables.notes)
