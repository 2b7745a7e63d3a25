"""What a forecast's paths say of levels, arrival and beds, as sections of a page."""

import xarray as xr

from pendula.data import Shapes
from pendula.forecasting import Forecast
from pendula.io import counted
from pendula.surveillance import Prospects
from pendula.views.charts import REGION, region_labels
from pendula.views.forecasting.fans import bands_of, fan
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.geography.overviews import regional_figure
from pendula.views.pages import Block, Figure, PageTable, Section
from pendula.views.surveillance.levels import age_table, level_blocks, season_figure


def height_sections(forecast: Forecast) -> list[Section]:
    prospects = forecast.prospects
    blocks: list[Block] = [*filter(None, [season_figure(prospects.levels, forecast.quantiles)])]
    blocks += level_blocks(prospects.levels, prospects.exceedance)
    sections = [Section("How high", blocks)] if blocks else []
    if prospects.ages is not None:
        sections.append(Section("By age", [age_table(prospects.ages, forecast.present.is_estimated)]))
    return sections


def bed_sections(forecast: Forecast) -> list[Section]:
    if (beds := forecast.prospects.beds) is None:
        return []
    weekly = beds.rename(horizon="date").assign_coords(date=forecast.dates)
    data = bands_of(weekly)
    chart = fan(data.assign(reported=data["median"].where(False)), labels_with_total(forecast.regions), "Beds in use")
    caption = f"From the {forecast.subject.noun}, and a stay of {forecast.present.tables.disease.stay} days."
    return [Section("Beds", [*forecast.prospects.of_beds(), Figure("beds", chart, caption)])]


def arrival_sections(prospects: Prospects, shapes: Shapes | None) -> list[Section]:
    if (arrival := prospects.arrival) is None:
        return []
    regions, weeks, labels = arrival.regions, counted(len(arrival.chances), "week"), region_labels(arrival.regions)
    table = arrival.to_frame().query("horizon == horizon.max()").sort_values("chance", ascending=False)
    table = table.assign(
        name=table[REGION].map(labels),
        source=table["likeliest_source"].map(labels),
        next_week=arrival.chances[0, regions.positions(table[REGION])],
    )
    headings = {"name": "Region", "next_week": "Next week"}
    headings |= {"chance": f"Within {weeks}"} if len(arrival.chances) > 1 else {}
    headings |= {"source": "Likeliest source"} if table["source"].notna().any() else {}
    flows = "modelled flows of commuters" if arrival.is_modelled else "commuters"
    basis = f"its size and its {flows}" if "source" in headings else "its size"
    caption = f"The chance of a case in each region that has lately had none, from {basis}."
    blocks: list[Block] = [" ".join(prospects.of_spread())]
    if shapes is not None:
        chances = xr.DataArray(100 * arrival.chances[-1], {REGION: list(regions.ids)})
        title = f"Chance of a case within {weeks}, percent"
        blocks.append(regional_figure("arrival", chances, title, "Grey regions have had one lately.", regions, shapes))
    blocks.append(PageTable("at-risk", table, caption, headings, dict.fromkeys(("next_week", "chance"), ".0%")))
    return [Section("Where next", blocks)]
