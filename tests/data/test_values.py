import numpy as np
import pandas as pd
import pytest

from pendula import AgeGroups, Cases, Commuting, InputError, Regions, Tables

REGIONS = Regions(["01", "02"], [1000, 500], ["Town", "Village"])
DAYS = pd.date_range("2022-01-01", periods=2)


def test_residence_time_on_paper():
    commuting = Commuting(REGIONS, [[700, 300], [150, 0]])
    np.testing.assert_allclose(commuting.residence(1 / 3).toarray(), [[0.9, 0.1], [0.1, 0.9]])


def test_tables_are_matched_by_id():
    flows = pd.DataFrame([[50, 0], [0, 80]], index=["02", "01"], columns=["01", "02"])
    cases = Cases(DAYS, ["02", "01"], [[1, 2], [3, 4]])
    tables = Tables(regions=REGIONS, cases=cases, commuting=Commuting(REGIONS.select(["02", "01"]), flows))
    assert tables.cases.values.tolist() == [[2, 1], [4, 3]]
    assert tables.commuting.flows.toarray().tolist() == [[0, 80], [50, 0]]


def test_values_cannot_change():
    with pytest.raises(ValueError, match="read-only"):
        REGIONS.population[0] = 1


def test_contact_factors_scale_the_infector():
    ages = AgeGroups({"young": 1, "old": 3}, factors={"old": 1, "young": 2})
    np.testing.assert_allclose(ages.mixing, [[0.5, 0.75], [0.5, 0.75]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Regions(["a", "a"], [1, 2]), "more than once"),
        (lambda: Regions(["a"], [-1]), "population of a"),
        (lambda: REGIONS.positions(["Town"]), "id of that region is '01'"),
        (lambda: Commuting(REGIONS, [[0, 0], [501, 0]]), "02 sends 501 commuters but has 500"),
        (lambda: Commuting(REGIONS, [[0, np.nan], [0, 0]]), "from 01 to 02"),
        (lambda: Cases(DAYS[::-1], ["01"], [[1], [2]]), "not one day after"),
        (lambda: Cases(DAYS, ["01"], [[1], [2]]).between("01/02/2022"), "year-month-day"),
        (lambda: Cases(DAYS, ["01"], [[1], [2]]).between("2023-01-01"), "within 2022-01-01 to 2022-01-02"),
        (lambda: Tables(regions=REGIONS, cases=Cases(DAYS, ["01"], [[1], [2]])), "no cases for 02"),
        (lambda: AgeGroups({"a": 1, "b": 1}, factors={"a": 1}), "b has no contact factor"),
    ],
)
def test_bad_values_are_explained(build, message):
    with pytest.raises(InputError, match=message):
        build()
