import numpy as np
import pandas as pd
import pytest

import pendula
from pendula.studies import sierra_leone
from pendula.studies.sierra_leone_levels import PUBLISHED, calibrate, errors, read_observed, run_level


def write_synthetic_cases(folder, totals):
    days = pd.date_range("2014-05-23", periods=len(totals))
    rows = [
        pd.DataFrame({"date": days, "district": name, "cumulative_cases": totals}) for name in ("Kenema", "Kailahun")
    ]
    pd.concat(rows).to_csv(folder / "confirmed.csv", index=False)


def test_without_data_it_runs_the_published_levels():
    report = sierra_leone.run(None, seed=0, runs=40)
    levels = report.summary()["levels"]
    assert [level["places"] for level in levels] == [1, 1, 801]
    assert levels[0]["cases"] == pytest.approx(190.5, rel=0.08)
    assert "`data`" in str(report) and "Published spread" in report.html()


def test_errors_count_only_each_district_s_own_days(tmp_path):
    write_synthetic_cases(tmp_path, np.where(np.arange(70) > 30, 7, 0))
    observed = read_observed(tmp_path)
    scores = errors(observed.sel(district="Kenema", drop=True).fillna(0) * 0, observed)
    assert scores["rmse_kenema_cases"] == pytest.approx(7 * (25 / 56) ** 0.5)
    assert scores["rmse_kailahun_cases"] == 0 and np.isnan(scores["rmse_kenema_deaths"])


def test_a_folder_without_the_cases_is_refused(tmp_path):
    with pytest.raises(pendula.InputError, match=r"no confirmed\.csv"):
        pendula.study("sierra-leone", tmp_path)
    write_synthetic_cases(tmp_path, np.arange(5))
    with pytest.raises(pendula.InputError, match="too few days for Kenema"):
        pendula.study("sierra-leone", tmp_path)


def test_the_whole_study_on_synthetic_cases(tmp_path):
    write_synthetic_cases(tmp_path, np.arange(60) ** 2 // 30)
    report = sierra_leone.run(tmp_path, seed=0, runs=20, replicates=2, generations=2)
    facts = report.summary()
    assert facts["rmse_of_kenema_for_kailahun"] == 0
    for before, after in zip(facts["levels"], facts["calibrated"], strict=True):
        assert after["rmse_kenema_cases"] < before["rmse_kenema_cases"] / 2
    assert "validated on Kailahun" in report.html()


def test_the_base_level_on_the_real_counts(real_data):
    # The expected errors were computed apart from Pendula.
    observed = read_observed(real_data / "sierra-leone")

    def scores(level):
        found = errors(run_level(level, 600, seed=0).paths.mean("run"), observed)
        return found["rmse_kenema_cases"], found["rmse_kailahun_cases"]

    assert scores(PUBLISHED[0]) == pytest.approx((56.0, 25.3), abs=1.5)
    assert scores(calibrate(PUBLISHED[0], observed, 20, 6, seed=1)) == pytest.approx((6.1, 53.3), abs=2.5)
