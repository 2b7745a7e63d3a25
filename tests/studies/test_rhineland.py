import math

import pytest

import pendula

# Computed apart from Pendula, with SciPy: β, RMSE, and RMSE over the next 14 days.
REFERENCE = {
    "isolated": (0.146401, 187.824, 951.0),
    "net-flow": (0.146467, 165.830, 1016.3),
    "net-flow without drift": (0.146396, 188.052, 950.8),
    "commuting": (0.146410, 187.157, 951.3),
}


def test_the_study_gives_the_reference_table(real_data):
    report = pendula.study("rhineland", real_data / "rhineland")
    rows = report.tables()["scenarios.csv"].set_index("name")
    for name, expected in REFERENCE.items():
        assert tuple(rows.loc[name, ["beta", "rmse", "rmse_held_out"]]) == pytest.approx(expected, rel=1e-4)
    assert rows["rmse"]["fixed"] == pytest.approx(583.108, rel=1e-5)
    assert rows["rmse_held_out"]["last-value"] == pytest.approx(166.9, abs=0.05)
    assert tuple(rows["rmse_revised"][["net-flow", "isolated"]]) == pytest.approx((259.372, 244.391), rel=1e-5)
    peaks = report.tables()["peaks.csv"].query("scenario == 'net-flow'")
    assert list(zip(peaks["peak_day"], peaks["peak_size"].round(), strict=True)) == [(106, 9880), (110, 3680)]
    assert "gain comes from the drift" in str(report)


def test_without_data_it_projects_the_published_values(cli):
    ran = cli("study", "rhineland")
    peaks = {(row["scenario"], row["region"]): row for row in ran.summary["peaks"]}
    assert peaks["fixed", "07111"]["peak_day"] == 0  # R = 0.93 only declines
    # SIR's peak is I + S - N/R0 · (1 + log(S·R0/N)).
    threshold = 101_579 * 0.1 / 0.14987
    expected = 101_579 - threshold * (1 + math.log((101_579 - 174.6) / threshold))
    assert peaks["isolated", "07111"]["peak_size"] == pytest.approx(expected, rel=1e-3)
    assert (ran.out / "report.html").exists()
