"""This season over the earlier ones, with the levels as bands; and the levels of regions and age groups."""

import altair as alt
import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import THRESHOLDS, Floats
from pendula.surveillance import LEVEL_NAMES, Levels
from pendula.views.charts import BLUE, GREY, INK, REGION, Chart, by_region, colours, date_tooltip
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.pages import Block, Figure, PageTable

_BANDS = dict(zip(LEVEL_NAMES[1:], ("#fff7d6", "#fee3a7", "#fdbf8a", "#f4978a"), strict=True))
_MOST_VALUES = 60_000
"""Of earlier seasons in one figure. With many regions, fewer seasons are drawn."""


def season_figure(levels: Levels, quantiles: xr.DataArray | None = None) -> Figure | None:
    """`quantiles[horizon, region, level]` are a forecast's. None without an earlier season or a level to show."""
    seasons = levels.seasons
    shown = np.flatnonzero((~np.isnan(seasons.values[:-1, :, 0])).sum(axis=1) >= 13)
    shown = shown[-int(np.clip(_MOST_VALUES // seasons.values[0].size, 3, 10)) :]
    if not (len(shown) or levels.are_known):
        return None
    sentences = ["This season as reported."]
    if len(shown):
        sentences = [f"This season as reported, and in grey the same weeks since {seasons.labels[shown[0]]}."]
    if levels.are_known:
        sentences.append(f"The bands are the levels, from {levels.basis}.")
    if quantiles is not None:
        sentences.append("The forecast has its 95% interval.")
    return Figure("seasons", _season_chart(levels, shown, quantiles), " ".join(sentences))


def _season_chart(levels: Levels, shown: np.ndarray, quantiles: xr.DataArray | None) -> Chart:
    seasons, ids, labels = levels.seasons, list(levels.table[REGION]), labels_with_total(levels.regions)
    dates = pd.date_range(seasons.starts[-1], periods=seasons.values.shape[1], freq="7D")
    coordinates = {"season": seasons.labels, "date": dates, REGION: ids}
    reported = xr.DataArray(seasons.values.round(4), coordinates)
    present = xr.Dataset({"value": reported.isel(season=-1, drop=True)})
    if quantiles is not None:
        present = xr.merge([present, _ahead(levels, quantiles)], join="outer", compat="no_conflicts")
    highest = np.fmax.reduce(
        [*seasons.values[shown].reshape(-1, len(ids)), *present.to_array().values.reshape(-1, len(ids))]
    )

    legend = {f"Season {seasons.labels[-1]}": INK} | ({"Earlier": GREY} if len(shown) else {})
    legend |= ({} if quantiles is None else {"Forecast": BLUE}) | (_BANDS if levels.are_known else {})
    colour = colours("layer", list(legend), list(legend.values()))
    colour = colour.legend(symbolType="square", symbolOpacity=1)
    months = alt.Axis(format="%b", tickCount={"interval": "month", "step": 1}, labelOverlap=True, grid=False)
    time = alt.X("date:T", scale=alt.Scale(type="utc"), title=None, axis=months)
    title = "7-day incidence per 100,000" if (levels.scale != 1).any() else levels.subject.axis_title()

    def layer(base: alt.Chart, name: str, field: str) -> alt.Chart:
        height = alt.Y(f"{field}:Q", title=title, axis=alt.Axis(format=",~f", grid=not levels.are_known))
        return base.transform_calculate(layer=f"'{name}'" if name else "datum.level").encode(height, colour)

    base, picker = by_region(present, "date", labels)
    value, layers = alt.Tooltip("value:Q", title="Reported", format=","), []
    if levels.are_known:
        bands = by_region(_bands(levels, highest), "level", labels)[0]
        layers.append(layer(bands, "", "low").mark_rect().encode(y2="high:Q"))
    if len(shown):
        earlier = by_region(xr.Dataset({"value": reported[shown]}), "date", labels)[0]
        lines = layer(earlier, "Earlier", "value").mark_line(strokeWidth=1.2, opacity=0.8)
        layers.append(lines.encode(time, detail="season:N", tooltip=[alt.Tooltip("season:N", title="Season"), value]))
    if quantiles is not None:
        layers.append(layer(base, "Forecast", "low").mark_area(opacity=0.25).encode(time, y2="high:Q"))
        layers.append(layer(base, "Forecast", "median").mark_line().encode(time))
    now = layer(base, next(iter(legend)), "value").encode(time, tooltip=[date_tooltip(), value])
    return alt.layer(*layers, now.mark_line(), now.mark_circle(size=18, opacity=1)).add_params(picker)


def _ahead(levels: Levels, quantiles: xr.DataArray) -> xr.Dataset:
    """The forecast, from the last week's value on."""
    dates = pd.date_range(levels.date, periods=quantiles.sizes["horizon"] + 1, freq="7D")
    ends = {"low": 0.025, "median": 0.5, "high": 0.975}
    courses = {
        name: np.vstack([levels.table["value"], quantiles.sel(level=at) * levels.scale]) for name, at in ends.items()
    }
    variables = {name: (("date", REGION), course) for name, course in courses.items()}
    return xr.Dataset(variables, {"date": dates, REGION: list(levels.table[REGION])})


def _bands(levels: Levels, highest: Floats) -> xr.Dataset:
    """Few seasons put the upper levels so far off that they would flatten the lines, so the bands end above those."""
    top = 1.15 * np.fmax(highest, levels.limits[:, 1])
    edges = np.minimum(np.column_stack([levels.limits, top]), top[:, None])
    variables = {"low": ((REGION, "level"), edges[:, :-1]), "high": ((REGION, "level"), edges[:, 1:])}
    return xr.Dataset(variables, {REGION: list(levels.table[REGION]), "level": list(_BANDS)})


def level_blocks(levels: Levels, exceedance: pd.DataFrame | None = None) -> list[Block]:
    """The regions, the highest first."""
    if not levels.are_known:
        return []
    table, spec = levels.ranked, "rate" if levels.subject.is_of_people else ".3g"
    table = table.assign(name=table[REGION].map(labels_with_total(levels.regions)))
    headings = {
        "name": "Region",
        "level": "Level",
        "value": "Last week, estimated" if levels.is_estimated else "Last week",
    }
    headings |= dict(zip(THRESHOLDS, ("Low from", "Medium from", "High from", "Very high from"), strict=True))
    formats = dict.fromkeys(("value", *THRESHOLDS), spec)
    caption = "Below 'low', the epidemic threshold, a region is at its baseline."
    if not levels.is_given:
        caption += " Six in ten seasons reach medium, one in ten high, and one in forty very high."
    if exceedance is not None:
        last = exceedance[(exceedance["horizon"] == exceedance["horizon"].max()) & (exceedance["level"] == "high")]
        table = table.assign(chance=table[REGION].map(last.set_index(REGION)["chance"]))
        headings["chance"], formats["chance"] = f"High by week {exceedance['horizon'].max()}", ".0%"
        caption += " The last column is the forecast's chance."
    return [" ".join(levels.findings()), PageTable("levels", table, caption, headings, formats)]


def age_table(ages: pd.DataFrame, is_estimated: bool) -> PageTable:
    changes = ages.assign(**{name: ages[name] - 1 for name in ("growth", "growth_low", "growth_high")})
    headings = {
        "age": "Age",
        "reported": "Reported last week",
        **({"cases": "Final, estimated"} if is_estimated else {}),
        **({"level": "Level"} if ages["level"].notna().any() else {}),
        "trend": "Trend",
        "growth": "Change",
        "growth_low": "95% from",
        "growth_high": "to",
    }
    formats = {"reported": "rate", "cases": "rate"} | dict.fromkeys(("growth", "growth_low", "growth_high"), "+z.0%")
    caption = "All regions together. A group's level is against its own earlier seasons."
    return PageTable("ages", changes, caption, headings, formats)
