"""The best plan: where a stock goes, and how flat the optimum is."""

from datetime import date

import altair as alt
import pandas as pd
import xarray as xr

from pendula.data import Regions, Shapes, capitalised
from pendula.interventions import Optimum, Profile
from pendula.views.charts import BLUE, GREY, INK, RED, WIDTH, Chart, colours, date_axis, inline, region_labels
from pendula.views.geography.maps import choropleth
from pendula.views.pages import Block, Figure, Link, PageTable, Points, Section

_COVERED = "Doses for 100 people"
_MOST_BARS = 25
_HEADINGS = {"name": "Region", "group": "Age", "people": "People", "doses": "Doses", "by_population": "By population"}
_MARKS = {"Chosen": BLUE, "Other values": GREY, "Exceeds a limit": RED}


def best_plan_section(best: Optimum, regions: Regions, shapes: Shapes | None) -> Section:
    blocks = [] if best.doses is None else _division(best.doses, regions, shapes)
    blocks.append(Points(best.flatness(), "How flat is the optimum?"))
    caption = "Everything else is as in the best plan. Where the line is flat, little depends on this choice."
    for k, profile in enumerate(best.profiles, start=1):
        blocks.append(Figure(f"profile-{k}", _profile_figure(profile, best.noun), caption))
    return Section("The best plan", [*blocks, Link("The plan, to run again or to change", "best-plan.toml")])


def _division(doses: pd.DataFrame, regions: Regions, shapes: Shapes | None) -> list[Block]:
    blocks: list[Block] = []
    by_region, by_age = (_coverage(doses[doses[key] != ""], key) for key in ("region", "group"))
    caption = "Bars show the best plan, and ticks the division by population."
    if len(by_region) and shapes:
        values = xr.DataArray(by_region["doses"], {"region": by_region["label"].tolist()}, "region")
        chart = choropleth(shapes, values, _COVERED, regions=regions)
        blocks.append(Figure("doses-map", chart, "Where the doses go, for 100 of those whom the measure is for."))
    elif len(by_region):
        first = by_region.nlargest(_MOST_BARS, "doses").replace({"label": region_labels(regions)})
        cut = f" These {_MOST_BARS} regions get the most for their size." if len(first) < len(by_region) else ""
        blocks.append(Figure("doses-by-region", _bars(first), caption + cut))
    if len(by_age):
        blocks.append(Figure("doses-by-age", _bars(by_age), f"Which ages get the doses. {caption}"))
    headings = {key: text for key, text in _HEADINGS.items() if (doses[key] != "").any()}
    headings = ({"measure": "Measure"} if doses["measure"].nunique() > 1 else {}) | headings
    ordered = doses.sort_values("doses", ascending=False, kind="stable")
    formats = dict.fromkeys(["people", "doses", "by_population"], "rate")
    return [*blocks, PageTable("best-doses", ordered, "The division of the stock.", headings, formats)]


def _coverage(doses: pd.DataFrame, key: str) -> pd.DataFrame:
    sums = doses.groupby([key, "measure"], sort=False)[["people", "doses", "by_population"]].sum()
    shares = 100 * sums[["doses", "by_population"]].div(sums["people"], axis=0)
    return shares.groupby(key, sort=False).sum().reset_index(names="label")


def _bars(coverage: pd.DataFrame) -> Chart:
    chart = alt.Chart(inline(coverage)).encode(alt.Y("label:N", title=None).scale(domain=coverage["label"].tolist()))
    bars = chart.mark_bar(color=BLUE).encode(
        alt.X("doses:Q", title=_COVERED, stack=None), tooltip=[alt.Tooltip("doses:Q", title=_COVERED, format=".1f")]
    )
    ticks = chart.mark_tick(color=INK, thickness=2).encode(alt.X("by_population:Q", title=_COVERED))
    return alt.layer(bars, ticks).properties(width=WIDTH - 120, height=alt.Step(24))


def _profile_figure(profile: Profile, noun: str) -> Chart:
    frame, title = (
        profile.to_frame(),
        profile.name if profile.is_range else f"Share of {profile.name} divided by population",
    )
    chosen, other, passing = _MARKS
    frame["mark"] = frame["keeps_limits"].map({True: other, False: passing}).mask(frame["is_chosen"], chosen)
    along = alt.X("value:Q", title=title)
    if isinstance(profile.chosen, date):
        frame["value"], along = pd.to_datetime(frame["value"]), date_axis("value").title(title)
    chart = alt.Chart(inline(frame)).encode(along, alt.Y("outcome:Q", title=capitalised(noun)))
    shown = [name for name in _MARKS if name in set(frame["mark"])]
    dots = chart.mark_circle(size=90, opacity=1).encode(
        colours("mark", shown, [_MARKS[name] for name in shown]), tooltip=[alt.Tooltip("outcome:Q", format=",.4~r")]
    )
    return alt.layer(chart.mark_line(color=GREY), dots).properties(width=WIDTH, height=180)
