from dataclasses import replace

import numpy as np
import pytest
from support.forecasts import tables_of
from support.outbreaks import network, outbreak, with_values

import pendula
from pendula.observation import screen

RHYTHM = np.array([1.3, 1.3, 1.2, 1.2, 1.1, 0.6, 0.3])


@pytest.fixture(scope="module")
def county():
    return outbreak("sir", {"beta": 0.35}, days=91, **network(3))


def slipped(tables, slips):
    values = tables.cases.values.copy()
    for row, value in slips.items():
        values[row, 1] += value
    return with_values(tables, values)


def with_days_off(tables, days, moved=True):
    values = tables.cases.values.copy()
    for row in np.flatnonzero(np.isin(tables.cases.dates.day_of_week, days)):
        values[row + 1 : row + 2] += values[row] * moved
        values[row] = np.nan
    return with_values(tables, values)


@pytest.mark.parametrize(
    "slips", [{40: -1e5, 44: 1e5}, {40: 1e5, 44: -1e5}, {40: 1e5, 43: 1e5}, {3: 1e5}, {10: -1e5}, {90: 1e5}]
)
@pytest.mark.parametrize("since", [None, "2024-02-20"])
def test_a_slip_does_not_drive_a_fit_and_stays_on_show(county, slips, since):
    tables = slipped(county, slips)
    result = pendula.fit("sir", tables, since=since)
    assert result.parameters["beta"] == pytest.approx(0.35, rel=0.005)
    assert any("anomalies" in note for note in result.notes)
    np.testing.assert_array_equal(result.observed, tables.cases.between(since).values)


def test_screening_sees_nothing_after_the_fit_and_can_be_left_out(county):
    def beta(tables, **options):
        return pendula.fit("sir", tables, until=county.cases.dates[40], **options).parameters["beta"]

    lone, lasting = slipped(county, {40: 1e5}), slipped(county, dict.fromkeys(range(40, 91), 1e5))
    assert beta(lone) == beta(lasting) == pytest.approx(0.35, rel=0.005)
    assert beta(lone, screening=False) != pytest.approx(0.35, rel=0.05)


@pytest.mark.parametrize("slips", [{-30: -1e5, -26: 1e5}, {-17: -1e5, -9: 1e5}])
def test_a_slip_drives_neither_a_comparison_nor_a_ranking(slips):
    clean = pendula.demo_tables()
    clean = replace(clean, series={"cases": clean.cases.between(clean.cases.dates[-70])}, shapes=None)
    clean = replace(clean, incomplete=0)  # its last days happen to dip
    for job, column in [
        (pendula.compare, lambda result: result.scenarios["rmse_held_out"]),
        (lambda tables: pendula.rank_models(["sir", "seir"], tables), lambda result: result.table["rmse_held_out"]),
    ]:
        result = job(slipped(clean, slips))
        np.testing.assert_allclose(column(result), column(job(clean)), rtol=0.05)
        assert any("anomalies" in note for note in result.summary()["notes"])


def test_a_gap_and_its_backlog_are_left_out_together():
    values = np.random.default_rng(0).negative_binomial(20, 20 / 220, 84).astype(float)
    values[60:62] = 0, values[60:62].sum()
    tables = tables_of(values)
    assert list(np.flatnonzero(np.isnan(screen(tables.cases, tables.regions).trusted.values))) == [60, 61]


@pytest.mark.parametrize(("beta", "gamma"), [(0.35, 0.2), (0.8, 0.3), (1.5, 0.5), (1.2, 0.2)])
@pytest.mark.parametrize("people", [1e3, 1e7])
def test_clean_epidemics_pass_untouched(beta, gamma, people):
    run = pendula.simulate(
        "sir",
        tables_of([0], people=people).regions,
        days=70,
        parameters={"beta": beta, "gamma": gamma},
        initial={"I": 1},
        record=["infection"],
    )
    daily, rng = np.r_[np.zeros(21), np.diff(run["infection"].values.ravel()).clip(0)], np.random.default_rng(0)
    for tables in (
        tables_of(daily),
        tables_of(daily.reshape(-1, 7).sum(axis=1), period="week"),
        tables_of(rng.poisson(daily * np.resize(RHYTHM, 91))),
        tables_of(rng.negative_binomial(3, 3 / (3 + daily + 1e-9))),
    ):
        for end in tables.cases.dates[[len(tables.cases.dates) // 2, -1]]:
            assert not screen(tables.cases.between(None, end), tables.regions).notes


@pytest.mark.parametrize("days", [[6], [5, 6]])
def test_days_off_leave_the_test_of_commuting_its_verdict(days):
    tables = pendula.demo_tables()
    assert pendula.compare(with_days_off(tables, days)).network.verdict == "matters"


@pytest.mark.parametrize("days", [[6], [5, 6]])
def test_a_fit_knows_days_off_from_days_that_are_merely_missing(county, days):
    lumped = pendula.fit("sir", with_days_off(county, days), since="2024-01-29")
    expected = np.r_[1 + len(days), np.ones(6 - len(days)), np.zeros(len(days))]
    assert lumped.summary()["weekday_effects"] == pytest.approx(expected, abs=0.05)
    assert lumped.parameters["beta"] == pytest.approx(0.35, rel=0.01)
    missing = pendula.fit("sir", with_days_off(county, days, moved=False))
    assert missing.summary()["weekday_effects"] is None
    assert missing.parameters["beta"] == pytest.approx(0.35, rel=1e-4)
