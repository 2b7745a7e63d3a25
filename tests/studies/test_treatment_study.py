import pytest

import pendula
from pendula.studies.treatment_waves import first_waves


@pytest.fixture(scope="module")
def report():
    return pendula.study("treatment")


def test_the_critical_beta_of_each_country_is_the_reference(report):
    ours = {row["country"]: row["ours"] for row in report.summary()["critical_beta"]}
    reference = {"Indonesia": 0.226693, "France": 0.446459, "Norway": 0.389402, "Spain": 0.570991, "Ukraine": 0.833123}
    assert ours == pytest.approx(reference, abs=1e-6)
    assert "0.4285" in report.html()


def test_restrictions_and_lasting_immunity_lower_the_peak(report):
    none, mild, strict = (row["peak"] for row in report.summary()["restrictions"])
    slower, faster = (row["peak"] for row in report.summary()["waning"])
    assert none > mild > strict
    assert slower < faster


def test_a_folder_without_the_tables_is_refused(tmp_path):
    with pytest.raises(pendula.InputError, match="has no time_series"):
        first_waves(tmp_path)


def test_a_varying_beta_fits_each_first_wave_more_closely(real_data):
    fits = first_waves(real_data / "first-wave").facts["fits"]
    assert [row["country"] for row in fits] == ["Ukraine", "Spain", "Norway", "Indonesia"]
    assert all(row["rmse_varying"] < row["rmse_constant"] for row in fits)
