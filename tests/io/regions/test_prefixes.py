"""Small areas in, districts out, whichever tables are of the small areas."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.tables import DAYS, noted, refused

AREAS = ["09001001", "09001002", "09002001", "10041001", "10041002"]
DISTRICTS = ["09001", "09002", "10041"]
SUM = np.array([[area.startswith(district) for district in DISTRICTS] for area in AREAS], float)
PEOPLE = np.array([5100, 7300, 2900, 11_700, 3800])
CASES = np.random.default_rng(1).poisson(20, (6, 5))
FLOWS = np.random.default_rng(2).poisson(50, (5, 5)) * (1 - np.eye(5))


def files(small=("cases", "regions", "commuters", "shapes"), label=str):
    def level(table):
        ids, to = (AREAS, np.eye(5)) if table in small else (DISTRICTS, SUM)
        return [label(region) for region in ids], to

    (ids, to), (homes, by_home), (places, by_place) = map(level, ("cases", "regions", "commuters"))
    flows = pd.DataFrame(by_place.T @ FLOWS @ by_place, pd.Index(places, name="origin"), places)
    outline = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    return {
        "cases": pd.DataFrame({"date": DAYS.repeat(len(ids)), "region": ids * 6, "cases": (CASES @ to).ravel()}),
        "regions": pd.DataFrame({"id": homes, "population": PEOPLE @ by_home}),
        "commuters": flows.reset_index().melt("origin", var_name="destination", value_name="commuters"),
        "shapes": {"features": [{"properties": {"code": i}, "geometry": outline} for i in level("shapes")[0]]},
    }


def assert_districts(tables):
    assert tables.regions.ids == tuple(tables.shapes.outlines) == tuple(DISTRICTS)
    np.testing.assert_array_equal(tables.regions.population, PEOPLE @ SUM)
    np.testing.assert_array_equal(tables.cases.values, CASES @ SUM)
    np.testing.assert_array_equal(tables.commuting.flows.toarray(), SUM.T @ FLOWS @ SUM * (1 - np.eye(3)))


@pytest.mark.parametrize("small", [c for n in (1, 2, 4) for c in itertools.combinations(files(), n)], ids="+".join)
@pytest.mark.parametrize("label", [str, int])
def test_each_table_may_be_of_either_level(read, small, label):
    given = files(small, label)
    tables = read(**given | {"regions": files(small)["regions"]}, merge_prefix=5)
    assert_districts(tables)
    assert len(tables.shapes.polygons("09001")) == (2 if "shapes" in small else 1)


@pytest.mark.parametrize("small", [("cases",), ("cases", "regions")])
@pytest.mark.parametrize("total", ["{}", "{}000"])
def test_a_districts_own_rows_are_not_added_to_its_parts(read, small, total):
    given, totals = files(small), files((), total.format)
    given["cases"] = pd.concat([given["cases"], totals["cases"]])
    assert_districts(read(**given, merge_prefix=5))


def test_cases_alone_and_wide_tables_are_grouped_too(read):
    wide = pd.DataFrame(CASES, pd.Index(DAYS, name="date"), list(map(int, AREAS)))
    for regions in (None, files(())["regions"]):
        cases = read(cases=wide, regions=regions, merge_prefix=5).cases
        assert cases.ids == tuple(DISTRICTS)
        np.testing.assert_array_equal(cases.values, CASES @ SUM)


def test_an_incidence_is_weighted_by_people(read):
    given = files()
    rates = given["cases"].assign(cases=(1e5 * CASES / PEOPLE).ravel())
    tables = read(cases=rates, regions=given["regions"], counts="incidence7", merge_prefix=5)
    np.testing.assert_allclose(tables.cases.values, 1e5 * (CASES @ SUM) / (PEOPLE @ SUM))


def test_an_area_without_cases_keeps_its_people_if_it_had_none(read):
    given = {"cases": files()["cases"].query("region != '09001002'"), "regions": files()["regions"], "merge_prefix": 5}
    with refused("does not mention '09001002'", "--absent zero"):
        read(**given)
    assert [read(**given, absent=kind).regions.population[0] for kind in ("zero", "missing")] == [12_400, 5100]
    given["regions"] = given["regions"].replace(7300, 73)
    assert noted(read(**given), "does not mention '09001002'", "as having no cases")


def test_the_length_is_checked(read):
    with refused("--merge-prefix is 0"):
        read(merge_prefix=0)
