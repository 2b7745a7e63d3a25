"""Which regions export and import infections, and which links carry most."""

import altair as alt
import pandas as pd

from pendula.spatial import Exchange
from pendula.views.charts import BLUE, RED, WIDTH, Chart, colours, inline, region_labels
from pendula.views.pages import Block, Figure, PageTable, Section
from pendula.views.plotting import main_figure

_AT_EACH_END = 6
_KINDS = ["Exports more", "Imports more"]
_HEADINGS = {"name": "Region", "cases": "Cases", "imported": "Imported", "exported": "Exported", "net": "Balance"}
_LINK_HEADINGS = {
    "home": "Living in",
    "work": "Working in",
    "commuters": "Commuters",
    "brought_home": "Cases brought home",
    "taken_to_work": "Cases taken to work",
}


@main_figure.register
def exchange_figure(exchange: Exchange) -> Chart:
    table = exchange.by_region
    ends = pd.concat([table.head(_AT_EACH_END), table.tail(_AT_EACH_END)]).drop_duplicates("region")
    kinds = [_KINDS[int(net < 0)] for net in ends["net"]]
    ends = ends.assign(name=ends["region"].map(region_labels(exchange.regions)), kind=kinds)
    bars = alt.Chart(inline(ends)).mark_bar()
    return bars.encode(
        alt.X("net:Q", title="Cases exported less cases imported, in the model", stack=None).axis(tickCount=6),
        alt.Y("name:N", title=None, sort=None),
        colours("kind", _KINDS, [RED, BLUE]),
        tooltip=["name:N", *(alt.Tooltip(f"{name}:Q", format=",.0f") for name in ("exported", "imported"))],
    ).properties(width=WIDTH - 160, height=22 * len(ends))


def exchange_sections(exchange: Exchange) -> list[Section]:
    labels, links = region_labels(exchange.regions), exchange.links
    links = links.assign(home=links["origin"].map(labels), work=links["destination"].map(labels))
    whole = dict.fromkeys([*_HEADINGS, *_LINK_HEADINGS], "about") | {"cases": "z,.0f", "commuters": ",.0f"}
    blocks: list[Block] = [
        " ".join(exchange.findings()),
        Figure(
            "exchange",
            exchange_figure(exchange),
            "The regions with the largest balance either way. A region exports on balance when its incidence is above "
            "that of the regions it is tied to.",
        ),
        PageTable("exchange", exchange.by_region, "Reported cases by region, in the model.", _HEADINGS, whole),
        PageTable("exchange_links", links, "The links that carry most, in the model.", _LINK_HEADINGS, whole),
    ]
    return [Section("Where infections travel, in the model", blocks)]
