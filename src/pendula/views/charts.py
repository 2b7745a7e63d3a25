"""What all figures share: colours, compact data, date axes and the region picker.

Vega draws nothing if a name like `constructor` is a key of a stack or stands in an expression. So bars over users'
names have `stack=None`, and such names are ordered by the data or a scale's domain, never by a `sort` list.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import altair as alt
import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Regions
from pendula.observation import TOTAL

Chart: TypeAlias = Any
"""Any of Altair's top-level charts."""

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY = "#222222", "#888888"
PALETTE = [BLUE, ORANGE, GREEN, RED, PINK, SKY, INK, GREY]
WIDTH, HEIGHT = 640, 280

REGION = "region"
"""The name of the picker's signal. A page keeps it alike in all of its figures."""
STYLE = {
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "background": "white",
    "view": {"stroke": None, "continuousWidth": WIDTH, "continuousHeight": HEIGHT},
    "axis": {"labelFontSize": 12, "titleFontSize": 12, "titleFontWeight": "normal", "gridColor": "#ececec"},
    "legend": {"orient": "top", "labelFontSize": 12, "titleFontSize": 12, "labelLimit": 320},
    "header": {"labelFontSize": 13, "titleFontSize": 13},
    "title": {"anchor": "start", "fontSize": 14},
    "range": {"category": PALETTE},
}
"""The configuration of every finished chart."""


def colours(field: str, names: Sequence[str], palette: Sequence[str] | None = None) -> alt.Color:
    """A legend in the order of `names`."""
    scale = alt.Scale(domain=list(names), range=list(palette)) if palette else alt.Scale(domain=list(names))
    return alt.Color(f"{field}:N", scale=scale, title=None)


def date_axis(field: str = "date") -> alt.X:
    """In UTC, or readers west of Greenwich would see every date a day early."""
    axis = alt.Axis(format="%-d %b %Y", tickCount=6, labelOverlap=True, labelSeparation=8)
    return alt.X(f"{field}:T", scale=alt.Scale(type="utc"), title="Date", axis=axis)


def date_tooltip() -> alt.Tooltip:
    return alt.Tooltip("date:T", timeUnit="utcyearmonthdate", title="Date")


def inline(frame: pd.DataFrame) -> alt.InlineData:
    """A frame as chart data, with no limit on rows. Encodings must then state their types, as in `cases:Q`."""
    columns = {str(name): _compact(column.to_numpy()) for name, column in frame.items()}
    return as_data([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])


def as_data(rows: Sequence[Mapping[str, Any]]) -> alt.InlineData:
    # As one string, because Altair would check every row against its schema.
    return alt.InlineData(values=json.dumps(rows, separators=(",", ":")), format=alt.JsonDataFormat(type="json"))


def _compact(values: np.ndarray) -> list[Any]:
    """As JSON takes them, with five significant digits."""
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, unit="D"))
    if values.dtype.kind != "f":
        return list(np.where(pd.isna(values), np.array(None), values.astype(object)).tolist())
    is_finite = np.abs(values) < 1e300
    values = np.where(is_finite, values, 0).astype(float)
    digits = 4 - np.floor(np.log10(np.abs(values).clip(1e-290)))
    up, down = 10 ** digits.clip(0), 10 ** -digits.clip(max=0)
    rounded = np.round(values * up / down) * down / up
    cells, is_whole = rounded.astype(object), (rounded % 1 == 0) & (np.abs(rounded) < 2**53)
    cells[is_whole], cells[~is_finite] = rounded[is_whole].astype(int), None
    return list(cells.tolist())


def region_labels(regions: Regions) -> dict[str, str]:
    """Each id's name, with the id added where regions share a name."""
    shared = pd.Index(regions.names).duplicated(keep=False)
    return {
        region: f"{name} ({region})" if is_shared else name
        for region, name, is_shared in zip(regions.ids, regions.names, shared, strict=True)
    }


def by_region(data: xr.Dataset, along: str, labels: Mapping[str, str] | None = None) -> tuple[alt.Chart, Any]:
    """A chart of the picked region's rows, and the picker to add to the finished chart with `add_params`.

    Each variable and coordinate of `data` becomes a field. The first region is picked at the start; the
    others are listed by label. Values along `along` are stored as lists, which keeps 400 regions small.
    """
    ids, labels = [str(region) for region in data[REGION].values], labels or {}
    options = [ids[0], *sorted(ids[1:], key=lambda region: labels.get(region, region).casefold())]
    menu = alt.binding_select(options=options, labels=[labels.get(i, i) for i in options], name="Region ")
    picker = alt.param(name=REGION, value=ids[0], bind=menu if len(set(ids) - {TOTAL}) > 1 else alt.Undefined)
    if is_named := data[along].dtype.kind in "OUT":
        data = data.assign(names=data[along])
    keys = [str(dimension) for dimension in data.dims if dimension != along]
    arrays = {
        str(name): _compact(
            data[name].broadcast_like(data).transpose(*keys, along).values.reshape(-1, data.sizes[along])
        )
        for name in data
    }
    coordinates = {key: _compact(data[key].values) for key in keys}
    rows = [
        {key: coordinates[key][position] for key, position in zip(keys, index, strict=True)}
        | {name: array[row] for name, array in arrays.items()}
        for row, index in enumerate(np.ndindex(*(data.sizes[key] for key in keys)))
    ]
    chart = (
        alt.Chart(as_data(rows))
        .transform_filter(f"datum.{REGION} === {REGION}")
        .transform_calculate(**{along: "datum.names" if is_named else json.dumps(_compact(data[along].values))})
        .transform_flatten([along, *arrays])
    )
    if data[along].dtype.kind == "M":
        chart = chart.transform_calculate(**{along: f"toDate(datum.{along})"})
    return chart, picker
