"""A forecast as figures and as sections of a report."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Commuting, Shapes, Tables
from pendula.errors import listed
from pendula.forecasting import Forecast
from pendula.io import Result
from pendula.nowcasting import Nowcast
from pendula.views.charts import Chart
from pendula.views.forecasting.fans import bands_of, fan
from pendula.views.forecasting.further_series import further_sections
from pendula.views.forecasting.nowcasts import nowcast_figure
from pendula.views.forecasting.rt import labels_with_total, r_chart
from pendula.views.geography.maps import choropleth
from pendula.views.pages import Block, Figure, PageTable, Points, Report, Section
from pendula.views.plotting import main_figure
from pendula.views.slips import FAR_BEYOND
from pendula.views.surveillance.prospects import arrival_sections, bed_sections, height_sections

_FEWEST_WEEKS, _MOST_WEEKS = 6, 16
_COUNTED = "two", "three", "four", "five", "six", "seven", "eight"


@main_figure.register
def fan_chart(forecast: Forecast) -> Chart:
    """The last weeks and the next, for the picked region."""
    observed = forecast.observed[-_weeks_shown(forecast) :].round(4)
    ahead = bands_of(forecast.quantiles.rename(horizon="date").assign_coords(date=forecast.dates))
    ends = {"nowcast_low": "cases_low", "nowcast": "cases", "nowcast_high": "cases_high"}
    last = {
        name: observed[-1:].copy(data=forecast.trends[column].to_numpy()[None]) if forecast.course else observed[-1:]
        for name, column in ends.items()
    }
    starts = {"low95": last["nowcast_low"], "high95": last["nowcast_high"]}
    bands = {name: xr.concat([starts.get(str(name), last["nowcast"]), band], "date") for name, band in ahead.items()}
    if (is_estimated := last["nowcast_high"] != observed[-1:]).any():
        bands |= {name: values.where(is_estimated) for name, values in last.items()}
    data = xr.merge([{"reported": observed}, bands], join="outer", compat="no_conflicts")
    return fan(data, labels_with_total(forecast.regions), forecast.subject.axis_title(forecast.period))


def _weeks_shown(forecast: Forecast) -> int:
    """Fewer after a wave that would flatten the forecast. Two weeks in a row tell a wave from a slip."""
    most = max(_MOST_WEEKS, 24 if forecast.period == "month" else forecast.quantiles.sizes["horizon"])
    back = forecast.observed.values[::-1, 0][:most]
    is_wave = np.minimum(back[:-1], back[1:]) > FAR_BEYOND * float(forecast.quantiles[:, 0].sel(level=0.975).max())
    return max(int(is_wave.argmax()), _FEWEST_WEEKS) if is_wave.any() else most


def trend_map(forecast: Forecast, shapes: Shapes, commuting: Commuting | None = None) -> Chart:
    """Each region's latest R."""
    latest = forecast.transmission.data["r"][-1, 1:]
    return choropleth(shapes, latest, "R (above 1: rising)", regions=forecast.regions, commuting=commuting, centre=1)


def fan_figure(forecast: Forecast) -> Figure:
    caption = (
        f"{forecast.period.capitalize()}ly {forecast.subject.noun}, and where they should lie in half of all forecasts "
        "(dark) and in 19 of 20 (light). The forecast has learned from many epidemics how they go on. It cannot "
        "foresee new measures, variants or changes in testing."
    )
    return Figure("forecast", fan_chart(forecast), caption)


def forecast_sections(
    forecast: Forecast, shapes: Shapes | None = None, commuting: Commuting | None = None
) -> list[Section]:
    """Where cases are rising, and each region's next weeks with its R."""
    subject = forecast.subject
    if forecast.course is None:
        return [Section(weeks_ahead(forecast), [fan_figure(forecast)])]
    weeks: list[Block] = [
        fan_figure(forecast),
        Figure(
            "transmission",
            r_chart(forecast.transmission),
            f"R with its 95% interval: the {subject.noun} of the week up to each date, over the earlier ones that "
            f"residents met at home or at work, {forecast.transmission.timing}. Above 1 the "
            "epidemic grows. The infections took place a week or two before these reports.",
        ),
    ]
    if forecast.nowcast is not None:
        weeks.insert(1, nowcast_figure(forecast.nowcast))
    rising: list[Block] = [_trend_table(forecast)]
    if shapes is not None and any(region in shapes.outlines for region in forecast.regions.ids):
        caption = "In red regions each infection lately led to more than one new one, and in blue regions to fewer."
        caption += " Lines are the largest commuter flows." * (commuting is not None)
        rising.insert(
            0, Figure("trend-map", trend_map(forecast, shapes, commuting), f"{caption} Click a region to pick it.")
        )
    return [Section(f"Where {subject.noun} are rising", rising), Section(weeks_ahead(forecast), weeks)]


