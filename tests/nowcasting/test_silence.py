import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.releases import late_reports, released

import pendula
from pendula.nowcasting import completed

STEADY = np.tile([400.0, 900.0, 300.0], (70, 1))


def stopped(days, absent):
    """Region r0 misses the last releases, and its new dates are `absent`."""
    known = late_reports(STEADY, seed=None)
    known[-days:, :, 0] = np.nan_to_num(known[-days - 1, :, 0], nan=absent)
    return released(known)


@pytest.mark.parametrize("absent", [np.nan, 0])
@pytest.mark.parametrize(("days", "since"), [(2, "2024-03-08"), (20, "2024-02-19")])
def test_a_region_is_aged_from_its_own_last_report(days, since, absent):
    found = completed(stopped(days, absent))
    assert_allclose(found.expected.values, STEADY, rtol=0.02)
    assert [f"from r0 since {since}" in note for note in found.notes] == [True]
    assert np.ptp(found.paths[:, -3, 0]) > np.ptp(completed(released(late_reports(STEADY, seed=None))).paths[:, -3, 0])


def test_a_total_that_lacks_a_region_says_so():
    assert "leaves out" not in pendula.nowcast(stopped(20, np.nan)).findings()[0]
    found = pendula.nowcast(stopped(30, np.nan))
    assert "That leaves out r0" in found.findings()[0]
    assert "too long to estimate" in found.notes[0]


def test_few_cases_and_regular_pauses_are_no_silence():
    final = STEADY.copy()
    final[:, 2] = np.arange(70) % 5 == 0
    known = late_reports(final, (0.6, 0.4))
    for day in np.flatnonzero(np.arange(70) % 7 > 4):
        known[day, :, 0] = np.nan_to_num(known[day - 1, :, 0])
    tables = released(known)
    assert not completed(tables).notes
    assert not completed(tables.between(end="2024-02-10")).notes
