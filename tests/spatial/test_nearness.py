from dataclasses import replace

import numpy as np
import pytest
from support.nearness import epidemic, laws_of_nearness, mapped_country

import pendula
from pendula.data import Shapes, gravity_commuting
from pendula.spatial import exchange_of, network_test
from pendula.spatial.nearness import Nearness
from pendula.views import briefing
from pendula.views.pages import Report
from pendula.views.spatial.permutation import permutation_sections


@pytest.fixture(scope="module")
def country():
    return mapped_country(np.random.default_rng(0), 40)


@pytest.fixture(scope="module")
def by_commuting(country):
    return epidemic(np.random.default_rng(1), country, away=0.6, weeks=150)


def test_gravity_and_placebos_keep_margins_and_distances_but_not_links(country):
    nearness, pairs = Nearness(country.places, country.commuting), country.places.pairs
    real = country.commuting.flows
    np.testing.assert_allclose(pairs.matrix(nearness.real).toarray(), real.toarray())
    for flows in (nearness.gravity, nearness.placebo(np.random.default_rng(0))):
        matrix = pairs.matrix(flows)
        np.testing.assert_allclose(matrix.sum(axis=1), real.sum(axis=1))
        np.testing.assert_allclose(matrix.sum(axis=0), real.sum(axis=0), rtol=0.01)
        for measure in (pairs.distance, pairs.is_border):
            assert (flows * measure).sum() == pytest.approx((nearness.real * measure).sum(), rel=0.02)
        assert abs(matrix - real).sum() > 0.3 * real.sum()


def test_spread_by_commuting_shows_beyond_nearness(by_commuting):
    test = network_test(by_commuting)
    found = test.summary()["beyond_nearness"]
    assert (test.verdict, found["verdict"], len(found["placebo_gains"])) == ("matters", "matters", 39)
    assert found["gain"] > max(found["placebo_gains"])
    assert 0 < found["nearness_share"] < 1
    assert "beyond what nearness explains" in test.headline()
    assert "Placebo networks" in Report("", "", [], permutation_sections(test)).html()


@pytest.mark.parametrize("law", ["Borders", "Gaussian, range 1"])
def test_spread_by_nearness_follows_the_network_but_is_not_called_commuting(country, law):
    test = network_test(epidemic(np.random.default_rng(2), country, weights=laws_of_nearness(country)[law], weeks=150))
    assert (test.verdict, test.beyond_nearness.verdict) == ("matters", "no evidence")
    assert "Commuting matters" not in test.headline() + str(test)


def test_coordinates_serve_in_place_of_outlines_at_any_scale(by_commuting):
    regions, gains = by_commuting.regions, []
    for degrees_per_km in (1e-4, 1e-2):
        east, north, _ = by_commuting.places.centres.T * degrees_per_km
        located = pendula.Regions(regions.ids, regions.population, latitude=north, longitude=east)
        beyond = network_test(replace(by_commuting, regions=located, shapes=None)).beyond_nearness
        assert beyond.verdict == "matters"
        gains.append(beyond.gain)
    assert gains[0] == pytest.approx(gains[1], rel=0.02)


def test_without_outlines_nearness_is_not_said_to_explain_the_cases(country):
    tables = epidemic(np.random.default_rng(2), country, weights=laws_of_nearness(country)["Borders"], weeks=150)
    east, north, _ = tables.places.centres.T / 100
    located = pendula.Regions(tables.regions.ids, tables.regions.population, latitude=north, longitude=east)
    tables = replace(tables, regions=located, shapes=None)
    test = network_test(tables)
    assert (test.verdict, test.beyond_nearness.verdict, test.nearness_share) == ("matters", "no evidence", None)
    for sentence in (test.headline(), *test.findings(), *briefing(tables, None, None, test)["What commuting does"]):
        assert "outlines" in sentence and "shapes" in sentence and "explains" not in sentence


def test_too_few_outlines_leave_the_first_verdict_standing(by_commuting):
    test = network_test(replace(by_commuting, shapes=Shapes(dict(list(by_commuting.shapes.outlines.items())[:7]))))
    assert (test.verdict, test.beyond_nearness.verdict, test.beyond_nearness.gain) == (
        "matters",
        "too little data",
        None,
    )


def test_modelled_flows_get_no_verdict_even_when_read_back_from_a_file(by_commuting):
    modelled = gravity_commuting(by_commuting.regions, by_commuting.places)
    for commuting in (modelled, pendula.Commuting(modelled.regions, modelled.flows)):
        test = network_test(replace(by_commuting, commuting=commuting))
        assert test.verdict == test.beyond_nearness.verdict == "too little data"
        assert "modelled" in test.headline() and test.headline().startswith("Without a table of commuters")
        assert "modelled commuters" in exchange_of(replace(by_commuting, commuting=commuting)).findings()[0]


def test_with_outlines_alone_the_forecast_borrows_from_neighbours_but_nobody_commutes(by_commuting):
    outlined = replace(by_commuting, commuting=None).between(end=by_commuting.cases.dates[14])
    near, alone = (pendula.forecast(tables) for tables in (outlined, replace(outlined, shapes=None)))
    assert not near.tables()["forecast.csv"].equals(alone.tables()["forecast.csv"])
    assert near.transmission.data.equals(alone.transmission.data)
    assert near.transmission.data["imported_share"].max() == 0


def test_in_germany_commuting_is_real_and_nearness_gives_nearly_all_of_its_gain(real_data):
    files = {name: real_data / "germany" / f"{name}.csv" for name in ("cases", "regions", "commuters")}
    tables = pendula.read_tables(**files, shapes=real_data / "germany" / "shapes.geojson")
    test = network_test(tables, since="2020-03-15", until="2021-06-26")
    assert test.beyond_nearness.verdict == "matters"
    assert test.nearness_share > 0.9
