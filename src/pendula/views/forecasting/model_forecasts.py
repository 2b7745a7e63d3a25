"""A fitted model's forecast as figures and as a page."""

from collections.abc import Sequence

import xarray as xr

from pendula.forecasting import ModelForecast, noun_of
from pendula.observation import TOTAL
from pendula.views.charts import Chart
from pendula.views.forecasting.fans import bands_of, fan
from pendula.views.forecasting.forecasts import page_of
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.pages import Block, Figure, PageTable, Report, Section
from pendula.views.plotting import main_figure

_HEADINGS = {"target": "Of", "date": "Week up to", "median": "Median", "low95": "95% from", "high95": "to"}


@main_figure.register
def target_chart(forecast: ModelForecast, target: str | None = None) -> Chart:
    """The last weeks and the next, of the first target unless another is named."""
    target = target or forecast.targets[0]
    fitted, observed = (each.sel(target=target, drop=True) for each in (forecast.fitted, forecast.observed))
    ahead = _bands(forecast).sel(target=target, drop=True)
    bands = {name: xr.concat([fitted[-1:], values], "date") for name, values in ahead.items()}
    data = xr.merge([{"reported": observed, "fitted": fitted}, bands], join="outer", compat="no_conflicts")
    return fan(data, labels_with_total(forecast.regions), f"{noun_of(target)} in the week up to the date")


def model_forecast_page(forecast: ModelForecast, notes: Sequence[str] = ()) -> Report:
    caption = (
        "Weekly {} as fitted, and where the reports should lie in half of all forecasts (dark) and in 19 of 20 (light)."
    )
    sections = [
        Section(noun, [Figure(f"forecast-{position}", target_chart(forecast, target), caption.format(noun))])
        for position, target in enumerate(forecast.targets, start=1)
        for noun in [noun_of(target)]
    ]
    totals = _bands(forecast).sel(region=TOTAL, drop=True).to_dataframe(["target", "date"]).reset_index()
    table: Block = PageTable("forecast", totals, "All regions together. The file has each region too.", _HEADINGS)
    subtitle = f"From the fit of {forecast.model.name} up to {forecast.origin:%Y-%m-%d}"
    return page_of(
        forecast, "Forecast", subtitle, [*sections, Section("In numbers", [table])], [*notes, *forecast.notes]
    )


def _bands(forecast: ModelForecast) -> xr.Dataset:
    return bands_of(forecast.quantiles.rename(horizon="date").assign_coords(date=forecast.dates))
