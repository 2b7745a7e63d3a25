"""The state of things at a glance: all cases, and the regions week by week as a map or, without outlines, a ranking."""

import altair as alt
import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Cases, Commuting, Floats, Regions, Shapes, capitalised
from pendula.forecasting import Forecast
from pendula.views.charts import BLUE, REGION, Chart, date_axis, date_tooltip, inline, region_labels
from pendula.views.forecasting.rt import R_TITLE
from pendula.views.geography.maps import choropleth
from pendula.views.pages import Figure
from pendula.views.slips import slip_marks, without_slips

_PAST_WEEKS = 6
"""Few, since all weeks share one scale of colours and an earlier wave would wash out the present."""
_WEEKS_OF_R = 16
_MOST_BARS = 12


def cases_chart(cases: Cases, regions: Regions) -> Chart:
    """All regions together, on the dates on which any has a value."""
    values = pd.DataFrame(cases.values)
    title = {"new": f"New cases a {cases.period}", "prevalence": "People infectious"}.get(cases.counts)
    total = values.sum(axis=1, min_count=1)
    if title is None:
        title = {"percent": "Percent", "level": "Level"}.get(cases.counts, "7-day incidence per 100,000")
        total = (values * regions.population).sum(axis=1, min_count=1) / (values.notna() @ regions.population)
    data = without_slips(xr.Dataset({"cases": ("date", total)}, {"date": cases.dates}), "cases")
    base = alt.Chart(inline(data.to_dataframe().reset_index()))
    tooltip = [date_tooltip(), alt.Tooltip("cases:Q", title=title, format=",")]
    height = alt.Y("cases:Q", title=title, axis=alt.Axis(format=",~f"))
    area = base.mark_area(color=BLUE, opacity=0.75).encode(date_axis(), height, tooltip=tooltip)
    marks = slip_marks(base, data, title)
    return (alt.layer(area, *marks) if marks else area).properties(height=170)


def next_week_figure(forecast: Forecast, shapes: Shapes | None) -> Figure:
    rates, unit = _rates(forecast.quantiles[0, 1:].sel(level=0.5).values, forecast)
    values = xr.DataArray(rates, {REGION: list(forecast.regions.ids)})
    title = f"{capitalised(forecast.present.subject.noun)} expected next week{unit}"
    return regional_figure("next-week", values, title, "The forecast's median.", forecast.regions, shapes)


def _rates(values: Floats, forecast: Forecast) -> tuple[Floats, str]:
    """With words for their unit. Percentages and levels stay as they are."""
    if not forecast.present.subject.is_of_people:
        return values, ""
    people = forecast.regions.population
    return values * 1e5 / np.where(people > 0, people, np.nan), ", per 100,000"


def incidence_figure(forecast: Forecast, shapes: Shapes | None, commuting: Commuting | None) -> Figure:
    """The last weeks, with what is still to be reported in the very last, and the forecast. It opens on next week."""
    past, ahead = forecast.observed[-_PAST_WEEKS:, 1:], forecast.quantiles[:, 1:].sel(level=0.5)
    weeks = [
        *(f"up to {day:%Y-%m-%d}, reported" for day in past.indexes["date"]),
        *(f"up to {forecast.origin + pd.Timedelta(weeks=k):%Y-%m-%d}, forecast" for k in ahead.indexes["horizon"]),
    ]
    values = np.vstack([past, ahead])
    if forecast.present.is_estimated:
        values[len(past) - 1] = forecast.trends["cases"][1:]
        weeks[len(past) - 1] = f"up to {forecast.origin:%Y-%m-%d}, estimated"
    values, unit = _rates(values, forecast)
    rates = xr.DataArray(values, {"week": weeks, REGION: list(forecast.regions.ids)})
    caption = f"The slider runs from past weeks to the forecast's median for the next {len(ahead)}."
    title = f"{capitalised(forecast.present.subject.noun)} in the week{unit}"
    return regional_figure(
        "incidence-map", rates, title, caption, forecast.regions, shapes, commuting, opening=len(past)
    )


def r_figure(forecast: Forecast, shapes: Shapes | None, commuting: Commuting | None) -> Figure:
    r = forecast.transmission.data["r"][::-7, 1:][:_WEEKS_OF_R][::-1]
    weekly = r.assign_coords(date=[f"up to {day:%Y-%m-%d}" for day in r.indexes["date"]]).rename(date="week")
    caption = "The epidemic grows in red regions, where R is above 1, and shrinks in blue ones."
    return regional_figure(
        "r-map", weekly, R_TITLE, caption, forecast.regions, shapes, commuting, centre=1, opening=len(r) - 1
    )


def regional_figure(
    name: str,
    values: xr.DataArray,
    title: str,
    caption: str,
    regions: Regions,
    shapes: Shapes | None,
    commuting: Commuting | None = None,
    *,
    centre: float | None = None,
    opening: int | None = None,
) -> Figure:
    """`opening` is the week to show first, if `values` has weeks."""
    labels = region_labels(regions)
    if shapes is None or not any(region in shapes.outlines for region in regions.ids):
        shown = values if opening is None else values.isel(week=opening)
        caption = f"The {_MOST_BARS} highest regions. " * (len(regions) > _MOST_BARS)
        return Figure(name, _ranking(shown, title, labels), f"{caption}Add the regions' outlines to see this as a map.")
    chart = choropleth(shapes, values, title, regions=regions, commuting=commuting, centre=centre)
    if opening is not None:
        chart.params[0].value = opening
    return Figure(name, chart, caption + " Lines are the largest commuter flows." * (commuting is not None))


def _ranking(values: xr.DataArray, title: str, labels: dict[str, str]) -> Chart:
    top = values.to_series().nlargest(_MOST_BARS)
    frame = pd.DataFrame({REGION: top.index, "name": top.index.map(labels), "value": top.to_numpy()})
    bars = alt.Chart(inline(frame), title=f"Week {values['week'].item()}" if "week" in values.coords else "")
    return (
        bars.mark_bar(color=BLUE, cursor="pointer")
        .encode(
            alt.X("value:Q", title=title, stack=None, axis=alt.Axis(tickCount=6)),
            alt.Y("name:N", title=None, sort=None),
            tooltip=[alt.Tooltip("name:N", title="Region"), alt.Tooltip("value:Q", title=title, format=",.3~r")],
        )
        .properties(height=alt.Step(22 if len(frame) > 8 else 36))
    )
