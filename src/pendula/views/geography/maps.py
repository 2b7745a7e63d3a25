"""Any value of the regions as a map."""

import json
from collections.abc import Mapping
from typing import Any

import altair as alt
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pendula.data import Commuting, Floats, Regions, Shapes, three_digits
from pendula.views.charts import BLUE, INK, RED, REGION, WIDTH, Chart, inline, region_labels
from pendula.views.geography.outlines import Drawing, draw
from pendula.views.slips import FAR_BEYOND

_TALLEST = 560
_MOST_FLOWS = 120
_MOST_FRAMES = 120
_MOST_NAMES, _LONGEST_NAME = 8, 18
_SMALLEST_MAP = 320
"""Pixels along the longer side, as on a phone. Names keep clear of each other down to this size."""
_LETTER = np.array([6.2, 14])
"""The room that a letter of a name takes, in pixels."""
_NO_VALUE, _OFF_SCALE = "#cccccc", "#7b3294"


def choropleth(
    shapes: Shapes,
    values: xr.DataArray,
    title: str,
    *,
    regions: Regions | None = None,
    commuting: Commuting | None = None,
    centre: float | None = None,
) -> Chart:
    """Colour each region by `values`; a second dimension, of dates or times, becomes a slider.

    `title` names the value and its unit. Colours diverge from `centre`, if given. `regions` adds the names of the
    largest places, and `commuting` the largest flows as lines. Regions without a value are grey, and those without an
    outline are left out.
    """
    ids = [str(region) for region in values[REGION].values]
    drawing, labels = draw(shapes, ids), region_labels(regions) if regions else {}
    along = next((str(dimension) for dimension in values.dims if dimension != REGION), None)
    if along and values.sizes[along] > _MOST_FRAMES:
        stride = -(-values.sizes[along] // _MOST_FRAMES)
        values = values.isel({along: slice((values.sizes[along] - 1) % stride, None, stride)})
    frames = values.transpose(REGION, ...).values.astype(float).reshape(len(ids), -1)
    properties = {
        region: {REGION: region, "name": labels.get(region, region), "frames": [_rounded(value) for value in row]}
        for region, row in zip(ids, frames.tolist(), strict=True)
    }
    data = alt.InlineData(
        values=json.dumps(drawing.topology(properties), separators=(",", ":")),
        format=alt.TopoDataFormat(type="topojson", feature="regions"),
    )
    shown = frames[[region in drawing.polygons for region in ids]]
    scale = _scale(shown, centre)
    ticks = alt.Undefined if centre is None else _ticks(*scale["domain"])
    legend = alt.Legend(gradientLength=260, titleLimit=WIDTH, format=",~r", tickCount=5, values=ticks)
    fill, heading = alt.when("!isValid(datum.value)").then(alt.value(_NO_VALUE)), [title]
    if centre is None and (shown > (top := scale["domain"][1])).any():
        is_apart = f"!isValid(datum.value) || datum.value > {three_digits(top)}"
        fill = alt.when(is_apart).then(alt.value(alt.expr(f"isValid(datum.value) ? '{_OFF_SCALE}' : '{_NO_VALUE}'")))
        heading.append(f"Purple is above {three_digits(top):,.12g}")
    colour = alt.Color("value:Q", scale=scale, title=heading if len(heading) > 1 else title, legend=legend)
    areas = (
        alt.Chart(data)
        .transform_calculate(
            region="datum.properties.region",
            name="datum.properties.name",
            value=f"datum.properties.frames[{'frame' if along else 0}]",
        )
        .mark_geoshape(stroke="#999999", strokeWidth=0.3, cursor="pointer", invalid=None)
        .encode(
            color=fill.otherwise(colour),
            tooltip=[alt.Tooltip("name:N", title="Region"), alt.Tooltip("value:Q", title=title, format=",~r")],
        )
    )
    width, height = drawing.size * min(WIDTH / drawing.size[0], _TALLEST / drawing.size[1])
    chart = (
        alt.layer(areas, *_flows(drawing, commuting, labels), *_names(drawing, regions))
        .project(type="identity", reflectY=True)
        .properties(width=max(round(width), 40), height=max(round(height), 40))
    )
    return _with_slider(chart, values[along]) if along else chart


def _rounded(value: float) -> float | None:
    if not np.isfinite(value):
        return None
    short = three_digits(value)
    return int(short) if short.is_integer() else short


def _scale(values: Floats, centre: float | None) -> alt.Scale:
    """One scale for all frames, which a few extreme values do not wash out."""
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if centre is not None:
        diverging: dict[str, Any] = {"range": [BLUE, "#f7f7f7", RED], "interpolate": "lab", "clamp": True}
        if centre > 0 and finite.min() > 0:  # ratios: half is as far from the centre as double
            factor = np.exp(_reach(np.log(finite / centre)))
            return alt.Scale(type="log", domain=[centre / factor, centre, centre * factor], **diverging)
        reach = _reach(finite - centre)
        return alt.Scale(domain=[centre - reach, centre, centre + reach], **diverging)
    low, high = min(float(finite.min()), 0.0), float(np.quantile(finite, 0.99, method="higher"))
    if len(finite) > 2 and 0 < FAR_BEYOND * (second := float(np.sort(finite)[-2])) < high:
        high = second
    return alt.Scale(domain=[low, high if high > low else low + 1], scheme="yelloworangebrown", clamp=True)


def _ticks(low: float, centre: float, high: float) -> list[float]:
    """The centre, and a round value near each end."""
    ends = [centre + float(f"{0.8 * (end - centre):.1g}") for end in (low, high)]
    return [round(tick, 12) for tick in (max(ends[0], low), centre, min(ends[1], high))]


def _reach(departures: Floats) -> float:
    return max(float(np.quantile(np.abs(departures), 0.98, method="higher")), 1e-9) if departures.any() else 1.0


def _flows(drawing: Drawing, commuting: Commuting | None, labels: Mapping[str, str]) -> list[Chart]:
    if commuting is None:
        return []
    ids = commuting.regions.ids
    links = sparse.triu(commuting.flows + commuting.flows.T, format="coo")
    outlined = np.array([region in drawing.polygons for region in ids])
    candidates = np.flatnonzero(outlined[links.row] & outlined[links.col])
    rows: list[tuple[Any, ...]] = []
    for link in candidates[np.argsort(-links.data[candidates], kind="stable")[:_MOST_FLOWS]]:
        one, other = ids[links.row[link]], ids[links.col[link]]
        between = f"{labels.get(one, one)} and {labels.get(other, other)}"
        rows.append((one, between, links.data[link], *drawing.centre(one), *drawing.centre(other)))
    if not rows:
        return []
    frame = pd.DataFrame(rows, columns=[REGION, "between", "commuters", "x", "y", "x2", "y2"])
    title = "Modelled commuters" if commuting.is_modelled else "Commuters, both ways"
    widths = alt.Scale(domain=[0, float(frame["commuters"].max())], range=[0.3, 4])
    legend = alt.Legend(values=[float(f"{frame['commuters'].max() * share:.1g}") for share in (0.2, 0.8)], format=",~f")
    lines = alt.Chart(inline(frame)).mark_rule(color=INK, opacity=0.55, strokeCap="round")
    return [
        lines.encode(
            longitude="x:Q",
            latitude="y:Q",
            longitude2="x2:Q",
            latitude2="y2:Q",
            strokeWidth=alt.StrokeWidth("commuters:Q", scale=widths, title=title, legend=legend),
            tooltip=[alt.Tooltip("between:N", title="Between"), alt.Tooltip("commuters:Q", title=title, format=",")],
        )
    ]


def _names(drawing: Drawing, regions: Regions | None) -> list[Chart]:
    """The most populous places, less those whose name would cover a larger one's."""
    if regions is None:
        return []
    letter = _LETTER * drawing.size.max() / _SMALLEST_MAP
    placed: list[tuple[str, Floats, Floats]] = []
    for position in np.argsort(-regions.population, kind="stable")[: 3 * _MOST_NAMES]:
        region, name = regions.ids[position], regions.names[position]
        if region not in drawing.polygons:
            continue
        name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        centre, half = drawing.centre(region), letter * (len(name), 1) / 2
        if all((np.abs(centre - other) > half + room).any() for _, other, room in placed):
            placed.append((name, centre, half))
    frame = pd.DataFrame([(name, *centre) for name, centre, _ in placed[:_MOST_NAMES]], columns=["place", "x", "y"])
    names = alt.Chart(inline(frame)).encode(longitude="x:Q", latitude="y:Q", text="place:N")
    style: dict[str, Any] = {"fontSize": 11, "fontWeight": "bold"}
    return [
        names.mark_text(stroke="white", strokeWidth=3, strokeJoin="round", opacity=0.85, **style),
        names.mark_text(color=INK, **style),
    ]


def _with_slider(chart: Chart, steps: xr.DataArray) -> Chart:
    name = str(steps.name).capitalize()
    is_dates = steps.dtype.kind == "M"
    captions = [f"{pd.Timestamp(step):%Y-%m-%d}" if is_dates else f"{name} {step}" for step in steps.values]
    last = len(captions) - 1
    slider = alt.param(name="frame", value=last, bind=alt.binding_range(min=0, max=last, step=1, name=f"{name} "))
    caption = alt.Title(alt.ExprRef(f"{json.dumps(captions)}[frame]"))
    return chart.add_params(slider).properties(title=caption)