def weeks_ahead(forecast: Forecast) -> str:
    count = forecast.quantiles.sizes["horizon"]
    number = dict(enumerate(_COUNTED, start=2)).get(count, count)
    return f"The next {forecast.period}" if count == 1 else f"The next {number} {forecast.period}s"


def further_series_sections(forecast: Forecast) -> list[Section]:
    if forecast.course is None:
        return []
    sections = further_sections(forecast.present, forecast.observed.indexes["date"][-_weeks_shown(forecast) :][0])
    return [replace(section, blocks=[" ".join(forecast.about_series()), *section.blocks]) for section in sections]


def forecast_page(forecast: Forecast, tables: Tables) -> Report:
    subject = tables.subject
    parts = [*forecast_sections(forecast, tables.shapes, tables.commuting), *further_series_sections(forecast)]
    if forecast.course:
        ahead = [*bed_sections(forecast), *arrival_sections(forecast.prospects, tables.shapes)]
        parts = [*height_sections(forecast), *parts, *ahead]
    subtitle = f"From reports up to {forecast.origin:%Y-%m-%d}"
    return page_of(forecast, f"Forecast of {subject.in_full}", subtitle, parts, [*tables.notes, *forecast.notes])


def nowcast_page(nowcast: Nowcast, tables: Tables) -> Report:
    parts = [Section("What is still to be reported", [nowcast_figure(nowcast)])]
    subtitle = f"From reports up to {nowcast.origin:%Y-%m-%d}"
    return page_of(nowcast, f"Nowcast of {tables.subject.in_full}", subtitle, parts, [*tables.notes, *nowcast.notes])


def page_of(result: Result, title: str, subtitle: str, parts: Sequence[Section], notes: Sequence[str]) -> Report:
    ending = [Section("Notes", [Points(list(dict.fromkeys(notes)), caution=True)])] if notes else []
    return Report(title, subtitle, result.findings(), [*parts, *ending])


def _trend_table(forecast: Forecast) -> PageTable:
    trends = forecast.trends.assign(name=forecast.trends["region"].map(labels_with_total(forecast.regions)))
    # Rounded twice, R could differ from the sentences in its last digit.
    trends = trends.assign(**{name: forecast.transmission.data[name].values[-1] for name in ("r", "r_low", "r_high")})
    trends = trends.assign(**{name: trends[name] - 1 for name in ("growth", "growth_low", "growth_high")})
    ordered = trends.iloc[1:].sort_values("growth_low", ascending=False)
    subject, is_estimated = forecast.present.subject, (trends["cases"] != trends["reported"]).any()
    exact, rough = (",.0f", "about") if subject.is_of_people else ("rate", "rate")
    columns = {
        "name": ("Region", ""),
        "trend": ("Trend", ""),
        "reported": ("Reported last week", exact),
        **({"cases": ("Final, estimated", exact)} if is_estimated else {}),
        **({"incidence": ("Per 100,000", "rate")} if subject.is_of_people else {}),
        "growth": ("Change", "+z.0%"),
        "growth_low": ("95% from", "+z.0%"),
        "growth_high": ("to", "+z.0%"),
        "expected_next_week": ("Next week", rough),
        **({"r": ("R", ".2f")} if forecast.transmission.generation_time else {}),
    }
    sentences = [
        "The change is on the week before. Rising or falling means that chance does not explain it, even among this "
        "many regions. That describes the last weeks."
    ]
    is_turning = np.sign(trends["expected_next_week"] - trends["cases"]) == trends["trend"].map(
        {"rising": -1, "falling": 1}
    )
    if is_turning.any():
        sentences.append(
            f"Next week goes the other way in {listed(trends['name'][is_turning], 3)}: the forecast also weighs the "
            "time of year and the other regions, and takes part of a sharp change for chance."
        )
    if is_estimated:
        sentences.append("The estimate adds what is missing or still to be reported, and the other columns rest on it.")
    return PageTable(
        "trends",
        pd.concat([trends.iloc[:1], ordered]),
        " ".join(sentences),
        {name: heading for name, (heading, _) in columns.items()},
        {name: spec for name, (_, spec) in columns.items() if spec},
    )
