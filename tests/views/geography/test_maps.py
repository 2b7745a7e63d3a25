import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pendula import Commuting, InputError, Regions
from pendula.data import Shapes
from pendula.views.geography.maps import choropleth
from pendula.views.geography.outlines import draw
from pendula.views.pages import Figure

IDS = ["a", "b", "c"]


def squares(left=10.0, bottom=0.0, side=1.0, turn=1):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])[::turn]
    rings = [(corners + np.array([k, 0])) * side + (left, bottom) for k in range(3)]
    return Shapes({i: {"type": "Polygon", "coordinates": [ring.tolist()]} for i, ring in zip(IDS, rings, strict=True)})


def areas_drawn(shapes, values=(1.0, 2.0, 3.0)):
    chart = choropleth(shapes, xr.DataArray(list(values), {"region": IDS}), "Cases")
    svg = Figure("map", chart, "").images()["figures/map.svg"]
    areas = re.findall(r'geoshape"[^>]*? d="([^"]*)" fill="([^"]*)"', svg)
    return [(frozenset(re.split("[MLZ]", path)), fill) for path, fill in areas]


def test_winding_and_units_do_not_change_the_picture():
    plain = areas_drawn(squares(bottom=-0.5))
    assert len({path for path, _ in plain}) == len({fill for _, fill in plain}) == 3
    assert areas_drawn(squares(bottom=-0.5, turn=-1)) == plain
    assert areas_drawn(squares(left=4e5, bottom=5.6e6, side=2e4)) == plain


def test_a_region_without_a_value_is_grey():
    assert areas_drawn(squares(), [1.0, np.nan, 3.0])[1][1] == "#cccccc"


def test_a_country_across_the_date_line_stays_in_one_piece():
    shapes = squares(left=178.5, bottom=-0.5)
    for outline in shapes.outlines.values():
        outline["coordinates"] = [[[(x + 180) % 360 - 180, y] for x, y in outline["coordinates"][0]]]
    np.testing.assert_allclose(draw(shapes, IDS).size, [640, 640 / 3])


def test_slider_and_flows():
    commuting = Commuting.from_pairs(Regions(IDS, [100] * 3), [("a", "c", 5), ("c", "a", 2)])
    values = xr.DataArray(np.ones((500, 3)), {"date": pd.date_range("2021-01-01", periods=500), "region": IDS})
    spec = Figure("map", choropleth(squares(), values, "Cases", commuting=commuting), "").spec
    assert json.loads(spec["title"]["text"]["expr"].removesuffix("[frame]"))[-1] == "2022-05-15"
    assert spec["params"][0]["bind"]["max"] == 99
    assert '\\"between\\":\\"a and c\\",\\"commuters\\":7' in json.dumps(spec)


def test_outlines_of_other_regions_are_refused():
    with pytest.raises(InputError, match="None of the regions has an outline"):
        choropleth(squares(), xr.DataArray([1.0], {"region": ["z"]}), "Cases")


@pytest.mark.parametrize(("side_by_side", "named"), [(3, {"Large", "Middle", "Small"}), (40, {"Large", "Small"})])
def test_the_largest_places_are_named_where_there_is_room(side_by_side, named):
    shapes = squares()
    far = squares(left=7.0 + side_by_side).outlines["c"]
    regions = Regions(IDS, [200, 300, 100], ["Middle", "Large", "Small"])
    values = xr.DataArray([1.0, 2.0, 3.0], {"region": IDS})
    chart = choropleth(Shapes({**shapes.outlines, "c": far}), values, "Cases", regions=regions)
    svg = Figure("map", chart, "").images()["figures/map.svg"]
    assert set(re.findall(r">(\w+)</text>", svg)) & set(regions.names) == named


def test_one_slip_does_not_wash_out_the_colours():
    assert areas_drawn(squares(), [1.0, 2.0, 900.0])[:2] == areas_drawn(squares(), [1.0, 2.0, 2.0])[:2]
