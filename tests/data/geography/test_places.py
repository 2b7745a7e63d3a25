import numpy as np
import pandas as pd
import pytest

import pendula
from pendula.data import Shapes, gravity_commuting, places_of


def square(x, y, side=1.0):
    return {"type": "Polygon", "coordinates": [[[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]]}


def among(places, chosen):
    ids, pairs = np.array(places.regions.ids), places.pairs
    return {"".join(sorted(pair)) for pair in zip(ids[pairs.first[chosen]], ids[pairs.second[chosen]], strict=True)}


def test_borders_bridge_slivers_but_not_straits_and_flat_maps_are_in_metres():
    outlines = {"a": square(0, 0, 1e4), "b": square(10_050, 0, 1e4), "c": square(22_000, 0, 1e4)}
    places = places_of(pendula.Regions("abcd", [1, 2, 3, 4]), Shapes(outlines))
    assert places.regions.ids == ("a", "b", "c")
    assert among(places, places.pairs.is_border) == {"ab"}
    np.testing.assert_allclose(places.pairs.distance, [10.05, 22, 11.95])


def test_a_degree_is_111_km_at_the_equator_half_that_at_60_degrees_and_the_date_line_is_no_gap():
    for north, expected in ((0, 111.2), (60, 55.6)):
        regions = pendula.Regions("ab", [1, 1], latitude=[north, north], longitude=[179.5, -179.5])
        assert places_of(regions, None).pairs.distance == pytest.approx([expected], abs=0.1)
    halves = {"type": "MultiPolygon", "coordinates": [square(x, -0.5)["coordinates"] for x in (179, -180)]}
    places = places_of(pendula.Regions("ab", [1, 1]), Shapes({"a": halves, "b": square(177.5, -0.5)}))
    assert places.pairs.distance == pytest.approx([222.4], abs=0.1)


def test_without_outlines_a_ring_borders_on_its_centre_and_not_across_it():
    angles = np.arange(6) * np.pi / 3
    regions = pendula.Regions("abcdefo", np.ones(7), latitude=[*np.sin(angles), 0], longitude=[*np.cos(angles), 0])
    places = places_of(regions, None)
    assert among(places, places.pairs.is_border) == {"ab", "bc", "cd", "de", "ef", "af", *(f"{k}o" for k in "abcdef")}


@pytest.mark.parametrize("east", [[0], [0, 0], [0, 0, 0, 0, 0], [0, 1, 2, 3, 4], [0, 0, 1, 1, 2]])
def test_regions_in_a_line_or_on_one_spot_get_sound_flows(east):
    regions = pendula.Regions(map(str, range(len(east))), [1e5] * len(east), latitude=[0] * len(east), longitude=east)
    sent = gravity_commuting(regions, places_of(regions, None)).flows.sum(axis=1)
    assert ((sent > 0) == (len(east) > 1)).all()


def test_on_a_large_map_each_region_keeps_its_nearest_and_the_metropolis():
    random = np.random.default_rng(0)
    north, east = random.random((2, 1500))
    regions = pendula.Regions(map(str, range(1500)), [1e8, *[1e4] * 1499], latitude=north, longitude=east)
    places = places_of(regions, None)
    kept = places.pairs.matrix(np.ones(1))
    nearest = np.argsort(np.linalg.norm(places.centres[7] - places.centres, axis=1))[1:50]
    assert kept.nnz < 1500**2 / 5
    assert kept.toarray()[7, nearest].all()
    assert kept.toarray()[1:, 0].all()


REGIONS = pd.DataFrame(
    {"id": [*"abc"], "population": [100_000, 100_000, 300_000], "latitude": 0.0, "longitude": [9.0, 9.3, 8.7]}
)


def test_gravity_flows_as_worked_on_paper():
    flows = pendula.read_tables(regions=REGIONS, commuters="gravity").commuting.flows.toarray()
    # a is 33.4 km from both others, so 45% / (1 + 33.4 / 15) leave it, and divide as the populations do.
    np.testing.assert_allclose(flows[0], np.array([0, 0.25, 0.75]) * 45_000 / (1 + 33.358 / 15), atol=1)
    assert flows[1, 0] / 100_000 > flows[1, 2] / 300_000


def test_check_writes_modelled_flows_and_its_project_models_them_again(cli, tmp_path):
    REGIONS.to_csv(tmp_path / "regions.csv", index=False)
    checked = cli("check", "--regions", tmp_path / "regions.csv", "--commuters", "gravity")
    assert checked.summary["commuters"]["modelled"]
    written = pd.read_csv(checked.out / "commuters.csv")
    again = pendula.read_tables(project=checked.out / "pendula.toml").commuting
    assert again.is_modelled
    assert written.to_numpy().tolist() == again.to_frame().to_numpy().tolist()
    assert "modelled" in pendula.simulate("sir", commuting=again, days=1, initial={"I": 1}).attrs["notes"][0]


def test_gravity_names_the_regions_that_lack_a_place():
    for regions, named in (
        (REGIONS[["id", "population"]], "a, b"),
        (REGIONS.assign(latitude=[0, None, 0]).assign(longitude=[9, None, 8]), "for b"),
    ):
        with pytest.raises(pendula.InputError, match=f"{named}.*latitude"):
            pendula.read_tables(regions=regions, commuters="gravity")
