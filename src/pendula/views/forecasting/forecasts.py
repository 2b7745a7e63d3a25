"""A forecast as figures and as sections of a report."""

from collections.abc import Sequence

import altair as alt
import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Cases, Commuting, Shapes, Tables
from pendula.forecasting import Forecast
from pendula.io import Result
from pendula.nowcasting import Nowcast
from pendula.views.charts import BLUE, GREY, INK, RED, Chart, by_region, colours, date_axis, date_tooltip
from pendula.views.forecasting.nowcasts import BANDS, nowcast_figure
from pendula.views.forecasting.rt import labels_with_total, r_chart
from pendula.views.geography.maps import choropleth
from pendula.views.pages import Block, Figure, PageTable, Points, Report, Section
from pendula.views.plotting import main_figure
from pendula.views.slips import FAR_BEYOND, slip_marks, slips_told, without_slips

_LAYERS = {"Reported": INK, "Forecast (median)": BLUE, "50% interval": "#8fc1de", "95% interval": "#d6e8f3"}
_FEWEST_WEEKS, _MOST_WEEKS = 6, 16
_COUNTED = "week", *(f"{count} weeks" for count in ["two", "three", "four", "five", "six", "seven", "eight"])


def fan(data: xr.Dataset, labels: dict[str, str], title: str = "Cases in the week up to the date") -> Chart:
    """`data[date, region]` holds `reported` and the `BANDS`, each missing where it has no value.

    It may also hold the last week's `nowcast`, from `nowcast_low` to `nowcast_high`, and what a model has `fitted`.
    """
    has_reports = bool(data["reported"].notnull().any())
    data = without_slips(data, "reported") if has_reports else data
    base, picker = by_region(data, "date", labels)
    layers = _LAYERS | ({"Nowcast": RED} if "nowcast" in data else {})
    layers |= {"Fitted": GREY} if "fitted" in data else {}
    layers = {name: colour for name, colour in layers.items() if has_reports or name != "Reported"}
    legend = colours("layer", list(layers), list(layers.values()))

    def layer(name: str, field: str) -> alt.Chart:
        height = alt.Y(f"{field}:Q", title=title, axis=alt.Axis(format=",~f"))
        return base.transform_calculate(layer=f"'{name}'").encode(date_axis(), height, legend)

    reported, median, narrow, wide = _LAYERS
    titles = {"reported": "Reported", "median": "Median", "low95": "95% from", "high95": "95% to"}
    tooltip = [date_tooltip(), *(alt.Tooltip(f"{field}:Q", title=title, format=",") for field, title in titles.items())]
    nowcast = [
        layer("Nowcast", "nowcast_low").mark_rule(strokeWidth=2).encode(y2="nowcast_high:Q"),
        layer("Nowcast", "nowcast")
        .mark_circle(size=60, opacity=1)
        .encode(tooltip=[tooltip[0], alt.Tooltip("nowcast:Q", title="Nowcast", format=",")]),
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


@main_figure.register
def fan_chart(forecast: Forecast) -> Chart:
    """The last weeks and the next, for the picked region."""
    observed = forecast.observed[-_weeks_shown(forecast) :].round()
    dates = forecast.origin + pd.to_timedelta(7 * forecast.quantiles["horizon"].values, "D")
    ahead = forecast.quantiles.rename(horizon="date").assign_coords(date=dates)
    bands = {name: xr.concat([observed[-1:], ahead.sel(level=at, drop=True)], "date") for name, at in BANDS.items()}
    if forecast.nowcast is not None:
        start = forecast.nowcast.last_week.expand_dims(date=observed["date"].values[-1:])
        bands = {name: xr.concat([start, ahead], "date").sel(level=at, drop=True) for name, at in BANDS.items()}
        marks = {"nowcast_low": 0.025, "nowcast": 0.5, "nowcast_high": 0.975}
        bands |= {name: start.sel(level=at, drop=True) for name, at in marks.items()}
    data = xr.merge([{"reported": observed}, bands], join="outer", compat="no_conflicts")
    return fan(data, labels_with_total(forecast.regions))


def _weeks_shown(forecast: Forecast) -> int:
    """Fewer after a wave that would flatten the forecast. Two weeks in a row tell a wave from a slip."""
    back = forecast.observed.values[::-1, 0][:_MOST_WEEKS]
    is_wave = np.minimum(back[:-1], back[1:]) > FAR_BEYOND * float(forecast.quantiles[:, 0].sel(level=0.975).max())
    return max(int(is_wave.argmax()), _FEWEST_WEEKS) if is_wave.any() else _MOST_WEEKS


def trend_map(forecast: Forecast, shapes: Shapes, commuting: Commuting | None = None) -> Chart:
    """Each region's latest R."""
    latest = forecast.transmission.data["r"][-1, 1:]
    return choropleth(shapes, latest, "R (above 1: rising)", regions=forecast.regions, commuting=commuting, centre=1)


def forecast_sections(
    forecast: Forecast, shapes: Shapes | None = None, commuting: Commuting | None = None, cases: Cases | None = None
) -> list[Section]:
    """Where cases are rising, and each region's next weeks with its R. The slips in `cases` are named."""
    shown = forecast.observed.indexes["date"][-_weeks_shown(forecast) :]
    slips = "" if cases is None else slips_told(cases, forecast.regions, shown)
    seasons = " and earlier seasons" if "seasonal" in forecast.weights else ""
    weeks: list[Block] = [
        Figure(
            "forecast",
            fan_chart(forecast),
            "Weekly cases, and where they should lie in half of all forecasts (dark) and in 19 of 20 (light). "
            f"The forecast follows recent trends{seasons}: it cannot foresee new measures, variants or changes in "
            f"testing.{slips}",
        ),
        Figure(
            "transmission",
            r_chart(forecast.transmission),
            "R with its 95% interval: the cases of the week up to each date, per earlier case that residents met at "
            f"home or at work, for a generation time of {forecast.transmission.generation_time:.3g} days. Above 1 the "
            "epidemic grows. The infections took place a week or two before these reports.",
        ),
    ]
    if forecast.nowcast is not None:
        weeks.insert(1, nowcast_figure(forecast.nowcast))
    rising: list[Block] = [_trend_table(forecast)]
    if shapes is not None and any(region in shapes.outlines for region in forecast.regions.ids):
        caption = "In red regions each case lately led to more than one new case, and in blue ones to fewer."
        caption += " Lines are the largest commuter flows." * (commuting is not None)
        rising.insert(
            0, Figure("trend-map", trend_map(forecast, shapes, commuting), f"{caption} Click a region to pick it.")
        )
    return [Section("Where cases are rising", rising), Section(weeks_ahead(forecast), weeks)]


def weeks_ahead(forecast: Forecast) -> str:
    return f"The next {_COUNTED[forecast.quantiles.sizes['horizon'] - 1]}"


def forecast_page(forecast: Forecast, tables: Tables) -> Report:
    subtitle = f"From cases up to {forecast.origin:%Y-%m-%d}"
    parts = forecast_sections(forecast, tables.shapes, tables.commuting, tables.cases)
    return page_of(forecast, "Forecast", subtitle, parts, [*tables.notes, *forecast.notes])


def nowcast_page(nowcast: Nowcast, tables: Tables) -> Report:
    parts = [Section("What is still to be reported", [nowcast_figure(nowcast)])]
    subtitle = f"From cases up to {nowcast.origin:%Y-%m-%d}"
    return page_of(nowcast, "Nowcast", subtitle, parts, [*tables.notes, *nowcast.notes])


def page_of(result: Result, title: str, subtitle: str, parts: Sequence[Section], notes: Sequence[str]) -> Report:
    ending = [Section("Notes", [Points(list(dict.fromkeys(notes)), caution=True)])] if notes else []
    return Report(title, subtitle, result.findings(), [*parts, *ending])


def _trend_table(forecast: Forecast) -> PageTable:
    trends = forecast.trends.assign(name=forecast.trends["region"].map(labels_with_total(forecast.regions)))
    # Rounded twice, R could differ from the sentences in its last digit.
    trends = trends.assign(**{name: forecast.transmission.data[name].values[-1] for name in ("r", "r_low", "r_high")})
    ordered = trends.iloc[1:].sort_values(["chance_above_1", "r_low"], ascending=False)
    columns = {
        "name": ("Region", ""),
        "trend": ("Trend", ""),
        "cases": ("Last week", ",.0f"),
        "incidence": ("Per 100,000", "rate"),
        "expected_next_week": ("Next week", "about"),
        "r": ("R", ".2f"),
        "r_low": ("95% from", ".2f"),
        "r_high": ("to", ".2f"),
        "imported_share": ("From elsewhere", ".0%"),
    }
    if not (trends["imported_share"] > 0).any():
        del columns["imported_share"]
    late = (
        "Late reports are not allowed for, and look just like a fall"
        if forecast.assumes_complete
        else "They include the late reports that the nowcast expects"
    )
    return PageTable(
        "trends",
        pd.concat([trends.iloc[:1], ordered]),
        f"In last week's cases, gaps, holidays and anomalies are replaced by expected values. {late}. "
        "Rising or falling means that R is above or "
        "below 1 with a chance of at least 90%. That describes the last weeks; the forecast can still turn."
        + " The last column is the share of infections that the commuter flows put down to other regions' residents."
        * ("imported_share" in columns),
        {name: heading for name, (heading, _) in columns.items()},
        {name: spec for name, (_, spec) in columns.items() if spec},
    )
