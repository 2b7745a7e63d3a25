import numpy as np
import pytest

from pendula import AgeGroups, Cases, InputError, Regions
from pendula.data import bands_of

ON = np.inf


@pytest.mark.parametrize(
    ("labels", "bands"),
    [
        (["0-4", "05 to 14", "15+"], [(0, 5), (5, 15), (15, ON)]),
        (["A00-A04", "A60-A79", "A80+", "unbekannt"], [(0, 5), (60, 80), (80, ON), None]),
        (["Y_LT5", "Y5-9", "Y_GE10"], [(0, 5), (5, 10), (10, ON)]),
        (["Ålder_0_9", "Ålder_90_plus"], [(0, 10), (90, ON)]),
        (["0-5", "5-15", ">15"], [(0, 5), (5, 15), (15, ON)]),
        (["≤17", "18-65", ">65"], [(0, 18), (18, 66), (66, ON)]),
        (["under 18", "18-64", "over 65"], [(0, 18), (18, 65), (65, ON)]),
        (["20s", "37", "65 and older", "80-120"], [(20, 30), (37, 38), (65, ON), (80, ON)]),
        (["0-5 months", "adults", "-1", "1980"], [None] * 4),
    ],
)
def test_labels_give_their_years(labels, bands):
    assert bands_of(labels) == bands


def test_each_region_keeps_its_structure_and_its_population():
    ages = AgeGroups({"young": {"1": 30, "B": 10, "far": 99}, "old": {"1": 70, "B": 90, "far": 1}})
    own = ages.for_regions(Regions(["02", "01"], [3000, 1000], ["B", "A"]))
    np.testing.assert_allclose(own.local_shares, [[0.1, 0.3], [0.9, 0.7]])
    np.testing.assert_allclose(own.shares, [0.15, 0.85])
    np.testing.assert_allclose(AgeGroups(**own.to_dict()).local_shares, own.local_shares)
    with pytest.raises(InputError, match="no people for C"):
        ages.for_regions(Regions(["B", "C"], [1, 1]))


def test_ageing_needs_groups_that_follow_on_each_other():
    with pytest.raises(InputError, match="0-14 is followed by 20\\+"):
        AgeGroups({"0-14": 1, "20+": 1}, ageing=True)


def test_cases_by_age_are_cut_along_with_their_sum():
    cases = Cases(["2024-01-01", "2024-01-02"], "ab", {"young": [[1, 2], [3, 4]], "old": [[10, 20], [30, np.nan]]})
    last = cases.between("2024-01-02").select("ba")
    np.testing.assert_equal(last.values, [[np.nan, 33]])
    np.testing.assert_equal(last.by_age["young"].values, [[4, 3]])
