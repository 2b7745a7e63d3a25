"""Reported values with a forecast's intervals on their end."""

from collections.abc import Callable, Mapping

import altair as alt
import xarray as xr

from pendula.views.charts import BLUE, GREY, INK, RED, Chart, by_region, colours, date_axis, date_tooltip
from pendula.views.slips import slip_marks, without_slips

_BANDS = {"low95": 0.025, "low50": 0.25, "median": 0.5, "high50": 0.75, "high95": 0.975}
_LAYERS = {"Reported": INK, "Forecast (median)": BLUE, "50% interval": "#8fc1de", "95% interval": "#d6e8f3"}


def bands_of(quantiles: xr.DataArray) -> xr.Dataset:
    return xr.Dataset({name: quantiles.sel(level=level, drop=True) for name, level in _BANDS.items()})


def layers_on(base: alt.Chart, title: str, legend: Mapping[str, str]) -> Callable[[str, str], alt.Chart]:
    """Gives `layer(name, field)`: a field by date, in the colour that the `legend` has for that name."""
    colour = colours("layer", list(legend), list(legend.values()))

    def layer(name: str, field: str) -> alt.Chart:
        height = alt.Y(f"{field}:Q", title=title, axis=alt.Axis(format=",~f"))
        return base.transform_calculate(layer=f"'{name}'").encode(date_axis(), height, colour)

    return layer


def dated_tooltip(**titles: str) -> list[alt.Tooltip]:
    return [date_tooltip(), *(alt.Tooltip(f"{field}:Q", title=title, format=",") for field, title in titles.items())]


def fan(data: xr.Dataset, labels: dict[str, str], title: str = "Cases in the week up to the date") -> Chart:
    """`data[date, region]` holds `reported` and the `bands_of` a forecast, each missing where it has no value.

    It may also hold the last week's estimate `nowcast`, from `nowcast_low` to `nowcast_high`, and a `fitted` curve.
    """
    has_reports = bool(data["reported"].notnull().any())
    data = without_slips(data, "reported") if has_reports else data
    base, picker = by_region(data, "date", labels)
    layers = _LAYERS | ({"Estimate": RED} if "nowcast" in data else {})
    layers |= {"Fitted": GREY} if "fitted" in data else {}
    layer = layers_on(base, title, {name: each for name, each in layers.items() if has_reports or name != "Reported"})
    reported, median, narrow, wide = _LAYERS
    tooltip = dated_tooltip(reported="Reported", median="Median", low95="95% from", high95="95% to")
    nowcast = [
        layer("Estimate", "nowcast_low").mark_rule(strokeWidth=2).encode(y2="nowcast_high:Q"),
        layer("Estimate", "nowcast").mark_circle(size=60, opacity=1).encode(tooltip=dated_tooltip(nowcast="Estimate")),
    ]
    return alt.layer(
        layer(wide, "low95").mark_area().encode(y2="high95:Q"),
        layer(narrow, "low50").mark_area().encode(y2="high50:Q"),
        layer(median, "median").mark_line(),
        layer(median, "median").mark_circle(size=25, opacity=1).encode(tooltip=tooltip),
        *([layer("Fitted", "fitted").mark_line()] if "fitted" in data else ()),
        layer(reported, "reported").mark_line(strokeWidth=1),
        layer(reported, "reported").mark_circle(size=25, opacity=1).encode(tooltip=tooltip[:2]),
        *(nowcast if "nowcast" in data else ()),
        *slip_marks(base, data, title),
    ).add_params(picker)
