"""Against values computed separately with SciPy."""

import pytest

import pendula


@pytest.fixture(scope="module")
def report():
    return pendula.study("kharkiv")


def test_start_values_and_fits(report):
    facts = report.summary()
    assert facts["start_values"] == pytest.approx({"beta": 1.0926065, "gamma": 0.39512943}, abs=1e-6)
    assert facts["fit_to_I"]["parameters"] == pytest.approx({"beta": 5.6924, "gamma": 4.3207}, abs=1e-4)
    assert facts["fit_to_I"]["loss"]["value"] == pytest.approx(1.5455e-7, rel=1e-4)
    assert facts["fit_to_I_and_R"]["parameters"] == pytest.approx({"beta": 1.844921, "gamma": 0.565810}, abs=1e-6)
    assert facts["infected_in_month_10"] == pytest.approx(0.35, abs=0.005)


def test_only_the_fit_to_one_series_warns(report):
    assert "only beta − gamma is determined" in report.summary()["fit_to_I"]["warnings"][0]
    assert report.summary()["fit_to_I_and_R"]["warnings"] == []


def test_peaks(report):
    month = report.tables()["peaks.csv"].set_index(["parameters", "model"])["peak_month"]
    assert month["start values"].tolist() == pytest.approx([12.228353, 12.517037, 12.476508], abs=1e-4)
    assert month["fit to I"].tolist()[:2] == pytest.approx([4.37, 4.44], abs=0.01)
    assert month["fit to I and R", "sir"] == pytest.approx(6.932987, abs=1e-4)


def test_the_exponential_euler_errors(report):
    assert report.tables()["solver.csv"]["error"].tolist() == pytest.approx([0.016485, 0.004338, 0.001118], abs=1e-6)


def test_every_figure_draws(report):
    assert sum(name.endswith(".svg") for name in report.files()) == 7
