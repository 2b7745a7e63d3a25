from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.placebos import simulated

import pendula
from pendula.spatial import exchange_of
from pendula.views import Report, exchange_sections


def test_two_regions_as_worked_on_paper():
    regions = pendula.Regions(["suburb", "city"], [1000, 1800])
    cases = pendula.Cases(["2024-01-07"], regions.ids, [[10, 38]], period="week")
    tables = pendula.Tables(regions=regions, cases=cases, commuting=pendula.Commuting(regions, [[0, 400], [0, 0]]))
    found = exchange_of(tables, away=0.5)
    # The city holds 2,000 people, with 2 cases from the suburb and 38 of its own. The suburb spends a fifth of its
    # time there, and the rest among 800 people with 8 cases.
    home, work = 10 * (0.2 * 38 / 2000) / (0.2 * 40 / 2000 + 0.8 * 8 / 800), 38 * 2 / 40
    np.testing.assert_allclose(found.by_region[["imported", "exported"]], [[work, home], [home, work]])
    np.testing.assert_allclose(found.links[["brought_home", "taken_to_work"]], [[home, work]])
    assert found.by_region["region"].tolist() == ["city", "suburb"]
    assert "no case was traced" in Report("", "", [], exchange_sections(found)).html()
    assert exchange_of(replace(tables, commuting=None)) is None


def test_exports_are_imports_and_agree_with_the_renewal_equation_also_under_mobility():
    tables = simulated(np.random.default_rng(0), away=1 / 3, regions=12)
    regions = tables.regions
    factors = np.random.default_rng(1).uniform(0, 1.5, (2, 12))
    mobility = pendula.Mobility(pd.to_datetime(["2024-02-01", "2024-05-01"]), regions.ids, factors)
    tables = replace(tables, commuting=pendula.Commuting(regions, tables.commuting.flows, mobility=mobility))
    found = exchange_of(tables)
    assert found.by_region["net"].sum() == pytest.approx(0, abs=1e-6)
    assert 0.8 < found.links["cases"].sum() / found.by_region["imported"].sum() <= 1
    shares = pendula.estimate_transmission(tables).data["imported_share"].sel(region="total")
    weekly = shares.reindex(date=tables.cases.dates[2:])
    assert found.imported_share == pytest.approx(
        np.average(weekly, weights=tables.cases.values[2:].sum(axis=1)), rel=0.1
    )
